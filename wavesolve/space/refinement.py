"""A pointwise function on a finer grid, in one pass of the transform: what `dealias` does at every stage."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from wavesolve.space import bases
from wavesolve.space.domain import Domain
from wavesolve.space.grid import Axis, Grid
from wavesolve.space.transform import Transform


class Refinement:
    """Equal to `resample` to the `fine` grid, a kernel, and `resample` back. It is for one rank only."""

    def __init__(self, domain: Domain, fine: Grid, components: int) -> None:
        self._coarse, self._fine = (
            Transform(grid, domain.comm, components, domain.dtype, domain.threads, busy=True)
            for grid in (domain.grid, fine)
        )
        pairs = zip(domain.grid.axes, fine.axes, self._fine.halved, strict=True)
        (columns, places, up, down), *others = (_shared_modes(*pair) for pair in pairs)
        rows = fine_rows = np.zeros(1, int)
        up, down = up[None], down[None]
        for (own, there, *weights), n, m in zip(
            others, self._coarse.counts[1:], self._fine.counts[1:], strict=True
        ):
            rows, fine_rows = np.add.outer(rows * n, own).ravel(), np.add.outer(fine_rows * m, there).ravel()
            up, down = (
                (whole[:, None] * part[:, None]).reshape(-1, len(columns))
                for whole, part in zip((up, down), weights, strict=True)
            )
        self._sources = np.add.outer(rows * self._coarse.counts[0], columns)
        # A Nyquist mode is listed twice. `_firsts` has one entry of each mode, and `_seconds` the others.
        self._firsts = np.unique(self._sources, return_index=True)[1]
        self._seconds = np.setdiff1d(np.arange(self._sources.size), self._firsts)
        self._up, self._down = up.astype(domain.dtype), (down * self._fine.scale).astype(domain.dtype)
        self._rows, self._ends = (
            fine_rows,
            np.searchsorted(fine_rows, np.arange(math.prod(self._fine.counts[1:]) + 1)),
        )
        self._low = int(np.sum(places == np.arange(len(places))))
        self._high = self._fine.counts[0] - (len(places) - self._low)

    def __call__(self, kernel: Callable[..., None], arguments: tuple, values: np.ndarray) -> np.ndarray:
        """`kernel` is called as by `Transform.sweep_points`, and replaces the values in its block."""
        modes = self._coarse.forward(values)
        flat = modes.reshape(len(modes), -1)
        shared = flat.take(self._sources, axis=1)
        with np.errstate(all="ignore"):
            shared *= self._up
            self._fine.sweep_modes(self._pad, (shared,), False, True)
            self._fine.sweep_points(kernel, arguments, True, True)
            self._fine.sweep_modes(self._cut, (shared,), True, False)
            shared *= self._down
            shared = shared.reshape(len(modes), -1)
            shared.take(self._firsts, axis=1, out=flat, mode="clip")
            for total, part in zip(flat, shared, strict=True):
                np.add.at(total, self._sources.flat[self._seconds], part[self._seconds])
        return self._coarse.backward(modes)

    def _pad(self, block: np.ndarray, start: int, shared: np.ndarray) -> None:
        span = slice(self._ends[start], self._ends[start + block.shape[1]])
        rows = self._rows[span] - start
        block[...] = 0
        block[:, rows, : self._low] = shared[:, span, : self._low]
        block[:, rows, self._high :] = shared[:, span, self._low :]

    def _cut(self, block: np.ndarray, start: int, shared: np.ndarray) -> None:
        span = slice(self._ends[start], self._ends[start + block.shape[1]])
        rows = self._rows[span] - start
        shared[:, span, : self._low] = block[:, rows, : self._low]
        shared[:, span, self._low :] = block[:, rows, self._high :]


def _shared_modes(coarse: Axis, fine: Axis, half: bool) -> tuple[np.ndarray, ...]:
    """The modes that both hold: their indices on each, ascending on `fine`, and their weights up and down."""
    k = bases.wavenumbers(fine, half)
    there = np.flatnonzero(np.abs(k) <= np.abs(bases.wavenumbers(coarse, half)).max() * (1 + 1e-12))
    both_signs = not (half or coarse.walls)
    own = np.where(k[there] < 0, there + coarse.n - fine.n, there)
    up = np.where(bases.is_nyquist(coarse, k[there]), 0.5, 1.0)  # on the finer grid it becomes a pair
    return own, there, up, up if both_signs else np.ones_like(up)
