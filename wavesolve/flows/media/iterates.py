"""Leapfrog's steps, and the weighted sums of them that are states at a true time.

A leapfrog state is u, v half a step earlier, and the layers' memory half a step earlier.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from wavesolve._types import Reals
from wavesolve.flows.media import kernels
from wavesolve.flows.media.base import Bound
from wavesolve.flows.media.emitters import Emitter, emitters
from wavesolve.flows.media.frequency_map import FrequencyMap
from wavesolve.flows.media.operators import Reader
from wavesolve.flows.media.probes import PointProbes
from wavesolve.flows.media.series import Series, converged, fit, outside_bound, terms_needed
from wavesolve.flows.media.stiffness import Stiffness
from wavesolve.native.plans import aligned

Impulses = list[tuple[np.ndarray, np.ndarray]]
# A coefficient below this share of the allowed error is left out. There are hundreds of them at most.
_DROPPED = 1e-3


class Scaled(NamedTuple):
    """A state times a power of two that brings it near 1, so that single precision has room for it."""

    state: np.ndarray
    gain: float


def _gain(size: float) -> float:
    return math.ldexp(1.0, -max(math.frexp(size)[1], -1000))


class Iterates:
    """In the precision of the `operator`."""

    def __init__(self, operator: Stiffness, emitters: list[Emitter]) -> None:
        self.operator, self.emitters, self._comm = operator, emitters, operator.domain.comm
        self._omega = math.sqrt(operator.ceiling)
        #: The operator that counts the work.
        self._counter = operator

    def in_single(self, sources: Bound, tol: float) -> Iterates:
        """The same in single precision, which halves the time and the memory."""
        full = self.operator
        domain = dataclasses.replace(full.domain, dtype=np.dtype(np.float32))
        operator = Stiffness(full.medium, domain, full.shape[0], False, full.reach)
        _ = operator.scale  # now, so that the arrays which make it are gone before the states come
        single = Iterates(operator, emitters(operator, *sources, tol))
        single._counter = full
        return single

    def _size(self, fields: np.ndarray) -> float:
        return max(self._comm.largest(fields[0]), self._comm.largest(fields[1]) / self._omega)

    def is_clear_of_layers(self, state: np.ndarray, share: float) -> bool:
        """Whether a series' state has left the layers' memory, and its rate, under this share of its size."""
        operator = self.operator
        if not operator.domain.is_open:
            return True
        fields, memory = operator.fields(state), operator.memory(state)
        limit, raw, rates = share * self._size(fields), np.empty_like(fields[0]), np.empty_like(memory)
        if self._comm.max(float(np.abs(memory).max(initial=0))) > limit:
            return False
        for power, values in enumerate(fields, 1):
            operator.apply(values, raw, np.zeros_like(memory), rates)
            if self._comm.max(float(np.abs(rates).max(initial=0))) > limit * self._omega**power:
                return False
        return True

    def begin(self, fields: np.ndarray, plan: FrequencyMap, step: float) -> Scaled:
        """The state whose iterates turn each mode of u and u_t by θ: v is cos(θ/2) u_t + (step/2) Ω² u."""
        operator, series = self.operator, Series(self.operator)
        begun = Scaled(operator.at_rest(), _gain(self._size(fields)))
        sums = operator.fields(begun.state)

        def add(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> None:
            rows = converged(
                lambda count: np.outer([0, 1], fit(function(series.nodes(count)), True)), 64, 16
            )[1]
            count = terms_needed(np.abs(rows[1]), plan.error / 100 * np.abs(rows).max())
            series.add(begun.gain * values, rows[:, :count], sums, True)

        sums[0] = begun.gain * fields[0]
        add(lambda omega2: step / 2 * omega2, fields[0])
        add(lambda omega2: np.sqrt(1 - (step / 2) ** 2 * omega2), fields[1])
        return begun

    def _stepper(self, state: np.ndarray, step: float) -> tuple[Callable[[], None], Callable[[], None]]:
        """Two calls that make up a step of the `state`. The sources' impulses go between them."""
        operator, real = self.operator, self.operator.domain.dtype
        fields, memory = operator.fields(state), operator.memory(state)
        u, raw, none = fields[0], aligned(operator.shape, real), memory[:0]
        # The trapezoidal rule weakens the layers by cos(θ/2). That is made good for the longest waves.
        lead = step / 2 / math.sqrt(1 - (step / 2 * operator.cut_off) ** 2)
        numbers = (step * np.array([1, operator.unit, operator.floor])).astype(real)
        rows = fields.reshape(2, len(u), -1), raw.reshape(len(u), -1), operator.scale, operator.extra

        def restore() -> None:
            operator.domain.poll()
            operator.apply(u, raw, memory, none, lead)
            self._counter.applications += self._counter is not operator

        return restore, partial(operator.over_points, kernels.leap, *rows, numbers)

    def even_run(
        self,
        start: np.ndarray | None,
        sources: list[tuple[Emitter, np.ndarray]],
        step: float,
        count: int,
        probes: PointProbes,
    ) -> np.ndarray:
        """The probes at the first `count` iterates of a run that is even in n, and has u = `start` at 0."""
        operator, state = self.operator, self.operator.at_rest()
        (u, v), (restore, leap) = operator.fields(state), self._stepper(state, step)
        size = sum(np.abs(feed).max() * step**2 * emitter.peak for emitter, feed in sources)
        size += 0.0 if start is None else self._comm.largest(start)
        gain = _gain(size)
        if start is not None:
            np.multiply(start, gain, u, casting="same_kind")
        probes.record(u)
        for n in range(count - 1):
            if size:
                restore()
                for emitter, feed in sources:
                    emitter.add(gain * step * feed[n], *operator.driven_parts(state))
                leap()
            if not n:  # v is odd, so it gains only half of the first kick
                v /= 2
                u -= step * v
            probes.record(u)
        return probes.collect().astype(float) / gain

    def run(
        self,
        plan: FrequencyMap,
        step: float,
        base: Scaled | None,
        impulses: list[tuple[Impulses, Reals]],
        first: int,
        length: float,
        restart: float | None,
        observe: Callable[[np.ndarray], None] | None,
    ) -> tuple[Scaled, Scaled | None]:
        """The true state `length` steps after the `base`, and the leapfrog state `restart` steps after it.

        Each emitter has its `impulses`, and the sizes of its earlier strengths.
        With a `restart` the base is overwritten. Iterates are read, and shown to `observe`, from `first` on.
        Where that is not 0, the run is just starting, and its sources spread to before the base.
        """
        operator = self.operator
        begin, last = -plan.lead if first else 0, plan.last_step(length)
        feeds = [
            (
                emitter,
                step * plan.feed(groups, begin, last - begin).reshape(-1, *emitter.shape),
                step * earlier,
            )
            for emitter, (groups, earlier) in zip(self.emitters, impulses, strict=True)
            if groups
        ]
        peaks = [np.abs(feed).reshape(len(feed), -1).max(axis=1) for _, feed, _ in feeds]
        size = sum(step * each.peak * sizes.sum() for (each, _, _), sizes in zip(feeds, peaks, strict=True))
        size += self._size(operator.fields(base.state)) / base.gain if base else 0
        gain, sounding = _gain(size), []
        for (emitter, feed, earlier), sizes in zip(feeds, peaks, strict=True):
            is_loud = sizes > _DROPPED * plan.error * max(sizes.max(), np.max(earlier))
            sounding.append((emitter.adders(gain * feed[is_loud], gain * earlier), is_loud.tolist()))
        if base and restart and not first:
            state, base = np.multiply(base.state, gain / base.gain, base.state), None
        else:
            state = operator.at_rest()

        view, new = operator.at_rest(), operator.at_rest() if restart else None
        u, (flat_v, memory) = operator.fields(state)[0], operator.driven_parts(state)
        weights = plan.weights(length, first, (0.0, -0.5, -1.0))
        # The memory at a step is the mean of the states before and after it.
        weights[2] = (weights[0] + weights[2]) / 2
        parts = operator.fields(view)[0].ravel(), *operator.driven_parts(view)
        sums = list(zip(parts, weights, (u.ravel(), flat_v, memory), strict=True))
        if new is not None and restart:
            sums.append((new, plan.weights(restart, first)[0], state))
        # For each sum: the first iterate in it, and the weights from there.
        terms = []
        for total, row, values in sums:
            skipped = int(np.argmax(np.abs(row) > _DROPPED * plan.error))
            terms.append((total, first + skipped, row[skipped:].tolist(), values))

        is_at_rest, (restore, leap) = bool(first or not size), self._stepper(state, step)
        for n in range(min(begin, first), last + 1):
            if base and n == 0:
                kernels.add_scaled(state, gain / base.gain, base.state)
                is_at_rest = False
            if observe and n >= first:
                observe(u)
            for total, start, row, values in () if is_at_rest else terms:
                if 0 <= n - start < len(row):
                    kernels.add_scaled(total, row[n - start], values)
            if not begin <= n < last:
                continue
            if not is_at_rest:
                restore()
            for adders, is_loud in sounding:
                if is_loud[n - begin]:
                    next(adders)(flat_v, memory)
                    is_at_rest = False
            if not is_at_rest:
                leap()
        # Within the bound, no wave grows faster than a free particle moves.
        limit = 1e4 * (last - begin) * math.sqrt(u.size * self._comm.size)
        if not self._size(operator.fields(state)) < limit:
            raise outside_bound(self._omega)
        return Scaled(view, gain), None if new is None else Scaled(new, gain)

    def export(self, scaled: Scaled) -> Iterator[tuple[str, np.ndarray]]:
        """A state's arrays, without its gain, in the precision of the run."""
        operator, dtype = self.operator, self._counter.domain.dtype
        yield from (
            (name, np.divide(part, scaled.gain, dtype=dtype))
            for name, part in zip("uv", operator.fields(scaled.state), strict=True)
        )
        for name, part in operator.export(operator.memory(scaled.state)):
            yield name, np.divide(part, scaled.gain, dtype=dtype)

    def restore(self, read: Reader, gain: float) -> Scaled:
        operator, state = self.operator, self.operator.at_rest()
        for name, part in zip("uv", operator.fields(state), strict=True):
            part[...] = gain * read(name)
        operator.restore(operator.memory(state), lambda name: gain * read(name))
        return Scaled(state, gain)

    def take(self, scaled: Scaled, other: Iterates) -> Scaled:
        """A state of the `other` precision in this one."""
        return self.restore(dict(other.export(scaled)).__getitem__, scaled.gain)
