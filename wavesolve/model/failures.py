"""The times at which a coefficient or the scale factor stops making sense, found before a run gets there."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from wavesolve._types import Reals
from wavesolve.errors import SolverError
from wavesolve.formulas import Formula
from wavesolve.model.background import ScaleFactor
from wavesolve.model.equations import LOWER_BOUNDS
from wavesolve.model.medium import Coefficient
from wavesolve.model.timeline import Course, Timeline, callable_course

_CURE = "change it, or end the run earlier"


class RangeCheck:
    """A timeline for each coefficient, followed at a few `points`, and for the scale factor."""

    def __init__(
        self,
        coefficients: Sequence[Coefficient],
        scale_factor: ScaleFactor | None,
        points: Mapping[str, np.ndarray],
        timeline: Callable[[list[Course]], Timeline],
    ) -> None:
        self._coefficients, self._scale_factor = coefficients, scale_factor
        self.timelines = [timeline([_course(coefficient, points)]) for coefficient in coefficients]
        ranges = {"speed": " and above zero", "damping": " and zero or more"}
        self._faults = [f"{c.argument} stops being finite{ranges.get(c.name, '')}" for c in coefficients]
        if scale_factor is not None:
            self.timelines.append(timeline(scale_factor.courses))
            fault = "the scale factor, Expansion a, stops being positive and finite"
            self._faults.append(fault + scale_factor.extent)

    def check(self, t0: float, t1: float) -> None:
        """Stop a run, before it sets out from t0, if something fails on the way to t1."""
        for fault, timeline in zip(self._faults, self.timelines, strict=True):
            for time in timeline.failures(t0, t1)[:: 1 if t1 > t0 else -1]:
                if min(abs(time - t0), abs(time - t1)) > 1e-13 * abs(time):
                    raise SolverError(f"at t = {time:.9g}, {fault}; {_CURE}")
        for index, coefficient in enumerate(self._coefficients):  # at all the points
            try:
                coefficient(t1)
            except SolverError:
                if self.timelines[index].failures(t0, t1).size:
                    raise self._at_an_end(index, t0, t1) from None
                raise
        if self._scale_factor is None:
            return
        a = self._scale_factor.values
        with np.errstate(all="ignore"):
            if not 0 < a(np.array([t1]))[0] < math.inf:
                raise self._at_an_end(-1, t0, t1)
            for time in self.timelines[-1].breaks(t0, t1):
                sides = time + 1e-12 * max(abs(time), abs(t1 - t0)) * np.array([-1, 1])
                before, after = a(np.clip(sides, min(t0, t1), max(t0, t1)))
                if abs(after / before - 1) > 1e-6:
                    raise SolverError(
                        f"at t = {time:.9g}, Expansion a jumps, but must be continuous; {_CURE}"
                    )

    def _at_an_end(self, index: int, t0: float, t1: float) -> SolverError:
        time = min([t1, *self.timelines[index].failures(t0, t1)], key=lambda time: abs(time - t0))
        return SolverError(f"at t = {time:.9g}, {self._faults[index]}; {_CURE}")


def _course(coefficient: Coefficient, points: Mapping[str, np.ndarray]) -> Course:
    """Its sum over the points, which is NaN where it leaves its range."""
    given, bounds = coefficient.given, LOWER_BOUNDS.get(coefficient.name)

    def checked(**variables: Reals) -> np.ndarray:
        values = given(**variables) ** (1 + coefficient.is_squared)
        return np.where(values >= 0 if bounds[0] else values > 0, values, np.nan) if bounds else values

    course = callable_course(checked, {name: points[name] for name in given.names - {"t"}})
    if not isinstance(given, Formula):
        return course
    return dataclasses.replace(course, formula=None if coefficient.varies_in_space else given, scan=0)
