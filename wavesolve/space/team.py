"""The processes that share a run. Each holds a slab of x. This one is a team of one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from wavesolve.space.grid import Grid

T = TypeVar("T")


def _nothing() -> None:
    """With one process, slabs and pencils are the same memory."""


@dataclass(frozen=True)
class Exchange:
    """An array (components, nx, rows), held either as this rank's share of x or as its share of the rows."""

    slabs: np.ndarray
    pencils: np.ndarray
    to_pencils: Callable[[], None] = _nothing
    to_slabs: Callable[[], None] = _nothing


class Team:
    """Everything that needs more than the local slab goes through here, on all ranks together."""

    rank = 0
    size = 1

    def share(self, n: int) -> slice:
        """This rank's part of `n` items."""
        return slice(0, n)

    def sum(self, value: T) -> T:
        """The sum over ranks of a number or an array."""
        return value

    def max(self, value: float) -> float:
        """The largest over ranks; NaN if any is."""
        return value

    def collect(self, item: T) -> list[T]:
        """Every rank's small `item`, in rank order."""
        return [item]

    def along(self, axis: int, array: np.ndarray, function: Callable[[np.ndarray], Any]) -> np.ndarray:
        """Apply a `function` that needs whole lines along grid `axis`, and may change their length.

        `array` is (components, *local shape). The function must treat all lines alike.
        """
        return function(array)

    def exchange(self, components: int, nx: int, rows: int, dtype: np.dtype) -> Exchange:
        """The transform's work array."""
        from wavesolve.space.plans import aligned

        # An odd number of cache lines per x keeps the walk along x from evicting itself.
        line = 64 // dtype.itemsize
        padded = rows if rows < 8 * line else (-(-rows // line) | 1) * line
        work = aligned((components, nx, padded), dtype)[..., :rows]
        return Exchange(work, work)

    def largest(self, array: np.ndarray) -> float:
        """The max norm of a distributed real array."""
        return self.max(float(np.maximum(array.max(), -array.min())))


def team_for(comm: Any, grid: Grid) -> Team:
    """The team of a run."""
    return Team()
