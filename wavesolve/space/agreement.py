"""Each rank runs the script for itself. These are the checks that they have all come to the same input."""

from __future__ import annotations

import dataclasses
import os
import zlib
from collections.abc import Mapping

import numpy as np

from wavesolve.errors import InputError, warn
from wavesolve.formulas import Formula
from wavesolve.labels import dimension_names
from wavesolve.parallel.communicator import Communicator
from wavesolve.space.fields import sample
from wavesolve.space.grid import Grid
from wavesolve.space.noise import Noise, sample_noise

_SEED = "make it the same (seed any random numbers), or give comm=MPI.COMM_SELF for a run on each rank"


def agree(comm: Communicator, lines_may_differ: bool = False, **arguments: object) -> None:
    """Refuse arguments that differ between the ranks. Larger arrays than 1-D are left to `sample_slab`.

    With `lines_may_differ`, only the first rank's 1-D arrays will be used, so others only warn.
    """
    if comm.size == 1:
        return
    first, *others = comm.collect(
        {name: [_checksum(_spelled(value, n)) for n in (False, True)] for name, value in arguments.items()}
    )
    if any(theirs.keys() != first.keys() for theirs in others):
        raise RuntimeError("the ranks are out of step: every rank must make the same calls")
    for name in arguments:
        ranks = [rank for rank, theirs in enumerate(others, start=1) if theirs[name] != first[name]]
        if ranks and lines_may_differ and all(theirs[name][0] == first[name][0] for theirs in others):
            _warn_of_choice(name)
        elif ranks:
            raise InputError(f"{name} differs between ranks 0 and {ranks[0]}, which share one run; {_SEED}")


def _warn_of_choice(name: str) -> None:
    warn(f"{name} differs between the ranks, so that of rank 0 is used; {_SEED}")


def _checksum(data: object, start: int = 0) -> int:
    raw = np.ascontiguousarray(data).data if isinstance(data, np.ndarray) else repr(data).encode()
    return zlib.crc32(raw, start)


def _spelled(value: object, lines: bool) -> object:
    """What a value is, in terms that are equal in any process. With `lines`, 1-D arrays count in full."""
    if value is None or isinstance(value, str | int | float | complex | np.generic | os.PathLike):
        return value
    if isinstance(value, np.ndarray):
        return value.tolist() if value.ndim <= lines else value.shape
    if isinstance(value, Mapping):
        return [(key, _spelled(value[key], lines)) for key in sorted(value, key=str)]
    if isinstance(value, list | tuple):
        return [_spelled(item, lines) for item in value]
    if isinstance(value, Formula):
        return value.text
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("wavesolve."):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return type(value).__name__, _spelled(parts, lines)
    return "callable" if callable(value) else type(value).__name__


def differ(first: np.ndarray, second: np.ndarray, size: float) -> bool:
    """Whether two results for the same points differ by more than rounding in numbers of this `size`."""
    with np.errstate(all="ignore"):
        return bool((np.abs(first - second) > 1e3 * np.finfo(first.dtype).eps * size).any())


def sample_slab(field: object, grid: Grid, comm: Communicator, argument: str) -> np.ndarray:
    """`sample` on this rank's slab, of a field that the ranks must see alike."""
    if isinstance(field, Noise):
        return sample_noise(field, grid, comm, argument)
    slab = comm.share(grid.shape[0])
    values = sample(field, grid, slab, argument)
    if comm.size == 1 or isinstance(field, str | Formula | np.memmap):
        return values
    if isinstance(field, np.ndarray) and field.ndim > 1 and field.dtype.kind in "biufc":
        return _from_first_rank(np.asarray(field), values, grid, comm, argument)
    if callable(field) or dimension_names(field):
        _compare_planes(field, values, grid, comm, argument)
    return values


def _from_first_rank(
    array: np.ndarray, values: np.ndarray, grid: Grid, comm: Communicator, name: str
) -> np.ndarray:
    """Unseeded random numbers differ by rank, and slabs of different arrays would not join up."""
    checksum = 0
    for plane in array:
        checksum = _checksum(plane, checksum)
    if len(set(comm.collect(checksum))) == 1:
        return values
    dtype = complex if comm.max(float(np.iscomplexobj(array))) else float
    whole = np.broadcast_to(array.astype(dtype, copy=False), grid.shape)
    scattered = sample(comm.scatter(whole), grid, comm.share(grid.shape[0]), name, is_slab=True)
    if comm.max(float(differ(scattered, values, comm.largest(np.abs(scattered))))):
        _warn_of_choice(name)
    return scattered


def _compare_planes(field: object, values: np.ndarray, grid: Grid, comm: Communicator, argument: str) -> None:
    """Each rank also takes the last plane of the one before, and must find the same values there."""

    def some(planes: np.ndarray) -> np.ndarray:
        plane = np.broadcast_to(planes[-1], grid.shape[1:])
        return plane.flat[:: plane.size // 251 + 1]

    start = (comm.share(grid.shape[0]).start - 1) % grid.shape[0]
    try:
        before = some(sample(field, grid, slice(start, start + 1), argument))
    except Exception:  # the owner of the plane reports bad values; otherwise it cannot take a plane alone
        before = None
    theirs = comm.collect(some(values))[comm.rank - 1]
    size = comm.largest(np.abs(values))
    if comm.max(float(before is None or differ(before, theirs, size))):
        warn(
            f"{argument} gives different ranks different values for the same points, so their slabs may not "
            "join up; a callable sees only a slab, and must use neither other points (as mean, max and "
            "gradient do) nor random numbers. Give a formula or a numpy array"
        )
