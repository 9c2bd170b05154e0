"""What a dataset holds, apart from its numbers, and the two interfaces of the stores that hold those."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wavesolve._types import Numbers, Record

FORMAT = 2
# netCDF has no complex type. A last dimension of this name is one that the library's `auto_complex` knows.
COMPLEX = "complex"
# In a compressed file that name would crash a reader that sets auto_complex: the library overruns a buffer
# when asked for the chunks. And its compound type for complex numbers is one that NCO and VTK cannot read.
COMPRESSED_COMPLEX = "real_imag"
# The global attribute that says up to which time the reductions over time have been taken.
MAPS_UNTIL = "reduced_until"
# The most that is converted or copied at a time: small enough to stay in the processor's cache.
BLOCK_BYTES = 1 << 20

# An array in parts along its first axis. Joined in order, they make the whole.
Pieces = Iterable[tuple[slice, np.ndarray]]

#: Part of a variable: for each axis an integer, an ascending slice or ascending indices.
Key: TypeAlias = tuple[int | slice | np.ndarray, ...]


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    dtype: np.dtype
    attrs: Record = field(default_factory=dict)


@dataclass
class Layout:
    """Dimensions, variables and attributes. Variables that start with the `unlimited` one form records."""

    sizes: dict[str, int]
    variables: dict[str, Variable]
    attrs: Record
    unlimited: str | None = "time"

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    def in_records(self, name: str) -> bool:
        return self.variables[name].dims[:1] == (self.unlimited,)

    def item_shape(self, name: str) -> tuple[int, ...]:
        """The shape of one record of a variable, or of all of a fixed one."""
        return self.shape(name)[self.in_records(name) :]

    def item_bytes(self, name: str) -> int:
        return math.prod(self.item_shape(name)) * self.variables[name].dtype.itemsize

    @property
    def nbytes(self) -> int:
        return sum(math.prod(self.shape(name)) * v.dtype.itemsize for name, v in self.variables.items())

    def resized(self, **sizes: int) -> Layout:
        return replace(self, sizes=self.sizes | sizes, attrs=dict(self.attrs))

    def with_real_pairs(self, dim: str = COMPLEX) -> Layout:
        """As it stands in a file: each complex number is a pair along a last dimension."""
        pairs = {
            name: Variable((*v.dims, dim), np.finfo(v.dtype).dtype, v.attrs)
            for name, v in self.variables.items()
            if v.dtype.kind == "c"
        }
        sizes = self.sizes | ({dim: 2} if pairs else {})
        return replace(self, sizes=sizes, variables=self.variables | pairs)

    def with_complex(self) -> Layout:
        """The inverse of `with_real_pairs`."""
        pairs = {dim for dim in (COMPLEX, COMPRESSED_COMPLEX) if self.sizes.get(dim) == 2} - {self.unlimited}
        joined = {
            name: Variable(v.dims[:-1], np.result_type(v.dtype, np.complex64), v.attrs)
            for name, v in self.variables.items()
            if pairs.intersection(v.dims[-1:]) and v.dtype.kind == "f"
        }
        variables = self.variables | joined
        unused = pairs.difference(*(v.dims for v in variables.values()))
        return replace(
            self, sizes={dim: n for dim, n in self.sizes.items() if dim not in unused}, variables=variables
        )


class Readable(Protocol):
    layout: Layout

    def read(self, name: str, key: Key = ()) -> np.ndarray:
        """Part of a variable."""

    def close(self) -> None: ...


class Writable(Protocol):
    """A store that takes records in order. One counts only when `commit` has been called for it."""

    layout: Layout

    def write(self, name: str, record: int | None, start: int, array: np.ndarray) -> None:
        """Put `array` at `start` along the first axis of one record, or of a fixed variable."""

    def write_records(self, record: int, values: dict[str, np.ndarray]) -> None:
        """Put whole records from `record` on. It is quicker than `write` for small ones."""

    def commit(self, records: int) -> None:
        """Declare that at least this many records are whole."""

    def set_number(self, attribute: str, value: float) -> None:
        """Change a global attribute that holds one float."""


def blocks(count: int, item_bytes: int, limit: int = BLOCK_BYTES) -> list[slice]:
    """Consecutive slices that cover `count` items, each within `limit` bytes unless it is a single item."""
    size = max(1, limit // max(1, item_bytes))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def unsampled(layout: Layout, name: str) -> np.ndarray:
    """A probe variable or a map before the run has reached any of its times."""
    nan = complex(np.nan, np.nan) if layout.variables[name].dtype.kind == "c" else np.nan
    return np.broadcast_to(nan, layout.shape(name))


def plain(value: ArrayLike | str) -> str | Numbers:
    """An attribute as it is handed to users: a string, a Python number or an array in native byte order."""
    if isinstance(value, str):
        return value
    array = np.asarray(value)
    return array.item() if array.size == 1 else array.astype(array.dtype.newbyteorder("="))
