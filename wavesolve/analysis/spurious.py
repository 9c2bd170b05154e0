"""Frequencies that belong to no free wave: a drive's, and those that leak in at an edge."""

from __future__ import annotations

import numpy as np

from wavesolve.analysis.branches import fold
from wavesolve.analysis.components import Waves
from wavesolve.analysis.frames import Frames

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
    lost = np.sum(waves.amplitude**2 * removed, axis=1)
    if not lines:
        return waves, lost, lines
    waves = waves._replace(phase=np.where(removed, np.nan, waves.phase), amplitude=waves.amplitude * ~removed)
    ranking = np.argsort(np.isnan(waves.phase), axis=1, kind="stable")
    return Waves(*(np.take_along_axis(values, ranking, 1) for values in waves)), lost, lines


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


def leakage(frames: Frames, is_exact: bool = False) -> dict[str, np.ndarray]:
    """For each axis whose ends do not join although it was read as periodic: the false amplitude by mode.

    A jump J and a change of slope K between the last point and the first put about
    (J + K / 2s) / 2ns into mode m, with s = sin(πm/n). A fit that `is_exact` rules out a hidden edge.
    """
    found: dict[str, np.ndarray] = {}
    if frames.grid or frames.boundary == "periodic":
        return found
    sample = frames.sample(frames.fields[0])
    sample = sample - sample.mean(axis=0)  # a static background is no wave
    for along, (name, modes) in enumerate(zip(frames.space, frames.modes, strict=True)):
        n = len(modes.kept)
        if modes.axis.walls or n < 8:
            continue
        lines = np.moveaxis(sample, along + 1, -1)[..., :n].reshape(-1, n)
        lines = lines[:: 1 + lines.size // 2**18]
        # Fourth differences, of which the first four straddle the edge, show what is not smooth.
        rough = np.sqrt(np.mean(np.abs(np.diff(lines[:, np.arange(-4, n)], 4)) ** 2, axis=0))
        edge, beside = rough[:4].max(), max(rough[4:8].max(), rough[-4:].max())
        may_hide = not is_exact and edge < 10 * np.median(rough)
        if edge > 3 * beside + 1e-9 * np.abs(lines).max() or (may_hide and _breaks_at_ends(frames, along)):
            jump, kink = (
                np.sqrt(np.mean(np.abs(lines[:, [-2, -1, 0, 1]] @ weights) ** 2))
                for weights in ([0.5, -1.5, 1.5, -0.5], [1, -1, -1, 1])
            )
            sine = np.maximum(np.abs(np.sin(modes.k * modes.axis.spacing / 2)), np.pi / n)
            found[name] = (jump + kink / (2 * sine)) / (2 * n * sine)
    return found


def _breaks_at_ends(frames: Frames, along: int) -> bool:
    """Whether the outermost points disobey the rule that takes the others from frame to frame.

    This shows the edge of a field that is rough everywhere. The rule is the least-squares prediction of a
    point from its own value in two frames and from its neighbours.
    """
    shape = np.array([len(modes.kept) for modes in frames.modes])
    reach = int(np.clip(shape[along] // 8, 1, 4))
    picked = [np.arange(n) if i == along else np.linspace(n // 4, 3 * n // 4, 6) for i, n in enumerate(shape)]
    points = np.moveaxis(np.stack(np.meshgrid(*picked, indexing="ij"), -1), along, 0).astype(int)
    steps = np.unique(np.kron(np.arange(-reach, reach + 1)[:, None], np.eye(shape.size, dtype=int)), axis=0)
    here, around = (tuple(np.moveaxis(at % shape, -1, 0)) for at in (points, points[..., None, :] + steps))
    misses = np.zeros(shape[along])
    for first in np.unique(np.linspace(0, len(frames.time.values) - 3, 8, dtype=int)):
        before, now, after = frames.read_finite(frames.fields[0], slice(first, first + 3))
        known, target = (
            np.column_stack([before[here].ravel(), now[around].reshape(-1, len(steps))]),
            after[here].ravel(),
        )
        miss = (
            np.abs(target - known @ np.linalg.lstsq(known, target, rcond=None)[0]).reshape(len(misses), -1)
            ** 2
        )
        misses += miss.mean(axis=1) / (miss.mean() + 1e-18 * np.mean(np.abs(target) ** 2) + 1e-300)
    inside = misses[reach:-reach]
    return bool(
        min(misses[0], misses[-1]) > 4 * max(inside.mean(), np.mean([inside[:4], inside[-4:]])) + 0.01
    )
