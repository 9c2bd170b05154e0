"""The peaks in each mode's spectrum, for waves that are kicked or driven as they go and have no fixed phase.

Frequencies are in bins of 2π/T.
"""

from __future__ import annotations

import numpy as np

from wavesolve.analysis import components, lorentzians
from wavesolve.analysis.components import Balance, Waves
from wavesolve.analysis.lorentzians import SIGMAS, Peak, wrapped
from wavesolve.analysis.record import Record
from wavesolve.analysis.series import Series
from wavesolve.analysis.timing import Clock
from wavesolve.analysis.witnesses import DRIVEN, trusted

SHARP = 0.1  # an uncertainty, in radians over the whole record, below which a peak is a well-defined pole
BLUNT = 2.0  # and one that every Lorentzian is above
_BATCH = 2**17  # numbers worked on at once
_SCATTERED = 0.05  # of a wave's power, which uneven frames may show at other frequencies


def find_waves(record: Record, count: int, may_be_driven: bool, may_be_flat: bool) -> tuple[Waves, Balance]:
    """`count` peaks in each mode and some spare ones, as waves whose decay is the half-width.

    If the branch `may_be_flat`, a peak that all modes share is not held against it.
    """
    series, clock = record.series, record.clock
    places = count + 1 + series.signed
    waves, balance = components.empty(series, 2 * places)  # the Lorentzians, and then the poles
    witnesses, done = record.witnesses if may_be_driven else None, 0
    is_line, common = np.zeros((series.index.size, places), bool), np.zeros(waves.phase.shape)
    for block in series.blocks():
        for part in np.array_split(block, min(len(block), 1 + block.size // _BATCH)):
            rows, done = slice(done, done + len(part)), done + len(part)
            spectrum = clock.spectrum(part)
            fields = spectrum[..., : series.asked]
            balance.variance[rows] = variance = part[..., : series.asked].var(axis=1).sum(axis=1)
            power = _periodogram(fields)
            peaks = lorentzians.peaks(power, count, series.asked, series.signed)
            if witnesses:
                if not may_be_flat:
                    is_line[rows] = witnesses.share(fields, peaks)
                peaks, common[rows] = witnesses.with_poles(fields, power, peaks)
            for place, peak in enumerate(peaks):
                found = _as_waves(peak, spectrum, variance, series, clock)
                for whole, values in zip(waves, found, strict=True):
                    whole[rows, place] = values

    fitted = Waves(*(values[:, :places] for values in waves))
    if witnesses:
        lost = ~trusted(fitted.phase * clock.bins / (2 * np.pi), is_line, common[:, :places])
        fitted.phase[lost], fitted.amplitude[lost] = np.nan, 0
        if witnesses.is_pulsed():  # the pulse's spectrum may move a peak by as much as its width
            np.maximum(fitted.uncertainty, 1.5 * np.abs(fitted.decay), out=fitted.uncertainty)
    is_driven = common > DRIVEN
    waves.rate[is_driven] = np.nan  # u_t/u is then that of the forced response
    rest = np.maximum(balance.variance - np.sum(waves.amplitude**2, axis=1), 0)
    # A pole accounts for the forced response too.
    is_answered = (is_driven & np.isfinite(waves.phase)).any(axis=1)
    balance.unexplained[:] = np.where(is_answered, 0, rest)
    ranking = np.lexsort((-waves.amplitude, np.isnan(waves.phase)))[:, :places]
    return Waves(*(np.take_along_axis(values, ranking, 1) for values in waves)), balance


def _periodogram(spectrum: np.ndarray) -> np.ndarray:
    """The share of each mode's power in each bin."""
    power = np.sum(np.abs(spectrum) ** 2, axis=2)
    power /= np.maximum(power.sum(axis=1, keepdims=True), 1e-300)
    power[:, 0] = (power[:, 1] + power[:, -1]) / 2  # the mean was taken out
    return power + 1e-12 * power.max(axis=1, keepdims=True) + 1e-100


def _as_waves(peak: Peak, spectrum: np.ndarray, variance: np.ndarray, series: Series, clock: Clock) -> Waves:
    """One peak of each mode, in radians a frame."""
    size = spectrum.shape[1]
    unit, sense = 2 * np.pi / size, -np.sign(clock.step) if series.signed else 1
    found = np.isfinite(peak.centre) & (variance > series.asked * (3 * series.rounding) ** 2)
    found &= peak.power > _SCATTERED * (clock.ticks is not None)
    rate, doubt, ratio = np.full(found.shape, np.nan), np.full(found.shape, np.inf), 1.0
    if len(series.scale) == 2:
        (rate, doubt), ratio = _rate(spectrum, peak), clock.step * series.scale[1] / series.scale[0]
    return Waves(
        phase=np.where(found, sense * wrapped(peak.centre, size) * unit, np.nan),
        decay=np.sign(clock.step) * peak.width * unit,
        uncertainty=np.where(found, peak.centre_doubt * unit, np.inf),
        decay_uncertainty=peak.width_doubt * unit,
        amplitude=np.sqrt(np.where(found, peak.power, 0) * (1 if series.signed else 2) * variance),
        rate=sense * rate * ratio,
        rate_uncertainty=doubt * abs(ratio) + np.abs(peak.width) * unit,
    )


def _rate(spectrum: np.ndarray, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """Im(u_t/u) at a peak, in the units of the series, and its uncertainty."""
    size, own = spectrum.shape[1], spectrum.shape[2] // 2
    near = np.abs(wrapped(np.arange(size) - peak.centre[:, None], size)) <= np.abs(peak.width)[:, None] + 1
    u, v = spectrum[..., :own] * near[..., None], spectrum[..., own:] * near[..., None]
    uu, vv = (np.sum(np.abs(part) ** 2, axis=(1, 2)) + 1e-300 for part in (u, v))
    ratio = np.sum(u.conj() * v, axis=(1, 2)) / uu
    spread = np.maximum(vv / uu - np.abs(ratio) ** 2, 0) / np.maximum(near.sum(axis=1) * own - 1, 1)
    return ratio.imag, SIGMAS * np.sqrt(spread)
