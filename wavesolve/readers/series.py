"""A run that is spread over many files, with one frame or several in each."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from wavesolve.errors import InputError, warn
from wavesolve.io.lazy import lazy
from wavesolve.readers import dimensions

_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)")


def pattern(name: str) -> str:
    """A name with a star for each number."""
    return _NUMBER.sub("*", name)


def natural(name: str) -> list[float]:
    """The key that puts frame_9 before frame_10, and t0.25 before t0.5."""
    return [float(number) for number in _NUMBER.findall(name)]


def in_order(paths: list[Path]) -> list[Path]:
    """Files whose names differ only in numbers go by those. Any others stay as they were given."""
    alike = len({pattern(str(path)) for path in paths}) == 1
    return sorted(paths, key=lambda path: natural(str(path))) if alike else paths


def in_folder(folder: Path, endings: Sequence[str]) -> list[Path]:
    """The one numbered series that a folder holds, or its only file of data."""
    groups = defaultdict(list)
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in endings and not path.name.startswith("."):
            groups[pattern(path.stem) + path.suffix].append(path)
    numbered = {name: paths for name, paths in groups.items() if "*" in name} or groups
    if len(numbered) == 1:
        return in_order(*numbered.values())
    if not numbered:
        raise InputError(
            f"the folder {folder} holds no file that ends in {', '.join(endings)}; check the path"
        )
    raise InputError(
        f"the folder {folder} holds several kinds of file ({', '.join(list(numbered)[:6])}); "
        f"give a list, or a pattern such as {str(folder / next(iter(numbered)))!r}"
    )


def join(
    parts: list[xr.Dataset], paths: list[Path], time: str | None, steps: tuple[float, ...] | None
) -> xr.Dataset:
    """The frames of all `parts`. Where a run was restarted, the later file's frames count."""
    first = parts[0]
    clock = _time_dimension(first, paths[0], time, steps)
    names = [str(name) for name, one in first.data_vars.items() if (clock in one.dims if clock else one.ndim)]
    for part, path in zip(parts, paths, strict=True):
        _check_alike(part, path, first, paths[0], names, clock)
    stamps = [_times(part, clock, time) for part in parts]
    coords = {name: one for name, one in first.coords.items() if one.ndim and clock not in one.dims}
    if known := [stamp for stamp in stamps if stamp is not None]:
        if len(known) < len(parts):
            lacking = paths[[stamp is None for stamp in stamps].index(True)]
            raise InputError(f"{lacking} records no time, unlike the other files; leave it out")
        if len({stamp.values[0].item() for stamp in known if stamp.size}) < sum(s.size > 0 for s in known):
            raise InputError(
                f"two of the files {paths[0]} to {paths[-1]} start at the same time, so they are not "
                "successive parts of one run; give the files of one run"
            )
        parts, known = _without_overlaps(parts, known, clock)
        coords[clock or time or "time"] = xr.DataArray(
            np.concatenate([stamp.values for stamp in known]),
            dims=clock or time or "time",
            attrs=known[0].attrs,
        )
    else:
        _check_numbering(paths)
    variables = {name: one.variable for name, one in first.data_vars.items() if clock and name not in names}
    for name in names:
        variables[name] = concatenated([part[name].variable for part in parts], clock or time or "time")
    dataset = xr.Dataset(
        {name: one for name, one in variables.items() if name not in coords}, coords, first.attrs
    )
    return dataset.drop_dims("probe_time", errors="ignore")  # the first file's alone would mislead


def concatenated(parts: Sequence[xr.Variable], dim: str) -> xr.Variable:
    """`parts` end to end along `dim`, lazily. If they lack it, it becomes their first."""
    first, is_new = parts[0], dim not in parts[0].dims
    dims = (dim, *first.dims) if is_new else first.dims
    along, starts = dims.index(dim), np.cumsum([0, *(part.sizes.get(dim, 1) for part in parts)])

    def fetch(box: tuple[slice, ...]) -> np.ndarray:
        wanted, pieces = np.arange(starts[-1])[box[along]], []
        owners = np.searchsorted(starts, wanted, "right") - 1
        for owner in np.unique(owners):
            rows = wanted[owners == owner] - starts[owner]
            key = (*box[:along], slice(rows[0], rows[-1] + 1, box[along].step), *box[along + 1 :])
            pieces.append(parts[owner][key[1:]].values[None] if is_new else parts[owner][key].values)
        return np.concatenate(pieces, along)

    shape = tuple(int(starts[-1]) if name == dim else first.sizes[name] for name in dims)
    whole = lazy(dims, fetch, shape, np.result_type(*{part.dtype for part in parts}))
    whole.attrs, whole.encoding = first.attrs, first.encoding
    return whole


