"""Whether a field suits its grid: resolved, and smooth across the ends of each axis."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from wavesolve.formulas import Formula
from wavesolve.parallel.communicator import Communicator
from wavesolve.space import bases
from wavesolve.space.domain import Domain
from wavesolve.space.grid import Axis, Grid

# Limits on the part of a field, in the max norm, that lies in the top fifth of the band. A jump puts a
# tenth of its height there.
_UNRESOLVED = 1e-3
_SEAM = 2e-5
_SEAM_WITH_REPEATED_END = 1e-10


def diagnose(
    components: np.ndarray,
    domain: Domain,
    *,
    ends: str = "report",
    waves: int = 2,
    fitted: Callable[[np.ndarray, int], np.ndarray] | None = None,
) -> str | None:
    """What is wrong with the real fields, and the cure, as the end of a sentence. None if nothing is.

    `ends` says what to do with a break at the ends of an axis: "report" it, "allow" it, or "count" it as any
    other roughness. Plane waves are exact however short they are, so that many `waves` are let pass.
    `fitted(components, index)` is the part that the modes of an axis with walls are meant to fit.
    """
    grid, comm = domain.grid, domain.comm
    peaks = [peak_of(np.broadcast_to(part, domain.shape), domain.slab.start, comm) for part in components]
    # A part that is only round-off, beside the others, is rough by nature.
    least = 1e4 * float(np.finfo(domain.dtype).eps) * max(size for size, _ in peaks)
    seams, coarse = [], []
    for index, axis in enumerate(grid.axes):
        parts = fitted(components, index) if fitted and axis.walls else components
        for part, (size, peak) in zip(parts, peaks, strict=True):
            if axis.n >= 8 and least < size < np.inf:
                lines = _lines(np.broadcast_to(part, domain.shape), index, peak, grid, comm)
                tail, seam = _examine(lines / size, axis, waves)
                if ends != "count" and comm.max(float(seam)):
                    seams += [axis] * (ends == "report" and axis not in seams)
                elif comm.max(tail) > _UNRESOLVED and axis.name not in coarse:
                    coarse.append(axis.name)
    if periodic := " and ".join(axis.name for axis in seams if not axis.walls):
        return (
            f"is not periodic along {periodic}, so its ends will radiate; "
            "lengthen the axis or give it walls, "
            'such as boundary="neumann", and sample arrays at grid.coords, which leaves out the end point'
        )
    if seams:
        return (
            f"does not meet the walls of {' and '.join(axis.name for axis in seams)}, so it is not resolved "
            "there; it should vanish at a dirichlet wall and be level at a neumann wall"
        )
    if coarse:
        return f"is not resolved by the grid along {' and '.join(coarse)}; use more points"
    return None


def too_slow(components: np.ndarray, speed: np.ndarray, domain: Domain) -> str:
    """The axes that are too coarse for the data's mean frequency in the slowest part of the medium."""
    comm, axes = domain.comm, domain.grid.axes
    if not (size := comm.largest(components)):
        return ""
    values = np.broadcast_to(components / size, (len(components), *domain.shape))
    squares = 0.0
    for index, axis in enumerate(axes):
        steps = comm.along(index, values, partial(_differences, axis=index + 1))
        squares += comm.sum(float(np.square(steps * speed / axis.spacing).sum()))
    frequency, lowest = np.sqrt(squares / comm.sum(float(np.square(values).sum()))), domain.lowest(speed)
    return " and ".join(a.name for a in axes if a.n >= 8 and frequency * a.spacing > 0.8 * np.pi * lowest)


def _differences(lines: np.ndarray, axis: int) -> np.ndarray:
    return np.diff(lines, axis=axis, prepend=lines.take([0], axis))


def is_aliased(formula: Formula, values: np.ndarray, grid: Grid, comm: Communicator) -> bool:
    """Whether a formula, between the points near its peak, is far from what its samples interpolate to.

    A wave that is too short for the grid leaves samples that look like a longer one, and no tail.
    """
    slab = comm.share(grid.shape[0])
    size, peak = peak_of(np.abs(values), slab.start, comm)
    for axis, index in zip(grid.axes, peak, strict=True):
        if axis.is_open and min(index, axis.n - index) < 8:  # data may jump there
            return False
    for shift in (0.382, -0.707) if size else ():
        place, total = {}, values
        for axis, index in reversed(list(zip(grid.axes, peak, strict=True))):
            inwards = shift if 0 <= index + shift <= axis.n - 1 else -shift
            place[axis.name] = axis.points[index] + inwards * axis.spacing * (axis.n > 1)
            weights = bases.cardinal(axis, np.array([place[axis.name]]))[0]
            total = total @ (weights[slab] if axis is grid.axes[0] else weights)
        if abs(comm.sum(total) - formula(**place)) > 0.1 * size:
            return True
    return False


