"""The coefficients of an equation's linear part, sampled on a rank's slab."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from wavesolve._types import Numbers, UserFunction
from wavesolve.callables import NamedCall, by_name, required_names
from wavesolve.errors import InputError, SolverError
from wavesolve.formulas import Formula, parse
from wavesolve.model import energy, loss, symbols
from wavesolve.model.arguments import LOWER_BOUNDS, depends_on_time
from wavesolve.model.equations import Coupled, Equation, KleinGordon, Wave
from wavesolve.model.loss import PowerLaw
from wavesolve.space.boundaries import Wall
from wavesolve.space.domain import Domain
from wavesolve.space.fields import locate, sample
from wavesolve.space.grid import Grid

#: A number where a coefficient is uniform, and otherwise an array that broadcasts to the slab.
Values: TypeAlias = float | np.ndarray


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A coefficient that the flow holds at `reference`. What it differs from that by is in the remainder.

    These are the ones that depend on t, and the entries of a mass matrix that vary in any way.
    """

    #: "speed", "mass2" or "damping". A `mass` is squared, and counts as "mass2".
    name: str
    #: The field in whose equation it stands, or None for all of them.
    field: int | None
    #: For an entry of a mass matrix, the field that it multiplies.
    column: int | None
    reference: Values
    #: As the user gave it, in t and the coordinates.
    given: Formula | NamedCall
    #: Its name in messages.
    argument: str
    domain: Domain

    @property
    def is_squared(self) -> bool:
        """Whether the coefficient is the square of `given`."""
        return self.argument == "mass"

    @property
    def varies_in_space(self) -> bool:
        return bool(self.given.names - {"t"})

    def __call__(self, t: float) -> Values:
        """Its checked values at time `t`. It does not communicate."""
        try:
            values = _at_time(self.given, t, self.domain.grid, self.domain.slab, self.argument)
            _check_range(values, self.argument, self.domain)
        except InputError as error:
            raise SolverError(f"at t = {t:.12g}, {error}. Change it, or end the run earlier") from None
        found = values if self.varies_in_space else float(values.flat[0])
        return found**2 if self.is_squared else found


