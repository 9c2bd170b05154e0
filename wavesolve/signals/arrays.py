"""What all functions of time do with arrays."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from wavesolve.errors import InputError

Array = np.ndarray
EPS = float(np.finfo(float).eps)


def floats(value: ArrayLike) -> Array:
    """`value` as a float64 or complex128 array, without a copy if it is one."""
    array = np.asarray(value)
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def require_finite(values: Array, times: Array, argument: str) -> Array:
    """`values`, to which `times` broadcast, unless one is NaN or infinite."""
    if not (good := np.isfinite(values)).all():
        time = np.broadcast_to(times, values.shape)[~good][0]
        raise InputError(
            f"{argument} is {values[~good][0]} at t = {time:.12g}; it must be finite at all times"
        )
    return values
