"""Many point sources, each with a signal of its own, at the cost of no grid array and no Python loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike

from wavesolve.signals.base import Signal
from wavesolve.signals.pieces import gauss, spread
from wavesolve.signals.samples import SampledSignal, Table
from wavesolve.space.points import Points


@dataclass(frozen=True)
class Bank:
    """Points of one `field`, where point p emits amplitude[p] · signal(t − delay[p]).

    `signal` is one for all, or a table with a column for each.
    """

    signal: Signal | Table
    field: int
    positions: np.ndarray
    amplitude: np.ndarray
    delay: np.ndarray
    #: Its name in messages.
    label: str = "source"

    @cached_property
    def _is_delayed(self) -> bool:
        """Whether the points' delays differ."""
        return bool(np.ptp(self.delay))

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """(times, points)."""
        table = self.signal.table if isinstance(self.signal, SampledSignal) else self.signal
        if not self._is_delayed:
            values = self.signal(times - self.delay[0]).reshape(len(times), -1)
        elif isinstance(table, Table):
            from wavesolve.native.point_kernels import delayed

            values = np.empty((len(times), len(self.delay)), table.series.dtype)
            delayed(table.times, table.series, times, self.delay, values)
        else:
            values = self.signal(times[:, None] - self.delay)
        return self.amplitude * values

    def means(self, lo: float, hi: float, degree: int) -> np.ndarray:
        """The means from `lo` to `hi` of signal × Legendre polynomial, as (degree + 1, points)."""
        from wavesolve.native.point_kernels import moments

        first, last = lo - self.delay.max(), hi - self.delay.min()
        if isinstance(self.signal, Table):
            start, end, series = self.signal.times[:-1], self.signal.times[1:], self.signal.series
        else:
            pieces = self.signal.covering(first, last)
            start, end, series = pieces.start, pieces.end, pieces.coefficients[..., None]
        near = slice(np.searchsorted(end, first, "right"), np.searchsorted(start, last))
        start, end, series = start[near].copy(), end[near].copy(), series[near]
        rule = gauss((series.shape[1] + degree + 1) // 2)
        if not self._is_delayed:  # then all points share the nodes
            a, b = start.clip(first, last), end.clip(first, last)
            times = spread(a, b, rule[0])
            own = chebyshev.chebvander(
                2 * (times - start[:, None]) / (end - start)[:, None] - 1, series.shape[1] - 1
            )
            own *= np.outer((b - a) / (hi - lo), rule[1])[..., None]
            basis = legendre.legvander(2 * (times - first) / (hi - lo) - 1, degree)
            return self.amplitude * np.tensordot((basis.swapaxes(1, 2) @ own).swapaxes(0, 1), series)

        def of(part: np.ndarray) -> np.ndarray:
            out = np.zeros((len(self.delay), degree + 1))
            moments(start, end, np.ascontiguousarray(part), lo - self.delay, float(hi - lo), *rule, out)
            return out.T

        return self.amplitude * (
            of(series.real) + 1j * of(series.imag) if np.iscomplexobj(series) else of(series)
        )

    def breaks(self, lo: float, hi: float) -> np.ndarray:
        delays = np.unique(self.delay)
        first, last = lo - delays[-1], hi - delays[0]
        found = self.signal.kinks if isinstance(self.signal, Table) else self.signal.breaks(first, last)
        times = np.add.outer(found[(first < found) & (found < last)], delays).ravel()
        return times[(lo < times) & (times < hi)]


class PointSources:
    """The source Σ strength[p](t) · δ(x − position[p]). Strengths are real, (components, points).

    `operator` holds the points of all the `banks` in order, and spreads deltas of unit integral.
    """

    def __init__(self, banks: Sequence[Bank], operator: Points, fields: int, is_complex: bool) -> None:
        self.banks, self._operator, self._fields, self._is_complex = banks, operator, fields, is_complex
        self.count = sum(len(bank.delay) for bank in banks)

    def __call__(self, times: ArrayLike) -> np.ndarray:
        """The strengths, as (times, components, points)."""
        times = np.array(times, float).ravel()
        return self._components([bank(times) for bank in self.banks])

    def add(self, strengths: np.ndarray, out: np.ndarray) -> None:
        """Add the deltas, with these strengths, to `out`, which is (components, *local shape)."""
        self._operator.spread(strengths, out)

    @property
    def cost(self) -> float:
        """That of `add` for one component, as `Points` counts it."""
        return self._operator.cost

    def moments(self, t0: float, t1: float, degree: int) -> np.ndarray | None:
        """The strengths' Legendre series from `t0` to `t1`, (degree + 1, components, points), or None if 0.

        What is left out is orthogonal to every polynomial of that degree, whatever jumps it has. So over a
        step in which the free motion is such a polynomial, the series drives the field as the signals do.
        """
        if t0 == t1:
            return None
        means = self._components([bank.means(min(t0, t1), max(t0, t1), degree) for bank in self.banks])
        order = np.arange(degree + 1)[:, None, None]
        return means * (2 * order + 1) * np.sign(t1 - t0) ** order if means.any() else None

    def breaks(self, t0: float, t1: float) -> np.ndarray:
        """The ascending times, between the two, at which some signal jumps or has a kink."""
        return np.unique(np.concatenate([bank.breaks(min(t0, t1), max(t0, t1)) for bank in self.banks]))

    def _components(self, values: list[np.ndarray]) -> np.ndarray:
        out, first = np.zeros((len(values[0]), self._fields * (1 + self._is_complex), self.count)), 0
        for bank, part in zip(self.banks, values, strict=True):
            points = slice(first, first := first + len(bank.delay))
            out[:, bank.field, points] = part.real
            if self._is_complex:
                out[:, bank.field + self._fields, points] = part.imag
        return out
