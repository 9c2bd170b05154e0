"""Steps chosen by a method's own error estimate, with frames and probes read from its interpolant.

The rule is the standard one (Hairer, Nørsett and Wanner, section II.4): a step stands if its estimated error
is within what is allowed, and the next is scaled by (aim / error)^(1 / (order + 1)). The error allowed in a
step is a share of `tol`, which `ErrorBudget` sets. Neither frames nor the end of the run affect a step, so
the method runs up to one step ahead of the time that the flow shows.
"""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from wavesolve._types import Record
from wavesolve.errors import InputError, SolverError
from wavesolve.flows.base import Flow
from wavesolve.model.remainder import Remainder
from wavesolve.steppers.base import Integrator, Reader
from wavesolve.steppers.budget import ErrorBudget
from wavesolve.steppers.bump_scan import BumpScan
from wavesolve.steppers.forcing import Forcing, ForcingScan, inside
from wavesolve.steppers.norm import ErrorNorm
from wavesolve.steppers.projection import EnergyProjection

# Steps this much shorter than the longest so far have stalled. A jump in the force takes some tens.
_STALLED, _STALLED_BY_NOISE, _STALLED_FOR_GOOD = 1e-5, 300, 50_000


def blow_up(t: float) -> SolverError:
    return SolverError(
        f"the solution blew up near t = {t:.6g}, where no step is short enough to meet tol: the equation's "
        "own solution probably diverges, as under a potential that is not bounded below, or the force has "
        "no value there"
    )


def first_step(flow: Flow, force: np.ndarray, span: float) -> float:
    """A quarter of a radian of the fastest wave or of the force's own swing, or else of the `span` to go."""
    rate, largest = flow.omega_max, flow.problem.domain.comm.largest
    if height := largest(flow.positions()):
        rate = max(rate, math.sqrt(largest(force) / height))
    return 0.25 / rate if 0 < rate < math.inf else abs(span) / 4


def rounded(h: float) -> float:
    """`h` cut to five bits. Such steps add up without rounding, and their tables serve again."""
    mantissa, exponent = math.frexp(h)
    return math.ldexp(int(32 * mantissa), exponent - 5)


