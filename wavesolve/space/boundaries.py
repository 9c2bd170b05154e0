"""What stands at one side of an axis: a wall, with the value that it holds, or an absorbing layer."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from wavesolve.errors import InputError, brief, choice, real_number, unwrapped
from wavesolve.formulas import parse

AXIS_NAMES = ("x", "y", "z")


@dataclass(frozen=True)
class Absorbing:
    """An open boundary: a layer inside the box that swallows the waves which enter it.

    The layer is perfectly matched: within it ∂/∂x becomes ∂/∂x / (1 + σ(x) / ∂_t), so a wave decays there
    without reflection. A field that is flat across the layer at the start, as a kink is, stays at rest.

    Parameters
    ----------
    width : float
        The layer's thickness, as a length. It is taken from the box, not added to it. Give a wavelength or
        more, and at least two cells.

    Examples
    --------
    Layers at both ends of x, and a free surface above open ground in y:

    >>> import wavesolve as ws
    >>> sides = {"x": ws.Absorbing(4), "y": ("dirichlet", ws.Absorbing(4))}
    >>> grid = ws.Grid(x=(-20, 20, 80), y=(0, 20, 40), boundary=sides)
    >>> float(grid.x[0]), float(grid.y[0])
    (-20.0, 0.25)
    """

    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", real_number(self.width, "Absorbing width", positive=True))


@dataclass(frozen=True, eq=False)
class Wall:
    """A wall that prescribes u or its derivative along the axis."""

    value: Any = 0.0

    #: The name that stands for this wall when its value is zero.
    kind: ClassVar[str]
    #: The sign of a field's mirror image in the wall.
    mirror: ClassVar[float]

    def __post_init__(self) -> None:
        label = f"{type(self).__name__} value"
        value: object = self.value
        if isinstance(value, Mapping):
            value = {name: _checked_value(part, f"{label}[{name!r}]") for name, part in value.items()}
        else:
            value = _checked_value(value, label)
        object.__setattr__(self, "value", value)

    @property
    def has_value(self) -> bool:
        """Whether the value is anything but zero."""
        return not (isinstance(self.value, float) and self.value == 0)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _key(self.value) == _key(other.value)

    def __hash__(self) -> int:
        return hash((self.kind, _key(self.value)))


class Dirichlet(Wall):
    """A wall that holds the field: u = value there.

    Parameters
    ----------
    value : number, str, callable, Ricker, (times, samples) or dict, default 0
        A constant, a formula or a callable in `t` and the coordinates along the wall, or any function of
        time that `Source` takes. With several fields, a dict by field name; a field left out is held at 0.

    Examples
    --------
    A string that is shaken at its left end and fixed at its right:

    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(0, 4, 128), boundary=(ws.Dirichlet("sin(t)^4"), "dirichlet"))
    >>> run = ws.solve(ws.Wave(), grid, t_end=3, probes=ws.Probes([1.5], every=1))
    >>> round(float(run.u_probe[-1, 0]), 3)  # sin(3 - 1.5)^4
    0.99
    """

    kind, mirror = "dirichlet", -1.0


class Neumann(Wall):
    """A wall that holds the slope: ∂u/∂x = value there, x being the axis that the wall closes.

    The derivative is along the axis at both ends, not along the outward normal.

    Parameters
    ----------
    value : number, str, callable, Ricker, (times, samples) or dict, default 0
        As for `Dirichlet`.

    Examples
    --------
    A rod that is clamped at one end and pulled at the other stays stretched:

    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(0, 1, 32), boundary=("dirichlet", ws.Neumann(2)))
    >>> run = ws.solve(ws.Wave(), grid, u0="2*x", t_end=1)
    >>> round(float(run.energy[-1]), 6)
    2.0
    """

    kind, mirror = "neumann", 1.0


WALLS: dict[str, type[Wall]] = {wall.kind: wall for wall in (Dirichlet, Neumann)}
Side: TypeAlias = Wall | Absorbing
#: An axis's boundary in its shortest spelling: "periodic", one layer for both sides, or a pair (low, high) in
#: which a wall that holds zero is its name.
Boundary: TypeAlias = str | Absorbing | tuple[str | Side, str | Side]


def checked_boundary(value: object) -> Boundary:
    """What the user gave for one axis, in its shortest spelling."""
    if not isinstance(value, list | tuple):
        if isinstance(value, str) and value == "periodic":
            return value
        value = (_checked_side(value, ("periodic", *WALLS), "boundary"),) * 2
    if len(value) != 2:
        raise InputError(
            f"boundary is {brief(value)}; give one boundary for both sides, or a pair (low, high)"
        )
    if any(isinstance(side, str) and side == "periodic" for side in value):
        raise InputError(
            f"boundary is {brief(value)}, but a periodic axis has no sides, so it takes no wall, "
            'wall value or layer; give "periodic" alone, or a wall or a layer for each side'
        )
    low, high = (
        _checked_side(side, tuple(WALLS), "boundary: in a pair (low, high), the wall") for side in value
    )
    return low if isinstance(low, Absorbing) and low == high else (low, high)


def _checked_side(value: object, names: tuple[str, ...], argument: str) -> str | Side:
    if isinstance(value, Absorbing):
        return value
    if isinstance(value, Wall):
        return value if value.has_value else value.kind
    if value is Absorbing or (isinstance(value, str) and value.lower() in ("absorbing", "open", "pml")):
        raise InputError("boundary: an open boundary needs a width; give wavesolve.Absorbing(width)")
    if value is Dirichlet or value is Neumann:
        return str(value.kind)
    return choice(value, names, argument)


def _checked_value(value: object, argument: str) -> object:
    """A number or canonical text where possible."""
    if isinstance(value, str):
        formula = parse(value, (*AXIS_NAMES, "t"), argument)
        if formula.names:
            return formula.text
        value = formula()
    value = unwrapped(value)
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        return complex(real_number(value.real, argument), real_number(value.imag, argument))
    if isinstance(value, numbers.Real):
        return real_number(value, argument)
    if callable(value):
        return value
    from wavesolve.signals.kinds import as_signal
    from wavesolve.signals.samples import SampledSignal

    signal = as_signal(value, argument)
    assert isinstance(signal, SampledSignal)
    return signal.table.times, signal.table.samples[:, 0]


def _key(value: object) -> Hashable:
    """A wall's value in a form that can be compared, so that grids can."""
    if isinstance(value, Mapping):
        return frozenset((name, _key(part)) for name, part in value.items())
    if isinstance(value, tuple):
        return tuple(part.tobytes() for part in value)
    return value if isinstance(value, Hashable) else id(value)
