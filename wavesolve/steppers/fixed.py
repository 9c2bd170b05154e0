"""Cutting the way to a given time into whole steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavesolve._types import Record
from wavesolve.errors import InputError, SolverError
from wavesolve.flows.base import Views
from wavesolve.steppers.base import Integrator, Reader, Stepper

_MOST_STEPS = 1e13


@dataclass
class Clock:
    """The time, and the leg under way: `count` steps of `h` from `origin` to `goal`, `done` of them taken.

    Frame times such as j · 0.1 are unevenly rounded. The step is kept the same to the last bit, so that its
    tables serve again, for as long as `lag`, the true time less the nominal one, stays within that rounding.
    """

    t: float = 0.0
    origin: float = 0.0
    goal: float = 0.0
    h: float = 0.0
    count: int = 0
    done: int = 0
    lag: float = 0.0

    def plan(self, goal: float, longest: float, multiple: int = 1) -> None:
        """Start a leg from now, with a number of steps that is a multiple of `multiple`."""
        if self.done < self.count:  # the leg is given up
            self.lag = math.fsum((self.lag, self.done * self.h, self.origin, -self.t))
        self.origin, self.goal, self.done, self.count = self.t, goal, 0, 0
        span, slack = goal - self.t, 2 * math.ulp(max(abs(goal), abs(self.t)))
        if abs(span) <= slack:
            self.lag, self.t = self.lag - span, goal
            return
        needed = (abs(span) - slack) / (longest * multiple) * (1 - 1e-15)
        if needed > _MOST_STEPS and not self.h:
            raise InputError(
                f"going to t = {goal:g} in steps of {longest:g} would never end; check dt and the units"
            )
        self.count = multiple * max(1, math.ceil(needed))
        if abs(self.lag + self.count * self.h - span) > slack:
            self.h = (span - self.lag) / self.count

    def tick(self, steps: int) -> None:
        self.done += steps
        if self.done < self.count:
            self.t = self.origin + self.done * self.h
        else:
            self.lag = math.fsum((self.lag, self.count * self.h, self.origin, -self.goal))
            self.t = self.goal


class FixedStep(Integrator):
    """Steps no longer than `dt`; with None, as long as the method allows."""

    def __init__(self, stepper: Stepper, dt: float | None, t: float) -> None:
        super().__init__(stepper.flow, stepper.force, t)
        self.stepper, self.clock, self._dt = stepper, Clock(t, t, t), dt
        self.longest = min(dt or math.inf, stepper.longest_step())
        self.batch = self._batch()

    @property
    def step(self) -> float | None:
        return self._dt and (abs(self.clock.h) or self._dt)

    def _batch(self) -> int:
        stepper, problem = self.stepper, self.flow.problem
        if stepper.force.is_zero and math.isinf(self.flow.longest_drift):  # the steps run inside one kernel
            return max(1, 2**26 // max(problem.size, 2**15 if problem.sources.terms else 1))
        steps = math.ceil(min(2**25 / problem.size / self._stage_cost(), 512) / stepper.stages)
        bound = min(stepper.longest_step(), self.flow.longest_drift)
        if stepper.order or bound >= steps * self.longest:
            return steps
        return max(1, int(bound / self.longest))

    def _stage_cost(self) -> float:
        """About how many transforms a stage takes: a series has some twenty terms, even for a short step."""
        return 1 if math.isinf(self.flow.longest_drift) else 20

    def next_steps(self, goal: float) -> int:
        """How many steps of `clock.h` come next on the way to `goal`."""
        clock = self.clock
        if goal != clock.goal or clock.done == clock.count:
            clock.plan(goal, self.longest)
            self.t = clock.t
        return min(self.batch, clock.count - clock.done)

    def advance(self, goal: float) -> None:
        clock, steps = self.clock, self.next_steps(goal)
        # A long batch means a small grid, whose state is cheap to keep for finding when it blew up.
        start = self.flow.snapshot() if steps > 8 and not self.stepper.force.is_zero else None
        if steps:
            self.stepper.advance(clock.t, clock.h, steps)
        if start is not None and not self.flow.is_finite():
            self.flow.rewind(start)
            for _ in range(steps):
                self.stepper.advance(clock.t, clock.h, 1)
                self.finish(1)
        elif steps:
            self.finish(steps)

    @property
    def _is_dense(self) -> bool:
        return self.flow.dense_probes and self.force.is_zero and not self.stepper.order

    def viewable(self, times: Sequence[float]) -> int:
        if self._dt or not self._is_dense:
            return 1
        is_near = np.abs(np.diff(times, prepend=self.t)) < self.flow.view_spacing
        is_near &= np.abs(np.subtract(times, self.t)) < 0.99 * self.longest
        return max(1, int(np.argmin(np.r_[is_near, False])))

    def advance_through(self, goal: float, times: np.ndarray, views: Views | None = None) -> list[np.ndarray]:
        if not self._is_dense:
            return super().advance_through(goal, times)
        if not self.next_steps(goal):
            return [self.flow.sample()] * len(times)
        clock = self.clock
        offsets = times - clock.t
        if clock.done + 1 < clock.count:
            offsets = offsets[np.abs(offsets) <= abs(clock.h)]
        samples = self.flow.drift_through(clock.t, clock.h, offsets, views)
        self.finish(1)
        return list(samples)

    def finish(self, steps: int) -> None:
        """Count steps that have been taken, and stop the run if they have left it not finite."""
        before = self.clock.t
        self.clock.tick(steps)
        self.t = self.clock.t
        if not self.flow.is_finite():
            if self.flow.problem.is_nonlinear:
                cause = (
                    "either the equation's own solution diverges, as under a potential that is not bounded "
                    f"below, or the force has no value there, or dt = {abs(self.clock.h):g} is too long"
                )
            else:
                cause = (
                    "a mode grows without bound (Ω² < 0, or damping run backwards), or a source is not finite"
                )
            raise SolverError(
                f"the solution blew up between t = {before:g} and t = {self.clock.t:g}: {cause}"
            )

    def export(self) -> Record:
        clock = self.clock
        leg = {"origin": clock.origin, "goal": clock.goal, "h": clock.h, "count": clock.count}
        return {
            "clock": {"t": clock.t, **leg, "done": clock.done, "lag": clock.lag},
            "flow": self.flow.notes(),
        }

    def restore(self, saved: Record, read: Reader) -> None:
        self.clock = Clock(
            *(saved["clock"][key] for key in ("t", "origin", "goal", "h", "count", "done", "lag"))
        )
        self.t = self.clock.t
        self.flow.resume(saved.get("flow", {}), read)
