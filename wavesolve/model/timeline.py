"""Where the remainder jumps, kinks or stops being finite in time, and how long a step may be.

Time is cut into fixed windows that double in length away from the start, so the answers depend neither on
the steps nor on where a run was resumed. Each window is bisected once, when a step first nears it. A window
may reach beyond the end of the run, where a function need not exist, so nothing here raises.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from wavesolve._types import UserFunction
from wavesolve.formulas import Formula
from wavesolve.formulas.tree import Node, multiply
from wavesolve.signals.pieces import lobatto, spread

_EPS = float(np.finfo(float).eps)
_NODES, _FIT = lobatto(16)
_GAPS = 8  # between the samples of a panel that is only searched for pulses
_MOST_PANELS = 2**15  # at one depth; a function with more is noise
# A fit to 1e-12 closes in on a kink to about 1e-10 of its time scale. A smooth feature is far wider.
_TIGHT, _LOOSE, _NARROW = 1e-12, 1e-6, 1e-8
# The first window's edges are at no round number, where a kink between two panels would go unseen.
_BEHIND = 2**-0.5 / 1024


class _Window(NamedTuple):
    breaks: np.ndarray
    #: The times at which the function stops or starts being finite.
    failures: np.ndarray
    #: Rows of the start, the end, and the longest step, for the panels that limit it.
    limits: np.ndarray
    #: The panels of a fitted course, as `Course._bisect` gives them.
    fits: np.ndarray = np.empty((3 + len(_NODES), 0))


@dataclass(frozen=True)
class Course:
    """A function of time. `values` takes an array, and gives NaN where it has no value."""

    values: Callable[[np.ndarray], np.ndarray] | None
    #: A formula can tell whether a pulse may lie between samples, at these values of its other variables.
    formula: Formula | None = None
    others: Mapping[str, np.ndarray] | None = None
    #: Anything else is scanned at so many even steps in each window.
    scan: int = 0
    #: Whether to keep its series, good to round-off, for `Timeline.fitted`. It should be of order one.
    is_fitted: bool = False

    def window(self, lo: float, hi: float) -> _Window:
        least = _NARROW * (hi - lo)
        with np.errstate(all="ignore"):
            if self.values is None:
                start, end = self._bisect(np.array([lo]), np.array([hi]), 0.0, None)[:2]
                limits = np.array([start, end, np.maximum((end - start) / _GAPS, least)])
                return _Window(np.empty(0), np.empty(0), limits[:, : 0 if len(start) == 1 else None])
            times = lo + (hi - lo) * (np.arange(self.scan) + 0.5) / self.scan
            scan = (times, self.values(times)) if self.scan else None
            start, end = self._bisect(np.array([lo]), np.array([hi]), _TIGHT, scan)[:2]
            length = np.r_[np.inf, end - start, np.inf]
            before, length, after = length[:-2], length[1:-1], length[2:]
            # A break lies in the last panel that was cut. This finds its second half.
            finest = (length < least) & (length < 1.5 * before) & (1.5 * length < after)
            breaks, doubt = _merged(start[finest], 2 * length[finest])
            near, far = (
                np.abs(self.values(breaks[:, None] + doubt[:, None] * [-k, k])).max(axis=1) for k in (2, 1e4)
            )
            start, end = np.r_[lo, breaks + 2 * doubt], np.r_[breaks - 2 * doubt, hi]
            tol = _EPS if self.is_fitted else _LOOSE
            panels = self._bisect(start[start < end], end[start < end], tol, scan)
            start, end, degree = panels[:3]
            # A series of degree n holds some n radians of a wave, so a step spans about four.
            limits = np.array([start, end, np.maximum(4 * (end - start) / degree, least)])
            fits = panels[:, np.isfinite(panels).all(axis=0) & self.is_fitted]
            return _Window(
                breaks, breaks[~np.isfinite(near) | (near > 10 * far)], limits[:, degree > 3], fits
            )

    def _bisect(
        self, start: np.ndarray, end: np.ndarray, tol: float, scan: tuple[np.ndarray, np.ndarray] | None
    ) -> np.ndarray:
        """Ascending panels on which the function is a polynomial: rows of start, end, degree and series."""
        done, peak, span = [np.empty((3 + len(_NODES), 0))], float(self.is_fitted), (end - start).sum()
        while len(start):
            length, clock = end - start, np.maximum(np.abs(start), np.abs(end))
            good, degree = np.ones(len(start), bool), np.zeros(len(start))
            series = np.zeros((len(start), len(_NODES)))
            if self.values is not None:
                times = spread(start, end, _NODES)
                values = self.values(times)
                finite, series = np.isfinite(values), values @ _FIT
                peak = max(peak, float(np.abs(values[finite]).max(initial=0)))
                slope = np.nan_to_num(np.median(np.abs(np.diff(values) / np.diff(times)), axis=1), posinf=0)
                allowed = tol * np.abs(values).max(axis=1) + 16 * _EPS * (peak + clock * slope)
                good = (np.abs(series[:, -3:]).max(axis=1) <= allowed) & finite.all(axis=1)
                sizes = np.abs(series[:, 1:])
                counts = sizes > np.maximum(1e-3 * sizes.max(axis=1), allowed)[:, None]
                degree = (counts * np.arange(1, len(_NODES))).max(axis=1)
                if scan:
                    good &= ~_strays(scan[0], scan[1], start, end, series, 16 * allowed)
            if self.formula is not None and good.any():
                good[good] = ~self._may_hide(start[good], end[good])
            if self.values is not None:
                good |= ~finite.any(axis=1)
            good |= (length <= 4 * _EPS * np.maximum(clock, 1e-6 * span)) | (len(start) > _MOST_PANELS)
            done.append(np.vstack([start, end, degree, series.T])[:, good])
            start, end = start[~good], end[~good]
            middle = start + (end - start) / 2
            start, end = np.c_[start, middle].ravel(), np.c_[middle, end].ravel()
        panels = np.concatenate(done, axis=1)
        return panels[:, np.argsort(panels[0])]

    def _may_hide(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        assert self.formula is not None
        nodes = spread(start, end, np.linspace(0, 1, _GAPS + 1) if self.values is None else _NODES)
        flags = self.formula.may_hide("t", start, end, nodes, **self.others or {})
        return np.logical_or.reduce(flags.reshape(len(start), -1), axis=1)


def _merged(times: np.ndarray, doubts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Breaks and their uncertainties. Rounding scatters a root or a pole over neighbouring floats."""
    apart = np.flatnonzero(np.diff(times) > 1024 * _EPS * np.abs(times[1:])) + 1
    groups = [group for group in np.split(np.c_[times, doubts], apart) if len(group)]
    spans = [(group[:, 0].mean(), np.ptp(group[:, 0]) + group[:, 1].max()) for group in groups]
    return np.array([_roundest(*span) for span in spans]), np.array([doubt for _, doubt in spans])


