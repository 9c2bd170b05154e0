"""py-pde's FileStorage: `data`, indexed (time, components, x, ...), `times`, and the grid as nested JSON."""

from __future__ import annotations

import itertools
import json
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from wavesolve.errors import InputError
from wavesolve.readers import hdf5
from wavesolve.readers.dimensions import UNKNOWN_WALLS
from wavesolve.space.grid import AXIS_NAMES

if TYPE_CHECKING:
    import h5py

_RANKS = {"ScalarField": 0, "VectorField": 1, "Tensor2Field": 2}


def read(file: h5py.File) -> xr.Dataset:
    """Each field under its label. A vector v becomes v_x, v_y and so on."""
    state = json.loads(file.attrs["field_attributes"])
    is_collection = "fields" in state
    fields = json.loads(state["fields"]) if is_collection else [state]
    grid = json.loads(fields[0]["grid"])
    if grid["class"] not in ("CartesianGrid", "UnitGrid"):
        raise InputError(
            f"{file.filename} is on a {grid['class']}, whose modes are no plane waves; "
            "interpolate the fields onto a CartesianGrid"
        )
    axes = AXIS_NAMES[: len(grid["shape"])]
    count = min(len(file["times"]), len(file["data"]), int(file.attrs.get("data_length", len(file["data"]))))
    dataset = xr.Dataset(coords={"time": file["times"][:count]}, attrs={"source": "py-pde"})
    bounds = grid.get("bounds") or [(0, n) for n in grid["shape"]]
    for name, (lo, hi), n, periodic in zip(axes, bounds, grid["shape"], grid["periodic"], strict=True):
        attrs = {"boundary": "periodic" if periodic else UNKNOWN_WALLS}
        dataset.coords[name] = (name, lo + (np.arange(n) + 0.5) * (hi - lo) / n, attrs)

    names = []
    for index, field in enumerate(fields):
        label = json.loads(field["label"]) or (f"field_{index}" if is_collection else "u")
        label += f"_{index}" * (label in names)
        for part in itertools.product(axes, repeat=_RANKS[json.loads(field["class"])]):
            names.append(f"{label}_{''.join(part)}" if part else label)
    components = file["data"].shape[1 : -len(axes)]
    whole = hdf5.variable(file["data"], ["time", *(f"index_{i}" for i in range(len(components))), *axes])
    for name, place in zip(names, np.ndindex(*components), strict=True):
        dataset[name] = whole[(slice(count), *place)]
    return dataset
