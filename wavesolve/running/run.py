"""solve: check the input, set the run up, and see it to its end."""

from __future__ import annotations

import dataclasses
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wavesolve.errors import InputError, SolverError
from wavesolve.io.contents import Contents
from wavesolve.io.layout import Readable, Writable
from wavesolve.io.output import Output
from wavesolve.running import resuming
from wavesolve.running.destination import Destination
from wavesolve.running.loop import Loop
from wavesolve.running.probes import Probes, sample_times, sampling_of
from wavesolve.running.recorder import Recorder, write_constants
from wavesolve.running.schedule import Schedule, schedule_of
from wavesolve.running.watch import Watch
from wavesolve.space.grid import Grid

if TYPE_CHECKING:
    import xarray as xr

    from wavesolve.engine import Engine


def solve(
    equation: Any,
    grid: Grid,
    u0: Any = 0,
    v0: Any = 0,
    *,
    t_end: float | None = None,
    save_every: float | None = None,
    times: Any = None,
    method: str = "auto",
    dt: float | None = None,
    tol: float | None = None,
    dealias: bool = False,
    output: str | os.PathLike[str] | Output | None = None,
    probes: Probes | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    comm: Any = None,
    precision: str = "double",
) -> xr.Dataset:
    """Solve `equation` on `grid` from u = `u0` and u_t = `v0` at t = 0.

    Returns a Dataset with `u(time, x, ...)`, `u_t` and `energy(time)`.

    t_end, save_every: frames fall on j · save_every and on t_end. t_end alone saves the start and the end.
    times: the frames' times instead, rising or falling.
    method: "auto" is exact for linear equations, and picks a splitting for nonlinear ones.
    dt: the longest step. It is shortened so that whole steps fit between frames.
    tol: without dt, the relative error in the max norm that the step is chosen to meet.
    dealias: remove the aliasing of polynomial terms.
    output: a path or an Output. With a path the frames stream to a netCDF file and the Dataset is lazy.
    probes: Probes(points, every) adds `u_probe(probe_time, probe)`.
    overwrite: replace an existing file.
    resume: start, continue or extend the run in the file, or just return it if it is complete.
    threads: how many threads compute. By default this follows from the size of the grid.
    progress: show a bar. By default, long runs do on a terminal or in a notebook.
    comm: the MPI communicator.
    precision: "double" or "single".

    A run that cannot go on raises SolverError, whose `dataset` holds the frames so far.
    """
    _check_kinds(equation, grid, overwrite=overwrite, resume=resume, progress=progress or False)
    schedule = schedule_of(t_end, save_every, times)
    sampling = sampling_of(probes, grid, schedule)
    output = output if isinstance(output, Output) else Output(output)
    least = Contents(equation, grid, output, len(schedule), sampling, precision)

    with (
        Watch(output.checkpoint_every) as watch,
        Destination(output, overwrite=overwrite, resume=resume) as place,
    ):
        place.claim(make_folder=False)
        place.check_room(least.layout, 0)
        if place.path and place.earlier:
            resuming.check_is_run(place.path, place.earlier)

        from wavesolve.engine import Engine

        engine = Engine(
            equation,
            grid,
            u0,
            v0,
            method=method,
            dt=dt,
            tol=tol,
            dealias=dealias,
            threads=threads,
            comm=comm,
            precision=precision,
            probes=None if sampling is None else sampling.points,
            poll=watch.poll,
        )
        first, last = schedule.ends
        for distance in {first, last, min(last - first, 0.0)} - {0.0}:
            engine.check_target(distance)
        contents = Contents(equation, grid, output, len(schedule), sampling, precision, engine)
        place.check_room(contents.layout, _state_bytes(engine))
        place.claim(make_folder=True)
        if place.path:
            watch.arm(f"Run again with resume=True to continue {place.path}")
        run = _Run(engine, contents, place, watch, probes, schedule, progress)
        return run.resume(place.path, place.earlier) if place.path and place.earlier else run.start()