class Adaptive(Integrator):
    """`dt`, if given, is the longest step."""

    #: The share of `tol` that one step may use, and the steps between two projections of the energy.
    share: float
    project_every: int
    #: How many times a step evaluates the force.
    stages = 1
    #: The largest relative error in a step for which the estimate can be believed.
    loosest = math.inf

    def __init__(self, flow: Flow, force: Remainder, dt: float | None, t: float) -> None:
        super().__init__(flow, force, t)
        problem = flow.problem
        self.forcing, self.forcing_scan = Forcing(flow, force), ForcingScan(flow, force)
        self.norm = ErrorNorm(len(problem.unknowns.fields), problem.domain.dtype)
        self.ceiling = dt or math.inf
        #: The method has reached `origin` + `elapsed`, in a step of `taken`, and will try one of `h` next.
        self.origin, self.elapsed, self.taken, self.h = t, 0.0, 0.0, 0.0
        #: The longest step so far, or a guess at it.
        self.longest = 0.0
        #: The error of the step last tried, for each field.
        self.errors: list[float] = []
        self._on_break: float | None = None
        self._steps = self._stalled = 0
        #: The time covered since the count of steps was last a multiple of `_STALLED_FOR_GOOD`.
        self._covered = 0.0
        self._projection, self._bumps = EnergyProjection(flow, force), BumpScan(flow, force)
        self._budget = ErrorBudget(
            self.share * problem.accuracy.tol,
            self.loosest,
            len(problem.unknowns.fields),
            keeps_energy=self._projection.applies,
            is_free=not (self.forcing.has_sources or force.depends_on_time or force.uses_velocity),
        )
        #: The relative error allowed in the next step.
        self.tol = self._budget.allowed(0)

    @abstractmethod
    def _start(self, t: float) -> None:
        """Begin from the flow's state and `scalars`, with no past, and adjust `h` to suit."""

    @abstractmethod
    def _attempt(self, t: float, h: float, end: float) -> float:
        """Try a step, taking the forcing of its end at `end`. Return its error over what is allowed."""

    @abstractmethod
    def _accept(self, h: float, ratio: float) -> float:
        """Keep the step last tried. Return the step to try next."""

    @abstractmethod
    def _reject(self, h: float, ratio: float, failures: int) -> float:
        """Return the step to try instead."""

    @abstractmethod
    def _show(self, back: float) -> None:
        """Set the flow and `scalars` to the state at a time `back` before the end of the last step."""

    @abstractmethod
    def _scale_velocity(self, factor: float) -> None:
        """Multiply the present u_t."""

    def _remove_round_off(self) -> None:
        """Remove any round-off that the method lets build up."""

    @property
    def step(self) -> float | None:
        return abs(self.taken) or None

    def advance(self, goal: float) -> None:
        if goal == self.t:
            return
        with np.errstate(all="ignore"):
            if (goal - self.t) * self.h <= 0:
                self._begin(goal)
            for _ in range(self.batch):
                if self._ahead(goal) * self.h >= 0:
                    break
                self._step(goal)
            is_there = self._ahead(goal) * self.h >= 0
            self.t = goal if is_there else self._now()
            self._show(self._ahead(goal) if is_there else 0.0)

    def _now(self) -> float:
        return self.origin + self.elapsed if self._on_break is None else self._on_break

    def _ahead(self, goal: float) -> float:
        return 0.0 if goal == self._now() else self.elapsed - (goal - self.origin)

    def _begin(self, goal: float) -> None:
        """At the start, or on turning round."""
        if not self.longest:
            force = self.forcing(self.flow, inside(self.t, goal - self.t), self.scalars)[0]
            self.longest = first_step(self.flow, force, goal - self.t)
            self._projection.start(self.t)
        self.forcing_scan.clear()
        self.h = math.copysign(min(abs(self.h) or self.longest, self.ceiling), goal - self.t)
        self._restart(self.t)

    def _restart(self, t: float) -> None:
        self.origin, self.elapsed, self._on_break = t, 0.0, None
        self._start(inside(t, self.h))

    def _step(self, goal: float) -> None:
        self.flow.problem.domain.poll()
        self._prepare()
        scan = self.forcing_scan
        t, elapsed, failures, must_land = self.origin + self.elapsed, self.elapsed, 0, False
        while True:
            h, stop = (self.h, None) if scan.is_empty else scan.limit(t, self.h, goal)
            overshoots = (t + h - goal) * h > 0
            if landing := must_land and overshoots:
                h, stop, overshoots = goal - t, goal, False
            if stop is not None:
                h = stop - self.origin - elapsed
            h = (elapsed + h) - elapsed
            try:
                ratio = self._attempt(t, h, t + h if stop is None else inside(stop, -h))
            except Exception as error:  # the forcing need not be defined beyond the run
                if not overshoots or (
                    self.flow.problem.domain.comm.size > 1 and not isinstance(error, InputError)
                ):
                    raise
                ratio = math.inf
            if ratio <= 1:
                break
            if overshoots and not must_land and not ratio < math.inf and self.force.depends_on_time:
                must_land = True
                continue
            failures += 1
            if abs(h) <= (shortest := self._shortest()) or failures > 100:
                if not ratio * self.tol < 1e-3 or self._stalled > _STALLED_BY_NOISE:
                    raise blow_up(t)
                break
            if ratio < math.inf and self.norm.is_starting(self.errors):
                # The error is nothing beside what the field will have become after one usual step.
                if abs(h) <= max(0.01 * self.tol * min(self.longest, scan.longest), 64 * shortest):
                    self.norm.excuse(self.errors, self.tol)
                    ratio = 1.0
                    break
                failures = max(failures, 3)
            self._try_next(self._reject(h, ratio if ratio < math.inf else math.inf, failures))

        self.norm.accept()
        self.elapsed, self.taken, self._on_break = elapsed + h, h, stop
        self._steps += 1
        if self._bumps.applies:
            self._bumps.passed(self.norm.speeds, h)
        self._projection.error_sum += (ratio if ratio < 1 else 1.0) * self.tol
        self._budget.record(self.norm.speeds, abs(h))
        self.tol = self._budget.allowed(self._steps * self.stages)
        if stop is not None and not landing:
            scan.passed()
        wanted = self._accept(h, ratio)
        if wanted != self.h and (stop is None or abs(wanted) > abs(self.h)):
            self._try_next(wanted)
        if abs(h) > self.longest:
            self.longest = abs(h)
        self._check_for_stall(abs(h))

    def _shortest(self) -> float:
        return 16 * math.ulp(self.elapsed)

    def _try_next(self, step: float) -> None:
        self.h = math.copysign(min(max(rounded(abs(step)), self._shortest()), self.ceiling), self.h)

    def _prepare(self) -> None:
        """Start afresh after a break, put the energy back, and look ahead, each if it is due."""
        bumps, projection, speeds = self._bumps, self._projection, self.norm.speeds
        projects = False
        if self._on_break is not None:
            self._show(0.0)
            self._restart(self._on_break)
        elif self.elapsed and (self._steps % self.project_every == 0 or projection.is_due(self.tol)):
            self._remove_round_off()
            projects = projection.applies
        looks = bumps.applies and self._steps and bumps.is_due(speeds, self.h)
        if projects or (looks and self.elapsed):
            self._show(0.0)
        if projects:
            self._scale_velocity(1 + projection.change(self._now(), self.norm, self.tol))
        if looks:
            bumps.look(self._now(), speeds, self.h)
        if bumps.applies:
            longest = bumps.longest(speeds) if self._steps else bumps.FIRST * self.longest
            if longest < abs(self.h):
                self._try_next(longest)

    def _check_for_stall(self, step: float) -> None:
        tiny = _STALLED * min(self.longest, self.ceiling, self.forcing_scan.longest)
        self._stalled, self._covered = self._stalled + 1 if step < tiny else 0, self._covered + step
        if self._stalled == _STALLED_BY_NOISE:
            self.norm.ignore_noise(self.tol)
        if self._steps % _STALLED_FOR_GOOD:
            return
        mean, self._covered = self._covered / _STALLED_FOR_GOOD, 0.0
        if mean < tiny:
            raise SolverError(
                f"near t = {self._now():.6g} the step has fallen to {mean:.3g} "
                "and stays there: the force keeps jumping, as sign(u) does where u rests at zero, or "
                "sign(u_t) once friction has stopped it; smooth the jump, as in tanh(u/0.01), or for a "
                "force without u_t give dt, which is then taken unchecked"
            )

    def export(self) -> Record:
        clock = {"t": self.t, "origin": self.origin, "elapsed": self.elapsed, "on_break": self._on_break}
        steps = {
            "next": self.h,
            "taken": self.taken,
            "longest": self.longest,
            "count": self._steps,
            "stalled": self._stalled,
            "covered": self._covered,
        }
        return {
            "clock": clock,
            "steps": steps,
            "energy": self._projection.export(),
            "sizes": self.norm.export(),
            "budget": self._budget.export(),
            "lookout": self._bumps.export(),
            "horizon": self.forcing_scan.export(),
            "scalars": self.scalars.tolist(),
        }

    def restore(self, saved: Record, read: Reader) -> None:
        clock, steps = saved["clock"], saved["steps"]
        self.t, self.origin, self.elapsed, self._on_break = (
            clock[key] for key in ("t", "origin", "elapsed", "on_break")
        )
        self.h, self.taken, self.longest = steps["next"], steps["taken"], steps["longest"]
        self._steps, self._stalled, self._covered = steps["count"], steps["stalled"], steps["covered"]
        self._projection.restore(saved["energy"])
        self.norm.restore(saved["sizes"])
        self._budget.restore(saved["budget"])
        self.tol = self._budget.allowed(self._steps * self.stages)
        self._bumps.restore(saved["lookout"])
        self.forcing_scan.restore(saved["horizon"])
        self.scalars = np.array(saved["scalars"])
