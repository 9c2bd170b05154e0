"""Reading a field at many points, and its transpose, which spreads point sources on the grid."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from wavesolve.parallel.communicator import Communicator
from wavesolve.space.grid import Grid
from wavesolve.space.interpolation import Interpolation, Stencils

# Costs in multiplications of a large matrix product, which runs at the processor's peak. They need only be
# right to a factor of two: moving a number, an FFT for each of its numbers, a term and a line of a stencil.
_MOVE, _FFT, _TERM, _LINE = 10, 400, 5, 100
# Tables and work arrays may hold this many numbers, or twice the grid.
_SMALL = 2**20
# The kernels take three axes. The one that ranks share stays first, and the contiguous one last.
_SLOTS: list[list[int | None]] = [[None, None, 0], [0, None, 1], [0, 1, 2]]


class Points(Protocol):
    """A linear map from this rank's slab of a field to its share of the values at some points."""

    #: About the work of one call for one component on the whole grid, in multiplications of a matrix product.
    cost: float

    def sample(self, values: np.ndarray) -> np.ndarray:
        """(..., *local shape) to (..., points). The sum over the ranks is the field at the points."""

    def spread(self, strengths: np.ndarray, out: np.ndarray) -> None:
        """Add the transpose, of (components, points), to the contiguous (components, *local shape)."""


