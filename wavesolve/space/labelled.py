"""Arrays whose dimensions have names, from any library, matched to a grid's axes by those names."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wavesolve.errors import InputError
from wavesolve.labels import coordinate, dimension_names
from wavesolve.space.grid import AXIS_NAMES, Axis, Grid, coordinate_slack

if TYPE_CHECKING:
    import xarray as xr

_NETCDF_FILL = 9.969209968386869e36
_PACKING = ("scale_factor", "add_offset")
_MISSING = ("_FillValue", "missing_value")


def as_labelled(array: Any, axes: Sequence[str], argument: str) -> xr.DataArray | None:
    """An xarray.DataArray, or None for what is to be read by position.

    A DataArray always goes by name. Anything else does if one of its dimensions is named x, y or z.
    """
    if (xarray := sys.modules.get("xarray")) and isinstance(array, xarray.DataArray):
        return array
    names = [name or f"dim_{index}" for index, name in enumerate(dimension_names(array))]
    if not any(name.lower() in AXIS_NAMES for name in names):
        return None
    places = zip(reversed(names), reversed(axes), strict=False)
    if (
        len(names) <= len(axes)
        and {name.lower() for name in names} - set(AXIS_NAMES)
        and all(name.lower() == axis or name.lower() not in AXIS_NAMES for name, axis in places)
    ):
        return None  # such as (x, depth), where the names bear out the order
    import xarray as xr

    if len(set(names)) < len(names):
        raise InputError(f"{argument} has the dimensions {tuple(names)}; give each of {', '.join(axes)} once")
    if isinstance(array, xr.Variable):
        return xr.DataArray(array)
    coords = {name: line for i, name in enumerate(names) if (line := coordinate(array, i, name)) is not None}
    attrs = getattr(array, "attrs", None) or getattr(array, "_attributes", {})
    attrs = attrs if isinstance(attrs, Mapping) and not getattr(array, "maskandscale", False) else {}
    values = array.to_numpy() if type(array).__module__.startswith("pandas") else array[...]
    values = getattr(values, "values", values)
    if np.ma.is_masked(values):
        raise InputError(f"{argument} is masked in places; fill the gaps, for example with [...].filled(0)")
    return xr.DataArray(
        np.asarray(values), coords, names, attrs={k: attrs[k] for k in _PACKING + _MISSING if k in attrs}
    )


def read_labelled(array: xr.DataArray, grid: Grid, slab: slice, argument: str) -> np.ndarray:
    """Match by dimension name. Only the slab is read, so the array may be lazy."""
    axes = {axis.name: axis for axis in grid.axes}
    dims: dict[str, Hashable] = {}
    for dim in array.dims:
        name = str(dim).lower()
        if name in axes and name not in dims:
            dims[name] = dim
            array = _aligned(array, dim, axes[name], argument)
        elif array.sizes[dim] == 1:
            array = array.isel({dim: 0})
        else:
            raise InputError(
                f"{argument} has a dimension {dim!r} but the grid's axes are {', '.join(axes)}; "
                f"pick one entry with .isel({dim}=...), or use .rename({dim}=...)"
            )
    if grid.names[0] in dims:
        array = array.isel({dims[grid.names[0]]: slab})
    values = array.transpose(*(dims[name] for name in axes if name in dims)).values
    if values.dtype.kind not in "biufc":
        raise InputError(f"{argument} holds {values.dtype} values; give numbers")
    if set(_PACKING) & set(array.attrs):
        raise InputError(f"{argument} is still packed; open its file with xarray and mask_and_scale=True")
    missing = values.real == _NETCDF_FILL if values.dtype.itemsize >= 4 else np.zeros(values.shape, bool)
    for marker in _MISSING:
        missing = missing | np.isin(values, array.attrs.get(marker, []))
    if missing.any():
        values = np.where(missing, np.nan, values)
    return values[tuple(slice(None) if name in dims else None for name in axes)]


def _aligned(array: xr.DataArray, dim: Hashable, axis: Axis, argument: str) -> xr.DataArray:
    if array.sizes[dim] != axis.n:
        raise InputError(
            f"{argument} has {array.sizes[dim]} points along {dim} but the grid has {axis.n}; "
            "build the grid from the data's coordinates, or use .interp"
        )
    if dim not in array.coords:
        return array
    given = array[dim].values
    if given.dtype.kind not in "iuf":
        raise InputError(f"the coordinate {dim} of {argument} holds {given.dtype} values; give numbers")
    slack = coordinate_slack(given, axis.spacing)
    for order in (slice(None), slice(None, None, -1)):
        if np.all(np.abs(given[order] - axis.points) <= slack):
            return array.isel({dim: order})
    raise InputError(
        f"{argument} has {dim} coordinates from {given[0]:g} to {given[-1]:g} that are not the grid's "
        "points, "
        f"which run evenly from {axis.points[0]:g} to {axis.points[-1]:g}; a periodic axis leaves out hi and "
        "walls lie half a cell outside the points. Adjust the grid, or use .interp"
    )
