"""Fit sums of exponentials to many short time series at once.

Each mode of a linear wave is y_j = Σ_r a_r exp(s_r j), where j counts frames and the exponent s_r is
(−decay ± iω)Δt. Linear prediction on a window of frames (ESPRIT) finds how many exponents there are and
where. Gauss–Newton steps then make them the least-squares fit, which white noise does not bias, and its
Jacobian gives their uncertainty.

Series are real and shaped (modes, frames, channels). The channels of a mode (real and imaginary parts,
fields, time derivatives) share its exponents, which are therefore real or come in conjugate pairs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

EPSILON = float(np.finfo(float).eps)
# Uncertainties are this many standard deviations, so that they hold for each of a million modes.
SIGMAS = 6.0
_MOST_STEPS = 8


class Fit(NamedTuple):
    """Arrays shaped (modes, order). A place that a mode does not need has a NaN exponent."""

    exponent: np.ndarray
    uncertainty: np.ndarray  # of the exponent
    phase_uncertainty: np.ndarray  # of its imaginary part, which a short stretch of a slow wave gives better
    amplitude: np.ndarray  # (modes, order, channels), scaled to the root mean square over the frames
    amplitude_uncertainty: np.ndarray
    residual: np.ndarray  # (modes,): the standard deviation of what the fit leaves, at least the noise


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
    """Up to `order` exponents for each mode, given the standard deviation of the noise in a sample."""
    modes, frames, channels = series.shape
    result = Fit(
        np.full((modes, order), complex(np.nan, np.nan)),
        np.full((modes, order), np.inf),
        np.full((modes, order), np.inf),
        np.zeros((modes, order, channels), complex),
        np.full((modes, order), np.inf),
        np.full(modes, np.inf),
    )
    rank, start = _predict(series, order, noise)
    # Rounding a phase adds noise in proportion to it and to the mode itself.
    turning = 1 + frames * np.abs(start.imag).max(axis=1) / 2
    floor = np.hypot(noise, EPSILON * turning * np.sqrt(np.mean(series**2, axis=(1, 2))))
    for count in range(1, order + 1):
        todo = np.flatnonzero(rank == count)
        exponent = start[todo, :count]
        for _ in range(_MOST_STEPS):
            if not todo.size:
                break
            better, settled = _improve(series[todo], exponent, floor[todo])
            for whole, part in zip(result[:-1], better[:-1], strict=True):
                whole[todo, :count] = part
            result.residual[todo] = better.residual
            todo, exponent = todo[~settled], better.exponent[~settled]
    return result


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


def _predict(series: np.ndarray, order: int, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """How many exponents stand above the noise in each mode, and a first estimate of them."""
    windows, lags = _windows(series, order)
    early = np.flatnonzero(np.diff(lags) == 1)
    rows, columns = windows.shape[1:]
    triangle = _triangle(windows.transpose(0, 2, 1))
    _, values, vectors = np.linalg.svd(triangle, full_matrices=False)
    threshold = 2 * noise * (rows**0.5 + columns**0.5) + 8 * EPSILON * series.shape[1] * values[:, :1]
    rank = np.minimum(np.sum(values > threshold, axis=1), order)
    exponent = np.zeros((len(series), order), complex)
    for count in range(1, order + 1):
        chosen = rank == count
        basis = vectors[chosen, :count]
        before, after = basis[:, :, early], basis[:, :, early + 1].transpose(0, 2, 1)
        gram = before @ before.transpose(0, 2, 1) + EPSILON * np.eye(count)
        roots, mixtures = np.linalg.eig(np.linalg.solve(gram, before @ after))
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


def _improve(series: np.ndarray, exponent: np.ndarray, floor: np.ndarray) -> tuple[Fit, np.ndarray]:
    """One Gauss–Newton step with the amplitudes projected out, and where it was too small to matter."""
    modes, frames, channels = series.shape
    count = exponent.shape[1]
    # Counting from the end at which an exponential is largest avoids overflow.
    clock = np.arange(frames)[:, None] - (frames - 1.0) * (exponent.real > 0)[:, None, :]
    basis = np.exp(exponent[:, None, :] * clock)
    basis /= np.sqrt(np.mean(basis.real**2 + basis.imag**2, axis=1, keepdims=True))
    triangle = _triangle(np.concatenate([basis, basis * clock, series], axis=2))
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
    unsettled = np.where(settled[:, None], frames * np.abs(step) ** 2, np.abs(step))
    uncertainty += unsettled
    # The error of an imaginary part is half the difference between the errors of a conjugate pair.
    partner = np.abs(exponent[:, :, None] - exponent[:, None, :].conj()).argmin(axis=2)
    across = np.linalg.norm(spread - np.take_along_axis(spread, partner[..., None], 1), axis=2)
    sharper = SIGMAS * residual[:, None] * across / 2**0.5 + unsettled
    sharper += uncertainty * np.minimum(1, uncertainty / np.maximum(np.abs(exponent.imag), EPSILON))
    step /= np.maximum(1, frames * np.abs(step))  # further than this the linearisation means nothing
    real = (exponent.imag == 0) | (np.abs(exponent.imag) == np.pi)
    exponent = exponent + np.where(real, step.real, step)
    doubt = SIGMAS * residual[:, None] * np.linalg.norm(inverse, axis=2)
    doubt += frames * uncertainty * np.linalg.norm(amplitude, axis=2)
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
