"""The waves in each mode: fitted exponents, sifted, and unfolded in time with the help of u_t.

Frequencies here are phases: θ = ω|Δt|, in radians a frame. The frames give θ only up to its sign and to
whole turns. The ratio u_t/u of the same wave gives it roughly but with no such doubt, and so picks the turn.
In a signed series θ has the sign of ω in exp(i(k·x − ωt)), and only the turns are in doubt.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wavesolve.analysis import fitting, uneven
from wavesolve.analysis.record import Record
from wavesolve.analysis.series import Series
from wavesolve.analysis.witnesses import Witnesses

_BATCH = 2**16  # numbers fitted at once
_AGREEMENT = 0.5  # radians between a fitted phase and the one from u_t
_SAMPLED = 512  # frames on which the number of exponents is chosen
_MOST_SPARES = 8
_FAINT = 0.05  # of a wave's amplitude: a sideband from a weak nonlinear term
_ALIKE = 0.02  # channels that differ by less may differ only by their noise
_ROUGH = 0.002  # an uncertainty in radians over the whole record
# Limits of `_blur`. The uncertainty is linearised, which holds only while exponents are distinct.
_DISTINCT, _SHARP, _EXACT = 1 / 30, 3e-4, 1e-7


class Waves(NamedTuple):
    """Arrays shaped (modes, places), strongest first. An empty place has a NaN phase.

    A frequency that the frames hint at but do not establish has an infinite uncertainty and no amplitude.
    """

    phase: np.ndarray
    decay: np.ndarray  # a frame, in the order of the frames
    uncertainty: np.ndarray  # of the phase
    decay_uncertainty: np.ndarray
    amplitude: np.ndarray  # root mean square, in the units of the series
    rate: np.ndarray  # Im(u_t/u) Δt or its negative, whichever is an estimate of the phase
    rate_uncertainty: np.ndarray


class Balance(NamedTuple):
    """For each mode, in the units of the series."""

    variance: np.ndarray  # of the fields in time
    unexplained: np.ndarray  # the part of it that the fit leaves
    noise: np.ndarray


def empty(series: Series, places: int) -> tuple[Waves, Balance]:
    shape = (series.index.size, places)
    waves = Waves(*(np.full(shape, value) for value in (np.nan, np.nan, np.inf, np.inf, 0.0, np.nan, np.inf)))
    return waves, Balance(*np.zeros((3, shape[0])))


def find_waves(record: Record, needed: int, may_be_driven: bool) -> tuple[Waves, Balance]:
    """The waves in each mode that the `needed` exponents and some spare ones make.

    Where the frames `may_be_driven`, a fit that is not exact must be confirmed on parts of the record,
    and by comparison with other modes.
    """
    series, clock = record.series, record.clock
    order = min(needed + 2, fitting.highest_order(series.count, series.channels))
    fitter, parts, is_interpolated = _Fitter(clock.ticks, slice(None), order, series.rounding), [], False
    if may_be_driven and series.index.size:
        sample = series.some(series.spread(16, loudest=3).index, _SAMPLED, series.signed)
        channels = _independent_channels(sample)
        most = fitting.highest_order(series.count, channels)
        fitter, is_interpolated = _with_spares(fitter, sample, needed, most), needed > most
        cuts = range(series.count // 3, 0, -1)
        cut = next((n for n in cuts if fitting.highest_order(series.count - n, channels) >= fitter.order), 0)
        parts = [fitter._replace(frames=frames) for frames in (slice(cut, None), slice(-cut)) if cut]

    waves, balance = empty(series, fitter.order if series.signed else -(-fitter.order // 2))
    asked, done, size = series.asked, 0, max(1, _BATCH // (series.count * series.channels))
    for block in series.blocks():
        noise = fitter.noise_in(block)
        for start in range(0, len(block), size):
            batch = block[start : start + size]
            rows = done + start + np.arange(len(batch))
            balance.variance[rows] = balance.unexplained[rows] = batch[..., :asked].var(axis=1).sum(axis=1)
            balance.noise[rows] = noise
            loud = np.mean(np.abs(batch) ** 2, axis=(1, 2)) > 2 * noise**2
            batch, rows = batch[loud], rows[loud]
            fit = fitter.fit(batch, noise)
            if may_be_driven:
                crowding = _crowding(fit, series.count if clock.ticks is None else clock.ticks[-1])
                fit.uncertainty[((crowding > _FAINT) & (_blur(fit) > _SHARP)) | _is_fleeting(fit)] = np.inf
                if parts and (doubtful := _is_doubtful(fit)).any():
                    others = [part.fit(batch[doubtful], part.noise_in(block)) for part in parts]
                    _widen(fit, doubtful, others, crowding[doubtful].any(axis=1, keepdims=True))
                is_rough = (_blur(fit) < _DISTINCT) & (fit.uncertainty * series.count > _ROUGH)
                if is_rough.any() and (witnesses := record.witnesses_of_a_drive):
                    _drop_forced(fit, is_rough, clock.spectrum(batch[..., :asked]), witnesses)
            balance.unexplained[rows] = np.minimum(balance.variance[rows], asked * fit.residual**2)
            for whole, found in zip(waves, _sift(fit, series, clock.step), strict=True):
                whole[rows, : found.shape[1]] = found[:, : whole.shape[1]]
        done += len(block)
    if is_interpolated:
        _drop_unless_equally_damped(waves)
    return waves, balance


class _Fitter(NamedTuple):
    """Fits up to `order` exponents to some `frames` of series. `ticks` are as for a `Clock`."""

    ticks: np.ndarray | None
    frames: slice
    order: int
    rounding: float

    def fit(self, series: np.ndarray, noise: float) -> fitting.Fit:
        if self.ticks is None:
            return fitting.fit(series[:, self.frames], self.order, noise)
        ticks = self.ticks[self.frames]
        return uneven.fit(series[:, self.frames], ticks - ticks[0], self.order, noise)

    def noise_in(self, series: np.ndarray) -> float:
        if self.ticks is None:
            noise = fitting.noise_level(series[:: max(1, len(series) // 256), self.frames], self.order)
        else:
            sample = series[:: max(1, len(series) // 8, series.size // _BATCH)]
            noise = float(np.median(self.fit(sample, self.rounding).residual))
        return max(noise, self.rounding)


def _independent_channels(sample: np.ndarray) -> int:
    """In a standing wave the real and the imaginary part are alike, so one cannot confirm the other."""
    values = np.linalg.svd(sample, compute_uv=False)
    return max(1, int(np.median(np.sum(values > _ALIKE * values[:, :1], axis=1))))


def _with_spares(fitter: _Fitter, sample: np.ndarray, needed: int, most: int) -> _Fitter:
    """Room for a drive: more exponents for as long as they explain nearly all that seemed to be noise."""
    best = fitter._replace(order=max(needed, min(fitter.order, most)))
    if fitter.ticks is not None:  # each trial would be a search of its own
        return best
    noise = best.noise_in(sample)
    for order in range(best.order + 2, min(needed + _MOST_SPARES, 2 * most // 3) + 1, 2):
        fuller = best._replace(order=order)
        if noise > 1e-10 + 100 * fitter.rounding and (less := fuller.noise_in(sample)) < noise / 100:
            best, noise = fuller, less
    return best


def _distances(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Between each of a mode's exponents and each of its others, up to whole turns."""
    gap = one[:, :, None] - other[:, None, :]
    return np.nan_to_num(np.hypot(gap.real, np.angle(np.exp(1j * gap.imag))), nan=np.inf)


