"""Tell time from space in anybody's file, and read their coordinates."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from wavesolve.errors import InputError, suggest, warn
from wavesolve.space.grid import AXIS_NAMES

_TIME_NAME = re.compile(r"(.*[_ ])?n?(t|x?times?|(time)?steps?|frames?|snapshots?|dates?)([_ ].*|\d*)")
_SPACE_NAMES = {
    "x": re.compile(r"(.*_)?([ni]?x[cfgh]?|lon|longitude|easting)(_.*)?"),
    "y": re.compile(r"(.*_)?([nj]?y[cfgh]?|lat|latitude|northing)(_.*)?"),
    "z": re.compile(r"(.*_)?([nk]?z[cfgh]?|depth|height)(_.*)?"),
}
# In a file without dimensions only names this plain make an array a coordinate: u_t and nx must not.
_PLAIN_NAME = re.compile(
    r"(?:(?:grid|sim|coords?)_)?(?P<word>t|times?|x|y|z)(?P=word)?"
    r"(?:s|_?(?:grid|axis|points|coords?|vals|values|vec|array|span|list|out)|_(?:[mun]?s|[cmk]?m))?"
)
#: The start of the name of a dimension that its file leaves unnamed, as xarray does.
UNNAMED = "dim_"
#: The attribute `boundary` of an axis that is not periodic, where the file does not say what it is.
UNKNOWN_WALLS = "walls"
_SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "µs": 1e-6,
    "ms": 1e-3,
    "s": 1,
    "sec": 1,
    "min": 60,
    "h": 3600,
    "hr": 3600,
}
_SECONDS |= {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60}
_SECONDS |= {"hour": 3600, "d": 86400, "day": 86400, "fs": 1e-15, "ps": 1e-12}
# Coordinates are often rounded. They count as even if none is further than this many steps from its place.
_ROUNDING = 0.02


class Coordinate(NamedTuple):
    """The positions along one dimension of a file."""

    dimension: str
    values: np.ndarray
    units: str | None
    attrs: dict[str, object]
    rounding: float = 0.0  # of the type that the values were stored in

    def spacing(self) -> tuple[float, float]:
        """The step of the best even spacing, and how far the worst value is from that spacing."""
        index = np.arange(len(self.values)) - (len(self.values) - 1) / 2
        rough = (self.values[-1] - self.values[0]) / (len(self.values) - 1)
        rest = self.values - self.values[0] - rough * (index - index[0])
        slope = index @ rest / (index @ index)
        return float(rough + slope), float(np.abs(rest - rest.mean() - slope * index).max())

    def is_even(self) -> bool:
        step, worst = self.spacing()
        return worst < min(_ROUNDING * abs(step) + self.rounding, 0.2 * abs(step))

    def require_even(self, cure: str) -> None:
        if not self.is_even():
            steps = np.diff(self.values)
            usual = np.median(steps)
            odd = int(np.argmax(np.abs(steps - usual)))
            raise InputError(
                f"{self.dimension} is not evenly spaced: it steps by {steps[odd]:g} after index {odd} "
                f"and by {usual:g} elsewhere; {cure}"
            )


def find_name(wanted: str, names: Iterable[Hashable]) -> str | None:
    """`wanted` as it is spelled among `names`, whatever the letter case."""
    spelled = list(map(str, names))
    alike = [name for name in spelled if name.lower() == wanted.strip().lower()]
    return wanted if wanted in spelled else alike[0] if len(alike) == 1 else None


def role_of(name: str) -> str | None:
    """Which of time, x, y and z an array or a column of this name is the coordinate of, if any."""
    found = _PLAIN_NAME.fullmatch(name.strip().lower())
    return found and ("time" if found["word"][0] == "t" else found["word"])


def is_unnamed(dimension: str) -> bool:
    return dimension.removeprefix("phony_").startswith(UNNAMED)


def has_coordinate(dataset: xr.Dataset, dimension: str) -> bool:
    return coordinate_variable(dataset, dimension) is not None


def largest_variable(dataset: xr.Dataset) -> xr.DataArray:
    """One that has all the dimensions of the frames."""
    if not dataset.data_vars:
        raise InputError("the data holds no variable; check the path")
    return max(dataset.data_vars.values(), key=lambda variable: (variable.ndim, variable.size))


def time_dimension(
    dataset: xr.Dataset, array: xr.DataArray, time: str | None, *, or_first: bool = False
) -> str:
    """The dimension of `array` that `time` names or, failing that, that looks like time."""
    dimensions = [str(dimension) for dimension in array.dims]
    if time is not None:
        along = {str(name): str(one.dims[0]) for name, one in dataset.variables.items() if one.ndim == 1}
        along = {name: one for name, one in along.items() if one in dimensions}
        along |= {dimension: dimension for dimension in dimensions}
        if (name := find_name(str(time), along)) is None:
            raise InputError(f"time {time!r} is not a dimension of {array.name}; {suggest(time, dimensions)}")
        return along[name]
    scores = [_likeness_to_time(dataset, dimension) for dimension in dimensions]
    if max(scores, default=0) > 0 and scores.count(max(scores)) == 1:
        return dimensions[int(np.argmax(scores))]
    free = [one for one in dimensions if not role_of(one)]
    if or_first and free:
        return free[0]
    if any(is_unnamed(one) and not has_coordinate(dataset, one) for one in dimensions):
        raise InputError(
            f"{array.name} has the shape {array.shape} and no coordinates; if it is indexed (time, x, ...) "
            f"give spacing=(dt, dx, ...), and otherwise also name one of {', '.join(dimensions)} with "
            "time=NAME, or --time NAME on the command line"
        )
    raise InputError(
        f"cannot tell which dimension of {array.name}({', '.join(dimensions)}) is time; "
        "name it with time=NAME, or --time NAME on the command line"
    )


def is_snapshot(array: xr.DataArray) -> bool:
    """Whether all the dimensions are plainly those of space."""
    return bool(array.dims) and {str(name).lower() for name in array.dims} <= set(AXIS_NAMES)


def space_dimensions(dataset: xr.Dataset, dimensions: list[str]) -> dict[str, str]:
    """The file's dimension for each of x, y and z. Those with no telling name take the free ones in order."""
    found: dict[str, str] = {}
    for dimension in dimensions:
        variable = coordinate_variable(dataset, dimension)
        words = [dimension] if variable is None else [variable.attrs.get("axis"), dimension, variable.name]
        for word in words:
            names = [name for name, form in _SPACE_NAMES.items() if form.fullmatch(str(word).lower())]
            if names and names[0] not in found:
                found[names[0]] = dimension
                break
    free = [name for name in AXIS_NAMES if name not in found]
    found.update(zip(free, [one for one in dimensions if one not in found.values()], strict=False))
    return dict(sorted(found.items()))


