"""The group velocity: the derivative of measured frequencies along the grid of wavenumbers.

It is ω² that is differentiated, since it is smooth where ω has a corner (k = 0 without mass) and a
polynomial for many equations. A stencil grows from each mode, one neighbour at a time, to whichever side
is smoother, so it stays clear of gaps in the data and of crossings of branches. The order at which the
remaining terms and the propagated uncertainty are least gives the result. Noisy frequencies are better
served by a parabola that is fitted to many neighbours.
"""

from __future__ import annotations

import numpy as np

_REACH = 10  # the most neighbours used; the last two only estimate the error
_BLOCK = 8192
_NOISY = 1e-4  # the relative uncertainty of ω² from which smoothing is tried


def slope(
    omega: np.ndarray, uncertainty: np.ndarray, along: int, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """∂ω/∂k along one axis and its uncertainty. NaN where ω is, or has fewer than three neighbours."""
    result, doubt = np.full(omega.shape, np.nan), np.full(omega.shape, np.nan)
    known = np.flatnonzero(np.abs(omega) > 0)
    offsets = np.arange(-_REACH, _REACH + 1)[:, None]
    length, stride = omega.shape[along], int(np.prod(omega.shape[along + 1 :]))
    for start in range(0, known.size, _BLOCK):
        here = known[start : start + _BLOCK]
        place = here // stride % length + offsets
        inside = (place >= 0) & (place < length)
        around = np.where(inside, here + offsets * stride, here)
        centre = omega.flat[here]
        ratio = omega.flat[around] / centre
        square = np.where(inside & (ratio != 0), ratio**2, np.nan)
        noise = 2 * np.abs(ratio * uncertainty.flat[around] / centre)
        value, error = _derivative(square, noise)
        for side in (offsets <= 0, offsets >= 0):  # next to a crossing, only one side is on the same curve
            rough = np.flatnonzero(error > 100 * noise[_REACH])
            other, less = _derivative(np.where(side, square[:, rough], np.nan), noise[:, rough])
            better = 30 * less < error[rough]
            value[rough[better]], error[rough[better]] = other[better], less[better]
        rough = np.flatnonzero(noise[_REACH] > _NOISY)
        for reach in (2, 3, _REACH // 2, _REACH):
            near = slice(_REACH - reach, _REACH + reach + 1)
            other, less = _smoothed(square[near, rough], noise[near, rough])
            better = less < error[rough]
            value[rough[better]], error[rough[better]] = other[better], less[better]
        result.flat[here], doubt.flat[here] = (
            value * centre / (2 * spacing),
            error * np.abs(centre) / (2 * spacing),
        )
    return result, doubt


def _derivative(values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The derivative at the middle of each column, for unit spacing, by Newton's divided differences."""
    columns = np.arange(values.shape[1])
    left = np.zeros(columns.size, int)  # how many of the stencil's points lie below the middle
    product = np.ones(columns.size)
    terms, doubts = [], []
    for order in range(1, _REACH + 1):
        values, noise = np.diff(values, axis=0) / order, (noise[1:] + noise[:-1]) / order
        size = np.nan_to_num(np.abs(values) + noise, nan=np.inf)
        down, up = (size[_REACH - left - extra, columns] for extra in (1, 0))
        lean = 8.0 ** np.sign(2 * left - (order - 1))  # a centred stencil is best, other things being equal
        downward = down * lean < up
        left += downward
        terms.append(product * values[_REACH - left, columns])
        doubts.append(np.abs(product) * noise[_REACH - left, columns])
        product = product * np.where(downward, left, left - order)
    size = np.abs(terms)
    # One term may vanish by accident, so the error is judged from two where there are two.
    following = np.where(np.isnan(size[3:]), 3 * size[2:-1], size[2:-1] + size[3:])
    error = np.nan_to_num(3 * following + np.cumsum(doubts, axis=0)[1:-2], nan=np.inf)
    best = np.argmin(error, axis=0)
    found = np.isfinite(error[best, columns])
    value = np.cumsum(terms, axis=0)[best + 1, columns]
    return np.where(found, value, np.nan), np.where(found, error[best, columns], np.nan)


def _smoothed(values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope of the least-squares parabola at the middle of each column. Higher orders show its bias."""
    reach = len(values) // 2
    known = np.isfinite(values + noise).T
    # No neighbour counts for much more than the middle, which keeps the equations well conditioned.
    weight = np.where(known, noise[reach, :, None] / np.maximum(noise, noise[reach] / 10).T, 0)
    target, slopes, doubts = np.where(known, values.T, 0) * weight, [], []
    for terms in (min(6, len(values)), 4, 3):
        design = weight[..., None] * np.vander(np.linspace(-1, 1, len(values)), terms, increasing=True)
        covariance = np.linalg.inv(design.swapaxes(1, 2) @ design + 1e-12 * np.eye(terms))
        best = covariance @ (design.swapaxes(1, 2) @ target[..., None])
        slopes.append(best[:, 1, 0] / reach)
        doubts.append(noise[reach] * np.sqrt(np.abs(covariance[:, 1, 1])) / reach)
    misses = np.abs((design @ best)[..., 0] - target).max(axis=1) > 1.5 * noise[reach]
    # Noise may hide some of the bias, and the modes at k and −k may be one measurement counted twice.
    error = 2**0.5 * doubts[2] + doubts[1] / 4
    error += np.maximum(2 * np.abs(slopes[2] - slopes[1]), 2 * np.abs(slopes[2] - slopes[0]) - doubts[0] / 2)
    return slopes[2], np.where(misses | (known.sum(axis=1) <= max(reach, 4)), np.inf, error)
