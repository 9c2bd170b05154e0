"""Takes frames, probe samples and checkpoints from the engine to a store."""

from __future__ import annotations

import functools
import itertools
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wavesolve._types import Record
from wavesolve.errors import SolverError, warn
from wavesolve.io.checkpoint import write_checkpoint
from wavesolve.io.layout import BLOCK_BYTES, MAPS_UNTIL, Pieces, Writable
from wavesolve.parallel.communicator import Communicator
from wavesolve.running.background import Writer
from wavesolve.running.reductions import Reductions, Snapshot
from wavesolve.running.variables import Variables

if TYPE_CHECKING:
    from wavesolve.running.engine import Engine

# Smaller frames than this are gathered into batches, since each write has a fixed cost.
_LARGE_FRAME = BLOCK_BYTES // 2
# So that a file keeps up with its run, a batch holds at most these seconds, and this share of the frames.
_BATCH_SECONDS, _BATCH_SHARE = 0.02, 1 / 16


def write_constants(store: Writable, variables: Variables, engine: Engine, sample_times: np.ndarray) -> None:
    """Fill in the fixed variables of a new store."""
    problem = engine.problem
    for name, parts in variables.constants(sample_times) if problem.domain.comm.rank == 0 else ():
        for part, values in parts:
            store.write(name, None, part.start, values)
    for name, values in variables.media.items():
        local = np.broadcast_to(values, problem.domain.shape)
        _write_strided(
            store, name, None, [(problem.domain.slab, local)], variables.strides, problem.domain.comm
        )


