"""The header of a classic netCDF file (CDF-1, CDF-2 and CDF-5), which says where every number lies.

The library does not give these offsets. They are needed to write frames at the speed of the disk, and to
notice a truncated file, whose missing part the library would return as zeros.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from wavesolve._types import Record
from wavesolve.io.layout import Layout, Variable, plain

# The types in the order of their codes, from 1. Those after the sixth need CDF-5.
_TYPES = [np.dtype(code) for code in ("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8")]
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
RECORD_COUNT_OFFSET = 4
MOST_RECORDS = 2**31 - 1
# What a numpy array of 8-byte numbers can have.
_MOST_DIMENSIONS, _MOST_ITEMS = 32, 2**59


@dataclass(frozen=True)
class Header:
    version: int
    layout: Layout  # with complex numbers as real pairs
    offsets: dict[str, int]  # of each variable's first number
    attribute_offsets: dict[str, int]  # of each global attribute's value

    @property
    def count_bytes(self) -> int:
        return 8 if self.version == 5 else 4

    @property
    def record_bytes(self) -> int:
        sizes = [self.layout.item_bytes(name) for name in self.offsets if self.layout.in_records(name)]
        return sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))

    @property
    def file_bytes(self) -> int:
        """The least size of a file that holds all that the header promises."""
        layout, ends = self.layout, [0]
        for name, offset in self.offsets.items():
            records = layout.shape(name)[0] if layout.in_records(name) else 1
            if records:
                ends.append(offset + (records - 1) * self.record_bytes + layout.item_bytes(name))
        return max(ends)


def _padded(size: int) -> int:
    return size + -size % 4


def encode(layout: Layout) -> bytes:
    """The header of a file with no records yet: CDF-2, which more programs read, unless it needs CDF-5."""
    layout = layout.with_real_pairs()
    sizes = {name: _padded(layout.item_bytes(name)) for name in layout.variables}
    wide = (
        any(size >= 2**31 for size in sizes.values())
        or any(  # format 1 had 64-bit attributes
            _attribute_array(value).dtype not in _TYPES[:6] for value in layout.attrs.values()
        )
    )

    def count(value: int) -> bytes:
        return value.to_bytes(8 if wide else 4)

    def counted(data: bytes, items: int) -> bytes:
        return count(items) + data.ljust(_padded(len(data)), b"\0")

    def word(name: str) -> bytes:
        return counted(name.encode(), len(name.encode()))

    def kind(dtype: np.dtype) -> bytes:
        return (_TYPES.index(dtype) + 1).to_bytes(4)

    def listed(tag: int, items: list[bytes]) -> bytes:
        return (tag if items else 0).to_bytes(4) + count(len(items)) + b"".join(items)

    def attribute(name: str, value: ArrayLike | str) -> bytes:
        array = _attribute_array(value)
        data = array.astype(array.dtype.newbyteorder(">")).tobytes()
        return word(name) + kind(array.dtype) + counted(data, array.size)

    def attributes(attrs: Record) -> bytes:
        return listed(_ATTRIBUTES, [attribute(*item) for item in attrs.items()])

    order = list(layout.sizes)
    dimensions = [word(dim) + count(0 if dim == layout.unlimited else n) for dim, n in layout.sizes.items()]
    start = b"CDF" + bytes([5 if wide else 2]) + count(0) + listed(_DIMENSIONS, dimensions)
    start += attributes(layout.attrs)
    entries = {
        name: word(name)
        + counted(b"".join(count(order.index(dim)) for dim in variable.dims), len(variable.dims))
        + attributes(variable.attrs)
        + kind(variable.dtype)
        + count(sizes[name])
        for name, variable in layout.variables.items()
    }
    position = len(start + listed(_VARIABLES, [entry + bytes(8) for entry in entries.values()]))
    for name in sorted(entries, key=layout.in_records):
        entries[name] += position.to_bytes(8)
        position += sizes[name]
    return start + listed(_VARIABLES, list(entries.values()))


def _attribute_array(value: ArrayLike | str) -> np.ndarray:
    if isinstance(value, str):
        return np.frombuffer(value.encode(), "S1")
    if isinstance(value, int) and abs(value) < 2**31:
        return np.array([value], np.int32)
    return np.atleast_1d(value)


def decode(file: BinaryIO, size: int) -> Header:
    """Read the header of a file of `size` bytes. Raises EOFError if it is cut short, else ValueError."""
    try:
        return _Parser(file, size).header()
    except (IndexError, OverflowError) as error:
        raise ValueError(str(error)) from None


class _Parser:
    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file, self.size, self.position = file, size, 0
        self.version = self.take(4)[3]

    def take(self, size: int) -> bytes:
        self.position += _padded(size)
        if self.position > self.size:
            raise EOFError
        return self.file.read(_padded(size))[:size]

    def count(self) -> int:
        return int.from_bytes(self.take(8 if self.version == 5 else 4))

    def word(self) -> str:
        return self.take(self.count()).decode(errors="replace")

    def kind(self) -> np.dtype:
        code = int.from_bytes(self.take(4))
        if not 1 <= code <= len(_TYPES):
            raise ValueError(f"unknown type {code}")
        return _TYPES[code - 1]

    def items(self, tag: int) -> range:
        found, count = int.from_bytes(self.take(4)), self.count()
        if found != tag and (found or count):
            raise ValueError(f"unknown section {found}")
        return range(count)

    def attributes(self) -> tuple[Record, dict[str, int]]:
        values, offsets = {}, {}
        for _ in self.items(_ATTRIBUTES):
            name, dtype, count = self.word(), self.kind(), self.count()
            offsets[name] = self.position
            data = self.take(count * dtype.itemsize)
            text = dtype.kind == "S"
            values[name] = plain(
                data.decode(errors="replace").rstrip("\0")
                if text
                else np.frombuffer(data, dtype.newbyteorder(">"))
            )
        return values, offsets

    def header(self) -> Header:
        records = self.count()
        if math.log2(records + 1) in (32, 64):  # a file that was streamed does not know its length
            records = 0
        listed = [(self.word(), self.count()) for _ in self.items(_DIMENSIONS)]
        sizes = dict(listed)
        order, growing = list(sizes), [dim for dim, n in listed if n == 0]
        if len(sizes) < len(listed) or len(growing) > 1:
            raise ValueError("two dimensions have one name, or are both unlimited")
        unlimited = next(iter(growing), None)
        if unlimited is not None:
            sizes[unlimited] = records
        attrs, attribute_offsets = self.attributes()
        variables, offsets = {}, {}
        for _ in self.items(_VARIABLES):
            name = self.word()
            dims = tuple(order[self.count()] for _ in range(self.count()))
            if name in variables or unlimited in dims[1:] or len(dims) > _MOST_DIMENSIONS:
                raise ValueError(f"the variable {name!r:.60} is listed twice, or has impossible dimensions")
            if math.prod(sizes[dim] or 1 for dim in dims) > _MOST_ITEMS:
                raise ValueError(f"the variable {name!r:.60} is larger than any file")
            own_attrs, _offsets = self.attributes()
            variables[name] = Variable(dims, self.kind(), own_attrs)
            self.count()  # the size, which follows from the shape
            offsets[name] = int.from_bytes(self.take(4 if self.version == 1 else 8))
        return Header(self.version, Layout(sizes, variables, attrs, unlimited), offsets, attribute_offsets)
