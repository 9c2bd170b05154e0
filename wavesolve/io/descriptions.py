"""Users' descriptions as JSON, all by one rule: a description is its class and its public arguments.

Numbers stand as numbers and formulas as text. A coefficient that varies in space is `{"variable": name}`, and
is saved under that name. What JSON cannot hold is only outlined, as `{"callable": name}` or
`{"array": shape}`. `metadata` reads all this back.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from wavesolve._types import Record
from wavesolve.model import loss
from wavesolve.model.equations import Coupled, Dispersive, Equation, KleinGordon, Wave, depends_on_time
from wavesolve.model.medium import Medium
from wavesolve.space.boundaries import Absorbing
from wavesolve.space.grid import Grid

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

#: The way to a part of a description: the names of arguments, the keys of dicts and the indices of lists.
Place: TypeAlias = tuple[str | int, ...]
EQUATIONS = (KleinGordon, Wave, Coupled, Dispersive)
# These arguments may be as large as the grid or as a record of the run, so they are only outlined.
# Short lists of samples stand in full.
_BULKY, _LONGEST_LIST = ("profile", "time", "u0", "v0", "mean"), 64


def spell(place: Place) -> str:
    """A place as in `source[0].time`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")


def is_description(value: object) -> TypeGuard[DataclassInstance]:
    return dataclasses.is_dataclass(value) and type(value).__module__.startswith("wavesolve.")


class Describer:
    """Describes the parts of a run, and keeps what the JSON had to leave out."""

    def __init__(self, medium: Medium | None = None) -> None:
        self._medium = medium
        #: The coefficients that vary in space, on this rank's slab, by the name of their variable.
        self.fields: dict[str, np.ndarray] = {}
        #: The callables and arrays that were only outlined, each with the argument that it was given for.
        self.opaque: dict[Place, tuple[str, object]] = {}

    def grid(self, grid: Grid) -> str:
        def side(value: object, place: Place) -> object:
            if isinstance(value, tuple):
                return [side(each, (*place, index)) for index, each in enumerate(value)]
            return {"absorbing": value.width} if isinstance(value, Absorbing) else self.part(value, place, "")

        return json.dumps(
            {
                a.name: {"lo": a.lo, "hi": a.hi, "n": a.n, "boundary": side(a.boundary, ("boundary", a.name))}
                for a in grid.axes
            }
        )

    def equation(self, equation: Equation) -> str:
        kind = next(kind for kind in EQUATIONS if isinstance(equation, kind))
        names = dict.fromkeys(["fields", *(field.name for field in dataclasses.fields(kind))])
        parts = {name: self.part(getattr(equation, name), (name,), name) for name in names}
        if isinstance(equation, Dispersive) and callable(equation.omega2):
            parts["omega2"] = {"variable": "omega2"}  # a table on the grid's modes
        return json.dumps({"class": kind.__name__, **parts})

    def part(self, value: object, place: Place, argument: str) -> object:
        """The JSON of a `value` that was given for `argument`, or within it."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, int | float):
            return value
        if isinstance(value, complex):
            return {"real": value.real, "imag": value.imag}
        if isinstance(value, Mapping):
            return {str(key): self.part(item, (*place, str(key)), argument) for key, item in value.items()}
        if self._is_coefficient(value, argument):
            return self._coefficient(value, place)
        if isinstance(value, str):
            return value
        if is_description(value):
            return self._description(value, place)
        if callable(value):
            self.opaque[place] = argument, value
            return {"callable": getattr(value, "__name__", type(value).__name__)}
        if isinstance(value, list | tuple):
            if argument not in _BULKY or (argument == "time" and len(value) <= _LONGEST_LIST):
                return [self.part(item, (*place, index), argument) for index, item in enumerate(value)]
        elif argument not in _BULKY:
            array = np.asarray(value)
            if np.iscomplexobj(array):
                return {"real": array.real.tolist(), "imag": array.imag.tolist()}
            return array.astype(float).tolist()
        self.opaque[place] = argument, value
        return {"array": [len(value)] if isinstance(value, list | tuple) else list(np.shape(value))}  # type: ignore[call-overload]

    def _description(self, value: DataclassInstance, place: Place) -> Record:
        """Arguments at their defaults are left out, so that adding one to a class changes no record."""
        parts: Record = {"class": type(value).__name__}
        for field in dataclasses.fields(value):
            if field.init:
                part = self.part(getattr(value, field.name), (*place, field.name), field.name)
                if part != field.default:
                    parts[field.name] = part
        return parts

    def _is_coefficient(self, value: object, argument: str) -> bool:
        """Whether `value` is a function of space alone that belongs to the medium."""
        if self._medium is None or isinstance(value, loss.PowerLaw):
            return False
        is_scalar = isinstance(self._medium.equation, KleinGordon | Wave)
        if argument not in ("damping", "alpha", *("speed", "density", "mass", "mass2") * is_scalar):
            return False
        return not (argument == "damping" and loss.depends_on_k(value)) and not depends_on_time(value)

    def _coefficient(self, given: object, place: Place) -> object:
        assert self._medium is not None
        name, domain = "_".join(map(str, place)), self._medium.domain
        values = getattr(self._medium, name) if len(place) == 1 else domain.sample(given, spell(place))
        if not isinstance(values, np.ndarray):
            return values
        self.fields[name] = values
        if is_description(given):  # such as Noise, which its samples stand for
            return {"variable": name, "made_from": Describer().part(given, place, "")}
        return {"variable": name} | ({"formula": given} if isinstance(given, str) else {})
