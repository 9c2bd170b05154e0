"""The user's formulas and functions of the wavenumbers, evaluated and checked."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from wavesolve._types import Numbers, UserFunction
from wavesolve.callables import by_name, required_names
from wavesolve.errors import InputError
from wavesolve.formulas import parse
from wavesolve.model import loss
from wavesolve.model.loss import WAVENUMBERS

Axes = Sequence[str] | None


class LinearPart(Protocol):
    """What Ω²(k) and γ(k) are read from: any of the equations."""

    @property
    def fields(self) -> tuple[str, ...]: ...

    @property
    def damping(self) -> object: ...


class GivenSymbol(LinearPart, Protocol):
    """One whose Ω² is given as a function of k, and not by speeds and masses."""

    @property
    def omega2(self) -> UserFunction | tuple[tuple[str, ...], ...]: ...


def has_symbol(equation: LinearPart) -> TypeGuard[GivenSymbol]:
    return getattr(equation, "omega2", None) is not None


def names_in(term: str | UserFunction | tuple) -> set[str]:
    """The wavenumbers that a formula, a matrix of them or a function names."""
    if isinstance(term, tuple):
        return set().union(*map(names_in, term))
    return set(parse(term, WAVENUMBERS, "omega2").names if isinstance(term, str) else required_names(term))


def named(equation: LinearPart, k: Sequence[ArrayLike], axes: Axes) -> dict[str, np.ndarray]:
    """The wavenumbers by name. Without `axes` they are the first that include those in the equation."""
    if not 1 <= len(k) <= 3:
        raise InputError(f"{len(k)} wavenumbers were given; give kx, or kx, ky, or kx, ky, kz")
    if axes is None:
        terms = [term for term in loss.by_field(equation.damping, equation.fields) if loss.depends_on_k(term)]
        used = {name[1:] for name in names_in((*terms, getattr(equation, "omega2", ())))} & set("xyz")
        choices = list(itertools.combinations("xyz", len(k)))
        axes = next((names for names in choices if used <= set(names)), choices[0])
    return {f"k{axis}": np.asarray(part, float) for axis, part in zip(axes, k, strict=True)}


def _evaluate(term: str | UserFunction, k: dict[str, np.ndarray], argument: str) -> Any:
    """A formula or a function of the wavenumbers, which it gets in one shape."""
    values = dict(zip(k, map(np.array, np.broadcast_arrays(*k.values())), strict=True))
    values["k"] = np.sqrt(sum(part**2 for part in values.values()))
    if not callable(term):
        return parse(term, list(values), argument)(**values)
    with np.errstate(all="ignore"):
        return by_name(term, list(k), ["k"], argument)(**values)


def _place(k: dict[str, np.ndarray], where: np.ndarray) -> str:
    return ", ".join(f"{name} = {np.broadcast_to(part, where.shape)[where][0]:g}" for name, part in k.items())


def damping_of(term: str | UserFunction, k: dict[str, np.ndarray]) -> np.ndarray:
    """γ from a term that `loss.depends_on_k`."""
    rates, shape = np.asarray(_evaluate(term, k, "damping")), np.broadcast(*k.values(), 0).shape
    if rates.dtype.kind not in "biuf" or rates.shape not in ((), shape):
        raise InputError("damping must give a real number at each wavenumber, as an array shaped like k")
    rates = np.broadcast_to(rates.astype(float), shape)
    if (bad := ~(np.isfinite(rates) & (rates >= 0))).any():
        raise InputError(
            f"damping is {rates[bad][0]:g} at {_place(k, bad)}; it must be finite, and zero or more"
        )
    return rates


def matrix_entries(value: Any, count: int, argument: str) -> list[list[Any]]:
    """The entries of a nested list, or of an array whose first two axes are the matrix."""
    if count == 1 and not isinstance(value, list | tuple):
        return [[value]]
    try:
        rows = [list(row) for row in value if not isinstance(row, str)]
    except TypeError:
        rows = []
    if [len(row) for row in rows] != [count] * count:
        raise InputError(
            f"{argument} is not a {count}×{count} nested list; it needs a row and a column for each of the "
            f"{count} name(s) in fields="
        )
    return rows


def omega2_of(equation: GivenSymbol, k: dict[str, np.ndarray]) -> np.ndarray:
    """Ω² of a `Dispersive` equation, with shape (..., n, n)."""
    count, omega2 = len(equation.fields), equation.omega2
    if callable(omega2):
        rows = matrix_entries(_evaluate(omega2, k, "omega2"), count, "the result of omega2")
        matrix = _stacked(rows, k)
        if len(k) == 1 and (call := by_name(omega2, list(k), ["k"], "omega2")).names == {"k"}:
            # On a line omega2(k) may tell left from right, as (k + 1)**2 does. But 9.8 * k means |k|.
            def signed(k: np.ndarray) -> list[list[Numbers]]:
                return matrix_entries(call(k=np.array(k)), count, "the result of omega2")

            (along,) = k.values()
            with np.errstate(all="ignore"):
                own, left = (
                    np.einsum("...ii->...i", m).real for m in (matrix, _stacked(signed(-abs(along)), k))
                )
                if not ((own >= 0) & ~(left >= 0)).any():
                    matrix = _stacked(signed(along), k)
    else:
        texts = matrix_entries(omega2, count, "omega2")
        matrix = _stacked([[_evaluate(text, k, "omega2") for text in row] for row in texts], k)
    if (bad := ~np.isfinite(matrix).all(axis=(-2, -1))).any():
        raise InputError(
            f"omega2 is not finite at {_place(k, bad)}; give its limit there, for example with where()"
        )
    return matrix.astype(complex if matrix.dtype.kind == "c" else float, copy=False)


def _stacked(rows: list[list[Numbers]], k: dict[str, np.ndarray]) -> np.ndarray:
    shape = np.broadcast(*k.values(), 0).shape
    try:
        entries = [np.broadcast_to(entry, shape) * 1.0 for row in rows for entry in row]
    except (TypeError, ValueError):
        raise InputError(
            f"the result of omega2 must hold numbers, or arrays shaped like {next(iter(k))}; "
            "for a matrix, name its fields with fields="
        ) from None
    return np.stack(entries, -1).reshape(*shape, len(rows), len(rows))
