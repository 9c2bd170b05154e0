"""Sort the waves of each mode into branches, and find those that the frames have aliased."""

from __future__ import annotations

import numpy as np


def fold(phase: np.ndarray, signed: bool) -> np.ndarray:
    """What frames show of a phase: a value from 0, or if `signed` from −π, to π."""
    wrapped = phase - 2 * np.pi * np.rint(phase / (2 * np.pi))
    return wrapped if signed else np.abs(wrapped)


def assign(phase: np.ndarray, settled: np.ndarray, guide: np.ndarray, signed: bool) -> np.ndarray:
    """For each branch of `guide` (modes, branches), the place in `phase` of the wave nearest to it, or −1.

    A wave serves one branch only, unless the branches are degenerate.
    """
    modes, count = guide.shape
    seen = np.where(settled[:, :, None], guide[:, None, :], fold(guide, signed)[:, None, :])
    cost = np.nan_to_num(np.abs(phase[:, :, None] - seen), nan=np.inf, posinf=np.inf)
    place, rows = np.full(guide.shape, -1), np.arange(modes)
    for _ in range(count):
        wave, branch = np.divmod(cost.reshape(modes, phase.shape[1] * count).argmin(axis=1), count)
        found = np.isfinite(cost[rows, wave, branch])
        place[rows[found], branch[found]] = wave[found]
        cost[rows, wave, :] = cost[rows, :, branch] = np.inf

    # Where every branch is there, their order needs no guide, which may be far off.
    chosen = np.take_along_axis(phase, place, 1)
    plain = (place >= 0) & (np.take_along_axis(settled, place, 1) | (np.abs(guide) < np.pi))
    whole = plain.all(axis=1)
    place[whole] = np.take_along_axis(place, np.argsort(chosen, axis=1), 1)[whole]
    for branch in range(count):
        for other in range(count):
            twin = np.abs(guide[:, branch] - guide[:, other]) <= 1e-13 * np.abs(guide[:, branch])
            place[:, branch] = np.where(twin & (place[:, branch] < 0), place[:, other], place[:, branch])
    return place


def guide_from_neighbours(phase: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Without a theory: the phases of the nearest mode that shows the most branches. `k` is (modes, axes)."""
    from scipy.spatial import KDTree

    guide = np.sort(phase, axis=1)
    shown = np.isfinite(phase).sum(axis=1)
    lacking = (shown > 0) & (shown < shown.max(initial=0))
    if lacking.any():
        full = shown == shown.max()
        guide[lacking] = guide[full][KDTree(k[full]).query(k[lacking])[1]]
    return guide


def gaps_to_hidden(present: np.ndarray, guide: np.ndarray, signed: bool) -> np.ndarray:
    """From each branch to each other that was too weak or too close to be found. 0 for the rest."""
    gap = np.abs(fold(guide, signed)[:, :, None] - fold(guide, signed)[:, None, :])
    return np.where(present[:, None, :] | np.isnan(gap), 0, gap)


def first_fold(
    phase: np.ndarray, uncertainty: np.ndarray, limit: np.ndarray, k: list[np.ndarray], signed: bool
) -> tuple[float, bool]:
    """From one branch on the grid of wavenumbers: the least |k| at which it may pass π, and whether it falls.

    A frequency that rises through π/Δt is reflected there, and falls from then on. So one that falls from
    the longest waves outwards has probably been reflected before them. A flow also lowers a `signed`
    one, but only on one side. `limit` is the phase, π or a little less, beyond which none is measured.
    """
    norm = np.sqrt(sum(part**2 for part in np.meshgrid(*k, indexing="ij", sparse=True)))
    reach, places, rises = np.inf, [], []
    for along in range(len(k)):
        values, doubt, edge, radius = (
            np.moveaxis(one, along, 0) for one in (phase, uncertainty, limit, norm)
        )
        change = np.diff(values, axis=0)
        top = np.maximum(values[1:], values[:-1])
        near = top + np.abs(change) > np.minimum(edge[1:], edge[:-1])
        reach = min(reach, np.where(change > 0, radius[1:], radius[:-1])[near].min(initial=np.inf))
        for way in (slice(None), slice(None, None, -1)):
            beyond = _ends_a_gap_at_the_top(values[way])[1:] & (np.diff(radius[way], axis=0) > 0)
            reach = min(reach, radius[way][1:][beyond].min(initial=np.inf))
        clear = np.abs(change) > doubt[1:] + doubt[:-1]
        places.append(np.minimum(radius[1:], radius[:-1])[clear])
        rises.append((change * np.diff(radius, axis=0))[clear] > 0)
    place, rising = np.concatenate(places), np.concatenate(rises)
    inner = rising[np.argsort(place)[: max(4, place.size // 20)]]
    if signed:
        return float(reach), bool(inner.size and not inner.any() and np.nanmax(phase) > np.pi / 2)
    return float(reach), bool(inner.size and inner.mean() < 0.5)


def _ends_a_gap_at_the_top(phase: np.ndarray) -> np.ndarray:
    """The first modes after missing ones, along axis 0, in which the phase would have risen through π."""
    index = np.indices(phase.shape)[0]
    latest = np.maximum.accumulate(np.where(np.isfinite(phase), index, 0), axis=0)
    last = np.concatenate([latest[:1], latest[:-1]])  # the measured mode before each
    earlier = np.take_along_axis(last, last, 0)
    top, below = (np.take_along_axis(phase, at, 0) for at in (last, earlier))
    rise = (top - below) * (index - last) / np.maximum(last - earlier, 1)
    return np.isfinite(phase) & (index - earlier > 2) & (top > np.pi / 2) & (top + rise > np.pi)
