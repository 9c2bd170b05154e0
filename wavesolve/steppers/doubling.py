"""Chosen steps for a method with no error estimate of its own.

Every pair of steps is compared with one of twice the length, which is Richardson's estimate (Hairer, Nørsett
and Wanner, section II.4). A method of order p may err by (tol / 10)^(1 + 1/p) in a pair, which makes the
error of the whole run proportional to `tol`. These methods have no interpolant, so steps end on every frame.
"""

from __future__ import annotations

import math

import numpy as np

from wavesolve._types import Record
from wavesolve.errors import SolverError
from wavesolve.steppers.adaptive import blow_up, first_step, rounded
from wavesolve.steppers.base import Reader, Stepper
from wavesolve.steppers.budget import Amplification
from wavesolve.steppers.bump_scan import BumpScan
from wavesolve.steppers.fixed import FixedStep
from wavesolve.steppers.forcing import ForcingScan, inside
from wavesolve.steppers.norm import ErrorNorm, field_sizes
from wavesolve.steppers.projection import EnergyProjection
from wavesolve.steppers.splitting import Split6

# Steps are aimed at this fraction of the allowed error, so that they seldom have to change.
_AIM = 0.4
# Halving a long step gains less than the order promises, so no more than this is counted on.
_MOST_GAIN = 15
# Across a jump a composition's errors at h and 2h are alike, and their difference may be less than either.
_JUMP_GAIN = 0.1
# Enough to follow a blow-up through all the digits of the time.
_BLOW_UP_PAIRS = 3000