def _time_dimension(
    part: xr.Dataset, path: Path, time: str | None, steps: tuple[float, ...] | None
) -> str | None:
    """The dimension of the frames in a file, or None if it is one frame."""
    field = dimensions.largest_variable(part)
    if _times(part, None, time) is not None and not any(field.sizes[dim] == 1 for dim in field.dims):
        return None
    try:
        return dimensions.time_dimension(part, field, time)
    except InputError:
        unnamed = [dim for dim in field.dims if dimensions.is_unnamed(str(dim))]
        if not unnamed or field.ndim == 1 or (steps and len(steps) == field.ndim + 1):
            return None
        if steps and len(steps) == field.ndim and not time:
            return str(unnamed[0])
    raise InputError(
        f"{path} holds an array of shape {field.shape}, which may be one frame or several; say which with "
        "spacing=(dt, dx, ...), with one step for each axis of space"
    )


def _times(part: xr.Dataset, clock: str | None, time: str | None) -> xr.Variable | None:
    """The times of a file's frames. A single one may also be a plain variable or an attribute."""
    if clock and (found := dimensions.coordinate_variable(part, clock)) is not None:
        return found.variable
    if clock and part.sizes[clock] > 1:
        return None
    attributes = {name: xr.Variable((), value) for name, value in part.attrs.items() if np.isscalar(value)}
    for name, value in (dict(part.variables) | attributes).items():
        named = name == time or dimensions.role_of(str(name)) == "time"
        if named and value.size == 1 and value.dtype.kind in "fiumM":
            return xr.Variable("time", value.values.ravel(), value.attrs)
    return None


def _without_overlaps(
    parts: list[xr.Dataset], stamps: list[xr.Variable], clock: str | None
) -> tuple[list[xr.Dataset], list[xr.Variable]]:
    order = sorted((i for i, stamp in enumerate(stamps) if stamp.size), key=lambda i: stamps[i].values[0])
    parts, stamps = [parts[i] for i in order], [stamps[i] for i in order]
    for index, (stamp, following) in enumerate(itertools.pairwise(list(stamps))):
        if clock and stamp.size > 1:
            # A frame that ends one file and starts the next may differ in the rounding of its time.
            slack = abs(stamp.values[-1] - stamp.values[-2]) / 1000
            kept = slice(int(np.sum(stamp.values < following.values[0] - slack)))
            parts[index], stamps[index] = parts[index].isel({clock: kept}), stamp[kept]
    return parts, stamps


def _check_alike(
    part: xr.Dataset, path: Path, first: xr.Dataset, first_path: Path, names: list[str], clock: str | None
) -> None:
    def form(variable: xr.DataArray) -> list[object]:
        return [(dim, size) if dim != clock else dim for dim, size in variable.sizes.items()]

    for name in names:
        if name not in part or form(part[name]) != form(first[name]):
            found = f"the shape {part[name].shape}" if name in part else "no such variable"
            raise InputError(
                f"{name} has the shape {first[name].shape} in {first_path}, but {path} has {found}; "
                "give the files of one run"
            )
    for name, index in first.indexes.items():
        if name not in (clock, "probe_time") and not index.equals(part.indexes.get(name)):
            raise InputError(
                f"{path} and {first_path} differ in the coordinate {name}; give the files of one run"
            )


def _check_numbering(paths: list[Path]) -> None:
    """Where only their order gives the files' times, a missing one would shift all that follow."""
    if len({pattern(str(path)) for path in paths}) > 1:
        return
    steps = np.diff([natural(str(path)) for path in paths], axis=0)
    steps = steps[:, steps.any(axis=0)]
    if steps.shape[1] == 1 and steps.max() > 1.6 * np.median(steps):
        gap = int(steps.argmax())
        warn(
            f"the numbering jumps from {paths[gap].name} to {paths[gap + 1].name}, but the files record no "
            "times, so they are taken as evenly spaced; if one is missing, give only those before the gap"
        )
