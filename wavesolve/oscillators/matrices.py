"""Small helpers that let one formula serve arrays of numbers and stacks of matrices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Array: TypeAlias = np.ndarray
Parts = Sequence[Array]
#: One rate γ for all, or an array shaped like Ω².
Damping = float | Array
EPS = float(np.finfo(float).eps)
_ROUNDING = 64 * EPS  # what a few products and sums may leave in an entry


def floats(value: ArrayLike) -> Array:
    """`value` as a float64 or complex128 array, without a copy if it is one."""
    array = np.asarray(value)
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def norm(stack: Array) -> Array:
    """The largest row sum of each matrix, which bounds its eigenvalues."""
    return np.abs(stack).sum(axis=-1).max(axis=-1)


def adjoint(stack: Array) -> Array:
    return stack.conj().swapaxes(-1, -2)


def is_hermitian(stack: Array) -> Array:
    """Whether each matrix equals its adjoint, entry by entry, to round-off."""
    return agree(stack, adjoint(stack))


def agree(first: Array, second: Array) -> Array:
    """Whether matrices are equal to round-off. Each entry is its own measure, since it has its own units."""
    return np.all(np.abs(first - second) <= _ROUNDING * np.abs(first), axis=(-1, -2))


def pick(damping: Damping, index: np.ndarray | slice) -> Damping:
    """The damping of some of the modes."""
    return damping[index] if isinstance(damping, np.ndarray) else damping


def as_matrix(damping: Damping, n: int) -> Array:
    """The damping of a stack of n×n matrices, which is a number or such a stack itself."""
    return damping if isinstance(damping, np.ndarray) else damping * np.eye(n)


def by_case(cases: Sequence[tuple[Array, Callable[..., Parts]]], *arrays: Array) -> Parts:
    """Apply each function where its mask holds. The masks partition the flat, non-empty `arrays`."""
    for mask, function in cases:
        if mask.all():
            return function(*arrays)
    results = [(mask, function(*(a[mask] for a in arrays))) for mask, function in cases if mask.any()]
    return merge(results, arrays[0].shape)


def merge(cases: Sequence[tuple[Array, Parts]], shape: tuple[int, ...]) -> Parts:
    """Whole arrays from their parts under masks."""
    if len(cases) == 1:
        return cases[0][1]
    dtype = np.result_type(*(part for _, parts in cases for part in parts))
    merged = [np.empty(shape, dtype) for _ in cases[0][1]]
    for mask, parts in cases:
        for whole, part in zip(merged, parts, strict=True):
            whole[mask] = part
    return merged


def blockwise(function: Callable[..., Parts], *arrays: Array, block: int = 8192) -> list[Array]:
    """An elementwise `function` of flat arrays, a block at a time so that temporaries stay in cache."""
    if len(arrays) > 1:
        arrays = tuple(np.broadcast_arrays(*arrays))
    shape, size = arrays[0].shape, arrays[0].size
    flat = [array.reshape(-1) for array in arrays]
    first = function(*(array[:block] for array in flat))
    if size <= block:
        return [part.reshape(shape) for part in first]
    results = [np.empty(size, part.dtype) for part in first]
    for start in range(0, size, block):
        parts = function(*(array[start : start + block] for array in flat)) if start else first
        for result, part in zip(results, parts, strict=True):
            result[start : start + block] = part
    return [result.reshape(shape) for result in results]


def ratio(top: Array, bottom: Array, limit: ArrayLike = 1.0) -> Array:
    """top / bottom, and `limit` where bottom is zero. The caller silences floating-point warnings."""
    return np.where(bottom == 0, limit, top / bottom)


def phi1(z: Array) -> Array:
    """(e^z − 1) / z."""
    # Complex division overflows on subnormal numbers, so these take the limit too.
    return np.where(np.abs(z) < EPS, 1.0, np.expm1(z) / z)
