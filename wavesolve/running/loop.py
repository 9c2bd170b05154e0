"""The walk through the frames."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import numpy as np

from wavesolve.running.destination import Destination
from wavesolve.running.progress import Progress
from wavesolve.running.recorder import Recorder
from wavesolve.running.schedule import snapped
from wavesolve.running.watch import Decision, Stopped, Watch

if TYPE_CHECKING:
    from wavesolve.engine import Engine


class Loop:
    """Takes the engine through the frames at `times` that the recorder does not have yet.

    A last frame that is `off_beat` is not on the way of a longer run. So the checkpoint from which a run
    is extended is the one before it, and those written after that go to a second file.
    """

    def __init__(
        self,
        engine: Engine,
        recorder: Recorder,
        destination: Destination,
        watch: Watch,
        times: np.ndarray,
        sample_times: np.ndarray,
        *,
        off_beat: bool,
    ) -> None:
        self._engine, self._recorder, self._destination, self._watch = engine, recorder, destination, watch
        self._times = times
        self._beats = len(times) - off_beat
        self._direction = float(np.sign(times[-1] - times[0]) or np.sign(times[0]) or 1.0)
        # A run that turns round at its first frame samples only from there on.
        self._turns = self._direction * times[0] < 0
        self._sample_times = snapped(sample_times, times)
        self._keys = self._direction * self._sample_times

    def record_start(self) -> None:
        """Record what falls on the time at which the engine stands."""
        self._sample_here()
        if self._recorder.frames == 0 and self._engine.t == self._times[0]:
            self._frame()

    def run(self, show_progress: bool | None) -> None:
        engine, recorder, times = self._engine, self._recorder, self._times
        first = float(times[0])
        progress = Progress(show_progress, abs(first) + abs(times[-1] - first), self._distance())
        try:
            if recorder.frames == len(times) == self._beats:
                self._checkpoint()
            while recorder.frames < len(times):
                target = float(times[recorder.frames])
                if engine.t != target:
                    samples = self._step_toward(target)
                    if self._keys.size and len(samples):
                        recorder.add_samples(samples)
                    recorder.step = max(recorder.step, engine.dt or 0.0)
                arrived = engine.t == target
                if arrived:
                    self._frame()
                progress.update(self._distance(), engine.t)
                decision = self._watch.decide()
                wanted = decision != Decision.GO_ON and recorder.frames < len(times)
                if wanted or (arrived and recorder.frames == self._beats):
                    self._checkpoint()
                if decision == Decision.STOP and recorder.frames < len(times):
                    raise Stopped
        finally:
            progress.close()
        recorder.writer.wait()

    def _step_toward(self, target: float) -> np.ndarray:
        self._watch.stepping = True
        try:
            return self._engine.step_toward(target, self._pending(target))
        finally:
            self._watch.stepping = False

    def _distance(self) -> float:
        t, first = self._engine.t, float(self._times[0])
        return abs(first) + abs(t - first) if self._recorder.frames else abs(t)

    def _pending(self, until: float) -> np.ndarray:
        """The sample times that have not been served, up to and including `until`."""
        if not self._keys.size or (self._turns and self._recorder.frames == 0):
            return self._sample_times[:0]
        stop = self._keys.searchsorted(self._direction * until, "right")
        return self._sample_times[self._recorder.samples : stop]

    def _sample_here(self) -> None:
        for _ in self._pending(self._engine.t):
            self._recorder.add_samples(self._engine.sample()[None])

    def _frame(self) -> None:
        recorder, t = self._recorder, self._engine.t
        if self._turns and recorder.frames == 0 and self._keys.size and self._sample_times[0] == t:
            recorder.add_samples(self._engine.sample()[None])
        gap = abs(t - (float(self._times[recorder.frames - 1]) if recorder.frames else 0.0))
        step = min(recorder.step, gap) or gap
        # The step to a frame off the beat is not the run's, unless it is the only one.
        if recorder.frames < self._beats or recorder.frames == 1:
            recorder.longest_step = max(recorder.longest_step, step)
        recorder.add_frame(t, step)
        recorder.step = 0.0

    def _checkpoint(self) -> None:
        if self._destination.path is None:
            return
        recorder, watch, began = self._recorder, self._watch, time.monotonic()
        frames = recorder.frames
        closing = frames == self._beats and self._engine.t != self._times[frames - 1]
        notes = {
            "seconds": watch.seconds,
            "last_frame": float(self._times[frames - 1]) if frames else None,
            "next_frame": float(self._times[frames]) if frames < len(self._times) else None,
        }
        durable = watch.worth_syncing
        recorder.writer.wait()
        if durable:
            self._destination.sync()
        recorder.checkpoint(self._destination.checkpoint_path(closing=closing), notes, durable=durable)
        watch.checkpoint_took(time.monotonic() - began)
