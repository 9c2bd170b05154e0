"""Cut an interval of time into panels, on each of which a function is a polynomial."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import chebyshev

from wavesolve.errors import InputError, warn
from wavesolve.signals.arrays import EPS, Array, require_finite
from wavesolve.signals.pieces import Pieces, lobatto, spread

if TYPE_CHECKING:
    from wavesolve.formulas import Formula

DEGREE = 16
_BLOCK = 2**13
_MOST_PANELS = 2**18  # unresolved at one depth
_FLOOR = 1e-290  # smaller values are on their way to underflow and have no relative accuracy


class Refinement:
    """Bisects [lo, hi], a whole depth at a time, until every panel is good to `target`.

    A panel is good when its error is small against its own size or, for a jump or a tail, against the
    impulse ∫|f| dt of the whole interval. Subclasses say how to sample the function. Noise cannot be
    bisected away; it is known by an error that falls in neither half of a panel, and accepted up to `noise`.
    """

    def __init__(self, lo: float, hi: float, target: float, noise: float, argument: str) -> None:
        self.lo, self.hi, self.argument = lo, hi, argument
        self.target, self.noise = max(target, 4 * EPS), max(noise, 1e-12)

    def measure(self, start: Array, end: Array) -> tuple[Array, Array, Array, Array]:
        """Each panel's error, largest magnitude, total variation and coefficients."""
        raise NotImplementedError

    def missed(self, start: Array, end: Array, coefficients: Array, allowed: Array) -> Array:
        """Whether something larger than `allowed` may lie between the samples of each panel."""
        raise NotImplementedError

    def magnitudes(self, times: Array) -> Array:
        """|f| at `times`, which may lie outside the interval. NaN where it has no value."""
        raise NotImplementedError

    @cached_property
    def peak(self) -> float:
        """The size of the function at other times, which sets the round-off in a tail like 1 + tanh t."""
        sizes = self.magnitudes(max(self.lo, self.hi, key=abs) * 2.0 ** np.arange(-10, 10, 0.5))
        sizes = np.where(np.isnan(sizes), 0.0, sizes)
        bounded = np.isfinite(sizes).all() and sizes[-6:].max() <= 4 * sizes[:-6].max()
        peak = float(sizes.max() if bounded else sizes[:20].max())
        return peak if math.isfinite(peak) else 0.0

    def run(self, marks: Array | None = None) -> Pieces:
        """The panels in ascending order, without those where the function is negligible or underflows.

        `marks` are times inside the interval at which a result is wanted too. Panels then start there, and
        each is judged by its own size alone, since what comes later cannot make it negligible.
        """
        edges = np.array([self.lo, *([] if marks is None else marks), self.hi])
        start, end, weight = edges[:-1], edges[1:], 1 / 64 if marks is None else 0.0
        done: list[tuple[Array, ...]] = []
        impulse, first_size, before = 0.0, 0.0, None
        while len(start):
            error, size, variation, coefficients = self.measure(start, end)
            length, clock = end - start, np.maximum(np.abs(start), np.abs(end))
            share = weight * (impulse + size @ length) / length
            allowed = self.target * np.maximum(size, share) + 2 * EPS * clock / length * variation + _FLOOR
            if before is None:
                first_size = size.max()
            else:
                allowed = np.maximum(allowed, self._noise_level(error, before, size))
            good = error <= allowed
            if good.any():
                good[good] = ~self.missed(start[good], end[good], coefficients[good], allowed[good])
            good |= length <= np.maximum(4 * EPS * clock, 1e-24 * (self.hi - self.lo))
            if np.count_nonzero(~good) > _MOST_PANELS:
                warn(
                    f"{self.argument} is too rough to resolve near t = {start[~good][0]:.6g}, so the "
                    "result may miss its tolerance; smooth it, or ask for times closer together"
                )
                good[:] = True
            if before is None and good.all():
                return Pieces(start, end, coefficients)[size > _FLOOR]
            done.append((start[good], end[good], coefficients[good], size[good]))
            impulse += size[good] @ length[good]
            start, end, before = start[~good], end[~good], error[~good]
            middle = start + (end - start) / 2
            start, end = np.stack([start, middle], 1).ravel(), np.stack([middle, end], 1).ravel()
        start, end, coefficients, size = map(np.concatenate, zip(*done, strict=True))
        self._refuse_poles(start, end, size, impulse, first_size)
        order = np.argsort(start)
        keep = (size > _FLOOR) & (size * (self.hi - self.lo) > self.target * impulse * weight)
        return Pieces(start, end, coefficients)[order[keep[order]]]

    def _noise_level(self, error: Array, before: Array, size: Array) -> Array:
        stagnant = np.repeat(error.reshape(-1, 2).min(axis=1) > before / 8, 2)
        level = size * (max(self.noise, 1e-7) if len(error) > 2**13 else self.noise)
        if len(error) >= 64 and stagnant.any():
            level = np.maximum(level, 2 * EPS * self.peak)
        return np.where(stagnant & (error <= level), np.minimum(4 * error, level), 0.0)

    def _refuse_poles(self, start: Array, end: Array, size: Array, impulse: float, first_size: float) -> None:
        length = end - start
        finest = length <= np.maximum(1e4 * EPS * np.abs(start), 1e-22 * (self.hi - self.lo))
        pole = finest & (size * length > 1e-4 * impulse) & (size > 1e6 * first_size)
        if pole.any():
            raise InputError(
                f"{self.argument} grows without bound near t = {start[pole][size[pole].argmax()]:.9g}; "
                "it must be finite at every time of the run"
            )