def _roundest(time: float, doubt: float) -> float:
    """The number with fewest digits within `doubt` of `time`, which is most likely the one that was typed."""
    guesses = (0.0, *(float(f"{time:.{digits}e}") for digits in range(12)))
    return next((guess for guess in guesses if abs(guess - time) <= doubt), time)


def _strays(
    times: np.ndarray,
    values: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    series: np.ndarray,
    allowed: np.ndarray,
) -> np.ndarray:
    """For each of the ascending panels, whether a value of the scan lies off its series."""
    panel = np.searchsorted(start, times, "right") - 1
    inside = (panel >= 0) & (times < end[panel])
    panel, times, values = panel[inside], times[inside], values[inside]
    place = 2 * (times - start[panel]) / (end - start)[panel] - 1
    close = np.abs(chebyshev.chebval(place, series[panel].T, tensor=False) - values) <= allowed[panel]
    return np.bincount(panel[~close], minlength=len(start)) > 0


def formula_courses(formula: Formula, others: Mapping[str, np.ndarray]) -> list[Course]:
    """The parts of a formula that depend on t. `others` holds a few values of each other variable."""
    courses: dict[Node, Course] = {}

    def visit(node: Node, covered: bool) -> None:
        if "t" not in node.names or node.op == "variable":
            return
        part, args = replace(formula, tree=node), node.args
        if node.names == {"t"} and node.op not in ("sum", "neg"):
            courses[node] = Course(lambda t: _real(part(t=t)), part)
            return
        if node.op == "product":
            alone = multiply(arg for arg in args if arg.names <= {"t"})
            args = (alone, *(arg for arg in args if not arg.names <= {"t"}))
        elif node.op not in ("sum", "neg") and not covered:
            courses[node], covered = Course(None, part, others), True
        for arg in args:
            visit(arg, covered)

    visit(formula.tree, False)
    return list(courses.values())


