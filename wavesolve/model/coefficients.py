"""The coefficients of the linear part as they change in time, and the constant ones that stand for them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wavesolve.callables import NamedCall
from wavesolve.errors import InputError
from wavesolve.formulas import Formula
from wavesolve.model import symbols
from wavesolve.model.background import Epoch
from wavesolve.model.equations import Coupled, Dispersive
from wavesolve.model.medium import Coefficient, Medium, Values
from wavesolve.model.unknowns import Unknowns
from wavesolve.space.fields import sample

#: A matrix by (row, column), without the entries that are always zero.
Matrix = Mapping[tuple[int, int], Any]


class Coefficients(NamedTuple):
    """u_tt + friction · u_t = speed2 · ρ ∇·(∇u / ρ) − mass2 · u. The lists have an entry for each field.

    `friction` leaves out any damping that is constant in time.
    """

    speed2: list[Values]
    mass2: Matrix
    friction: list[Values]

    def at(self, timed: Mapping[Coefficient, Values]) -> Coefficients:
        """With these values for the coefficients that vary."""
        speed2, mass2, friction = list(self.speed2), dict(self.mass2), list(self.friction)
        for coefficient, values in timed.items():
            for field in range(len(speed2)) if coefficient.field is None else [coefficient.field]:
                if coefficient.name == "speed":
                    speed2[field] = values * values
                elif coefficient.name == "damping":
                    friction[field] = 2 * values
                else:
                    mass2[field, coefficient.column or 0] = values
        return Coefficients(speed2, mass2, friction)

    def during(self, epoch: Epoch) -> Coefficients:
        gradient, mass, friction = epoch.gradient, epoch.mass, epoch.friction
        return Coefficients(
            [gradient * value for value in self.speed2],
            {place: mass * value for place, value in self.mass2.items()},
            [friction + value for value in self.friction],
        )


def coefficients_of(medium: Medium) -> Coefficients:
    """Those that a flow in this medium has. `Dispersive` counts as having unit speed and no mass."""
    equation, count = medium.equation, len(medium.equation.fields)
    speeds, rows = [medium.speed] * count, [[medium.mass2]]
    if isinstance(equation, Coupled):
        speeds, rows = np.resize(equation.speed, count).tolist(), equation.mass2
    mass2 = {(i, j): m for i, row in enumerate(rows) for j, m in enumerate(row) if np.ndim(m) or m}
    constant = Coefficients([c * c for c in speeds], mass2, [0.0] * count)
    return constant.at({coefficient: coefficient.reference for coefficient in medium.timed})


def values_at(coefficient: Coefficient, t: float) -> Values:
    """Unchecked, since a trial step may look beyond the end of the run: NaN only makes it shorter."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(coefficient.given(t=np.float64(t), **_points(coefficient)), float)
    except (ArithmeticError, ValueError, TypeError):
        return np.nan
    if values.size == 1:
        result: Values = values.item()
    elif coefficient.varies_in_space:
        domain = coefficient.domain
        values = values.reshape((1,) * (len(domain.shape) - values.ndim) + values.shape)
        result = values[domain.slab] if len(values) > max(1, domain.shape[0]) else values
    else:
        raise InputError(
            f"{coefficient.argument} gave a number at the start, and an array at t = {t:.6g}; if it is to "
            "vary in space, return an array at all times"
        )
    return result * result if coefficient.is_squared else result


def with_space(coefficient: Coefficient, t: float) -> Coefficient:
    """A function of t alone that gives arrays on the grid, as one that is known to vary in space."""
    given, grid = coefficient.given, coefficient.domain.grid
    if isinstance(given, Formula) or given.names != {"t"} or np.size(given(t=np.float64(t))) == 1:
        return coefficient

    def whole(t: float, *points: np.ndarray) -> np.ndarray:
        return sample(given(t=t), grid, slice(0, grid.shape[0]), coefficient.argument)

    return dataclasses.replace(coefficient, given=NamedCall(whole, ("t", *grid.names)))


def _points(coefficient: Coefficient) -> Mapping[str, np.ndarray]:
    domain = coefficient.domain
    if isinstance(coefficient.given, Formula) or not coefficient.varies_in_space:
        return domain.points
    return {name: np.broadcast_to(values, domain.shape) for name, values in domain.points.items()}


def stretched(medium: Medium, epoch: Epoch) -> Medium:
    """The medium whose coefficients are those of `medium` in this epoch, if its friction is not negative."""
    equation, factor, mass = medium.equation, epoch.gradient**0.5, epoch.mass
    changes: dict[str, Any] = {"speed": factor * medium.speed, "mass2": mass * medium.mass2, "mass": None}
    if isinstance(equation, Coupled):
        speed = tuple(factor * c for c in np.resize(equation.speed, len(equation.fields)).tolist())
        changes = {
            "equation": dataclasses.replace(equation, speed=speed, mass2=mass * np.array(equation.mass2))
        }
    elif isinstance(equation, Dispersive):
        changes = {"equation": redshifted(equation, epoch, medium.domain.grid.names)}
    return dataclasses.replace(medium, damping=medium.damping + epoch.friction / 2, **changes)


def redshifted(equation: Dispersive, epoch: Epoch, axes: tuple[str, ...]) -> Dispersive:
    """Ω² is a function of the physical wavenumber k / a, and conformal time runs a times slower."""
    return dataclasses.replace(equation, omega2=partial(_redshifted, equation, epoch, axes))


def _redshifted(
    equation: Dispersive, epoch: Epoch, axes: tuple[str, ...], *k: np.ndarray
) -> list[list[np.ndarray]]:
    matrix = epoch.mass * symbols.omega2_matrix(equation, [part / epoch.a for part in k], axes)
    return [list(row) for row in np.moveaxis(matrix, (-2, -1), (0, 1))]


def multiply(matrix: Matrix, u: np.ndarray, unknowns: Unknowns, rows: slice = slice(None)) -> np.ndarray:
    """matrix · u, for components `u` on these rows of the slab."""
    count, result = len(unknowns.fields), np.zeros_like(u)
    for (i, j), entry in matrix.items():
        entry = entry[rows] if np.ndim(entry) and len(entry) > 1 else entry
        result[i::count] += entry.real * u[j::count]
        if isinstance(entry, complex) and entry.imag:
            result[i] -= entry.imag * u[count + j]
            result[count + i] += entry.imag * u[j]
    return result
