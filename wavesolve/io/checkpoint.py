"""The solver's whole state, in a file beside the output that is replaced in one step."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from wavesolve._types import Record
from wavesolve.errors import InputError
from wavesolve.io.classic import ClassicFile
from wavesolve.io.filesystem import hidden
from wavesolve.io.layout import FORMAT, Layout, Pieces, Variable
from wavesolve.io.stores import check_format

_LABEL_BYTES = 128
_DTYPES = {name: np.dtype(name) for name in ("float32", "float64")}


def checkpoint_path(output: Path, *, closing: bool = False) -> Path:
    """`closing` is for states on the way to a `t_end` at which a longer run has no frame."""
    return output.with_name(output.name + (".checkpoint-closing" if closing else ".checkpoint"))


def write_checkpoint(
    path: Path,
    sizes: dict[str, int],
    notes: Record,
    arrays: Iterable[tuple[str, Pieces]],
    *,
    durable: bool,
) -> None:
    """Save JSON-able `notes` and real grid arrays. If `durable`, wait until they are on the disk."""
    layout = Layout(
        {"array": 0, "letter": _LABEL_BYTES, **sizes},
        {
            "label": Variable(("array", "letter"), np.dtype("S1")),
            "state": Variable(("array", *sizes), np.dtype(np.float64)),
        },
        {"wavesolve_format": FORMAT, "checkpoint": json.dumps(notes)},
        unlimited="array",
    )
    partial = hidden(path, "partial")
    try:
        store = ClassicFile.create(partial, layout)
        try:
            for record, (name, pieces) in enumerate(arrays):
                dtype = "float64"
                for part, array in pieces:
                    store.write("state", record, part.start, array)
                    dtype = array.dtype.name
                label = f"{dtype} {name}".encode().ljust(_LABEL_BYTES, b"\0")
                store.write("label", record, 0, np.frombuffer(label, "S1").reshape(_LABEL_BYTES))
                store.commit(record + 1)
            if durable:
                store.file.sync()
            store.move(path)
        finally:
            store.close()
    finally:
        partial.unlink(missing_ok=True)


class DamagedCheckpoint(Exception):
    """A checkpoint cannot be read. The run can still be computed again."""


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._store = ClassicFile(path)
        except InputError as error:
            raise DamagedCheckpoint from error
        check_format(self._store.layout.attrs, path)
        try:
            self.notes: Record = json.loads(self._store.layout.attrs["checkpoint"])
            labels = [row.tobytes().rstrip(b"\0").decode().split(" ", 1) for row in self._store.read("label")]
            self._records = {name: (record, _DTYPES[dtype]) for record, (dtype, name) in enumerate(labels)}
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
            self.close()
            raise DamagedCheckpoint from error

    def read(self, name: str, slab: slice) -> np.ndarray:
        """A slab of x of one array, in the type in which it was saved."""
        if name not in self._records:
            raise InputError(f"resume: the checkpoint {self.path} is damaged; delete it, and run again")
        record, dtype = self._records[name]
        return self._store.read("state", (record, slab)).astype(dtype, copy=False)

    def close(self) -> None:
        self._store.close()
