"""A set of Dedalus's: tasks/NAME, indexed (write, components..., x, ...), and scales/sim_time."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from wavesolve.errors import InputError
from wavesolve.readers import hdf5

if TYPE_CHECKING:
    import h5py


def read(file: h5py.File) -> xr.Dataset:
    """The tasks that were saved on the grid. A vector u becomes u_x, u_y and so on."""
    tasks = {name: task for name, task in file["tasks"].items() if np.all(task.attrs.get("grid_space", True))}
    if not tasks:
        raise InputError(f"{file.filename} holds only coefficients; add the task again with layout='g'")
    times = file["scales/sim_time"][:]
    count = min(len(times), *map(len, tasks.values()))  # the time is written before the tasks
    dataset = xr.Dataset(coords={"time": times[:count]}, attrs={"source": "Dedalus"})
    for name, task in tasks.items():
        if tuple(task.attrs.get("global_shape", task.shape[1:])) != task.shape[1:]:
            raise InputError(
                f"{file.filename} is the share of one process; give the file of the whole set, which "
                "dedalus.tools.post.merge_virtual_analysis or merge_process_files makes"
            )
        if task.is_virtual:
            _require_sources(task)
        dims, components, fixed = ["time"], [], {}
        for axis, dim in list(enumerate(task.dims))[1:]:
            label = f"index_{axis}"
            if task.shape[axis] == 1:
                fixed[label] = 0
            elif not len(dim):
                components.append(label)
            else:
                label, points = dim.label, dim[0][:].ravel()
                if label in dataset.coords and not np.array_equal(dataset[label], points):
                    label += f"_{points.size}"  # a task that was saved at other scales
                dataset.coords[label] = points
            dims.append(label)
        variable = hdf5.variable(task, dims).isel({"time": slice(count), **fixed})
        axes = [dim.label for dim in task.dims if len(dim)][1:]
        for index in np.ndindex(*(variable.sizes[label] for label in components)):
            named = all(variable.sizes[label] == len(axes) for label in components) and "constant" not in axes
            ending = "".join(axes[i] if named else str(i) for i in index)
            dataset[f"{name}_{ending}" if ending else name] = variable.isel(
                dict(zip(components, index, strict=True))
            )
    return dataset


def _require_sources(task: h5py.Dataset) -> None:
    """HDF5 reads the part of a virtual dataset whose file is missing as zeros, without a word."""
    home = Path(task.file.filename)
    for source in task.virtual_sources():
        if not (home.parent / source.file_name).exists():
            raise InputError(
                f"{home} only points to {source.file_name}, which is missing; copy that folder too"
            )
