"""Sources bound to a grid: profiles times signals, arrays of points, and formulas that do not separate."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from wavesolve.errors import InputError
from wavesolve.formulas import Formula, parse, separate
from wavesolve.model.equations import by_field
from wavesolve.model.medium import Medium
from wavesolve.model.point_sources import Bank, PointSources
from wavesolve.model.sources import Point, Source, of_time, positions_of
from wavesolve.model.unknowns import Unknowns
from wavesolve.parallel.communicator import Communicator
from wavesolve.signals.base import Delayed, RealPart, Signal
from wavesolve.signals.filters import Chain, Filtered
from wavesolve.signals.kinds import as_signal
from wavesolve.signals.ricker import Ricker
from wavesolve.signals.samples import SampledSignal, Table, as_table
from wavesolve.signals.windows import windowed
from wavesolve.space.domain import Domain
from wavesolve.space.grid import Grid
from wavesolve.space.interfaces import points_in_medium
from wavesolve.space.noise import Noise
from wavesolve.space.points import Points

# Up to this many signals at points get a grid array each, for which a step of any length is exact.
_FEW = 4


class Accuracy(Protocol):
    @property
    def tol(self) -> float: ...
    @property
    def is_given(self) -> bool: ...


class Setting(Protocol):
    """What sources and probes need of a `Problem`, which holds them and so cannot be named here."""

    @property
    def medium(self) -> Medium: ...
    @property
    def unknowns(self) -> Unknowns: ...
    @property
    def accuracy(self) -> Accuracy: ...
    @property
    def probes(self) -> np.ndarray | None: ...
    @property
    def is_nonlinear(self) -> bool: ...
    @property
    def t_start(self) -> float: ...


@dataclass(frozen=True)
class Drive:
    """The source `profile` · `signal`(t). Both are real. The profile broadcasts to (components, *shape)."""

    profile: np.ndarray
    signal: Signal


@dataclass(frozen=True)
class Term:
    """One product in the source of one `field`: a `profile` on the local slab, or deltas at `positions`.

    `amplitude` and `delay` have an entry for each point, or one for a profile. A table is read into `time`.
    """

    label: str
    field: int
    time: Any
    #: Equal for terms with the same function of time.
    key: Hashable
    amplitude: np.ndarray
    delay: np.ndarray
    #: The profile as the user gave it.
    given: object
    profile: np.ndarray | None = None
    positions: np.ndarray | None = None
    #: Whether it stands for a wall's value, or the rest value in a layer.
    is_boundary: bool = False

    @property
    def is_rough(self) -> bool:
        """Whether the profile is meant to reach the grid's highest wavenumbers."""
        return self.positions is not None or self.is_boundary or isinstance(self.given, Noise)

    @property
    def has_columns(self) -> bool:
        return isinstance(self.time, Table) and self.time.samples.shape[1] > 1

    def by_signal(self) -> Iterator[Term]:
        """The same source, as terms whose points all emit one signal at one time."""
        if self.positions is None:
            yield self
            return
        kinds = np.arange(len(self.delay)) if self.has_columns else self.delay
        for kind in np.unique(kinds):
            pick, term = kinds == kind, self
            if self.has_columns:
                column = Table(self.time.times, self.time.samples[:, pick])
                term = replace(self, time=column, key=(self.key, kind))
            yield replace(
                term, amplitude=self.amplitude[pick], delay=self.delay[pick], positions=self.positions[pick]
            )


