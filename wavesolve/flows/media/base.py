"""What the flows on the grid's points share: the state, and the ways to read it."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from wavesolve._types import Reals
from wavesolve.flows.base import Flow, SymbolFunction
from wavesolve.flows.media import kernels
from wavesolve.flows.media.emitters import Emitter, emitters
from wavesolve.flows.media.operators import Operator
from wavesolve.flows.media.probes import PointProbes
from wavesolve.flows.media.series import Series, converged, fit
from wavesolve.flows.media.stiffness import Stiffness
from wavesolve.model.drives import Drive
from wavesolve.model.point_forces import heard_earlier
from wavesolve.model.point_sources import PointSources
from wavesolve.model.problem import Problem

T = TypeVar("T")
#: What `Sources.bind` gives.
Bound = tuple[list[Drive], PointSources | None]

# A sixth-order splitting at two step sizes uses a dozen tables.
_TABLES_KEPT = 32


class PointFlow(Flow):
    """The state is one flat array, laid out by the `operator`. With layers it holds u less its rest value."""

    def __init__(self, problem: Problem, rule: str, operator: Operator, sources: Bound) -> None:
        super().__init__(problem, rule)
        self.operator, self.domain, self.sources = operator, problem.domain, sources
        self.omega_max = math.sqrt(operator.ceiling)
        loss = 2 * operator.largest_damping + operator.absorption
        self.backward_rate = math.inf if self.domain.is_open else loss
        #: A bound on the size of the eigenvalues of `rates`.
        self.spectral_radius = math.hypot(loss + operator.growth, self.omega_max)
        self.needs_smooth_functions = operator.modes is None
        self.fields, self.rest = operator.fields, problem.boundary.rest
        self.emitters = emitters(operator, *sources, problem.accuracy.tol)
        self._tables: OrderedDict[Hashable, Any] = OrderedDict()

    @cached_property
    def state(self) -> np.ndarray:
        """Deleting it sets it to zero, and frees its memory."""
        return self.operator.at_rest()

    @cached_property
    def probes(self) -> PointProbes:
        return PointProbes(self.problem, self.domain.dtype)

    def _changed(self) -> None:
        """Called when u or the memory has been set from outside."""

    def _cached(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._tables:
            if len(self._tables) >= _TABLES_KEPT:
                self._tables.popitem(last=False)
            self._tables[key] = make()
        self._tables.move_to_end(key)
        return self._tables[key]

    def _allowed(self, t: float, h: float) -> float:
        """The relative error that a series may make in one step.

        Over a run the steps' shares of `tol` add up to the logarithm of their number. A nonlinear run in a
        closed box gets none, since its methods are chosen for what they conserve.
        """
        problem, accuracy = self.problem, self.problem.accuracy
        rounding = float(np.finfo(self.domain.dtype).eps) / 64 * min(1.0, abs(h) * self.omega_max) ** 2
        is_wanted = accuracy.is_given or self.operator.is_fitted
        if not is_wanted or (problem.is_nonlinear and not self.domain.is_open) or self.rule != "exact":
            return rounding
        return max(rounding, 1e-3 * accuracy.tol * abs(h) / (abs(t - problem.t_start) + abs(h)))

    def earlier(self, emitter: Emitter, t: float) -> Reals:
        return heard_earlier(emitter, t, self.problem.t_start, self.spectral_radius)

    def _source_impulses(self, t: float, h: float, steps: int) -> Iterator[np.ndarray | None]:
        """What the sources' impulse over each step leaves, for the rules that hold them constant."""
        areas = [(emitter, emitter.areas(t, h, steps)) for emitter in self.emitters]
        areas = [pair for pair in areas if pair[1].any()]
        for step in range(steps):
            state = self.operator.at_rest() if areas else None
            for emitter, area in areas:
                emitter.add(area[step], *self.operator.driven_parts(state))  # type: ignore[arg-type]
            yield state

    def load(self, u: np.ndarray, v: np.ndarray) -> None:
        self.state[...] = 0
        with np.errstate(over="ignore"):
            self.fields(self.state)[0] = u if self.rest is None else u - self.rest
        self.kick(1.0, v)
        self._changed()

    def positions(self) -> np.ndarray:
        u = self.fields(self.state)[0]
        return u.copy() if self.rest is None else np.add(u, self.rest, dtype=u.dtype)

    def velocities(self) -> np.ndarray:
        return self.fields(self.state)[1].copy()

    def energy(self) -> float:
        return self.operator.energy(self.state)

    def is_finite(self) -> bool:
        return self.operator.is_finite(self.state)

    def growth(self, direction: float) -> float:
        return self.operator.known_growth

    def sample(self) -> np.ndarray:
        self.probes.record(self.fields(self.state)[0])
        return self.probes.collect()[0]

    def blank_samples(self, offsets: np.ndarray) -> np.ndarray:
        probes = self.problem.probes
        return np.zeros((len(offsets), self.operator.shape[0], 0 if probes is None else len(probes)))

    def snapshot(self) -> np.ndarray:
        return self.state.copy()

    def rewind(self, snapshot: np.ndarray) -> None:
        self.state[...] = snapshot
        self._changed()

    def rates(self, state: np.ndarray, force: np.ndarray, out: np.ndarray) -> None:
        """The rate of change of a flat `state` under a `force` of the fields' full shape, without sources."""
        operator, rows = self.operator, (2, len(force), -1)
        now, change = self.fields(state), self.fields(out)
        memory, rates = operator.memory(state), operator.memory(out)
        operator.apply_with_loss(now, change[0], memory, rates)
        if operator.memory_size > operator.layers_size:  # a loss's rates are a term that has no past
            (losses := operator.loss_memory(out)).fill(0)
            terms = operator.loss_memory(state), losses, losses, losses
            operator.relax(change[0].reshape(rows[1:]), terms, np.eye(1, 9, dtype=out.dtype)[0])
        fields = now.reshape(rows), force.reshape(rows[1:]), change.reshape(rows)
        real = out.dtype.type
        medium = operator.scale, operator.extra, operator.friction, real(operator.unit), real(operator.floor)
        operator.over_points(kernels.rates, *fields, *medium)
        if (companion := operator.companion(force)) is not None:
            rates += companion

    def kick(self, weight: float, force: np.ndarray) -> None:
        self._add_impulse(self.state, weight, force)

    def _add_impulse(self, state: np.ndarray, weight: float, force: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            self.fields(state)[1] += weight * force
            if (memory := self.operator.companion(force)) is not None:
                self.operator.memory(state)[...] += weight * memory
                self._changed()
        return state

    def _impulse(self, force: np.ndarray, duration: float) -> np.ndarray:
        """The state that a kick leaves from rest."""
        return self._add_impulse(self.operator.at_rest(), duration, force)

    @cached_property
    def _series(self) -> Series:
        assert isinstance(self.operator, Stiffness)
        return Series(self.operator)

    def apply(self, function: SymbolFunction, values: np.ndarray) -> np.ndarray:
        """The layers are left out of Ω² here."""
        if self.operator.modes is not None:
            return self.operator.modes.apply(function, values)

        def rows(count: int) -> np.ndarray:
            return np.outer([1, 0], fit(function(self._series.nodes(count), matrix=False), False))

        sums = np.zeros((2, *self.operator.shape), self.domain.dtype)
        with np.errstate(all="ignore"):
            self._series.add(values, self._cached(function, lambda: converged(rows, 32, 16)[1]), sums)
        return sums[0]

    def export(self) -> Iterator[tuple[str, np.ndarray]]:
        yield from super().export()
        yield from self.operator.export(self.operator.memory(self.state))

    def restore(self, read: Callable[[str], np.ndarray]) -> None:
        super().restore(read)
        self.operator.restore(self.operator.memory(self.state), read)


def substeps(h: float, longest: float) -> tuple[int, float]:
    """How many equal steps, no longer than `longest`, make up `h`, and their length."""
    count = max(1, math.ceil(abs(h) / longest * (1 - 1e-12)))
    return count, h / count
