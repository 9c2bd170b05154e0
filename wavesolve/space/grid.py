"""The box, its points and its boundaries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesolve.errors import InputError, brief, choice, real_number, whole_number

AXIS_NAMES = ("x", "y", "z")
_WALLS = ("dirichlet", "neumann")


@dataclass(frozen=True)
class Absorbing:
    """An open boundary: a layer of this `width` inside both ends of an axis swallows the waves."""

    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", real_number(self.width, "Absorbing width", positive=True))


@dataclass(frozen=True)
class Axis:
    """One direction of a grid. `boundary` is "periodic", a (low, high) pair of walls, or Absorbing."""

    name: str
    lo: float
    hi: float
    n: int
    boundary: str | tuple[str, str] | Absorbing = "periodic"

    @property
    def length(self) -> float:
        return self.hi - self.lo

    @property
    def spacing(self) -> float:
        return self.length / self.n

    @property
    def walls(self) -> tuple[str, str] | None:
        return self.boundary if isinstance(self.boundary, tuple) else None

    @property
    def points(self) -> np.ndarray:
        return self.lo + (np.arange(self.n) + (0.5 if self.walls else 0.0)) * self.length / self.n


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """A regular grid in one to three dimensions. Arrays on it are indexed (x, y, z).

    Each axis is `(lo, hi, n)`. `boundary` is one value, or a dict by axis name in which a missing axis
    is periodic:

    - "periodic": the points are lo + j L/n, and `hi` is left out.
    - "dirichlet", "neumann", or a pair of them for the low and high wall: lo + (j + ½) L/n.
    - `Absorbing(width)`: points as for "periodic".
    """

    axes: tuple[Axis, ...]

    def __init__(
        self,
        x: Sequence[float],
        y: Sequence[float] | None = None,
        z: Sequence[float] | None = None,
        boundary: Any = "periodic",
    ) -> None:
        if z is not None and y is None:
            raise InputError("z is given without y; the axes of a 2-D grid are x and y")
        spans = {"x": x} | {name: span for name, span in (("y", y), ("z", z)) if span is not None}
        if not isinstance(boundary, Mapping):
            boundary = dict.fromkeys(spans, boundary)
        for name in boundary:
            choice(name, spans, "boundary: the axis")
        axes = tuple(_axis(name, span, boundary.get(name, "periodic")) for name, span in spans.items())
        object.__setattr__(self, "axes", axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.n for axis in self.axes)

    @property
    def coords(self) -> tuple[np.ndarray, ...]:
        """The points along each axis, shaped so that they broadcast against each other."""
        return tuple(np.meshgrid(*(axis.points for axis in self.axes), indexing="ij", sparse=True))

    def __repr__(self) -> str:
        parts = [f"{axis.name}=({axis.lo!r}, {axis.hi!r}, {axis.n})" for axis in self.axes]
        if boundary := {axis.name: axis.boundary for axis in self.axes if axis.boundary != "periodic"}:
            parts.append(f"boundary={boundary}")
        return f"Grid({', '.join(parts)})"


def grid_of_axes(axes: Sequence[Axis]) -> Grid:
    """The grid with these axes, which are taken as checked."""
    grid = object.__new__(Grid)
    object.__setattr__(grid, "axes", tuple(axes))
    return grid


def local_points(grid: Grid, slab: slice) -> dict[str, np.ndarray]:
    """The broadcastable coordinates, by name, of a slab of x."""
    x, *others = grid.coords
    return dict(zip(AXIS_NAMES, (x[slab], *others), strict=False))


def _axis(name: str, span: Any, boundary: Any) -> Axis:
    if isinstance(span, str) or not hasattr(span, "__len__") or len(span) != 3:
        raise InputError(f"{name} is {brief(span)}; give (lo, hi, n), such as {name}=(-20, 20, 256)")
    lo, hi, n = span
    lo, hi = real_number(lo, f"{name}: lo"), real_number(hi, f"{name}: hi")
    n = whole_number(n, f"{name}: n, the number of points,")
    if not lo < hi:
        raise InputError(f"{name} runs from {lo:g} to {hi:g}; give (lo, hi, n) with lo below hi")
    axis = Axis(name, lo, hi, n, _boundary(boundary))
    if not 8 * np.spacing(max(abs(lo), abs(hi))) < axis.spacing < np.inf:
        raise InputError(
            f"{name}: a spacing of {axis.spacing:g} cannot be told apart at {hi:g}; "
            "move the origin into the box, or use fewer points"
        )
    if isinstance(boundary, Absorbing):
        if 2 * boundary.width >= axis.length:
            raise InputError(
                f"boundary: two absorbing layers of width {boundary.width:g} fill the whole of {name}, "
                f"which is {axis.length:g} long; narrow them or lengthen the axis"
            )
        if boundary.width < 2 * axis.spacing:
            raise InputError(
                f"boundary: an absorbing width of {boundary.width:g} is under two cells of {name} "
                f"({axis.spacing:g} each); the width is a length, and should be a wavelength or more"
            )
    return axis


def _boundary(value: Any) -> str | tuple[str, str] | Absorbing:
    if isinstance(value, Absorbing):
        return value
    if isinstance(value, list | tuple) and len(value) == 2:
        low, high = (choice(wall, _WALLS, "boundary: in a pair (low, high), the wall") for wall in value)
        return low, high
    if value is Absorbing or (isinstance(value, str) and value.lower() in ("absorbing", "open", "pml")):
        raise InputError("boundary: an open boundary needs a width; give wavesolve.Absorbing(width)")
    kind = choice(value, ("periodic", *_WALLS), "boundary")
    return kind if kind == "periodic" else (kind, kind)
