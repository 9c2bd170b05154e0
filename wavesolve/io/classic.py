"""Reading and writing the numbers of a classic netCDF file at their offsets.

A record is written before the header counts it, so a reader, or a kill at any moment, finds whole records.
Nothing here touches the netCDF library or a shared file position: it is safe in threads and after a fork.
"""

from __future__ import annotations

import math
import os
import struct
from io import BytesIO
from pathlib import Path

import numpy as np

from wavesolve.errors import InputError
from wavesolve.io.filesystem import RawFile, replace
from wavesolve.io.header import RECORD_COUNT_OFFSET, Header, decode, encode
from wavesolve.io.layout import BLOCK_BYTES, Key, Layout, blocks

# Reading past this many unwanted bytes costs about as much as another call.
_WORTH_SKIPPING = 1 << 14


def read_header(file: RawFile) -> Header:
    """The header of a classic file that is checked to be as long as it claims."""
    try:
        with open(file.descriptor, "rb", closefd=False) as stream:
            stream.seek(0)
            header = decode(stream, file.size())
    except EOFError:
        raise InputError(f"{file.path} is truncated inside its header; copy or write it again") from None
    except ValueError as error:
        raise InputError(
            f"{file.path} has a damaged netCDF header ({error}); copy or write it again"
        ) from None
    if file.size() < header.file_bytes:
        raise InputError(
            f"{file.path} is truncated: it has {file.size():,} of {header.file_bytes:,} bytes; "
            "copy or write it again"
        )
    return header


