"""Tell a mode's own peaks from a drive's, by comparison with a few modes from across the grid.

A drive reaches all modes with one time course, while thermal kicks are each mode's own. Spectra are shaped
(modes, bins, channels), and frequencies are in bins of 2π/T.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from wavesolve.analysis import lorentzians, responses
from wavesolve.analysis.lorentzians import Peak, wrapped
from wavesolve.analysis.series import Series
from wavesolve.analysis.timing import Clock

_FEWEST_FOR_LINES = 8
#: The share of a peak's kicks that it has in common with the witnesses, above which it is driven.
DRIVEN = 0.7
_THERMAL = 0.35  # and the most that the typical peak of a thermal field has


class Witnesses(NamedTuple):
    """The `spectra` of the modes that are compared with, shaped (modes, bins)."""

    spectra: np.ndarray
    signed: bool
    is_even: bool  # the spectra of uneven frames are only rough

    @classmethod
    def of(cls, series: Series, clock: Clock) -> Witnesses | None:
        """None if there are too few modes or frames."""
        if series.index.size < responses.GROUPS or series.count < lorentzians.FEWEST_FRAMES:
            return None
        chosen = series.spread(responses.GROUPS * responses.SOURCES).index
        spectrum = clock.spectrum(series.some(chosen, series.count, series.signed)[..., : series.asked])
        strongest = np.sum(np.abs(spectrum) ** 2, axis=1).argmax(axis=1)
        return cls(spectrum[np.arange(len(spectrum)), :, strongest], series.signed, clock.ticks is None)

    def share(self, spectrum: np.ndarray, peaks: list[Peak]) -> np.ndarray:
        """For each mode and peak, whether the witnesses have it too, with the same shape and phase."""
        if len(self.spectra) < _FEWEST_FOR_LINES:
            return np.zeros((len(spectrum), len(peaks)), bool)
        return np.transpose(
            [self._share(_channel_at(spectrum, peak.centre), peak.centre, peak.width) for peak in peaks]
        )

    def with_poles(
        self, spectrum: np.ndarray, power: np.ndarray, peaks: list[Peak]
    ) -> tuple[list[Peak], np.ndarray]:
        """The `peaks` that no pole explains, then as many places for poles; and the `common` share of each.

        A drive may bury a resonance, so poles are also sought where `power` stands out from the witnesses'.
        """
        size = power.shape[1]
        hidden = lorentzians.candidates(power / self._typical(), len(peaks), 2, self.signed)
        starts = [(peak.centre, peak.width) for peak in peaks]
        starts += zip(hidden[0].T, hidden[1].T, strict=True)
        tried = [responses.poles(_channel_at(spectrum, at), self.spectra, at, width) for at, width in starts]
        poles = _surest([pole.if_clear(size) for pole in tried], len(peaks), size, self.signed)
        left = [peak._replace(centre=_unexplained(peak, poles, size)) for peak in peaks]
        common = np.transpose([pole.common for pole in tried[: len(peaks)] + poles])
        return left + [_as_peak(pole, power, self.signed) for pole in poles], common

    def refute(self, spectrum: np.ndarray, exponent: np.ndarray) -> np.ndarray:
        """Whether each mode is driven at the frequency of a fitted `exponent`, and has no pole there."""
        found = exponent * spectrum.shape[1] / (2 * np.pi)
        centre, width, own = found.imag, np.abs(found.real), _channel_at(spectrum, found.imag)
        pole = responses.poles(own, self.spectra, centre, width)
        is_elsewhere = np.hypot(pole.centre - centre, pole.width + found.real) > np.maximum(1, width) / 3
        # A line that the witnesses explain leaves the pole anywhere, so it may agree by chance.
        is_line = self._share(own, centre, width) & np.isnan(pole.if_clear(spectrum.shape[1]).centre)
        return (pole.common > DRIVEN) & ((is_elsewhere & self.is_even) | is_line)

    def are_driven(self) -> bool:
        """Whether a good part of the witnesses are driven where they are strongest."""
        centre = np.abs(self.spectra).argmax(axis=1).astype(float)
        common = responses.poles(self.spectra, self.spectra, centre, 0 * centre).common
        return bool(np.mean(common > DRIVEN) > 0.2)

    def is_pulsed(self) -> bool:
        """Whether the witnesses' power comes and goes together, as a thermal field's does not."""
        power = np.abs(scipy.fft.ifft(self.spectra)) ** 2
        course = np.mean(power / (power.mean(axis=1, keepdims=True) + 1e-300), axis=0)
        levels = [part.mean() for part in np.array_split(course, 8)]
        return bool(max(levels) > 5 * min(levels))

    def _typical(self) -> np.ndarray:
        """The shape that the witnesses' power has in common, which is a drive's."""
        levels = np.log(np.abs(self.spectra) ** 2 + 1e-200)
        levels[:, 0] = (levels[:, 1] + levels[:, -1]) / 2  # the mean was taken out
        return np.exp(np.median(levels - levels.mean(axis=1, keepdims=True), axis=0).clip(-100, 100))

    def _share(self, spectrum: np.ndarray, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        """The witnesses' own waves add something smooth, which is taken out before they are compared.

        One that lies near is not smooth, so a shorter stretch is tried too.
        """
        centre = np.rint(np.nan_to_num(centre))[:, None]
        stride = np.ceil(np.nan_to_num(width) / 3 + 1e-9)[:, None]

        def likeness(reach: int, terms: int) -> np.ndarray:
            offsets = np.arange(-reach, reach + 1)
            bins = (centre + stride * offsets).astype(int) % spectrum.shape[1]
            smooth = np.linalg.qr(np.vander(offsets, terms))[0]
            shapes = np.concatenate([np.take_along_axis(spectrum, bins, 1)[None], self.spectra[:, bins]])
            shapes = shapes - shapes @ smooth @ smooth.T
            shapes /= np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-300
            return np.abs(np.sum(shapes[0].conj() * shapes[1:], axis=2))

        wide, narrow = likeness(8, 3), likeness(3, 2)
        # Sharp free waves of nearly one frequency are alike too, so they need more witnesses against them.
        is_shared = np.mean((wide > 0.9) | (narrow > 0.95), axis=0) >= 0.5
        return is_shared | ((width > 1) & (np.mean(wide > 0.8, axis=0) >= 0.25))


def trusted(centre: np.ndarray, is_line: np.ndarray, common: np.ndarray) -> np.ndarray:
    """Which Lorentzians of a whole record, shaped (modes, places), are neither a drive's nor moved by one."""
    found, lines = np.isfinite(centre), np.sort(centre[is_line & np.isfinite(centre)])
    # Where a mode's own resonance is near a drive's line, the two blend and look like neither.
    beside = np.searchsorted(lines, centre + 1) - np.searchsorted(lines, centre - 1)
    own = found & ~is_line & (beside <= max(3, len(centre) / 20))
    # A drive's spectrum multiplies the peaks. Where most feel it, noise only hides it in the others.
    felt = common[(common != 0) & ~is_line]
    return own & (common < DRIVEN) & (2 * np.sum(felt > _THERMAL) <= felt.size)


