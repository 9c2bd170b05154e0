"""All that drives the free flow, and a look ahead at what it will do in time."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import chebyshev

from wavesolve._types import Record
from wavesolve.flows.base import Flow
from wavesolve.model.remainder import Remainder, State
from wavesolve.signals.base import Signal

_PLACES = -np.cos(np.linspace(0, np.pi, 9))
# A look ahead costs about as much as ten steps on a small grid, and holds for at least this many.
_WINDOW = 32


def inside(t: float, direction: float) -> float:
    """Just past a break at `t`, which is known only to its last few bits."""
    return t + math.copysign(16 * math.ulp(t), direction)


class Forcing:
    """The remainder together with the sources, on the points."""

    def __init__(self, flow: Flow, remainder: Remainder) -> None:
        problem, self.remainder = flow.problem, remainder
        drives, self._array = problem.sources.bind(problem, _resolution(flow))
        self._drives = [(drive.signal, drive.profile.astype(problem.domain.dtype)) for drive in drives]
        self.has_sources = bool(drives) or self._array is not None

    def __call__(self, state: State, t: float, scalars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        force, rates = self.remainder.evaluate(state, t, scalars)
        self.add_sources(force, t)
        return force, rates

    def add_sources(self, force: np.ndarray, t: float) -> None:
        for signal, profile in self._drives:
            force += float(signal(t)) * profile
        if self._array is not None:
            self._array.add(self._array(t)[0], force)


def _resolution(flow: Flow) -> float | None:
    return 1 / flow.omega_max if flow.omega_max else None


class ForcingScan:
    """The jumps, kinks and pulses of the forcing in a window of time ahead.

    An error estimate cannot see what happens between the times that it samples. So steps end on each
    jump or kink, and are no longer than the forcing takes to change by its own size.
    """

    def __init__(self, flow: Flow, remainder: Remainder) -> None:
        self._problem, self._remainder, self._resolution = flow.problem, remainder, _resolution(flow)
        self._banks = self._problem.sources.banks(
            self._problem.sources.terms, self._problem, self._resolution
        )
        self.is_empty = not (self._banks or remainder.depends_on_time)
        self.clear()

    def clear(self) -> None:
        #: The window's start and signed length, the longest step in it, and its breaks in the order met.
        self._start, self._span, self.longest = 0.0, 0.0, math.inf
        self._breaks: list[float] = []

    def limit(self, t: float, h: float, goal: float) -> tuple[float, float | None]:
        """The step `h` from `t`, shortened if need be, and the break on which it ends, if it does."""
        left = abs(self._span) - abs(t - self._start)
        if left < min(abs(h), self.longest) or (abs(h) > self.longest and left > 4 * _WINDOW * self.longest):
            span = math.copysign(min(max(2 * abs(self._span), _WINDOW * abs(h)), 32 * _WINDOW * abs(h)), h)
            try:
                self._look(t, span, abs(h))
            except Exception:  # a user's function need not be defined beyond the run
                if abs(span) <= abs(goal - t):
                    raise
                self._look(t, goal - t, abs(h))
            left = abs(self._span)
        h = math.copysign(min(abs(h), self.longest, left), h)
        if self._breaks:
            if (steps := (self._breaks[0] - t) / h) <= 1 + 1e-9:
                return self._breaks[0] - t, self._breaks[0]
            if steps < 2:
                return (self._breaks[0] - t) / 2, None
        return h, None

    def passed(self) -> None:
        """The next break has been reached."""
        del self._breaks[0]

    def _look(self, t: float, span: float, h: float) -> None:
        # A pulse far ahead must not shorten the steps before it, so the window draws back from it.
        while (
            (longest := self._longest(t, span)) < h
            and abs(span) > 4 * _WINDOW * longest
            and abs(span) > 1e-6 * h
        ):
            span /= 4
        lo, hi = sorted((t, t + span))
        found = [bank.breaks(lo, hi) for bank in self._banks]
        found += [self._remainder.breaks(lo, hi)] if self._remainder.depends_on_time else []
        times = np.unique(np.concatenate(found)).tolist()[:: 1 if span > 0 else -1]
        self._breaks, last = [], t
        for time in times:
            if abs(time - last) > 64 * math.ulp(time):
                self._breaks.append(last := time)
        self._start, self._span = t, span
        self.longest = max(longest, abs(span) / (4 * _WINDOW) if longest < h else 0.0)

    def _longest(self, t: float, span: float) -> float:
        longest = self._remainder.longest_step(t, span) if self._remainder.depends_on_time else math.inf
        lo, hi = sorted((t, t + span))
        for bank in self._banks:
            if isinstance(bank.signal, Signal):
                longest = min(
                    longest, _time_to_change(bank.signal, lo - bank.delay.max(), hi - bank.delay.min())
                )
            else:
                times = bank.signal.times
                first, last = np.searchsorted(times, [lo - bank.delay.max(), hi - bank.delay.min()])
                longest = min(longest, 2 * np.diff(times[max(first - 1, 0) : last + 1]).min(initial=np.inf))
        return float(longest)

    def export(self) -> Record:
        longest = self.longest if math.isfinite(self.longest) else None
        return {"start": self._start, "span": self._span, "longest": longest, "breaks": list(self._breaks)}

    def restore(self, saved: Record) -> None:
        self._start, self._span, self._breaks = saved["start"], saved["span"], list(saved["breaks"])
        self.longest = saved["longest"] or math.inf


def _time_to_change(signal: Signal, lo: float, hi: float) -> float:
    """The least time in which a smooth piece of the signal could change by its own size.

    The tail of a pulse outside the window sets no limit. It hides nothing, since its ends are its extremes.
    """
    if lo >= hi or not len(pieces := signal.polynomials(lo, hi)):
        return math.inf
    series, lengths = pieces.coefficients.T, pieces.end - pieces.start
    values, order = chebyshev.chebval(_PLACES, series), np.argsort(pieces.start)
    slopes = np.abs(chebyshev.chebval(_PLACES, chebyshev.chebder(series)))
    course, steepest = values[order].ravel(), (slopes / lengths[:, None])[order].argmax()
    is_monotonic = np.abs(np.diff(course)).sum() <= (1 + 1e-6) * abs(course[-1] - course[0])
    if is_monotonic and steepest in (0, course.size - 1):
        return math.inf
    peaks, slopes = np.abs(values).max(axis=1), slopes.max(axis=1)
    # The slivers in which bisection corners a jump are no pulses: steps land on the jump.
    real = (lengths > 1e-6 * (hi - lo)) & (slopes > 0)
    return float((peaks.max() * lengths[real] / 2 / slopes[real]).min(initial=np.inf))
