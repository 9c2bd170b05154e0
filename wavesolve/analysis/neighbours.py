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
_SURE = 0.01  # an uncertainty, in radians over the whole record, that luck does not give
_BATCH = 2**12  # values that are tested in one pass over the frames


class Neighbours:
    """For the `measured` waves of each mode and branch. `waves` and `noise` are all that the modes hold."""

    def __init__(self, record: Record, waves: Waves, noise: np.ndarray, measured: Waves) -> None:
        self._record, self._waves, self._noise, self._measured = record, waves, noise, measured
        self._places = continuity.places_of_modes(record.series, measured.phase, measured.uncertainty)
        self._best = self._places.max(axis=2)
        self._blur = measured.uncertainty * record.series.count  # in radians over the whole record

    def shifts(self, is_open: np.ndarray, is_ridge: bool) -> np.ndarray:
        """How far each phase may be off, of those whose case `is_open`."""
        best, total = self._best, np.isfinite(self._measured.phase).sum()
        if is_ridge:
            is_open = is_open & self._may_be_a_line()
        is_lone = is_open & (best == OUTSIDE)
        shares, unseen = self._shares(is_open & (best != INSIDE))
        largest = shares.max(axis=2)
        if 2 * np.sum(largest > _MOST) >= total:  # the others may have passed by luck
            shares[is_lone & (self._blur > _SURE)] = np.inf
        if not is_ridge:
            shares[is_lone & self._may_be_resonant()] = np.inf
            return self._shift(shares)
        # A line that is within the uncertainty of a branch passes for a part of it.
        if np.sum(largest > 2 * _SLIGHT) > _MANY * total:
            shares += self._shares(is_open & (best == INSIDE) & (self._blur > BLUNT))[0]
        # A peak may be so faint that its neighbours could not show it.
        return self._shift(np.maximum(shares, unseen * is_lone[..., None]))

    def _may_be_resonant(self) -> np.ndarray:
        """A drive near resonance makes one or two modes grow, and leaves unsure waves in others."""
        measured = self._measured
        sure, hinted = (np.isfinite(waves.phase).any(axis=1).sum() for waves in (measured, self._waves))
        grows = measured.decay * np.sign(self._record.clock.step) < -measured.decay_uncertainty
        return grows & (self._blur > _SURE) & (sure < 3) & (hinted > sure)

    def _may_be_a_line(self) -> np.ndarray:
        """Not if it is surely wider than a bin, or is a sharp pole where poles have brought out a branch."""
        width = self._measured.decay * np.sign(self._record.clock.step)
        least = width * np.abs(width) / (np.abs(width) + self._measured.decay_uncertainty + 1e-300)
        return (least * self._record.series.count < 2 * np.pi) & ~((self._blur < SHARP) & self._best.any())

    def _shift(self, shares: np.ndarray) -> np.ndarray:
        """A wave that is δ modes away leaves a share of about δ, and ω varies no faster than k²."""
        spacing = np.array([modes.spacing for modes in self._record.frames.modes])
        parts = 2 * shares * spacing / np.maximum(self._record.norm[:, None, None], spacing)
        shift = np.abs(self._measured.phase) * np.where(shares > _MOST, np.inf, parts).sum(axis=2)
        return np.nan_to_num(shift, posinf=np.inf)

    def _shares(self, is_tested: np.ndarray) -> np.ndarray:
        """The two fields of a `Spread`, each shaped (modes, branches, axes)."""
        found = np.zeros((2, *self._places.shape))
        everyone = np.array(np.nonzero(is_tested))
        for first in range(0, everyone.shape[1], _BATCH):
            modes, branches = everyone[:, first : first + _BATCH]
            tested = Waves(*(values[modes, branches] for values in self._measured))
            best = self._best[modes, branches]
            is_placed = best != OUTSIDE
            share, unseen = Spread.of(self._record, self._waves, self._noise, modes, tested, is_placed)
            # A branch along one axis may be level along the others.
            counts = (self._places[modes, branches] == best[:, None]) | (best == INSIDE)[:, None]
            found[:, modes, branches] = share * (counts & (share > _SLIGHT * is_placed[:, None])), unseen
        return found
