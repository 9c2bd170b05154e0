"""Leapfrog with no time-step error, for media without loss. See `frequency_map` for the substitution.

The weights that give the field at a true time also give a whole leapfrog state at that time, from which the
steps can start afresh. So each drift runs from such a `base`, and leaves a new one a little before its end.
Time and memory are then flat however long the run.

A series does whatever leapfrog cannot. In the layers the two differ, so there the series cannot take over
from leapfrog: it keeps its own state from where it left off, and catches up.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavesolve._types import Record
from wavesolve.flows.base import Flow, SymbolFunction, Views
from wavesolve.flows.media.base import substeps
from wavesolve.flows.media.chebyshev import ChebyshevFlow
from wavesolve.flows.media.faber import FaberFlow
from wavesolve.flows.media.first_samples import first_samples
from wavesolve.flows.media.frequency_map import FrequencyMap
from wavesolve.flows.media.iterates import Iterates, Scaled
from wavesolve.flows.media.operators import Reader
from wavesolve.flows.media.probes import PointProbes
from wavesolve.flows.media.stiffness import Stiffness
from wavesolve.flows.media.wavelets import Stretch, TooFastError, Wavelets

#: Below this `tol`, rounding in the extrapolation of the iterates would show.
LEAST_TOL = 1e-8
# The steps on offer, as shares of the stability limit. A longer one needs a longer lag.
_COURANTS = (0.6, 0.7, 0.8, 0.88, 0.94)
# The radians of the fastest wave in one drift. Long ones waste least, but a large grid must stop for
# checkpoints.
_SHORTEST, _LONGEST, _WORK = 600, 2400, 2**33
# A series has about this many terms more than its rate, and a drift here costs this many steps to prepare.
_SERIES_TAIL, _PREPARATION = 24, 16
# Starting leapfrog costs about as much as applying Ω² to this many points, and a call as much as this many.
_LAUNCH, _CALL = 1.5e6, 8e3
# Single precision serves for a `tol` from here up, for as long as the rounding of the phases stays below it.
_SINGLE_FROM, _SINGLE_ROUNDING = 1e-4, 2.0**-23
# The errors of the restarts add up. This many may each be wrong by tol / 100, and then four times as many by
# a quarter of that, and so on. Each such group costs about a tenth of `tol`.
_FIRST_RESTARTS = 16


@dataclass
class _Run:
    """Leapfrog's progress since it started. The fields are part of the checkpoint format."""

    courant: float
    start: float
    #: Whether there were initial data or a sudden source at the start.
    is_sudden: bool
    #: The times of the base and of the series' own state.
    base_time: float
    series_time: float
    is_single: bool
    #: The largest value so far of each emitter's signals.
    sizes: list[float]
    #: How much more work short drifts have taken than the series would have.
    waste: float = 0.0


