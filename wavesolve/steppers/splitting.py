"""Kicks by the force, between exact flows: the splittings, Lawson's Euler schemes, and leapfrog."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wavesolve.steppers.base import Stepper


def _symmetric(half: Sequence[float], count: int) -> tuple[float, ...]:
    """A palindrome of `count` weights that starts with `half`, with the middle chosen so they sum to 1."""
    middle = count - 2 * len(half)
    return (*half, *[(1 - 2 * sum(half)) / middle] * middle, *reversed(half))


class Composition(Stepper):
    """Kick, drift, ..., kick, with weights in units of the step."""

    kicks: tuple[float, ...]
    drifts: tuple[float, ...]

    def advance(self, t: float, h: float, steps: int) -> None:
        if self.force.is_zero:
            self.flow.drift(t, h, steps)
        else:
            self.flow.compose(t, h, self.kicks, self.drifts, self.force, steps)

    def longest_chosen_step(self) -> float:
        # A kick that has decayed before the next one comes leaves the velocity first-order accurate.
        damping = self.flow.damping_max
        return 1 / damping if damping else math.inf


class LawsonEuler(Composition):
    """y⁺ = exp(hL) (y + h g(y))."""

    order, kicks, drifts = 1, (1.0, 0.0), (1.0,)


class ImplicitLawsonEuler(Composition):
    """y⁺ = exp(hL) y + h g(y⁺). No iteration is needed: g reads u⁺ alone, and changes v⁺ alone."""

    order, kicks, drifts = 1, (0.0, 1.0), (1.0,)


class Strang(Composition):
    order, kicks, drifts = 2, (0.5, 0.5), (1.0,)


class Leapfrog(Strang):
    """Strang's kicks around a flow that follows the leapfrog rule."""

    def longest_chosen_step(self) -> float:
        return min(super().longest_chosen_step(), 0.95 / (self.flow.omega_max or 1e-300))


class _BlanesMoan(Composition):
    """The Runge–Kutta–Nyström weights of Blanes and Moan (2002).

    Some of their drifts run backwards, which strong damping and absorbing layers do not allow. There the
    same order comes from Strang's scheme at 1, 2, ... substeps, extrapolated to a step of zero.
    """

    def advance(self, t: float, h: float, steps: int) -> None:
        if self.force.is_zero or self.flow.backward_rate * abs(h) <= 4:
            super().advance(t, h, steps)
            return
        counts = range(1, self.order // 2 + 1)
        for step in range(steps):
            start = self.flow.snapshot()
            total = np.zeros_like(start)
            for count in counts:
                self.flow.rewind(start)
                self.flow.compose(t + step * h, h / count, Strang.kicks, Strang.drifts, self.force, count)
                weight = math.prod(count**2 / (count**2 - other**2) for other in counts if other != count)
                total += weight * self.flow.snapshot()
            self.flow.rewind(total)


class Split4(_BlanesMoan):
    order, stages = 4, 6
    kicks = _symmetric((0.0829844064174052, 0.396309801498368, -0.0390563049223486), 7)
    drifts = _symmetric((0.245298957184271, 0.604872665711080), 6)


class Split6(_BlanesMoan):
    order, stages = 6, 11
    kicks = _symmetric(
        (0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879),
        12,
    )
    drifts = _symmetric(
        (0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928), 11
    )
