"""Find the frequencies that lie on a smooth branch which rises or falls. A drive's or a leak's is level."""

from __future__ import annotations

import numpy as np

from wavesolve.analysis.series import Series

#: The places that a value can have in a branch.
OUTSIDE, AT_AN_END, INSIDE = range(3)
_SHORTEST = 5  # values in a branch, or twice as many if the uncertainty blurs any step between them
_STRIDE = 3  # a branch may leap over fewer missing values than this
_BATCH = 2**15  # values that are worked on at once


def places_of_modes(series: Series, phase: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """`places` for arrays shaped (modes, branches)."""
    found = places(series.on_grid(phase, odd=True), series.on_grid(uncertainty))
    return found.reshape(-1, *found.shape[-2:])[series.index]


def places(phase: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """For arrays shaped (kx, ..., branches), each value's place along each axis, which comes last."""
    found = np.zeros((*phase.shape, phase.ndim - 1), np.int8)
    for along in range(phase.ndim - 1):
        values, doubts, lines = (
            np.moveaxis(one, along, -1) for one in (phase, uncertainty, found[..., along])
        )
        for rows in np.array_split(np.arange(len(values)), min(len(values), 1 + values.size // _BATCH)):
            lines[rows] = _along_lines(values[rows], doubts[rows])
    return found


def _along_lines(phase: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    found, at = np.full(phase.shape, OUTSIDE), np.flatnonzero(np.isfinite(phase))
    if at.size < _SHORTEST:
        return found
    value, doubt, stride = phase.ravel()[at], uncertainty.ravel()[at], np.diff(at)
    is_next = (stride <= _STRIDE) & (np.diff(at // phase.shape[-1]) == 0)
    is_step = np.abs(np.diff(value)) > 2 * (doubt[1:] + doubt[:-1])
    slope, blur = np.diff(value) / stride, np.hypot(doubt[1:], doubt[:-1]) / stride

    # For each three values in a row: whether the slope changes by less than half, apart from noise.
    allowed = np.maximum(np.abs(slope[1:]), np.abs(slope[:-1])) / 2 + np.hypot(blur[1:], blur[:-1])
    is_smooth = is_next[1:] & is_next[:-1] & (np.abs(np.diff(slope)) <= allowed)
    lows, highs = np.lib.stride_tricks.sliding_window_view([value - 3 * doubt, value + 3 * doubt], 3, axis=1)

    # For each run of such triples: whether it is long, and leaves its level.
    firsts = np.flatnonzero(np.diff(is_smooth, prepend=~is_smooth[0]))
    lengths = np.diff(firsts, append=is_smooth.size)
    is_sharp = np.logical_and.reduceat(is_step[1:] & is_step[:-1], firsts)
    is_long = lengths + 2 >= np.where(is_sharp, _SHORTEST, 2 * _SHORTEST)
    moves = np.maximum.reduceat(lows.max(axis=1), firsts) > np.minimum.reduceat(highs.min(axis=1), firsts)

    is_inside = is_smooth & np.repeat(is_long & moves, lengths)
    found.flat[at[np.convolve(is_inside, [1, 1, 1]) > 0]] = AT_AN_END
    found.flat[at[1:-1][is_inside]] = INSIDE
    return found
