"""The flow with variable damping or absorbing layers: y′ = Ay + sources, by a series for exp(hA).

A is not self-adjoint, but its spectrum lies in a rectangle: no higher than ω_max, and no further left than
the fastest decay. See `oval` for the series.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from wavesolve.errors import InputError, warn
from wavesolve.flows.base import Views, between
from wavesolve.flows.media.base import Bound, PointFlow, substeps
from wavesolve.flows.media.emitters import Array, Emitter, Profile
from wavesolve.flows.media.faber_sums import FaberSums, Injected
from wavesolve.flows.media.impulses import Impulses, impulses, responses
from wavesolve.flows.media.injection import Injection
from wavesolve.flows.media.operators import Operator
from wavesolve.flows.media.oval import Oval, Spectrum, fit
from wavesolve.flows.media.series import converged, terms_needed
from wavesolve.flows.media.views import NO_VIEWS, RADIANS_APART, collector
from wavesolve.model.point_forces import batches
from wavesolve.model.problem import Problem
from wavesolve.signals.pieces import gauss

# The oval reaches into the right half-plane, where exp(hζ) is large, and so are the terms that must cancel.
# A step is kept to so many e-folds there, of which a growing mode may take so many. It has about so many
# terms, since fitting a source to them costs the cube of their number.
_GROWTH, _OWN_GROWTH, _TERMS = 5.0, 3.5, 300
# Energy in the layers need not fall steadily, so it must rise by this factor, from more than a trace.
_REBOUND, _NEGLIGIBLE = 4.0, 1e-6
_STEPS_PER_DRIFT = 4
_SAMPLES_AT_ONCE = 512
# Over this many radians, a polynomial of this degree is a wave to round-off.
_PANEL, _DEGREE = 6.0, 18
# An array's signals count as rough if they have more detail than this many samples for each term can show.
_MOST_SAMPLES = 16
# With fewer terms than this, a look at the signals' past costs more than it can save.
_LONG_SERIES = 48
_EPS = float(np.finfo(float).eps)


class _Step(NamedTuple):
    oval: Oval
    nodes: np.ndarray
    #: The series for the change in the state, and for the response to an impulse spread evenly over the step.
    change: np.ndarray
    forced: np.ndarray


class FaberFlow(PointFlow):
    def __init__(self, problem: Problem, rule: str, operator: Operator, sources: Bound) -> None:
        super().__init__(problem, rule, operator, sources)
        self.dense_probes = rule == "exact"
        left = -(2 * operator.largest_damping + operator.absorption + operator.growth)
        shoulder = max(left, -operator.wave_decay)
        self._spectrum = Spectrum(left, shoulder, operator.growth, 1.01 * self.omega_max or 1e-300)
        self._rate = self.spectral_radius
        self.view_spacing = self.dense_probes * RADIANS_APART / (self._rate or 1e-300)
        self.longest_drift = _STEPS_PER_DRIFT * self._longest(1.0)
        is_fed = problem.is_nonlinear or self.emitters or problem.sources.moving or operator.growth
        is_symmetric = operator.modes is None or not operator.modes.is_matrix
        has_memory = self.domain.anywhere(operator.memory_size)
        #: Whether the energy is being checked.
        self.must_decay = self.domain.is_open and has_memory and is_symmetric and not is_fed
        self._highest, self._lowest = 0.0, math.inf

    @property
    def work_rate(self) -> float:
        """About how many times a long drift applies Ω² in each unit of time."""
        return 0.9 * self._oval(h := self._longest(1.0), "exact").terms / h

    @cached_property
    def sums(self) -> FaberSums:
        """Deleting it frees its memory."""
        return FaberSums(self.operator, self._rate)

    def _growth(self, direction: float) -> float:
        return self._spectrum.right if direction > 0 else -self._spectrum.left

    def _longest(self, direction: float) -> float:
        def find() -> float:
            limit = _OWN_GROWTH / (self._growth(direction) or 1e-300)
            h = min(limit, _TERMS / 1.5 / (self._rate or 1e-150))
            for _ in range(2):
                h = min(limit, h * _TERMS / self._oval(math.copysign(h, direction), "exact").terms)
            return h

        return self._cached(("longest", direction > 0), find)

    def drift(self, t: float, h: float, steps: int = 1) -> None:
        if not h:
            return
        if self.rule == "exact":
            self.drift_through(t, steps * h, np.empty(0))
            return
        with np.errstate(all="ignore"):
            step = self._step(h)
            for impulse in self._source_impulses(t, h, steps):
                self.state += self.sums(self.state, step.oval, step.change)
                if impulse is not None:
                    self.state += self.sums(impulse, step.oval, step.forced)

    def drift_through(
        self, t: float, h: float, offsets: np.ndarray, views: Views | None = None
    ) -> np.ndarray:
        samples, (steps, h) = self.blank_samples(offsets), substeps(h, self._longest(h))
        views = views or NO_VIEWS
        in_samples, in_views = (
            np.r_[0, np.searchsorted(each / h, np.arange(1, steps), "right"), len(each)]
            for each in (offsets, views.offsets)
        )
        with np.errstate(all="ignore"):
            for step in range(steps):
                some, seen = slice(*in_samples[step : step + 2]), slice(*in_views[step : step + 2])
                own = Views(views.offsets[seen] - step * h, views.values[:, seen])
                self._advance(t + step * h, h, offsets[some] - step * h, samples[some], own)
        if self.must_decay:
            self.check_energy(t + steps * h, self.energy())
        return samples

    def check_energy(self, t: float, energy: float) -> None:
        """No matched layer is stable in every medium. Where nothing else can add energy, say if one does."""
        self._highest, self._lowest = max(self._highest, energy), min(self._lowest, energy)
        if energy > _REBOUND * self._lowest + _NEGLIGIBLE * self._highest:
            self.must_decay = False
            warn(
                f"by t = {t:g} the absorbing layers are feeding a wave that is trapped beside them, so the "
                "energy grows; widen them, or move them further from where the medium varies"
            )

    def push(self, h: float, force: np.ndarray) -> None:
        if not h:
            return
        steps, h = substeps(h, self._longest(h)) if self.rule == "exact" else (1, h)
        step = self._step(h)
        with np.errstate(all="ignore"):
            part = total = self.sums(self._impulse(force, h), step.oval, step.forced).copy()
            for _ in range(steps - 1):
                total = total + part + self.sums(total, step.oval, step.change)
            self.state += total

    def _step(self, h: float) -> _Step:
        def make() -> _Step:
            oval = self._oval(h, self.rule)

            def rows(count: int) -> np.ndarray:
                z = h * oval.nodes(count)
                change = np.expm1(z) if self.rule == "exact" else z / (1 - z / 2)
                return fit(np.array([change, change / z]))

            count, table = converged(rows, int(1.25 * oval.terms) + 12, 4 + abs(h) * self._rate)
            return _Step(oval, oval.nodes(count), table[0], table[1])

        return self._cached(h, make)

    def _oval(self, h: float, rule: str) -> Oval:
        """The midpoint rule's pole at 2/h must stay outside it."""
        growth = self._growth(h)
        margin = _GROWTH / abs(h) - growth if rule == "exact" else 1 / abs(h) - growth / 2
        if margin <= 0:
            raise InputError(
                f"dt = {abs(h):g} is too long for midpoint here, since a mode grows by more than two "
                f"e-folds in one step; keep dt below {2 / growth:.3g}"
            )
        return Oval.around(self._spectrum, h, margin).rounded(self.domain.dtype)

    def _advance(self, t: float, h: float, offsets: np.ndarray, samples: np.ndarray, views: Views) -> None:
        """One step of the exact flow, which adds the probes at the `offsets` to the `samples`."""
        step, allowed = self._step(h), self._allowed(t, h)
        count = terms_needed(np.abs(step.change), allowed)
        smooth, rough = [], []
        for emitter in self.emitters:
            if (checks := self._checks(emitter, t, h, count)) is None:
                continue
            strengths = None
            if len(checks[0]):
                earlier = self.earlier(emitter, t) if count > _LONG_SERIES else 0.0
                if (np.abs(checks[1]) <= _EPS * earlier).all():
                    continue
                injection = self._cached(("injection", h, count), lambda: Injection(step.nodes, h, count))
                # An array's other way is slow, so it is worth a part of `tol` to avoid it.
                share = self.problem.accuracy.tol / 30 if isinstance(emitter, Array) else 0.0
                strengths = injection.strengths(emitter, t, *checks, max(allowed, share), earlier)
            if strengths is not None:
                strengths /= step.oval.capacity
                adders = emitter.adders(strengths, earlier / step.oval.capacity)
                smooth.append(Injected(emitter, strengths, adders))
            elif isinstance(emitter, Profile):
                rough.append(emitter)
            else:
                self._advance_by_moments(t, h, offsets, samples, views)
                return
        observe = self._observer(offsets, views, lambda: self._free(step, views.offsets))
        self.state += self.sums(self.state, step.oval, step.change[:count], observe, smooth)
        if len(offsets):
            terms = self.probes.collect()
            for first in range(0, len(offsets), _SAMPLES_AT_ONCE):
                part = slice(first, first + _SAMPLES_AT_ONCE)
                samples[part] = np.tensordot(self._free(step, offsets[part])[:, :count], terms, 1)
        for emitter in rough:
            self._add_response(emitter, t, h, count, offsets, samples, views)

    def _add_response(
        self,
        emitter: Profile,
        t: float,
        h: float,
        count: int,
        offsets: np.ndarray,
        samples: np.ndarray,
        views: Views,
    ) -> None:
        """A series of its own for a signal of any roughness, with `count` terms."""
        step = self._step(h)

        def at(times: np.ndarray) -> np.ndarray:
            rule = impulses(emitter.signal, t, np.r_[times, h], self._rate)
            assert rule is not None
            return self._responses(rule, step)[:, :count]

        series = at(offsets)
        size, kick = np.abs(series[-1]).max() or np.abs(h), self.operator.at_rest()
        emitter.add(size, *self.operator.driven_parts(kick))
        observe = self._observer(offsets, views, lambda: at(views.offsets)[:-1] / size)
        self.state += self.sums(kick, step.oval, series[-1] / size, observe)
        if len(offsets):
            samples += np.tensordot(series[:-1] / size, self.probes.collect(), 1)

    def _observer(
        self, offsets: np.ndarray, views: Views, weights: Callable[[], np.ndarray]
    ) -> Callable[[np.ndarray], None]:
        """What to do with u and v of each term. `weights` gives the terms' shares in the views."""
        collectors = []
        if len(views.offsets):
            shares = weights()
            collectors = [collector(totals, shares) for totals in views.values]

        def observe(fields: np.ndarray) -> None:
            if len(offsets):
                self.probes.record(fields[0])
            for collect, part in zip(collectors, fields, strict=False):
                collect(part)

        return observe

    def _checks(
        self, emitter: Emitter, t: float, h: float, count: int
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Times after `t` that show all of the signals in a step, and their values. None in silence."""
        if isinstance(emitter, Profile):
            rule = impulses(emitter.signal, t, np.array([h]), self._rate)
            return rule and (rule.times.ravel(), rule.values.ravel())
        finest = emitter.activity(min(t, t + h), max(t, t + h), self.problem.accuracy.tol / 30).spacing
        if finest * count * _MOST_SAMPLES < abs(h):
            return np.empty(0), np.empty(0)
        times = np.linspace(0, h, 2 * max(count, math.ceil(abs(h) / finest)))
        values = emitter(t + times) if math.isfinite(finest) else np.empty(0)
        return (times, values) if values.any() else None

    def _advance_by_moments(
        self, t: float, h: float, offsets: np.ndarray, samples: np.ndarray, views: Views
    ) -> None:
        """The step for any number of signals of any roughness. It has to stop at each sample and view.

        Each term of the series then has a force of its own, and Clenshaw's rule sums them from the last.
        """
        stops = np.r_[offsets, views.offsets]
        order = np.argsort(np.abs(stops))
        spans = between(t, h, stops[order])

        def terms(emitter: Emitter, start: float, span: float) -> np.ndarray:
            step = self._step(span)
            count = terms_needed(np.abs(step.change), self._allowed(start, span))
            return self._forces(emitter, start, span, step)[:count][::-1]

        def injections(emitter: Emitter) -> Iterator[Injected]:
            """One for each span. An array's patterns serve for many of them."""
            for batch in batches(enumerate(terms(emitter, *each) for each in spans if each[1])):
                adders = emitter.adders(np.concatenate(list(batch.values())))
                yield from (Injected(emitter, strengths, adders) for strengths in batch.values())

        sources = zip(*map(injections, self.emitters), strict=True)
        for index, (_, span) in zip([*order, len(stops)], spans, strict=True):
            if span:
                step, injected = self._step(span), next(sources)
                series = step.change[: len(injected[0].strengths)]
                self.state += self.sums(self.state, step.oval, series, None, injected, backwards=True)
            if index < len(offsets):
                samples[index] = self.sample()
            elif index < len(stops):
                views.values[:, index - len(offsets)] = self.fields(self.state)[: len(views.values)]

    def _forces(self, emitter: Emitter, t: float, h: float, step: _Step) -> np.ndarray:
        """∫ a_k(h − τ) strength(t + τ) dτ over a step, where a_k(τ) are the coefficients of exp(τζ)."""
        count = len(step.change)
        total = np.zeros((count, *emitter.shape))
        if isinstance(emitter, Profile):
            rule = impulses(emitter.signal, t, np.array([h]), self._rate)
            return self._responses(rule, step)[-1, :count] if rule else total
        assert isinstance(emitter, Array)
        panels, length = substeps(h, _PANEL / self._rate)

        def tables() -> np.ndarray:
            nodes, weights = gauss(_DEGREE + 1)
            free = self._free(step, h - length * np.add.outer(np.arange(panels), nodes).ravel())[:, :count]
            rule = legendre.legvander(2 * nodes - 1, _DEGREE) * (length * weights[:, None])
            return free.reshape(panels, len(nodes), count).swapaxes(1, 2) @ rule

        for panel, table in enumerate(self._cached(("moments", h), tables)):
            moments = emitter.points.moments(t + panel * length, t + (panel + 1) * length, _DEGREE)
            if moments is not None:
                total += np.tensordot(table, moments, 1)
        return total

    def _free(self, step: _Step, times: np.ndarray) -> np.ndarray:
        """The coefficients of exp(τζ) at each of the times."""
        return fit(np.exp(np.outer(times, step.nodes)))

    def _responses(self, rule: Impulses, step: _Step) -> np.ndarray:
        chunks = responses(rule, lambda times: np.exp(np.outer(times, step.nodes))[:, None, None])
        return np.concatenate([fit(values) for values in chunks])