def peak_of(values: np.ndarray, start: int, comm: Communicator) -> tuple[float, tuple]:
    """The max norm of a distributed array, and its place. The local part begins at plane `start`."""
    flat = max(values.argmax(), values.argmin(), key=lambda index: abs(values.flat[index]))
    place = np.unravel_index(flat, values.shape)
    found = comm.collect((abs(float(values[place])), (place[0] + start, *place[1:])))
    return max(found, key=lambda pair: pair[0])


def _lines(values: np.ndarray, index: int, peak: tuple, grid: Grid, comm: Communicator) -> np.ndarray:
    """Some whole lines along one axis: an even spread, and those through the peak and the largest ends.

    They are the same lines on any number of ranks.
    """
    lines, slab = np.moveaxis(values, index, -1), comm.share(grid.shape[0])
    if lines.ndim == 1:
        return lines[None]
    across = grid.shape[:index] + grid.shape[index + 1 :]
    spread = itertools.product(*(range(0, n, -(-n // 6)) for n in across))
    if index:
        picks = [peak_of(lines[..., end], slab.start, comm)[1] for end in (0, -1)]
    else:
        picks = [comm.collect(peak_of(lines[..., end], 0, Communicator())[1])[end] for end in (0, -1)]
    picks.append(peak[:index] + peak[index + 1 :])
    first, *others = np.array([*spread, *picks]).T
    if index == 0:
        return np.concatenate(comm.collect(lines[(first, *others)]), axis=1)
    mine = (slab.start <= first) & (first < slab.stop)
    return np.concatenate(comm.collect(lines[(first[mine] - slab.start, *(part[mine] for part in others))]))


def _examine(lines: np.ndarray, axis: Axis, waves: int) -> tuple[float, bool]:
    """The size of the spectrum's tail, and whether a break at the ends of the axis causes it."""
    period = lines
    if axis.walls:  # over 4L, for walls of any kind
        period = bases.unfold(axis, lines)
        period = np.tile(period, 4 * axis.n // period.shape[1])
    spectrum = np.fft.rfft(period, norm="forward")
    # Samples that include the end point start and end alike, and may be off by only a slight kink.
    mismatch, slope = (np.abs(lines[:, 0] - lines[:, other]).max() for other in (-1, 2))
    repeated = not axis.walls and mismatch < 1e-7 * slope + 1e-15 and np.abs(lines[:, :3]).max() > 1e-2
    waves = 0 if repeated else waves
    width = max(spectrum.shape[1] // 5, max(2, waves + 1) * (2 if axis.walls else 1))
    tails = 2 * np.sort(np.abs(spectrum[:, -width:]))[:, : width - waves].sum(axis=1)
    worst = tails.argmax()
    tail = float(tails[worst])
    if tail < (_SEAM_WITH_REPEATED_END if repeated else _SEAM):
        return tail, False

    # The envelope of the tail shows where it comes from.
    band = spectrum[worst, -width:] * np.hanning(width + 2)[1:-1]
    rough = np.abs(np.fft.ifft(band, period.shape[1]))[: axis.n]
    if axis.is_open:  # a layer squeezes the field on purpose, and hides the end
        # The envelope is blurred over 10 cells.
        low, high = (math.ceil(width / axis.spacing) + 10 if width else 0 for width in axis.layers)
        inside = np.zeros(axis.n)
        inside[low : max(0, axis.n - high)] = rough[low : max(0, axis.n - high)]
        tail = min(tail, 2 * period.shape[1] * float(inside.max()))
        return tail, bool(axis.walls and tail > _UNRESOLVED and not 2 <= inside.argmax() < axis.n - 2)
    edge = min(2, axis.n // 8)
    at_ends = not edge <= rough.argmax() < axis.n - edge
    # A smooth pulse that straddles the ends has a tail too, but one that falls steeply.
    amplitude = np.abs(spectrum[worst])
    broken = tail > _UNRESOLVED or amplitude[-width:].sum() > 0.1 * amplitude[-2 * width : -width].sum()
    if axis.n >= 64:
        local = at_ends and rough.max() > 4 * np.median(rough)
    else:  # the envelope is as wide as the axis, so differences must tell a break from noise
        around = np.take(period[worst], np.arange(-3, axis.n + 3), mode="wrap")
        local = np.abs(np.diff(around, 4)).max() > 2 * np.abs(np.diff(lines[worst], 4)).max()
    located = local or (repeated and axis.n < 64)  # so few points cannot show where a slight kink is
    return tail, bool(located and broken)
