"""Helpers that several test files share."""

import numpy as np

import wavesolve as ws

WALLS = [("dirichlet",) * 2, ("neumann",) * 2, ("dirichlet", "neumann"), ("neumann", "dirichlet")]


def error(found, exact):
    """The relative error in the max norm."""
    return np.abs(np.asarray(found) - exact).max() / np.abs(exact).max()


def at(t, *arguments, **options):
    """A Simulation that has been advanced to time t."""
    simulation = ws.Simulation(*arguments, **options)
    simulation.advance(t)
    return simulation


def ring(*shape, **options):
    """A grid on [0, 2π) along each axis, so that its wavenumbers are whole."""
    return ws.Grid(*((0, 2 * np.pi, n) for n in shape), **options)


def standing(walls, number, x, length):
    """A mode between two walls at 0 and `length`, and its wavenumber."""
    k = (number + 0.5 * (walls[0] != walls[1])) * np.pi / length
    return (np.sin if walls[0] == "dirichlet" else np.cos)(k * x), k