def _blur(fit: fitting.Fit) -> np.ndarray:
    """Each exponent's uncertainty, over its distance from the nearest other."""
    others = np.where(np.eye(fit.exponent.shape[1]), np.inf, _distances(fit.exponent, fit.exponent))
    return fit.uncertainty / others.min(axis=2).clip(1e-100, 3)


def _is_doubtful(fit: fitting.Fit) -> np.ndarray:
    """The modes that have a wave to report, and a fit that is not exact."""
    blur = _blur(fit)
    return (blur < _DISTINCT).any(axis=1) & ((blur > _EXACT) & np.isfinite(fit.exponent)).any(axis=1)


def _crowding(fit: fitting.Fit, span: float) -> np.ndarray:
    """Beside each exponent's amplitude, that of the others which the record is too short to part from it.

    Any smooth curve is close to a sum of such, or of exponents that do not live to turn. They are waves only
    if they are far sharper than that would make them.
    """
    exponent, size = fit.exponent, np.linalg.norm(fit.amplitude, axis=2)
    is_near = _distances(exponent, exponent) < (2 * np.pi / span + np.abs(exponent.real))[..., None]
    is_mirror = _distances(exponent, exponent.conj()) < np.abs(exponent.imag)[..., None]
    is_near &= ~is_mirror & ~np.eye(exponent.shape[1], dtype=bool)
    others = np.sum(size[:, None, :] * is_near, axis=2) / (size + 1e-100)
    return np.where(np.abs(exponent.imag) < np.abs(exponent.real), 1, others)


