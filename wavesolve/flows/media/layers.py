"""How strongly the absorbing layers act, and where."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesolve.equations import symbols
from wavesolve.equations.problem import Problem
from wavesolve.space.grid import Absorbing, Axis

TUNE = dict(p=4.0, a=4.0, b=1.0, mu=4.0, al=0.5, sp=3.0, sa=16.0)


@dataclass(frozen=True)
class Layer:
    """A perfectly matched layer: ∂ becomes ∂ / (1 + σ / (∂_t + shift)).

    `points` and `faces` hold σ at the axis's points `rows`, and half a cell before them.
    """

    rows: np.ndarray
    points: np.ndarray
    faces: np.ndarray
    shift: float

    @property
    def fastest_decay(self) -> float:
        return max(self.points.max(), self.faces.max()) + self.shift


def _width(axis: Axis) -> float:
    return axis.boundary.width if isinstance(axis.boundary, Absorbing) else 0.0


def _depth(axis: Axis, offset: float = 0.0) -> np.ndarray:
    """How far into the layers each point lies, from 0 to 1, once it is moved by `offset` cells."""
    cells = np.abs(np.arange(axis.n) + offset)
    depth = 1 - np.minimum(cells, axis.n - cells) * (axis.spacing / _width(axis))
    return np.where(depth > 1e-9, depth, 0)


def matched_layer(problem: Problem, index: int, speed: Any, mass: Any) -> Layer | None:
    """The layer of one axis, for waves of this speed and mass, which are numbers or local arrays."""
    axis, team = problem.grid.axes[index], problem.team
    if not (width := _width(axis)):
        return None
    depths = _depth(axis), _depth(axis, -0.5)
    inside = (depths[0] > 0)[problem.slab if index == 0 else slice(None)]

    def within(values: Any) -> np.ndarray:
        return np.broadcast_to(values, problem.shape).compress(inside, index)

    fastest = team.max(float(within(speed).max(initial=0)))
    lightest = -team.max(-float(within(np.abs(mass)).min(initial=np.inf)))
    cells = width / axis.spacing
    p = TUNE["p"]
    nepers = TUNE["a"] * cells ** TUNE["b"]
    peak = math.hypot((p + 1) * nepers / 2 * fastest / width, TUNE["mu"] * lightest)
    rows = np.flatnonzero(depths[0] + depths[1])
    points, faces = (peak * depth[rows] ** p for depth in depths)
    return Layer(rows, points, faces, TUNE["al"] * lightest)


def sponge(problem: Problem) -> Any:
    """σ for an equation in which ∂_t becomes ∂_t + σ, as a local array, or 0.0 with no layers."""
    total: Any = 0.0
    equation, axes = problem.frozen_at(), problem.grid.axes
    for index, axis in enumerate(axes):
        if width := _width(axis):
            highest = min(16 * np.pi / width, 0.7 * np.pi / axis.spacing)
            along = np.linspace(highest / 4, highest, 13)
            k = [np.outer([1, -1], along) * (i == index) for i in range(len(axes))]
            omega = np.sort(np.sqrt(np.abs(np.linalg.eigvals(symbols.omega2_matrix(equation, k)))))
            speed = np.abs(np.diff(omega, axis=1)).max() / (along[1] - along[0])
            sigma = (TUNE["sp"] + 1) * TUNE["sa"] / 2 * speed / width * _depth(axis) ** TUNE["sp"]
            sigma = sigma[problem.slab if index == 0 else slice(None)]
            total = total + sigma.reshape([-1 if i == index else 1 for i in range(len(axes))])
    return total
