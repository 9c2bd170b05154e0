"""Find the peaks in many periodograms at once. Frequencies are in bins of 2π/T.

The periodogram I of a wave that is kicked at random scatters by its own size about a Lorentzian

    S(δ) = A exp(sδ) / (δ² + g²) + B,

δ being the distance from the peak and g the decay rate. S, or the sum of two such lines, is fitted by
Whittle's likelihood, the least Σ (ln S + I/S), whose Fisher information gives the uncertainty. A peak
that has no wings is fitted with a power of the Lorentzian.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

FEWEST_FRAMES = 32  # for a spectrum to show a peak
SIGMAS = 3.0  # standard deviations in an uncertainty
_LEAST_DOUBT = 0.4  # the likelihood of a sharp peak has a second maximum across the nearest bin
_CELLS = np.arange(-24.0, 25)  # a peak's band is averaged into this many cells
_REACH = 12  # half-widths, or bins, that a band extends: it then holds 90% of the information on the centre
_SHARPEST = 0.05  # a record cannot show a narrower peak
_STEEP = 4  # the power of a Lorentzian that stands for a peak with no wings, as turbulence makes
_EVIDENCE = 8  # the log-likelihood that a peak must gain, beyond ln(bins) for having been looked for
_FURTHER = 5  # and that a second line, or another shape, must add


class Peak(NamedTuple):
    """For each mode. `centre` is NaN where there is no peak."""

    centre: np.ndarray
    width: np.ndarray
    centre_doubt: np.ndarray
    width_doubt: np.ndarray
    power: np.ndarray  # the sum of the periodogram above the floor


def peaks(power: np.ndarray, waves: int, channels: int, signed: bool) -> list[Peak]:
    """The strongest peaks in each row of `power`, which is the sum of so many `channels`' periodograms.

    There are places for the expected `waves`, and for one more in each direction.
    """
    (modes, size), places = power.shape, waves + 1 + signed
    # Chance splits one peak in a hundred at the lower level, which is for when a neighbour is expected.
    evidence = _FURTHER * (1 if waves > 1 + signed else 2)
    centres, widths = candidates(power, places, channels, signed)
    found = np.full((5, modes, places, 2), np.nan)  # the fields of a Peak, for one line or for two
    taken = np.zeros((modes, places), bool)
    for place in range(places):
        if not (rows := np.flatnonzero(np.isfinite(centres[:, place]) & ~taken[:, place])).size:
            continue
        part, centre = power[rows], centres[rows, place]
        apart = wrapped(centres[rows] - centre[:, None], size)
        start, width = _quartiles(part, centre, widths[rows, place])
        for _ in range(2):  # the first fit tells the second how wide a band to take
            band = _Band(
                part, start, _REACH * np.maximum(width, 1), _ends(centre, apart, size, signed), channels
            )
            lines, is_peak = band.one_line(start, width)
            start, width = lines[:2, :, 0]
        found[:, rows[is_peak], place, :1] = lines[:, is_peak]

        # A neighbour within reach is fitted together with this peak, of which it may have been a part.
        reach = np.maximum(_REACH * width / 2, 2 * _REACH) + _REACH
        is_near = (np.abs(apart) < 0.75 * reach[:, None]) & (np.arange(places) > place)
        ends = _ends(centre, np.where(is_near, np.nan, apart), size, signed)
        lines, is_pair = _Band(part, start, reach, ends, channels).two_lines(start, width, evidence)
        if (again := np.flatnonzero(is_pair)).size:
            pair, pair_widths = lines[:2, again]
            reach = np.ptp(pair, axis=1) / 2 + _REACH * np.maximum(pair_widths.max(axis=1), 1)
            band = _Band(part[again], pair.mean(axis=1), reach, ends[:, again], channels)
            lines, is_pair = band.two_lines(start[again], width[again], evidence, (pair, pair_widths))
            rows, lines = rows[again[is_pair]], lines[:, is_pair]
            found[:, rows, place] = lines
            distance = np.abs(wrapped(centres[rows, :, None] - lines[0, :, None], size))
            taken[rows] |= (distance < 3 * lines[1, :, None] + 3).any(axis=2)
    lines = found.reshape(5, modes, 2 * places)
    lines = np.take_along_axis(lines, np.argsort(-lines[-1], axis=1)[None], 2)
    return [Peak(*lines[..., place]) for place in range(places)]


def wrapped(bins: np.ndarray, size: float) -> np.ndarray:
    """The same frequencies, from −size/2 to size/2."""
    return (bins + size / 2) % size - size / 2


def _ends(centre: np.ndarray, apart: np.ndarray, size: int, signed: bool) -> np.ndarray:
    """A band ends half-way to the next peak and, in a real series, short of its own mirror image."""
    low, high = (np.where(side * apart > 0, side * apart / 2, size / 4).min(axis=1) for side in (-1, 1))
    if not signed:
        low, high = np.minimum(low, 0.8 * centre), np.minimum(high, size / 2 - centre)
    return np.stack([centre - low, centre + high])


def candidates(power: np.ndarray, places: int, channels: int, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The centres and half-widths of the stretches that stand out most from both their flanks."""
    modes, size = power.shape
    evidence, widths = np.zeros(power.shape), np.ones(power.shape)
    enough, sharper = np.log(size) + _EVIDENCE, [np.zeros(power.shape, bool)] * 2
    for width in 2 ** np.arange(1, max(2, int(np.log2(size / 12)))) - 1:
        side = 4 * width + 3
        inner, flank = (
            scipy.ndimage.uniform_filter1d(power, n, mode="wrap").clip(min=power.min(axis=1, keepdims=True))
            for n in (width, side)
        )
        shift = width + 1 + side // 2
        flank = np.maximum(np.roll(flank, shift, 1), np.roll(flank, -shift, 1))
        # The log of the likelihood ratio for two samples of exponential variates having different means.
        ratio = np.maximum(inner / flank, 1)
        gain = channels * (
            (width + side) * np.log((width * ratio + side) / (width + side)) - width * np.log(ratio)
        )
        # A stretch about a peak that is plain at a quarter of its width would swallow the neighbours.
        gain[scipy.ndimage.maximum_filter1d(sharper[0], 2 * width + 3, mode="wrap")] = 0
        widths[gain > evidence] = width
        evidence = np.maximum(evidence, gain)
        sharper = [sharper[1], evidence > enough]
    if not signed:
        evidence[:, (size + 1) // 2 :] = evidence[:, :2] = 0
    centres, found = np.full((2, modes, places), np.nan)
    rows, bins = np.arange(modes), np.arange(size)
    for place in range(places):
        best = evidence.argmax(axis=1)
        # A doubtful further peak would cut short the band of a true one.
        clear = evidence[rows, best] > (np.log(size) + 2 if place else 2)
        centres[clear, place], found[:, place] = best[clear], widths[rows, best] / 2
        distance = np.abs(wrapped(bins - best[:, None], size))
        evidence[distance <= 2 + 1.5 * (widths[rows, best][:, None] + widths)] = 0
    return centres, found


def _quartiles(power: np.ndarray, centre: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A closer guess at a peak: a Lorentzian has half its power within a half-width of its median."""
    centre, width = centre.copy(), width.copy()
    for reach in np.unique(width[width > 1]):
        rows, offsets = np.flatnonzero(width == reach), np.arange(-int(2 * reach), int(2 * reach) + 1)
        values = power[rows[:, None], (centre[rows, None].astype(int) + offsets) % power.shape[1]]
        total = np.cumsum((values - np.median(values, axis=1, keepdims=True) / 2).clip(min=0), axis=1)
        low, middle, high = (
            offsets[np.sum(total < part * total[:, -1:], axis=1)] for part in (0.25, 0.5, 0.75)
        )
        centre[rows], width[rows] = centre[rows] + middle, -np.maximum(0.6 * (high - low), 0.5)
    return centre, np.abs(width)


class _Lines(NamedTuple):
    """A fit to a band."""

    peaks: np.ndarray  # the fields of a Peak, each shaped (modes, lines)
    spectrum: np.ndarray
    cost: np.ndarray
    scatter: np.ndarray  # the variance of I/S

    def or_better(self, other: _Lines, margin: float = 0.0) -> _Lines:
        """For each mode, the `other` fit if it is likelier by so much."""
        better = (self.cost - other.cost) / other.scatter > margin
        masks = better[:, None], better[:, None], better, better
        return _Lines(*map(np.where, masks, other, self))


class _Band:
    """The periodograms within `reach` of `centre` and between two `ends`, averaged into cells."""

    def __init__(
        self, power: np.ndarray, centre: np.ndarray, reach: np.ndarray, ends: np.ndarray, channels: int
    ) -> None:
        self.size, self.channels, self.ends = power.shape[1], channels, ends[..., None]
        self.origin = np.rint(centre)[:, None]
        low, high = self.ends - self.origin
        self.reach = np.minimum(reach[:, None], np.maximum(-low, high)).clip(min=1)
        self.cell = np.ceil(self.reach / _CELLS[-1]).astype(int) | 1
        self.offset = _CELLS * self.cell
        self.inside = (np.abs(self.offset) <= self.reach) & (self.offset >= low) & (self.offset <= high)
        self.values, self.weight = np.empty(self.offset.shape), self.inside * self.cell * 1.0
        for length in np.unique(self.cell):
            rows = np.flatnonzero(self.cell == length)
            bins = (self.origin + self.offset)[rows, :, None].astype(int) + np.arange(length) - length // 2
            self.values[rows] = power[rows[:, None, None], bins % self.size].mean(axis=2)

    def one_line(self, centre: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Lorentzian near `centre`, and whether it is real."""
        left, middle, right = np.sqrt(self.values[:, np.abs(_CELLS) <= 1].T)
        between = np.where(right > left, right / (middle + right), -left / (middle + left))
        fit = self._fit(np.where(width > 1, centre, self.origin[:, 0] + between)[:, None], width[:, None])
        fit = fit.or_better(self._fit(fit.peaks[0], 2 * fit.peaks[1], _STEEP), _FURTHER)
        return fit.peaks, self._stands_out(fit)

    def two_lines(
        self,
        centre: np.ndarray,
        width: np.ndarray,
        evidence: float,
        start: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Two Lorentzians in place of the one near `centre`, and whether there is that much `evidence`."""
        one = self._fit(centre[:, None], width[:, None])
        if start:
            fit = self._fit(*start)
        else:  # the one line may span both, or have missed the other
            excess = scipy.ndimage.uniform_filter1d(self.inside * (self.values / one.spectrum - 1), 3)
            other = self.origin[:, 0] + self.cell[:, 0] * _CELLS[excess.argmax(axis=1)]
            fit = self._fit(one.peaks[0] + one.peaks[1] * [-0.8, 0.8], one.peaks[1] * [0.3, 0.3])
            added = self._fit(np.column_stack([centre, other]), np.column_stack([width, width]))
            fit = fit.or_better(added)
        centres, widths, doubts = fit.peaks[:3]
        is_pair = (one.cost - fit.cost) / fit.scatter > evidence
        # Two lines may only be drawing one peak of another shape, or with no dip between them.
        is_pair &= (self._fit(one.peaks[0], one.peaks[1], _STEEP).cost - fit.cost) / fit.scatter > 2
        is_pair &= np.ptp(centres, axis=1) > np.sum(np.maximum(widths + 3, doubts), axis=1)
        is_pair &= (np.abs(centres - self.origin) < self.reach).all(axis=1)
        is_pair &= ((centres - widths > self.ends[0]) & (centres + widths < self.ends[1])).all(axis=1)
        return fit.peaks, is_pair & self._stands_out(fit)

    def _mean(self, cells: np.ndarray | bool = True) -> np.ndarray:
        weight = self.weight * cells
        return np.sum(weight * self.values, axis=1) / np.maximum(weight.sum(axis=1), 1e-9)

    def _stands_out(self, fit: _Lines) -> np.ndarray:
        """Whether the lines are far likelier than a slope, fall on both sides, and are clear of zero."""
        slopes = np.stack([np.ones_like(self.offset), self.offset * self.inside], -1)
        level = np.log(self._mean() + 1e-100)[:, None] * [1, 0]
        plain = self._whittle(
            lambda p: (np.exp(slopes @ p[..., None])[..., 0], slopes), level, 0 * level, self.reach ** [0, -1]
        )[1]
        centres, widths, doubts = fit.peaks[:3]
        is_clear = (np.abs(wrapped(centres, self.size)) > widths + doubts).all(axis=1)
        delta = (self.origin + self.offset)[..., None] - centres[:, None]
        wings = [self._mean((side * delta > 2 * widths[:, None] + 1).all(axis=2)) for side in (-1, 1)]
        is_clear &= np.max(fit.spectrum * self.inside, axis=1) > 2 * np.maximum(*wings)
        is_clear &= np.maximum(*wings) < 30 * np.minimum(*wings)  # the edge of a drive's band is one-sided
        is_clear &= self.inside.sum(axis=1) > 3 + 3 * centres.shape[1]
        return is_clear & ((plain - fit.cost) / fit.scatter > np.log(self.size) + _EVIDENCE)

    def _fit(self, centres: np.ndarray, widths: np.ndarray, n: int = 1) -> _Lines:
        """Lorentzians to the power `n`. The parameters are s and ln B, then each centre, ln g and ln A."""
        (modes, count), offset = centres.shape, self.offset[..., None]
        narrowest = _SHARPEST**2 + (self.cell[..., None] ** 2 - 1) / 12

        def terms(p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Each line, and the slopes of its logarithm for its own three parameters."""
            delta, square = offset - p[:, None, 2::3], np.exp(2 * p[:, None, 3::3]) / (2 ** (1 / n) - 1)
            below = delta**2 + square + narrowest
            lines = np.exp(p[:, None, 4::3] + np.clip(p[:, None, :1] * offset, -30, 30)) / below
            lines *= (square / below) ** (n - 1)
            slopes = [2 * n * delta / below, 2 * (n - 1) - 2 * n * square / below, np.ones_like(delta)]
            return lines, np.stack(slopes, -1)

        def model(p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            lines, own = terms(p)
            total, floor = lines.sum(axis=2, keepdims=True), np.exp(p[:, None, 1:2]) + 0 * offset
            slopes = np.concatenate(
                [total * offset, floor, (own * lines[..., None]).reshape(modes, -1, 3 * count)], 2
            )
            return (total + floor)[..., 0], slopes / (total + floor)

        widths, centres = np.maximum(widths, 0.3), centres - self.origin
        nearest = np.abs(offset - centres[:, None]).argmin(axis=2, keepdims=True) == np.arange(count)
        start, largest = np.zeros((modes, 2 + 3 * count)), np.ones((modes, 2 + 3 * count))
        start[:, 1] = np.log(np.where(self.inside, self.values, np.inf).min(axis=1).clip(max=1) / 2)
        start[:, 2::3], start[:, 3::3] = centres, np.log(widths)
        start[:, 4::3] = np.log(
            np.einsum("mc,mcl->ml", self.weight * self.values, nearest) * widths / np.pi + 1e-100
        )
        largest[:, :1], largest[:, 1], largest[:, 2::3] = 1 / self.reach, 2, widths
        # How the wave is kicked tilts its peak, by a slope between 0 and 1/ω. The tilt is free within that.
        stiffness = np.zeros(start.shape)
        stiffness[:, :1] = (
            np.maximum(np.abs(wrapped(self.origin, self.size)), self.reach) ** 2 / self.channels
        )
        p, cost, covariance = self._whittle(model, start, stiffness, largest)

        spectrum, freedom = model(p)[0], np.maximum(self.inside.sum(axis=1) - p.shape[1], 1)
        # Channels that are not independent, or a peak of another shape, scatter more.
        scatter = np.sum(self.weight * (self.values / spectrum - 1) ** 2, axis=1) / freedom
        scatter = np.maximum(scatter, 1 / self.channels)
        doubt = SIGMAS * np.sqrt(scatter[:, None] * np.abs(np.einsum("mii->mi", covariance)))
        lines, widths = terms(p)[0] + 1e-300, np.exp(p[:, 3::3])
        above = self.weight * (self.values - np.exp(p[:, 1:2])) / lines.sum(axis=2)
        found = Peak(
            np.clip(self.origin + p[:, 2::3], *self.ends),
            widths,
            np.hypot(doubt[:, 2::3], _LEAST_DOUBT),
            widths * np.expm1(np.minimum(doubt[:, 3::3], 1.5)) + _LEAST_DOUBT,
            np.einsum("mc,mcl->ml", above, lines).clip(min=0),
        )
        return _Lines(np.array(found), spectrum, cost, scatter)

    def _whittle(
        self,
        model: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
        p: np.ndarray,
        stiffness: np.ndarray,
        largest: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fisher scoring: the best parameters, their cost, and the inverse of the information.

        `stiffness` pulls each parameter to zero, and no step is larger than `largest`.
        """
        values, weight = self.values, self.weight

        def cost_of(p: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
            return (
                np.sum(weight * (np.log(spectrum) + values / spectrum), axis=1)
                + np.sum(stiffness * p**2, axis=1) / 2
            )

        spectrum, slopes = model(p)
        cost, trust, eye = cost_of(p, spectrum), np.ones(len(p)), np.eye(p.shape[1])
        for _ in range(30):
            weighted = (slopes * weight[..., None]).swapaxes(1, 2)
            # The small term holds still a floor or a width that has become too small to matter.
            covariance = np.linalg.inv(weighted @ slopes + eye * (stiffness + 0.03 / largest**2)[:, None, :])
            pull = (weighted @ (values / spectrum - 1)[..., None])[..., 0] - stiffness * p
            step = (covariance @ pull[..., None])[..., 0]
            if (np.sum(step * pull, axis=1) * trust < 1e-3).all():
                break
            trial = p + step * (trust / np.maximum(1, np.abs(step / largest).max(axis=1)))[:, None]
            tried = model(trial)
            better = (trial_cost := cost_of(trial, tried[0])) < cost
            for old, new in ((p, trial), (spectrum, tried[0]), (slopes, tried[1]), (cost, trial_cost)):
                old[better] = new[better]
            trust = np.where(better, np.minimum(2 * trust, 1), trust / 3)
        return p, cost, covariance
