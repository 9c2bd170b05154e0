"""The scale factor of an expanding run, and what it does to the coefficients of the equation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wavesolve._types import UserFunction
from wavesolve.callables import by_name
from wavesolve.errors import InputError
from wavesolve.formulas import parse
from wavesolve.model.expansion import Expansion
from wavesolve.model.timeline import Course, Timeline, callable_course
from wavesolve.native.compiled import force_kernel
from wavesolve.native.terms import Layout

_NAME = "Expansion a"


class Epoch(NamedTuple):
    """u_tt + friction · u_t = gradient · c² Δu − mass · (m² u + V′), at one time."""

    log_a: float = 0.0
    #: a_t / a, in the run's own time.
    rate: float = 0.0
    conformal: bool = False

    @property
    def a(self) -> float:
        return _exp(self.log_a)

    @property
    def gradient(self) -> float:
        return 1.0 if self.conformal else _exp(-2 * self.log_a)

    @property
    def mass(self) -> float:
        return _exp(2 * self.log_a) if self.conformal else 1.0

    @property
    def friction(self) -> float:
        return (2 if self.conformal else 3) * self.rate

    @property
    def hubble(self) -> float:
        return self.rate * _exp(-self.log_a) if self.conformal else self.rate

    def with_hubble(self, hubble: float) -> Epoch:
        return Epoch(self.log_a, hubble * self.a if self.conformal else hubble, self.conformal)


def _exp(x: float) -> float:
    return math.inf if x > 709 else math.exp(x)


class ScaleFactor:
    """A given a(t). A formula is differentiated exactly, and anything else through its Chebyshev series."""

    def __init__(self, expansion: Expansion, timeline: Callable[[list[Course]], Timeline]) -> None:
        self._conformal, self._slope = expansion.conformal, None
        #: What a message adds about the times at which it has values.
        self.extent = ""
        if isinstance(expansion.a, tuple):
            self.extent = f" (its table covers t = {expansion.a[0][0]:g} to {expansion.a[0][-1]:g})"
        if isinstance(expansion.a, str):
            formula = parse(expansion.a, ["t"], _NAME)
            # Taken as a potential in t, one call gives a and minus its slope.
            self._slope = force_kernel(Layout(1, 0, False, ("x",), True), ["t"], [(None, formula)])
            self._layout_values = (0.0, *self._slope.numbers, 0.0)
            given = Course(lambda t: formula(t=t) + 0 * t, formula if formula.names else None)
        else:
            given = callable_course(_function_of_time(expansion.a), {})
        assert given.values is not None
        self.values = a = given.values
        # The sum has a pole wherever a tends to zero or to infinity.
        self.courses = [replace(given, values=lambda t: np.where(a(t) > 0, a(t) + 1 / a(t), np.nan))]
        self._fit = timeline([replace(given, values=lambda t: np.log(a(t)), is_fitted=True)])

    def __call__(self, t: float) -> Epoch:
        """It holds NaN where a is not positive."""
        if self._slope is None:
            return Epoch(*self._fit.fitted(t), self._conformal)
        with np.errstate(all="ignore"):
            descent, a = self._slope.point(np.float64(t), *self._layout_values)
            return Epoch(float(np.log(a)), float(-descent / a), self._conformal)

    def at_start(self, t: float) -> Epoch:
        with np.errstate(all="ignore"):
            a, epoch = float(self.values(np.array([t]))[0]), self(t)
        if not (0 < a < math.inf and math.isfinite(epoch.rate)):
            raise InputError(
                f"{_NAME} is {a:g} at t = {t:g}{self.extent}; the scale factor must be above zero and have a "
                "finite slope. If that time is singular, give a later t_start"
            )
        return epoch


def _function_of_time(given: object) -> UserFunction:
    if callable(given):
        return by_name(given, ["t"], (), _NAME)
    from wavesolve.signals.kinds import as_signal

    signal = as_signal(given, _NAME)
    return lambda t: signal(t)


def starting_epoch(expansion: Expansion | None, t: float) -> Epoch:
    """The epoch at the start of a run. Under Friedmann's equation its rate is not yet known, and is 0."""
    if expansion is None or expansion.a is None:
        return Epoch(conformal=expansion is not None and expansion.conformal)
    return ScaleFactor(expansion, lambda courses: Timeline(courses, t, 1.0)).at_start(t)
