"""How much of a wave the modes next to its own hold. Frequencies are phases, in radians a frame.

Each neighbour is fitted with its own waves and with this one. What leaks from a wave that does not fit the
box falls as the inverse of the distance, and so does the answer to a drive near resonance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

from wavesolve.analysis import fitting
from wavesolve.analysis.branches import fold
from wavesolve.analysis.components import Waves
from wavesolve.analysis.record import Record
from wavesolve.analysis.ridge import BLUNT

_REACH = 3  # modes to either side
_OFFSETS = np.r_[: _REACH + 1, -_REACH:0]
_BESIDE = np.r_[-9:-1, 2:10]  # the bins about a frequency that show how loud a mode is there anyway
_CHANCE = 1e-5  # that noise in the neighbours is taken for a wave
_STRETCHES = 8  # of the record, over which the courses of two waves are compared
_BATCH = 2**14  # frames of all pairs that are worked on at once. A longer record is cut to this


class Spread(NamedTuple):
    """For each tested wave, and along each axis."""

    share: np.ndarray  # of its amplitude that the next mode holds, or 0 if noise explains that
    unseen: np.ndarray  # the share that noise could hide

    @classmethod
    def of(
        cls,
        record: Record,
        waves: Waves,
        noise: np.ndarray,
        modes: np.ndarray,
        tested: Waves,
        is_placed: np.ndarray,
    ) -> Spread:
        """For the `tested` waves of these `modes`. `waves` and `noise` are all that the series' modes hold.

        A wave that `is_placed` on a branch may well have the frequency of its neighbours, so only those count
        that plainly have another.
        """
        series, pairs = record.series, _Pairs.of(record, modes)
        exponents, has_other, has_same = _exponents(record, waves, tested, pairs)
        is_asked = (has_other & ~has_same) | ~is_placed[pairs.wave] | (pairs.offset == 0)
        pairs, has_same = _Pairs(*(values[is_asked] for values in pairs)), has_same[is_asked]
        found, courses = _contents(record, pairs.row, exponents[is_asked], noise)
        # Thermal peaks at one frequency are each kicked in their own way.
        is_own = has_same & (tested.uncertainty[pairs.wave] * series.count > BLUNT)
        counts = ~(is_own & (pairs.coherence(courses) < 0.5))
        table = np.zeros((3, len(modes), len(series.shape), _OFFSETS.size))
        table[:, pairs.wave, pairs.along, pairs.offset] = *(found * counts), series.channels * counts
        own, (amplitude, evidence, channels) = table[0, ..., 0] + 1e-300, table[..., 1:]

        # One neighbour alone may have the same frequency by symmetry, so the strongest counts as the second.
        total = np.minimum(evidence, np.sort(evidence)[..., -2:-1]).sum(axis=2)
        held = np.sort(amplitude * np.abs(_OFFSETS[1:]) * (evidence > 2 * channels))[..., -2]
        # The margin is for the noise being itself estimated, from a few bins.
        needed = 1.5 * scipy.special.gammainccinv(np.maximum(channels.sum(axis=2), 1), _CHANCE)
        deviation = (amplitude / np.sqrt(evidence + 1e-300))[..., np.abs(_OFFSETS[1:]) < _REACH]
        return cls(held * (total > needed) / own, 3 * np.median(deviation, axis=2) / own)


class _Pairs(NamedTuple):
    """Each `wave` with each mode that holds a signal and is `offset` from it `along` an axis, its own too."""

    wave: np.ndarray
    along: np.ndarray
    offset: np.ndarray
    row: np.ndarray  # of that mode in the series
    is_twin: np.ndarray  # whether the series is complex, and has the mode's conjugate instead

    @classmethod
    def of(cls, record: Record, modes: np.ndarray) -> _Pairs:
        series, found = record.series, []
        rows = np.full(math.prod(series.shape), -1)
        rows[series.twin] = rows[series.index] = np.arange(series.index.size)
        for along, (axis, n) in enumerate(zip(record.frames.modes, series.shape, strict=True)):
            at = record.position[along][modes, None]
            to = at + _OFFSETS
            # The modes of a periodic axis form a ring, on which −k is no neighbour of k.
            is_there = (to % n == to) if axis.axis.walls else (to % n != at) & (to % n != axis.mirror[at])
            flat = series.index[modes, None] + (to % n - at) * math.prod(series.shape[along + 1 :])
            wave, column = np.nonzero((is_there | (_OFFSETS == 0)) & (rows[flat] >= 0))
            row = rows[flat := flat[wave, column]]
            is_twin = (series.index[row] != flat) & series.signed
            found.append((wave, np.full(wave.size, along), _OFFSETS[column], row, is_twin))
        return cls(*map(np.concatenate, zip(*found, strict=True)))

    def coherence(self, courses: np.ndarray) -> np.ndarray:
        """From 0 to 1, how alike each pair's course in time is to that in the wave's own mode."""
        courses = np.where(self.is_twin[:, None, None], courses.conj(), courses)
        courses /= np.linalg.norm(courses, axis=(1, 2), keepdims=True) + 1e-300
        own = courses[(self.offset == 0) & (self.along == 0)][self.wave]
        return np.sum(np.abs(own.conj().swapaxes(1, 2) @ courses) ** 2, axis=(1, 2))


def _exponents(record: Record, waves: Waves, tested: Waves, pairs: _Pairs) -> tuple[np.ndarray, ...]:
    """For each pair: the mode's other exponents, with gaps, and then the tested one.

    Also whether the mode has any other wave, and whether it has one that may be the same.
    """
    signed = record.series.signed
    phase = fold(np.where(pairs.is_twin, -1, 1) * tested.phase[pairs.wave], signed)[:, None]
    gap = np.abs(fold(waves.phase[pairs.row] - phase, True))
    doubt = (
        np.fmin(waves.uncertainty, waves.decay_uncertainty)[pairs.row] + tested.uncertainty[pairs.wave, None]
    )
    is_other, may_be_same = gap > 2 * doubt, gap <= 2 * doubt  # an empty place is neither

    turn = -1j * np.sign(record.clock.step) if signed else 1j
    others = np.where(is_other, turn * waves.phase[pairs.row] - waves.decay[pairs.row], np.nan)
    found = np.concatenate([others, turn * phase - tested.decay[pairs.wave, None]], axis=1)
    mirrored = [] if signed else [np.where(np.abs(np.sin(found.imag)) > 1e-9, found.conj(), np.nan)]
    static = np.zeros(phase.shape)
    return np.concatenate([static, *mirrored, found], axis=1), is_other.any(axis=1), may_be_same.any(axis=1)


def _contents(
    record: Record, rows: np.ndarray, exponents: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`_content` of these rows of the series, which is 0 where the frames are too few."""
    series, ticks = record.series, record.clock.ticks
    ticks = (np.arange(float(series.count)) if ticks is None else ticks)[:_BATCH]
    needed, place = np.unique(rows, return_inverse=True)
    counts, found, done = np.isfinite(exponents).sum(axis=1), np.zeros((2, len(rows))), 0
    courses = np.zeros((len(rows), _STRETCHES, series.channels), complex)
    for block in series.part(series.index[needed]).blocks():
        is_here = (place >= done) & (place < done + len(block)) & (counts < series.count)
        for count in np.unique(counts[is_here]):
            alike = np.flatnonzero(is_here & (counts == count))
            for some in np.array_split(alike, min(alike.size, 1 + alike.size * series.count // _BATCH)):
                known = exponents[some][np.isfinite(exponents[some])].reshape(-1, count)
                floor = np.maximum(noise[rows[some]], series.rounding)
                found[:, some], courses[some] = _content(
                    block[place[some] - done, :_BATCH], ticks, known, floor
                )
        done += len(block)
    return found, courses


def _content(
    series: np.ndarray, ticks: np.ndarray, exponents: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The last exponent in each series.

    First its amplitude, and its power over the noise's, summed over the channels. Then its course in time.
    """
    count, curves = len(ticks), fitting.exponentials(ticks, exponents)
    basis, triangle = np.linalg.qr(curves)
    parts = basis.conj().swapaxes(1, 2) @ series
    rest = series - basis @ parts
    turned = (rest + basis[..., -1:] * parts[:, -1:]) * np.exp(-1j * exponents[:, -1:].imag * ticks)[
        ..., None
    ]
    # The stretches are tapered, or a strong wave far away would show in them.
    offsets = ticks / ticks[-1] * (_STRETCHES + 1) - np.arange(1, _STRETCHES + 1)[:, None]
    course = np.cos(np.pi / 2 * offsets.clip(-1, 1)) ** 2 @ turned
    if count > 2 * _BESIDE.max():
        stride = 1 + (np.abs(exponents[:, -1:].real) * count / (2 * np.pi)).astype(int)
        near = scipy.fft.fft(rest * basis[..., -1:].conj(), axis=1)
        near = np.take_along_axis(near, (stride * _BESIDE % count)[..., None], 1)
        level = np.median(np.abs(near) ** 2, axis=1) / np.log(2)
    else:
        level = np.mean(np.abs(rest) ** 2, axis=(1, 2))[:, None] * count / (count - exponents.shape[1])
    power = np.abs(parts[:, -1]) ** 2
    size = np.linalg.norm(curves[..., -1], axis=1) / (np.abs(triangle[:, -1, -1]) + 1e-100)
    evidence = np.sum(power / np.maximum(level, noise[:, None] ** 2), axis=1)
    return np.array([size * np.sqrt(power.sum(axis=1)), evidence]), course
