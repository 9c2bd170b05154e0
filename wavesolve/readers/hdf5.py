"""Plain HDF5, and the access to its datasets that the formats built on it share."""

from __future__ import annotations

import contextlib
import importlib.util
import io
import struct
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from wavesolve.errors import InputError
from wavesolve.io.lazy import lazy
from wavesolve.readers.arrays import Arrays, unnamed
from wavesolve.readers.dimensions import UNNAMED, role_of
from wavesolve.readers.extras import library

if TYPE_CHECKING:
    import h5py
    from _typeshed import WriteableBuffer

_COMPLEX = (("real", "imag"), ("re", "im"))


def is_installed() -> bool:
    try:
        return importlib.util.find_spec("h5py") is not None
    except ImportError:
        return False


def opened(path: Path) -> h5py.File:
    """Without a lock, so that a solver that is still running can go on writing."""
    h5py = library("h5py", path)
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:  # this process has it open already, and the two must agree on locking
        return h5py.File(path, "r")


def check_heaps(path: Path) -> None:
    """Go through the file's attributes once, to refuse the damage on which HDF5 would loop for ever."""
    if is_installed():
        import h5py

        # Any other trouble is for the reader to report, if it needs that part of the file.
        with _Watched(path) as watched, contextlib.suppress(Exception), h5py.File(watched) as file:
            names = ["/"]
            file.visit(names.append)
            for name in names:
                list(file[name].attrs.values())
        if watched.is_damaged:
            raise OSError("a heap of its metadata is overwritten")


class _Watched(io.FileIO):
    """HDF5 steps through a global heap by the sizes of its objects, so it never gets past one of size 0."""

    is_damaged = False

    def readinto(self, buffer: WriteableBuffer, /) -> int:
        start = self.tell()
        if len(head := self.read(16)) == 16 and head.startswith(b"GCOL\x01"):
            at, (end,) = 16, struct.unpack("<8xQ", head)
            while at + 16 <= end:
                self.seek(start + at)
                index, size = struct.unpack("<H6xQ", self.read(16))
                if not index and not size:
                    self.is_damaged = True
                    raise OSError
                at += 16 + -(-size // 8) * 8 if index else size
        self.seek(start)
        return super().readinto(buffer)


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """All that hold numbers, by path."""
    import h5py

    found = {}

    def visit(name: str, item: h5py.HLObject) -> None:
        numeric = isinstance(item, h5py.Dataset) and (
            item.dtype.kind in "fciub" or item.dtype.names in _COMPLEX
        )
        if numeric and item.shape is not None:
            found[name] = item

    file.visititems(visit)
    return found


def has_arrays_at_top(file: h5py.File) -> bool:
    return any("/" not in name and not item.is_scale for name, item in datasets(file).items())


def variable(item: h5py.Dataset, dims: list[str]) -> xr.Variable:
    """A lazy one. The file is open only during a read, so that a series may have thousands."""
    path, name, parts = Path(item.file.filename).absolute(), item.name, item.dtype.names
    dtype = np.result_type(item.dtype[0], np.complex64) if parts else item.dtype

    def numbers(values: np.ndarray) -> np.ndarray:
        return np.asarray(values[parts[0]] + 1j * values[parts[1]] if parts else values, dtype)

    def fetch(box: tuple[slice, ...]) -> np.ndarray:
        try:
            with opened(path) as file:
                return numbers(file[name][box])
        except OSError as error:
            raise InputError(f"{name} in {path} cannot be read ({error}); copy or write it again") from None

    return xr.Variable(dims, numbers(item[()])) if item.size <= 1 else lazy(dims, fetch, item.shape, dtype)


def text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def read(file: h5py.File) -> Arrays:
    """Every array, with the dimensions that its labels or scales name, and any times among the attributes."""
    arrays = {}
    for name, item in datasets(file).items():
        words = {key: text(item.attrs[key]) for key in ("units", "long_name") if key in item.attrs}
        dims = []
        for axis, dim in enumerate(item.dims):
            label = dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "")
            dims.append(label if label and label not in dims else f"{UNNAMED}{axis}")
        arrays[name] = variable(item, dims)
        arrays[name].attrs = {**words, **_stamps(item.parent), **_stamps(item)}
    if not any(role_of(name.rpartition("/")[2]) == "time" for name in arrays):
        stamps = [(key, value) for one in arrays.values() for key, value in one.attrs.items() if role_of(key)]
        if len(set(stamps)) == 1:
            arrays["time"] = unnamed(np.array(stamps[0][1]))
    return arrays


def _stamps(item: h5py.HLObject) -> dict[str, float]:
    values = {key: np.asarray(item.attrs[key]) for key in item.attrs if role_of(key) == "time"}
    return {
        key: value.item() for key, value in values.items() if value.size == 1 and value.dtype.kind in "fiu"
    }
