"""Sources as the flows on the grid's points take them: strengths, and a way to add those to a state."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wavesolve._types import Reals
from wavesolve.flows.media import kernels
from wavesolve.flows.media.impulses import impulses
from wavesolve.flows.media.operators import Operator
from wavesolve.model.drives import Drive
from wavesolve.model.point_forces import NEGLIGIBLE, Forces, factorise
from wavesolve.model.point_sources import PointSources
from wavesolve.signals.base import Signal
from wavesolve.signals.samples import Table

# What a companion costs for each point of the grid, in the units of `Points.cost`.
_COMPANION = 500
#: Adds an impulse to the flat v and to the layers' memory.
Adder = Callable[[np.ndarray, np.ndarray], None]


class Activity(NamedTuple):
    """Signals sound from `first` to `last`, and samples `spacing` apart miss nothing of them."""

    first: float = math.inf
    last: float = -math.inf
    spacing: float = math.inf


class Emitter(ABC):
    """One profile with its signal, or many points with theirs. A strength has the emitter's `shape`."""

    shape: tuple[int, ...]

    def __init__(self, operator: Operator, tol: float) -> None:
        self.operator = operator
        #: Below this share of the peak, which far exceeds the waves, the layers' companion is left out.
        self._negligible = max(tol / 100, 64 * float(np.finfo(operator.domain.dtype).eps))

    @abstractmethod
    def __call__(self, times: np.ndarray) -> np.ndarray:
        """The strengths, as (times, *shape)."""

    @abstractmethod
    def activity(self, lo: float, hi: float, negligible: float) -> Activity:
        """Between two times, leaving out what is below a `negligible` share of the signals' size there."""

    @abstractmethod
    def areas(self, t: float, h: float, steps: int) -> np.ndarray:
        """The integrals of the strengths over consecutive steps."""

    @abstractmethod
    def add(self, strength: np.ndarray, v: np.ndarray, memory: np.ndarray) -> None:
        """Add an impulse to the flat `v`, and what goes with it to the layers' `memory`."""

    def adders(self, strengths: np.ndarray, earlier: Reals = 0.0) -> Iterator[Adder]:
        """`add` for each of the strengths in turn. Each is valid until the next is asked for.

        Here and below, the strengths need be accurate only beside `earlier` ones.
        """
        return (partial(self.add, strength) for strength in strengths)

    def mapped(self, matrices: Iterable[np.ndarray], times: np.ndarray, earlier: Reals) -> np.ndarray:
        """The strengths at the `times`, as rows, multiplied by each of the `matrices` in turn."""
        return _product(matrices, self(times).reshape(len(times), -1))

    @abstractmethod
    def _pattern(self) -> np.ndarray:
        """The force when all strengths are 1."""

    @cached_property
    def peak(self) -> float:
        """The largest force when all strengths are 1."""
        return self.operator.domain.comm.largest(self._pattern())

    @cached_property
    def norm(self) -> float:
        """Its size in the energy's norm."""
        pattern = np.asarray(self._pattern() / (self.peak or 1), self.operator.domain.dtype, order="C")
        return self.peak * math.sqrt(self.operator.inner(pattern, pattern))


def _product(matrices: Iterable[np.ndarray], rows: np.ndarray) -> np.ndarray:
    for matrix in matrices:
        rows = matrix @ rows
    return rows


def _add_force(force: np.ndarray, v: np.ndarray, memory: np.ndarray) -> None:
    kernels.add_scaled(v, 1.0, force[: len(v)])
    if len(force) > len(v):
        kernels.add_scaled(memory, 1.0, force[len(v) :])


def _activity(signal: Signal | Table, lo: float, hi: float, negligible: float) -> Activity:
    if isinstance(signal, Table):
        start, end, turns = signal.times[:-1], signal.times[1:], 1
        matters = (end > lo) & (start < hi)
    else:
        pieces = signal.covering(lo, hi)
        pieces = pieces[(pieces.end > lo) & (pieces.start < hi)]
        start, end, sizes = pieces.start, pieces.end, np.abs(pieces.coefficients)
        large = sizes > negligible * sizes.max(initial=0)
        # A polynomial of degree d has fewer than d turns, and the quintic pieces of a spline have none.
        turns = np.maximum((large * np.arange(sizes.shape[1])).max(axis=1, initial=0) - 4, 1)
        matters = large.any(axis=1)
    if not matters.any():
        return Activity()
    return Activity(start[matters][0], end[matters][-1], float(((end - start) / turns)[matters].min()))


