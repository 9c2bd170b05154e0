"""Steps under a constant force that depends on both of their ends: midpoint, and the discrete gradient."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.legendre import leggauss

from wavesolve.errors import SolverError
from wavesolve.steppers.base import Stepper

if TYPE_CHECKING:
    from wavesolve.flows.base import Flow
    from wavesolve.model.forces import Force

_MOST_ITERATIONS = 200
# This rule includes the ends, so no kink of the potential escapes it.
_LOBATTO = (np.sqrt([1, 3 / 7, 0, 3 / 7, 1]) * [-1, -1, 1, 1, 1], np.array([9, 49, 64, 49, 9]) / 90)
MeanForce = Callable[[np.ndarray], np.ndarray]


class _Implicit(Stepper):
    order, stages = 2, 8

    @abstractmethod
    def mean_force(self, start: np.ndarray, t: float) -> MeanForce:
        """The step's force as a function of u at its end. `t` is its middle."""

    def advance(self, t: float, h: float, steps: int) -> None:
        if self.force.is_zero:
            self.flow.drift(t, h, steps)
            return
        with np.errstate(all="ignore"):
            for step in range(steps):
                self._step(t + step * h, h)

    def _step(self, t: float, h: float) -> None:
        """Iterate to a fixed point, pushing the state by the change in the force each time."""
        flow, largest = self.flow, self.flow.problem.domain.comm.largest
        start = flow.positions()
        mean_force = self.mean_force(start, t + h / 2)
        flow.drift(t, h)
        eps, size = float(np.finfo(start.dtype).eps), largest(start)
        applied, changes = np.zeros_like(start), []
        for _ in range(_MOST_ITERATIONS):
            flow.problem.domain.poll()
            force = mean_force(flow.positions())
            update = force - applied
            changes.append(change := largest(update))
            flow.push(h, update)
            applied = force
            # The first change is the force itself. What is left is about the next change.
            left = change * (change / changes[-2]) if len(changes) > 2 else change
            # In units of the force, round-off in u is size / h². It can stall the iteration.
            stalled = len(changes) > 2 and change >= min(changes[-3:-1])
            if left <= eps * changes[0] or (stalled and change <= 1e3 * eps * (changes[0] + size / h / h)):
                return
            if not change <= 1e6 * changes[0]:
                break
        raise SolverError(
            f"the implicit step from t = {t:g} did not converge: "
            f"dt = {abs(h):g} is too long for the nonlinear "
            "term, or the solution blows up; use a shorter dt, or leave it out"
        )


class Midpoint(_Implicit):
    """The force at the mean of the two ends, in a flow that follows the midpoint rule."""

    def mean_force(self, start: np.ndarray, t: float) -> MeanForce:
        return lambda end: self.force((start + end) / 2, t)


class DiscreteGradient(_Implicit):
    """The exact step under a force g with g·(u⁺ − u) = V(u) − V(u⁺), which conserves energy.

    g is the mean of −∇V along the way. Gauss's rule gives that without the cancellation of a difference
    quotient, exactly for a polynomial. Otherwise the quotient mends the remainder, by no more than the
    disagreement of two rules can account for, so that its round-off stays out.
    """

    force: Force

    def __init__(self, flow: Flow, force: Force) -> None:
        super().__init__(flow, force)
        self._gradient, self._others = force.part(others=False), force.part(potential=False)
        degree = self._gradient.degree
        rules = [leggauss(4), _LOBATTO] if degree is None else [leggauss(degree // 2 + 1)]
        self._rules = [np.transpose(rule).tolist() for rule in rules]

    def mean_force(self, start: np.ndarray, t: float) -> MeanForce:
        gradient, start = self._gradient, self.force.enter(start)

        def mean(end: np.ndarray) -> np.ndarray:
            end = self.force.enter(end)
            middle, half = (start + end) / 2, (end - start) / 2
            force, *check = (
                reduce(np.add, (w / 2 * gradient.pointwise(middle + x * half, t) for x, w in rule))
                for rule in self._rules
            )
            doubt = np.abs(force - check[0]).max(axis=0) if check else 0.0
            if np.any(doubt > 4 * np.finfo(start.dtype).eps * np.abs(force).max()):
                length = np.sqrt((half * half).sum(axis=0))
                missing = (gradient.density(start, t) - gradient.density(end, t)) / 2 - (force * half).sum(
                    axis=0
                )
                force += np.where(
                    length > 0, half / length * np.clip(missing / length, -20 * doubt, 20 * doubt), 0
                )
            if not self._others.is_zero:
                force += self._others.pointwise(middle, t)
            return self.force.leave(force)

        return mean