def _write_strided(
    store: Writable,
    name: str,
    record: int | None,
    parts: Pieces,
    strides: tuple[int, ...],
    comm: Communicator,
) -> None:
    along_x, *across = strides
    for part, values in parts:
        skip = -part.start % along_x
        kept = values[(slice(skip, None, along_x), *(slice(None, None, stride) for stride in across))]
        for place, block in comm.gather((part.start + skip) // along_x, kept):
            with np.errstate(under="ignore"):
                store.write(name, record, place.start, block)


class Recorder:
    """Counts the `frames` and probe `samples` that it has been given. They are stored after `settle`."""

    def __init__(
        self,
        engine: Engine,
        variables: Variables,
        reductions: Reductions,
        store: Writable,
        notes: Record,
        *,
        on_disk: bool,
    ) -> None:
        """`notes` are those of the checkpoint from which the engine starts."""
        self._engine, self._store, self._strides = engine, store, variables.strides
        self._comm, self._slab = engine.problem.domain.comm, engine.problem.domain.slab
        self.frames: int = notes["frames"]
        self.samples: int = notes["samples"]
        #: The longest step since the last frame, and the one for the attribute `dt`.
        self.step, self.longest_step = notes["step"], 0.0

        layout, fields = store.layout, variables.fields
        every = tuple(slice(None, None, stride) for stride in self._strides)
        self._saved: list[tuple[bool, list[tuple[str, tuple]]]] = [
            (derivative, saved)
            for derivative, suffix in ((False, ""), (True, "_t"))
            if (
                saved := [
                    (f + suffix, (i, *every)) for i, f in enumerate(fields) if f + suffix in layout.variables
                ]
            )
        ]
        self._traces = [f"{field}_probe" for field in fields]
        self._series, self.reductions = variables.series, reductions
        names = [name for _, saved in self._saved for name, _ in saved]
        self._dtype = np.result_type(
            engine.problem.domain.dtype, np.complex64 if engine.problem.unknowns.is_complex else "f4"
        )
        self._narrows = any(layout.variables[name].dtype.itemsize < self._dtype.itemsize for name in names)
        self._warned = False

        # A batch has every variable of its records; or for large frames, one record without the fields.
        self._batches_fields = sum(map(layout.item_bytes, names)) < _LARGE_FRAME and self._comm.size == 1
        self._forms = {
            name: (layout.item_shape(name), self._dtype if name in names else layout.variables[name].dtype)
            for name in layout.variables
            if layout.in_records(name) and (self._batches_fields or name not in names)
        }
        self._most = BLOCK_BYTES // sum(map(layout.item_bytes, self._forms)) if self._batches_fields else 1
        self._batch: dict[str, np.ndarray] = {}
        self._sent, self._batch_size = self.frames, 0
        self._waiting: list[tuple[int, np.ndarray]] = []
        self._due = 0.0
        # Writing on several ranks takes messages, and those stay on one thread.
        self._writer = Writer(threaded=on_disk and self._comm.size == 1)

    def add_samples(self, samples: np.ndarray) -> None:
        """`samples` is (times, fields, probes)."""
        self._waiting.append((self.samples, samples))
        self.samples += len(samples)

    def add_frame(self, now: Snapshot, step: float) -> None:
        row = self.frames - self._sent
        if not row:
            self._batch_size = max(1, min(self._most, int(self.frames * _BATCH_SHARE)))
            self._batch = {
                name: np.empty((self._batch_size, *shape), dtype)
                for name, (shape, dtype) in self._forms.items()
            }
        batch = self._batch
        for derivative, saved in self._saved:
            arrays = (
                now.values("t" * derivative) if self.reductions.wanted else self._engine.values(derivative)
            )
            for name, key in saved:
                if self._narrows:
                    self._check_range(name, arrays[key[0]], derivative)
                if self._batches_fields:
                    batch[name][row] = arrays[key]
            if not self._batches_fields:
                self._send_fields([(name, [(self._slab, arrays[key[0]])]) for name, key in saved])
            del arrays  # before the next is made
        for name, value in self._numbers(now, step):
            batch[name][row] = value
        self.frames += 1
        if row + 1 == self._batch_size or time.monotonic() > self._due:
            self.flush()

    def _numbers(self, now: Snapshot, step: float) -> Iterator[tuple[str, complex | np.ndarray]]:
        """All of a frame but its fields."""
        yield "time", now.t
        if "step" in self._series:
            yield "step", step
        if "energy" in self._series:
            yield "energy", self._engine.energy()
        if "charge" in self._series:
            yield "charge", self._engine.charge()
        if "hubble" in self._series:
            yield from self._engine.background().items()
        for one in self.reductions.series:
            yield one.name, one(now)

    def write_maps(self, t: float) -> None:
        """Store the reductions over time, as they stand at `t`. The caller has settled the frames."""
        if self.reductions.maps:
            self._store.set_number(MAPS_UNTIL, np.nan)  # in case the process is killed on the way
            for one in self.reductions.maps:
                parts = [(self._slab, one.result())]
                _write_strided(self._store, one.name, None, parts, self._strides, self._comm)
            self._store.set_number(MAPS_UNTIL, t)

    def _send_fields(self, fields: list[tuple[str, Pieces]]) -> None:
        record = self.frames

        def write() -> None:
            for name, parts in fields:
                _write_strided(self._store, name, record, parts, self._strides, self._comm)

        self._writer.submit(write, heavy=True)

    def flush(self) -> None:
        """Send what has been gathered on its way: the samples first, so that no frame is ahead of them."""
        if self._waiting:
            samples = np.concatenate([samples for _, samples in self._waiting])
            self._writer.submit(functools.partial(self._write_samples, self._waiting[0][0], samples))
            self._waiting = []
        if count := self.frames - self._sent:
            batch = {name: values[:count] for name, values in self._batch.items()}
            job = functools.partial(self._write_batch, self._sent, batch, self.longest_step)
            self._writer.submit(job, heavy=self._batches_fields)
            self._sent = self.frames
        self._due = time.monotonic() + _BATCH_SECONDS

    def settle(self) -> None:
        """Wait until everything is in the store."""
        self.flush()
        self._writer.wait()

    def close(self) -> None:
        """Store what is left, unless writing has failed."""
        try:
            if not self._writer.failed:
                self.flush()
        finally:
            self._writer.close()

    def _write_samples(self, start: int, samples: np.ndarray) -> None:
        for i, name in enumerate(self._traces):
            self._store.write(name, None, start, samples[:, i])

    def _write_batch(self, record: int, batch: dict[str, np.ndarray], longest_step: float) -> None:
        store = self._store
        if self._batches_fields:
            with np.errstate(under="ignore"):
                store.write_records(record, batch)
        else:
            for name, values in batch.items():
                store.write(name, record, 0, values[0])
        # The distance between frames wobbles in its last digits, which is no change of step.
        if longest_step > store.layout.attrs["dt"] * (1 + 1e-9):
            store.set_number("dt", longest_step)
        store.commit(record + len(batch["time"]))

    def _check_range(self, name: str, array: np.ndarray, derivative: bool) -> None:
        """float32 has a far narrower range than the run's numbers, which SI units can leave."""
        parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
        peak, limits = max(map(self._comm.largest, parts)), np.finfo(np.float32)
        where = f"{name} peaks at {peak:.3g} at t = {self._engine.t:g}"
        if peak > float(limits.max):
            raise SolverError(f"{where}, which is too large for the output's dtype float32; use float64")
        if 0 < peak < float(limits.tiny) and not derivative and not self._warned:
            self._warned = True
            warn(f"{where}, which the output's dtype float32 rounds coarsely or to zero; use float64")

    def checkpoint(self, path: Path, notes: Record, *, durable: bool) -> None:
        """Save the engine's state. The caller has settled the frames that it counts."""
        engine = self._engine
        state, arrays = engine.export()
        notes = notes | {"t": engine.t, "frames": self.frames, "samples": self.samples, "step": self.step}
        maps, gathered = self.reductions.export()
        notes |= {"identity": json.loads(self._store.layout.attrs["identity"]), "engine": state, "maps": maps}
        sizes = {axis.name: axis.n for axis in engine.problem.domain.grid.axes}
        pieces = (
            (name, self._comm.gather(self._slab.start, array))
            for name, array in itertools.chain(arrays, gathered)
        )
        if self._comm.rank == 0:
            write_checkpoint(path, sizes, notes, pieces, durable=durable)
        else:
            for _, parts in pieces:
                list(parts)  # sends this rank's
