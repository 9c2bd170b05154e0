"""The leapfrog rule in any medium: one application of Ω² for each step."""

from __future__ import annotations

import numpy as np

from wavesolve._types import Reals
from wavesolve.flows.media.base import Bound, PointFlow
from wavesolve.flows.media.operators import Operator
from wavesolve.model.problem import Problem

_STEPS_AT_ONCE = 1024
_Slopes = tuple[Reals, Reals]


class LeapfrogFlow(PointFlow):
    """Damping enters as in `oscillators.propagator`, and the layers' memory follows the trapezoidal rule."""

    def __init__(self, problem: Problem, rule: str, operator: Operator, sources: Bound) -> None:
        super().__init__(problem, rule, operator, sources)
        self.longest_drift = _STEPS_AT_ONCE / (self.omega_max or 1e-300)
        #: The result of `_evaluate` for the state, while it is known.
        self._known: _Slopes | None = None

    def _changed(self) -> None:
        self._known = None

    def drift(self, t: float, h: float, steps: int = 1) -> None:
        with np.errstate(all="ignore"):
            for impulse in self._source_impulses(t, h, steps) if h else ():
                self.domain.poll()
                self._known = self._step(
                    self.state, h, self._known or self._evaluate(self.state, 0.0), impulse
                )

    def push(self, h: float, force: np.ndarray) -> None:
        state = np.zeros_like(self.state)
        with np.errstate(all="ignore"):
            self._step(state, h, (0.0, 0.0), self._impulse(force, h))
            self.state += state
        self._changed()

    def _evaluate(self, state: np.ndarray, lead: float) -> _Slopes:
        """Ω²u / unit and the memory's rates. The memory first takes an implicit step of `lead`."""
        operator, u, memory = self.operator, self.fields(state)[0], self.operator.memory(state)
        raw, rates = np.empty_like(u), np.empty_like(memory)
        operator.apply(u, raw, memory, rates, lead)
        operator.finish(u, raw)
        if operator.floor:
            raw += operator.floor / operator.unit * u
        memory += lead * rates
        return raw, rates

    def _step(self, state: np.ndarray, h: float, known: _Slopes, impulse: np.ndarray | None) -> _Slopes:
        (u, v), memory, kick = self.fields(state), self.operator.memory(state), h / 2 * self.operator.unit
        rows, drag = v.reshape(-1, len(self.operator.friction), v[0].size), h / 2 * self.operator.friction
        v -= kick * known[0]
        if impulse is not None:
            v += self.fields(impulse)[1] / 2
            memory += self.operator.memory(impulse)
        rows /= 1 + drag
        u += h * v
        memory += h / 2 * known[1]
        known = self._evaluate(state, h / 2)
        rows *= 1 - drag
        v -= kick * known[0]
        if impulse is not None:
            v += self.fields(impulse)[1] / 2
        return known
