"""Putting a conserved energy back where the errors of chosen steps have moved it."""

from __future__ import annotations

import math

import numpy as np

from wavesolve._types import Record
from wavesolve.flows.base import Flow
from wavesolve.model.remainder import Remainder
from wavesolve.steppers.norm import ErrorNorm


class EnergyProjection:
    """An error in the energy adds up with time, and shifts the frequency, so the phase errs faster still.

    Scaling u_t removes it, at no loss of order (Hairer, Lubich and Wanner, section IV.4). The change is held
    to twice the errors estimated since the last one, so round-off in an energy does no more harm than they.
    """

    def __init__(self, flow: Flow, force: Remainder) -> None:
        self._flow, self._force, problem = flow, force, flow.problem
        is_driven = (
            problem.sources.terms or problem.terms.forces or force.depends_on_time or force.uses_velocity
        )
        self.applies = not (is_driven or flow.backward_rate or problem.terms.potential is None)
        #: The energy to keep, and the sum of the steps' errors since the last projection, relative to u_t.
        self.energy, self.error_sum = 0.0, 0.0
        self._most_error = problem.accuracy.tol / 5

    def is_due(self, share: float) -> bool:
        """Whether the energy may have moved by a fair part of `tol`, or by many steps' `share`."""
        return self.applies and self.error_sum > min(self._most_error, 12 * share)

    def _present(self, t: float) -> float:
        return self._flow.energy() + self._force.potential_energy(self._flow.positions(), t)

    def start(self, t: float) -> None:
        if self.applies:
            self.energy = self._present(t)

    def change(self, t: float, norm: ErrorNorm, share: float) -> float:
        """The fraction by which to raise the flow's u_t. The `norm` last allowed this `share` of it."""
        excess, v = self._present(t) - self.energy, self._flow.velocities()
        twice_kinetic = self._flow.problem.medium.integral(np.einsum("c...,c...->...", v, v, dtype=float))
        sizes = zip(norm.allowed, norm.speeds, strict=True)
        most = min(
            [0.01, *(2 * self.error_sum / share * allowed / speed for allowed, speed in sizes if speed)]
        )
        self.error_sum /= 2  # at a turning point there is too little u_t to put it all back
        if not twice_kinetic or not math.isfinite(excess / twice_kinetic):
            return 0.0
        return min(max(-excess / twice_kinetic, -most), most)

    def export(self) -> Record:
        return {"kept": self.energy, "doubt": self.error_sum}

    def restore(self, saved: Record) -> None:
        self.energy, self.error_sum = saved["kept"], saved["doubt"]
