"""Taking reductions: over space at each frame, and over time into maps that a checkpoint holds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from wavesolve.checks.memory import check_memory
from wavesolve.errors import InputError, warn
from wavesolve.io.layout import blocks
from wavesolve.running.reduce import Reduce, formula_of
from wavesolve.running.schedule import Schedule
from wavesolve.space.shells import Shells

if TYPE_CHECKING:
    from wavesolve.running.engine import Engine

# A sample is at most π/8 from a crest of the grid's shortest wave, and far nearer for a resolved one.
_SAMPLES_PER_PERIOD = 8
# So many samples may share a step, each in an array of its own. More would save little more.
_AT_ONCE = 12


class Snapshot:
    """The fields and their first derivatives at the engine's present time, each computed once.

    Or they are those of a `view` (time, u and perhaps u_t as components) from the engine's last step.
    """

    def __init__(self, engine: Engine, view: tuple[float, np.ndarray] | None = None) -> None:
        self._engine, (self.t, parts) = engine, view or (engine.t, ())
        self._known = dict(zip(("", "t"), map(engine.problem.unknowns.join, parts), strict=False))

    def values(self, along: str = "") -> np.ndarray:
        """The fields, or their derivative along "t" or an axis, shaped (fields, *local shape)."""
        if along not in self._known:
            problem = self._engine.problem
            if along in ("", "t"):
                self._known[along] = self._engine.values(along == "t")
            else:
                components = problem.unknowns.split(list(self.values()))
                index = list(problem.domain.points).index(along)
                self._known[along] = problem.unknowns.join(
                    problem.boundary.gradient(components, index, self.t)
                )
        return self._known[along]


class Quantity:
    """A reduction's formula, bound to a run."""

    def __init__(self, name: str, reduce: Reduce, engine: Engine) -> None:
        problem = engine.problem
        self.name, self.reduce = name, reduce
        self._comm, self._shape, self._points = (
            problem.domain.comm,
            problem.domain.shape,
            problem.domain.points,
        )
        self._formula = formula = formula_of(
            name, reduce.quantity, problem.unknowns.fields, problem.domain.grid
        )
        meanings = {
            f"{field}_{along}".removesuffix("_" * (not along)): (index, along)
            for along in ("t", *problem.domain.points, "")
            for index, field in enumerate(problem.unknowns.fields)
        }
        # Sorted, since a derivative takes messages, which all ranks must send in one order.
        self._fields = {word: meanings[word] for word in sorted(formula.names) if word in meanings}
        self.uses_velocity = any(along == "t" for _, along in self._fields.values())
        trial = dict.fromkeys(formula.names, 1.0) | dict.fromkeys(
            self._fields, 1j if problem.unknowns.is_complex else 1
        )
        self._is_complex = np.iscomplexobj(formula(**trial))
        if self._is_complex and reduce.how in ("max", "min"):
            raise InputError(
                f"reduce[{name!r}]: {reduce.quantity} is complex, so it has no {reduce.how}; "
                f"give abs({reduce.quantity}) or real({reduce.quantity})"
            )
        #: The type of the result.
        self.dtype = np.dtype(complex if self._is_complex and reduce.how in ("mean", "integral") else float)
        self._warned = False

    def _parts(self, now: Snapshot) -> Iterator[tuple[slice, np.ndarray]]:
        """The values a few planes at a time, so that a long formula makes no temporary of the grid's size."""
        arrays = {word: now.values(along)[index] for word, (index, along) in self._fields.items()}
        arrays |= {axis: points for axis, points in self._points.items() if axis in self._formula.names}
        for part in blocks(self._shape[0], 32 * math.prod(self._shape[1:])):
            given = {word: array[part] if len(array) > 1 else array for word, array in arrays.items()}
            values, shape = self._formula(**given, t=now.t), (part.stop - part.start, *self._shape[1:])
            if self.reduce.how == "rms":
                values = np.square(np.abs(values) if self._is_complex else values)
            yield part, values if values.shape == shape else np.broadcast_to(values, shape)

    def _check(self, is_finite: bool, when: str) -> None:
        if not is_finite and not self._warned:
            self._warned = True
            warn(
                f"reduce[{self.name!r}]: {self.reduce.quantity} is not finite everywhere {when}; "
                "check it for a pole, or a root or logarithm of a negative number"
            )


class OverSpace(Quantity):
    """A number or a spectrum for each frame."""

    def __init__(self, name: str, reduce: Reduce, engine: Engine, shells: Shells | None) -> None:
        super().__init__(name, reduce, engine)
        axes = engine.problem.domain.grid.axes
        self._shells, self._count = shells, math.prod(axis.n for axis in axes)
        self._cell = math.prod(axis.spacing for axis in axes)

    def __call__(self, now: Snapshot) -> np.ndarray | complex:
        with np.errstate(all="ignore"):
            result = self._reduced(self._parts(now))
        self._check(bool(np.isfinite(result).all()), f"at t = {now.t:g}")
        return result

    def _reduced(self, parts: Iterator[tuple[slice, np.ndarray]]) -> np.ndarray | complex:
        how, comm = self.reduce.how, self._comm
        if how == "spectrum":
            assert self._shells is not None
            whole = np.empty(self._shape, complex if self._is_complex else float)
            for part, values in parts:
                whole[part] = values
            return self._shells.power(whole, comm)
        if how == "max":
            return comm.max(float(np.max([values.max() for _, values in parts])))
        if how == "min":
            return -comm.max(-float(np.min([values.min() for _, values in parts])))
        local = np.array([sum(values.sum() for _, values in parts)], self.dtype)
        total = comm.sum(local.view(float)).view(self.dtype)[0]
        if how == "integral":
            return total * self._cell
        return np.sqrt(total / self._count) if how == "rms" else total / self._count


