"""The value that a wall holds, as a function of time and of the place on the wall."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wavesolve._types import Reals
from wavesolve.callables import NamedCall, by_name
from wavesolve.errors import InputError
from wavesolve.formulas import Formula, parse, separate
from wavesolve.model.equations import by_field
from wavesolve.signals.base import Signal
from wavesolve.signals.kinds import as_signal
from wavesolve.signals.ricker import Ricker
from wavesolve.space.boundaries import Wall
from wavesolve.space.grid import Grid

Points = Mapping[str, np.ndarray]


class Product(NamedTuple):
    """profile(place) · time(t). `time` is as a `Source` takes it, and `signal` evaluates it."""

    profile: Formula | NamedCall
    time: Any
    signal: Signal


@dataclass(frozen=True, eq=False)
class WallValue:
    """For one `field`, at the low (0) or the high (1) `side` of the axis with this `index`."""

    index: int
    side: int
    field: int
    #: The wall's own coordinate, by name.
    position: dict[str, np.ndarray]
    products: tuple[Product, ...]
    #: What is no sum of products.
    moving: Formula | NamedCall | None
    label: str

    def __call__(self, points: Points, t: float) -> np.ndarray:
        """The value at the places on the wall that face these points."""
        parts = [
            self.evaluate(part.profile, points) * part.signal(np.array([t]))[0] for part in self.products
        ]
        if self.moving is not None:
            parts.append(self.evaluate(self.moving, points, t))
        return sum(parts[1:], parts[0])

    def evaluate(self, function: Formula | NamedCall, points: Points, t: float = 0.0) -> np.ndarray:
        """A part of the value, with an axis for each of the points' own."""
        variables: dict[str, Reals] = {**points, **self.position, "t": np.float64(t)}
        shape = np.broadcast_shapes(*(np.shape(variables[name]) for name in function.names))
        try:
            with np.errstate(all="ignore"):
                values = np.broadcast_to(function(**variables), shape) * 1.0
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"{self.label} failed ({error}); it is called with a number for t and numpy arrays for the "
                "coordinates, and must return a number for each place"
            ) from error
        if not np.isfinite(values).all():
            when = f" at t = {t:g}" * ("t" in function.names)
            raise InputError(f"{self.label} is not finite{when}; check it for a pole or a negative root")
        ndim = np.ndim(next(iter(points.values())))
        return values.reshape((1,) * (ndim - values.ndim) + values.shape)

    def is_complex(self, points: Points, t: float) -> bool:
        return any(part.signal.is_complex for part in self.products) or np.iscomplexobj(self(points, t))


def wall_values(grid: Grid, fields: Sequence[str], tol: float) -> Iterator[WallValue]:
    """Those of the grid's walls that hold anything but zero."""
    for index, axis in enumerate(grid.axes):
        for side, wall in enumerate(axis.sides):
            if not (isinstance(wall, Wall) and wall.has_value):
                continue
            end = f"the {('low', 'high')[side]} end of {axis.name}"
            argument = f"boundary: at {end}, the {type(wall).__name__} value"
            if len(fields) > 1 and not isinstance(wall.value, Mapping):
                raise InputError(
                    f"{argument} must say which of the fields {', '.join(fields)} it is for; "
                    f"give a dict such as {type(wall).__name__}({{{fields[0]!r}: ...}})"
                )
            position = {axis.name: np.array((axis.lo, axis.hi)[side])}
            for name, (value, label) in by_field(wall.value, fields, argument).items():
                pairs, moving = _separated(value, grid, label)
                products = (
                    Product(profile, time, as_signal(time, label, tol=tol)) for profile, time in pairs
                )
                yield WallValue(index, side, fields.index(name), position, tuple(products), moving, label)


def _separated(
    value: object, grid: Grid, label: str
) -> tuple[Sequence[tuple[Formula | NamedCall, Any]], Formula | NamedCall | None]:
    """Pairs (profile, time), and the rest."""
    one = parse("1", (), label)
    if isinstance(value, float | complex):
        return [(NamedCall(lambda: value, ()), one)], None
    if isinstance(value, str):
        ranges = {axis.name: (axis.lo, axis.hi) for axis in grid.axes}
        return separate(parse(value, [*ranges, "t"], label), "t", **ranges)
    if not callable(value) or isinstance(value, Ricker):
        return [(one, value)], None
    call = by_name(value, ["t"], grid.names, label)
    if call.names == {"t"}:
        return [(one, lambda t: call(t=t))], None
    return ([], call) if "t" in call.names else ([(call, one)], None)
