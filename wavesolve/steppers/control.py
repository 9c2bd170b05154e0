"""Choosing the step to meet a tolerance.

Each pair of steps is compared with one step of twice the length. The error allowed for each unit of time is
tol / (t + T), with T the solution's own period, so the total grows only as the logarithm of the run's
length. The end of the run is never consulted: an extended run takes the steps of an unbroken one.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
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


@dataclass
class _Memory:
    """What the controller has learnt. A checkpoint stores it."""

    target: float = 0.0  # the longest step to take
    rate: float = 0.0  # the solution's frequency
    stiffness: float = 0.0  # the mean of |∂g/∂u|
    least: float = 0.0  # a size that the force will soon give the solution, however small it is now
    travelled: float = 0.0  # time, whatever its direction
    growth: float = 0.0  # resonant e-folds risked so far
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
        self.batch = max(1, self.batch // 3)
        self._tol = self.flow.problem.tol
        self._eps = float(np.finfo(self.flow.problem.dtype).eps)
        self._largest = self.flow.problem.team.largest

    def advance(self, goal: float) -> None:
        with np.errstate(all="ignore"):
            for _ in range(self.batch):
                if self.clock.t != goal:
                    self._pair(goal)

    def _pair(self, goal: float) -> None:
        clock, memory, order = self.clock, self.memory, self.stepper.order
        if memory.pairs % _PAIRS_PER_SURVEY == 0 or memory.pairs in (2, 8):
            self._survey(goal - clock.t)
        start, retried = self.flow.snapshot(), False
        while True:
            longest = min(memory.target, self._ceiling())
            if (
                goal != clock.goal
                or clock.done == clock.count
                or not longest / 1.3 <= abs(clock.h) <= longest * (1 + 1e-9)
            ):
                clock.plan(goal, longest, 2)
            if not clock.count:
                return
            h, period = abs(clock.h), 2 * math.pi / memory.rate
            allowed = max(self._tol * 2 * h / (memory.travelled + 2 * h + period), 4 * self._eps)
            error = math.inf if h > 1e-7 * period and self._hides_something() else self._try(start)
            # Across a jump in time the error falls no faster than the step, but it is made only once.
            if error <= allowed or (
                retried and self.stepper.force.depends_on_time and error < self._tol / 200
            ):
                break
            if h < 1e-14 * max(memory.travelled, period):
                if error < self._tol:
                    break
                raise SolverError(
                    f"the solution blew up near t = {clock.t:.6g}, "
                    "where no step is short enough to meet tol: the "
                    "equation's own solution probably diverges, "
                    "as under a potential that is not bounded below, "
                    "or the force has no value there"
                )
            self.flow.rewind(start)
            if not retried and self.stepper.force.depends_on_time:
                self._survey(goal - clock.t)
            memory.target = h * max(0.2, (_AIM * allowed / error) ** (1 / order))
            if memory.pairs and not retried:
                memory.patience = min(4 * memory.patience, 4096)
            memory.calm, memory.worst, retried = 0, 0.0, True
        self.finish(2)
        self._review(h, error / allowed if error > 4 * self._eps else min(error / allowed, _AIM / 2))

    def _try(self, start: np.ndarray) -> float:
        """Take two steps, and return their relative error."""
        flow, t, h, largest = self.flow, self.clock.t, self.clock.h, self._largest
        try:
            self.stepper.advance(t, 2 * h, 1)
            u, v = flow.positions(), flow.velocities()
            flow.rewind(start)
            self.stepper.advance(t, h, 2)
        except SolverError:
            return math.inf
        better_u, better_v = flow.positions(), flow.velocities()
        gap = largest(u - better_u) + largest(v - better_v) / self.memory.rate
        size = largest(better_u) + largest(better_v) / self.memory.rate
        if not math.isfinite(gap + size):
            return math.inf
        # Numbers close to underflow, ahead of a pulse, have no relative accuracy to keep.
        tiny = float(np.finfo(u.dtype).tiny) / self._eps**2
        return gap / (size + self.memory.least + tiny) / min(2**self.stepper.order - 1, _MOST_GAIN)

    def _review(self, h: float, ratio: float) -> None:
        """Count an accepted pair, and lengthen the step if it has long been needlessly short."""
        memory, order = self.memory, self.stepper.order
        memory.pairs += 1
        memory.travelled += 2 * h
        if h * self.flow.omega_max > 0.9 * math.pi:
            memory.growth += 2 * h * memory.stiffness * h / (2 * math.pi)
        memory.calm += 1
        memory.worst = max(memory.worst, ratio * min(memory.target / h, 1e3) ** order)
        factor = min((_AIM / max(memory.worst, 1e-300)) ** (1 / order), 2.0)
        # Every change of step costs a symplectic method a little of its energy, so changes are kept rare.
        if memory.calm >= memory.patience or (factor == 2 and memory.worst < 1e-4 and memory.calm >= 4):
            if factor > 1.2:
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
