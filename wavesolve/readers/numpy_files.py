"""numpy's .npy and .npz files. Arrays of objects are pickles, and are never loaded."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from wavesolve.errors import InputError
from wavesolve.io.lazy import lazy
from wavesolve.readers.arrays import Arrays, unnamed, unnamed_dims


def read(path: Path) -> Arrays:
    with path.open("rb") as file:
        if file.read(2) == b"PK":
            return _archive(path)
        file.seek(0)
        if (dtype := _dtype(file)).hasobject:
            raise _pickled(path)
    if dtype.kind not in "fciub":
        raise InputError(f"{path} holds {dtype}, not plain numbers; save one array of numbers")
    path = path.absolute()

    def fetch(box: tuple[slice, ...]) -> np.ndarray:
        return np.array(np.load(path, "r", allow_pickle=False)[box])

    shape = np.load(path, "r", allow_pickle=False).shape
    return {"u": lazy(unnamed_dims(len(shape)), fetch, shape, dtype)}


def _archive(path: Path) -> Arrays:
    arrays, has_objects = {}, False
    with zipfile.ZipFile(path) as archive:
        if not (names := [name for name in archive.namelist() if name.endswith(".npy")]):
            raise InputError(
                f"{path} is a zip archive with no numpy array; unpack it, or export a text table"
            )
        for name in names:
            with archive.open(name) as file:
                dtype = _dtype(file)
                has_objects |= dtype.hasobject
                if dtype.kind in "fciub":
                    file.seek(0)
                    arrays[name[:-4]] = unnamed(np.lib.format.read_array(file, allow_pickle=False))
    if has_objects and not any(array.ndim > 1 for array in arrays.values()):
        raise _pickled(path)
    return arrays


def _dtype(file: IO[bytes]) -> np.dtype:
    is_first_version = np.lib.format.read_magic(file)[0] == 1
    header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    return header(file)[2]


def _pickled(path: Path) -> InputError:
    return InputError(
        f"{path} holds Python objects as a pickle, which could run code when read; save plain arrays of "
        "numbers, as with numpy.savez(path, u=u, t=t, x=x)"
    )
