"""The walk through the frames."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from wavesolve.flows.base import Views
from wavesolve.running.destination import Destination
from wavesolve.running.interrupts import Decision, Interrupts, Stopped
from wavesolve.running.progress import Progress
from wavesolve.running.recorder import Recorder
from wavesolve.running.reductions import Snapshot
from wavesolve.running.schedule import Schedule

if TYPE_CHECKING:
    from wavesolve.running.engine import Engine


class Loop:
    """Takes the engine through the frames of `schedule` that the recorder does not have yet.

    If the run `ends_unevenly`, its last frame is not on the way of a longer one. So the checkpoint from
    which it is extended is the one before that frame, and later ones go to a second file.
    """

    def __init__(
        self,
        engine: Engine,
        recorder: Recorder,
        destination: Destination,
        interrupts: Interrupts,
        schedule: Schedule,
        sample_times: np.ndarray,
        *,
        ends_unevenly: bool,
    ) -> None:
        self._engine, self._recorder = engine, recorder
        self._destination, self._interrupts = destination, interrupts
        self._schedule, self._times = schedule, (times := schedule.array())
        self._even_frames = len(times) - ends_unevenly
        self._direction, self._turns = schedule.direction, schedule.turns
        self._sample_times = schedule.snapped(sample_times) if sample_times.size else sample_times
        #: Up to where the reductions over time have been taken.
        self.reached = engine.t
        self._keys = self._direction * self._sample_times

    def record_start(self) -> None:
        """Record what falls on the time at which the engine stands."""
        for _ in self._pending(self._engine.t):
            self._recorder.add_samples(np.array([self._engine.sample()]))
        if self._recorder.frames == 0 and self._engine.t == self._times[0]:
            self._frame(self._engine.t)
        elif self._is_sampling:
            self._recorder.reductions.sample(Snapshot(self._engine), self._schedule, is_frame=False)

    @property
    def _is_sampling(self) -> bool:
        """A run that turns round at its first frame takes samples only from there on."""
        return not self._turns or self._recorder.frames > 0

    def run(self, show_progress: bool | None) -> None:
        recorder, count = self._recorder, len(self._times)
        first, last = self._times.item(0), self._times.item(-1)
        origin, reductions = self._schedule.origin, recorder.reductions
        progress = Progress(
            False if self._engine.problem.domain.comm.rank else show_progress,
            abs(first - origin) + abs(last - first),
        )
        try:
            if recorder.frames == count == self._even_frames:
                self._checkpoint()
            while recorder.frames < count:
                target = self._times.item(recorder.frames)
                if reductions.maps and self._is_sampling:
                    stop = self._step_sampling(target)
                else:
                    self._step_toward(stop := target)
                t = self._engine.t
                if t == target:
                    self._frame(t)
                else:
                    if t == stop:
                        reductions.sample(Snapshot(self._engine), self._schedule, is_frame=False)
                    recorder.flush()
                self.reached = t
                if progress.shown:
                    progress.update(
                        abs(first - origin) + abs(t - first) if recorder.frames else abs(t - origin), t
                    )
                decision = self._interrupts.decide()
                is_last_even = t == target and recorder.frames == self._even_frames
                if is_last_even or (decision and recorder.frames < count):
                    self._checkpoint()
                if decision is Decision.STOP and recorder.frames < count:
                    raise Stopped
        finally:
            progress.close()
        recorder.settle()
        recorder.write_maps(self.reached)

    def _step_sampling(self, frame: float) -> float:
        """Do a piece of the way to the next stop for the maps, and return its time.

        Samples that one step can show on its way need no stop, and are taken here.
        """
        engine, reductions = self._engine, self._recorder.reductions
        times = reductions.next_stops(frame, self._schedule)
        views = engine.views(times, 1 + any(one.uses_velocity for one in reductions.maps))
        count = len(views.offsets)
        self._step_toward(times[count], views if count else None)
        for view in zip(times, views.values.swapaxes(0, 1), strict=False):
            reductions.sample(Snapshot(engine, view), self._schedule, is_frame=False)
        return times[count]

    def _step_toward(self, target: float, views: Views | None = None) -> None:
        """Do a piece of the way."""
        engine, recorder = self._engine, self._recorder
        if engine.t != target:
            self._interrupts.stepping = True
            try:
                samples = engine.step_toward(target, self._pending(target), views)
            finally:
                self._interrupts.stepping = False
            if len(samples):
                recorder.add_samples(samples)
            if (step := engine.dt) and step > recorder.step:
                recorder.step = step

    def _pending(self, until: float) -> Sequence[float] | np.ndarray:
        """The sample times that have not been served, up to and including `until`."""
        if not self._keys.size or not self._is_sampling:
            return ()
        stop = self._keys.searchsorted(self._direction * until, "right")
        return self._sample_times[self._recorder.samples : stop]

    def _frame(self, t: float) -> None:
        recorder = self._recorder
        index = recorder.frames
        if self._turns and index == 0 and self._keys.size and self._sample_times[0] == t:
            recorder.add_samples(np.array([self._engine.sample()]))
        gap = abs(t - (self._times.item(index - 1) if index else self._schedule.origin))
        step, recorder.step = min(recorder.step, gap) or gap, 0.0
        # The step to an uneven last frame is not the run's, unless it is the only one.
        if step > recorder.longest_step and (index < self._even_frames or index == 1):
            recorder.longest_step = step
        now = Snapshot(self._engine)
        recorder.reductions.sample(now, self._schedule, is_frame=True)
        recorder.add_frame(now, step)

    def _checkpoint(self) -> None:
        if self._destination.path is None:
            return
        recorder, interrupts, began = self._recorder, self._interrupts, time.monotonic()
        frames = recorder.frames
        closing = frames == self._even_frames and self._engine.t != self._times[frames - 1]
        notes = {
            "seconds": interrupts.seconds,
            "last_frame": float(self._times[frames - 1]) if frames else None,
            "next_frame": float(self._times[frames]) if frames < len(self._times) else None,
        }
        durable = interrupts.worth_syncing
        recorder.settle()
        recorder.write_maps(self.reached)
        if durable:
            self._destination.sync()
        recorder.checkpoint(self._destination.checkpoint_path(closing=closing), notes, durable=durable)
        interrupts.checkpoint_took(time.monotonic() - began)