class OverTime(Quantity):
    """A map, gathered from `count` samples so far. Without `every`, the samples are the frames."""

    def __init__(self, name: str, reduce: Reduce, engine: Engine, every: float | None) -> None:
        super().__init__(name, reduce, engine)
        self.every, self.count, self._last_time = every, 0, 0.0
        #: The sum or the extreme so far, and for the trapezoid rule the last sample.
        self._arrays = np.zeros((1 + (reduce.how == "integral"), *self._shape), self.dtype)

    def add(self, now: Snapshot) -> None:
        how, total, last = self.reduce.how, self._arrays[0], self._arrays[-1]
        combine = {"max": np.maximum, "min": np.minimum}.get(how, np.add)
        with np.errstate(all="ignore"):
            for part, values in self._parts(now):
                if how == "integral":
                    if self.count:
                        total[part] += (last[part] + values) * ((now.t - self._last_time) / 2)
                    last[part] = values
                elif self.count:
                    combine(total[part], values, out=total[part])
                else:
                    total[part] = values
        self.count, self._last_time = self.count + 1, now.t

    def result(self) -> np.ndarray:
        """This rank's slab of the map, which is NaN before the first sample."""
        total, how = self._arrays[0], self.reduce.how
        if not self.count:
            return np.broadcast_to(self.dtype.type(np.nan), self._shape)
        self._check(not self._comm.max(float(not np.isfinite(total).all())), f"up to t = {self._last_time:g}")
        if how not in ("mean", "rms"):
            return total
        with np.errstate(all="ignore"):
            mean = total / self.count
            return np.sqrt(mean, out=mean) if how == "rms" else mean

    def state(self) -> list[np.ndarray]:
        """The real arrays that hold what has been gathered. They are views, so they can be filled."""
        parts = (self._arrays.real, self._arrays.imag) if self.dtype.kind == "c" else (self._arrays,)
        return [array for part in parts for array in part]

    @property
    def progress(self) -> tuple[int, float]:
        return self.count, self._last_time

    @progress.setter
    def progress(self, saved: tuple[int, float]) -> None:
        self.count, self._last_time = saved


class Reductions:
    """All the reductions of a run."""

    def __init__(self, wanted: Mapping[str, Reduce], engine: Engine, schedule: Schedule) -> None:
        has_spectra = any(one.how == "spectrum" for one in wanted.values())
        self.wanted = wanted
        if count := sum(one.over == "time" for one in wanted.values()):
            check_memory(engine.problem.domain.grid, engine.problem.domain.comm, count, 8)
        self.shells = Shells.of(engine.problem.domain.grid) if has_spectra else None
        self.series = [
            OverSpace(name, one, engine, self.shells) for name, one in wanted.items() if one.over == "space"
        ]
        self.maps = [
            OverTime(name, one, engine, one.every or _default_interval(name, engine, schedule))
            for name, one in sorted(wanted.items())
            if one.over == "time"
        ]

    def next_stops(self, frame: float, schedule: Schedule) -> list[float]:
        """The times of the next few samples, up to the `frame`, which then ends the list."""
        timed = [one for one in self.maps if one.every is not None]
        dues = [_due(one, schedule, ahead) for one in timed for ahead in range(_AT_ONCE)]
        stops: list[float] = []
        for due in sorted(dues, reverse=schedule.direction < 0):
            if schedule.direction * (frame - due) <= 0 or schedule.same(due, frame):
                break
            if not (stops and schedule.same(due, stops[-1])):
                stops.append(due)
        return [*stops, frame][:_AT_ONCE]

    def sample(self, now: Snapshot, schedule: Schedule, *, is_frame: bool) -> None:
        """Add the present to each map that has a sample here."""
        for one in self.maps:
            due = _due(one, schedule)
            if one.every is not None:
                is_due = schedule.same(due, now.t)
            else:
                is_due = is_frame and (schedule.direction * (now.t - due) > 0 or schedule.same(due, now.t))
            if is_due:
                one.add(now)

    def export(self) -> tuple[dict[str, tuple[int, float]], Iterator[tuple[str, np.ndarray]]]:
        """For a checkpoint: each map's count of samples and the time of the last, and its arrays."""
        return {one.name: one.progress for one in self.maps}, self._arrays()

    def restore(self, saved: Mapping[str, tuple[int, float]], read: Callable[[str], np.ndarray]) -> None:
        for one in self.maps:
            one.progress = saved[one.name]
        for label, array in self._arrays():
            array[...] = read(label)

    def _arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        for number, one in enumerate(self.maps):
            for index, array in enumerate(one.state()):
                yield f"map{number}_{index}", array


def _due(one: OverTime, schedule: Schedule, ahead: int = 0) -> float:
    """The time of a map's next sample, or of a later one. Without `every`, that of its start."""
    start = schedule.leg[0] if one.reduce.start is None else one.reduce.start
    return start + schedule.direction * (one.count + ahead) * (one.every or 0.0)


def _default_interval(name: str, engine: Engine, schedule: Schedule) -> float | None:
    """None for the frames, unless those are only the two ends of the run, which would say nothing."""
    if schedule.argument != "t_end":
        return None
    if engine.problem.is_nonlinear or not engine.omega_max > 0:
        raise InputError(
            f"reduce[{name!r}]: every is missing, and the run has no frames between its ends to take as "
            "samples; give every=, about a twentieth of the shortest period, or save_every="
        )
    # A round number, so that the samples do not move with the last digits of a bound on the frequencies.
    return 2.0 ** math.floor(math.log2(2 * math.pi / engine.omega_max / _SAMPLES_PER_PERIOD))
