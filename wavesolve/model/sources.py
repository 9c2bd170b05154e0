"""Sources as users describe them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from wavesolve._types import Reals, UserFunction
from wavesolve.callables import by_name
from wavesolve.errors import InputError, brief
from wavesolve.formulas import Formula
from wavesolve.labels import dimension_names
from wavesolve.signals.kinds import as_signal
from wavesolve.signals.ricker import Ricker
from wavesolve.signals.samples import as_table
from wavesolve.space.grid import Grid


@dataclass(frozen=True, eq=False, repr=False)
class Point:
    """The delta function δ(x − x₀) δ(y − y₀) δ(z − z₀) of unit integral, or many of them.

    It is the profile of a `Source`, and may also stand for the points of `Probes`. It may lie between the
    grid's points. Its waves are right if they have four or more points per wavelength, from a few cells away.

    Parameters
    ----------
    x, y, z : float or array_like
        One coordinate for each axis of the grid, in order or by name. Arrays of equal shape give many
        points, and a number beside them holds for all.

    Attributes
    ----------
    position : tuple
        The coordinates that were given.

    Examples
    --------
    >>> import wavesolve as ws
    >>> ws.Point(1003, 52)
    Point(1003.0, 52.0)
    >>> line = ws.Point(x=[-1, 0, 1], z=0.5)
    >>> line.position
    (array([-1.,  0.,  1.]), array([0.5, 0.5, 0.5]))
    """

    x: ArrayLike | None = None
    y: ArrayLike | None = None
    z: ArrayLike | None = None
    #: The names of the arrays' dimensions, if they had any.
    _dims: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "_dims", max(map(dimension_names, self.position), key=len, default=()))
        given = {name: finite(value, f"Point {name}", self._dims) for name, value in named(self).items()}
        if not given:
            raise InputError(
                "Point has no coordinates; give one for each axis of the grid, as in Point(x, y)"
            )
        shapes = {name: value.shape for name, value in given.items() if value.ndim}
        try:
            shape = np.broadcast_shapes(*shapes.values())
        except ValueError:
            shape = None
        if shape is None or len({len(each) for each in shapes.values()}) > 1:
            found = " and ".join(f"{name} of shape {each}" for name, each in shapes.items())
            raise InputError(f"Point has {found}; give arrays of the same length, or numbers")
        for name, value in given.items():
            object.__setattr__(self, name, np.broadcast_to(value, shape) if shape else float(value))

    @property
    def position(self) -> tuple[Reals, ...]:
        return tuple(named(self).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and _spelled(self) == _spelled(other)

    def __hash__(self) -> int:
        return hash(_spelled(self))

    def __repr__(self) -> str:
        given = named(self)
        in_order = "xyz".startswith("".join(given))
        return f"Point({', '.join(f'{name}=' * (not in_order) + repr(given[name]) for name in given)})"


@dataclass(frozen=True, eq=False)
class Source:
    """The term amplitude · profile(x) · time(t − delay), on the right of u_tt = c² Δu + … .

    With many points it is the sum of such terms, one for each. An equation's `source` may be a list of them.

    Parameters
    ----------
    profile : Point or field
        A `Point`, which may be many points, or a number, formula, callable or array on the grid.
    time : str, callable, Ricker, (times, samples) or labelled array
        A formula in `t`, a function of `t`, a wavelet, or a table. A table is interpolated smoothly, and is
        zero outside its times. With `samples` shaped (time, point), each point has its own column, so a
        record such as `(run.probe_time, run.u_probe)`, or just `run.u_probe`, can be played back.
    amplitude : complex or array_like, default 1
        A factor, or one for each point.
    delay : float or array_like, default 0
        A shift in time, or one for each point. It switches nothing off: for silence before the delay, give
        a `time` that is zero for t < 0.

    Examples
    --------
    Five points that fire one after another, and so steer their beam:

    >>> import numpy as np, wavesolve as ws
    >>> x = np.linspace(-1, 1, 5)
    >>> array = ws.Source(ws.Point(x, 0), ws.Ricker(1, 2), delay=0.3 * x)
    >>> grid = ws.Grid(x=(-4, 4, 64), y=(-4, 4, 64))
    >>> run = ws.solve(ws.Wave(source=array), grid, t_end=4)
    >>> run.u.shape
    (2, 64, 64)
    """

    profile: Any
    time: Any
    amplitude: Any = 1
    delay: Any = 0

    def __post_init__(self) -> None:
        shape = np.shape(self.profile.position[0]) if isinstance(self.profile, Point) else ()
        count, dims = math.prod(shape), self.profile._dims if isinstance(self.profile, Point) else ()
        has = (
            f"{count} points" if count > 1 else "one point" if isinstance(self.profile, Point) else "no Point"
        )
        for name in ("amplitude", "delay"):
            values = finite(getattr(self, name), f"Source {name}", dims, real=name == "delay")
            if values.size > 1 and values.shape not in (shape, (count,)):
                raise InputError(
                    f"Source {name} has shape {values.shape} but the profile has {has}; "
                    "give a number, or an array of the same length as those of the Point"
                )
            object.__setattr__(self, name, values.ravel() if values.size > 1 else values.item())
        if (table := as_table(self.time, "Source time")) is None:
            as_signal(of_time(self.time, "Source time"), "Source time")
        elif table.samples.shape[1] not in (1, count):
            raise InputError(
                f"Source time has samples of shape {table.samples.shape} but the profile has {has}; "
                "give samples shaped (time,), or (time, point) with a column for each point"
            )
        elif dimension_names(self.time):
            object.__setattr__(self, "time", (table.times, table.samples))


def of_time(time: object, argument: str) -> object:
    """`time`, with a callable's parameters read by their names."""
    if not callable(time) or isinstance(time, Ricker | Formula):
        return time
    call = by_name(time, ["t"], [], argument)
    function: UserFunction = time if call.ordered == ("t",) else lambda t: call(t=t)
    return function


