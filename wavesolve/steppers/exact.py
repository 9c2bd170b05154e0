"""Linear equations: the flow alone, with a quadrature for sources that do not separate."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from wavesolve.model.forces import Force
from wavesolve.steppers.base import Stepper

# Gauss's rule with 16 nodes integrates a polynomial of degree 10 times a wave of 10 radians to round-off.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DEGREE, _RADIANS = 10, 8.0
_GAPS = np.diff((1 + _NODES) / 2, prepend=0, append=1)
_DRIFTS = ((_GAPS + _GAPS[::-1]) / 2).tolist()  # symmetric to the last bit, so that they share tables
_KICKS = [0.0, *(_WEIGHTS / 2).tolist(), 0.0]


class Exact(Stepper):
    """A source f(x, t) adds the integral of the flow of its impulses: it comes in as kicks at nodes."""

    force: Force
    order = 0

    def advance(self, t: float, h: float, steps: int) -> None:
        if self.force.is_zero:
            self.flow.drift(t, h, steps)
            return
        end = t + steps * h
        for first, last in self._panels(t, end):
            if first != t:
                self.flow.drift(t, first - t)
            self.flow.compose(first, last - first, _KICKS, _DRIFTS, self.force, 1)
            t = last
        if t != end:
            self.flow.drift(t, end - t)

    def longest_step(self) -> float:
        return (
            self.flow.longest_drift
            if self.force.is_zero
            else min(self.flow.longest_drift, 8 * self._longest_panel())
        )

    def _longest_panel(self) -> float:
        return _RADIANS / (self.flow.omega_max + 2 * self.flow.damping_max or 1e-300)

    def _panels(self, t0: float, t1: float) -> list[tuple[float, float]]:
        """Panels on which every source is smooth, leaving out those where all are negligible."""
        from wavesolve.signals.panels import formula_panels

        problem = self.flow.problem
        options: dict[str, Any] = {
            **problem.domain.points,
            "degree": _DEGREE,
            "longest": self._longest_panel(),
            "largest": problem.domain.comm.max,
        }
        panels = [
            sorted(panel)
            for formula in self.force.timed
            for panel in formula_panels(formula, t0, t1, problem.accuracy.tol / 10, **options)
        ]
        edges = sorted({edge for panel in panels for edge in panel}, reverse=t1 < t0)
        pairs = pairwise(edges)
        return [(a, b) for a, b in pairs if any(lo <= min(a, b) and max(a, b) <= hi for lo, hi in panels)]
