"""The frames of a run, from wavesolve or any other program, as arrays indexed (time, x, y, z)."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from wavesolve.analysis import fitting
from wavesolve.analysis.modes import Modes, of_samples, of_saved_grid
from wavesolve.errors import InputError, choice, suggest
from wavesolve.io.metadata import equation_of, grid_of
from wavesolve.readers import dimensions
from wavesolve.readers.dimensions import UNKNOWN_WALLS, Coordinate, find_name
from wavesolve.space.grid import Grid

_DERIVATIVES = ("{}_t", "d{}dt", "d{}_dt", "{}_dot", "{}dot", "{}t")
_NOT_FIELDS = ("speed", "density", "mass", "mass2", "damping", "absorbing", "omega2")
_CHUNK_BYTES = 2**22
_NETCDF_FILL = 9.96e36


class NoFieldError(InputError):
    """A dataset holds no frames of any field, though it may hold probes or the energy."""


class Frames:
    """The chosen variables of a Dataset. Nothing is read until `read` is called, and nothing is kept.

    fields, derivatives: the variables' names. `derivatives` is empty unless every field has one.
    time: the coordinate of the frames.
    space: the coordinate for each of x, y, z that the fields have, ascending.

    With `lone`, a field on x, y, z alone is one frame, even if nothing gives its time.
    """

    def __init__(
        self,
        dataset: xr.Dataset,
        variable: str | Sequence[str] | None = None,
        time: str | None = None,
        *,
        derivative: str | Sequence[str] | None = None,
        boundary: object = None,
        lone: bool = False,
    ) -> None:
        self.grid, self.equation = grid_of(dataset), equation_of(dataset)
        self.fields = _choose_fields(dataset, variable, self.equation.fields if self.equation else ())
        first = dataset[self.fields[0]]
        is_dated = "time" in dataset.variables and not dataset["time"].ndim
        if (
            time is None
            and dimensions.is_snapshot(first)
            and (is_dated or (lone and "time" not in dataset.dims))
        ):
            dataset = dataset.set_coords("time") if is_dated else dataset.assign_coords(time=0.0)
            dataset = dataset.expand_dims("time")  # one frame, as from run.isel(time=-1)
            first = dataset[self.fields[0]]
        self.dataset, self.boundary = dataset, boundary
        self.derivatives = _choose_derivatives(dataset, self.fields, derivative)
        for name in self.fields + self.derivatives:
            if set(dataset[name].dims) != set(first.dims) or dataset[name].dtype.kind not in "fciub":
                raise InputError(
                    f"variable {name!r} holds {dataset[name].dtype} on {dataset[name].dims}; "
                    f"it must hold numbers on {first.dims}"
                )

        self.time = dimensions.coordinate(dataset, dimensions.time_dimension(dataset, first, time))
        written = np.flatnonzero(np.abs(self.time.values) < _NETCDF_FILL)  # a running program may lag
        self.time = self.time._replace(values=self.time.values[: written.max(initial=-1) + 1])
        if not written.size or written.size < self.time.values.size:
            what = "missing values" if written.size else "no frames yet"
            raise InputError(f"{self.time.dimension} has {what}; wait for the run, or check the file")

        others = [str(name) for name in first.dims if name != self.time.dimension]
        # Another program's reader leaves wavesolve's complex numbers as a dimension of two parts.
        self._parts = next((name for name in others if name == "complex" and first.sizes[name] == 2), None)
        others = [name for name in others if name != self._parts and (first.sizes[name] > 1 or self.grid)]
        if not 1 <= len(others) <= 3:
            raise InputError(
                f"variable {first.name!r} has the dimensions {first.dims}; it needs time and one to three "
                "of space. Select along any others with .isel()"
            )
        self.space: dict[str, Coordinate] = {}
        self._order = []
        for name, dimension in dimensions.space_dimensions(dataset, others).items():
            found = dimensions.coordinate(dataset, dimension)
            self._order.append(slice(None, None, -1 if found.values[-1] < found.values[0] else 1))
            self.space[name] = found._replace(values=found.values[self._order[-1]])
        self.shape = tuple(len(one.values) for one in self.space.values())
        self.is_complex = bool(self._parts) or any(dataset[name].dtype.kind == "c" for name in self.fields)

    def companions(self) -> tuple[list[str], list[str]]:
        """The run's other fields, which hold the same waves, and their derivatives if `fields` have any."""
        known, names = self.equation.fields if self.equation else (), list(map(str, self.dataset.data_vars))
        if not set(self.fields) <= set(known):
            return [], []
        others = [name for name in known if name in names and name not in self.fields]
        if not self.derivatives:
            return others, []
        others = [name for name in others if f"{name}_t" in names]
        return others, [f"{name}_t" for name in others]

    def read(self, name: str, frames: slice, **where: int | slice) -> np.ndarray:
        """A variable in double precision. `where` picks points by their index along x, y or z."""
        key: dict[str, slice] = {self.time.dimension: frames}
        order = []
        for (axis, found), way in zip(self.space.items(), self._order, strict=True):
            wanted = where.get(axis, slice(None))
            points = range(len(found.values))[way][wanted]
            points = range(points, points + 1) if isinstance(points, int) else points
            order.append(slice(None, None, -1 if points.step < 0 else 1))
            points = points[order[-1]]
            key[found.dimension] = slice(points.start, points[-1] + 1, points.step)
        array = self.dataset[name].variable
        wanted_dims = [*key, *filter(None, [self._parts])]
        array = array.isel(
            {one: key.get(str(one), slice(None)) if one in wanted_dims else 0 for one in array.dims}
        )
        values = array.values.transpose(array.get_axis_num(wanted_dims))[(slice(None), *order)]
        if self._parts:
            values = values[..., 0] + 1j * values[..., 1]
        return values.astype(complex if values.dtype.kind == "c" else float, copy=False)

    def read_finite(self, name: str, frames: slice) -> np.ndarray:
        values = self.read(name, frames)
        bad = ~np.isfinite(values) | (np.abs(values.real / _NETCDF_FILL - 1) < 1e-3)
        if bad.any():
            frame, *point = np.unravel_index(np.argmax(bad), bad.shape)
            place = zip(self.space.values(), point, strict=True)
            raise InputError(
                f"{name} is missing or not finite in frame {range(len(self.time.values))[frames][frame]}, at "
                f"{', '.join(f'{one.dimension} = {one.values[i]:g}' for one, i in place)}; select frames "
                "without gaps, with .isel() or --frames, or fill them"
            )
        return values

    def sample(self, name: str) -> np.ndarray:
        """A few frames from all through the run, at golden fractions so that no wave seems to stand still."""
        count, most = len(self.time.values), int(np.clip(2**21 // np.prod(self.shape), 2, 16))
        if count <= 2 * most:
            return self.read_finite(name, slice(0, count))
        chosen = np.unique((np.arange(most) * (5**0.5 - 1) / 2 % 1 * count).astype(int))
        return np.concatenate([self.read_finite(name, slice(i, i + 1)) for i in chosen.tolist()])

    def expand(self, values: np.ndarray, basis: Sequence[Modes] | None = None) -> np.ndarray:
        """The coefficients of the modes in some frames. Their squares add up to a frame's mean square."""
        for along, modes in enumerate(basis or self.modes, 1):
            values = modes.forward(values, along)
        return values

    def chunks(self, frames: slice) -> Iterator[slice]:
        """`frames` in pieces that are small enough to read at once."""
        start, stop, _ = frames.indices(len(self.time.values))
        size = max(1, _CHUNK_BYTES // (8 * int(np.prod(self.shape))))
        return (slice(first, min(first + size, stop)) for first in range(start, stop, size))

    @cached_property
    def modes(self) -> list[Modes]:
        """The basis along each axis."""
        if self.grid is None:
            return self._purest([self._foreign_modes(name, walls) for name, walls in self._walls().items()])
        if self.boundary is not None:
            raise InputError(f"boundary is {self.boundary!r}, but this run records its own; leave it out")
        if lost := [axis.name for axis in self.grid.axes if axis.name not in self.space]:
            raise InputError(
                f"the run has been cut across {lost[0]}, so the wavenumber along {lost[0]} is lost; "
                "pass the whole run, and select from the result"
            )
        return [of_saved_grid(axis, self.space[axis.name].values) for axis in self.grid.axes]

    def _walls(self) -> dict[str, tuple[str, str] | None]:
        given = {name: str(one.attrs.get("boundary", "")).split() for name, one in self.space.items()}
        kinds: dict[str, object] = {
            name: words if len(words) == 2 and set(words) <= {"dirichlet", "neumann"} else "periodic"
            for name, words in given.items()
        }
        for name, words in given.items():  # a layer is closed behind by a wall like the one opposite
            if "absorbing" in words and (walls := set(words) & {"dirichlet", "neumann"}):
                kinds[name] = walls.pop()
        kinds |= {name: UNKNOWN_WALLS for name, words in given.items() if words == [UNKNOWN_WALLS]}
        if isinstance(self.boundary, Mapping):
            names = {one.dimension: name for name, one in self.space.items()} | {name: name for name in kinds}
            for key, kind in self.boundary.items():
                kinds[names[choice(find_name(str(key), names) or key, names, "boundary: the axis")]] = kind
        elif self.boundary is not None:
            kinds = dict.fromkeys(kinds, self.boundary)
        if unsaid := [name for name, kind in kinds.items() if kind == UNKNOWN_WALLS]:
            raise InputError(
                f"{unsaid[0]} is not periodic, and the file does not say what its walls are; name them with "
                'boundary="dirichlet" or "neumann", or --boundary on the command line'
            )
        return {name: Grid(x=(0, 1, 1), boundary=kind).axes[0].walls for name, kind in kinds.items()}

    def _foreign_modes(self, name: str, walls: tuple[str, str] | None) -> list[Modes]:
        found = self.space[name]
        found.require_even("interpolate the field onto a regular grid first")
        sample = np.moveaxis(self.sample(self.fields[0]), 1 + list(self.space).index(name), -1)
        return of_samples(name, found.values[0], found.spacing()[0], walls, sample)

    def _purest(self, options: list[list[Modes]]) -> list[Modes]:
        """The likeliest basis, unless another plainly leaves fewer frequencies in each mode."""
        bases, count = list(itertools.product(*options)), min(len(self.time.values), 16)
        if len(bases) == 1 or count < 6:
            return list(bases[0])

        def mixing(basis: Sequence[Modes]) -> float:
            rows, loud = [], None
            for frame in range(count):
                values = self.expand(self.read_finite(self.fields[0], slice(frame, frame + 1)), basis).ravel()
                loud = np.argsort(np.abs(values))[-64:] if loud is None or not np.any(rows) else loud
                rows.append(values[loud])
            series = np.transpose(rows)[..., None]
            orders = [order for order in (2, 4) if order <= fitting.highest_order(count, 1)]
            floor = 1e-14 * np.abs(series).max() + 1e-300
            return float(np.mean([np.log(fitting.noise_level(series, order) + floor) for order in orders]))

        scores = [mixing(basis) + np.log(2) * (basis is not bases[0]) for basis in bases]
        return list(bases[np.argmin(scores)])

    def units(self, name: str) -> str | None:
        return str(self.dataset[name].attrs.get("units", "")).strip() or None


def _choose_fields(dataset: xr.Dataset, variable: object, known: Sequence[str]) -> list[str]:
    names = [str(name) for name in dataset.data_vars]
    if variable is not None and not (isinstance(variable, str) and variable == "u"):
        wanted = variable if isinstance(variable, list | tuple) and variable else [variable]
        return [_named(name, names, "variable") for name in wanted]
    saved = [name for name in known if name in names] or [
        f"{name}_t" for name in known if f"{name}_t" in names
    ]
    if saved:
        return saved
    if (name := find_name("u", names)) is not None:
        return [name]
    bounds = {str(one.attrs.get("bounds", one.encoding.get("bounds"))) for one in dataset.variables.values()}
    able = [
        name for name in names if dataset[name].ndim > (len(names) > 1) and dataset[name].dtype.kind in "fciu"
    ]
    able = [name for name in able if name not in bounds and "probe" not in dataset[name].dims]
    able = [
        name for name in able if not (known and name in _NOT_FIELDS) and "over" not in dataset[name].attrs
    ]
    able = [name for name in able if not any(name == _derivative_of(other, names) for other in able)]
    able = [name for name in able if dataset[name].ndim == max(dataset[one].ndim for one in able)]
    if len(able) == 1:
        return able
    if not able:
        raise NoFieldError(
            f"no variable depends on both time and space (there are: {', '.join(names) or 'none'}); "
            "save the field's frames"
        )
    raise InputError(
        f"there is no variable 'u'; name one of {', '.join(map(repr, able))} with variable=NAME, "
        "or --variable NAME on the command line"
    )


def _choose_derivatives(dataset: xr.Dataset, fields: list[str], given: object) -> list[str]:
    names = [str(name) for name in dataset.data_vars]
    if given is None:
        found = [_derivative_of(field, names) for field in fields]
        fitting = [name for name in found if name and set(dataset[name].dims) == set(dataset[fields[0]].dims)]
        return fitting if len(fitting) == len(fields) and not set(fitting) & set(fields) else []
    wanted = given if isinstance(given, list | tuple) else [given]
    if len(wanted) != len(fields):
        raise InputError(f"derivative is {given!r}; name one variable for each of {', '.join(fields)}")
    return [_named(name, names, "derivative") for name in wanted]


def _derivative_of(field: str, names: list[str]) -> str | None:
    return next(filter(None, (find_name(form.format(field), names) for form in _DERIVATIVES)), None)


def _named(wanted: object, names: list[str], argument: str) -> str:
    if (name := find_name(str(wanted), names)) is None:
        raise InputError(f"{argument} {wanted!r} is not in the dataset; {suggest(wanted, names)}")
    return name


def quotient(top: str | None, bottom: str | None, power: int = 1) -> dict[str, str]:
    """The `units` attribute of a ratio, or none if either unit is unknown."""
    if top is None or bottom is None:
        return {}
    if bottom == "1":
        return {"units": "1" if top == "rad" else top}
    inverse = f"{bottom}-{power}" if bottom.isalpha() else f"({bottom})-{power}"
    return {"units": inverse if top == "1" else f"{top} {inverse}"}
