"""A run whose coefficients change: now and then its flow is given their present values.

What the flow lacks is in the remainder, where it limits the step. In de Sitter space a flow that kept its
first speed would hold the step at the first wave period for ever, though all waves have long since frozen.
"""

from __future__ import annotations

import gc
import math
import weakref
from collections.abc import Callable, Iterator

import numpy as np

from wavesolve._types import Record
from wavesolve.errors import InputError, SolverError, warn
from wavesolve.flows.evolving import Evolving, Reference, negative_energy
from wavesolve.model.background import Epoch
from wavesolve.model.problem import Problem
from wavesolve.steppers.base import Integrator, Reader
from wavesolve.steppers.methods import has_normal_modes

# A fresh start costs some twenty steps, so the coefficients are looked at no more often than this.
_STEPS_BETWEEN = 64
# A rate that has moved by less than this factor, or that turns less than this angle in a step, costs little.
_FACTOR, _ANGLE = 1.4, 0.02
# Layers keep their first strength, so a wave this much faster loses only a third as many e-folds in them.
_OUTRUNS_LAYERS = 3.0


class Refreezing(Integrator):
    """Wraps the integrator that `make(problem, t)` builds for a problem with constant coefficients."""

    force: Evolving

    def __init__(self, force: Evolving, make: Callable[[Problem, float], Integrator], t: float) -> None:
        self.force, self._make = force, make
        self._build(force.freeze(), t, force.initial_scalars)
        #: When next to look. It does not depend on the frames.
        self._look_at = t
        #: The least and greatest rates that a flow has had. One that swings between them is left alone.
        self._had = np.array([force.rates(force.frozen, force.reference.log_a)] * 2)
        self._checked: float | None = None
        self._last_step: float | None = None
        self._measured: tuple[Epoch, float] | None = None

    def _build(self, problem: Problem, t: float, scalars: np.ndarray) -> None:
        self._inner = inner = self._make(problem, t)
        self.flow, self.force.flow = inner.flow, weakref.proxy(inner.flow)
        self.t, self.scalars, self.batch = t, scalars, inner.batch
        inner.scalars = scalars

    def _rebuild(self, problem: Problem) -> None:
        is_large = math.prod(self.force.domain.shape) > 2**20
        del self._inner, self.flow, self.force.flow
        if is_large:  # there may not be room for two
            gc.collect()
        self._build(problem, self.t, self.scalars)

    @property
    def step(self) -> float | None:
        return self._inner.step or self._last_step

    def advance(self, goal: float) -> None:
        if goal == self.t:
            return
        if goal != self._checked:
            self.force.ranges.check(self.t, goal)
            self._checked = goal
        if (goal - self.t) * (self._look_at - self.t) <= 0:
            self._look(goal - self.t)
        try:
            self._inner.advance(min(goal, self._look_at, key=lambda time: abs(time - self.t)))
        except SolverError as error:
            if self.force.negative_at is not None:
                raise SolverError(negative_energy(self.force.negative_at)) from None
            if self.force.is_out_of_time:
                raise SolverError(
                    f"{str(error).partition(',')[0]}: under inflation the scale factor becomes infinite at a "
                    "finite conformal time; end the run earlier, or use cosmic time"
                ) from None
            raise
        self.t, self.scalars, self._measured = self._inner.t, self._inner.scalars, None

    def _look(self, direction: float) -> None:
        force, step = self.force, self.step or 0.0
        epoch = self.epoch()
        now = force.rates(force.coefficients(self.t, epoch), epoch.log_a)
        then = force.rates(force.frozen, force.reference.log_a)
        is_new = (now * _FACTOR < self._had[0]) | (now > _FACTOR * self._had[1])
        if force.domain.is_open:  # the memory of a layer is in units of its flow's speed, so the flow stays
            if now[0] > _OUTRUNS_LAYERS * then[0] >= self._had[1, 0]:
                self._had[1, 0] = now[0]
                warn(
                    f"by t = {self.t:g} the speed is {now[0] / then[0]:.2g} times that for which the "
                    "absorbing layers were set at the start, so they let waves through; use a box that "
                    "the waves do not leave, or start a new run from here with t_start"
                )
        elif (is_new & (np.abs(now - then) * step > _ANGLE)).any():
            self._had = np.array([np.minimum(self._had[0], now), np.maximum(self._had[1], now)])
            self._refreeze(Reference(self.t, epoch.log_a, epoch.rate))
        wait = _STEPS_BETWEEN * step or min(8 / (now.sum() or 1e-300), force.moment)
        self._look_at = self.t + math.copysign(max(wait, 1024 * math.ulp(self.t)), direction)

    def _refreeze(self, reference: Reference) -> None:
        """Unless that would take another kind of flow than the method was chosen for."""
        force, old = self.force, self.force.reference
        before, after = self.flow.problem, force.freeze(reference)
        if after.medium.varies() > before.medium.varies() or has_normal_modes(after) < has_normal_modes(
            before
        ):
            force.freeze(old)
            return
        state, self._last_step = dict(self.flow.export()), self.step
        self._rebuild(after)
        self.flow.restore(state.__getitem__)

    def measure(self) -> tuple[Epoch, float]:
        """The epoch and the energy now."""
        if self._measured is None:
            self._measured = self.force.measure(self.t, self.scalars)
        if self.force.negative_at == self.t and self.t == self.force.problem.t_start:
            raise InputError(f"u0 and v0 have the energy {self._measured[1]:.6g}: {negative_energy(self.t)}")
        if self.force.negative_at == self.t:
            raise SolverError(negative_energy(self.t))
        return self._measured

    def epoch(self) -> Epoch:
        return self.measure()[0] if self.force.planck_mass else self.force.epoch(self.t, self.scalars)

    def export(self) -> Record:
        held = {"reference": list(self.force.reference), "look_at": self._look_at, "had": self._had.tolist()}
        return self._inner.export() | {"coefficients": held | {"step": self._last_step}}

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        return self._inner.arrays()

    def restore(self, saved: Record, read: Reader) -> None:
        held = saved["coefficients"]
        if (reference := Reference(*held["reference"])) != self.force.reference:
            self._rebuild(self.force.freeze(reference))
            self.flow.restore(read)
        self._look_at, self._had, self._last_step = held["look_at"], np.array(held["had"]), held["step"]
        self._inner.restore(saved, read)
        self.t, self.scalars, self._measured = self._inner.t, self._inner.scalars, None
