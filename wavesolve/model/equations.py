"""The four equation classes. Each is a checked description; `problem` binds one to a grid.

u_tt + 2γ u_t = −Ω² u − V′(u) + force(u) + source(x, t)
"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from wavesolve.callables import check_default_time, check_names
from wavesolve.errors import InputError, brief, choice
from wavesolve.model import loss, symbols
from wavesolve.model.arguments import LOWER_BOUNDS as LOWER_BOUNDS
from wavesolve.model.arguments import (
    SPACE_TIME,
    checked_coefficient,
    checked_formula,
    checked_matrix,
    checked_names,
    checked_source,
    variables_of,
)
from wavesolve.model.arguments import depends_on_time as depends_on_time
from wavesolve.model.expansion import Expansion
from wavesolve.model.loss import PowerLaw
from wavesolve.model.sources import Source
from wavesolve.space.grid import AXIS_NAMES, Grid

if TYPE_CHECKING:
    import xarray as xr


class _Default(float):
    """A default number that can be told from the same number given."""


_UNIT_MASS = _Default(1.0)


class _Named:
    #: The names of the fields: an argument of some classes, and fixed in the others.
    fields: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equation(_Named):
    """What all equations share. `KleinGordon` describes these arguments."""

    damping: Any = 0.0
    source: Any = None
    potential: str | None = None
    force: Any = None
    expansion: Expansion | None = None

    @property
    def _media(self) -> tuple[str, ...]:
        """The attributes that may be any kind of field."""
        return ("damping",)

    def __post_init__(self) -> None:
        for name in self._media:
            check = self._checked_damping if name == "damping" else checked_coefficient
            self._set(name, check(getattr(self, name), name))
        for name in ("mass", "mass2", "speed", "density", "damping", "omega2"):
            for part in filter(callable, _leaves(getattr(self, name, None))):
                check_names(part, self.fields, name)
                check_default_time(part, name)
        if not isinstance(self.expansion, Expansion | None):
            raise InputError(
                f'expansion is {brief(self.expansion)}; give one such as wavesolve.Expansion("exp(t)")'
            )
        variables = (*self.fields, *SPACE_TIME)
        if self.potential is not None:
            self._set("potential", checked_formula(self.potential, variables, "potential"))
        self._normalise("source", checked_source)
        for source in _leaves(self.source):
            if isinstance(source, Source):
                check_names(source.profile, self.fields, "the profile of source")
        variables += derivative_names(self.fields, AXIS_NAMES)
        self._normalise(
            "force", lambda term, name: term if callable(term) else checked_formula(term, variables, name)
        )

    def _checked_damping(self, value: Any, argument: str) -> object:
        if argument == "damping" and _is_dict(value):
            parts = by_field(value, self.fields, argument)
            return {name: self._checked_damping(*part) for name, part in parts.items()}
        if isinstance(value, PowerLaw) and isinstance(self, Dispersive):
            raise InputError(
                f"{argument} is a PowerLaw, which needs a speed, and Dispersive has none; "
                "give it as a formula in k"
            )
        if isinstance(value, PowerLaw):
            return value
        if loss.depends_on_k(value, argument):
            return value if callable(value) else checked_formula(value, loss.WAVENUMBERS, argument)
        return checked_coefficient(value, argument)

    def omega(self, *k: ArrayLike) -> np.ndarray | xr.DataArray:
        """The frequency Re √(Ω² − γ²) of the linear part, in a uniform medium that does not change.

        Parameters
        ----------
        *k : array_like
            The wavenumber along each axis. They broadcast against each other, and DataArrays do so by name.

        Returns
        -------
        ndarray or xarray.DataArray
            ω, which is 0 for a mode that does not oscillate. With several fields, a last axis holds the
            branches in ascending order.

        Examples
        --------
        >>> import wavesolve as ws
        >>> float(ws.KleinGordon(mass=3).omega(4))
        5.0
        """
        return _labelled(partial(symbols.frequency, self), k, [], len(self.fields) > 1)

    def group_velocity(self, *k: ArrayLike) -> np.ndarray | xr.DataArray:
        """The gradient of `omega` with respect to the wavenumber.

        Parameters
        ----------
        *k : array_like
            As for `omega`.

        Returns
        -------
        ndarray or xarray.DataArray
            Shaped like `omega`, with a first axis for the components in two and three dimensions.

        Examples
        --------
        >>> import wavesolve as ws
        >>> round(float(ws.KleinGordon(mass=3).group_velocity(4)), 6)
        0.8
        """
        return _labelled(
            partial(symbols.group_velocity, self), k, ["component"] * (len(k) > 1), len(self.fields) > 1
        )

    def __repr__(self) -> str:
        shown = []
        for field in sorted(dataclasses.fields(self), key=lambda field: bool(field.kw_only)):
            value = getattr(self, field.name)
            if value is not None and not (field.kw_only and isinstance(value, float) and value == 0):
                text = f"<array {value.shape}>" if getattr(value, "shape", None) else repr(value)
                shown.append(f"{field.name}={text}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _normalise(self, name: str, check: Callable[[object, str], object]) -> None:
        if (value := getattr(self, name)) is not None:
            terms = by_field(value, self.fields, name)
            checked = {field: check(term, label) for field, (term, label) in terms.items()}
            self._set(name, checked if isinstance(value, Mapping) else next(iter(checked.values())))


@dataclass(frozen=True, eq=False, repr=False)
class KleinGordon(Equation):
    """The Klein–Gordon equation, with damping, sources and nonlinear terms.

    ::

        u_tt + 2γ u_t = c² ρ ∇·(∇u / ρ) − m² u − V′(u) + force + source

    A *field* below is a number, a formula such as `"1 + tanh(x)"`, a callable of the coordinates, an array
    indexed (x, y, z), or an array with named dimensions.

    Parameters
    ----------
    mass : field, default 1
        m. As a formula or a callable it may also depend on `t`.
    speed : field, default 1
        c, above zero. It may depend on `t`.
    density : field, default 1
        ρ, above zero. It matters only where it varies.
    damping : field, PowerLaw or function of k, default 0
        γ, zero or more. It may depend on `t`, or else on the wavenumbers `k`, `kx`, `ky` and `kz`.
    source : str, Source or list of them, optional
        A formula in the coordinates and `t`, or a `Source`.
    potential : str, optional
        V, a formula in `u`, the coordinates and `t`. A complex field counts as two real ones.
    force : str or callable, optional
        Any other term, in `u`, its first derivatives `u_t`, `u_x`, `u_y` and `u_z`, the coordinates and `t`.
        A callable is given those that its parameters are named after.
    expansion : Expansion, optional
        An expanding universe, in which the grid is comoving.
    mass2 : field, optional
        m², of either sign, in place of `mass`. It may depend on `t`.

    Examples
    --------
    A mode with k = 4 and m = 3 oscillates at ω = 5:

    >>> import numpy as np
    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(0, 2 * np.pi, 16))
    >>> run = ws.solve(ws.KleinGordon(mass=3), grid, u0="cos(4*x)", t_end=np.pi / 5)
    >>> round(float(run.u[-1, 0]), 12)
    -1.0
    """

    mass: Any = _UNIT_MASS
    speed: Any = 1.0
    density: Any = 1.0
    mass2: Any = dataclasses.field(default=None, kw_only=True)

    fields = ("u",)

    @property
    def _media(self) -> tuple[str, ...]:
        return ("mass" if self.mass2 is None else "mass2", "speed", "density", "damping")

    def __post_init__(self) -> None:
        if self.mass2 is not None:
            if self.mass is not _UNIT_MASS and self.mass is not None:
                raise InputError(
                    "mass and mass2 are both given; give one of them, as mass2 is the square of mass"
                )
            self._set("mass", None)
        super().__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class Wave(Equation):
    """The wave equation, which is `KleinGordon` without mass.

    ::

        u_tt + 2γ u_t = c² ρ ∇·(∇u / ρ) − V′(u) + force + source

    Parameters
    ----------
    speed : field, default 1
        c, above zero: a number, a formula, a callable or an array. It may depend on `t`.
    density : field, default 1
        ρ, above zero. With it, u is the pressure of sound in a fluid.
    damping : field, PowerLaw or function of k, default 0
        γ, zero or more. It may depend on `t`, or else on the wavenumbers.
    source : str, Source or list of them, optional
        A formula in the coordinates and `t`, or a `Source`.
    potential : str, optional
        V, a formula in `u`, the coordinates and `t`. `"1 - cos(u)"` gives the sine-Gordon equation.
    force : str or callable, optional
        Any other term, in `u`, its first derivatives `u_t`, `u_x`..., the coordinates and `t`.
    expansion : Expansion, optional
        An expanding universe, in which the grid is comoving.

    Examples
    --------
    A pulse splits into two halves, which travel at the speed:

    >>> import wavesolve as ws
    >>> run = ws.solve(ws.Wave(speed=2), ws.Grid(x=(-16, 16, 128)), u0="exp(-x^2)", t_end=4)
    >>> round(float(run.u[-1].sel(x=8)), 9)
    0.5
    """

    speed: Any = 1.0
    density: Any = 1.0

    mass: ClassVar[float] = 0.0
    fields = ("u",)

    @property
    def _media(self) -> tuple[str, ...]:
        return ("speed", "density", "damping")


@dataclass(frozen=True, eq=False, repr=False)
class Coupled(Equation):
    """Several Klein–Gordon fields, mixed by a mass matrix and by any potential.

    For each field u_i::

        ∂²u_i/∂t² + 2γ_i ∂u_i/∂t = c_i² Δu_i − Σ_j M_ij u_j − ∂V/∂u_i + force_i + source_i

    `u0` and `v0` are then dicts by field name, in which a field left out is zero.

    Parameters
    ----------
    fields : sequence of str, default ("a", "b")
        The names of the fields, in formulas and in the result.
    mass2 : matrix, optional
        M, any square matrix, and zero by default. An entry may be a formula or a callable in `t` and the
        coordinates, and one callable may return the whole matrix.
    speed : float, sequence or dict, default 1
        c, for all fields or for each. It may depend on `t`, but not on the place.
    damping : field, PowerLaw, function of k or dict, default 0
        γ as for `KleinGordon`, or a dict of those by field name.
    source : dict, optional
        By field name, a formula in the coordinates and `t`, a `Source`, or a list of them.
    potential : str, optional
        V, a formula in the fields, the coordinates and `t`.
    force : dict, optional
        By field name, a formula or a callable in the fields, their first derivatives `a_t`, `a_x`..., the
        coordinates and `t`.
    expansion : Expansion, optional
        An expanding universe, in which the grid is comoving.

    Examples
    --------
    The normal modes have ω = 1 and 2, so after a time π all of `a` has turned into `b`:

    >>> import numpy as np
    >>> import wavesolve as ws
    >>> equation = ws.Coupled(("a", "b"), mass2=[[2.5, 1.5], [1.5, 2.5]])
    >>> run = ws.solve(equation, ws.Grid(x=(0, 1, 4)), u0={"a": 1}, t_end=np.pi)
    >>> round(float(run.b[-1, 0]), 12)
    1.0
    """

    fields: tuple[str, ...] = ("a", "b")
    mass2: Any = None
    speed: Any = 1.0

    def __post_init__(self) -> None:
        self._set("fields", checked_names(self.fields))
        count = len(self.fields)
        self._set(
            "mass2", checked_matrix(np.zeros((count, count)) if self.mass2 is None else self.mass2, count)
        )
        speed = self.speed
        if isinstance(speed, Mapping):
            speed = [by_field(speed, self.fields, "speed").get(name, (None,))[0] for name in self.fields]
        shape = (len(speed),) if isinstance(speed, list | tuple) else np.shape(speed)
        speeds = [checked_coefficient(c, "speed") for c in (speed if shape == (count,) else [speed])]
        if not all(isinstance(c, float) or variables_of(c) == {"t"} for c in speeds):
            raise InputError(
                f"speed is {brief(speed)}; give a number, or one for each of the {count} fields. "
                "It may depend on t, but only KleinGordon and Wave take a speed that varies in space"
            )
        self._set("speed", tuple(speeds) if shape else speeds[0])
        super().__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class Dispersive(Equation):
    """Waves with any dispersion relation: plates, water waves, elastic waves, fractional Laplacians.

    ::

        u_tt + 2γ u_t = −Ω²(k) u − V′(u) + force + source

    Parameters
    ----------
    omega2 : str, callable or nested list
        Ω², a formula or a callable in `kx`, `ky`, `kz` and their norm `k`. It must be finite at k = 0. For
        several fields it is a nested list of formulas, or a callable that returns a nested list.
    fields : sequence of str, default ("u",)
        The names of the fields, in formulas and in the result.
    damping : field, function of k or dict, default 0
        γ as for `Coupled`, except for a `PowerLaw`, which needs a speed.
    source : str, Source, list or dict, optional
        As for `KleinGordon`, and with several fields a dict by field name.
    potential : str, optional
        V, a formula in the fields, the coordinates and `t`.
    force : str, callable or dict, optional
        As for `KleinGordon`, and with several fields a dict by field name.
    expansion : Expansion, optional
        An expanding universe, in which Ω² is taken at the physical wavenumber k / a.

    Examples
    --------
    On deep water, a group of waves moves at half the speed of its crests:

    >>> import wavesolve as ws
    >>> water = ws.Dispersive("9.81*k")
    >>> round(float(water.group_velocity(2.0) / (water.omega(2.0) / 2.0)), 6)
    0.5
    """

    omega2: Any
    fields: tuple[str, ...] = ("u",)

    def __post_init__(self) -> None:
        self._set("fields", checked_names(self.fields))
        if not callable(self.omega2):
            rows = symbols.matrix_entries(self.omega2, len(self.fields), "omega2")
            texts = tuple(
                tuple(checked_formula(entry, symbols.WAVENUMBERS, "omega2") for entry in row) for row in rows
            )
            self._set("omega2", texts if len(texts) > 1 else texts[0][0])
        super().__post_init__()


def _is_xarray(value: object, kind: str) -> bool:
    """It spares a run that never meets xarray the time to import it."""
    return "xarray" in sys.modules and isinstance(value, getattr(sys.modules["xarray"], kind))


def _is_dict(value: object) -> TypeGuard[Mapping[str, object]]:
    return isinstance(value, Mapping) and not _is_xarray(value, "Dataset")


def _leaves(value: object) -> list[object]:
    """What an argument holds for all its fields and terms."""
    if value is None or isinstance(value, float):  # the usual case, spared the slow test for a Mapping
        return [value]
    parts = tuple(value.values()) if _is_dict(value) else value
    return [leaf for part in parts for leaf in _leaves(part)] if isinstance(parts, tuple) else [value]


def by_field(value: object, fields: Sequence[str], argument: str) -> dict[str, tuple[Any, str]]:
    """For each field that `value` speaks of: its part, and the name of that part in messages."""
    if _is_dict(value):
        for name in value:
            choice(name, fields, f"{argument}: the field")
        return {name: (part, f"{argument}[{name!r}]") for name, part in value.items() if part is not None}
    if len(fields) > 1:
        raise InputError(
            f"{argument} must say which of the fields {', '.join(fields)} it is for; "
            f"give a dict such as {argument}={{{fields[0]!r}: ...}}"
        )
    return {fields[0]: (value, argument)}


def derivative_names(fields: Sequence[str], axes: Sequence[str]) -> tuple[str, ...]:
    """u_t, u_x, ... for each field. A field that has such a name itself keeps it."""
    return tuple(
        name for field in fields for axis in ("t", *axes) if (name := f"{field}_{axis}") not in fields
    )


def _labelled(
    function: Callable[[Sequence[ArrayLike]], np.ndarray],
    k: Sequence[ArrayLike],
    leading: list[str],
    branched: bool,
) -> np.ndarray | xr.DataArray:
    """`function(k)`. Wavenumbers that are DataArrays broadcast by name, and give a DataArray."""
    if not any(_is_xarray(part, "DataArray") or _is_xarray(part, "Variable") for part in k):
        return function(k)
    import xarray as xr

    arrays = xr.broadcast(*map(xr.DataArray, k))
    dims = [*leading, *arrays[0].dims, *["branch"] * branched]
    return xr.DataArray(function(arrays), arrays[0].coords, dims)


def check_kinds(equation: object, grid: object) -> None:
    if not isinstance(equation, Equation):
        raise InputError(
            f"equation is {brief(equation)}; give one such as wavesolve.KleinGordon(mass=1), then the grid"
        )
    if not isinstance(grid, Grid):
        raise InputError(f"grid is {brief(grid)}; give one such as wavesolve.Grid(x=(-20, 20, 256))")
