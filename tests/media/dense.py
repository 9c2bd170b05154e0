"""Ω² as a dense matrix, built from the modes' own formulas, and what it implies."""

import functools
import math

import numpy as np
from scipy.linalg import expm

WALLS = ["dirichlet", "neumann", ("dirichlet", "neumann"), ("neumann", "dirichlet")]


def staggered(axis):
    """The derivative from the points to the faces, the faces' positions, and their share of a cell."""
    n, x = axis.n, axis.points - axis.lo
    if axis.walls:
        faces, share = np.arange(n + 1) * axis.spacing, np.r_[0.5, np.ones(n - 1), 0.5]
        k = (np.arange(n) + axis.walls.count("dirichlet") / 2) * np.pi / axis.length
        phase = np.full(n, np.pi / 2 if axis.walls[0] == "dirichlet" else 0.0)
    else:
        faces, share = x + axis.spacing / 2, np.ones(n)
        k = np.r_[0 : n // 2 + 1, 1 : (n + 1) // 2] * 2 * np.pi / axis.length
        phase = np.where(np.arange(n) > n // 2, np.pi / 2, 0.0)
    values, slopes = np.cos(np.outer(x, k) - phase), -k * np.sin(np.outer(faces, k) - phase)
    return slopes @ np.linalg.inv(values), axis.lo + faces, share


def on(grid, field, coords=None):
    coords = coords or grid.coords
    shape = np.broadcast_shapes(*(part.shape for part in coords))
    return np.broadcast_to(field(*coords) if callable(field) else field, shape).ravel()


def omega2(grid, speed=1.0, density=1.0, mass=0.0):
    """The density must be a number or a callable, since it is needed between the points."""
    total = 0.0
    for index, axis in enumerate(grid.axes):
        derivative, faces, share = staggered(axis)
        factors = [derivative if other is axis else np.eye(other.n) for other in grid.axes]
        gradient, coords = functools.reduce(np.kron, factors), list(grid.coords)
        coords[index] = faces.reshape([-1 if other is axis else 1 for other in grid.axes])
        weights = on(grid, share.reshape(coords[index].shape), coords) / on(grid, density, coords)
        total = total + gradient.T @ (weights[:, None] * gradient)
    return (on(grid, density) * on(grid, speed) ** 2)[:, None] * total + np.diag(on(grid, mass) ** 2)


def by_eigenvectors(matrix, weight, u, v, t):
    root = np.sqrt(weight)
    values, vectors = np.linalg.eigh(root[:, None] * matrix / root)
    omega = np.sqrt(values.clip(0))
    a, b = vectors.T @ (root * u.ravel()), vectors.T @ (root * v.ravel())
    cos, sinc = np.cos(omega * t), t * np.sinc(omega * t / math.pi)
    return vectors @ (cos * a + sinc * b) / root, vectors @ (cos * b - values * sinc * a) / root


def by_exponential(matrix, damping, u, v, t, profile=0.0, frequency=0.0):
    """With the source profile · cos(frequency t), which two more variables generate."""
    n = len(matrix)
    system = np.zeros((2 * n + 2, 2 * n + 2), matrix.dtype)
    system[:n, n : 2 * n], system[n : 2 * n, :n] = np.eye(n), -matrix
    system[n : 2 * n, n : 2 * n], system[n : 2 * n, -2] = -2 * damping * np.eye(n), profile
    system[-2, -1], system[-1, -2] = -frequency, frequency
    state = expm(system * t) @ np.r_[u.ravel(), v.ravel(), 1, 0]
    return state[:n], state[n : 2 * n]


def gap(values, expected):
    return np.abs(np.ravel(values) - np.ravel(expected)).max() / np.abs(expected).max()


def noise(grid, count=2):
    return np.random.default_rng(5).normal(size=(count, *grid.shape))


def reached(engine, t, times=()):
    """Take an Engine to `t`, and return its probes at the `times`."""
    samples, times = [], np.asarray(times, float)
    while engine.t != t:
        samples.extend(engine.step_toward(t, times[len(samples) :]))
    return np.array(samples)