class Sources:
    """An equation's sources on the local slab, before it is known whether the run is complex."""

    def __init__(self, grid: Grid, comm: Communicator, fields: Sequence[str], given: object) -> None:
        self._domain, self._fields = Domain(grid, comm), len(fields)
        #: The products of space and time.
        self.terms: list[Term] = []
        #: For each field, the formulas in space and t that are no sum of products.
        self.moving: dict[int, list[Formula]] = {}
        self._times: dict[Hashable, object] = {}
        self._signals: dict[Hashable, Signal] = {}
        for name, (parts, label) in ({} if given is None else by_field(given, fields, "source")).items():
            for part in parts if isinstance(parts, tuple) else (parts,):
                self._add(part, fields.index(name), label)

    def _add(self, source: Source | str, field: int, label: str) -> None:
        if isinstance(source, Source):
            products = [(source.profile, source.time, source.amplitude, source.delay)]
        else:
            ranges = {axis.name: (axis.lo, axis.hi) for axis in self._domain.grid.axes}
            pairs, rest = separate(parse(source, [*ranges, "t"], label), "t", **ranges)
            products = [(profile, time, 1.0, 0.0) for profile, time in pairs]
            if rest is not None:
                self.moving.setdefault(field, []).append(rest)
        for profile, time, amplitude, delay in products:
            key, values, positions = self._key(time), None, None
            if isinstance(profile, Point):
                positions = positions_of(profile, self._domain.grid, f"the Point of {label}")
            else:
                values = self._domain.sample(profile, f"the profile of {label}")
            ones = np.ones(1 if positions is None else len(positions))
            time = as_table(time, label) or of_time(time, label)
            self.terms.append(
                Term(label, field, time, key, amplitude * ones, delay * ones, profile, values, positions)
            )

    def add_boundary(self, label: str, field: int, profile: np.ndarray, time: object) -> None:
        """Add the source by which a flow feels a value at the boundary. `profile` is on the local slab."""
        given = time.time if isinstance(time, Chain) else time
        key, read = self._key(given), as_table(given, label) or of_time(given, label)
        if isinstance(time, Chain) and time.rates:
            key, read = (key, time.rates), time._replace(time=read)
        self.terms.append(Term(label, field, read, key, np.ones(1), np.zeros(1), None, profile, None, True))

    def _key(self, time: object) -> Hashable:
        key = time if isinstance(time, str | Formula | Ricker) else id(time)
        self._times[key] = time
        return key

    def signal(self, term: Term, problem: Setting, resolution: float | None = None) -> Signal:
        """The function of time of a term without columns, before any delay."""
        if (key := (term.key, resolution)) not in self._signals:
            time, rates, instant = term.time if isinstance(term.time, Chain) else (term.time, (), 0.0)
            time = SampledSignal(time) if isinstance(time, Table) else time
            signal = as_signal(time, term.label, tol=problem.accuracy.tol, resolution=resolution)
            for rate in rates:
                signal = Filtered(signal, rate, problem.t_start, instant)
            self._signals[key] = windowed(signal) if problem.is_nonlinear else signal
        return self._signals[key]

    def bind(self, problem: Setting, resolution: float | None) -> tuple[list[Drive], PointSources | None]:
        """All the terms: a few with a profile on the grid, and the rest as points.

        `resolution` is the shortest time of interest, by which a callable is scanned for pulses.
        """
        points = [term for term in self.terms if term.positions is not None]
        varied = [term for term in points if term.has_columns or np.ptp(term.delay)]
        signals = {(term.key, delay) for term in points for delay in np.unique(term.delay)[: _FEW + 1]}
        columns = sum(len(term.delay) - 1 for term in varied if term.has_columns)
        if len(signals) + columns <= _FEW:
            return self.drives(problem, resolution), None
        smooth = [term for term in self.terms if term.positions is None]
        banks = [
            replace(bank, signal=windowed(bank.signal)) if isinstance(bank.signal, Signal) else bank
            for bank in self.banks(points, problem, resolution)
        ]
        # A weight's error is heard beside the waves themselves, so it must lie well below `tol`.
        accuracy = problem.accuracy.tol / 30 if problem.accuracy.is_given else 1e-10
        positions = np.concatenate([bank.positions for bank in banks])
        operator = source_operator(problem.medium, positions, problem.medium.domain.dtype, accuracy)
        array = PointSources(banks, operator, self._fields, problem.unknowns.is_complex)
        return self._drives(smooth, problem, resolution), array

    def drives(self, problem: Setting, resolution: float | None) -> list[Drive]:
        """All the terms, with a profile on the grid for each signal, however many those are."""
        return self._drives((part for term in self.terms for part in term.by_signal()), problem, resolution)

    def _drives(self, terms: Iterable[Term], problem: Setting, resolution: float | None) -> list[Drive]:
        drives = []
        for group in _grouped(terms, lambda term: (term.key, term.delay[0])):
            signal = self.signal(group[0], problem, resolution)
            if delay := float(group[0].delay[0]):
                signal = Delayed(signal, delay)
            profiles = self._profiles(group, lambda positions: source_operator(problem.medium, positions))
            if signal.is_complex:
                drives.append(Drive(problem.unknowns.split(profiles), RealPart(signal, 1)))
                drives.append(
                    Drive(problem.unknowns.split([1j * part for part in profiles]), RealPart(signal, -1j))
                )
            else:
                drives.append(Drive(problem.unknowns.split(profiles), signal))
        return drives

    def _profiles(self, terms: list[Term], deltas: Callable[[np.ndarray], Points]) -> list[np.ndarray]:
        """The sum of the terms' profiles, for each field."""
        shape = self._domain.shape
        profiles = [np.zeros((1,) * len(shape))] * self._fields
        for term in terms:
            if term.profile is not None:
                profiles[term.field] = profiles[term.field] + term.amplitude[0] * term.profile
        for group in _grouped(
            (term for term in terms if term.positions is not None), lambda term: term.field
        ):
            amplitude = _joined(group, "amplitude")
            parts = np.array([amplitude.real, amplitude.imag] if np.iscomplexobj(amplitude) else [amplitude])
            deltas(_joined(group, "positions")).spread(parts, values := np.zeros((len(parts), *shape)))
            total = values[0] + 1j * values[1] if len(values) == 2 else values[0]
            profiles[group[0].field] = profiles[group[0].field] + total
        return profiles

    def banks(self, terms: Iterable[Term], problem: Setting, resolution: float | None = None) -> list[Bank]:
        """The terms' functions of time. Those that differ only in their delay share a bank."""

        def centred(term: Term) -> Term:
            if not isinstance(term.time, Ricker):
                return term
            wavelet = Ricker(term.time.frequency, 0)
            return replace(term, time=wavelet, key=wavelet, delay=term.delay + term.time.delay)

        def kind(term: Term) -> Hashable:
            return id(term) if term.has_columns else (term.key, term.field, term.positions is None)

        banks = []
        for group in _grouped(map(centred, terms), kind):
            first = group[0]
            signal = first.time if first.has_columns else self.signal(first, problem, resolution)
            positions = (
                np.empty((0, len(self._domain.grid.axes)))
                if first.positions is None
                else _joined(group, "positions")
            )
            banks.append(
                Bank(
                    signal,
                    first.field,
                    positions,
                    _joined(group, "amplitude"),
                    _joined(group, "delay"),
                    first.label,
                )
            )
        return banks

    def breaks(self, problem: Setting, t0: float, t1: float, resolution: float | None = None) -> np.ndarray:
        """The ascending times, between the two, at which the signal of some term jumps or has a kink."""
        banks = self.banks(self.terms, problem, resolution)
        return np.unique(np.concatenate([[], *(bank.breaks(*sorted((t0, t1))) for bank in banks)]))

    def is_complex(self, problem: Setting) -> bool:
        corner = {name: values.flat[0] for name, values in self._domain.points.items()}
        return any(
            (term.profile is not None and np.iscomplexobj(term.profile))
            or np.iscomplexobj(term.amplitude)
            or (
                np.iscomplexobj(term.time.samples)
                if term.has_columns
                else self.signal(term, problem).is_complex
            )
            for term in self.terms
        ) or any(np.iscomplexobj(f(t=0.0, **corner)) for group in self.moving.values() for f in group)

    def check(self, problem: Setting, times: np.ndarray) -> None:
        """Refuse a source that is not finite at these times."""
        for bank in self.banks(self.terms, problem):
            if not isinstance(bank.signal, Table):
                bank.signal(np.subtract.outer(times, np.unique([bank.delay.min(), bank.delay.max()])))
        for formula in (formula for group in self.moving.values() for formula in group):
            for t in times[:: len(times) // 3 + 1]:
                if not np.isfinite(formula(t=t, **self._domain.points)).all():
                    raise InputError(
                        f"source {formula.text!r} is not finite at t = {t:g}; "
                        "check it for a pole or a negative root"
                    )

    @property
    def products(self) -> dict[Hashable, tuple[object, list[np.ndarray]]]:
        """Each function of time as it was given, with its profile in each field, as format 1 knows a run."""

        def deltas(positions: np.ndarray) -> Points:
            return points_in_medium(self._domain, positions, (1.0, 1.0), as_sources=True)

        groups = _grouped((term for term in self.terms if not term.is_boundary), lambda term: term.key)
        return {group[0].key: (self._times[group[0].key], self._profiles(group, deltas)) for group in groups}


def _grouped(terms: Iterable[Term], key: Callable[[Term], Hashable]) -> list[list[Term]]:
    groups: dict[Hashable, list[Term]] = {}
    for term in terms:
        groups.setdefault(key(term), []).append(term)
    return list(groups.values())


def _joined(terms: list[Term], name: str) -> np.ndarray:
    return np.concatenate([getattr(term, name) for term in terms])


def source_operator(
    medium: Medium, positions: np.ndarray, dtype: DTypeLike = float, accuracy: float = 0.0
) -> Points:
    """Its `spread` makes deltas of unit integral."""
    properties = medium.density, medium.speed
    return points_in_medium(medium.domain, positions, properties, dtype, as_sources=True, accuracy=accuracy)


def probe_operator(problem: Setting) -> Points:
    """Its `sample` reads the field at the run's probes."""
    assert problem.probes is not None
    medium = problem.medium
    return points_in_medium(
        medium.domain, problem.probes, (medium.density, medium.speed), medium.domain.dtype
    )