class SubstitutionFlow(Flow):
    dense_probes = substitutes = True

    def __init__(self, series: ChebyshevFlow | FaberFlow) -> None:
        super().__init__(series.problem, series.rule)
        assert isinstance(series.operator, Stiffness)
        self.series, self.operator, self.domain = series, series.operator, series.domain
        self.omega_max, self.backward_rate = series.omega_max, series.backward_rate
        self.view_spacing = series.view_spacing
        self._points = points = self.operator.shape[0] * math.prod(self.domain.grid.shape)
        self.longest_drift = min(max(_WORK // points, _SHORTEST), _LONGEST) / self.omega_max
        accuracy, rounding = self.problem.accuracy, float(np.finfo(self.domain.dtype).eps)
        #: What the sums may be wrong by, from the present base on, and how many bases there have been.
        self._error = max((accuracy.tol if accuracy.is_given else LEAST_TOL) / 100, rounding)
        self._restarts = 0
        self._negligible = max(accuracy.tol / 4, rounding)
        self._run: _Run | None = None
        self._base: Scaled | None = None
        #: The state now, unless it is the series'.
        self._view: Scaled | None = None
        self._t = self.problem.t_start

    @cached_property
    def _full(self) -> Iterates:
        return Iterates(self.operator, self.series.emitters)

    @cached_property
    def _single(self) -> Iterates:
        return self._full.in_single(self.series.sources, self.problem.accuracy.tol)

    def _iterates(self, run: _Run) -> Iterates:
        return self._single if run.is_single else self._full

    @cached_property
    def _single_probes(self) -> PointProbes:
        return PointProbes(self.problem, np.dtype(np.float32))

    def _probes(self, run: _Run) -> PointProbes:
        return self._single_probes if run.is_single else self.series.probes

    def _plan(self, courant: float) -> tuple[FrequencyMap, float]:
        return FrequencyMap(courant, min(self._error, 1e-4)), 2 * courant / self.omega_max

    @property
    def _share(self) -> float:
        """The error that the next restart can afford."""
        group = ((3 * self._restarts // _FIRST_RESTARTS + 1).bit_length() - 1) // 2
        return self.problem.accuracy.tol / 100 / 4**group

    @property
    def _is_spent(self) -> bool:
        """Whether the sums cannot be that accurate. In an open box their errors leave with the waves."""
        return self._share < LEAST_TOL / 100 and not self.domain.is_open

    def _work(self, courant: float, h: float, is_single: bool) -> float:
        """The cost of each of many drifts of `h`, in terms of the series."""
        plan, step = self._plan(courant)
        steps = plan.last_step(max(h / step, plan.lag / 2) + plan.lag) + _PREPARATION
        return steps * (0.4 if is_single else 0.8)

    def _series_work(self, h: float) -> float:
        return self.series.work_rate * h + _SERIES_TAIL

    def _may_be_single(self, elapsed: float) -> bool:
        tol, is_double = self.problem.accuracy.tol, self.domain.dtype == np.float64
        is_in_range = 1e-15 < self.omega_max < 1e15
        return (
            is_double
            and is_in_range
            and tol >= max(_SINGLE_FROM, _SINGLE_ROUNDING * self.omega_max * elapsed)
        )

    def drift(self, t: float, h: float, steps: int = 1) -> None:
        count, h = substeps(steps * h, self.longest_drift)
        for index in range(count if h else 0):
            self.drift_through(t + index * h, h, np.empty(0))

    def drift_through(
        self, t: float, h: float, offsets: np.ndarray, views: Views | None = None
    ) -> np.ndarray:
        if views:  # a field is a sum of a hundred iterates, and so the series is quicker
            self._settle()
            self._t = t + h
            return self.series.drift_through(t, h, offsets, views)
        if run := self._run:
            excess = self._work(run.courant, h, run.is_single) - self._series_work(h)
            run.waste = max(0.0, run.waste + excess)
            catching_up = self._series_work(t - run.series_time) if self.domain.is_open else 0.0
            if h < 0 or run.waste > catching_up or self._is_spent:
                self._settle()
        samples, stretches = None, self._launch(t, h) if h > 0 and not (self._run or self._is_spent) else None
        if self._run:
            try:
                samples = self._leap(self._run, t, h, offsets, stretches)
            except TooFastError:
                self._settle()
        self._t = t + h
        return self._by_series(t, h, offsets) if samples is None else samples

    def _by_series(self, t: float, h: float, offsets: np.ndarray) -> np.ndarray:
        count, h = substeps(h, self.series.longest_drift)
        parts = np.split(offsets, np.searchsorted(offsets / h, np.arange(1, count), "right"))
        return np.concatenate(
            [self.series.drift_through(t + i * h, h, p - i * h) for i, p in enumerate(parts)]
        )

    def _launch(self, t: float, h: float) -> list[Stretch] | None:
        """Start leapfrog from the series' state, if that pays and the layers have not begun their work."""
        series, is_single = self.series, self._may_be_single(h)
        courant = min(_COURANTS, key=lambda each: self._work(each, h, is_single))
        saving = self._series_work(h) - self._work(courant, h, is_single)
        if saving < max(self._series_work(h) / 5, _LAUNCH / (self._points + _CALL)):
            return None
        is_at_rest = not self.domain.anywhere(series.state.any())
        share = self.problem.accuracy.tol if self.problem.accuracy.is_given else 100 * self._error
        if not (is_at_rest or self._full.is_clear_of_layers(series.state, share)):
            return None
        run = _Run(courant, t, not is_at_rest, t, t, is_single, [0.0] * len(series.emitters))
        for run.is_sudden in sorted({run.is_sudden, True}):  # noqa: B020
            try:
                stretches = self._stretches(run, t + h)
            except TooFastError:
                continue
            self._run = run
            self._check_energy(t)
            if is_at_rest:
                del series.state
            else:
                self._base = self._iterates(run).begin(series.fields(series.state), *self._plan(courant))
            return stretches
        return None

    def _stretches(self, run: _Run, end: float) -> list[Stretch]:
        """The emitters' signals for the way from the base to `end`."""
        wavelets = Wavelets(*self._plan(run.courant), run.start, self._negligible)
        length = (end - run.base_time) / wavelets.step
        is_sudden = run.is_sudden and run.base_time == run.start
        try:
            with np.errstate(all="ignore"):
                found = [
                    wavelets.stretch(emitter, run.base_time, length, is_sudden, size)
                    for emitter, size in zip(self.series.emitters, run.sizes, strict=True)
                ]
        except Exception:  # a user's function need not be defined beyond the run, where this looks
            found = None
        if self.domain.anywhere(found is None) or found is None:
            raise TooFastError
        return found

    def _is_drowned(self, stretches: list[Stretch]) -> bool:
        """Whether the sources so far are lost in the errors that come of their growth just afterwards."""
        pairs = [(each.norm, part) for each, part in zip(self.series.emitters, stretches, strict=True)]
        loudest = max((norm * part.size for norm, part in pairs), default=0.0)
        return any(norm * part.needed > loudest for norm, part in pairs)

    def _leap(
        self, run: _Run, t: float, h: float, offsets: np.ndarray, stretches: list[Stretch] | None
    ) -> np.ndarray:
        plan, step = self._plan(run.courant)
        series, is_first, end = self.series, run.base_time == run.start, t + h
        # The first iterate that may be read, and the times after the base from which it can serve.
        first, readable, restartable = 0, plan.lag, plan.lag
        if is_first and run.is_sudden:
            first, readable = plan.lead, plan.settling
            restartable = max(readable, Wavelets(plan, step, run.start, self._negligible).reach + 1)
        elif is_first:
            first, readable = -math.ceil(plan.lag), 0.0
        length, times = (end - run.base_time) / step, (t - run.base_time + offsets) / step
        stretches = stretches or self._stretches(run, end)
        if (is_first and length < readable) or self._is_drowned(stretches):
            if self._view:
                raise TooFastError
            run.series_time = end
            return self._by_series(t, h, offsets)
        run.sizes = [part.size for part in stretches]
        impulses = [
            (part.groups, series.earlier(emitter, run.base_time) if part.groups else 0.0)
            for emitter, part in zip(series.emitters, stretches, strict=True)
        ]

        samples = series.blank_samples(offsets)
        early = int(np.searchsorted(times, readable)) if is_first else 0
        if early and t == run.start:
            fields = series.fields(series.state) if "state" in vars(series) else None
            samples[:early] = first_samples(
                self._iterates(run), plan, step, t, fields, times[:early], self._probes(run)
            )
        elif early:
            samples[:early] = self._by_series(t, offsets[early - 1], offsets[:early])
            run.series_time = t + offsets[early - 1]
        vars(series).pop("sums", None)
        if run.is_single and not self._may_be_single(end - run.start):
            self._base = self._base and self._full.take(self._base, self._single)
            run.is_single = False
        if run.is_single:
            vars(self.operator).pop("scale", None)

        least = _SINGLE_FROM / 100 if run.is_single or self.domain.dtype == np.float32 else LEAST_TOL / 100
        error = min(self._error, max(self._share, least))
        lag = FrequencyMap(run.courant, min(error, plan.error)).lag
        restart = length - lag if length - lag >= restartable else None
        observe = self._probes(run).record if early < len(offsets) else None
        base, self._view = self._base, None
        if restart:  # the steps may overwrite the old base
            self._base = None
        self._view, base = self._iterates(run).run(
            plan, step, base, impulses, first, length, restart, observe
        )
        if restart:
            self._base, run.base_time = base, run.base_time + restart * step
            self._error, self._restarts = error, self._restarts + 1
        if observe:
            traces = self._probes(run).collect()
            values = plan.read(traces.reshape(len(traces), -1), first, times[early:])
            samples[early:] = values.reshape(-1, *traces.shape[1:]) / self._view.gain
        self._check_energy(end)
        return samples

    def _check_energy(self, t: float) -> None:
        if isinstance(self.series, FaberFlow) and self.series.must_decay:
            self.series.check_energy(t, self.energy())

    def _settle(self) -> None:
        """Stop leapfrog, and bring the series' state to the present."""
        run, view, self._run, self._view, self._base = self._run, self._view, None, None, None
        if run and view and self.domain.is_open:
            self.series.drift(run.series_time, self._t - run.series_time)
        elif view:
            self.series.state = view.state.astype(self.domain.dtype) / view.gain

    def _field(self, index: int) -> np.ndarray:
        assert self._view
        return np.divide(
            self.operator.fields(self._view.state)[index], self._view.gain, dtype=self.domain.dtype
        )

    def load(self, u: np.ndarray, v: np.ndarray) -> None:
        self._run = self._view = self._base = None
        self.series.load(u, v)

    def positions(self) -> np.ndarray:
        if not self._view:
            return self.series.positions()
        u = self._field(0)
        return u if self.series.rest is None else np.add(u, self.series.rest, u)

    def velocities(self) -> np.ndarray:
        return self._field(1) if self._view else self.series.velocities()

    def energy(self) -> float:
        if not (self._run and (view := self._view)):
            return self.series.energy()
        return self._iterates(self._run).operator.energy(view.state) / view.gain / view.gain

    def is_finite(self) -> bool:
        if not (self._run and (view := self._view)):
            return self.series.is_finite()
        size = self.domain.comm.largest(view.state) / view.gain
        return size < float(np.finfo(self.domain.dtype).max)

    def sample(self) -> np.ndarray:
        if not self._view:
            return self.series.sample()
        self.series.probes.record(self._field(0))
        return self.series.probes.collect()[0]

    def snapshot(self) -> np.ndarray:
        self._settle()
        return self.series.snapshot()

    def rewind(self, snapshot: np.ndarray) -> None:
        self._run = self._view = self._base = None
        self.series.rewind(snapshot)

    def kick(self, weight: float, force: np.ndarray) -> None:
        self._settle()
        self.series.kick(weight, force)

    def push(self, h: float, force: np.ndarray) -> None:
        self._settle()
        self.series.push(h, force)

    def apply(self, function: SymbolFunction, values: np.ndarray) -> np.ndarray:
        return self.series.apply(function, values)

    def _held(self) -> dict[str, Scaled]:
        """Leapfrog's states, by the prefix of their names in a checkpoint."""
        return {name: each for name, each in (("", self._view), ("base_", self._base)) if each}

    def notes(self) -> Record:
        spent = {"error": self._error, "restarts": self._restarts}
        if not self._run:
            return spent if self._restarts else {}
        gains = {name: each.gain for name, each in self._held().items()}
        held = {"t": self._t, "gains": gains, "series": self._keeps_series()}
        return dataclasses.asdict(self._run) | spent | held

    def _keeps_series(self) -> bool:
        """Whether the series' state is needed beside the present one, and is not known to be zero."""
        return bool(self._view) and self.domain.is_open and "state" in vars(self.series)

    def export(self) -> Iterator[tuple[str, np.ndarray]]:
        yield from super().export() if self._view else self.series.export()
        for prefix, each in self._held().items() if self._run else ():
            for name, array in self._iterates(self._run).export(each):  # type: ignore[arg-type]
                if prefix or name not in ("u", "v"):
                    yield prefix + name, array
        if self._keeps_series():
            yield from ((f"series_{name}", array) for name, array in self.series.export())

    def restore(self, read: Callable[[str], np.ndarray]) -> None:
        self._run = self._view = self._base = None
        self.series.restore(read)

    def resume(self, notes: Record, read: Reader) -> None:
        self._error, self._restarts = notes.get("error", self._error), notes.get("restarts", 0)
        if "courant" not in notes:
            return
        self._run = run = _Run(**{field.name: notes[field.name] for field in dataclasses.fields(_Run)})
        self._t, iterates, gains = notes["t"], self._iterates(run), notes["gains"]
        if "base_" in gains:
            self._base = iterates.restore(lambda name: read(f"base_{name}"), gains["base_"])
        if "" in gains:
            fields = dict(zip("uv", self.series.fields(self.series.state), strict=True))
            self._view = iterates.restore(
                lambda name: fields[name] if name in fields else read(name), gains[""]
            )
            del self.series.state
        if notes["series"]:
            self.series.restore(lambda name: read(f"series_{name}"))