def coordinate(dataset: xr.Dataset, dimension: str) -> Coordinate:
    """The coordinate of a dimension as floats. Dates become seconds since the first one."""
    variable = coordinate_variable(dataset, dimension)
    if variable is None:
        warn(f"{dimension} has no coordinate, so its step is taken as 1; assign one, or give spacing=")
        return Coordinate(dimension, np.arange(float(dataset.sizes[dimension])), None, {})
    values, units = variable.values, str(variable.attrs.get("units", "")).strip() or None
    rounding = 0.0
    if values.dtype.kind == "f" and np.isfinite(values).any():
        rounding = float(np.spacing(np.abs(values[np.isfinite(values)]).max()))
    if values.dtype.kind in "iuf" and units and " since " in units and (seconds := _seconds(units)):
        values, units, rounding = (values - values[:1]) * float(seconds), "s", rounding * seconds
    elif values.dtype.kind not in "iuf":
        values, units = _elapsed(values, dimension), "s"
    return Coordinate(dimension, values.astype(float), units, dict(variable.attrs), rounding)


def coordinate_variable(dataset: xr.Dataset, dimension: str) -> xr.DataArray | None:
    """The variable of the same name or, as in `x(nx)`, the one along it that is named like a coordinate."""
    if dimension in dataset.variables:
        return dataset[dimension]
    for name, variable in dataset.variables.items():
        word = str(name).lower()
        named = word == dimension.lower() or any(
            f.fullmatch(word) for f in (_TIME_NAME, *_SPACE_NAMES.values())
        )
        if variable.dims == (dimension,) and (named or name in dataset.coords):
            return dataset[name]
    return None


def _likeness_to_time(dataset: xr.Dataset, dimension: str) -> int:
    variable = coordinate_variable(dataset, dimension)
    attrs = {} if variable is None else {key: str(value).lower() for key, value in variable.attrs.items()}
    if (
        attrs.get("axis") == "t"
        or attrs.get("standard_name") == "time"
        or " since " in attrs.get("units", "")
    ):
        return 4
    if variable is not None and (variable.dtype.kind in "mM" or "calendar" in variable.encoding):
        return 4
    words = [dimension, attrs.get("long_name", ""), "" if variable is None else str(variable.name)]
    if any(_TIME_NAME.fullmatch(word.lower()) for word in words):
        return 3
    if variable is not None and variable.dtype == object and hasattr(variable.values[0], "calendar"):
        return 4
    return (
        2
        if _seconds(attrs.get("units", ""))
        else int(dimension in dataset.encoding.get("unlimited_dims", ()))
    )


def _seconds(units: str) -> float | None:
    word = units.lower().split(" ")[0]
    return _SECONDS.get(word) or (_SECONDS.get(word.removesuffix("s")) if len(word) > 3 else None)


def _elapsed(values: np.ndarray, dimension: str) -> np.ndarray:
    try:
        if values.dtype.kind in "SU" or isinstance(values[0], str):
            values = values.astype("datetime64[ns]")
        if values.dtype == object:  # dates of another calendar
            return np.array([(value - values[0]).total_seconds() for value in values])
        return (values if values.dtype.kind == "m" else values - values[0]) / np.timedelta64(1, "s")
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"{dimension} holds values such as {values[0]!r}, which are neither numbers nor dates; "
            "select one of them with .sel(), or assign a numeric coordinate"
        ) from None
