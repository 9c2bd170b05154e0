"""MATLAB's .mat files. Arrays are indexed as MATLAB shows them, and rows and columns become vectors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from wavesolve.io.lazy import lazy
from wavesolve.readers import hdf5
from wavesolve.readers.arrays import Arrays, unnamed, unnamed_dims


def read(path: Path) -> Arrays:
    """Up to version 7. The numbers inside structs count too."""
    import scipy.io

    def numbers(content: Mapping[str, object], prefix: str) -> Iterator[tuple[str, np.ndarray]]:
        for name, value in content.items():
            if isinstance(value, Mapping):
                yield from numbers(value, f"{prefix}{name}/")
            elif isinstance(value, np.ndarray | int | float) and np.asarray(value).dtype.kind in "fciub":
                yield prefix + name, np.asarray(value)

    try:
        content = scipy.io.loadmat(path, simplify_cells=True)
    except scipy.io.matlab.MatReadError as error:
        raise ValueError(error) from None
    return {name: unnamed(values) for name, values in numbers(content, "") if not name.startswith("__")}


def read_hdf5(path: Path) -> Arrays:
    """Version 7.3, which is HDF5 with the axes in reverse order."""
    with hdf5.opened(path) as file:
        return {
            name: _reversed(hdf5.variable(item, unnamed_dims(item.ndim)).squeeze())
            for name, item in hdf5.datasets(file).items()
            if not name.startswith("#")
            and hdf5.text(item.attrs.get("MATLAB_class")) != "char"
            and "MATLAB_empty" not in item.attrs
        }


def _reversed(stored: xr.Variable) -> xr.Variable:
    def fetch(box: tuple[slice, ...]) -> np.ndarray:
        return stored[box[::-1]].values.T

    return lazy(unnamed_dims(stored.ndim), fetch, stored.shape[::-1], stored.dtype)