@dataclass(frozen=True, eq=False)
class Medium:
    """What the flow needs of u_tt + 2γ u_t = c² ρ ∇·(∇u / ρ) − m² u. Nothing in it depends on time.

    `Coupled` and `Dispersive` use only the damping, and keep their Ω² in `equation`.
    """

    domain: Domain
    #: The equation's linear part, with numbers in its speeds and mass matrix if it is `Coupled`.
    equation: Equation
    speed: Values = 1.0
    density: Values = 1.0
    #: m², of either sign.
    mass2: Values = 0.0
    #: γ, if it is one rate for all fields and all waves. Otherwise it is 0, and `loss` holds it.
    damping: Values = 0.0
    #: For each field: `Values`, a formula or callable in k, or a `PowerLaw` whose alpha is `Values`.
    loss: tuple[Any, ...] | None = None
    #: m as sampled, where the equation gave that and not m². Only files need it.
    mass: Values | None = None
    timed: tuple[Coefficient, ...] = ()

    def varies(self, *names: str) -> bool:
        """Whether any of these properties, by default any at all, varies in space."""
        rates = [part.alpha if isinstance(part, PowerLaw) else part for part in self.loss or ()]
        parts = {"speed": [self.speed], "density": [self.density], "mass2": [self.mass2]}
        parts |= {"damping": [self.damping, *rates], "mass": [self.mass2]}
        return any(isinstance(part, np.ndarray) for name in names or parts for part in parts[name])

    @cached_property
    def mean_modulus(self) -> float:
        """The mean of ρc²."""
        modulus = self.density * self.speed**2
        if isinstance(modulus, np.ndarray):
            return self.domain.total(modulus) / int(np.prod(self.domain.grid.shape))
        return modulus

    @cached_property
    def weight(self) -> Values:
        """mean(ρc²) / (ρc²), which weights the energy."""
        return energy.weight(self.density, self.speed**2, lambda _: self.mean_modulus)

    @cached_property
    def largest_damping(self) -> float:
        """The largest value of `damping`."""
        return self.domain.highest(self.damping)

    def __post_init__(self) -> None:
        # These communicate, so all ranks work them out now.
        _ = self.mean_modulus, self.largest_damping

    def integral(self, density: np.ndarray) -> float:
        """The integral over the box, with the energy's weight, of something on the local slab."""
        weighted = density if isinstance(self.weight, float) else density * self.weight
        return self.domain.total(weighted) * self.domain.cell

    def frozen_at(self, position: np.ndarray | None = None) -> Any:
        """The linear equation in a uniform medium: the one at `position`, by default the first point."""
        domain = self.domain
        index = [0] * len(domain.shape)
        if position is not None:
            index = [
                int(np.abs(a.points - p).argmin()) for a, p in zip(domain.grid.axes, position, strict=True)
            ]
        index[0] -= domain.slab.start

        def there(part: Any) -> Any:
            if isinstance(part, PowerLaw):
                return dataclasses.replace(part, alpha=there(part.alpha))
            if not isinstance(part, np.ndarray):
                return part
            is_here = 0 <= index[0] < domain.shape[0]
            return domain.comm.sum(
                float(np.broadcast_to(part, domain.shape)[tuple(index)]) if is_here else 0.0
            )

        damping = there(self.damping)
        if self.loss is not None:
            parts = [there(part) for part in self.loss]
            is_shared = all(part is self.loss[0] for part in self.loss)
            damping = parts[0] if is_shared else dict(zip(self.equation.fields, parts, strict=True))
        if not isinstance(self.equation, KleinGordon | Wave):
            return dataclasses.replace(self.equation, damping=damping)
        speed, density, mass2 = map(there, (self.speed, self.density, self.mass2))
        return KleinGordon(speed=speed, density=density, mass2=mass2, damping=damping)


