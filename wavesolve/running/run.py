"""A run whose input has been checked: begun or resumed, and seen to its end."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from wavesolve._types import Record
from wavesolve.errors import SolverError
from wavesolve.io.layout import Writable
from wavesolve.running import resuming
from wavesolve.running.destination import Destination
from wavesolve.running.interrupts import Interrupts
from wavesolve.running.loop import Loop
from wavesolve.running.probes import Probes, sample_times
from wavesolve.running.recorder import Recorder, write_constants
from wavesolve.running.reductions import Reductions
from wavesolve.running.resuming import Earlier
from wavesolve.running.schedule import Schedule
from wavesolve.running.variables import Variables

if TYPE_CHECKING:
    import xarray as xr

    from wavesolve.running.engine import Engine


def state_bytes(engine: Engine) -> int:
    """The least size of a checkpoint: u and u_t in double precision."""
    return 16 * engine.problem.size


@dataclasses.dataclass
class Run:
    engine: Engine
    variables: Variables
    reductions: Reductions
    destination: Destination
    interrupts: Interrupts
    probes: Probes | None
    schedule: Schedule
    progress: bool | None

    def start(self) -> xr.Dataset:
        times = self.schedule.array()
        samples = self._sample_times(times)
        store = self.destination.create(self.variables.layout)
        write_constants(store, self.variables, self.engine, samples)
        return self._complete(store, times, samples, resuming.FROM_THE_START)

    def _match(self) -> tuple[np.ndarray, int, np.ndarray]:
        """The times of the frames, how many of them the file has, and the times of the samples."""
        path, earlier = self.destination.path, self.destination.earlier
        assert path is not None and earlier is not None
        resuming.check_same_output(path, earlier, self.variables)
        times, kept = resuming.merge(path, resuming.held_times(earlier), self.schedule)
        samples = self._sample_times(times)
        resuming.check_same_samples(path, earlier, self.schedule, samples)
        return times, resuming.frames_with_maps(path, earlier, self._listed(times), kept), samples

    def resume(self, earlier: Earlier) -> xr.Dataset:
        variables, destination, interrupts = self.variables, self.destination, self.interrupts
        assert destination.path is not None
        times, kept, samples = self.engine.problem.domain.comm.first(self._match)
        if kept == len(times):
            destination.finish(interrupts.poll, durable=True)
            return resuming.first_part(destination.dataset(), times, len(samples))

        notes = resuming.restore(
            destination.path, self.engine, self.reductions, earlier.stamp, self._listed(times), kept
        )
        interrupts.add_earlier_work(notes["seconds"])
        sizes = {"time": len(times)} | ({"probe_time": len(samples)} if self.probes else {})
        store = destination.reopen(
            variables.layout.resized(**sizes), kept, samples, state_bytes(self.engine), interrupts.poll
        )
        if kept:  # a t_end of 0.3 becomes the frame at 3 × 0.1
            store.write("time", kept - 1, 0, times[kept - 1 : kept])
        if kept == 1 and times[0] == self.schedule.origin:  # any step on record led to a dropped frame
            store.set_number("dt", 0.0)
        return self._complete(store, times, samples, notes)

    def _listed(self, times: np.ndarray) -> Schedule:
        return Schedule(times, origin=self.schedule.origin)

    def _sample_times(self, times: np.ndarray) -> np.ndarray:
        return sample_times(self.probes, self._listed(times)).array() if self.probes else np.empty(0)

    def _complete(self, store: Writable, times: np.ndarray, samples: np.ndarray, notes: Record) -> xr.Dataset:
        engine, destination, interrupts = self.engine, self.destination, self.interrupts
        recorder = Recorder(
            engine, self.variables, self.reductions, store, notes, on_disk=destination.path is not None
        )
        loop = Loop(
            engine,
            recorder,
            destination,
            interrupts,
            self._listed(times),
            samples,
            ends_unevenly=self.schedule.ends_unevenly,
        )
        try:
            loop.record_start()
            recorder.settle()
            destination.publish(durable=interrupts.worth_syncing)
            self._run(loop, recorder)
        finally:
            recorder.close()
        destination.finish(interrupts.poll, durable=interrupts.worth_syncing)
        return destination.dataset()

    def _run(self, loop: Loop, recorder: Recorder) -> None:
        try:
            with self.engine.problem.domain.comm.together():
                loop.run(self.progress)
        except (SolverError, KeyboardInterrupt) as error:
            recorder.settle()
            recorder.write_maps(loop.reached)
            error.dataset = self.destination.dataset()  # type: ignore[union-attr]
            where = f"in {self.destination.path} and " if self.destination.path else ""
            error.add_note(f"The frames so far ({recorder.frames}) are {where}in this exception's `dataset`.")
            raise