class _Map(NamedTuple):
    """Along one axis: a matrix, or if that is None the refinement by FFT."""

    along: int
    matrix: np.ndarray | None
    interpolation: Interpolation

    def __call__(self, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        shape, axis = values.shape, self.along + 1
        inner = math.prod(shape[axis + 1 :])
        matrix = self.matrix.T if transposed and self.matrix is not None else self.matrix
        if matrix is None:
            function = self.interpolation.coarsen if transposed else self.interpolation.refine
            result = np.ascontiguousarray(function(values.reshape(-1, shape[axis], inner)))
        elif matrix.shape[1] == 1:  # BLAS is slow at an outer product
            result = matrix * values.reshape(-1, 1, inner)
        elif inner == 1:
            result = values.reshape(-1, shape[axis]).dot(matrix.T)
        else:
            result = matrix @ values.reshape(-1, shape[axis], inner)
        return result.reshape(*shape[:axis], -1, *shape[axis + 1 :])


class PointOperator:
    """`Points` for the band-limited field: at each position, Σ cardinal(x) cardinal(y) cardinal(z) · values.

    `positions` is (points, dimensions). With `smooth` the spectrum is rolled off, as in `bases.cardinal`.
    Weights may be wrong by `accuracy`. Time and memory grow as the grid plus the points, not their product.
    """

    def __init__(
        self,
        grid: Grid,
        comm: Communicator,
        positions: np.ndarray,
        dtype: DTypeLike = float,
        *,
        smooth: bool = False,
        accuracy: float = 0.0,
    ) -> None:
        from wavesolve.native import point_kernels

        self._kernels, self._dtype, self._ndim = point_kernels, np.dtype(dtype), len(grid.axes)
        accuracy = max(accuracy, float(np.finfo(self._dtype.name).eps) / 8)
        axes = [Interpolation(a, p, smooth, accuracy) for a, p in zip(grid.axes, positions.T, strict=True)]
        slab = comm.share(grid.shape[0])
        self._shape = (slab.stop - slab.start, *grid.shape[1:])
        self._maps: list[_Map] = []
        self._strip: tuple[slice, ...] = ()
        sizes, stencils = list(self._shape), {}
        ways, self.cost = _cheapest(axes, comm.size > 1)
        for index, way in ways:
            axis, matrix = axes[index], None
            if way == "stencil":
                stencils[index] = axis.stencils()
                continue
            if way == "rows":
                matrix, stencils[index] = axis.rows()
            else:
                stencils[index] = axis.fine_stencils()
                matrix = axis.refine(np.eye(axis.axis.n)[None])[0] if way == "fine matrix" else None
            if matrix is not None:
                matrix = np.ascontiguousarray(matrix[:, slab] if index == 0 else matrix, dtype)
                if not self._maps:  # the first sweep is the largest, and may need only a strip of the grid
                    used = np.flatnonzero(matrix.any(axis=0))
                    strip = slice(used[0], used[-1] + 1) if len(used) else slice(1)
                    matrix, self._strip = matrix[:, strip].copy(), (*[slice(None)] * (index + 1), strip)
            sizes[index] = len(axis.fine_range if matrix is None else matrix)
            self._maps.append(_Map(index, matrix, axis))
        period = sizes[0]
        if all(step.along for step in self._maps):
            period = grid.shape[0]
            stencils[0] = Stencils((stencils[0].starts - slab.start) % period, stencils[0].weights)
        slots = _SLOTS[self._ndim - 1]
        unit = Stencils(np.zeros(len(positions), int), np.ones((len(positions), 1)))
        three = [unit if index is None else stencils[index] for index in slots]
        self._sizes, self._box = sizes, [1 if index is None else sizes[index] for index in slots]
        self._stencils = (
            np.column_stack([each.starts for each in three]),
            period,
            *(np.ascontiguousarray(each.weights, dtype) for each in three),
        )
        self._count = len(positions)

    def sample(self, values: np.ndarray) -> np.ndarray:
        leading = values.shape[: -self._ndim]
        values = np.ascontiguousarray(values, self._dtype).reshape(-1, *self._shape)[self._strip]
        for step in self._maps:
            values = step(values)
        out = np.empty((len(values), self._count), self._dtype)
        self._kernels.gather(values.reshape(-1, *self._box), *self._stencils, out)
        return out.reshape(*leading, -1)

    def spread(self, strengths: np.ndarray, out: np.ndarray) -> None:
        direct = not self._maps and out.flags.c_contiguous and out.dtype == self._dtype
        values = out if direct else np.zeros((len(strengths), *self._sizes), self._dtype)
        strengths = np.ascontiguousarray(strengths, self._dtype)
        self._kernels.scatter(values.reshape(-1, *self._box), *self._stencils, strengths)
        for step in reversed(self._maps):
            values = step(values, transposed=True)
        if not direct:
            out[self._strip] += values


def _cheapest(axes: list[Interpolation], shared: bool) -> tuple[list[tuple[int, str]], float]:
    """The way to treat each axis, in the order of the work, and the cost. A shared axis can have no FFT."""
    count, points = len(axes[0].places), math.prod(each.axis.n for each in axes)
    options = []
    for index, each in enumerate(axes):
        n, rows, fine = each.axis.n, len(each.distinct), len(each.fine_range)
        # The way; its length after the map; the map's cost for each line; the stencil's width; the table.
        ways = [
            ("stencil", n, 0, each.width, count * each.width),
            ("rows", rows, rows * n + _MOVE * (rows + n), 1, rows * each.period),
            ("fine matrix", fine, fine * n + _MOVE * (fine + n), each.fine_width, 2 * each.period * n),
            ("fine", fine, _FFT * each.period, each.fine_width, 0),
        ]
        options.append([(index, *way) for way in ways[: 3 if shared and index == 0 else 4]])

    def cost(plan: list[tuple[int, str, int, int, int, int]]) -> float:
        size, work, memory, widths = points, 0, 0, [1] * len(axes)
        for index, _, length, per_line, widths[index], table in plan:
            size //= axes[index].axis.n
            work += size * per_line
            size *= length
            memory = max(memory, size, table)
        work += count * math.prod(widths[:-1]) * (_LINE + _TERM * widths[-1])
        return work * max(1, memory / max(_SMALL, 2 * points)) ** 3

    plans = (
        sorted(plan, key=lambda way: way[2] / axes[way[0]].axis.n) for plan in itertools.product(*options)
    )
    best = min(plans, key=cost)
    return [way[:2] for way in best], cost(best)
