"""The flow with variable damping or absorbing layers: y′ = Ay + sources, by a series for exp(hA).

A is not self-adjoint, but its spectrum lies in a rectangle: no higher than ω_max, and no further left than
the fastest decay. See `ellipse` for the series.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from wavesolve.equations.problem import Problem
from wavesolve.errors import InputError
from wavesolve.flows.media import kernels
from wavesolve.flows.media.base import PointFlow, substeps
from wavesolve.flows.media.ellipse import Ellipse, fit
from wavesolve.flows.media.impulses import Impulses, impulses, responses
from wavesolve.flows.media.injection import Injection
from wavesolve.flows.media.series import converged, outside_bound, terms_needed

# The ellipse reaches into the right half-plane, where exp(hζ) is large, and so are the terms that must
# cancel. A step is kept to this many e-folds there, and to about this many terms.
_GROWTH, _RADIANS = 5.0, 400.0
_STEPS_PER_DRIFT = 8
_SAMPLES_AT_ONCE = 512


class _Step(NamedTuple):
    ellipse: Ellipse
    nodes: np.ndarray
    #: The series for the change in the state, and for the response to a constant force.
    change: np.ndarray
    forced: np.ndarray


class FaberFlow(PointFlow):
    def __init__(self, problem: Problem, rule: str) -> None:
        super().__init__(problem, rule)
        operator, self.dense_probes = self.operator, rule == "exact"
        self._left = -(2 * problem.largest_damping + operator.absorption + operator.growth)
        self._ellipse = Ellipse.around(self._left, operator.growth, self._height())
        self._rate = math.hypot(self._left, self._height())
        self.longest_drift = _STEPS_PER_DRIFT * self._longest(1.0)
        self._work = np.zeros((3, self._state.size), problem.dtype)
        self._raw = np.empty(self._shape[1:], problem.dtype)
        self._rates = np.empty(operator.memory_size, problem.dtype)

    def _height(self) -> float:
        return 1.01 * self.omega_max or 1e-300

    def _longest(self, direction: float) -> float:
        ellipse = self._ellipse
        growth = ellipse.across + (ellipse.centre if direction > 0 else -ellipse.centre)
        return min(_GROWTH / growth, _RADIANS / ellipse.up)

    def drift(self, t: float, h: float, steps: int = 1) -> None:
        if not h:
            return
        if self.rule == "exact":
            self.drift_through(t, steps * h, np.empty(0))
            return
        with np.errstate(all="ignore"):
            for force in self._mean_forces(t, h, steps):
                self._state += self._sum(self._state, self._step(h), self._step(h).change)
                if force is not None:
                    self.push(h, force)

    def drift_through(self, t: float, h: float, offsets: np.ndarray) -> np.ndarray:
        probes = self.problem.probes
        samples = np.zeros((len(offsets), self.problem.components, 0 if probes is None else len(probes)))
        steps, h = substeps(h, self._longest(h))
        ends = np.searchsorted(offsets / h, np.r_[-np.inf, np.arange(1, steps), np.inf], "right")
        with np.errstate(all="ignore"):
            for step, part in enumerate(map(slice, ends, ends[1:])):
                self._advance(t + step * h, h, offsets[part] - step * h, samples[part])
        return samples

    def push(self, h: float, force: np.ndarray) -> None:
        steps, h = substeps(h, self._longest(h)) if self.rule == "exact" else (1, h)
        step = self._step(h)
        with np.errstate(all="ignore"):
            part = total = self._sum(self._impulse(force, h), step, step.forced / h).copy()
            for _ in range(steps - 1):
                total = total + part + self._sum(total, step, step.change)
            self._state += total

    def _impulse(self, force: np.ndarray, duration: float) -> np.ndarray:
        state = np.zeros_like(self._state)
        self._fields(state)[1] = duration * force
        return state

    def _step(self, h: float) -> _Step:
        def make() -> _Step:
            ellipse = self._ellipse if self.rule == "exact" else self._clear_of_pole(h)

            def rows(count: int) -> np.ndarray:
                z = h * ellipse.nodes(count)
                change = np.expm1(z) if self.rule == "exact" else z / (1 - z / 2)
                return fit(np.array([change, h * change / z]))

            radians = abs(h) * ellipse.up
            count, table = converged(
                rows, int(1.5 * radians + 12 * radians ** (1 / 3)) + 24, 4 + abs(h) * self._rate
            )
            return _Step(ellipse, ellipse.nodes(count), table[0], table[1])

        return self._cached(h, make)

    def _clear_of_pole(self, h: float) -> Ellipse:
        """The midpoint rule has a pole at 2/h, which must lie outside the ellipse."""
        gap = 2 / h - self.operator.growth if h > 0 else self._left - 2 / h
        if gap <= 0:
            raise InputError(
                f"dt = {abs(h):g} is too long for midpoint here, since a mode grows by more than two e-folds in "
                f"one step; keep dt below {2 / (2 / abs(h) - gap):.3g}"
            )
        return Ellipse.around(self._left, self.operator.growth, self._height(), gap / 2)

    def _advance(self, t: float, h: float, offsets: np.ndarray, samples: np.ndarray) -> None:
        """One step of the exact flow, which adds the probes at the `offsets` to the `samples`."""
        step, allowed = self._step(h), self._allowed(t, h)
        count = terms_needed(np.abs(step.change), allowed)
        watch = self._probes.watch if len(offsets) else None
        smooth, rough = [], []
        for drive in self._drives:
            if rule := impulses(drive.signal, t, np.array([h]), self._rate):
                injection = self._cached(("injection", h, count), lambda: Injection(step.nodes, h, count))
                if (strengths := injection.strengths(drive.signal, t, rule, allowed)) is None:
                    rough.append(drive)
                else:
                    smooth.append((strengths / step.ellipse.capacity, drive.profile))
        self._state += self._sum(self._state, step, step.change[:count], watch, smooth)
        if watch:
            terms = self._probes.collect()
            for first in range(0, len(offsets), _SAMPLES_AT_ONCE):
                part = slice(first, first + _SAMPLES_AT_ONCE)
                samples[part] = np.tensordot(
                    fit(np.exp(np.outer(offsets[part], step.nodes)))[:, :count], terms, 1
                )
        for drive in rough:
            rule = impulses(drive.signal, t, np.r_[offsets, h], self._rate)
            assert rule is not None
            series = self._responses(rule, step)[:, :count] / h
            self._state += self._sum(self._impulse(drive.profile, h), step, series[-1], watch)
            if watch:
                samples += np.tensordot(series[:-1], self._probes.collect(), 1)

    def _responses(self, rule: Impulses, step: _Step) -> np.ndarray:
        chunks = responses(rule, lambda times: np.exp(np.outer(times, step.nodes))[:, None, None])
        return np.concatenate([fit(values) for values in chunks])

    def _sum(
        self,
        start: np.ndarray,
        step: _Step,
        series: np.ndarray,
        watch: Callable[[np.ndarray], None] | None = None,
        injected: Sequence[tuple[np.ndarray, np.ndarray]] = (),
    ) -> np.ndarray:
        """Σ series[k] F_k(A) start, in an array that the next call reuses. `watch` is shown u of each term.

        For each (strengths, profile) that is `injected`, term k + 1 gains strengths[k] · profile in its v.
        """
        operator, ellipse, raw, rates = self.operator, step.ellipse, self._raw, self._rates
        self._work[0], self._work[1] = start, 0
        np.multiply(start, series[0], self._work[2])
        views: Any = [
            (self._fields(y), self._fields(y).reshape(2, len(raw), -1), self._memory(y)) for y in self._work
        ]
        now, old, total = views
        inverse = 1 / ellipse.capacity
        numbers = (np.array([1, ellipse.centre, 0, 0, operator.unit, operator.floor]) * inverse).astype(
            raw.dtype
        )
        rows, medium = raw.reshape(len(raw), -1), (operator.scale, operator.extra, operator.friction)
        size = self._norm(now[0])
        if watch:
            watch(now[0][0])
        for k in range(1, len(series)):
            self.problem.poll()
            numbers[2], numbers[3] = ellipse.q * (2 if k == 2 else 1), series[k]
            operator.apply(now[0][0], raw, now[2], rates)
            operator.over_points(kernels.faber_term, now[1], old[1], rows, total[1], *medium, numbers)
            if rates.size:
                kernels.faber_memory(now[2], old[2], rates, total[2], numbers)
            for strengths, profile in injected:
                old[0][1] += np.multiply(profile, strengths[k - 1], raw)
                total[0][1] += np.multiply(raw, numbers[3], raw)
            now, old = old, now
            if watch:
                watch(now[0][0])
            if k == len(series) // 2:
                size = max(size, self._norm(now[0]))
        # Inside the ellipse the terms stay within a power of k of the first.
        if 1e-30 < size < 1e30 and len(series) > 8 and not self._norm(now[0]) < 1e6 * size:
            raise outside_bound(self.omega_max)
        return self._work[2]

    def _norm(self, fields: np.ndarray) -> float:
        u, v = fields
        return math.sqrt(self.operator.inner(u, u) + self.operator.inner(v, v) / self._rate**2)
