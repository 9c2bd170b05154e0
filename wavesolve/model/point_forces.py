"""The forces of many points at many times, from a few patterns on the grid.

Signals that the grid resolves change slowly beside the steps of any flow. So a stretch of their strengths has
a low rank, and only that many rows need be spread. Each force is then a sum of those patterns, and a block of
forces is one matrix product.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from wavesolve._types import Reals

Key = TypeVar("Key")

#: The share of `tol` by which strengths may be changed to lower their rank.
NEGLIGIBLE = 1e-3
# Times in a stretch, at most and at least, and forces that are summed at once.
_LONGEST, _SHORTEST, _BLOCK = 256, 16, 16
# There may be this many patterns, with this many numbers in all.
_MOST_PATTERNS, _MOST_NUMBERS = 56, 2**23
# The rank is found from random sums of the columns, this many more than there may be patterns.
_SPARE = 8
# A point that is fainter than the loudest by more than this is kept as accurate as if it were this faint.
_FAINT = 1e-3
# In the units of `Points.cost`: to clear a number and add it to another, and to factorise one strength.
_MOVE, _FACTORISE = 25, 400
_LOOKS_BACK = np.geomspace(10, 600, 12)


def heard_earlier(
    strengths: Callable[[np.ndarray], np.ndarray], t: float, start: float, rate: float
) -> Reals:
    """Sizes that the strengths have reached in a run from `start`, within some hundred radians before `t`.

    A pulse's tail is steep, and so is costly to follow. Beside these sizes it soon needs no following.
    """
    lags = _LOOKS_BACK / (rate or 1e-300)
    lags = np.copysign(lags[lags < abs(t - start)], t - start)
    return np.abs(strengths(t - lags)).max(axis=0) if len(lags) else 0.0


@functools.lru_cache(maxsize=2)
def _mixing(columns: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((columns, min(columns, _MOST_PATTERNS) + _SPARE))


def factorise(
    strengths: np.ndarray, accuracy: float, earlier: Reals = 0.0
) -> tuple[np.ndarray, np.ndarray] | None:
    """(times, rank) and (rank, components, points), whose product is `strengths`. None at a high rank.

    The `accuracy` is relative to each point's largest strength, here or `earlier`.
    """
    peaks = np.maximum(np.abs(strengths).max(axis=0), earlier)
    scale = np.maximum(peaks, _FAINT * peaks.max(axis=1, keepdims=True)).ravel()
    if not np.isfinite(scale).all():
        return None
    rows = strengths.reshape(len(strengths), -1) / np.where(scale, scale, 1)
    left, sizes, _ = np.linalg.svd(rows @ _mixing(len(scale)), full_matrices=False)
    # The sums multiply a row's length by about 8, and that length is well above its largest entry.
    left = left[:, sizes > max(10 * accuracy, 1e-15 * sizes[0])][:, :_MOST_PATTERNS]
    right = left.T @ rows
    if not 0 < len(right) < len(rows) or np.abs(left @ right - rows).max() > accuracy:
        return None
    return left, (right * scale).reshape(-1, *strengths.shape[1:])


def batches(parts: Iterable[tuple[Key, np.ndarray]]) -> Iterator[dict[Key, np.ndarray]]:
    """Consecutive `parts` of the strengths, gathered until they are long enough to share their patterns."""
    batch: dict[Key, np.ndarray] = {}
    length = 0
    for key, part in parts:
        if batch and length + len(part) > _LONGEST:
            yield batch
            batch, length = {}, 0
        batch[key], length = part, length + len(part)
    if batch:
        yield batch


@dataclass(frozen=True)
class Forces:
    """`fill(strength, force)` is linear, and fills a flat force of `size` numbers, which is zero before.

    It has that `cost`. It may communicate, since all ranks choose alike if they agree on the `typical` size.
    """

    fill: Callable[[np.ndarray, np.ndarray], None]
    size: int
    dtype: DTypeLike
    typical: int
    cost: float
    accuracy: float

    @property
    def _most(self) -> int:
        """How many patterns there is room for."""
        return min(_MOST_PATTERNS, _MOST_NUMBERS // self.typical - _BLOCK)

    def _saving(self, columns: int) -> float:
        """On each force, before the work on the patterns."""
        return self.cost - _MOVE * self.typical - _FACTORISE * columns

    def may_pay(self, columns: int) -> bool:
        """Whether a low rank is worth looking for, in strengths of this many numbers at each time."""
        return self._most >= _SHORTEST and self._saving(columns) > self.typical * self._most / 2

    def __call__(self, strengths: np.ndarray, earlier: Reals = 0.0) -> Iterator[np.ndarray | None]:
        """The force for each of (times, components, points), or None where `fill` itself is cheaper.

        A force is valid until the next is asked for.
        """
        columns = math.prod(strengths.shape[1:])
        done, length = 0, _LONGEST * self.may_pay(columns)
        while min(length, left := len(strengths) - done) >= _SHORTEST:
            part = strengths[done : done + math.ceil(left / math.ceil(left / length))]
            factors = factorise(part, self.accuracy, earlier) if part.any() else (part[:, 0, :0], part[:0])
            if factors is None or (rank := len(factors[1])) > self._most:
                length = len(part) // 2
                continue
            if rank and rank * (self.cost + len(part) * self.typical) < len(part) * self._saving(columns):
                yield from self._sums(*factors)
            else:
                yield from [None] * len(part)
            done += len(part)
        yield from [None] * (len(strengths) - done)

    def _sums(self, weights: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
        patterns, block = (
            np.zeros((len(rows), self.size), self.dtype),
            np.empty((_BLOCK, self.size), self.dtype),
        )
        for row, pattern in zip(rows, patterns, strict=True):
            self.fill(row, pattern)
        for first in range(0, len(weights), _BLOCK):
            part = weights[first : first + _BLOCK].astype(self.dtype)
            yield from np.matmul(part, patterns, block[: len(part)])
