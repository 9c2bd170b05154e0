"""The flow in a closed, variable medium with uniform damping: one series in Ω² for u, and one for v."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wavesolve.flows.base import Views
from wavesolve.flows.media.base import Bound, PointFlow, substeps
from wavesolve.flows.media.series import converged, fit, terms_needed
from wavesolve.flows.media.stiffness import Stiffness
from wavesolve.flows.media.traces import Traces
from wavesolve.flows.media.views import NO_VIEWS, RADIANS_APART, collector, together
from wavesolve.model.problem import Problem
from wavesolve.oscillators.propagator import propagator
from wavesolve.oscillators.response import signal_response

# A series over z radians of the fastest wave has z/2 + 6 ∛z terms, so long ones waste least. But a large grid
# must stop for checkpoints.
_SHORTEST, _LONGEST, _WORK = 600, 2000, 2**32
# A series is accurate relative to its start, so the solution may shrink or grow by only so many e-folds.
_DECAY = 4.0


class _Step(NamedTuple):
    nodes: np.ndarray
    #: The changes in (u, v) for each unit of u, stepwise, and for each unit of v.
    from_u: np.ndarray
    from_v: np.ndarray
    #: The size of each term, relative to the state.
    sizes: np.ndarray


class ChebyshevFlow(PointFlow):
    """It takes no array of points, since each signal needs a series of its own."""

    def __init__(self, problem: Problem, rule: str, operator: Stiffness, sources: Bound) -> None:
        super().__init__(problem, rule, operator, sources)
        self.damping = damping = operator.largest_damping
        self.dense_probes = rule == "exact"
        self.view_spacing = self.dense_probes * RADIANS_APART / self.spectral_radius
        points = operator.shape[0] * math.prod(self.domain.grid.shape)
        radians = min(max(_WORK // points, _SHORTEST), _LONGEST)
        # A heavy mass narrows the range of the frequencies, but the phases must still round well.
        self._band = operator.unit * operator.reach / self.omega_max
        self.longest_drift = radians / max(self._band, self.omega_max / 16)
        if rate := min(damping, self.omega_max**2 / (damping or 1)) + operator.growth:
            self.longest_drift = min(self.longest_drift, _DECAY / rate)

    @property
    def work_rate(self) -> float:
        """About how many times a long drift applies Ω² in each unit of time."""
        return 0.55 * self._band * (2 + len(self.emitters))

    def drift(self, t: float, h: float, steps: int = 1) -> None:
        if self.rule == "exact":
            steps, h = substeps(steps * h, self.longest_drift)
        with np.errstate(all="ignore"):
            for step in range(steps if h else 0):
                self._advance(t + step * h, h, np.empty(0), np.empty(0))

    def drift_through(
        self, t: float, h: float, offsets: np.ndarray, views: Views | None = None
    ) -> np.ndarray:
        samples = self.blank_samples(offsets)
        with np.errstate(all="ignore"):
            self._advance(t, h, offsets, samples, views)
        return samples

    def push(self, h: float, force: np.ndarray) -> None:
        def rows() -> np.ndarray:
            step = self._step(h)
            maps = propagator(step.nodes, h, self.damping, rule=self.rule)
            return fit(np.array([maps.xf, maps.vf]), False)[:, : len(step.sizes)]

        with np.errstate(all="ignore"):
            self._series.add(force, self._cached(("push", h), rows), self.fields(self.state))

    def _step(self, h: float) -> _Step:
        def rows(count: int) -> np.ndarray:
            nodes = self._series.nodes(count)
            times = h if self.damping or self.rule != "exact" else self._series.within_a_period(count, h)
            maps = propagator(nodes, times, self.damping, rule=self.rule)
            # xx − 1 and vv − 1, without the cancellation that would make many short steps drift.
            loss = -nodes * maps.xf
            changes = [loss, maps.vx], [maps.xv, loss - 2 * self.damping * maps.xv]
            return np.concatenate([fit(np.array(changes[0]), True), fit(np.array(changes[1]), False)])

        def make() -> _Step:
            z = abs(h) * self._band
            guess = int(0.55 * z + 8 * z ** (1 / 3)) + 16
            count, table = converged(rows, guess, 4 + abs(h) * self.omega_max)
            sizes = np.abs(table.T * [1, 1 / self.omega_max, self.omega_max, 1]).max(axis=1)
            return _Step(self._series.nodes(count), table[:2], table[2:], sizes)

        return self._cached(h, make)

    def _advance(
        self, t: float, h: float, offsets: np.ndarray, samples: np.ndarray, views: Views | None = None
    ) -> None:
        """One step, which adds the probes at the `offsets` to the `samples`."""
        step, fields = self._step(h), self.fields(self.state)
        count = terms_needed(step.sizes, self._allowed(t, h))
        views = views or NO_VIEWS

        def observer(motion: Sequence[np.ndarray]) -> Callable[[np.ndarray], None] | None:
            """`motion` has u and v of the nodes' oscillators at the views."""
            parts = zip(views.values, motion, strict=False)
            collectors = [collector(totals, fit(values, False)) for totals, values in parts]
            return together([*collectors, self.probes.record] if len(offsets) else collectors)

        change, free = np.zeros_like(fields), []
        if len(views.offsets):
            free = list(propagator(step.nodes, views.offsets[:, None], self.damping)[:4])
        self._series.add(fields[0], step.from_u[:, :count], change, True, observer(free[::2]))
        self._series.add(fields[1], step.from_v[:, :count], change, False, observer(free[1::2]))
        if len(offsets):
            traces = Traces(step.nodes, self.damping, offsets, self.domain.poll)
            samples += traces.free(*np.split(self.probes.collect(), 2))
        for drive in self.sources[0]:
            ends = t + np.r_[views.offsets, h]
            responses = np.array(
                [signal_response(drive.signal, step.nodes, t, end, self.damping) for end in ends]
            )
            if responses.any():
                observe = observer(list(responses[:-1].swapaxes(0, 1)))
                self._series.add(drive.profile, fit(responses[-1], False)[:, :count], change, False, observe)
                if len(offsets):
                    samples += traces.driven(self.probes.collect(), drive.signal, t)
        fields += change