def callable_course(function: UserFunction, others: Mapping[str, np.ndarray]) -> Course:
    """The sum of `function(t=..., **others)` over a few values of the others, which are 1-D arrays."""
    count = max(map(len, others.values()), default=1)

    def at_once(times: np.ndarray) -> np.ndarray:
        shape = (times.size, count) if others else (times.size,)
        given = {name: np.broadcast_to(value, shape).copy() for name, value in others.items()}
        values = function(t=times.reshape(-1, 1) if others else times.flatten(), **given)
        return _real(np.broadcast_to(values, shape)).reshape(times.size, count).sum(axis=1)

    def at(time: float) -> float:
        with contextlib.suppress(Exception):  # it will raise again if the run needs this time
            return float(_real(function(t=time, **{name: v.copy() for name, v in others.items()})).sum())
        return math.nan

    def values(takes_arrays: bool, times: np.ndarray) -> np.ndarray:
        if takes_arrays:
            with contextlib.suppress(Exception):
                return at_once(times).reshape(times.shape)
        return np.array([at(time) for time in times.ravel().tolist()]).reshape(times.shape)

    with np.errstate(all="ignore"), contextlib.suppress(Exception):  # written for one time, with `if`
        trial = np.array([0.3, 0.7, 1.9])
        if np.allclose(at_once(trial), values(False, trial), 1e-9, 0, equal_nan=True):
            return Course(partial(values, True), scan=2**14)
    return Course(partial(values, False), scan=2**12)


def _real(values: ArrayLike) -> np.ndarray:
    values = np.asarray(values)
    return values.real + math.e * values.imag if np.iscomplexobj(values) else values.astype(float)


class Timeline:
    """Functions of time for a run that starts at `origin`. The first window is `unit` long."""

    def __init__(self, courses: list[Course], origin: float, unit: float) -> None:
        self.courses = courses
        self._unit = max(unit, 1e-6 * abs(origin))
        self._origin = origin - _BEHIND * self._unit
        self._windows: dict[int, _Window] = {}
        #: The column of `_Window.fits` that was last used.
        self._panel = [0.0, 0.0]

    def breaks(self, t0: float, t1: float) -> np.ndarray:
        return self._between(t0, t1, [window.breaks for window in self._covering(t0, t1)])

    def failures(self, t0: float, t1: float) -> np.ndarray:
        """The ascending times between t0 and t1 at which a function stops or starts being finite."""
        return self._between(t0, t1, [window.failures for window in self._covering(t0, t1)])

    def longest_step(self, t: float, span: float) -> float:
        lo, hi = sorted((t, t + span))
        limits = (window.limits for window in self._covering(lo, hi))
        inside = (
            limit.min(initial=math.inf, where=(end > lo) & (start < hi)) for start, end, limit in limits
        )
        return float(min(inside, default=math.inf))

    def fitted(self, t: float) -> tuple[float, float]:
        """The value and the slope of the fitted course, from the panel nearest to t."""
        if not self._panel[0] < t <= self._panel[1]:
            fits = next(self._covering(t, t)).fits
            if not fits.size:
                return math.nan, math.nan
            index = max(0, int(np.searchsorted(fits[0], t)) - 1)
            index += index + 1 < fits.shape[1] and fits[0, index + 1] - t < t - fits[1, index]
            self._panel = fits[:, index].tolist()
        start, end, _, first, *series = self._panel
        place = min(1.0, max(-1.0, 2 * (t - start) / (end - start) - 1))
        value = before = slope = slope_before = 0.0
        for coefficient in reversed(series):  # Clenshaw's recurrence, and its derivative
            slope, slope_before = 2 * (value + place * slope) - slope_before, slope
            value, before = coefficient + 2 * place * value - before, value
        return first + place * value - before, (value + place * slope - slope_before) * 2 / (end - start)

    def _between(self, t0: float, t1: float, found: list[np.ndarray]) -> np.ndarray:
        times = np.concatenate([np.empty(0), *found])
        return times[(times >= min(t0, t1)) & (times <= max(t0, t1))]

    def _covering(self, t0: float, t1: float) -> Iterator[_Window]:
        def index(t: float) -> int:
            distance = (t - self._origin) / self._unit
            doublings = max(0, math.frexp(distance)[1])
            return doublings if distance >= 0 else -1 - doublings

        def edge(index: int) -> float:
            return self._origin + math.copysign(self._unit * 2.0 ** (abs(index) - 1), index) * bool(index)

        for key in range(index(min(t0, t1)), index(max(t0, t1)) + 1) if self.courses else ():
            if key not in self._windows:
                parts = zip(
                    *(course.window(edge(key), edge(key + 1)) for course in self.courses), strict=True
                )
                breaks, failures, limits, fits = (np.concatenate(part, axis=-1) for part in parts)
                self._windows[key] = _Window(np.unique(breaks), np.unique(failures), limits, fits)
            yield self._windows[key]
