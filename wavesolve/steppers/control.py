"""Choosing the step to meet a tolerance.

A pair of steps is compared with one step of twice the length: every pair at first, and a few times in each
of the solution's periods once the error is steady. The error allowed for each unit of time is
tol / (t + T), with T the solution's own period, so the total grows only as the logarithm of the run's
length. The end of the run is never consulted: an extended run takes the steps of an unbroken one.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from wavesolve.errors import SolverError
from wavesolve.steppers.base import Stepper
from wavesolve.steppers.pace import Pace

# Steps are aimed at this fraction of the allowed error, so that they seldom have to change.
_AIM = 0.4
# Halving a long step gains less than the order promises, so no more than this is counted on.
_MOST_GAIN = 31
# With ωh near π a splitting lets the mode grow. This many e-folds of such growth are put up with.
_RESONANT_GROWTH = 2.0
_PAIRS_PER_SURVEY = 32
_TRUSTED_PHASE = 3.1


@dataclass
class _Memory:
    """What the controller has learnt. A checkpoint stores it."""

    target: float = 0.0  # the longest step to take
    rate: float = 0.0  # the solution's frequency
    stiffness: float = 0.0  # the mean of |∂g/∂u|
    least: float = 0.0  # a size that the force will soon give the solution, however small it is now
    travelled: float = 0.0  # time, whatever its direction
    growth: float = 0.0  # resonant e-folds risked so far
    reach: float = 0.0  # the recent peak of |u_t| / rate
    hop: float = 0.0  # the longest step that the last check vouches for
    unchecked: float = 0.0  # time since that check
    ratio: float = 0.0  # the last error, over what was allowed
    steady: int = 0  # how many checks in a row have found it no larger to speak of
    pairs: int = 0
    calm: int = 0  # pairs since the step was last reviewed
    worst: float = 0.0  # the largest error among them, over what is allowed at the target
    patience: int = 1  # how many calm pairs it takes to lengthen the step


def _identity(omega2: np.ndarray, matrix: bool = False) -> np.ndarray:
    return omega2


class Controller(Pace):
    def __init__(self, stepper: Stepper) -> None:
        super().__init__(stepper, None)
        self.memory = _Memory()
        self.batch = max(1, self.batch // 4)
        # Long steps gain less from being halved, and loose tolerances take long steps.
        self._tol = self.flow.problem.tol * min(1.0, 1e-6 / self.flow.problem.tol) ** (
            0.2 * (stepper.order > 2)
        )
        self._reach = 0.0
        self._eps = float(np.finfo(self.flow.problem.dtype).eps)
        self._largest = self.flow.problem.team.largest

    def advance(self, goal: float) -> None:
        with np.errstate(all="ignore"):
            for _ in range(self.batch):
                if self.clock.t != goal and not self._hop(goal):
                    self._stride(goal)

    def _hop(self, goal: float) -> bool:
        """Where frames are much closer than steps need be, reach the next in one step, unchecked.

        Checks still come as often in time as they would without the frames.
        """
        clock, memory = self.clock, self.memory
        span = abs(goal - clock.t)
        if not memory.pairs or span > memory.hop or self.stepper.force.depends_on_time:
            return False
        if memory.unchecked + span > 1.5 * min(memory.target, self._ceiling()):
            return False
        clock.plan(goal, math.inf)
        if clock.count:
            self.stepper.advance(clock.t, clock.h, 1)
            self.finish(1)
        memory.unchecked += span
        self._travel(span, 1)
        return True

    def _stride(self, goal: float) -> None:
        """While the error is steady, take a few steps on trust, to be undone if the next check fails."""
        clock, memory = self.clock, self.memory
        if memory.pairs % _PAIRS_PER_SURVEY == 0 or memory.pairs in (2, 8):
            self._survey(goal - clock.t)
        if memory.steady >= 2 and not self.stepper.force.depends_on_time and self._plan(goal):
            # They span under half a period, too short for anything to come and go unseen.
            h = abs(clock.h)
            steps = 2 * min(
                int(_TRUSTED_PHASE / (2 * h * memory.rate)), (clock.count - clock.done) // 2 - 1, 4
            )
            if steps > 0:
                start, before = self.flow.snapshot(), (replace(clock), replace(memory))
                with contextlib.suppress(SolverError):
                    self.stepper.advance(clock.t, clock.h, steps)
                    self.finish(steps)
                    self._travel(h, steps)
                    if (error := self._try(self.flow.snapshot())) <= (allowed := self._allowed(goal)):
                        self._accept(error, allowed)
                        return
                self.flow.rewind(start)
                self.clock, self.memory = before
                self.memory.steady = 0
        self._pair(goal)

    def _allowed(self, goal: float) -> float:
        """The error that the next pair may make."""
        span, travelled = 2 * abs(self.clock.h), self.memory.travelled
        horizon = max(
            travelled + span + 2 * math.pi / self.memory.rate, (travelled + abs(goal - self.clock.t)) / 4
        )
        return max(self._tol * span / horizon, 2 * self._eps)

    def _pair(self, goal: float) -> None:
        """Take two steps, again and shorter until their error is small enough."""
        clock, memory, timed = self.clock, self.memory, self.stepper.force.depends_on_time
        start, retried = self.flow.snapshot(), False
        while self._plan(goal):
            h, period, allowed = abs(clock.h), 2 * math.pi / memory.rate, self._allowed(goal)
            error = math.inf if h > 1e-7 * period and self._hides_something() else self._try(start)
            shortest = h < 1e-14 * max(memory.travelled, period)
            # Across a jump in time the error falls no faster than the step, but it is made only once.
            if error <= allowed or (error < self._tol / 200 and (shortest or (retried and timed))):
                self._accept(error, allowed)
                return
            if shortest:
                raise SolverError(
                    f"the solution blew up near t = {clock.t:.6g}, where no step is short enough to meet "
                    "tol: the equation's own solution probably diverges, as under a potential that is not "
                    "bounded below, or the force has no value there"
                )
            self.flow.rewind(start)
            if timed and not retried:
                self._survey(goal - clock.t)
            memory.target = h * max(0.2, (_AIM * allowed / error) ** (1 / self.stepper.order))
            if memory.pairs and not retried:
                memory.patience = min(4 * memory.patience, 4096)
            memory.calm, memory.worst, retried = 0, 0.0, True

    def _plan(self, goal: float) -> bool:
        """Keep the leg under way if its step still suits. False if the goal is reached."""
        clock, longest = self.clock, min(self.memory.target, self._ceiling())
        suits = longest / 1.15 <= abs(clock.h) <= longest * (1 + 1e-9)
        if goal != clock.goal or clock.done == clock.count or not suits:
            clock.plan(goal, longest, 2)
        return bool(clock.count)

    def _try(self, start: np.ndarray) -> float:
        """Take two steps, and return their relative error."""
        flow, memory, t, h, largest = self.flow, self.memory, self.clock.t, self.clock.h, self._largest
        try:
            self.stepper.advance(t, 2 * h, 1)
            rough_u, rough_v = flow.positions(), flow.velocities()
            flow.rewind(start)
            self.stepper.advance(t, h, 2)
        except SolverError:
            return math.inf
        u, v = flow.positions(), flow.velocities()
        gap = largest(u - rough_u) + largest(v - rough_v) / memory.rate
        height, reach = largest(u), largest(v) / memory.rate
        if not math.isfinite(gap + height + reach):
            return math.inf
        self._reach = reach
        if gap < 20 * self._eps * height:
            return 0.0
        # A ripple on a large constant is measured against itself: u_t knows nothing of the constant.
        team = flow.problem.team
        spread = max(team.max(float(part.max())) + team.max(-float(part.min())) for part in u)
        size = min(height, spread + 3 * max(reach, memory.reach)) + reach + memory.least
        # Numbers close to underflow, ahead of a pulse, have no relative accuracy to keep.
        tiny = float(np.finfo(u.dtype).tiny) / self._eps**2
        return gap / (size + tiny) / min(2**self.stepper.order - 1, _MOST_GAIN)

    def _travel(self, h: float, steps: int) -> None:
        memory = self.memory
        memory.travelled += steps * h
        if h * self.flow.omega_max > 0.9 * math.pi:
            memory.growth += steps * h * memory.stiffness * h / (2 * math.pi)

    def _accept(self, error: float, allowed: float) -> None:
        """Count a pair, and lengthen the step if it has long been needlessly short."""
        memory, order, h = self.memory, self.stepper.order, abs(self.clock.h)
        self.finish(2)
        self._travel(h, 2)
        ratio = error / allowed if error > 2 * self._eps else min(error / allowed, _AIM / 4)
        memory.pairs += 1
        memory.steady = memory.steady + 1 if ratio <= max(1.5 * memory.ratio, 0.02) and ratio < 0.7 else 0
        memory.ratio = ratio
        memory.reach = max(self._reach, memory.reach * math.exp(-h * memory.rate))
        memory.unchecked, memory.hop = 0.0, min(h * (0.1 / max(ratio, 1e-30)) ** (1 / order), memory.target)
        memory.calm += 1
        memory.worst = max(memory.worst, ratio * min(memory.target / h, 1e3) ** order)
        factor = min((_AIM / max(memory.worst, 1e-300)) ** (1 / order), 2.0)
        # Every change of step costs a symplectic method a little of its energy, so changes are kept rare.
        if memory.calm >= memory.patience or (factor == 2 and memory.worst < 1e-4 and memory.calm >= 4):
            if factor > 1.15:
                memory.target = min(memory.target * factor, max(memory.target, self._ceiling()))
            memory.calm, memory.worst = 0, 0.0

    def _ceiling(self) -> float:
        """The longest step that is safe whatever the error seems to be."""
        ceiling = self.stepper.longest_chosen_step()
        force = self.stepper.force
        opaque = force.depends_on_time and not force.timed
        if self.flow.omega_max and (self.memory.growth > _RESONANT_GROWTH or opaque):
            ceiling = min(ceiling, 0.9 * math.pi / self.flow.omega_max)
        return min(ceiling, math.pi / self.memory.rate)

    def _hides_something(self) -> bool:
        """Whether a formula could do something in time that falls between the stages."""
        force = self.stepper.force
        if not force.timed:
            return False
        nodes = np.sort(self.clock.t + self.clock.h * np.linspace(0, 2, 5 if self.stepper.order < 4 else 9))
        values = force.variables(force.enter(self.flow.positions()))
        hidden = any(np.any(f.may_hide("t", nodes[0], nodes[-1], nodes, **values)) for f in force.timed)
        return bool(self.flow.problem.team.max(float(hidden)))

    def _survey(self, span: float) -> None:
        """Measure the solution's scales, with `span` still to go."""
        flow, force, memory, largest = self.flow, self.stepper.force, self.memory, self._largest
        problem, t = flow.problem, self.clock.t
        u, v = flow.positions(), flow.velocities()
        lowest = flow.omega_max / max(problem.grid.shape) or 1 / abs(span)
        parts = (u, v) if force.is_zero or largest(u) or largest(v) else (force(u, t),)
        squares = [lowest**2]
        squares += [largest(flow.apply(_identity, part)) / size for part in parts if (size := largest(part))]
        if not force.is_zero and (nudge := math.sqrt(self._eps) * largest(u)):
            slope = np.abs(force(u + nudge, t) - force(u, t)) / nudge
            squares.append(largest(slope))
            mean = problem.team.sum(float(slope.sum())) / math.prod(problem.grid.shape)
            memory.stiffness = mean if math.isfinite(mean) else 0.0
        memory.rate = math.sqrt(max(filter(math.isfinite, squares)))
        if not force.is_zero:
            # From rest, the first steps have an error as large as their result however short they are.
            ahead = np.linspace(0, 1, 16) if force.depends_on_time else np.zeros(1)
            times = t + ahead * math.copysign(1 / memory.rate, span)
            total = force(u, times[0])
            for time in times[1:]:
                total += force(u, time)
            least = 0.03 * largest(total) / len(times) / memory.rate**2
            memory.least = least if math.isfinite(least) else 0.0
        if not memory.target:
            order = self.stepper.order
            memory.target = (self._tol * 10.0 ** (order - 1)) ** (1 / order) / memory.rate

    def export(self) -> dict[str, Any]:
        return super().export() | {"controller": asdict(self.memory)}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.memory = _Memory(**saved["controller"])
