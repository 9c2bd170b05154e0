"""Copying a run into a new file, for changes that cannot be made by appending."""

from __future__ import annotations

from collections.abc import Callable

from wavesolve.io.layout import BLOCK_BYTES, Readable, Writable, blocks, unsampled


def copy_run(source: Readable, target: Writable, frames: int, poll: Callable[[], None]) -> None:
    """Copy the first `frames`, and as much of each fixed variable as both have room for."""
    layout = target.layout
    recorded = [name for name in layout.variables if layout.in_records(name)]

    def copy(name: str, record: int | None) -> None:
        rows = min((store.layout.item_shape(name) or (1,))[0] for store in (source, target))
        if not layout.item_shape(name):
            target.write(name, record, 0, source.read(name, () if record is None else (record,)))
            return
        for part in blocks(rows, layout.item_bytes(name) // layout.item_shape(name)[0]):
            poll()
            target.write(
                name, record, part.start, source.read(name, (part,) if record is None else (record, part))
            )

    for name, variable in layout.variables.items():
        if variable.dims == ("probe_time", "probe"):
            target.write(name, None, 0, unsampled(layout, name))
        if name not in recorded:
            copy(name, None)

    record_bytes = sum(map(layout.item_bytes, recorded))
    for part in blocks(frames, record_bytes):
        poll()
        if record_bytes > BLOCK_BYTES:
            for name in recorded:
                copy(name, part.start)
        else:
            target.write_records(part.start, {name: source.read(name, (part,)) for name in recorded})
    target.commit(frames)