class SignalRefinement(Refinement):
    """For a scalar function of time. `function` takes an array and returns one of the same shape."""

    def __init__(
        self, function: Callable[[Array], Array], lo: float, hi: float, tol: float, argument: str
    ) -> None:
        # The margin is wide because a response can be far smaller than the impulse behind it, and it is
        # cheap because the series converge fast.
        super().__init__(lo, hi, 1e-4 * tol, tol / 32, argument)
        self.function = function

    def sample(self, times: Array) -> Array:
        return require_finite(self.function(times), times, self.argument)

    def measure(self, start: Array, end: Array) -> tuple[Array, Array, Array, Array]:
        points, fit = lobatto(DEGREE)
        values = self.sample(spread(start, end, points))
        coefficients = values @ fit
        variation = np.abs(values[:, 1:] - values[:, :-1]).sum(axis=1)
        return np.abs(coefficients[:, -3:]).max(axis=1), np.abs(values).max(axis=1), variation, coefficients

    def missed(self, start: Array, end: Array, coefficients: Array, allowed: Array) -> Array:
        return np.zeros(len(start), bool)

    def magnitudes(self, times: Array) -> Array:
        sizes = np.full(len(times), np.nan)
        for i in range(len(times)):
            with suppress(Exception):  # the run never needs these times
                sizes[i] = abs(self.function(times[i : i + 1])[0])
        return sizes


