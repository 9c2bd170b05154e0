"""Formulas and callables as signals, and `as_signal`, which tells all the kinds apart."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from wavesolve import formulas
from wavesolve._types import UserFunction
from wavesolve.errors import InputError, brief
from wavesolve.signals.arrays import Array, floats, require_finite
from wavesolve.signals.base import Signal
from wavesolve.signals.callables import evaluate
from wavesolve.signals.panels import FormulaRefinement, ScannedRefinement
from wavesolve.signals.pieces import Pieces, PowerPieces, lobatto, spread
from wavesolve.signals.ricker import Ricker, RickerSignal
from wavesolve.signals.samples import SampledSignal, as_table

Term = tuple[complex, int, complex, float]


class _FormulaSignal(Signal):
    is_fitted_on_demand = True

    def __init__(self, formula: formulas.Formula, argument: str, tol: float) -> None:
        self.formula, self.argument, self.tol = formula, argument, tol
        self.is_complex = formula.is_complex

    def __call__(self, t: ArrayLike) -> Array:
        t = floats(t)
        return require_finite(self.formula(t=t) + np.zeros(t.shape), t, self.argument)

    def polynomials(self, lo: float, hi: float, marks: Array | None = None) -> Pieces:
        return FormulaRefinement(self.formula, lo, hi, self.tol, self.argument).run(marks)


class _ExponentialSignal(_FormulaSignal):
    """A sum of polynomials times exponentials, whose response has a closed form on a step of any length."""

    is_fitted_on_demand = False

    def __init__(self, formula: formulas.Formula, argument: str, terms: Sequence[Term]) -> None:
        super().__init__(formula, argument, 0.0)
        self.degree = max((power for _, power, _, _ in terms), default=0)
        self.fastest = max((abs(rate) for _, _, rate, _ in terms), default=0.0)
        self.frequency = max((abs(rate.imag) for _, _, rate, _ in terms), default=0.0)
        self.is_band_known = not any(rate.real for _, _, rate, _ in terms)
        groups: dict[tuple[complex, float], Array] = {}
        for coefficient, power, rate, origin in terms:
            key = (rate if rate.imag else rate.real, origin)
            groups.setdefault(key, np.zeros(self.degree + 1, complex))[power] += coefficient
        self.groups = {
            key: np.trim_zeros(series if series.imag.any() else series.real, "b")
            for key, series in groups.items()
            if series.any()
        }

    def breaks(self, t0: float, t1: float) -> Array:
        return np.empty(0)

    def between(self, times: Array, paired: bool) -> list[Pieces]:
        start, end = times[:-1], times[1:]
        self(times)
        if self.groups and 0 < self.fastest * np.abs(end - start).max() < 1e-2:
            # The exponentials of a slow sin(εt) would cancel, and it is a polynomial to round-off.
            points, fit = lobatto(self.degree + 6)
            return [Pieces(start, end, self(spread(start, end, points)) @ fit)]
        terms: list[Pieces] = []
        for (rate, origin), series in self.groups.items():
            if not (paired and rate.imag < 0):
                weight = np.full((len(start), 1), 2.0 if paired and rate.imag else 1.0)
                terms.append(PowerPieces(start, end, weight * series, rate, origin))
        return terms


class _CallableSignal(Signal):
    """An opaque function, which is scanned so that a short pulse is not missed."""

    is_fitted_on_demand = True

    def __init__(self, function: UserFunction, argument: str, tol: float, resolution: float | None) -> None:
        self.function, self.argument, self.tol = function, argument, tol
        self.resolution = resolution or math.inf
        self.is_complex = False
        unit = self.resolution if math.isfinite(self.resolution) else 1.0
        for time in (0.0, *(unit * 3.0 ** np.arange(-2, 9))):
            with suppress(Exception):  # a time that the run needs will raise again
                self.is_complex |= evaluate(function, np.array([time]), argument).dtype.kind == "c"

    def _values(self, t: Array) -> Array:
        values = evaluate(self.function, t, self.argument)
        if values.dtype.kind == "c" and not self.is_complex:
            if values.imag.any():
                raise InputError(
                    f"{self.argument} is real at t = 0 but complex at t = {t[values.imag != 0][0]:.12g}; "
                    "return a complex number at every time, such as 0j"
                )
            return values.real
        return values

    def __call__(self, t: ArrayLike) -> Array:
        t = floats(t)
        return require_finite(self._values(t), t, self.argument)

    def polynomials(self, lo: float, hi: float, marks: Array | None = None) -> Pieces:
        # The clock stands in for the length of the run, so that many short steps are not each scanned
        # as densely as one long one.
        short = hi - lo < 64 * self.resolution < math.inf
        spacing = min(self.resolution / 256, max(abs(lo), abs(hi)) / (2**18 if short else 2**20))
        cells = max(16, math.ceil(min((hi - lo) / spacing, 2**22)))
        return ScannedRefinement(self._values, lo, hi, self.tol, self.argument, cells).run(marks)


def as_signal(spec: object, argument: str, *, tol: float = 1e-6, resolution: float | None = None) -> Signal:
    """A Signal from a number, a formula in t, a callable, a Ricker wavelet or a pair (times, samples).

    Sums and products of polynomials, exponentials and sinusoids get a closed form. Everything else is cut
    into polynomials good to `tol`. A callable is scanned for pulses, at steps no longer than
    `resolution` / 256 nor than |t| / 2²⁰ (2¹⁸ in an interval under 64 resolutions), with at most 2²²
    points in one interval.
    """
    if isinstance(spec, Signal):
        return spec
    if isinstance(spec, np.ndarray) and spec.ndim == 0:
        spec = spec.item()
    if isinstance(spec, numbers.Complex) and not isinstance(spec, bool):
        number = complex(spec)
        if not np.isfinite(number):
            raise InputError(f"{argument} is {spec!r}; give a finite number")
        spec = repr(number.real) + ("" if isinstance(spec, numbers.Real) else f" + ({number.imag!r}j)")
    if isinstance(spec, str) and not spec.lower().endswith((".csv", ".tsv", ".txt", ".dat", ".npy", ".nc")):
        spec = formulas.parse(spec, ["t"], argument)
    if isinstance(spec, formulas.Formula):
        if extra := sorted(spec.names - {"t"}):
            raise InputError(
                f"{argument} {spec.text!r} depends on {', '.join(extra)}; give a formula in t alone"
            )
        terms = formulas.exponential_terms(spec)
        return (
            _FormulaSignal(spec, argument, tol)
            if terms is None
            else _ExponentialSignal(spec, argument, terms)
        )
    if isinstance(spec, Ricker):
        return RickerSignal(spec)
    if callable(spec):
        return _CallableSignal(spec, argument, tol, resolution)
    if (table := as_table(spec, argument)) is None:
        raise InputError(
            f"{argument} is {brief(spec)}; give a number, a formula in t, a function of t, a Ricker wavelet "
            "or a pair (times, samples), as numpy.loadtxt(path, unpack=True) reads from two columns"
        )
    if table.samples.shape[1] > 1:
        raise InputError(f"{argument} has samples of shape {table.samples.shape}; give one for each time")
    return SampledSignal(table)