def _is_fleeting(fit: fitting.Fit) -> np.ndarray:
    """The exponents that stand above the noise in two frames only. Any two frames have one that fits."""
    size = np.linalg.norm(fit.amplitude, axis=2)
    return size * np.exp(-2 * np.abs(fit.exponent.real)) < np.minimum(fit.residual[:, None], size / 100)


def _widen(fit: fitting.Fit, rows: np.ndarray, parts: list[fitting.Fit], is_crowded: np.ndarray) -> None:
    """A free wave is the same in all `parts` of the record. A drive moves, and so does what it biases.

    Noise moves it too, which the uncertainty allows for. But what a crowded fit leaves need not be noise,
    so there every move counts.
    """
    exponent, uncertainty = fit.exponent[rows], fit.uncertainty[rows]
    for part in parts:
        distances = _distances(exponent, part.exponent)
        moved, its = distances.min(axis=2), np.take_along_axis(part.uncertainty, distances.argmin(axis=2), 1)
        counts = is_crowded | (moved > 4 / fitting.SIGMAS * np.maximum(its, uncertainty))
        for doubt in (fit.uncertainty, fit.phase_uncertainty):
            doubt[rows] = np.maximum(doubt[rows], np.where(counts, 3 * moved, 0))


def _drop_forced(fit: fitting.Fit, is_rough: np.ndarray, spectrum: np.ndarray, witnesses: Witnesses) -> None:
    """A fit that holds only some of a drive's lines has others in each mode, so they do not look shared."""
    for place, exponent in enumerate(fit.exponent.T):
        rows = np.flatnonzero(is_rough[:, place] & (witnesses.signed | (exponent.imag >= 0)))
        fit.uncertainty[rows[witnesses.refute(spectrum[rows], exponent[rows])], place] = np.inf


def _drop_unless_equally_damped(waves: Waves) -> None:
    """A fit with as many unknowns as numbers matches any frames. Only the decay rates can bear it out."""
    found = np.isfinite(waves.uncertainty)
    common = np.median(waves.decay[found]) if found.any(axis=1).sum() > 2 else 0.0
    off = np.minimum(np.abs(waves.decay), np.abs(waves.decay - common)) > 10 * waves.decay_uncertainty
    lost = off | (np.sum(found & ~off) < found.sum() / 2)
    waves.phase[lost], waves.amplitude[lost] = np.nan, 0


