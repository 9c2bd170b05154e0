"""Takes frames, probe samples and checkpoints from the engine to a store."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wavesolve.errors import SolverError, warn
from wavesolve.io.checkpoint import write_checkpoint
from wavesolve.io.contents import Contents
from wavesolve.io.layout import Pieces, Writable
from wavesolve.running.background import Writer

if TYPE_CHECKING:
    from wavesolve.engine import Engine

# From this many bytes in a frame, writing in the background gains more than the handing over costs.
_LARGE_FRAME = 1 << 18


def pieces(engine: Engine, local: np.ndarray) -> Pieces:
    """A grid array in slabs of x. Every field that leaves the engine for a store passes through here."""
    return [(slice(*engine.problem.slab.indices(engine.problem.grid.shape[0])[:2]), local)]


def write_constants(store: Writable, contents: Contents, engine: Engine, sample_times: np.ndarray) -> None:
    """Fill in the fixed variables of a new store."""
    for name, parts in contents.constants(sample_times):
        for part, values in parts:
            store.write(name, None, part.start, values)
    for name, values in contents.media.items():
        local = np.broadcast_to(values, engine.problem.shape)
        _write_strided(store, name, None, pieces(engine, local), contents.strides)


def _write_strided(
    store: Writable, name: str, record: int | None, parts: Pieces, strides: tuple[int, ...]
) -> None:
    along_x, *across = strides
    for part, values in parts:
        skip = -part.start % along_x
        kept = values[(slice(skip, None, along_x), *(slice(None, None, stride) for stride in across))]
        store.write(name, record, (part.start + skip) // along_x, kept)


class Recorder:
    """Counts the `frames` and probe `samples` that it has been given."""

    def __init__(self, engine: Engine, contents: Contents, store: Writable, *, on_disk: bool) -> None:
        self._engine, self._store, self._strides = engine, store, contents.strides
        self.frames = self.samples = 0
        #: The longest step since the last frame, and the one for the attribute `dt`.
        self.step = self.longest_step = 0.0

        layout, fields = store.layout, contents.fields
        self._saved = {
            derivative: saved
            for derivative, suffix in ((False, ""), (True, "_t"))
            if (saved := [(i, f + suffix) for i, f in enumerate(fields) if f + suffix in layout.variables])
        }
        self._traces = [f"{field}_probe" for field in fields]
        self._series = [name for name in ("energy", "charge") if name in layout.variables]
        self._every = tuple(slice(None, None, stride) for stride in self._strides)
        names = [name for saved in self._saved.values() for _, name in saved]
        self._narrows = any(
            np.finfo(layout.variables[name].dtype).bits < np.finfo(engine.problem.dtype).bits
            for name in names
        )
        self._warned = False
        large = sum(map(layout.item_bytes, names)) >= _LARGE_FRAME
        self._whole_records = not large and engine.problem.team.size == 1
        self.writer = Writer(threaded=large and on_disk)

    def add_samples(self, samples: np.ndarray) -> None:
        """`samples` is (times, fields, probes)."""
        start, samples = self.samples, np.array(samples)

        def write() -> None:
            for i, name in enumerate(self._traces):
                self._store.write(name, None, start, samples[:, i])

        self.writer.submit(write)
        self.samples += len(samples)

    def add_frame(self, time: float, step: float) -> None:
        engine, record = self._engine, self.frames
        values: dict[str, Any] = {}
        for derivative, saved in self._saved.items():
            arrays = engine.values(derivative)
            for i, name in saved:
                if self._narrows:
                    self._check_range(name, arrays[i], derivative)
                if self._whole_records:
                    values[name] = arrays[i][self._every]
            if not self._whole_records:
                parts = [(name, pieces(engine, arrays[i])) for i, name in saved]
                self.writer.submit(functools.partial(self._write_fields, record, parts), heavy=True)
                del parts
            del arrays
        for name in self._series:
            values[name] = getattr(engine, name)()
        if "step" in self._store.layout.variables:
            values["step"] = step
        values["time"] = time
        self.writer.submit(functools.partial(self._finish_frame, record, values, self.longest_step))
        self.frames += 1

    def _write_fields(self, record: int, fields: list[tuple[str, Pieces]]) -> None:
        with np.errstate(under="ignore"):
            for name, parts in fields:
                _write_strided(self._store, name, record, parts, self._strides)

    def _finish_frame(self, record: int, values: dict[str, Any], longest_step: float) -> None:
        store = self._store
        if not self._whole_records:
            for name, value in values.items():
                store.write(name, record, 0, np.array([value]))
        elif self._narrows:
            with np.errstate(under="ignore"):
                store.write_record(record, values)
        else:
            store.write_record(record, values)
        # The distance between frames wobbles in its last digits, which is no change of step.
        if longest_step > store.layout.attrs["dt"] * (1 + 1e-9):
            store.set_number("dt", longest_step)
        store.commit(record + 1)

    def _check_range(self, name: str, array: np.ndarray, derivative: bool) -> None:
        """float32 has a far narrower range than the run's numbers, which SI units can leave."""
        parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
        peak, limits = max(map(self._engine.problem.team.largest, parts)), np.finfo(np.float32)
        where = f"{name} peaks at {peak:.3g} at t = {self._engine.t:g}"
        if peak > float(limits.max):
            raise SolverError(f"{where}, which is too large for the output's dtype float32; use float64")
        if 0 < peak < float(limits.tiny) and not derivative and not self._warned:
            self._warned = True
            warn(f"{where}, which the output's dtype float32 rounds coarsely or to zero; use float64")

    def checkpoint(self, path: Path, notes: dict[str, Any], *, durable: bool) -> None:
        """Save the engine's state. The caller has waited for the frames that it counts."""
        engine = self._engine
        state, arrays = engine.export()
        notes = notes | {"t": engine.t, "frames": self.frames, "samples": self.samples, "step": self.step}
        notes |= {"identity": engine.identity(), "engine": state}
        sizes = {axis.name: axis.n for axis in engine.problem.grid.axes}
        write_checkpoint(path, sizes, notes, ((n, pieces(engine, a)) for n, a in arrays), durable=durable)
