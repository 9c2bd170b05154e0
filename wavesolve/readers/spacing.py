"""`spacing=`: coordinates for data that has none."""

from __future__ import annotations

import numpy as np
import xarray as xr

from wavesolve.errors import InputError, brief, real_number
from wavesolve.readers import dimensions


def checked(spacing: object) -> tuple[float, ...] | None:
    if spacing is None:
        return None
    steps = (
        list(spacing)
        if isinstance(spacing, list | tuple)
        else list(np.atleast_1d(np.asarray(spacing, object)))
    )
    if not 1 <= len(steps) <= 4:
        raise InputError(f"spacing is {brief(spacing)}; give (dt, dx), (dt, dx, dy) or (dt, dx, dy, dz)")
    return tuple(real_number(step, "spacing: a step", positive=True) for step in steps)


def with_spacing(dataset: xr.Dataset, steps: tuple[float, ...], time: str | None) -> xr.Dataset:
    """The dataset with `steps` along time and space. Where it has coordinates, they must agree."""
    field = dimensions.largest_variable(dataset)
    clock = dimensions.time_dimension(dataset, field, time, or_first=True)
    space = [str(dim) for dim in field.dims if dim != clock and field.sizes[dim] > 1]
    if len(steps) == 1 and len(space) == 1:  # traces side by side
        space = []
    roles = {"time": clock} | dimensions.space_dimensions(dataset, space)
    lacking = [
        dim for dim in list(roles.values())[len(steps) :] if not dimensions.has_coordinate(dataset, dim)
    ]
    if len(steps) > len(roles) or lacking or len(space) > 3:
        raise InputError(
            f"spacing has {len(steps)} step(s), but {field.name} has the shape {field.shape}; give one for "
            "time and one for each of up to three axes of space, as in spacing=(dt, dx)"
        )
    for (role, dim), step in zip(roles.items(), steps, strict=False):
        if dimensions.has_coordinate(dataset, dim):
            found = dimensions.coordinate(dataset, dim)
            if len(found.values) < 2 or abs(abs(found.spacing()[0]) / step - 1) < 1e-3:
                continue
            if found.values[0] not in (0, 1) or (np.diff(found.values) != 1).any():  # those only count
                raise InputError(
                    f"spacing gives {dim} a step of {step:g}, but the data has its own coordinate with a "
                    f"step of {found.spacing()[0]:g}; leave spacing out"
                )
        dataset = dataset.assign_coords({dim: step * np.arange(dataset.sizes[dim])})
        if dimensions.is_unnamed(dim) and dim != time and role not in dataset.variables:
            dataset = dataset.rename({dim: role})
    return dataset
