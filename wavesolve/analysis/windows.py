"""Find the axes along which the data is a window cut from a larger domain, so that its waves leak."""

from __future__ import annotations

import numpy as np

from wavesolve.analysis.frames import Frames


def leakage(frames: Frames, is_exact: bool = False) -> dict[str, np.ndarray]:
    """For each axis whose ends do not join although it was read as periodic: the false amplitude by mode.

    A jump J and a change of slope K between the last point and the first put about
    (J + K / 2s) / 2ns into mode m, with s = sin(πm/n). Where the fit `is_exact`, a hidden edge
    is not looked for: the waves are few, and each is tested against its neighbours.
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
        if edge > 3 * beside + 1e-9 * np.abs(lines).max() or (
            not is_exact and _breaks_at_ends(frames, along)
        ):
            jump, kink = (
                np.sqrt(np.mean(np.abs(lines[:, [-2, -1, 0, 1]] @ weights) ** 2))
                for weights in ([0.5, -1.5, 1.5, -0.5], [1, -1, -1, 1])
            )
            sine = np.maximum(np.abs(np.sin(modes.k * modes.axis.spacing / 2)), np.pi / n)
            found[name] = (jump + kink / (2 * sine)) / (2 * n * sine)
    return found


def _breaks_at_ends(frames: Frames, along: int) -> bool:
    """Whether the outermost points disobey the rule that ties the others to their neighbours.

    This shows the edge of a field that is rough everywhere. The rule is the least-squares prediction of a
    point from those around it in space and time. Places that disobey it, such as a source, lose their say.
    """
    reach = int(np.clip(len(frames.modes[along].kept) // 8, 1, 2))
    known, target = _neighbourhoods(frames, along, reach)
    weight, floor = np.ones((len(target), 1)), 1e-14 * np.mean(np.abs(target) ** 2) + 1e-300
    weight[:reach] = weight[-reach:] = 0.01  # a few waves leave the rule free enough to fit an edge too
    for _ in range(4):
        weighted = (known * weight[..., None]).reshape(target.size, -1)
        rule = np.linalg.lstsq(weighted, (target * weight).ravel(), rcond=None)[0]
        misses = np.mean(np.abs(target - known @ rule) ** 2, axis=1) + floor
        weight = 1 / np.sqrt(misses + np.median(misses))[:, None]
    inside = misses[reach:-reach]
    return bool(min(misses[0], misses[-1]) > 6 * max(np.median(inside), inside[[0, 1, -2, -1]].mean()))


def _neighbourhoods(frames: Frames, along: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """For each place `along` an axis, samples of the values within `reach` and two frames, and of its own."""
    shape, count = np.array([len(modes.kept) for modes in frames.modes]), len(frames.time.values)
    picked = [np.unique(np.linspace(n // 4, 3 * n // 4, 6, dtype=int)) for n in shape]
    picked[along] = np.arange(shape[along])
    points = np.moveaxis(np.stack(np.meshgrid(*picked, indexing="ij"), -1), along, 0)
    points = points.reshape(len(points), -1, 1, shape.size)
    if len(points) > 256:  # the ends, and enough of the rest to find the rule
        points = points[np.r_[:8, np.linspace(8, len(points) - 9, 240, dtype=int), -8:0]]
    steps = np.unique(np.kron(np.arange(-reach, reach + 1)[:, None], np.eye(shape.size, dtype=int)), axis=0)
    around, span, samples = tuple(np.moveaxis((points + steps) % shape, -1, 0)), min(5, count - 1), []
    for first in np.unique(np.linspace(0, count - span, 12).round().astype(int)):
        times = [slice(frame, frame + 1) for frame in range(first, first + span)]
        values = np.concatenate([frames.read_finite(frames.fields[0], one)[0][around] for one in times], 2)
        # Faint frames count too, but less, since they may be all noise.
        samples.append(values / (np.mean(np.abs(values) ** 2) ** 0.25 + 1e-300))
    values, own = np.concatenate(samples, axis=1), span // 2 * len(steps) + len(steps) // 2
    return np.delete(values, own, 2), values[..., own]
