"""The peaks in each mode's spectrum, for waves that are kicked as they go and so have no fixed phase.

A drive has peaks too, which are told from the waves' here. Frequencies are in bins of 2π/T.
"""

from __future__ import annotations

import numpy as np
import scipy

from wavesolve.analysis import components, lorentzians, uneven
from wavesolve.analysis.components import Balance, Waves
from wavesolve.analysis.lorentzians import LEAST_DOUBT, SIGMAS, Peak, wrapped
from wavesolve.analysis.series import Series
from wavesolve.analysis.timing import Clock

FEWEST_FRAMES = 32
FRAMES_TO_FALL_BACK = 100  # a spectrum of fewer is too coarse to tell a drive from a wave unasked
_BATCH = 2**17  # numbers worked on at once
_BLUNT = 0.6  # the half-width of a wave that dies away within the record
_WITNESSES = 8  # modes from across the grid, in which a drive must show too
_CLIFF = 10  # the ratio of their power on the two sides of a drive's edge, at least
_SCATTERED = 0.05  # of a wave's power, which uneven frames may show at other frequencies


def find_waves(series: Series, clock: Clock, count: int, may_be_driven: bool) -> tuple[Waves, Balance]:
    """`count` peaks in each mode and some spare ones, as waves whose decay is the half-width."""
    waves, balance = components.empty(series, count + 1 + series.signed)
    size = series.count if clock.ticks is None else int(min(clock.ticks[-1] + 1.5, 16 * series.count))
    unit, done = 2 * np.pi / size, 0
    sense = -np.sign(clock.step) if series.signed else 1

    def transform(part: np.ndarray) -> np.ndarray:
        part = part - part.mean(axis=1, keepdims=True)
        return scipy.fft.fft(part, axis=1) if clock.ticks is None else uneven.fourier(part, clock.ticks, size)

    witnesses = faded = np.zeros((0, size))
    forced, on_edge, brief, rings = np.zeros((4, *waves.phase.shape), bool)
    if may_be_driven and series.index.size >= _WITNESSES:
        some = series.some(series.spread(_WITNESSES).index, series.count, series.signed)[..., : series.asked]
        witnesses = _strongest(transform(some))
        # Free waves that the end of the record cuts off would fill the spectrum beyond the drive's band.
        fading = np.cos(np.linspace(0, np.pi / 2, series.count))[:, None] ** 2
        faded = np.sum(np.abs(transform(some * fading)) ** 2, axis=2) + 1e-300
    for block in series.blocks():
        for part in np.array_split(block, min(len(block), 1 + block.size // _BATCH)):
            rows, done = slice(done, done + len(part)), done + len(part)
            spectrum = transform(part)
            power = np.sum(np.abs(spectrum[..., : series.asked]) ** 2, axis=2)
            balance.variance[rows] = variance = part[..., : series.asked].var(axis=1).sum(axis=1)
            total = np.maximum(power.sum(axis=1), 1e-300)
            power /= total[:, None]
            power[:, 0] = (power[:, 1] + power[:, -1]) / 2  # the mean was taken out
            power += 1e-12 * power.max(axis=1, keepdims=True) + 1e-100
            for place, peak in enumerate(lorentzians.peaks(power, count, series.asked, series.signed)):
                found = np.isfinite(peak.centre) & (variance > series.asked * (3 * series.rounding) ** 2)
                found &= peak.power > _SCATTERED * (clock.ticks is not None)
                if len(witnesses) and found.any():
                    strongest = _strongest(spectrum[..., : series.asked])
                    forced[rows, place] = _is_forced(strongest, witnesses, peak)
                    brief[rows, place], rings[rows, place] = _time_course(strongest, peak, clock.step)
                    on_edge[rows, place] = _is_on_edge(faded, peak)
                centre = wrapped(peak.centre, size)
                waves.phase[rows, place] = np.where(found, sense * centre * unit, np.nan)
                waves.decay[rows, place] = np.sign(clock.step) * peak.width * unit
                waves.uncertainty[rows, place] = np.where(found, peak.centre_doubt * unit, np.inf)
                waves.decay_uncertainty[rows, place] = peak.width_doubt * unit
                share = np.where(found, peak.power, 0) * (1 if series.signed else 2)
                waves.amplitude[rows, place] = np.sqrt(share * variance)
                if len(series.scale) == 2:
                    rate, doubt = _rate(spectrum, peak)
                    ratio = clock.step * series.scale[1] / series.scale[0]
                    waves.rate[rows, place] = sense * rate * ratio
                    waves.rate_uncertainty[rows, place] = doubt * abs(ratio) + peak.width * unit
    # Where a mode's own resonance is near a drive's frequency, the two blend and look like neither.
    lines = np.sort(waves.phase[forced & np.isfinite(waves.phase)])
    forced |= np.searchsorted(lines, waves.phase + unit) - np.searchsorted(lines, waves.phase - unit) > max(
        3, len(forced) / 20
    )
    # Thermal waves last, and few of them are brief by chance. In a pulsed record most blunt peaks are.
    if brief.sum() > np.sum(np.isfinite(waves.phase) & (np.abs(waves.decay) > _BLUNT * unit)) / 2:
        forced |= brief & ~rings
        # The pulse's spectrum multiplies a peak, and may move it by as much as its width.
        np.maximum(waves.uncertainty, 1.5 * np.abs(waves.decay), out=waves.uncertainty, where=brief)
    waves.phase[forced | on_edge], waves.amplitude[forced | on_edge] = np.nan, 0
    balance.unexplained[:] = np.maximum(balance.variance - np.sum(waves.amplitude**2, axis=1), 0)
    ranking = np.argsort(-waves.amplitude, axis=1, kind="stable")
    return Waves(*(np.take_along_axis(values, ranking, 1) for values in waves)), balance


def _strongest(spectrum: np.ndarray) -> np.ndarray:
    """The channel of each mode that has the most power."""
    return spectrum[np.arange(len(spectrum)), :, np.sum(np.abs(spectrum) ** 2, axis=1).argmax(axis=1)]


def _is_forced(spectrum: np.ndarray, witnesses: np.ndarray, peak: Peak) -> np.ndarray:
    """Whether a peak belongs to a drive's spectrum, and so has the same shape and phase in other modes.

    Their own free waves add something smooth there, which is taken out before they are compared. One that
    lies near is not smooth, so a shorter stretch is tried too.
    """
    stride = np.ceil(np.nan_to_num(peak.width) / 3 + 1e-9)[:, None]

    def likeness(reach: int, terms: int) -> np.ndarray:
        offsets = np.arange(-reach, reach + 1)
        bins = (np.rint(np.nan_to_num(peak.centre))[:, None] + stride * offsets).astype(int) % spectrum.shape[
            1
        ]
        smooth = np.linalg.qr(np.vander(offsets, terms))[0]
        shapes = np.concatenate([np.take_along_axis(spectrum, bins, 1)[None], witnesses[:, bins]])
        shapes = shapes - shapes @ smooth @ smooth.T
        shapes /= np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-300
        return np.abs(np.sum(shapes[0].conj() * shapes[1:], axis=2))

    wide, narrow = likeness(8, 3), likeness(3, 2)
    # Sharp free waves of nearly one frequency are alike too, so they need more witnesses against them.
    is_shared = np.mean((wide > 0.9) | (narrow > 0.95), axis=0) >= 0.5
    return is_shared | ((peak.width > 1) & (np.sum(wide > 0.8, axis=0) >= 2))


def _is_on_edge(power: np.ndarray, peak: Peak) -> np.ndarray:
    """Whether a blunt peak lies where the `power` of other modes drops, at the edge of a drive's band.

    A resonance just outside the band is not excited, but its flank rises to the edge and peaks there.
    The flank of a flat branch is as steep, but there the power is soon as low on the other side.
    """
    centre, doubt = np.nan_to_num(peak.centre)[:, None], np.nan_to_num(peak.centre_doubt)[:, None]
    size, is_edge = power.shape[1], peak.centre_doubt > 1.25 * LEAST_DOUBT
    for offsets in (np.arange(2, 6), np.linspace(2, 6 + size / 30, 9)):
        below, above = (
            np.median(power[:, np.rint(centre + side * (doubt + offsets)).astype(int) % size], axis=2)
            for side in (-1, 1)
        )
        is_edge &= np.abs(np.median(np.log(below / above), axis=0)) > np.log(_CLIFF)
    return is_edge


def _time_course(spectrum: np.ndarray, peak: Peak, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether a blunt peak's power comes in one brief burst, and whether that rings on as a free wave must.

    A Lorentzian of half-width g rises at once, and leaves exp(−3) of its power for later than 1.5 / g.
    A hump in the spectrum of a drive is as wide, but ends as it began.
    """
    size, is_blunt = spectrum.shape[1], (peak.width > _BLUNT) & np.isfinite(peak.centre)
    centre, width, bins = peak.centre[is_blunt, None], peak.width[is_blunt, None], np.arange(size)
    offset = wrapped(bins - centre, size)
    power = np.abs(scipy.fft.ifft(spectrum[is_blunt] * np.exp(-((offset / (5 * width)) ** 2)))) ** 2
    delay = np.sign(step) * (bins - power.argmax(axis=1, keepdims=True)) * 2 * np.pi * width / size
    before, after = np.ones((2, len(spectrum)))
    before[is_blunt], after[is_blunt] = (
        np.sum(power * (side * delay > 1.5), axis=1) / (power.sum(axis=1) + 1e-300) for side in (-1, 1)
    )
    return before + after < np.where(peak.width > 1, 0.25, 0.05), after > np.maximum(0.02, 5 * before)


def _rate(spectrum: np.ndarray, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """Im(u_t/u) at a peak, in the units of the series, and its uncertainty."""
    size, own = spectrum.shape[1], spectrum.shape[2] // 2
    near = np.abs(wrapped(np.arange(size) - peak.centre[:, None], size)) <= peak.width[:, None] + 1
    u, v = spectrum[..., :own] * near[..., None], spectrum[..., own:] * near[..., None]
    uu, vv = (np.sum(np.abs(part) ** 2, axis=(1, 2)) + 1e-300 for part in (u, v))
    ratio = np.sum(u.conj() * v, axis=(1, 2)) / uu
    spread = np.maximum(vv / uu - np.abs(ratio) ** 2, 0) / np.maximum(near.sum(axis=1) * own - 1, 1)
    return ratio.imag, SIGMAS * np.sqrt(spread)
