"""Arrays reduced to a few sums, by which a file knows the arrays of its own run.

They are not hashed, so that neither the number of ranks nor the last bit of another machine's exp() tells two
equal runs apart. These recipes are part of the file format.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from wavesolve.space.domain import Domain

_SUMS = 3
# Far above the rounding of the sums, and below any change that a user would make.
_AGREEMENT = 1e-12


def sketch(values: ArrayLike, domain: Domain) -> list[float]:
    """The max norm, then a few sums with scattered weights, of values that broadcast to (..., *shape)."""
    values = np.asarray(values)
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag])
    ndim = len(domain.shape)
    values = values.reshape(-1, *((1,) * ndim + values.shape)[-ndim:])
    size = domain.comm.largest(values)
    sums = []
    for seed in range(_SUMS):
        total = values
        for index in range(ndim, -1, -1):
            count = domain.grid.shape[index - 1] if index else len(values)
            weights = _scatter(count, 4 * seed + index)[domain.slab if index == 1 else slice(None)]
            total = total @ (weights if total.shape[-1] == len(weights) else weights.sum(keepdims=True))
        sums.append(domain.comm.sum(float(total)))
    return [size, *sums]


def _scatter(count: int, seed: int) -> np.ndarray:
    return _short_scatter(count, seed) if count <= 4096 else _scattered(count, seed)


def _scattered(count: int, seed: int) -> np.ndarray:
    """Weights between −1 and 1 with no pattern, from integer arithmetic alone. Their norm is about 1."""
    modulus = 2**31 - 1
    state = np.arange(1, count + 1, dtype=np.int64) * 1_103_515_245 % modulus + seed * 7919
    for _ in range(2):
        state = (state * state + 12345) % modulus
    return (2 * state / modulus - 1) * math.sqrt(3 / count)


_short_scatter = functools.lru_cache(maxsize=256)(_scattered)


def condense(values: ArrayLike) -> list[float]:
    """The same for a small array that every rank holds."""
    flat = np.nan_to_num(np.ravel(values).astype(complex), nan=0, posinf=0, neginf=0).view(float)
    return [float(np.abs(flat).max()), *(float(flat @ _scatter(flat.size, seed)) for seed in range(_SUMS))]


def condense_table(values: ArrayLike) -> list[float]:
    """The same for samples shaped (time, ...), with weights that are cheap however many points there are."""
    table = np.asarray(values)
    table = table.astype(complex) if table.dtype == object else table
    rows = table.reshape(len(table), -1)
    return [number for seed in range(2) for number in condense(rows @ _scatter(rows.shape[1], seed))]


def are_alike(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two sketches, or two rows of sketches, are those of the same values."""
    if len(first) != len(second) or len(first) % (_SUMS + 1):
        return False
    a, b = np.reshape(first, (-1, _SUMS + 1)), np.reshape(second, (-1, _SUMS + 1))
    return not (np.abs(a - b).max(axis=1) > _AGREEMENT * np.maximum(a[:, 0], b[:, 0])).any()


def trial_field(domain: Domain, components: int, first: int = 0) -> np.ndarray:
    """Smooth, positive components on which to try a callable force."""
    axes = zip(domain.grid.axes, domain.points.values(), strict=True)
    phase = sum(2 * np.pi * (points - axis.lo) / axis.length for axis, points in axes)
    return np.stack([0.6 + 0.5 * np.sin(phase + first + c) for c in range(components)]).astype(domain.dtype)
