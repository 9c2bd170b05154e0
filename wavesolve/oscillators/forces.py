"""The force on an Oscillator, as a constant vector plus signals along fixed directions."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavesolve import formulas
from wavesolve._types import Numbers
from wavesolve.errors import InputError
from wavesolve.oscillators.inputs import finite_array
from wavesolve.oscillators.matrices import Array
from wavesolve.signals.kinds import Signal, as_signal


class Force(NamedTuple):
    """f(t) = constant + Σ signal(t) direction. Every direction has the shape of `constant`."""

    constant: Array
    varying: list[tuple[Signal, Array]]


def as_force(force: Any, resolution: float | None = None) -> Force:
    """Read `force`, with its signals good to round-off."""
    if force is None:
        return Force(np.zeros(()), [])
    if callable(force) and (count := _output_count(force)):
        components = _Components(force, count)
        force = [partial(components, i) for i in range(count)]
    listed = isinstance(force, list | tuple) or (isinstance(force, np.ndarray) and force.ndim > 0)
    if listed and len(force) == 2 and all(_is_series(part) for part in force):
        listed = False
    entries = list(force) if listed else [force]
    shape = (len(entries),) if listed else ()
    constant: list[Numbers] = [0.0] * len(entries)
    varying = []
    for i, entry in enumerate(entries):
        argument = f"force[{i}]" if listed else "force"
        if isinstance(entry, str):
            entry = formulas.parse(entry, ["t"], argument)
            entry = entry if entry.names else entry()
        if isinstance(entry, numbers.Number) or getattr(entry, "shape", None) == ():
            constant[i] = finite_array(entry, argument)
        elif entry is not None:
            direction = (np.arange(len(entries)) == i).astype(float).reshape(shape)
            varying.append((as_signal(entry, argument, tol=0.0, resolution=resolution), direction))
    return Force(np.array(constant).reshape(shape), varying)


def _is_series(value: object) -> bool:
    """Whether `value` is half of a pair (times, samples), and not the force on one component."""
    if isinstance(value, list | tuple):
        return all(isinstance(entry, numbers.Number) for entry in value)
    return getattr(value, "ndim", 0) == 1


def _output_count(function: Callable[..., Array]) -> int:
    """The length of the vector that `function` returns, or 0 for a number."""
    with suppress(Exception), np.errstate(all="ignore"):  # as_signal reports a function that fails
        return len(function(0.0))
    return 0


class _Components:
    """A vector function of time, one component at a time. All scan the same times, so scans are shared."""

    def __init__(self, function: Callable[..., Array], count: int) -> None:
        self.function, self.count = function, count
        self.scans: dict[int, Array] = {}

    def __call__(self, index: int, t: Array) -> ArrayLike:
        if np.ndim(t) == 0:
            value = self.function(t)
            if np.shape(value) != (self.count,):
                raise InputError(f"force has shape {np.shape(value)}, not ({self.count},) as at t = 0")
            return value[index]
        key = hash(t.tobytes())
        values = self.scans[key] if key in self.scans else self._all(t)
        if t.size > 4096 and len(self.scans) * 2**16 * self.count < 2**24:
            self.scans[key] = values
        return values[index]

    def _all(self, t: Array) -> Array:
        # With as many times as components, `direction * f(t)` would broadcast to nonsense.
        if t.size not in (1, self.count):
            with suppress(Exception):
                values = np.array(np.broadcast_arrays(*self.function(t.copy())))
                if values.shape == (self.count, t.size):
                    return values
            with suppress(Exception):
                values = np.asarray(self.function(t[:, None].copy()))
                if values.shape == (t.size, self.count) and np.allclose(
                    values[-1], self.function(t[-1]), 1e-12, 0
                ):
                    return values.T
        return np.array([self.function(time) for time in t.tolist()]).T
