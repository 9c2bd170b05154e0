"""Checks on the arrays that users hand to the ODE library, and on those handed back."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from wavesolve.errors import InputError, SolverError
from wavesolve.oscillators.matrices import EPS, Array, floats


def finite_array(value: object, argument: str, *, real: bool = False) -> Array:
    """A copy of `value` as finite floats."""
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in ("iuf" if real else "iufc") or np.ma.is_masked(value):
        raise InputError(f"{argument} is {repr(value)[:60]}; give {'real ' * real}numbers, with none missing")
    if not np.isfinite(array).all():
        raise InputError(f"{argument} holds {array[~np.isfinite(array)][0]}; give finite numbers")
    return floats(array)


def stiffness(omega2: ArrayLike) -> Array:
    """A number, a 1-D array of independent modes, or a square matrix."""
    array = finite_array(omega2, "omega2")
    if array.ndim > 2 or not array.size or (array.ndim == 2 and array.shape[0] != array.shape[1]):
        raise InputError(
            f"omega2 has shape {array.shape}; give a number, a 1-D array of modes or one square matrix "
            "(propagator takes any shape)"
        )
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind == "c" and array.ndim < 2:
        raise InputError(
            f"omega2 is {repr(omega2)[:60]}; give real numbers, or a complex matrix such as [[1+2j]]"
        )
    return array


def state_shape(omega2: Array, **shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of x, which every one of `shapes` must broadcast to."""
    shape = omega2.shape[:1]
    for argument, given in shapes.items():
        try:
            merged = np.broadcast_shapes(shape, given)
        except ValueError:
            merged = None
        if merged is None or (omega2.ndim == 2 and merged != shape):
            raise InputError(
                f"{argument} has shape {given} but x has shape {shape}; give one entry for each component"
            )
        shape = merged
    return shape


def time_steps(times: ArrayLike) -> tuple[Array, Array]:
    """Strictly monotonic times and their steps, which are made equal if only round-off parts them."""
    times = finite_array(times, "times", real=True)
    if times.ndim != 1 or len(times) < 2:
        raise InputError(
            f"times has shape {times.shape}; give a 1-D array of two or more, starting time first"
        )
    steps = np.diff(times)
    if (bad := np.sign(steps) * np.sign(steps[0]) <= 0).any():
        i = bad.argmax()
        raise InputError(
            f"times has {times[i + 1]:g} after {times[i]:g}; give times that only rise or only fall"
        )
    if np.ptp(steps) <= 4 * EPS * np.abs(times).max():
        steps[:] = (times[-1] - times[0]) / len(steps)
    return times, steps


def require_bounded(times: Array, *results: Array, cause: str = "it outgrows floating point") -> None:
    """Refuse to hand back results, indexed by time first, that have overflowed."""
    for result in results:
        bad = ~np.isfinite(result).all(axis=tuple(range(1, result.ndim)))
        if bad.any():
            raise SolverError(f"the solution is not finite at t = {times[bad][0]:.6g}; {cause}")