class Profile(Emitter):
    shape = ()

    def __init__(self, operator: Operator, drive: Drive, tol: float) -> None:
        super().__init__(operator, tol)
        self.signal, self.profile = drive.signal, np.broadcast_to(drive.profile, operator.shape)
        self._flat = (self.profile if drive.profile.shape != operator.shape else drive.profile).ravel()
        # The companion is that of an impulse whose peak is 1 per unit of the fastest wave's time, which
        # fits any precision.
        self._reference = math.sqrt(operator.unit) / (self.peak or 1)
        self._companion = operator.companion(self.profile * self._reference, self._negligible)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.signal(times)

    def activity(self, lo: float, hi: float, negligible: float) -> Activity:
        return _activity(self.signal, lo, hi, negligible)

    def areas(self, t: float, h: float, steps: int) -> np.ndarray:
        if not (rule := impulses(self.signal, t, h * np.arange(1, steps + 1), 0.0)):
            return np.zeros(steps)
        return np.add.reduceat((rule.values * rule.weights).sum(axis=1), np.r_[0, rule.marks[:-1]])

    def add(self, strength: np.ndarray, v: np.ndarray, memory: np.ndarray) -> None:
        kernels.add_scaled(v, strength, self._flat)
        if self._companion is not None:
            kernels.add_scaled(memory, strength / self._reference, self._companion)

    def _pattern(self) -> np.ndarray:
        return self.profile


class Array(Emitter):
    def __init__(self, operator: Operator, points: PointSources, tol: float) -> None:
        super().__init__(operator, tol)
        self.points, self.shape, self._tol = points, (operator.shape[0], points.count), tol

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.points(times)

    def activity(self, lo: float, hi: float, negligible: float) -> Activity:
        found = []
        for bank in self.points.banks:
            early, late = bank.delay.min(), bank.delay.max()
            first, last, spacing = _activity(bank.signal, lo - late, hi - early, negligible)
            found.append((first + early, last + late, spacing))
        firsts, lasts, spacings = zip(*found, strict=True)
        return Activity(min(firsts), max(lasts), min(spacings))

    def areas(self, t: float, h: float, steps: int) -> np.ndarray:
        means = (self.points.moments(t + i * h, t + (i + 1) * h, 0) for i in range(steps))
        return h * np.array([np.zeros(self.shape) if mean is None else mean[0] for mean in means])

    @cached_property
    def _has_companion(self) -> bool:
        return self.operator.companion(self._pattern() / self.peak, self._negligible) is not None

    def add(self, strength: np.ndarray, v: np.ndarray, memory: np.ndarray) -> None:
        if not self._has_companion:
            self.points.add(strength, v.reshape(self.operator.shape))
            return
        self.points.add(strength, force := np.zeros(self.operator.shape))
        v += force.ravel()
        if (extra := self.operator.companion(force)) is not None:
            memory += extra

    @property
    def _forces(self) -> Forces:
        """A force holds what v gains, and then what the memory does, if anything."""
        operator, count = self.operator, math.prod(self.operator.shape)
        whole = self.shape[0] * math.prod(operator.domain.grid.shape)
        return Forces(
            lambda strength, force: self.add(strength, force[:count], force[count:]),
            count + operator.memory_size * self._has_companion,
            operator.domain.dtype,
            whole,
            self.points.cost * self.shape[0] + _COMPANION * whole * self._has_companion,
            self._tol * NEGLIGIBLE,
        )

    def adders(self, strengths: np.ndarray, earlier: Reals = 0.0) -> Iterator[Adder]:
        for strength, force in zip(strengths, self._forces(strengths, earlier), strict=True):
            yield partial(self.add, strength) if force is None else partial(_add_force, force)

    def mapped(self, matrices: Iterable[np.ndarray], times: np.ndarray, earlier: Reals) -> np.ndarray:
        """The matrices may amplify rounding, which would hide the low rank unless that is taken first."""
        strengths, forces = self(times), self._forces
        if forces.may_pay(strengths[0].size) and (factors := factorise(strengths, forces.accuracy, earlier)):
            return _product(matrices, factors[0]) @ factors[1].reshape(len(factors[1]), -1)
        return _product(matrices, strengths.reshape(len(times), -1))

    def _pattern(self) -> np.ndarray:
        self.points.add(np.ones(self.shape), force := np.zeros(self.operator.shape))
        return force


def emitters(
    operator: Operator, drives: Iterable[Drive], points: PointSources | None, tol: float
) -> list[Emitter]:
    """What `Sources.bind` gave, for states that are laid out as the `operator`'s."""
    found: list[Emitter] = [Profile(operator, drive, tol) for drive in drives]
    return found if points is None else [*found, Array(operator, points, tol)]