def bind_medium(equation: Equation, domain: Domain, t: float = 0.0) -> Medium:
    """The medium, in which the coefficients that depend on time have their values at `t`."""
    timed: list[Coefficient] = []

    def bound(given: Any, argument: str, field: int | None = None, column: int | None = None) -> Any:
        if isinstance(given, float | complex):
            return given
        if column is None and not depends_on_time(given):
            return _checked(domain.sample(given, argument), argument, domain)
        names = domain.grid.names
        call = parse(given, [*names, "t"], argument) if isinstance(given, str) else given
        if not isinstance(call, Formula | NamedCall):
            call = _read(given, names, argument)
        try:
            start = call if "t" not in call.names else _fixed(call, t)
            reference = _checked(domain.sample(start, argument), argument, domain)
        except InputError as error:
            if "t" not in call.names:
                raise
            raise InputError(
                f"at t = {t:g}, {error}. If that time is singular, give a later t_start"
            ) from None
        if column is not None and isinstance(reference, np.ndarray):  # a flow takes only a uniform matrix
            reference = domain.total(reference) / int(np.prod(domain.grid.shape))
        name = "mass2" if argument == "mass" else argument.partition("[")[0]
        held = reference**2 if argument == "mass" else reference
        timed.append(Coefficient(name, field, column, held, call, argument, domain))
        return reference

    def bound_loss(given: Any, argument: str, field: int | None = None) -> Any:
        if isinstance(given, PowerLaw):
            if depends_on_time(given.alpha):
                raise InputError("PowerLaw alpha depends on t; it may vary only in space")
            return dataclasses.replace(given, alpha=bound(given.alpha, "PowerLaw alpha"))
        return given if loss.depends_on_k(given) else bound(given, argument, field)

    parts: dict[str, Any] = {}
    fields = equation.fields
    if isinstance(equation.damping, Mapping):
        each = loss.by_field(equation.damping, fields)
        parts["loss"] = tuple(bound_loss(each[i], f"damping[{name!r}]", i) for i, name in enumerate(fields))
    elif loss.is_plain(equation.damping):
        parts["damping"] = bound(equation.damping, "damping")
    else:
        parts["loss"] = (bound_loss(equation.damping, "damping"),) * len(fields)

    linear = dataclasses.replace(equation, source=None, potential=None, force=None, expansion=None)
    if isinstance(equation, KleinGordon | Wave):
        if depends_on_time(equation.density):
            raise InputError(
                "density depends on t; it may vary only in space. mass, speed and damping may do both"
            )
        parts |= {name: bound(getattr(equation, name), name) for name in ("speed", "density")}
        if equation.mass is None:
            parts["mass2"] = bound(getattr(equation, "mass2"), "mass2")  # noqa: B009
        else:
            parts["mass"] = mass = bound(equation.mass, "mass")
            parts["mass2"] = mass * mass
    elif isinstance(equation, Coupled):
        speed, rows = equation.speed, equation.mass2
        if isinstance(speed, tuple):
            speed = [bound(c, f"speed[{fields[i]!r}]", i) for i, c in enumerate(speed)]
        else:
            speed = bound(speed, "speed")
        if callable(rows):
            call, count = _read(rows, domain.grid.names, "mass2"), range(len(fields))
            entry = partial(_entry, call.function, len(fields))
            rows = [[dataclasses.replace(call, function=partial(entry, i, j)) for j in count] for i in count]
        mass2 = [
            [bound(m, f"mass2[{i}][{j}]", i, j) for j, m in enumerate(row)] for i, row in enumerate(rows)
        ]
        linear = dataclasses.replace(linear, speed=speed, mass2=mass2)  # type: ignore[call-arg]
    # Only a loss that acts on the points takes a wall's value rightly, and an array puts it there.
    law = parts.get("loss", [None])[0]
    sides = (side for axis in domain.grid.axes for side in axis.sides)
    if (
        isinstance(law, PowerLaw)
        and any(isinstance(side, Wall) and side.has_value for side in sides)
        and not domain.anywhere(parts.get("mass2", 1.0))
    ):
        parts["loss"] = (dataclasses.replace(law, alpha=law.alpha * np.ones((1,) * len(domain.shape))),)
    return Medium(domain, linear, timed=tuple(timed), **parts)


def _read(function: UserFunction, names: tuple[str, ...], argument: str) -> NamedCall:
    if required_names(function) == {"t"}:
        return by_name(function, ["t"], (), argument)
    return by_name(function, names, ["t"], argument)


def _entry(
    function: UserFunction, count: int, row: int, column: int, /, *args: object, **keywords: object
) -> Numbers:
    return symbols.matrix_entries(function(*args, **keywords), count, "the result of mass2")[row][column]


def _fixed(call: Formula | NamedCall, t: float) -> NamedCall:
    """A function of space and time at one time."""
    names = tuple(sorted(call.names - {"t"}))

    def at(*points: np.ndarray) -> np.ndarray:
        return call(t=np.float64(t), **dict(zip(names, points, strict=True)))

    return NamedCall(at, names)


def _at_time(call: Formula | NamedCall, t: float, grid: Grid, slab: slice, argument: str) -> np.ndarray:
    return sample(_fixed(call, t), grid, slab, argument)


def _check_range(values: np.ndarray, argument: str, domain: Domain) -> None:
    if np.iscomplexobj(values):
        raise InputError(f"{argument} is complex; it must be real. For losses use damping")
    if bounds := LOWER_BOUNDS.get(argument.partition("[")[0]):
        may_vanish, cure = bounds
        if (low := values < 0 if may_vanish else values <= 0).any():
            place = f" at {locate(low, domain.grid, domain.slab)}" if values.size > 1 else ""
            raise InputError(f"{argument} is {values[low][0]:g}{place}; {cure}")


def _checked(values: np.ndarray, argument: str, domain: Domain) -> Values:
    """A copy of a coefficient's samples, or one number if they are all the same."""
    _check_range(values, argument, domain)
    highest = domain.highest(values)
    return highest if highest == domain.lowest(values) else values.copy()
