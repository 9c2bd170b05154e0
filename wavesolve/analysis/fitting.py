"""Fit sums of exponentials to many short time series at once.

Each mode of a linear wave is y_j = Σ_r a_r exp(s_r j), where j counts frames and the exponent s_r is
(−decay ± iω)Δt. Linear prediction on a window of frames (ESPRIT) finds how many exponents there are and
where. Gauss–Newton steps then make them the least-squares fit, which white noise does not bias, and its
Jacobian gives their uncertainty.

Series are shaped (modes, frames, channels), and the channels of a mode (fields, time derivatives) share its
exponents. Those of a real series are real or come in conjugate pairs. A complex series tells ω from −ω.
`ticks` are the times of the frames, counted from the first in units of the usual step.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

EPSILON = float(np.finfo(float).eps)
# Uncertainties are this many standard deviations, so that they hold for each of a million modes.
SIGMAS = 6.0
_MOST_STEPS = 8
_PIECE = 4096  # frames that are worked on at once
_STRETCHES = 8  # of the record, over which what a fit leaves is compared with white noise
FRAMES_TO_JUDGE = 3 * _STRETCHES


class Fit(NamedTuple):
    """Arrays shaped (modes, order). A place that a mode does not need has a NaN exponent."""

    exponent: np.ndarray
    uncertainty: np.ndarray  # of the exponent
    phase_uncertainty: np.ndarray  # of its imaginary part, which a short stretch of a slow wave gives better
    amplitude: np.ndarray  # (modes, order, channels), scaled to the root mean square over the frames
    amplitude_uncertainty: np.ndarray
    residual: np.ndarray  # (modes,): the standard deviation of what the fit leaves, at least the noise

    @classmethod
    def empty(cls, series: np.ndarray, order: int) -> Fit:
        modes, _, channels = series.shape
        exponent, amplitude = (
            np.full((modes, order), np.nan * (1 + 1j)),
            np.zeros((modes, order, channels), complex),
        )
        doubts = np.full((3, modes, order), np.inf)
        return cls(exponent, doubts[0], doubts[1], amplitude, doubts[2], np.full(modes, np.inf))

    def put(self, rows: np.ndarray, other: Fit, chosen: np.ndarray | slice = slice(None)) -> None:
        """Take over the `chosen` modes of a fit with as many exponents or fewer."""
        for whole, part in zip(self[:-1], other[:-1], strict=True):
            whole[rows, : part.shape[1]] = part[chosen]
        self.residual[rows] = other.residual[chosen]


def highest_order(frames: int, channels: int) -> int:
    """The most exponents that leave something over to judge the fit by."""
    return min(frames - 2, (frames * channels - 1) // (channels + 1))


def noise_level(series: np.ndarray, order: int) -> float:
    """The standard deviation of white noise that explains what `order` exponents leave in a typical mode."""
    windows, _ = _windows(series, order)
    rows, columns = sorted(windows.shape[1:])
    rest = np.linalg.svd(windows, compute_uv=False)[:, order:]
    return float(np.sqrt(np.median(np.sum(rest**2, axis=1)) / ((rows - order) * (columns - order))))


def fit(series: np.ndarray, order: int, noise: float) -> Fit:
    """Up to `order` exponents for each mode of even frames, given the standard deviation of the noise."""
    result, ticks = Fit.empty(series, order), np.arange(float(series.shape[1]))
    rank, start = predict(series, order, noise)
    for count in range(1, order + 1):
        if (rows := np.flatnonzero(rank == count)).size:
            result.put(rows, refine(series[rows], ticks, start[rows, :count], noise))
    return result


def refine(
    series: np.ndarray, ticks: np.ndarray, exponent: np.ndarray, noise: float, steps: int = _MOST_STEPS
) -> Fit:
    """The least-squares fit that lies nearest to these exponents."""
    result, todo = Fit.empty(series, exponent.shape[1]), np.arange(len(series))
    floor = rounding_floor(series, exponent, noise)
    for _ in range(steps):
        better, settled = _improve(series[todo], ticks, exponent, floor[todo])
        result.put(todo, better)
        todo, exponent = todo[~settled], better.exponent[~settled]
        if not todo.size:
            break
    rows = np.flatnonzero(result.residual > 1e3 * rounding_floor(series, result.exponent, 0))
    if rows.size and len(ticks) >= FRAMES_TO_JUDGE:
        excess = _colour(series[rows], ticks, result.exponent[rows]) / result.residual[rows, None] ** 2
        # White noise passes 3 once in thousands of modes.
        for doubt in (result.uncertainty, result.phase_uncertainty, result.amplitude_uncertainty):
            doubt[rows] *= np.sqrt(np.where(excess > 3, excess, 1))
    return result


def assess(series: np.ndarray, ticks: np.ndarray, exponent: np.ndarray, noise: float) -> Fit:
    """The amplitudes and the uncertainties that go with these exponents."""
    return _improve(series, ticks, exponent, rounding_floor(series, exponent, noise))[0]._replace(
        exponent=exponent
    )


def rounding_floor(series: np.ndarray, exponent: np.ndarray, noise: float) -> np.ndarray:
    """Rounding a phase adds noise in proportion to it and to the mode itself."""
    turning = 1 + series.shape[1] * np.abs(exponent.imag).max(axis=1, initial=0) / 2
    return np.hypot(noise, EPSILON * turning * np.sqrt(np.mean(np.abs(series) ** 2, axis=(1, 2))))


def leftover(series: np.ndarray, ticks: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """What the best amplitudes for these exponents leave of the series."""
    count, rest = exponent.shape[1], series.astype(complex)
    if count:
        triangle = _factor(series, ticks, exponent, slopes=False)
        amplitude = np.linalg.solve(_regular(triangle[:, :count, :count]), triangle[:, :count, count:])
        for rows, basis, _ in _pieces(ticks, exponent):
            rest[:, rows] -= basis @ amplitude
    return rest


def exponentials(ticks: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """Shaped (modes, frames, order), and at most 1."""
    return np.concatenate([basis for _, basis, _ in _pieces(ticks, exponent)], axis=1)


def _colour(series: np.ndarray, ticks: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """The variance of white noise that is as strong at each wave's frequency as what the fit leaves.

    A wrong model leaves something coherent, which pulls at the frequency far more than white noise would.
    """
    rest, total = leftover(series, ticks, exponent), np.zeros(exponent.shape)
    for stretch in np.array_split(np.arange(len(ticks)), _STRETCHES):
        sums = sum(
            np.exp(-1j * exponent.imag[:, :, None] * ticks[rows]) @ rest[:, rows]
            for rows in np.split(stretch, range(_PIECE, len(stretch), _PIECE))
        )
        total += np.mean(np.abs(sums) ** 2, axis=2) / len(stretch)
    return total / (_STRETCHES - 2)  # the wave's amplitude and exponent took up two


def _pieces(ticks: np.ndarray, exponent: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Some frames, the exponentials on them, and their clocks."""
    for start in range(0, len(ticks), _PIECE):
        rows = slice(start, start + _PIECE)
        # Counting from the end at which an exponential is largest avoids overflow.
        clock = ticks[rows, None] - ticks[-1] * (exponent.real > 0)[:, None, :]
        power = exponent[:, None, :] * clock
        # Subnormal numbers would slow the factorisation many times.
        yield rows, np.exp(power, out=np.zeros_like(power), where=power.real > -80), clock


