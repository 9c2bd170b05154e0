"""Functions of space as users give them: numbers, arrays, DataArrays, callables and formulas."""

from __future__ import annotations

import os
import sys
from typing import Any

import numpy as np

from wavesolve._types import UserFunction
from wavesolve.callables import NamedCall, by_name
from wavesolve.errors import InputError, brief
from wavesolve.formulas import Formula, parse
from wavesolve.parallel.communicator import Communicator
from wavesolve.space.grid import Grid, local_points
from wavesolve.space.labelled import as_labelled, read_labelled
from wavesolve.space.noise import Noise, sample_noise

_KINDS = "a number, an array, an xarray.DataArray, a callable or a formula"


def sample(field: object, grid: Grid, slab: slice, argument: str, *, is_slab: bool = False) -> np.ndarray:
    """The finite values of `field` on a slab of the first axis, as float64 or complex128.

    The result has one axis for each of the grid's, of length 1 where the field is given as constant.
    It may share memory with `field`, so it must not be written to. With `is_slab`, `field` is an array of
    the slab alone.
    """
    points = local_points(grid, slab)
    xarray = sys.modules.get("xarray")
    if is_slab:
        values = field
    elif isinstance(field, str | Formula):
        formula = parse(field if isinstance(field, str) else field.text, list(points), argument)
        values = formula(**points)
    elif isinstance(field, Noise):
        values = sample_noise(field, grid, Communicator(), argument)[slab]
    elif (labelled := as_labelled(field, grid.names, argument)) is not None:
        values = _numbers(read_labelled(labelled, grid, slab, argument), argument)
    elif xarray and isinstance(field, xarray.Dataset):
        raise InputError(f"{argument} is a Dataset; pick one of its variables: {list(field.data_vars)}")
    elif isinstance(field, os.PathLike):
        raise InputError(f"{argument} is a path; open the file with xarray and pass one of its variables")
    elif callable(field):
        values = _from_callable(field, grid, slab, argument)
    else:
        values = _fit(_numbers(field, argument), grid.shape, grid, argument)
        values = values[slab] if len(values) > 1 else values
    values = np.asanyarray(values)
    values = values.reshape((1,) * (len(points) - values.ndim) + values.shape)
    if np.ma.is_masked(values):
        where = locate(np.ma.getmaskarray(values), grid, slab)
        raise InputError(f"{argument} is masked at {where}; fill the gaps, for example with .filled(0)")
    values = np.asarray(values, complex if values.dtype.kind == "c" else float)
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"{argument} is {values[~finite][0]} at {locate(~finite, grid, slab)}; it must be finite "
            "everywhere, so fill in missing values and take the limit at singular points"
        )
    return values


def locate(mask: np.ndarray, grid: Grid, slab: slice) -> str:
    """The first place where `mask` holds, in words."""
    first, *others = (int(index) for index in np.unravel_index(np.argmax(mask), mask.shape))
    indices = (first + slab.start, *others)
    place = ", ".join(f"{axis.name} = {axis.points[i]:g}" for axis, i in zip(grid.axes, indices, strict=True))
    return f"{place} (index {', '.join(map(str, indices))})"


def _numbers(value: Any, argument: str) -> np.ndarray:
    if type(value).__module__.startswith(("netCDF4", "scipy.io")):
        value = value[...]  # converting a variable directly would drop its mask
    try:
        array = np.asanyarray(value)
        if array.dtype == object and not any(item is None for item in array.flat):
            array = array.astype(complex)  # fractions, and numbers of sympy or mpmath
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{argument} is {brief(value)}; give {_KINDS}")
    return array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)


def _fit(array: np.ndarray, shape: tuple[int, ...], grid: Grid, argument: str) -> np.ndarray:
    padded = (1,) * (len(shape) - array.ndim) + array.shape
    if len(padded) > len(shape) or any(n not in (1, m) for n, m in zip(padded, shape, strict=False)):
        order = ", ".join(grid.names)
        raise InputError(
            f"{argument} has shape {array.shape} but the grid is {shape}; arrays are indexed ({order})"
        )
    return array.reshape(padded)


def _from_callable(function: UserFunction | NamedCall, grid: Grid, slab: slice, argument: str) -> np.ndarray:
    points = local_points(grid, slab)
    call = function if isinstance(function, NamedCall) else by_name(function, grid.names, (), argument)
    shape = np.broadcast_shapes(*(values.shape for values in points.values()))
    cure = f"it is called with numpy arrays of {', '.join(name for name in points if name in call.names)}"
    if shape != grid.shape:
        cure += f" for one rank's slab {shape} of the grid"
    try:
        with np.errstate(all="ignore"):
            result = call(**{name: np.broadcast_to(values, shape) for name, values in points.items()})
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"{argument} failed ({error}); {cure}, which it must not change") from error
    values = _numbers(result, f"the result of {argument}")
    if values.ndim == len(shape) and len(values) == grid.shape[0] != shape[0]:  # it knows the whole grid
        values = values[slab]
    return _fit(values, shape, grid, f"the result of {argument}")
