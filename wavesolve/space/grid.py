"""The box, its points and its boundaries."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wavesolve.errors import InputError, brief, choice, real_number, whole_number
from wavesolve.formulas import parse
from wavesolve.space.boundaries import AXIS_NAMES, WALLS, Absorbing, Boundary, Side, Wall, checked_boundary

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["AXIS_NAMES", "Absorbing", "Axis", "Grid", "grid_of_axes", "local_points", "periodic_grid"]


@dataclass(frozen=True)
class Axis:
    """One direction of a grid. `boundary` is as the user would spell it; the properties say what it means."""

    name: str
    lo: float
    hi: float
    n: int
    boundary: Boundary = "periodic"

    @property
    def length(self) -> float:
        return self.hi - self.lo

    @property
    def spacing(self) -> float:
        return self.length / self.n

    @property
    def points(self) -> np.ndarray:
        return self.lo + (np.arange(self.n) + (0.5 if self.walls else 0.0)) * self.length / self.n

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        """The low and the high side. A periodic axis has none."""
        if isinstance(self.boundary, str):
            return ()
        pair = self.boundary if isinstance(self.boundary, tuple) else (self.boundary,) * 2
        return tuple(WALLS[side]() if isinstance(side, str) else side for side in pair)

    @cached_property
    def walls(self) -> tuple[str, str] | None:
        """The kinds of wall that the modes fit, low and high, or None where the modes are Fourier's.

        Two layers wrap round. A layer opposite a wall is closed behind by a wall of the same kind, which
        makes the axis one half of a symmetric axis with two layers.
        """
        kinds = [side.kind for side in self.sides if isinstance(side, Wall)]
        return (kinds[0], kinds[-1]) if kinds else None

    @property
    def mirrors(self) -> tuple[float, float] | None:
        """The sign of a field's mirror image in each of `walls`."""
        return (WALLS[self.walls[0]].mirror, WALLS[self.walls[1]].mirror) if self.walls else None

    @cached_property
    def layers(self) -> tuple[float, float]:
        """The width of the low and of the high absorbing layer: 0 where there is none."""
        low, high = [side.width if isinstance(side, Absorbing) else 0.0 for side in self.sides] or (0.0, 0.0)
        return low, high

    @property
    def is_open(self) -> bool:
        return any(self.layers)

    @property
    def interior(self) -> tuple[float, float]:
        """The physical part of the axis, between its layers."""
        return self.lo + self.layers[0], self.hi - self.layers[1]

    def depth(self, positions: np.ndarray | None = None) -> np.ndarray:
        """How far into a layer each position lies: 0 in the interior, and 1 at the end of the axis.

        The positions are by default the points. Those beyond an end wrap round, or are mirrored in its wall.
        """
        offset = (self.points if positions is None else np.asarray(positions, float)) - self.lo
        offset = self.length - np.abs(self.length - np.abs(offset)) if self.walls else offset % self.length
        depth = np.zeros(offset.shape)
        for width, distance in zip(self.layers, (offset, self.length - offset), strict=True):
            if width:
                # A point on the layer's edge is outside it, whichever way its coordinate was rounded.
                rounding = 1e-9 * width + 4 * np.spacing(max(abs(self.lo), abs(self.hi)))
                depth = np.where(distance < width - rounding, 1 - distance / width, depth)
        return depth


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """A regular grid in one to three dimensions, with its boundaries.

    Arrays on it are indexed in the order (x, y, z), leaving out the axes that it lacks. An axis of length
    L = hi − lo has the points lo + j L/n, or lo + (j + ½) L/n if it has a wall, for j = 0 ... n − 1.

    Parameters
    ----------
    x, y, z : (lo, hi, n), optional
        The ends of an axis and its number of points. Give any one to three of them.
    boundary : str, Dirichlet, Neumann, Absorbing, pair or dict, default "periodic"
        "periodic", or what stands at both sides: "dirichlet" (u = 0), "neumann" (no slope),
        `Dirichlet(value)`, `Neumann(value)` or `Absorbing(width)`. A pair gives the low and the high side.
        A dict gives the boundary by axis name, and an axis left out is periodic.

    Attributes
    ----------
    x, y, z : ndarray
        The points along each axis that the grid has.
    shape : tuple of int
        The number of points along each axis.
    coords : tuple of ndarray
        The points along each axis, shaped so that they broadcast against each other.

    Examples
    --------
    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(0, 8, 4), z=(0, 3, 3), boundary={"z": ("dirichlet", "neumann")})
    >>> grid.shape, grid.x, grid.z
    ((4, 3), array([0., 2., 4., 6.]), array([0.5, 1.5, 2.5]))
    """

    axes: tuple[Axis, ...]

    def __init__(
        self,
        x: Sequence[float] | None = None,
        y: Sequence[float] | None = None,
        z: Sequence[float] | None = None,
        boundary: object = "periodic",
    ) -> None:
        spans = {name: span for name, span in zip(AXIS_NAMES, (x, y, z), strict=True) if span is not None}
        if not spans:
            raise InputError("the grid has no axis; give one or more of x, y and z, such as x=(-20, 20, 256)")
        sides = _by_axis(boundary, list(spans))
        axes = tuple(_axis(name, span, sides[name]) for name, span in spans.items())
        for axis in axes:
            _check_wall_values(axis, list(spans))
        object.__setattr__(self, "axes", axes)

    @classmethod
    def from_data(cls, array: xr.DataArray | xr.Dataset, boundary: object = "periodic") -> Grid:
        """The grid whose points are the coordinates of some data.

        Parameters
        ----------
        array : xarray.DataArray or xarray.Dataset
            Its dimensions named x, y and z become the axes, and must have evenly spaced coordinates, rising
            or falling. Other dimensions, such as time, are passed over.
        boundary : optional
            As for `Grid`. A wall lies half a cell beyond the last point.

        Returns
        -------
        Grid

        Examples
        --------
        >>> import wavesolve as ws, xarray as xr
        >>> speed = xr.DataArray([1.0, 1.0, 2.0, 2.0], {"z": [5, 15, 25, 35]})
        >>> ws.Grid.from_data(speed, boundary="neumann")
        Grid(z=(0.0, 40.0, 4), boundary={'z': ('neumann', 'neumann')})
        """
        import xarray as xr

        if not isinstance(array, xr.DataArray | xr.Dataset):
            raise InputError(f"array is {brief(array)}; give an xarray.DataArray or Dataset with coordinates")
        dims = {str(dim).lower(): dim for dim in array.dims if str(dim).lower() in AXIS_NAMES}
        if not dims:
            raise InputError(
                f"array has the dimensions {tuple(array.dims)}, of which none is x, y or z; "
                'name them with .rename, as in .rename(depth="z")'
            )
        sides, spans = _by_axis(boundary, list(dims)), {}
        for name, dim in dims.items():
            if dim not in array.coords:
                raise InputError(f"array has no coordinate {dim}; give it one with .assign_coords({dim}=...)")
            first, spacing = _even_spacing(array[dim].values, str(dim))
            lo = first - spacing * Axis(name, 0, 1, 1, sides[name]).points[0]
            spans[name] = (lo, lo + spacing * array.sizes[dim], array.sizes[dim])
        return cls(**spans, boundary=sides)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the axes."""
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along each axis."""
        return tuple(axis.n for axis in self.axes)

    @property
    def coords(self) -> tuple[np.ndarray, ...]:
        """The points along each axis, shaped so that they broadcast against each other."""
        return tuple(np.meshgrid(*(axis.points for axis in self.axes), indexing="ij", sparse=True))

    @property
    def x(self) -> np.ndarray:
        """The points along x."""
        return self._points("x")

    @property
    def y(self) -> np.ndarray:
        """The points along y."""
        return self._points("y")

    @property
    def z(self) -> np.ndarray:
        """The points along z."""
        return self._points("z")

    def _points(self, name: str) -> np.ndarray:
        if name not in self.names:
            raise AttributeError(f"this grid has no axis {name}; its axes are {', '.join(self.names)}")
        return self.axes[self.names.index(name)].points

    def __repr__(self) -> str:
        parts = [f"{axis.name}=({axis.lo!r}, {axis.hi!r}, {axis.n})" for axis in self.axes]
        if boundary := {axis.name: axis.boundary for axis in self.axes if axis.sides}:
            parts.append(f"boundary={boundary}")
        return f"Grid({', '.join(parts)})"


