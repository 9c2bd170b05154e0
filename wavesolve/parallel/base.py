"""The processes that share a run. Each holds a slab of x. `Communicator` itself is a single one."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

T = TypeVar("T")
_NO_BLOCK = contextlib.nullcontext()


def _nothing() -> None:
    """With one process, slabs and pencils are the same memory."""


@dataclass(frozen=True)
class Exchange:
    """An array (components, nx, rows), held either as this rank's share of x or as its share of the rows."""

    slabs: np.ndarray
    pencils: np.ndarray
    to_pencils: Callable[[], None] = _nothing
    to_slabs: Callable[[], None] = _nothing


class Communicator:
    """Everything that needs more than the local slab goes through here, on all ranks together."""

    rank = 0
    size = 1

    @property
    def is_busy(self) -> bool:
        """Whether the ranks are in the middle of an operation, which no exception may interrupt."""
        return False

    def together(self) -> contextlib.AbstractContextManager[None]:
        """A block that all ranks leave at once. An exception on any of them is raised on all."""
        return _NO_BLOCK

    def neighbours(self) -> int:
        """How many of the ranks are on this machine."""
        return 1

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

    def first(self, function: Callable[[], T]) -> T:
        """Call `function` on the first rank alone, and give its result to all."""
        return function()

    def gather(self, start: int, array: np.ndarray) -> Iterable[tuple[slice, np.ndarray]]:
        """Every rank's planes, which begin at its `start`, a few at a time on the first rank.

        The others get none, but must go through the result all the same.
        """
        return [(slice(start, start + len(array)), array)]

    def scatter(self, array: np.ndarray) -> np.ndarray:
        """This rank's slab of the first rank's whole `array`."""
        return array

    def along(self, axis: int, array: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply a `function` that needs whole lines along grid `axis`, and may change their length.

        `array` is (components, *local shape). The function must treat all lines alike.
        """
        return function(array)

    def exchange(self, components: int, nx: int, rows: int, dtype: np.dtype) -> Exchange:
        """The transform's work array."""
        from wavesolve.native.plans import aligned

        # An odd number of cache lines per x keeps the walk along x from evicting itself.
        line = 64 // dtype.itemsize
        padded = rows if rows < 8 * line else (-(-rows // line) | 1) * line
        work = aligned((components, nx, padded), dtype)[..., :rows]
        return Exchange(work, work)

    def largest(self, array: np.ndarray) -> float:
        """The max norm of a distributed real array."""
        return self.max(float(np.maximum(array.max(), -array.min())))
