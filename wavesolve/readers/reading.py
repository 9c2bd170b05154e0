"""`read`: tell what kind of data has been given, and hand it to the reader of its format."""

from __future__ import annotations

import contextlib
import glob
import os
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import xarray as xr

from wavesolve.errors import InputError, brief
from wavesolve.io import open_dataset
from wavesolve.readers import arrays, dedalus, hdf5, matlab, numpy_files, pypde, series, tables, zarr_stores
from wavesolve.readers.spacing import checked, with_spacing

PathLike: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = xr.Dataset | xr.DataArray | np.ndarray | PathLike | Sequence[PathLike]
Spacing: TypeAlias = float | Sequence[float] | None

_NETCDF = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf")
_BINARY = dict.fromkeys(_NETCDF, "netCDF") | dict.fromkeys((".h5", ".hdf5", ".hdf"), "HDF5")
_BINARY |= {".npy": "numpy", ".npz": "numpy"}
#: The endings of the files in a folder that may be frames.
ENDINGS = (*_BINARY, ".mat", ".zarr", ".csv", ".tsv", ".txt", ".dat")
_HDF5 = b"\x89HDF\r\n\x1a\n"
# What the libraries raise at a file that is cut short or overwritten in places.
_DAMAGE = (
    OSError,
    ValueError,
    TypeError,
    LookupError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def read(run: Data, spacing: Spacing = None, time: str | None = None) -> xr.Dataset:
    """Any data as a Dataset. Large arrays stay in their files until they are indexed.

    `spacing` is (dt, dx, ...) for data without coordinates, and `time` names the dimension that is time.
    """
    steps = checked(spacing)
    if isinstance(run, xr.Dataset):
        dataset = run
    elif isinstance(run, xr.DataArray):
        dataset = run.to_dataset(name="u" if run.name is None else str(run.name))
    elif paths := files_of(run):
        parts = [arrays.as_dataset(_read_file(path), str(path), time, steps) for path in paths]
        dataset = parts[0] if len(parts) == 1 else series.join(parts, paths, time, steps)
    else:
        dataset = arrays.as_dataset({"u": _bare(run, steps is not None)}, "run", time, steps)
    return dataset if steps is None else with_spacing(dataset, steps, time)


def files_of(run: object) -> list[Path]:
    """The files that a path, a folder, a pattern or a list of them stands for. Other data has none."""
    if isinstance(run, list | tuple) and run and all(isinstance(one, str | os.PathLike) for one in run):
        return series.in_order(list(dict.fromkeys(path for one in run for path in files_of(one))))
    if not isinstance(run, str | os.PathLike):
        return []
    text = os.fsdecode(run)
    if not text.strip() or "\0" in text:
        raise InputError(f"run is {text!r}; give the path of a file, such as 'run.nc'")
    path = Path(text).expanduser()
    if path.is_dir() and not zarr_stores.is_store(path):
        return series.in_folder(path, ENDINGS)
    if found := [path] if path.exists() else sorted(map(Path, glob.glob(str(path)))):
        return series.in_order(found)
    raise FileNotFoundError(f"{path.absolute()} does not exist; check the path and the working folder")


def _bare(run: object, has_spacing: bool) -> xr.Variable:
    """An array of numpy, h5py or the like, or nested lists."""
    with contextlib.suppress(ValueError):
        values = np.ma.filled(run * 1.0, np.nan) if isinstance(run, np.ma.MaskedArray) else np.asarray(run)
        if values.ndim and values.size and values.dtype.kind in "fciub" and has_spacing:
            return arrays.unnamed(values)
    raise InputError(
        f"run is {brief(run)}; give a Dataset, a path, an array indexed (time, x, ...) with "
        "spacing=(dt, dx, ...), or one with named dimensions such as "
        'xarray.DataArray(values, {"time": t, "x": x})'
    )


def _read_file(path: Path) -> xr.Dataset | arrays.Arrays:
    try:
        return zarr_stores.read(path) if path.is_dir() else _by_content(path)
    except (InputError, PermissionError):
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} cannot be read ({error}): it is truncated, damaged or still being written; "
            "copy or write it again"
        ) from None


def _by_content(path: Path) -> xr.Dataset | arrays.Arrays:
    """A file's first bytes say what it is. Its ending counts only where they do not."""
    with path.open("rb") as file:
        start = file.read(4096 + len(_HDF5))
    ending = path.suffix.lower()
    if any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        hdf5.check_heaps(path)
        return matlab.read_hdf5(path) if start.startswith(b"MATLAB") else _hdf5(path)
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        return numpy_files.read(path)
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")) or ending in _NETCDF:
        return open_dataset(path)
    if start[:1] == b"\x80" and start[1:2] in (b"\x02", b"\x03", b"\x04", b"\x05"):
        raise InputError(
            f"{path} is a pickle, which could run code when read; save the array with numpy.save"
        )
    if not start:
        raise InputError(f"{path} is empty; write it again")
    if ending in _BINARY:
        raise InputError(
            f"{path} is not a {_BINARY[ending]} file: it starts with {start[:12]!r}; check the path"
        )
    is_marked = start[124:128] in (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM")
    if is_marked or (ending == ".mat" and (b"\0" in start[:4] or start.startswith(b"MATLAB"))):
        return matlab.read(path)
    return tables.read(path)


def _hdf5(path: Path) -> xr.Dataset | arrays.Arrays:
    """netCDF-4 is HDF5 too, and must open without h5py."""
    if path.suffix.lower() in _NETCDF or not hdf5.is_installed():
        try:
            dataset = open_dataset(path)
        except InputError:
            if path.suffix.lower() in _NETCDF:
                raise
        except AttributeError:  # netCDF4's answer to dimension scales that are not its own
            pass
        else:
            if dataset.data_vars and not any(str(name).startswith("phony_dim") for name in dataset.dims):
                return dataset
            dataset.close()
    with hdf5.opened(path) as file:
        if "tasks" in file and "scales/sim_time" in file:
            return dedalus.read(file)
        if "field_attributes" in file.attrs and "times" in file:
            return pypde.read(file)
        if "_NCProperties" not in file.attrs or not hdf5.has_arrays_at_top(file):
            return hdf5.read(file)
    return open_dataset(path)
