"""Checks of an equation's arguments, which also put each into one canonical form."""

from __future__ import annotations

import keyword
import numbers
from collections.abc import Sequence

import numpy as np

from wavesolve._types import Given, UserFunction
from wavesolve.callables import required_names
from wavesolve.errors import InputError, brief, real_number
from wavesolve.formulas import parse
from wavesolve.model import loss
from wavesolve.model.sources import Source
from wavesolve.space.grid import AXIS_NAMES
from wavesolve.space.noise import Noise

SPACE_TIME = (*AXIS_NAMES, "t")
#: For each property of a medium: whether it may be zero, and the cure for a value that is too low.
LOWER_BOUNDS = {
    "speed": (False, "it must be above zero"),
    "density": (False, "it must be above zero"),
    "damping": (True, "it must be zero or more"),
    "PowerLaw alpha": (True, "it must be zero or more"),
}


def variables_of(coefficient: object) -> frozenset[str]:
    """The names that a coefficient uses, if it is a formula or a callable."""
    if isinstance(coefficient, str):
        return parse(coefficient, (*SPACE_TIME, *loss.WAVENUMBERS), "a coefficient").names
    return required_names(coefficient) if callable(coefficient) else frozenset()


def depends_on_time(coefficient: object) -> bool:
    return "t" in variables_of(coefficient)


def checked_formula(value: object, variables: Sequence[str], argument: str) -> str:
    if isinstance(value, numbers.Number) and not isinstance(value, bool):
        value = str(value)
    return parse(value, variables, argument).text


def checked_source(value: object, argument: str) -> Source | str | tuple[Source | str, ...]:
    if isinstance(value, list | tuple):
        terms = [checked_source(term, argument) for term in value]
        return tuple(term for group in terms for term in (group if isinstance(group, tuple) else [group]))
    if isinstance(value, Source):
        return value
    if not isinstance(value, str | numbers.Number):
        raise InputError(
            f"{argument} is {brief(value)}; give a formula in space and t, Source(profile, time), "
            "or a list of them"
        )
    return checked_formula(value, SPACE_TIME, argument)


def checked_coefficient(value: Given | Noise, name: str) -> object:
    """A float or canonical text where possible. Other fields wait for the grid."""
    if isinstance(value, str):
        formula = parse(value, SPACE_TIME, name)
        if formula.names:
            return formula.text
        value = formula()
    if callable(value) or isinstance(value, list | tuple | Noise) or np.ndim(value):
        return value
    value = real_number(value, name)
    if name.startswith("mass2"):
        return value
    may_vanish, cure = LOWER_BOUNDS.get(name.partition("[")[0], (True, "for a negative m², give mass2"))
    if value < 0 or (value == 0 and not may_vanish):
        raise InputError(f"{name} is {value:g}; {cure}")
    return value


def checked_names(fields: object) -> tuple[str, ...]:
    names = tuple(fields) if isinstance(fields, list | tuple) else (fields,)
    for name in names:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"fields holds {name!r}; give plain names, such as ('a', 'b')")
        if name in SPACE_TIME:
            raise InputError(f"fields holds {name!r}, which is a coordinate; choose another name")
    if not names or len(set(names)) < len(names):
        raise InputError(f"fields is {fields!r}; give one or more names, all different")
    return names


def checked_matrix(
    value: object, count: int
) -> UserFunction | tuple[tuple[complex | str | UserFunction, ...], ...]:
    """Nested tuples of numbers, and of formulas or callables where entries vary; or one callable for all."""
    if callable(value):
        return value
    varying = {}
    if isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value):
        value = [list(row) for row in value]
        for i, row in enumerate(value):
            for j, entry in enumerate(row):
                if isinstance(entry, str):
                    formula = parse(entry, SPACE_TIME, f"mass2[{i}][{j}]")
                    row[j] = entry = formula.text if formula.names else formula()
                if isinstance(entry, str) or callable(entry):
                    varying[i, j], row[j] = entry, 0.0
    try:
        matrix = np.atleast_2d(np.array(value, complex))
    except (TypeError, ValueError):
        matrix = np.array(np.nan)
    if matrix.shape != (count, count) or not np.isfinite(matrix).all():
        raise InputError(f"mass2 is {brief(value)}; for {count} fields give a finite {count}×{count} matrix")
    rows = (matrix if matrix.imag.any() else matrix.real).tolist()
    return tuple(tuple(varying.get((i, j), m) for j, m in enumerate(row)) for i, row in enumerate(rows))