def named(point: Point) -> dict[str, Reals]:
    """The coordinates that were given, by name."""
    return {name: value for name in "xyz" if (value := getattr(point, name)) is not None}


def _spelled(point: Point) -> tuple[tuple[str | float, ...], ...]:
    return tuple((name, *np.ravel(value).tolist()) for name, value in named(point).items())


def finite(value: ArrayLike, argument: str, dims: tuple[str, ...], *, real: bool = True) -> np.ndarray:
    """A read-only copy of a number or an array. If its dimensions are named `dims`, they get that order."""
    try:
        array = np.array(value)
        array = array.astype(float) if array.dtype == object else array  # fractions, and numbers of mpmath
    except (TypeError, ValueError):
        array = np.array(None)
    is_numeric = array.dtype.kind in ("iuf" if real else "iufc") and not np.ma.is_masked(value)
    if not (is_numeric and array.size and np.isfinite(array).all()):
        raise InputError(
            f"{argument} is {brief(value)}; give a finite {'real ' * real}number, or an array of them"
        )
    if sorted(own := dimension_names(value)) == sorted(set(dims)) and own:
        array = array.transpose([own.index(name) for name in dims])
    array = array.astype(complex if array.dtype.kind == "c" else float)
    array.flags.writeable = False
    return array


def rows_of(point: Point) -> np.ndarray:
    """The points as (points, dimensions)."""
    return np.column_stack([np.ravel(values) for values in point.position])


def check_names(point: Point, grid: Grid, argument: str) -> None:
    """Refuse coordinates that are neither named after the grid's axes nor as many as those, in order."""
    names = "".join(named(point))
    if names not in ("".join(grid.names), "xyz"[: len(grid.axes)]):
        raise InputError(
            f"{argument} has {len(names)} coordinate(s), {', '.join(names)}, but the grid has "
            f"{len(grid.axes)}; give ({', '.join(grid.names)})"
        )


def positions_of(point: Point, grid: Grid, argument: str) -> np.ndarray:
    """`rows_of`, once they are known to fit the grid."""
    check_names(point, grid, argument)
    check_inside(positions := rows_of(point), grid, argument)
    return positions


def check_inside(positions: ArrayLike, grid: Grid, argument: str) -> None:
    """Refuse a position, or any of (points, dimensions), that is not in the grid's box."""
    positions = np.atleast_2d(positions)
    if positions.shape[1] != len(grid.axes):
        raise InputError(
            f"{argument} has {positions.shape[1]} coordinate(s) but the grid has {len(grid.axes)}; "
            f"give ({', '.join(grid.names)})"
        )
    for values, axis in zip(positions.T, grid.axes, strict=True):
        slack = 4 * np.spacing(max(abs(axis.lo), abs(axis.hi)))
        if (outside := (values < axis.lo - slack) | (values > axis.hi + slack)).any():
            which = f": point {outside.argmax()}" * (len(values) > 1)
            raise InputError(
                f"{argument}{which} lies outside the box, at {axis.name} = {values[outside][0]:g}; "
                f"keep it between {axis.lo:g} and {axis.hi:g}"
            )
