"""Judge each measured wave by the modes next to its own. Frequencies are phases, in radians a frame.

A free wave lives in one mode. A drive's line, or a wave that does not fit the box, is also in the modes
around it. So a value counts if it lies inside a smooth branch, or else if its neighbours do not hold it.
"""

from __future__ import annotations

import numpy as np

from wavesolve.analysis import continuity
from wavesolve.analysis.components import Waves
from wavesolve.analysis.continuity import INSIDE, OUTSIDE
from wavesolve.analysis.record import Record
from wavesolve.analysis.ridge import BLUNT, SHARP
from wavesolve.analysis.spread import Spread

_SLIGHT = 0.05  # a share in the next mode that does not count against a value on a branch
_MOST = 1 / 3  # with a larger one, the frequency may belong to any mode
_MANY = 0.03  # the part of the values whose spread puts the others in doubt too
_BATCH = 2**12  # values that are tested in one pass over the frames


class Neighbours:
    """For the `measured` waves of each mode and branch. `waves` and `noise` are all that the modes hold."""

    def __init__(self, record: Record, waves: Waves, noise: np.ndarray, measured: Waves) -> None:
        self._record, self._waves, self._noise, self._measured = record, waves, noise, measured
        series = record.series
        places = continuity.places(
            series.on_grid(measured.phase, odd=True), series.on_grid(measured.uncertainty)
        )
        self._places = places.reshape(-1, *places.shape[-2:])[series.index]
        self._best = self._places.max(axis=2)

    def shifts(self, is_open: np.ndarray, is_ridge: bool) -> np.ndarray:
        """By what part of itself each frequency may be off, of those whose case `is_open`."""
        measured, best, count = self._measured, self._best, self._record.series.count
        if is_ridge:
            # A peak that is surely wider than a bin is no line. And a sharp pole has been compared with other
            # modes already, which is enough if that has brought out a branch.
            width = measured.decay * np.sign(self._record.clock.step)
            is_wide = width * np.abs(width) * count > 2 * np.pi * (np.abs(width) + measured.decay_uncertainty)
            is_open = is_open & ~is_wide & ~((measured.uncertainty * count < SHARP) & best.any())
        shares, unseen = self._shares(is_open & (best != INSIDE))
        total = np.isfinite(measured.phase).sum()
        if 2 * np.sum(shares.max(axis=2) > _MOST) >= total:  # then the rest may have passed by luck
            shares[is_open & (best == OUTSIDE) & (measured.uncertainty * count > SHARP / 10)] = np.inf
        if is_ridge:
            # A line that is within the uncertainty of a branch passes for a part of it.
            if np.sum(shares.max(axis=2) > 2 * _SLIGHT) > _MANY * total:
                shares += self._shares(is_open & (best == INSIDE) & (measured.uncertainty * count > BLUNT))[0]
            shares = np.maximum(shares, unseen * (best == OUTSIDE)[..., None])  # peaks may be very faint
        # A wave that is δ modes away leaves a share of about δ, and ω varies no faster than k².
        spacing = np.array([modes.spacing for modes in self._record.frames.modes])
        shifts = 2 * shares * spacing / np.maximum(self._record.norm[:, None, None], spacing)
        return np.where(shares > _MOST, np.inf, shifts).sum(axis=2)

    def _shares(self, is_tested: np.ndarray) -> np.ndarray:
        """The two fields of a `Spread`, each shaped (modes, branches, axes)."""
        found = np.zeros((2, *self._places.shape))
        everyone = np.array(np.nonzero(is_tested))
        for first in range(0, everyone.shape[1], _BATCH):
            modes, branches = everyone[:, first : first + _BATCH]
            tested, best = (
                Waves(*(values[modes, branches] for values in self._measured)),
                self._best[modes, branches],
            )
            is_placed = best != OUTSIDE
            share, unseen = Spread.of(self._record, self._waves, self._noise, modes, tested, is_placed)
            # A branch along one axis may be level along the others.
            counts = (self._places[modes, branches] == best[:, None]) | (best == INSIDE)[:, None]
            found[:, modes, branches] = share * (counts & (share > _SLIGHT * is_placed[:, None])), unseen
        return found