def _channel_at(spectrum: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Of each mode, the channel that is strongest about `centre`."""
    modes = np.arange(len(spectrum))
    bins = (np.rint(np.nan_to_num(centre))[:, None] + np.arange(-2, 3)).astype(int) % spectrum.shape[1]
    return spectrum[modes, :, np.abs(spectrum[modes[:, None], bins]).sum(axis=1).argmax(axis=1)]


def _surest(tried: list[responses.Pole], count: int, size: int, signed: bool) -> list[responses.Pole]:
    """So many different poles of each mode. Several starts may have led to one."""
    centre, width, doubt, common = (np.transpose(values) for values in zip(*tried, strict=True))
    centre, poles = wrapped(centre, size) if signed else np.abs(wrapped(centre, size)), []
    for _ in range(count):
        best = np.arange(len(centre)), np.where(np.isnan(centre), np.inf, doubt).argmin(axis=1)
        poles.append(pole := responses.Pole(centre[best], width[best], doubt[best], common[best]))
        is_same = np.abs(centre - pole.centre[:, None]) <= 2 * (doubt + pole.doubt[:, None]) + 0.1
        centre = np.where(is_same, np.nan, centre)
    return poles


def _unexplained(peak: Peak, poles: list[responses.Pole], size: int) -> np.ndarray:
    """The centre of a Lorentzian, or NaN if it is that of a pole."""
    apart = [np.abs(wrapped(peak.centre - pole.centre, size)) - _extent(pole) for pole in poles]
    return np.where(np.fmin.reduce(apart) < peak.centre_doubt + peak.width, np.nan, peak.centre)


def _extent(pole: responses.Pole) -> np.ndarray:
    return 2 * np.abs(pole.width) + 1.5


def _as_peak(pole: responses.Pole, power: np.ndarray, signed: bool) -> Peak:
    size, extent = power.shape[1], _extent(pole)
    is_near = np.abs(wrapped(np.arange(size) - pole.centre[:, None], size)) < extent[:, None]
    # The part of a Lorentzian that lies so near. The ends of the record give even a sharp one some width.
    part = 2 / np.pi * np.arctan2(extent, np.abs(pole.width) + 0.15)
    whole = np.minimum(np.sum(power * is_near, axis=1) / part, 1 if signed else 0.5)
    return Peak(pole.centre, pole.width, pole.doubt, pole.doubt, whole)
