"""From frames to a frequency for each mode and branch, with every doubtful one withheld."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wavesolve.analysis import branches, components, continuity, fitting, ridge, spurious
from wavesolve.analysis.aliasing import Aliasing, Sampling
from wavesolve.analysis.frames import Frames
from wavesolve.analysis.lorentzians import FEWEST_FRAMES
from wavesolve.analysis.neighbours import Neighbours
from wavesolve.analysis.record import Record
from wavesolve.analysis.theory import Linearised, Theory
from wavesolve.errors import InputError
from wavesolve.io.metadata import dropped
from wavesolve.space.bases import is_nyquist
from wavesolve.space.boundaries import Wall

_RIDGE_LIMIT = 0.1  # a peak that is less sure than this is hardly one
#: How many times stronger a wave must be than what leaks into its mode. Leakage misleads a fit more.
_ABOVE_LEAKAGE = {"fit": 30, "ridge": 3}
#: The part of the signal that must be in free waves.
_LEAST_FREE = {"fit": 0.5, "ridge": 0.01}


class Request(NamedTuple):
    """What to look for: so many `branches`, by the `method` "fit" or "ridge".

    `own` is the relation of the run's equation and `reference` the one to compare with. They label
    branches and tell which modes are aliased, and never enter a measured value.
    """

    branches: int
    method: str
    own: Linearised | None
    reference: Theory | None
    limit: float | None


class Measurement:
    """`omega`, `decay_rate`, their uncertainties, `amplitude` and `aliased`, shaped (modes, branches)."""

    def __init__(self, record: Record, request: Request) -> None:
        frames, series, clock = record.frames, record.series, record.clock
        self.record, self.request = record, request
        self.frames, self.series, self.clock = frames, series, clock
        count, own, signed = request.branches, request.own, series.signed
        k, norm = record.k, record.norm
        self._driven = _is_driven(frames)
        self._may_be_driven = self._driven or frames.equation is None
        self._nonlinear = bool(frames.equation and (frames.equation.potential or frames.equation.force))
        sampling = Sampling.of(frames, abs(clock.step), signed)
        own_phase = own.phase(k, *sampling) if own else None
        own = own if own_phase is not None and own_phase.shape[1] == count else None
        expected = own_phase if own else None
        if not own and request.reference:
            expected = request.reference.omega(k, signed) * sampling.interval

        every, balance = self._find(expected)
        waves, shared, self.lines = every, np.zeros(len(norm)), list[float]()
        if self._may_be_driven:
            folded = None if expected is None else branches.fold(expected, False)
            waves, shared, self.lines = spurious.without_shared(waves, k, series.count, folded)
        hinted = int(np.isfinite(waves.phase).any(axis=1).sum())
        waves = waves._replace(phase=np.where(np.isinf(waves.uncertainty), np.nan, waves.phase))
        phase, settled = components.unfold(waves, norm, sampling.scheme, sampling.steps, signed)
        found = np.sum(waves.amplitude**2, axis=1) + shared
        guide, place = self._sort(phase, settled, waves.amplitude, expected)
        no_spare = np.isnan(phase[:, count:]).all(axis=1, keepdims=True) & (shared == 0)[:, None]

        def pick(values: np.ndarray, empty: float) -> np.ndarray:
            return np.where(place >= 0, np.take_along_axis(values, place, 1), empty)

        phase, settled, rate = pick(phase, np.nan), pick(settled, False), pick(waves.rate, np.nan)
        amplitude, decay = pick(waves.amplitude, 0), pick(waves.decay, np.nan)
        self.amplitude = amplitude * series.scale[0]
        repeats = np.sum(place[:, :, None] == place[:, None, :], axis=2)
        size, uncertainty = (
            np.where(phase != 0, np.abs(phase), np.abs(decay)),
            pick(waves.uncertainty, np.inf),
        )
        gap = branches.gaps_to_hidden((place >= 0) & (repeats == 1), guide, signed)
        if request.method == "fit":  # a branch that could not be fitted pulls by at most its distance
            pull = np.minimum(gap, uncertainty[..., None] * (1 + 20 / np.maximum(gap * series.count, 1e-30)))
        else:  # and one that lies within a peak may be a part of it
            pull = gap * (gap < 4 * np.abs(decay)[..., None] + 2 * np.pi / series.count)
        uncertainty += pull.max(axis=2)
        relative = (uncertainty / size)[np.isfinite(phase)]
        self.leakage = record.leakage(bool(np.sum(relative < 1e-6) > relative.size / 2))
        rounded = [one.spacing()[1] / np.ptp(one.values) for one in frames.space.values() if not frames.grid]
        timing = 4 * fitting.EPSILON + clock.doubt + 4 * max(rounded, default=0)
        noise = balance.noise * math.prod(series.shape) ** 0.5
        usual = _default_limit(uncertainty / size, noise, is_own=frames.equation is not None)
        self.limit = request.limit or (
            _RIDGE_LIMIT if request.method == "ridge" else usual + timing * (timing > 1e-12)
        )
        uncertainty += self._moved_by_leakage(phase, uncertainty, size) + timing * size
        good = (uncertainty <= self.limit * size) & ~self._mixed(request.own)
        if self._driven and expected is not None:
            # Where the free wave is absent or hidden by the frames, what is left follows the source.
            gap = np.abs(branches.fold(phase, signed) - branches.fold(expected, signed))
            good &= ~(
                (gap > uncertainty + 1e-9 * np.abs(expected)) & (no_spare | bool(own and not self._nonlinear))
            )
        phase = np.where(good, phase, np.nan)

        aliasing = Aliasing(frames, sampling, norm, series.on_grid)
        # A peak is lost within a few half-widths of π, where it merges with its mirror image.
        blind = 6 * np.abs(decay) * (request.method == "ridge")
        self.aliased = aliasing.in_time(phase, uncertainty, blind, settled, rate, expected)
        if own and expected is not None:
            self.aliased |= aliasing.in_space(phase, uncertainty, settled, expected, own)
        good &= ~self.aliased
        is_spread, is_open = np.zeros(good.shape, bool), good & (phase != 0) & self._may_be_driven
        if expected is not None:  # a theory vouches for its own frequencies, on a flat branch too
            is_open &= ~(np.abs(phase - expected) <= uncertainty)
        if is_open.any():
            picked = components.Waves(*(pick(values, np.nan) for values in waves))
            picked = picked._replace(phase=phase, uncertainty=uncertainty)
            moved = Neighbours(record, every, balance.noise, picked).shifts(
                is_open, request.method == "ridge"
            )
            is_spread, uncertainty = moved > self.limit * size, np.maximum(uncertainty, moved)
            good &= ~is_spread
        self.shares = self._shares(balance, found, shared, amplitude**2 / repeats, good, is_spread)
        if not (request.limit or self._is_mostly_free(good, hinted)):
            if self._may_be_driven:
                good &= uncertainty < 1e-6 * size
            elif series.count < fitting.FRAMES_TO_JUDGE:
                good &= (good & (uncertainty < 1e-3 * size)).any()
            self.shares = self._shares(balance, found, shared, amplitude**2 / repeats, good, is_spread)
        self.omega = np.where(good, phase / sampling.interval, np.nan)
        self.uncertainty = np.where(good, uncertainty / sampling.interval, np.nan)
        self.decay_rate = np.where(good, decay / clock.step, np.nan)
        doubt = np.maximum(uncertainty, pick(waves.decay_uncertainty, np.inf))
        self.decay_uncertainty = np.where(good, doubt / sampling.interval, np.nan)

    def _find(self, expected: np.ndarray | None) -> tuple[components.Waves, components.Balance]:
        """With room for a static background, a driving frequency or an alias, which would spoil the rest."""
        series, count = self.series, self.request.branches
        if self.request.method == "ridge":
            if series.count < FEWEST_FRAMES:
                raise too_few(series.count, FEWEST_FRAMES, "the ridge of a spectrum takes hundreds")
            spans = [np.inf] if expected is None or not expected.size else np.ptp(expected, axis=0)
            is_flat = min(spans) * series.count < 4 * np.pi  # then the branch itself looks like a drive
            return ridge.find_waves(self.record, count, self._may_be_driven, is_flat)
        order = count if series.signed else 2 * count
        if fitting.highest_order(series.count, series.channels) < order:
            needed = next(
                n for n in range(4, 9 * count) if fitting.highest_order(n, series.channels) >= order
            )
            raise too_few(series.count, needed)
        return components.find_waves(self.record, order, self._may_be_driven)

    def _is_mostly_free(self, good: np.ndarray, hinted: int) -> bool:
        """Whether rough values are more than luck, given so many modes with a hint of a wave."""
        if self.lines and self.series.count < fitting.FRAMES_TO_JUDGE:  # too few frames beside a drive
            return False
        if self.request.method == "fit" and self._may_be_driven and good.any(axis=1).sum() < 3 < hinted / 2:
            return False  # one mode at resonance may hold most of the signal
        signal = max(1 - sum(self.shares[part] for part in ("shared", "aliased", "noise")), 1e-3)
        return self.shares["measured"] >= _LEAST_FREE[self.request.method] * signal

    def _mixed(self, own: Linearised | None) -> np.ndarray:
        """The modes that mix k with −k."""
        mixed = np.zeros(self.series.index.size, bool)
        for modes, k in zip(self.frames.modes, self.record.k, strict=True):
            if self.series.signed and not modes.axis.walls:
                mixed |= is_nyquist(replace(modes.axis, n=len(modes.kept)), np.abs(k))
        if own and self.frames.grid:
            mixed |= own.is_blurred(self.record.k, self.frames.grid)
        return mixed[:, None]

    def _moved_by_leakage(self, phase: np.ndarray, uncertainty: np.ndarray, size: np.ndarray) -> np.ndarray:
        """How far each phase of this `size` may be off in a window that is not periodic."""
        moved, method, count = np.zeros(size.shape), self.request.method, self.series.count
        for name, modes, at in zip(self.frames.space, self.frames.modes, self.record.position, strict=True):
            if name not in self.leakage:
                continue
            share = self.leakage[name][at, None] / np.maximum(self.amplitude, 1e-300)
            if method == "fit":  # what a fit does not hold exactly pulls by its share of a bin
                shift = share * 2 * np.pi / count * (uncertainty > 1e-6 * size)
            else:  # a peak may be that of a wave up to one mode away
                shift = size * 2 * np.pi / np.maximum(modes.axis.length * self.record.norm[:, None], 1)
            moved = np.fmax(moved, np.where(share * _ABOVE_LEAKAGE[method] > 1, np.inf, shift))
            if method == "ridge" and len(self.frames.space) == 1:
                # The two ends act as drives, which leave a pole alone. But that is exact only for an equation
                # that acts locally, so a pole needs a wider bound, and a branch to bear it out.
                poles = np.where(uncertainty * count < ridge.SHARP, phase, np.nan)
                is_pole = (
                    continuity.places_of_modes(self.series, poles, uncertainty)[..., 0] != continuity.OUTSIDE
                )
                moved[is_pole] = np.fmin(shift / 2, 100 * uncertainty)[is_pole]
        return moved

    def shows_every_branch(self) -> bool:
        """Whether most measured modes hold all the branches, and none is a frequency that all modes share."""
        found = np.abs(self.omega) > 0
        full = found.all(axis=1)
        if full.sum() < max(3, found.any(axis=1).sum() / 2):
            return False
        omega, doubt = self.omega[full, :, None], self.uncertainty[full, :, None]
        shared = (np.abs(omega - omega[0].T) <= doubt + doubt[0].T).any(axis=1)
        return bool(shared.mean(axis=0).max() < 0.9)

    def summary(self) -> dict[str, object]:
        attrs = {
            "title": f"Dispersion relation of {', '.join(self.frames.fields)}",
            "frames": self.series.count,
            "frame_interval": abs(self.clock.step),
            "max_uncertainty": self.limit,
            "estimator": self.request.method,
            "share_measured": self.shares["measured"],
            "share_aliased": self.shares["aliased"],
            "share_unexplained": sum(
                self.shares[part] for part in ("unexplained", "other", "shared", "spread")
            ),
        }
        return attrs | ({"method": self.frames.dataset.attrs.get("method", "")} if self.frames.grid else {})

    def _sort(
        self, phase: np.ndarray, settled: np.ndarray, amplitude: np.ndarray, expected: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The guide to the branches, and each branch's place in `phase`."""
        count, signed = self.request.branches, self.series.signed
        ranking = np.broadcast_to(np.arange(phase.shape[1]), phase.shape)
        if signed and expected is not None:  # of two waves about as strong, the one that the theory forbids
            forbidden = (phase[:, :, None] * expected[:, None, :] < 0).all(axis=2)
            ranking = np.argsort(
                -amplitude * (1 + forbidden) * np.where(phase == 0, 1e-30, 1), axis=1, kind="stable"
            )
        # The strongest waves count, whatever the theory says, unless the run has its own reason for others.
        strided = any(modes.stride > 1 for modes in self.frames.modes)
        if expected is None or not (self._driven or self._nonlinear or strided):
            ranking = ranking[:, :count]
        phase, settled = (np.take_along_axis(values, ranking, 1) for values in (phase, settled))
        guide = branches.guide_from_neighbours(phase[:, :count], np.stack(self.record.k, 1))
        if expected is not None:
            guide = np.where(np.isfinite(expected).all(axis=1, keepdims=True), expected, guide)
        place = branches.assign(phase, settled, guide, signed)
        return guide, np.where(place >= 0, np.take_along_axis(ranking, place, 1), -1)

    def _shares(
        self,
        balance: components.Balance,
        found: np.ndarray,
        shared: np.ndarray,
        power: np.ndarray,
        good: np.ndarray,
        is_spread: np.ndarray,
    ) -> dict[str, float]:
        """The parts of the fields' variance in time that were measured, aliased, uncertain or left over."""
        weight = balance.variance * np.where(self.series.index == self.series.twin, 1, 2)
        if weight[self.record.norm > 0].any():
            weight = weight * (self.record.norm > 0)  # the mean may drift without being a wave
        weight = weight / (weight.sum() or 1)
        explained = 1 - balance.unexplained / np.maximum(balance.variance, 1e-300)
        scaled = weight * explained / np.maximum(found, 1e-300)
        lost = self.aliased.all(axis=1)
        # White noise is in every mode, so there is no more of it than the quiet ones hold.
        quiet = np.quantile(balance.variance, 0.25) if lost.size else 0
        noise = np.minimum(self.series.asked * balance.noise**2, quiet) / np.maximum(balance.variance, 1e-300)
        return {
            "measured": float(scaled @ np.sum(power * good, axis=1)),
            "aliased": float(weight[lost].sum() + (scaled * ~lost) @ np.sum(power * self.aliased, axis=1)),
            "unexplained": float(weight @ ((1 - explained) * ~lost)),
            "noise": float(weight @ (np.minimum(noise, 1 - explained) * ~lost)),
            "vague": float(scaled @ np.sum(power * ~(good | self.aliased | is_spread), axis=1)),
            "spread": float(scaled @ np.sum(power * is_spread, axis=1)),
            "shared": float(scaled @ shared),
            "other": float(scaled @ (found - shared - power.sum(axis=1))),
        }


def _default_limit(relative: np.ndarray, noise: np.ndarray, *, is_own: bool) -> float:
    """Strict for noise-free data, and otherwise as many modes as are nearly as good as the best."""
    best = float(np.fmin.reduce(relative, axis=None, initial=np.inf))
    if noise.size and np.median(noise) < 1e-13:
        return 1e-10 if best < 1e-12 else 1e-9 if is_own else min(1e3 * best, 1e-6)
    return min(max(min(1e3 * best, 1e-3), 1e-6, 10 * best), 0.03)


def _is_driven(frames: Frames) -> bool:
    """Whether the run had a source, or a wall that held a value."""
    if frames.equation is None or frames.grid is None:
        return False
    sides = [side for axis in frames.grid.axes for side in axis.sides]
    has_source = bool(json.loads(frames.dataset.attrs["equation"]).get("source"))
    has_values = any(isinstance(side, Wall) and side.has_value for side in sides)
    return has_source or has_values or "boundary" in dropped(frames.dataset)


def too_few(frames: int, needed: int, advice: str = "a dozen is plenty") -> InputError:
    return InputError(
        f"run has {frames} evenly spaced frame(s), and dispersion needs {needed} or more here; "
        f"{advice}, so run with a smaller save_every"
    )