def _sift(fit: fitting.Fit, series: Series, step: float) -> Waves:
    """Keep one exponent of each conjugate pair, and only those that the frames establish."""
    exponent, uncertainty = fit.exponent, fit.uncertainty
    own = series.channels // len(series.scale)
    level, flipping = exponent.imag == 0, np.abs(exponent.imag) == np.pi
    phase = np.where(flipping, np.pi, np.angle(np.exp(1j * exponent.imag)))
    sense, paired = 1.0, np.where(level | flipping, 1, 2**0.5)
    if series.signed:
        sense, paired = -np.sign(step), np.ones(phase.shape)
        blur = np.where(np.isfinite(uncertainty), uncertainty, 0)
        level, flipping = np.abs(phase) <= blur, np.abs(phase) + blur >= np.pi
        phase = np.where(level, 0, np.where(flipping, np.pi, sense * phase))
    strength = np.linalg.norm(fit.amplitude, axis=2) * paired

    is_loud = strength > 2 * series.channels**0.5 * fit.residual[:, None]
    keep = is_loud & (_blur(fit) < _DISTINCT)
    # A lone real exponent may be a pair too close to part, so it counts only if it plainly grows or decays.
    growth = exponent.real * np.sign(step)
    changing = np.abs(growth) > 100 * uncertainty + 1e-7 / series.count
    keep &= np.where(
        level, changing, np.where(flipping, changing & (growth > 0), series.signed | (phase > 0))
    )
    # An overdamped branch has two real exponents. The slower one speaks for it.
    slower = np.sum(level[:, None, :] & (growth[:, None, :] > growth[:, :, None]), axis=2)
    keep &= ~level | (2 * slower < level.sum(axis=1, keepdims=True))

    field = fit.amplitude[..., :own]
    size = np.linalg.norm(field, axis=2)
    rate, doubt = np.full(size.shape, np.nan), np.full(size.shape, np.inf)
    if len(series.scale) == 2:
        unit, safe = step * series.scale[1] / series.scale[0], np.maximum(size, 1e-100)
        ratio = np.sum(field.conj() * fit.amplitude[..., own:], axis=2) / safe**2
        rate, doubt = (
            sense * ratio.imag * unit,
            fit.amplitude_uncertainty * (1 + np.abs(ratio)) / safe * abs(unit),
        )
    if series.asked < own:  # a wave that only the companions hold was not asked for
        size = np.linalg.norm(field[..., : series.asked], axis=2)
        keep &= size > fit.amplitude_uncertainty
    is_hinted = is_loud | (strength > fit.amplitude_uncertainty)
    # A drift does not stand in for a wave that is there but unsure.
    is_unsure = is_hinted & ~keep & ~level & ~flipping & (series.signed | (phase > 0))
    keep &= ~(level & is_unsure.any(axis=1, keepdims=True))
    amplitude = np.where(keep, size * paired, 0)
    shown = keep | (is_hinted & np.where(level, np.abs(growth) > uncertainty, series.signed | (phase > 0)))
    ranking = np.lexsort((-amplitude, level, ~shown, ~keep))  # a drifting background comes after any wave
    phase, sharper = np.where(shown, phase, np.nan), np.where(keep, fit.phase_uncertainty, np.inf)
    found = (phase, -exponent.real, sharper, uncertainty, amplitude, rate, doubt)
    return Waves(*(np.take_along_axis(values, ranking, 1) for values in found))


def unfold(
    waves: Waves, k: np.ndarray, scheme: str | None, steps: int, signed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The phases with their whole turns restored, and where u_t settles them. `k` is |k| for each mode.

    Leapfrog and midpoint, at `steps` steps a frame, have a u_t/u that is not their numerical frequency
    but determines it.
    """
    rate, guesses = waves.rate, [waves.rate]
    if scheme == "midpoint":
        guesses = [2 * steps * np.arctan(rate / (2 * steps))]
    elif scheme == "leapfrog":  # u_t/u gives the sine of the phase of a step
        angle = np.arcsin(np.clip(rate / steps, -1, 1))
        guesses = [steps * angle, steps * (np.copysign(np.pi, rate) - angle)]
    turns = np.rint((np.array(guesses) - waves.phase) / (2 * np.pi))
    options = waves.phase + 2 * np.pi * turns
    misses, options = np.abs(options - guesses), options if signed else np.abs(options)
    phase = np.where(misses[-1] < misses[0], options[-1], options[0])
    miss = misses.min(axis=0)
    sharp = (waves.rate_uncertainty < 2) & np.isfinite(miss)

    # Another solver's u_t drifts from its frequency as k grows, and a whole turn later agrees by chance.
    drifted = sharp & (miss > 2 * _AGREEMENT + waves.rate_uncertainty)
    reach = np.broadcast_to(k[:, None], miss.shape)[drifted].min(initial=np.inf)
    rival = (turns[0] != turns[-1]) & (misses.max(axis=0) < 10 * miss + waves.rate_uncertainty)
    exact = miss < np.minimum(waves.rate_uncertainty, 0.01) + 1e-9 * np.abs(phase)
    settled = sharp & ~rival & (exact | ((miss < _AGREEMENT) & (k[:, None] < reach)))
    return np.where(settled, phase, waves.phase), settled
