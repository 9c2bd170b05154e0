"""Functions of time given as a table."""

from __future__ import annotations

import numbers
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from wavesolve.errors import InputError, brief
from wavesolve.labels import coordinate, dimension_names
from wavesolve.signals.arrays import EPS, Array, floats, require_finite
from wavesolve.signals.base import Signal
from wavesolve.signals.pieces import Pieces, gauss, spread

# A table counts as even if its longest step is under this times its shortest, as when its times are rounded.
_EVEN = 1.05
# On an uneven table, two splines must agree this much better with each other than with the monotone cubic,
# and with that to within this part of the samples.
_CONVERGED = 0.1
# A smaller jump, as where a wavelet's tail is cut off, is not worth ending a step on.
_FAINT = 1e-6
_TIME_NAMES = ("probe_time", "time", "t")


class Table:
    """Columns of `samples` (times, columns) at ascending `times`. They are zero outside those.

    An even table gets a quintic spline. On an uneven one a spline may swing far beyond the data, so each
    interval keeps it only if one of lower degree confirms it. Otherwise it gets Fritsch and Butland's
    monotone cubic, which stays between the two samples.
    """

    def __init__(self, times: Array, samples: Array) -> None:
        self.times, self.samples = times, samples

    @cached_property
    def series(self) -> Array:
        """Chebyshev coefficients, as (intervals, terms, columns)."""
        real = np.ascontiguousarray(self.samples).view(float)
        steps, degree = np.diff(self.times), min(5, len(self.times) - 1)
        if steps.max() < _EVEN * steps.min():
            series = self._spline(real, degree if degree == 5 else min(degree, 3))
        else:
            from scipy.interpolate import PchipInterpolator

            with np.errstate(all="ignore"):
                monotone = self._to_series @ PchipInterpolator(self._places, real)(self._nodes)
                series, lower = (self._spline(real, k) for k in (degree, min(3, degree - 1)))
                doubt, gain = (np.abs(series - other).sum(1, keepdims=True) for other in (lower, monotone))
                size = np.minimum(np.maximum(np.abs(real[:-1]), np.abs(real[1:])), np.ptp(real, axis=0))
                is_smooth = (doubt <= _CONVERGED * gain) & (gain <= _CONVERGED * size[:, None])
                series = np.where(is_smooth, series, monotone)
        return np.ascontiguousarray(series).view(self.samples.dtype)

    @cached_property
    def _places(self) -> Array:
        return (self.times - self.times[0]) / (self.times[-1] - self.times[0])

    @cached_property
    def _nodes(self) -> Array:
        return spread(self._places[:-1], self._places[1:], gauss(6)[0])

    @property
    def _to_series(self) -> Array:
        return np.linalg.inv(chebyshev.chebvander(2 * gauss(6)[0] - 1, 5))

    def _spline(self, samples: Array, degree: int) -> Array:
        """The B-splines are turned into series first, which is far less work than evaluating each column."""
        from scipy.interpolate import BSpline, make_interp_spline

        knots = None
        if degree % 2 == 0:  # by default the knots of an even degree would lie between the samples
            inner = self._places[degree // 2 + 1 : -degree // 2]
            knots = np.r_[np.zeros(degree + 1), inner, np.ones(degree + 1)]
        spline = make_interp_spline(self._places, samples, k=degree, t=knots, check_finite=False)
        basis = BSpline.design_matrix(self._nodes.ravel(), spline.t, degree)
        shape = (len(self._nodes), 6, degree + 1)
        return self._to_series @ basis.data.reshape(shape) @ spline.c[basis.indices.reshape(shape)[:, 0]]

    def __call__(self, t: Array) -> Array:
        """The columns at the times `t`, as (*t.shape, columns)."""
        times, inside = self.times, (t >= self.times[0]) & (t <= self.times[-1])
        i = np.minimum(np.searchsorted(times[1:], t, "right"), len(times) - 2)
        x = np.where(inside, 2 * (t - times[i]) / (times[i + 1] - times[i]) - 1, 0)
        basis = np.cos(np.arccos(x)[..., None] * np.arange(6)) * inside[..., None]
        if (columns := self.samples.shape[1]) == 1:
            return (basis[..., None, :] @ self.series[i])[..., 0, :]
        from scipy.sparse import csr_array  # its product copies no rows

        places, starts = 6 * i[..., None] + np.arange(6), 6 * np.arange(t.size + 1)
        rows = csr_array((basis.ravel(), places.ravel(), starts), (t.size, 6 * len(self.series)))
        return (rows @ self.series.reshape(-1, columns)).reshape(*t.shape, columns)

    @cached_property
    def kinks(self) -> Array:
        """The times at which some column jumps, as it may at the ends, or changes its slope."""
        steps, k = np.diff(self.times)[:, None], np.arange(6)
        after, before = (
            np.pad(2 * (sign * k**2) @ self.series / steps, pad)
            for sign, pad in ((-((-1.0) ** k), ((0, 1), (0, 0))), (1.0, ((1, 0), (0, 0))))
        )
        change = np.abs(after - before) * np.r_[steps[:1], np.minimum(steps[1:], steps[:-1]), steps[-1:]]
        change[[0, -1]] += np.abs(self.samples[[0, -1]])
        return self.times[change.max(axis=1) > _FAINT * np.abs(self.samples).max()]


class SampledSignal(Signal):
    """A table of one column."""

    def __init__(self, table: Table) -> None:
        self.table, self.is_complex = table, table.samples.dtype.kind == "c"

    def __call__(self, t: ArrayLike) -> Array:
        return self.table(floats(t))[..., 0]

    @cached_property
    def _pieces(self) -> Pieces:
        times, series = self.table.times, self.table.series[..., 0]
        sizes = np.abs(series).sum(axis=1)
        return Pieces(times[:-1], times[1:], series)[sizes > 1e-3 * EPS * sizes.max()]

    def polynomials(self, lo: float, hi: float, marks: Array | None = None) -> Pieces:
        return self._pieces.cut(np.array([lo, hi]))

    def covering(self, lo: float, hi: float) -> Pieces:
        return self._pieces

    def breaks(self, t0: float, t1: float) -> Array:
        kinks = self.table.kinks
        return kinks[(min(t0, t1) < kinks) & (kinks < max(t0, t1))]


def as_table(spec: Any, argument: str) -> Table | None:
    """The table in a pair (times, samples) or in an array with labels, or None if `spec` is neither."""
    if dimension_names(spec):
        spec = _own_times(spec, argument), spec
    if not (isinstance(spec, tuple | list) or (isinstance(spec, np.ndarray) and spec.ndim)) or len(spec) != 2:
        return None
    axis = _time_axis(spec[1], dimension_names(spec[0]))
    times, samples = _numbers(spec[0], f"{argument}: times"), _numbers(spec[1], f"{argument}: samples")
    samples = samples.swapaxes(0, axis) if axis else samples
    if (
        times.ndim != 1
        or samples.ndim > 2
        or times.shape != samples.shape[:1]
        or min(len(times) - 1, samples.size) < 1
    ):
        raise InputError(
            f"{argument} has times of shape {times.shape} and samples of shape {samples.shape}; give "
            "(times, samples) of the same length, 2 or more, with samples shaped (time,) or (time, point)"
        )
    if times.dtype.kind == "c":
        raise InputError(f"{argument} has complex times; give real times")
    samples = samples.reshape(len(times), -1)
    with np.errstate(invalid="ignore"):
        if (np.diff(times) < 0).all():
            times, samples = times[::-1].copy(), samples[::-1]
        bad = ~(np.isfinite(times[:-1]) & np.isfinite(times[1:]) & (np.diff(times) > 0))
    if bad.any():
        i = bad.argmax()
        raise InputError(
            f"{argument} has the time {times[i + 1]:g} after {times[i]:g}; times must be finite and increase"
        )
    return Table(times, require_finite(samples, times[:, None], argument))


def _time_axis(array: object, known: tuple[str, ...] = ()) -> int:
    names = [name.lower() for name in dimension_names(array)]
    return next(
        (names.index(name) for name in map(str.lower, known + _TIME_NAMES) if name and name in names), 0
    )


def _own_times(array: object, argument: str) -> Array:
    axis = _time_axis(array)
    name = dimension_names(array)[axis]
    times = coordinate(array, axis, name)
    # pandas numbers the rows of a table that has no index of its own.
    if times is None or not (name or times.dtype.kind == "f"):
        raise InputError(
            f"{argument} has no coordinate of time; give a pair (times, samples), such as two of its columns"
        )
    if len(times) > 1 and times.dtype.kind in "iuf" and (times[1:] < times[:-1]).all():
        raise InputError(
            f"{argument} runs backwards along {name or 'its index'}, but each sample still has its old time; "
            f"to play it in reverse, give (record.{name or 'index'}, record[::-1])"
        )
    return times


def _numbers(value: Any, argument: str) -> Array:
    try:
        # Only slicing gives the mask of a variable in a netCDF file.
        array = np.asanyarray(value[...] if hasattr(value, "dimensions") else value)
    except ValueError:
        array = np.array(None)
    if np.ma.is_masked(array):
        raise InputError(f"{argument} has masked values; fill them or leave those times out")
    if array.dtype.kind in "OUS" and array.ndim:  # as a column of a text file is, if one cell is no number
        return _from_objects(array, argument)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{argument} is {brief(value)}, of type {array.dtype}; give an array of numbers")
    return floats(np.array(array))


def _from_objects(array: Array, argument: str) -> Array:
    odd = [(row, cell) for (row, *_), cell in np.ndenumerate(array) if not isinstance(cell, numbers.Number)]
    if odd:
        row, cell = next(((row, cell) for row, cell in odd if not _spells_number(cell)), odd[0])
        raise InputError(
            f"{argument} holds {str(cell)!r:.40} in row {row}, as {type(cell).__name__} and not as a number; "
            "give an array of numbers. If it is from a file, check the header, separator and decimal mark"
        )
    values = array.astype(complex)
    return values if values.imag.any() else values.real.copy()


def _spells_number(cell: str | bytes) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True
