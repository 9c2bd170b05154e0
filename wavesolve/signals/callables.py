"""Evaluate a user's function of time on an array."""

from __future__ import annotations

import numbers
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from wavesolve._types import UserFunction
from wavesolve.errors import InputError
from wavesolve.signals.arrays import Array, floats


def evaluate(function: UserFunction, t: Array, argument: str) -> Array:
    """The values at `t`, whether `function` was written for arrays or for one number."""
    with np.errstate(all="ignore"):
        values = None
        if t.size > 1:
            with suppress(Exception):  # written for one time, with math.sin or `if`
                values = np.asarray(function(t.flatten()))
        if values is None or values.shape != (t.size,):
            values = np.array([_at(function, time, argument) for time in t.ravel().tolist()])
    if values.dtype.kind == "O" and all(isinstance(value, numbers.Number) for value in values.flat):
        values = values.astype(complex)
        values = values if values.imag.any() else values.real
    if values.dtype.kind not in "biufc" or values.size != t.size:
        raise InputError(f"{argument} returned {values[:1].tolist()[0]!r}; return one number for each time")
    return floats(values).reshape(t.shape)


def _at(function: UserFunction, time: float, argument: str) -> ArrayLike:
    try:
        return function(time)
    except (ArithmeticError, ValueError) as error:
        raise InputError(
            f"{argument} failed at t = {time:.12g} ({error}); it must always be finite"
        ) from error
    except (TypeError, AttributeError, IndexError):
        try:
            return np.ravel(function(np.array([time])))[0]  # written for arrays alone
        except TypeError as error:
            raise InputError(f"{argument} failed ({error}); give a function of one time, f(t)") from error
