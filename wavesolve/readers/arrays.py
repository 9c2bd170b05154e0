"""A Dataset from arrays that have names but no named dimensions, as in .npz, .mat and plain HDF5 files.

Vectors with names such as t and x are the coordinates, and are matched to the other arrays' axes by length.
"""

from __future__ import annotations

import re
from collections import defaultdict
from typing import TypeAlias

import numpy as np
import xarray as xr

from wavesolve.errors import InputError, warn
from wavesolve.readers import series
from wavesolve.readers.dimensions import UNNAMED, role_of

#: By name, or by path in a file that has groups. A dimension that the file does not name is `UNNAMED`.
Arrays: TypeAlias = dict[str, xr.Variable]
_ROLES = ("time", "x", "y", "z")
_FEWEST_FRAMES = 4  # fewer numbered arrays, such as u1, u2 and u3, are more likely to be components


def unnamed_dims(count: int) -> list[str]:
    return [f"{UNNAMED}{axis}" for axis in range(count)]


def unnamed(values: np.ndarray) -> xr.Variable:
    return xr.Variable(unnamed_dims(values.ndim), values)


def as_dataset(
    found: xr.Dataset | Arrays, source: str, time: str | None, steps: tuple[float, ...] | None
) -> xr.Dataset:
    """`time` and `steps` settle which axis is time where lengths cannot."""
    if isinstance(found, xr.Dataset):
        return found
    if not found:
        raise InputError(
            f"{source} holds no array of numbers; if it should, it is truncated, so write it again"
        )
    arrays = _short_names(_stacked(found))
    coordinates: Arrays = {}
    for name, array in list(arrays.items()):
        role = "time" if name == time and array.ndim == 1 else role_of(name)
        if role and sum(n > 1 for n in array.shape) <= 1 and (array.size > 1 or role == "time"):
            if role not in coordinates or name in (time, role, "t"):
                coordinates[role] = xr.Variable(role, array.values.ravel(), array.attrs)
            del arrays[name]
    fields = {name: array for name, array in arrays.items() if array.size > 1}
    if not fields:
        raise InputError(
            f"{source} holds no array of numbers but coordinates and constants: {', '.join(found)}"
        )
    largest = max(fields.values(), key=lambda array: (array.ndim, array.size))
    roles = _match(largest, coordinates, source, time, steps)
    dims = [role or str(dim) for role, dim in zip(roles, largest.dims, strict=True)]
    if time and time in largest.dims:  # it must still go by the name that was given
        dims[largest.dims.index(time)] = time
    dataset = xr.Dataset()
    for name, array in fields.items():
        if array.shape == largest.shape:
            dataset[name] = xr.DataArray(array).rename(dict(zip(array.dims, dims, strict=True))).variable
        else:
            apart = {dim: f"{name}_{axis}" for axis, dim in enumerate(array.dims)}
            dataset[name] = xr.DataArray(array).rename(apart).variable
    for role, dim in zip(roles, dims, strict=True):
        if role:
            dataset.coords[dim] = (dim, coordinates[role].values, coordinates[role].attrs)
    if time and time not in dataset.dims and time in map(_last_part, found) and "time" in dataset.dims:
        dataset = dataset.rename(time=time)
    if "time" not in roles and "time" in coordinates and coordinates["time"].size == 1:
        dataset.coords["time"] = coordinates["time"][0]
    return dataset


def _match(
    array: xr.Variable, coordinates: Arrays, source: str, time: str | None, steps: tuple[float, ...] | None
) -> list[str | None]:
    """For each axis of `array`, the role of the coordinate that runs along it."""
    roles = [role_of(str(dim)) for dim in array.dims]
    roles = [role if role in coordinates else None for role in roles]
    for role in (role for role in _ROLES if role in coordinates and role not in roles):
        size = coordinates[role].size
        fitting = [axis for axis, n in enumerate(array.shape) if n == size and not roles[axis]]
        if role == "time" and time in array.dims:
            fitting = [axis for axis in fitting if array.dims[axis] == time]
        elif role == "time" and len(fitting) > 1 and not (steps and fitting[0] == 0):
            options = " or ".join(repr(array.dims[axis]) for axis in fitting)
            raise InputError(
                f"{source} holds an array of shape {array.shape} and {size} times, so more than one axis may "
                f"be time; name {options} with time=NAME, or --time NAME on the command line"
            )
        if fitting:
            roles[fitting[0]] = role
        elif size > 1 and not all(roles) and not steps:
            raise InputError(
                f"{source} has {size} values of {role}, which fits no axis of its array of shape "
                f"{array.shape}; save them to match, or give spacing=(dt, dx, ...)"
            )
    space = [coordinates[role].values for role in roles if role and role != "time"]
    if not steps and any(a.size == b.size and np.ptp(a) != np.ptp(b) for a in space for b in space):
        warn(
            f"{source} has as many points along two axes, which are taken to be in the order x, y, z; "
            "confirm that with spacing=(dt, dx, dy, ...), or transpose the array"
        )
    return roles


def _stacked(arrays: Arrays) -> Arrays:
    """Arrays whose names differ only in a number, as in step_12/u, are the frames of one."""
    groups = defaultdict(list)
    for name, array in arrays.items():
        groups[series.pattern(name), array.shape].append(name)
    result: Arrays = {}
    for (pattern, _), names in groups.items():
        if len(names) < _FEWEST_FRAMES:
            result |= {name: arrays[name] for name in names}
            continue
        names.sort(key=series.natural)
        frames = [arrays[name] for name in names]
        key = re.sub(r"[_ -]?\*", "", pattern).strip("/") or "u"
        result[key] = series.concatenated(frames, "time")
        if stamp := next((name for name in frames[0].attrs if role_of(name) == "time"), None):
            result["time"] = unnamed(np.ravel([frame.attrs[stamp] for frame in frames]))
    return result


def _short_names(arrays: Arrays) -> Arrays:
    """Without their groups, where that leaves them apart."""
    short = [_last_part(name) for name in arrays]
    return {
        brief if short.count(brief) == 1 else name: array
        for brief, (name, array) in zip(short, arrays.items(), strict=True)
    }


def _last_part(name: str) -> str:
    return name.rpartition("/")[2]