class StepDoubling(FixedStep):
    def __init__(self, stepper: Stepper, t: float) -> None:
        super().__init__(stepper, None, t)
        flow, force = self.flow, self.force
        problem = flow.problem
        self.batch = max(1, self.batch // 4)
        self._norm = ErrorNorm(len(problem.unknowns.fields), problem.domain.dtype)
        self._forcing_scan, self._projection = ForcingScan(flow, force), EnergyProjection(flow, force)
        self._bumps = BumpScan(flow, force)
        #: Whether the force is known to jump, or has been seen to.
        self._jumps = force.is_rough
        self._amplification = Amplification(len(problem.unknowns.fields))
        #: The step to try, the longest so far, and the longest since a blow-up was last looked for.
        self._target = self._longest = self._usual = 0.0
        #: The recent peak of the error over what is allowed, as it would be at the target.
        self._worst = 0.0
        self._pairs, self._on_break = 0, True

    @property
    def step(self) -> float | None:
        return abs(self.clock.h) or None

    @property
    def _share(self) -> float:
        """The relative error allowed in a pair. A low order cannot afford to allow for lingering."""
        order, tol = self.stepper.order, self.flow.problem.accuracy.tol
        amplification = self._amplification.factor if order > 2 else 1
        return max((tol / 10) ** (1 + 1 / order) / min(max(amplification / 10, 1), 1e4), 4 * self._norm.eps)

    def advance(self, goal: float) -> None:
        with np.errstate(all="ignore"):
            if not self._target and goal != self.t:
                self._target = self._longest = first_step(
                    self.flow, self.force(self.flow.positions(), self.t), goal - self.t
                )
                self._projection.start(self.t)
            if (goal - self.t) * self.clock.h < 0:
                self._forcing_scan.clear()
            for _ in range(self.batch):
                if self.t != goal:
                    self._pair(goal)
                if self.stepper.order < 4 and self._target < self._usual / 30 and not self._jumps:
                    self._check_for_blow_up(goal)

    def _check_for_blow_up(self, goal: float) -> None:
        """A method of low order would creep towards a blow-up for ever, so one of order 6 runs ahead."""
        start, trial = self.flow.snapshot(), StepDoubling(Split6(self.flow, self.force), self.t)
        trial.batch, self._usual = _BLOW_UP_PAIRS, 0.0
        trial.advance(goal)
        self.flow.rewind(start)

    def _scan_for_bumps(self) -> None:
        """Shorten the target to what the scan allows, for which a pair is one step."""
        bumps, speeds = self._bumps, self._norm.speeds
        if self._pairs and bumps.is_due(speeds, 2 * self._target):
            bumps.look(self.t, speeds, 2 * self._target)
        longest = bumps.longest(speeds) / 2 if self._pairs else bumps.FIRST * self._longest
        if longest < self._target:
            shorter = max(rounded(longest), 64 * math.ulp(self.t))
            self._target, self._worst = (
                shorter,
                self._worst * (shorter / self._target) ** (self.stepper.order + 1),
            )

    def _plan(self, goal: float) -> float | None:
        """Keep the leg under way if its step still suits. Returns the break on which the next pair ends."""
        clock, scan = self.clock, self._forcing_scan
        longest, stop = min(self._target, self.stepper.longest_chosen_step()), None
        if not scan.is_empty:
            span, stop = scan.limit(self.t, math.copysign(2 * longest, goal - self.t), goal)
            longest = min(longest, abs(span) / 2 * (1 + 1e-9))
            if stop is not None and abs(stop - self.t) <= abs(goal - self.t):
                goal = stop
        if (
            goal != clock.goal
            or clock.done == clock.count
            or not longest / 1.15 <= abs(clock.h) <= longest * (1 + 1e-9)
        ):
            clock.plan(goal, longest, 2)
            self.t = clock.t
        return stop if goal == stop and clock.count - clock.done <= 2 else None

    def _pair(self, goal: float) -> None:
        """Take two steps, again and shorter until their error is small enough."""
        clock, norm, tol = self.clock, self._norm, self.flow.problem.accuracy.tol
        power = 1 / (self.stepper.order + 1)
        if self._bumps.applies:
            self._scan_for_bumps()
        start, failures = self.flow.snapshot(), 0
        while True:
            stop = self._plan(goal)
            if not clock.count:
                break
            h, errors = abs(clock.h), self._try(start, stop)
            ratio = max(error / allowed for error, allowed in zip(errors, norm.allowed, strict=True))
            if ratio <= 1:
                break
            is_shortest = h < max(64 * math.ulp(self.t), 1e-30 * self._longest)
            if norm.is_starting(errors) and (
                is_shortest or h < 1e-5 * tol * min(self._longest, self._forcing_scan.longest)
            ):
                norm.excuse(errors, self._share)
                break
            if is_shortest:
                if ratio * self._share < 1e-3 * tol and not self._target < 64 * math.ulp(self.t) / 4:
                    self._target /= 2  # a jump, which is crossed once; a blow-up comes here again
                    break
                raise blow_up(self.t)
            self.flow.rewind(start)
            self._target, failures = h * max(0.1, (_AIM / ratio) ** power), failures + 1
            self._jumps |= failures > 2 and self.force.is_opaque and self._pairs > 0
        if stop is not None:
            self._forcing_scan.passed()
            if self._target < 1e-4 * self._longest:  # whatever made the steps so short ends here
                self._target = self._longest / 16
        self._on_break = stop is not None
        if not clock.count:
            return

        self.finish(2)
        norm.accept()
        if self._bumps.applies:
            self._bumps.passed(norm.speeds, 2 * h)
        if self._forcing_scan.is_empty:
            self._amplification.record(norm.speeds, 2 * h)
        self._pairs, self._longest, self._usual = self._pairs + 1, max(self._longest, h), max(self._usual, h)
        # Every change of step costs new tables, so the step grows only when errors have long been small.
        at_target = min(ratio, 1.0) * min(self._target / h, 1e3) ** (1 / power)
        self._worst = max(at_target, 0 if failures or at_target < 1e-4 * self._worst else 0.85 * self._worst)
        if (factor := min((_AIM / (self._worst + 1e-100)) ** power, 3.0)) > 1.2 and self._target < 2 * h:
            self._target, self._worst = self._target * factor, self._worst * factor ** (1 / power)
        self._projection.error_sum += min(ratio, 1.0) * self._share
        if self._projection.applies and self._pairs % (2 if self.stepper.order > 2 else 32) == 0:
            self.flow.kick(self._projection.change(self.t, norm, self._share), self.flow.velocities())

    def _try(self, start: np.ndarray, stop: float | None) -> list[float]:
        """Take two steps, and return each field's error."""
        flow, t, h = self.flow, self.t, self.clock.h
        if not self._forcing_scan.is_empty and (self._on_break or stop is not None):
            t, end = inside(t, h) if self._on_break else t, t + 2 * h if stop is None else inside(stop, -h)
            h = (end - t) / 2
        try:
            self.stepper.advance(t, 2 * h, 1)
            u, v = flow.positions(), flow.velocities()
            flow.rewind(start)
            self.stepper.advance(t, h, 2)
        except SolverError:  # an implicit step did not converge
            u = v = np.full_like(flow.positions(), np.inf)
        # This is the method of last resort for memory, so each array goes as soon as it has been measured.
        speeds, in_v = field_sizes(flow.problem, fine := flow.velocities(), v := v - fine)
        del v, fine
        heights, in_u = field_sizes(flow.problem, fine := flow.positions(), u := u - fine)
        gain = _JUMP_GAIN if self._jumps else min(2**self.stepper.order - 1, _MOST_GAIN)
        gain = max(gain, self.stepper.order <= 2)
        sizes = [heights, speeds, [e / gain for e in in_u], [e / gain for e in in_v]]
        return self._norm.errors(sizes, self._share, 4 * flow.omega_max + 1 / self._longest, self._longest)

    def export(self) -> Record:
        steps = {"target": self._target, "longest": self._longest, "usual": self._usual, "worst": self._worst}
        return super().export() | {
            "steps": steps | {"pairs": self._pairs, "jumps": self._jumps, "on_break": self._on_break},
            "energy": self._projection.export(),
            "sizes": self._norm.export(),
            "lingering": self._amplification.export(),
            "lookout": self._bumps.export(),
            "horizon": self._forcing_scan.export(),
        }

    def restore(self, saved: Record, read: Reader) -> None:
        super().restore(saved, read)
        if "steps" not in saved:  # format 1 has another controller's memory, so the choice starts afresh
            return
        steps = saved["steps"]
        self._target, self._longest, self._usual = steps["target"], steps["longest"], steps["usual"]
        self._worst, self._pairs, self._on_break = steps["worst"], steps["pairs"], steps["on_break"]
        self._projection.restore(saved["energy"])
        self._jumps = steps["jumps"]
        self._norm.restore(saved["sizes"])
        self._amplification.restore(saved["lingering"])
        self._forcing_scan.restore(saved["horizon"])
        if "lookout" in saved:  # otherwise it looks at once
            self._bumps.restore(saved["lookout"])
