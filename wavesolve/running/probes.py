"""Probes: the field at chosen points, more often than frames."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from wavesolve.errors import InputError, real_number
from wavesolve.model.sources import Point, check_names, rows_of
from wavesolve.running.schedule import EvenTimes, Schedule, even_times, real_array
from wavesolve.running.variables import Sampling
from wavesolve.space.grid import Grid


@dataclass(frozen=True, eq=False)
class Probes:
    """Record the field at `points`, at the times `t_start` + j · `every`, as `u_probe(probe_time, probe)`.

    Between the grid's points a probe reads the band-limited field, which is as accurate as the points are.
    Beside an interface it reads only the points on its own side. Each field gets a variable of its own.

    Parameters
    ----------
    points : array_like or Point
        A list of (x, y, ...), in the order of the grid's axes, or in one dimension a list of numbers. A
        `Point` with arrays serves too, so a `Source` can play the record back from the same places.
    every : float
        The time between samples. It is independent of `save_every`.

    Examples
    --------
    >>> import wavesolve as ws
    >>> probes = ws.Probes([0.1, 0.25], every=0.25)
    >>> run = ws.solve(ws.Wave(), ws.Grid(x=(0, 1, 16)), u0="sin(2*pi*x)", t_end=1, probes=probes)
    >>> run.u_probe.dims
    ('probe_time', 'probe')
    >>> run.u_probe.sel(probe_time=0.5).values.round(4).tolist()
    [-0.5878, -1.0]
    """

    points: Any
    every: float
    _given: ClassVar[tuple[Point, ...]] = ()

    def __post_init__(self) -> None:
        points = [self.points] if isinstance(self.points, Point) else self.points
        given = (
            [point for point in points if isinstance(point, Point)]
            if isinstance(points, list | tuple)
            else []
        )
        # The Points are kept, so that the names of their coordinates can be checked against the grid.
        object.__setattr__(self, "_given", tuple(given))
        if given:
            points = [
                row for each in points for row in (rows_of(each) if isinstance(each, Point) else [each])
            ]
        points = real_array(points, "probes: points", "[(0, 1), (2.5, 1)]")
        if points.ndim > 2 or not points.size:
            raise InputError(f"probes: points has shape {points.shape}; give a list of one or more points")
        points.flags.writeable = False
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "every", real_number(self.every, "probes: every", positive=True))


def sample_times(probes: Probes, schedule: Schedule) -> EvenTimes:
    times = even_times(*schedule.leg, probes.every, "probes: every", schedule.origin)
    if times.count < 1:
        raise InputError(
            f"probes: every is {probes.every:g}, and no multiple of it lies between {times.start:g} and "
            f"{times.end:g}; give a shorter interval"
        )
    return times


def sampling_of(probes: object, grid: Grid, schedule: Schedule) -> Sampling | None:
    """The probes, checked against the grid."""
    if probes is None:
        return None
    if not isinstance(probes, Probes):
        raise InputError(f"probes is {probes!r:.60}; give wavesolve.Probes(points, every)")
    for point in probes._given:
        check_names(point, grid, "probes: a Point")
    points, ndim = probes.points, len(grid.axes)
    if points.ndim < 2:
        points = points.reshape((-1, 1) if ndim == 1 else (1, -1))
    if points.shape[1] != ndim:
        example = f"({', '.join(axis.name for axis in grid.axes)})" if ndim > 1 else "x"
        raise InputError(
            f"probes: each point has {points.shape[1]} coordinates but the grid is {ndim}-D; "
            f"give a list [{example}, ...]"
        )
    for axis, positions in zip(grid.axes, points.T, strict=True):
        slack = 4 * np.spacing(max(abs(axis.lo), abs(axis.hi)))
        if (outside := np.flatnonzero((positions < axis.lo - slack) | (positions > axis.hi + slack))).size:
            raise InputError(
                f"probes: point {outside[0]} has {axis.name} = {positions[outside[0]]:g}, outside the box, "
                f"which runs from {axis.lo:g} to {axis.hi:g}; move it inside"
            )
    return Sampling(points, probes.every, sample_times(probes, schedule).count)