class ClassicFile:
    """An open classic file: Readable, and Writable if so opened."""

    def __init__(self, path: Path, *, writable: bool = False) -> None:
        self._attach(RawFile(path, os.O_RDWR if writable else os.O_RDONLY), None)

    @classmethod
    def create(cls, path: Path, layout: Layout) -> ClassicFile:
        """A new file with no records. Its fixed variables are zero until they are written."""
        data = encode(layout)
        header = decode(BytesIO(data), len(data))
        path.unlink(missing_ok=True)
        file = RawFile(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
        file.write(data, 0)
        os.ftruncate(file.descriptor, max(len(data), header.file_bytes + -header.file_bytes % 4))
        self = object.__new__(cls)
        self._attach(file, header)
        return self

    def _attach(self, file: RawFile, header: Header | None) -> None:
        self.file = file
        self._header = header or read_header(file)
        self.layout = self._header.layout.with_complex()
        self._record_bytes = self._header.record_bytes
        self._stored = {name: v.dtype.newbyteorder(">") for name, v in self.layout.variables.items()}
        self._buffer = np.empty(0, np.uint8)

    def close(self) -> None:
        self.file.close()

    def move(self, path: Path) -> None:
        """Take the place of `path` in one step, and stay open for writing."""
        self.file.close()  # Windows cannot rename an open file
        replace(self.file.path, path)
        self.file = RawFile(path, os.O_RDWR)

    def write(self, name: str, record: int | None, start: int, array: np.ndarray) -> None:
        dtype, array = self._stored[name], np.atleast_1d(array)
        row_bytes = math.prod(array.shape[1:]) * dtype.itemsize
        offset = self._header.offsets[name] + (record or 0) * self._record_bytes + start * row_bytes
        parts = blocks(len(array), row_bytes, BLOCK_BYTES // 2)
        buffer = np.empty(array[parts[0]].shape, dtype) if parts else array
        for part in parts:
            block = buffer[: part.stop - part.start]
            block[...] = array[part]
            self.file.write(block, offset + part.start * row_bytes)

    def write_records(self, record: int, values: dict[str, np.ndarray]) -> None:
        offsets = self._header.offsets
        first, count = min(offsets[name] for name in values), len(next(iter(values.values())))
        if len(self._buffer) < count:
            self._buffer = np.zeros((count, self._record_bytes), np.uint8)
        buffer = self._buffer[:count]
        for name, array in values.items():
            start = offsets[name] - first
            column = buffer[:, start : start + array[0].size * self._stored[name].itemsize]
            column.view(self._stored[name])[...] = array.reshape(count, -1)
        self.file.write(buffer, first + record * self._record_bytes)

    def commit(self, records: int) -> None:
        dim = str(self.layout.unlimited)
        if records > self.layout.sizes[dim]:
            self.file.write(records.to_bytes(self._header.count_bytes), RECORD_COUNT_OFFSET)
            self.layout.sizes[dim] = records

    def set_number(self, attribute: str, value: float) -> None:
        self.file.write(struct.pack(">d", value), self._header.attribute_offsets[attribute])
        self.layout.attrs[attribute] = value

    def read(self, name: str, key: Key = ()) -> np.ndarray:
        shape, dtype = self.layout.shape(name), self._stored[name]
        if not shape:  # as other programs add
            data = self.file.read(dtype.itemsize, self._header.offsets[name])
            return np.frombuffer(data, dtype).astype(self.layout.variables[name].dtype).reshape(())
        key = (*key, *[slice(None)] * (len(shape) - len(key)))
        strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
        if self.layout.in_records(name):
            strides[0] = self._record_bytes
        picks = [
            range(*item.indices(n)) if isinstance(item, slice) else np.atleast_1d(item).astype(int)
            for item, n in zip(key, shape, strict=True)
        ]
        if any(len(pick) and not 0 <= pick[0] <= pick[-1] < n for pick, n in zip(picks, shape, strict=True)):
            raise IndexError(f"index {key} is outside {name}, whose shape is {shape}")
        out = np.empty([len(pick) for pick in picks], self.layout.variables[name].dtype)
        if out.size:  # without records, the file's size puts no bound on the other lengths
            indices = [np.arange(p.start, p.stop, p.step) if isinstance(p, range) else p for p in picks]
            self._gather(out, self._header.offsets[name], dtype, strides, indices)
        kept = [isinstance(item, slice) or np.ndim(item) > 0 for item in key]
        return out.reshape([n for n, keep in zip(out.shape, kept, strict=True) if keep])

    def _gather(
        self, out: np.ndarray, offset: int, dtype: np.dtype, strides: list[int], picks: list[np.ndarray]
    ) -> None:
        """Fill `out`, reading a block at a time and skipping wide gaps."""
        spans = [int(pick[-1] - pick[0]) + 1 for pick in picks]
        axis = next((axis for axis, pick in enumerate(picks) if len(pick) > 1), 0)
        inner = zip(spans[axis + 1 :], strides[axis + 1 :], strict=True)
        item_bytes = dtype.itemsize + sum((span - 1) * stride for span, stride in inner)
        count, size = len(picks[axis]), item_bytes + (spans[axis] - 1) * strides[axis]
        skips = size // count - item_bytes > _WORTH_SKIPPING
        to_read = count * item_bytes if skips else size
        if count > 1 and to_read > BLOCK_BYTES:
            for part in blocks(count, to_read // count, min(BLOCK_BYTES, to_read // 2)):
                fewer = [*picks[:axis], picks[axis][part], *picks[axis + 1 :]]
                self._gather(out[(slice(None),) * axis + (part,)], offset, dtype, strides, fewer)
            return

        first = offset + sum(int(pick[0]) * stride for pick, stride in zip(picks, strides, strict=True))
        picks, strides = [pick - pick[0] for pick in picks], list(strides)
        if skips:
            data = b"".join(
                self.file.read(item_bytes, first + i * strides[axis]) for i in picks[axis].tolist()
            )
            picks[axis], spans[axis], strides[axis] = np.arange(count), count, item_bytes
        else:
            data = self.file.read(size, first)
        if len(data) < to_read:
            raise InputError(f"{self.file.path} was truncated while it was open; open it again")
        box = np.ndarray(spans, dtype, data, 0, strides)
        for axis, pick in enumerate(picks):
            if (np.diff(pick) != 1).any():
                box = box[(slice(None),) * axis + (pick,)]
        out[...] = box
