"""zarr stores in a folder: as xarray writes them, or plain arrays and groups."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from wavesolve.errors import InputError
from wavesolve.io.lazy import lazy
from wavesolve.readers.arrays import Arrays, unnamed_dims
from wavesolve.readers.extras import library

_METADATA = ("zarr.json", ".zarray", ".zgroup")


def is_store(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _METADATA)


def read(path: Path) -> xr.Dataset | Arrays:
    zarr, path = library("zarr", path), path.absolute()
    found = dict(_arrays(path))
    for folder, metadata in found.items():
        # A store names the codecs that decode it, and one of those that zarr knows is pickle.
        if "pickle" in repr([metadata.get(key) for key in ("filters", "compressor", "codecs")]).lower():
            raise InputError(f"{folder} is stored as a pickle, which could run code when read; save numbers")
    stored = {folder: zarr.open_array(str(folder), mode="r") for folder in found}
    named = all(
        found[folder].get("dimension_names") or "_ARRAY_DIMENSIONS" in array.attrs or not array.shape
        for folder, array in stored.items()
    )
    if named and {folder.parent for folder in found} == {path}:
        return xr.open_dataset(
            path, engine="zarr", consolidated=False, decode_times=False, decode_timedelta=False
        )
    return {
        "u" if folder == path else folder.relative_to(path).as_posix(): lazy(
            unnamed_dims(array.ndim), array.__getitem__, array.shape, array.dtype
        )
        for folder, array in stored.items()
        if array.dtype.kind in "fciub"
    }


def _arrays(folder: Path) -> Iterator[tuple[Path, dict[str, object]]]:
    """The folder and the metadata of each array."""
    metadata = [json.loads((folder / name).read_bytes()) for name in _METADATA if (folder / name).is_file()]
    if len(metadata) > 1:
        raise InputError(f"{folder} has the metadata of more than one zarr store; write it to a new folder")
    if metadata and "shape" in metadata[0]:
        yield folder, metadata[0]
    elif metadata:
        for inner in sorted(folder.iterdir()):
            yield from _arrays(inner)
