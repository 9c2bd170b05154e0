"""Schemes that hold the force constant over a step, and Gautschi's filtered variant."""

from __future__ import annotations

import functools
import math

import numpy as np

from wavesolve.errors import warn
from wavesolve.flows.base import SymbolFunction
from wavesolve.oscillators.filters import gautschi_weight, mollifier
from wavesolve.steppers.base import Stepper


class ExponentialEuler(Stepper):
    """y⁺ = exp(hL) y + h φ₁(hL) g(y): the exact step under the constant force g(u)."""

    order = 1

    def advance(self, t: float, h: float, steps: int) -> None:
        for step in range(steps):
            self.flow.problem.domain.poll()
            force = self.force(self.flow.positions(), t + step * h)
            self.flow.drift(t + step * h, h)
            self.flow.push(h, force)


@functools.lru_cache(maxsize=8)
def _weight(h: float, damping: float) -> SymbolFunction:
    def weight(omega2: np.ndarray, matrix: bool = False) -> np.ndarray:
        values = gautschi_weight(omega2, h, damping, matrix=matrix)
        return np.where(np.abs(values) < 1e8 * abs(h), values, 0)  # on a pole it would amplify round-off

    return weight


@functools.lru_cache(maxsize=8)
def _filter(h: float) -> SymbolFunction:
    return functools.partial(mollifier, h=h)


class Gautschi(Stepper):
    """u⁺ − 2 cos(Ωh) u + u⁻ = (2 Ω⁻¹ sin(Ωh/2))² g(u), with the velocity that is exact for a constant g."""

    order, stages = 2, 2
    _warned = False

    def advance(self, t: float, h: float, steps: int) -> None:
        flow, problem = self.flow, self.flow.problem
        weight = _weight(h, 0.0 if problem.medium.varies("damping") else problem.medium.largest_damping)
        force = self.force(flow.positions(), t)
        for step in range(steps):
            problem.domain.poll()
            flow.drift(t + step * h, h)
            flow.push(h, force)
            previous, force = force, self.force(flow.positions(), t + (step + 1) * h)
            with np.errstate(all="ignore"):
                change = force - previous
            correction = flow.apply(weight, change)
            flow.kick(1.0, correction)
        if abs(h) * flow.omega_max > 3 and not self._warned:
            size, largest = problem.domain.comm.largest(correction), problem.domain.comm.largest
            if size > 10 * abs(h) * largest(change) and size > 1e-3 * largest(flow.velocities()):
                self._warned = True
                warn(
                    f"with dt = {abs(h):g} some mode has ω dt near an odd multiple of π, "
                    "where gautschi's u_t and "
                    f'energy are wrong; use dt below {3 / flow.omega_max:.3g}, or method="gautschi-filtered"'
                )

    def longest_step(self) -> float:
        """A series in Ω² cannot follow the weight across its pole at ωh = π."""
        return 2.8 / (self.flow.omega_max or 1e-300) if self.flow.needs_smooth_functions else math.inf

    def longest_chosen_step(self) -> float:
        return 1.4 / (self.flow.omega_max or 1e-300)


class FilteredGautschi(Stepper):
    """Kicks of (h/2) φ g(φu), with φ = sinc(Ωh), around the exact flow.

    The filter vanishes at every resonance, so the method stays stable however large ωh is.
    """

    order, stages = 2, 3

    def advance(self, t: float, h: float, steps: int) -> None:
        flow, smooth = self.flow, _filter(h)
        for step in range(steps + 1):
            flow.problem.domain.poll()
            force = flow.apply(smooth, self.force(flow.apply(smooth, flow.positions()), t + step * h))
            flow.kick(h if 0 < step < steps else h / 2, force)
            if step < steps:
                flow.drift(t + step * h, h)
