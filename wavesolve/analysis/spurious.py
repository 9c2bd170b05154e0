"""Frequencies that belong to no free wave, because many modes share them."""

from __future__ import annotations

import numpy as np

from wavesolve.analysis.branches import fold
from wavesolve.analysis.components import Waves

_FEWEST = 4  # different wavenumbers that must share a frequency, or one less if it is sure in each
_SHARE = 0.25  # and the part of all the modes with a wave that they must be
_TIGHT = 0.05  # bins of 2π/T. Forced responses have one time course, so they agree far better than one bin
_OVERTONES = np.arange(2, 8)


def without_shared(
    waves: Waves, k: list[np.ndarray], frames: int, expected: np.ndarray | None
) -> tuple[Waves, np.ndarray, list[float]]:
    """The waves without the phases that many modes share; the power that each mode loses; those phases.

    A forced response has the frequency of its drive at every k, and so has a wave that does not fit the
    box. A branch that the theory `expected` to be flat is left alone.
    """
    size, lines = np.abs(waves.phase), []
    removed, untried = np.zeros(size.shape, bool), size > 0
    is_sure = np.isfinite(waves.uncertainty)
    holding, tight = (untried & is_sure).any(axis=1), _TIGHT * 2 * np.pi / frames
    lengths = [np.abs(part) for part in k if np.unique(np.abs(part[untried.any(axis=1)])).size > 1]
    slack = np.minimum(waves.uncertainty, tight) + 1e-12 * size
    while lengths and untried.any():
        # The phase that lies within the slack of the most waves.
        lows, highs = np.sort((size - slack)[untried]), np.sort((size + slack)[untried])
        line = lows[np.argmax(np.arange(lows.size) - np.searchsorted(highs, lows))]
        members = untried & (size - slack <= line) & (line <= size + slack)
        modes = members.any(axis=1)
        if modes.sum() < _SHARE * holding.sum():
            break
        untried &= ~members
        distinct = [np.unique(part[modes]).size for part in lengths]
        if min(distinct) < 2 or max(distinct) < _FEWEST - is_sure[members].all():
            continue
        line = np.median(size[members])
        if (
            expected is None
            or np.mean((np.abs(np.abs(expected[modes]) - line) < 0.1 * line).any(axis=1)) < 0.7
        ):
            # A drive may have more frequencies than the fit can hold, which biases those that it does.
            slack = np.maximum(slack, np.minimum(tight / 5, 1e-4 * size + 5 * waves.uncertainty))
            distance = np.abs(size - line)
            # A free wave within half a bin of a drive blends with it, unless the fit parts them sharply.
            blends = (distance * frames < np.pi) & (line * frames > 20) & (distance < 1e3 * waves.uncertainty)
            removed |= members | blends | (distance <= slack) | (is_sure & (distance <= waves.uncertainty))
            removed |= _may_be_overtones(size, waves.uncertainty, line, expected)
            untried &= ~removed
            lines.append(float(line))
    if (is_trend := _shared_trend(waves, k, expected)).any():
        removed, lines = removed | is_trend, [*lines, 0.0]
    lost = np.sum(waves.amplitude**2 * removed, axis=1)
    if not lines:
        return waves, lost, lines
    waves = waves._replace(phase=np.where(removed, np.nan, waves.phase), amplitude=waves.amplitude * ~removed)
    ranking = np.argsort(np.isnan(waves.phase), axis=1, kind="stable")
    return Waves(*(np.take_along_axis(values, ranking, 1) for values in waves)), lost, lines


def _shared_trend(waves: Waves, k: list[np.ndarray], expected: np.ndarray | None) -> np.ndarray:
    """The waves of no frequency, if most of them grow or decay at one rate, which is then a drive's."""
    is_level = waves.phase == 0
    if expected is not None:
        is_level &= (expected != 0).all(axis=1, keepdims=True)
    if not is_level.any():
        return is_level
    rate = np.median(waves.decay[is_level])
    is_alike = is_level & (np.abs(waves.decay - rate) <= waves.decay_uncertainty + 1e-3 * abs(rate))
    lengths = np.unique(np.linalg.norm(k, axis=0)[is_alike.any(axis=1)].astype(np.float32))
    return is_level & (lengths.size > 1 and 2 * is_alike.sum() > is_level.sum())


def _may_be_overtones(
    size: np.ndarray, uncertainty: np.ndarray, line: float, expected: np.ndarray | None
) -> np.ndarray:
    """The phases at multiples of a drive's `line`. Too few modes may show an overtone for it to be shared.

    A free wave can lie at just such a multiple. It is kept if its fit is exact, or if it is `expected` there.
    """

    def is_near(phases: np.ndarray) -> np.ndarray:
        return (np.abs(size[..., None] - phases) <= uncertainty[..., None] + 1e-6 * line).any(axis=-1)

    found = is_near(fold(line * _OVERTONES, False))
    found &= (uncertainty > 1e-9 * size) & np.isfinite(uncertainty)
    return found if expected is None else found & ~is_near(np.abs(expected[:, None]))