def _factor(series: np.ndarray, ticks: np.ndarray, exponent: np.ndarray, slopes: bool) -> np.ndarray:
    """R in the QR factors of the exponentials, their derivatives if `slopes`, and the series side by side."""
    triangles: list[np.ndarray] = []
    for rows, basis, clock in _pieces(ticks, exponent):
        columns = [basis, basis * clock, series[:, rows]] if slopes else [basis, series[:, rows]]
        piece = np.concatenate(columns, axis=2)
        triangles = [_triangle(np.concatenate([*triangles, piece], axis=1) if triangles else piece)]
    return triangles[0]


def _windows(series: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Hankel matrices (modes, lags, starts · channels), and their lags, which come in neighbouring pairs.

    Neighbouring lags tell all exponents apart. Distant ones do so when a period spans many frames.
    """
    modes, frames, channels = series.shape
    span = max(order, frames // 2)
    distant = np.geomspace(order, span, 5).astype(int) - 1
    early = np.union1d(np.arange(order), distant)
    lags = np.union1d(early, early + 1)
    starts = np.arange(frames - span)
    if starts.size > 96:
        starts = np.union1d(starts[:48], np.geomspace(48, starts[-1], 48).astype(int))
    windows = series[:, lags[:, None] + starts].reshape(modes, lags.size, starts.size * channels)
    return windows, lags


def predict(series: np.ndarray, order: int, noise: float | None) -> tuple[np.ndarray, np.ndarray]:
    """How many exponents stand above the noise in each mode, and a first estimate of them.

    With no `noise`, all modes get `order` of them.
    """
    windows, lags = _windows(series, order)
    early = np.flatnonzero(np.diff(lags) == 1)
    rows, columns = windows.shape[1:]
    triangle = _triangle(windows.transpose(0, 2, 1))
    _, values, vectors = np.linalg.svd(triangle, full_matrices=False)
    rank = np.full(len(series), order)
    if noise is not None:
        rounding = 8 * EPSILON * series.shape[1] * values[:, :1]
        rank = np.minimum(np.sum(values > 2 * noise * (rows**0.5 + columns**0.5) + rounding, axis=1), order)
    exponent = np.zeros((len(series), order), complex)
    for count in range(1, order + 1):
        chosen = rank == count
        basis = vectors[chosen, :count]
        before, after = basis[:, :, early], basis[:, :, early + 1].transpose(0, 2, 1)
        gram = before.conj() @ before.transpose(0, 2, 1) + 16 * EPSILON * np.eye(count)
        roots, mixtures = np.linalg.eig(np.linalg.solve(gram, before.conj() @ after))
        found = np.log(np.where(np.abs(roots) < EPSILON, EPSILON, roots) + 0j)
        # A long series needs a better start than one frame's turn gives: correct it at ever longer lags.
        powers = basis.transpose(0, 2, 1) @ mixtures
        for row in early[lags[early] > 8] if lags[-1] > 24 else ():
            lasting = (roots.imag != 0) & (np.abs(found.real) * lags[row] < 3)
            turn = np.angle(powers[:, row] * powers[:, 0].conj() * np.exp(-1j * found.imag * lags[row]))
            gain = np.log((np.abs(powers[:, row]) + EPSILON) / (np.abs(powers[:, 0]) + EPSILON))
            found = np.where(lasting, gain / lags[row] + 1j * (found.imag + turn / lags[row]), found)
        exponent[chosen, :count] = found
    return rank, exponent


def _improve(
    series: np.ndarray, ticks: np.ndarray, exponent: np.ndarray, floor: np.ndarray
) -> tuple[Fit, np.ndarray]:
    """One Gauss–Newton step with the amplitudes projected out, and where it was too small to matter."""
    modes, frames, channels = series.shape
    count = exponent.shape[1]
    triangle, span = _factor(series, ticks, exponent, slopes=True), ticks[-1] + 1
    size = np.linalg.norm(triangle[:, :, :count], axis=1, keepdims=True) / frames**0.5
    triangle[:, :, : 2 * count] /= np.tile(size, 2)  # each exponential has a mean square of 1
    inverse = np.linalg.inv(_regular(triangle[:, :count, :count]))
    amplitude = inverse @ triangle[:, :count, 2 * count :]
    slopes, left = triangle[:, count:, count : 2 * count], triangle[:, count:, 2 * count :]

    jacobian = slopes[:, :, None, :] * amplitude.transpose(0, 2, 1)[:, None, :, :]
    problem = np.concatenate([jacobian, left[..., None]], axis=3).reshape(modes, -1, count + 1)
    solved = _triangle(problem)
    spread = np.linalg.inv(_regular(solved[:, :count, :count]))
    step = (spread @ solved[:, :count, count:])[..., 0]
    freedom = (frames - count) * channels - count
    residual = np.maximum(np.abs(solved[:, count, count]) / freedom**0.5, floor)
    settled = np.linalg.norm(solved[:, :count, count], axis=1) < 3 * residual

    uncertainty = SIGMAS * residual[:, None] * np.linalg.norm(spread, axis=2)
    unsettled = np.where(settled[:, None], span * np.abs(step) ** 2, np.abs(step))
    uncertainty += unsettled
    sharper, real = uncertainty, np.zeros(exponent.shape, bool)
    if not np.iscomplexobj(series):
        # The error of an imaginary part is half the difference between the errors of a conjugate pair.
        partner = np.abs(exponent[:, :, None] - exponent[:, None, :].conj()).argmin(axis=2)
        across = np.linalg.norm(spread - np.take_along_axis(spread, partner[..., None], 1), axis=2)
        sharper = SIGMAS * residual[:, None] * across / 2**0.5 + unsettled
        sharper += uncertainty * np.minimum(1, uncertainty / np.maximum(np.abs(exponent.imag), EPSILON))
        real = (exponent.imag == 0) | (np.abs(exponent.imag) == np.pi)
    step /= np.maximum(1, span * np.abs(step))  # further than this the linearisation means nothing
    exponent = exponent + np.where(real, step.real, step)
    doubt = SIGMAS * residual[:, None] * np.linalg.norm(inverse, axis=2)
    doubt += span * uncertainty * np.linalg.norm(amplitude, axis=2)
    return Fit(
        exponent, uncertainty, np.where(real, uncertainty, sharper), amplitude, doubt, residual
    ), settled


def _triangle(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _regular(triangle: np.ndarray) -> np.ndarray:
    """The triangle with no zero on its diagonal: a singular fit gets a huge uncertainty, not an error."""
    index = np.arange(triangle.shape[1])
    diagonal = triangle[:, index, index]
    least = EPSILON * np.linalg.norm(triangle, axis=1) + 1e-30
    triangle = triangle.copy()
    triangle[:, index, index] = np.where(np.abs(diagonal) < least, least, diagonal)
    return triangle