def _check_kinds(equation: Any, grid: Any, **flags: Any) -> None:
    from wavesolve.equations.classes import Equation

    if not isinstance(equation, Equation):
        raise InputError(
            f"equation is {equation!r:.60}; give one such as wavesolve.KleinGordon(mass=1) first"
        )
    if not isinstance(grid, Grid):
        raise InputError(f"grid is {grid!r:.60}; give one such as wavesolve.Grid(x=(-20, 20, 256))")
    for name, flag in flags.items():
        if not isinstance(flag, int | np.bool_) or flag not in (0, 1):
            raise InputError(f"{name} is {flag!r:.60}; give True or False")


def _state_bytes(engine: Engine) -> int:
    problem = engine.problem
    return 16 * len(problem.fields) * (1 + problem.is_complex) * math.prod(problem.grid.shape)


@dataclasses.dataclass
class _Run:
    """A run whose input has been checked."""

    engine: Engine
    contents: Contents
    place: Destination
    watch: Watch
    probes: Probes | None
    schedule: Schedule
    progress: bool | None

    def start(self) -> xr.Dataset:
        times = self.schedule.array()
        samples = self._sample_times(times)
        store = self.place.create(self.contents.layout)
        write_constants(store, self.contents, self.engine, samples)
        return self._complete(store, times, samples, resuming.FROM_THE_START)

    def resume(self, path: Path, earlier: Readable) -> xr.Dataset:
        contents, place, watch = self.contents, self.place, self.watch
        resuming.check_is_run(path, earlier)
        resuming.check_same_run(path, earlier, contents)
        times, kept = resuming.merge(path, resuming.held_times(earlier), self.schedule)
        samples = self._sample_times(times)
        resuming.check_same_samples(path, earlier, samples)
        if kept == len(times):
            place.finish(watch.poll, durable=True)
            return _first_part(place.dataset(), times, len(samples))

        notes = resuming.restore(path, self.engine, contents.identity, times, kept)
        watch.add_earlier_work(notes["seconds"])
        sizes = {"time": len(times)} | ({"probe_time": len(samples)} if self.probes else {})
        store = place.reopen(
            contents.layout.resized(**sizes), kept, samples, _state_bytes(self.engine), watch.poll
        )
        if kept:  # a t_end of 0.3 becomes the beat 3 × 0.1
            store.write("time", kept - 1, 0, times[kept - 1 : kept])
        if kept == 1 and times[0] == 0:  # any step on record led to a frame that has been dropped
            store.set_number("dt", 0.0)
        return self._complete(store, times, samples, notes)

    def _sample_times(self, times: np.ndarray) -> np.ndarray:
        return sample_times(self.probes, Schedule(times)).array() if self.probes else np.empty(0)

    def _complete(
        self, store: Writable, times: np.ndarray, samples: np.ndarray, notes: dict[str, Any]
    ) -> xr.Dataset:
        engine, place, watch = self.engine, self.place, self.watch
        recorder = Recorder(engine, self.contents, store, notes, on_disk=place.path is not None)
        loop = Loop(engine, recorder, place, watch, times, samples, off_beat=self.schedule.closes_off_beat)
        try:
            loop.record_start()
            recorder.settle()
            place.publish(durable=watch.worth_syncing)
            self._run(loop, recorder)
        finally:
            recorder.close()
        place.finish(watch.poll, durable=watch.worth_syncing)
        return place.dataset()

    def _run(self, loop: Loop, recorder: Recorder) -> None:
        try:
            loop.run(self.progress)
        except (SolverError, KeyboardInterrupt) as error:
            recorder.settle()
            error.dataset = self.place.dataset()  # type: ignore[union-attr]
            where = f"in {self.place.path} and " if self.place.path else ""
            error.add_note(f"The frames so far ({recorder.frames}) are {where}in this exception's `dataset`.")
            raise


def _first_part(dataset: xr.Dataset, times: np.ndarray, samples: int) -> xr.Dataset:
    """As much as was asked for of a file that may go further."""
    part = dataset.isel(time=slice(len(times)), probe_time=slice(samples), missing_dims="ignore")
    part = part.assign_coords(time=("time", times, part["time"].attrs))  # equal to rounding
    part.set_close(dataset.close)
    return part
