"""The xarray Dataset of a store: the same one whether the numbers are in memory or read on demand."""

from __future__ import annotations

import bisect
import collections
import contextlib
import sys
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from xarray.backends import BackendEntrypoint

from wavesolve.errors import InputError
from wavesolve.io.filesystem import holders
from wavesolve.io.layout import MAPS_UNTIL, Layout, Readable
from wavesolve.io.lazy import lazy
from wavesolve.io.stores import open_store

# A sweep may keep more results than a process may have open files, so only the latest used stay open.
# Windows cannot replace an open file, so there none does.
_MOST_OPEN = 0 if sys.platform == "win32" else 128
_open: collections.OrderedDict[int, Readable] = collections.OrderedDict()
_sources: weakref.WeakValueDictionary[int, _Source] = weakref.WeakValueDictionary()


def memory_dataset(store: Readable) -> xr.Dataset:
    layout = recorded(store)
    return _assemble(
        layout, lambda name, dims: xr.Variable(dims, store.read(name, (slice(layout.shape(name)[0]),)))
    )


def lazy_dataset(path: Path, store: Readable) -> xr.Dataset:
    """A Dataset that reads `store`, the open file at `path`. It can be pickled."""
    source = _Source(path, store)
    dataset = xr.open_dataset(path, engine=_Backend, source=source)
    dataset.encoding["source"] = str(path)
    return dataset


def is_in_use(path: Path) -> bool:
    """Whether any Dataset or array that was opened in this process may still read the file."""
    return any(source.path == path for source in list(_sources.values()))


def _let_go(path: Path) -> None:
    for source in list(_sources.values()):
        if source.path == path and (store := _open.pop(id(source), None)):
            store.close()


holders.append(_let_go)


def recorded(store: Readable) -> Layout:
    """The layout without the probe samples that an unfinished run has not reached, which are NaN."""
    layout = store.layout
    traces = [name for name, v in layout.variables.items() if v.dims == ("probe_time", "probe")]
    if not traces:
        return layout.resized()
    last_probe = layout.sizes["probe"] - 1

    def missing(row: int) -> bool:  # the number that is written last
        return bool(np.isnan(store.read(traces[-1], (row, last_probe))))

    rows = layout.sizes["probe_time"]
    if rows and missing(rows - 1):
        rows = bisect.bisect_left(range(rows), True, key=missing)
    return layout.resized(probe_time=rows)


def _assemble(layout: Layout, make: Callable[[str, tuple[str, ...]], xr.Variable]) -> xr.Dataset:
    variables, coordinates = {}, set(layout.sizes)
    for name, variable in layout.variables.items():
        attrs = dict(variable.attrs)
        coordinates.update(str(attrs.pop("coordinates", "")).split())
        variables[name] = make(name, variable.dims)
        variables[name].attrs = attrs
    return xr.Dataset(
        {name: variable for name, variable in variables.items() if name not in coordinates},
        {name: variable for name, variable in variables.items() if name in coordinates},
        dict(layout.attrs),
    )


class _Source:
    """A file that can be closed and opened again, in this process or another, if it holds the same run."""

    def __init__(self, path: Path, store: Readable) -> None:
        self.path, self.layout = path, recorded(store)
        self.coordinates = {
            name: store.read(name, (slice(self.layout.shape(name)[0]),))
            for name, variable in self.layout.variables.items()
            if variable.dims in ((name,), ("probe",))
        }
        self._keep(store)
        _sources[id(self)] = self
        weakref.finalize(self, _open.pop, id(self), None)

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        _sources[id(self)] = self
        weakref.finalize(self, _open.pop, id(self), None)

    def __deepcopy__(self, memo: object) -> _Source:
        return self

    def _holds_the_same_run(self, store: Readable) -> bool:
        """Whether `store` differs at most by having gone on, which may move a time by a rounding error."""
        ours, theirs = self.layout, store.layout
        if ours.attrs.get("identity") != theirs.attrs.get("identity") or not all(
            name in theirs.variables and theirs.variables[name].dtype == variable.dtype
            for name, variable in ours.variables.items()
        ):
            return False
        for name, values in self.coordinates.items():
            found = store.read(name, (slice(len(values)),))
            if found.shape != values.shape or not np.allclose(found, values, rtol=1e-14, atol=0):
                return False
        return True

    def _keep(self, store: Readable) -> Readable:
        _open[id(self)] = store
        with contextlib.suppress(KeyError):  # another thread may be doing the same
            _open.move_to_end(id(self))
            while len(_open) > _MOST_OPEN:
                _open.popitem(last=False)
        return store

    def store(self) -> Readable:
        store = _open.get(id(self))
        if store is None:
            store = open_store(self.path)
            if not self._holds_the_same_run(store):
                raise InputError(
                    f"{self.path} was overwritten after this Dataset was opened; open it again, "
                    "or call .load() on a Dataset before its file is overwritten"
                )
        return self._keep(store)

    def close(self) -> None:
        """Let go of the file, which closes as soon as no thread is reading it."""
        _open.pop(id(self), None)

    def read(self, name: str, box: tuple[slice, ...]) -> np.ndarray:
        store, ours = self.store(), self.layout
        if ours.variables[name].attrs.get("over") == "time" and not np.array_equal(
            ours.attrs.get(MAPS_UNTIL, 0), store.layout.attrs.get(MAPS_UNTIL, 0), equal_nan=True
        ):
            raise InputError(
                f"the run in {self.path} has gone on since this Dataset was opened, and has changed "
                f"{name}; open it again, or call .load() on a Dataset before its run is extended"
            )
        return store.read(name, box)

    def variable(self, name: str, dims: tuple[str, ...]) -> xr.Variable:
        if name in self.coordinates:
            return xr.Variable(dims, self.coordinates[name].copy())
        return lazy(
            dims, partial(self.read, name), self.layout.shape(name), self.layout.variables[name].dtype
        )


class _Backend(BackendEntrypoint):
    """Going through xarray.open_dataset gives the arrays its caching and its copy on write."""

    def open_dataset(
        self, filename_or_obj: object, *, drop_variables: object = None, source: _Source | None = None
    ) -> xr.Dataset:
        assert source
        dataset = _assemble(source.layout, source.variable)
        dataset.set_close(source.close)
        return dataset