class ScannedRefinement(SignalRefinement):
    """For an opaque callable: every panel must also agree with a scan at `cells` even steps."""

    def __init__(
        self, function: Callable[[Array], Array], lo: float, hi: float, tol: float, argument: str, cells: int
    ) -> None:
        super().__init__(function, lo, hi, tol, argument)
        self.times = lo + (np.arange(cells) + 0.5) * ((hi - lo) / cells)
        self.values = np.concatenate([self.sample(self.times[i : i + 2**16]) for i in range(0, cells, 2**16)])

    def missed(self, start: Array, end: Array, coefficients: Array, allowed: Array) -> Array:
        first, last = np.searchsorted(self.times, start), np.searchsorted(self.times, end)
        missed = np.zeros(len(start), bool)
        counts = last - first
        for count in set(counts.tolist()) - {0}:  # few, since the panels of a depth are alike
            group = np.flatnonzero(counts == count)
            width, rows = min(count, _BLOCK), max(1, _BLOCK // count)
            for panels in np.split(group, range(rows, len(group), rows)):
                a, b, series = start[panels, None], end[panels, None], coefficients[panels].T[..., None]
                for offset in range(0, count, width):
                    index = first[panels, None] + np.arange(offset, min(offset + width, count))
                    fitted = chebyshev.chebval(
                        (self.times[index] - a) * (2 / (b - a)) - 1, series, tensor=False
                    )
                    missed[panels] |= np.abs(fitted - self.values[index]).max(axis=1) > 16 * allowed[panels]
                    if missed[panels].all():
                        break
        return missed


class FormulaRefinement(SignalRefinement):
    """For a formula in t alone, whose interval arithmetic tells where a pulse may hide."""

    def __init__(self, formula: Formula, lo: float, hi: float, tol: float, argument: str) -> None:
        super().__init__(lambda t: np.broadcast_to(formula(t=t), t.shape), lo, hi, tol, argument)
        self.formula = formula

    def missed(self, start: Array, end: Array, coefficients: Array, allowed: Array) -> Array:
        return _may_hide(self.formula, start, end, lobatto(DEGREE)[0], {})


def _may_hide(
    formula: Formula, start: Array, end: Array, points: Array, arrays: Mapping[str, Array]
) -> Array:
    count = max(1, 2**14 // max(1, math.prod(np.broadcast_shapes(*map(np.shape, arrays.values())))))
    hidden = np.empty(len(start), bool)
    for first in range(0, len(start), count):
        rows = slice(first, first + count)
        flags = formula.may_hide(
            "t", start[rows], end[rows], spread(start[rows], end[rows], points), **arrays
        )
        hidden[rows] = flags.any(axis=tuple(range(1, flags.ndim)))
    return hidden


class _FieldRefinement(Refinement):
    """For a formula in t and space. Only numbers that all ranks agree on leave its methods."""

    def __init__(
        self,
        formula: Formula,
        interval: tuple[float, float],
        tol: float,
        degree: int,
        largest: Callable[[float], float],
        arrays: Mapping[str, Array],
    ) -> None:
        super().__init__(*interval, tol / 16, tol / 16, formula.argument)
        self.formula, self.degree, self.largest, self.arrays = formula, degree, largest, arrays
        self.points, self.fit = lobatto(max(4, degree + 2))

    def measure(self, start: Array, end: Array) -> tuple[Array, Array, Array, Array]:
        error, size = np.array([self._measure(times) for times in spread(start, end, self.points)]).T
        return error, size, 2 * size, np.empty((len(start), 0))

    def _measure(self, times: Array) -> tuple[float, float]:
        # Sums are kept in place of the samples, each of which is as large as the grid.
        excess = self.fit[:, self.degree + 1 :]
        tails, size = [np.zeros(())] * excess.shape[1], 0.0
        for time, weights in zip(times, excess, strict=True):
            values = self.formula(t=time, **self.arrays)
            peak = self._size(values)
            require_finite(np.array([peak]), np.array([time]), self.argument)
            tails = [tail + weight * values for tail, weight in zip(tails, weights, strict=True)]
            size = max(size, peak)
        return self._size(np.abs(tails).sum(axis=0)), size

    def _size(self, values: Array) -> float:
        local = float(np.abs(values).max(initial=0.0))
        return self.largest(math.inf if math.isnan(local) else local)

    def missed(self, start: Array, end: Array, coefficients: Array, allowed: Array) -> Array:
        local = _may_hide(self.formula, start, end, self.points, self.arrays)
        return np.array([self.largest(float(flag)) > 0 for flag in local])

    def magnitudes(self, times: Array) -> Array:
        return np.array([self._size(self.formula(t=time, **self.arrays)) for time in times])


def formula_panels(
    formula: Formula,
    t0: float,
    t1: float,
    tol: float,
    *,
    degree: int,
    longest: float,
    largest: Callable[[float], float] = float,
    **arrays: Array,
) -> Iterator[tuple[float, float]]:
    """Panels from `t0` to `t1` on which `formula` is a polynomial of `degree` in t, to `tol`.

    The error is in the max norm over `arrays`, the formula's other variables. No panel is longer than
    `longest`, and those where the formula is negligible are left out. `largest` maps a local number to
    its maximum over all ranks, so that every rank gets the same panels.
    """
    if t0 == t1:
        return
    found = _FieldRefinement(formula, (min(t0, t1), max(t0, t1)), tol, degree, largest, arrays).run()
    panels = zip(found.start, found.end, strict=True)
    for a, b in panels if t0 < t1 else [(b, a) for a, b in panels][::-1]:
        edges = np.linspace(a, b, max(1, math.ceil(abs(b - a) / longest)) + 1).tolist()
        yield from pairwise(edges)
