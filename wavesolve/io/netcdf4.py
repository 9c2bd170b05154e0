"""Every call into the netCDF library: compressed files, and the lock that makes the calls safe."""

from __future__ import annotations

import collections
import math
import os
import sys
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wavesolve._types import Record
from wavesolve.io.layout import (
    BLOCK_BYTES,
    COMPRESSED_COMPLEX,
    Key,
    Layout,
    Readable,
    Variable,
    blocks,
    plain,
)

if TYPE_CHECKING:
    import netCDF4


class _LibraryLock:
    """Lets one thread at a time into the library, which is not thread-safe."""

    def __init__(self) -> None:
        self._own, self._depth = threading.RLock(), 0
        self._dropped: collections.deque[netCDF4.Dataset] = collections.deque()

    def acquire(self, blocking: bool = True) -> bool:
        if not self._own.acquire(blocking):
            return False
        self._depth += 1
        return True

    def release(self) -> None:
        try:
            while self._depth == 1 and self._dropped:
                self._dropped.pop().close()
        finally:
            self._depth -= 1
            self._own.release()

    def close_soon(self, dataset: netCDF4.Dataset) -> None:
        """Close a file without waiting: the garbage collector may call this at any moment, in any thread."""
        self._dropped.append(dataset)
        if self.acquire(blocking=False):
            self.release()

    def locked(self) -> bool:
        return self._depth > 0

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"


LOCK = _LibraryLock()
if sys.platform != "win32":  # a child must not start with the lock held by a thread that it does not have
    _own = LOCK._own
    os.register_at_fork(before=_own.acquire, after_in_parent=_own.release, after_in_child=_own.release)


def _attributes(item: netCDF4.Dataset | netCDF4.Variable) -> Record:
    return {name: plain(item.getncattr(name)) for name in item.ncattrs()}


def _logical(dtype: np.dtype) -> np.dtype:
    """A compound of two floats, r and i, is how a compressed file of format 1 holds a complex number."""
    if dtype.names == ("r", "i") and dtype[0] == dtype[1] and dtype[0].kind == "f":
        return np.result_type(dtype[0], np.complex64)
    return dtype.newbyteorder("=")


class LibraryFile:
    """A netCDF-4 file, Readable."""

    def __init__(self, path: Path) -> None:
        import netCDF4

        with LOCK:
            self._dataset = dataset = netCDF4.Dataset(path)
            self._finalizer = weakref.finalize(self, LOCK.close_soon, dataset)
            self._finalizer.atexit = False  # type: ignore[misc]
            dataset.set_auto_maskandscale(False)
            sizes = {name: len(dim) for name, dim in dataset.dimensions.items()}
            variables = {
                name: Variable(v.dimensions, _logical(np.dtype(v.dtype)), _attributes(v))
                for name, v in dataset.variables.items()
            }
            self._stored = Layout(sizes, variables, _attributes(dataset))
        self.layout = self._stored.with_complex()

    def read(self, name: str, key: Key = ()) -> np.ndarray:
        with LOCK:
            values = np.asarray(self._dataset[name][(*key, ...)])
        dtype = self.layout.variables[name].dtype
        if dtype.kind != "c":
            return values
        if self._stored.variables[name].dtype.kind == "c":
            return values.view(dtype)
        return np.ascontiguousarray(values).view(dtype)[..., 0]

    def close(self) -> None:
        with LOCK:
            self._finalizer()


def has_codec(codec: str) -> bool:
    """Whether this build of the library can write the codec."""
    import netCDF4

    if codec == "zlib":
        return True
    with LOCK, netCDF4.Dataset("codec", "w", diskless=True) as dataset:
        return bool(dataset.has_zstd_filter())


def compress(source: Readable, path: Path, codec: Any, level: Any, poll: Callable[[], None]) -> None:
    """Write all of `source` to a new netCDF-4 file, a chunk at a time. `poll` is called between chunks."""
    import netCDF4

    layout = source.layout.with_real_pairs(COMPRESSED_COMPLEX)
    path.unlink(missing_ok=True)
    with LOCK:
        dataset = netCDF4.Dataset(path, "w", format="NETCDF4")
    try:
        with LOCK:
            dataset.set_fill_off()
            dataset.setncatts({name: _narrow(value) for name, value in layout.attrs.items()})
            for dim, size in layout.sizes.items():
                dataset.createDimension(dim, None if dim == layout.unlimited else size)
        for name, variable in layout.variables.items():
            shape = layout.shape(name)
            chunk = _chunk(shape, variable.dtype.itemsize)
            with LOCK:
                target = dataset.createVariable(
                    name, variable.dtype, variable.dims, compression=codec, complevel=level, chunksizes=chunk
                )
                target.setncatts(variable.attrs)
                target.set_auto_maskandscale(False)
                target.set_var_chunk_cache(size=2 * BLOCK_BYTES)
            parts = [blocks(n, 1, size) for n, size in zip(shape, chunk, strict=True)]
            for index in np.ndindex(*map(len, parts)):
                poll()
                key = tuple(part[i] for part, i in zip(parts, index, strict=True))
                values = source.read(name, key[: len(source.layout.variables[name].dims)])
                if values.dtype.kind == "c":
                    values = values[..., None].view(variable.dtype)
                with LOCK:
                    target[key] = values
    finally:
        with LOCK:
            dataset.close()


def _narrow(value: object) -> object:
    return np.int32(value) if isinstance(value, int) and abs(value) < 2**31 else value


def _chunk(shape: tuple[int, ...], itemsize: int) -> list[int]:
    """A chunk of at most BLOCK_BYTES, cut from the first axes so that it is contiguous."""
    chunk = [max(n, 1) for n in shape]
    for axis in range(len(shape)):
        most = max(1, BLOCK_BYTES // (itemsize * math.prod(chunk[axis + 1 :])))
        chunk[axis] = math.ceil(chunk[axis] / math.ceil(chunk[axis] / most))
    return chunk