def grid_of_axes(axes: Sequence[Axis]) -> Grid:
    """The grid with these axes, which are taken as checked."""
    grid = object.__new__(Grid)
    object.__setattr__(grid, "axes", tuple(axes))
    return grid


def periodic_grid(grid: Grid) -> Grid:
    """The same box and the same number of points, with every axis periodic."""
    return grid_of_axes([dataclasses.replace(axis, boundary="periodic") for axis in grid.axes])


def local_points(grid: Grid, slab: slice) -> dict[str, np.ndarray]:
    """The broadcastable coordinates, by name, of a slab of the first axis."""
    first, *others = grid.coords
    return dict(zip(grid.names, (first[slab], *others), strict=True))


def coordinate_slack(given: np.ndarray, spacing: float) -> float:
    """How far stored coordinates may lie from the points that they stand for.

    That is their own rounding, or what printing them to a few digits leaves, but never much of a cell.
    """
    rounding = 2 * float(np.finfo(given.dtype if given.dtype.kind == "f" else float).eps)
    return min(1e-4 * spacing + rounding * (float(np.abs(given).max()) + spacing), 0.1 * spacing)


def _even_spacing(given: np.ndarray, name: str) -> tuple[float, float]:
    """The lowest of some evenly spaced coordinates, and their spacing."""
    if given.dtype.kind not in "iuf" or len(given) < 2 or not np.isfinite(given).all():
        raise InputError(f"the coordinate {name} of array must hold two or more finite numbers")
    rising = (given if given[0] < given[-1] else given[::-1]).astype(float)
    spacing = (rising[-1] - rising[0]) / (len(given) - 1)
    gap = np.abs(rising - np.linspace(rising[0], rising[-1], len(given))).max()
    if not spacing or gap > coordinate_slack(given, spacing):
        steps = np.diff(rising)
        raise InputError(
            f"the coordinate {name} of array is not evenly spaced: its steps run from {steps.min():g} to "
            f"{steps.max():g}; resample it first, with .interp({name}=numpy.linspace(...))"
        )
    return float(rising[0]), float(spacing)


def _by_axis(boundary: object, names: list[str]) -> dict[str, Boundary]:
    if not isinstance(boundary, Mapping):
        boundary = dict.fromkeys(names, boundary)
    for name in boundary:
        choice(name, names, "boundary: the axis")
    return {name: checked_boundary(boundary.get(name, "periodic")) for name in names}


def _axis(name: str, span: object, boundary: Boundary) -> Axis:
    if isinstance(span, str) or not isinstance(span, Collection) or len(span) != 3:
        raise InputError(f"{name} is {brief(span)}; give (lo, hi, n), such as {name}=(-20, 20, 256)")
    lo, hi, n = span
    lo, hi = real_number(lo, f"{name}: lo"), real_number(hi, f"{name}: hi")
    n = whole_number(n, f"{name}: n, the number of points,")
    if not lo < hi:
        raise InputError(f"{name} runs from {lo:g} to {hi:g}; give (lo, hi, n) with lo below hi")
    axis = Axis(name, lo, hi, n, boundary)
    if not 8 * np.spacing(max(abs(lo), abs(hi))) < axis.spacing < np.inf:
        raise InputError(
            f"{name}: a spacing of {axis.spacing:g} cannot be told apart at {hi:g}; "
            "move the origin into the box, or use fewer points"
        )
    widths = [width for width in axis.layers if width]
    if sum(widths) >= axis.length:
        spelled = " and ".join(dict.fromkeys(f"{width:g}" for width in widths))
        layers = (
            "two absorbing layers of width {} fill" if widths[1:] else "an absorbing layer of width {} fills"
        )
        raise InputError(
            f"boundary: {layers.format(spelled)} the whole of {name}, which is {axis.length:g} long; "
            "layers lie inside the box, so narrow them or lengthen the axis"
        )
    if widths and min(widths) < 2 * axis.spacing:
        raise InputError(
            f"boundary: an absorbing width of {min(widths):g} is under two cells of {name} "
            f"({axis.spacing:g} each); the width is a length, and should be a wavelength or more"
        )
    return axis


def _check_wall_values(axis: Axis, names: list[str]) -> None:
    """Refuse a formula in a coordinate that the grid lacks. The wall's own coordinate is its position."""
    for side in axis.sides:
        if isinstance(side, Wall):
            for value in side.value.values() if isinstance(side.value, Mapping) else [side.value]:
                if isinstance(value, str):
                    parse(value, [*names, "t"], f"boundary: the {type(side).__name__} value of {axis.name}")
