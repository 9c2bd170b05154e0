"""The potential and the forces of an equation, to first order about uniform values of its fields."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wavesolve.formulas import parse
from wavesolve.model.equations import Equation, by_field, derivative_names

if TYPE_CHECKING:
    import sympy


class FirstOrder(NamedTuple):
    """F(rest + δ) = value + by_field · δ + by_rate · δ_t + Σ by_slope[i] · ∂δ/∂x_i, with F = force − V′.

    Rows and columns are the real components: the fields, followed by their imaginary parts if complex.
    """

    value: np.ndarray
    by_field: np.ndarray
    by_rate: np.ndarray
    by_slope: np.ndarray


class Linearisation:
    """The derivatives of the potential and, `with_forces`, of the forces that are formulas."""

    def __init__(self, equation: Equation, axes: Sequence[str], is_complex: bool, with_forces: bool) -> None:
        fields, self._is_complex = equation.fields, is_complex
        forces = by_field(equation.force, fields, "force") if with_forces and equation.force else {}
        formulas = {name: term for name, (term, _) in forces.items() if isinstance(term, str)}
        size = len(fields) * (1 + is_complex)
        self._shape = (size, 1 + size * (2 + len(axes)))
        self._entries: dict[tuple[int, int], sympy.Expr] = {}
        if equation.potential or formulas:
            self._differentiate(equation, axes, formulas)

    def _differentiate(self, equation: Equation, axes: Sequence[str], forces: Mapping[str, str]) -> None:
        import sympy

        fields, parts = equation.fields, 1 + self._is_complex
        usable = (*fields, *derivative_names(fields, axes))
        self._time, self._unknowns = sympy.Symbol("t", real=True), []
        symbols: dict[str, sympy.Expr] = {}
        for ending in ("", "_t", *(f"_{axis}" for axis in axes)):
            made = [[sympy.Dummy(real=True) for _ in fields] for _ in range(parts)]
            self._unknowns += [symbol for part in made for symbol in part]
            for name, (real, *imaginary) in zip(fields, zip(*made, strict=True), strict=True):
                symbols.setdefault(name + ending, real + sympy.I * sum(imaginary))

        def components(text: str, argument: str) -> tuple[sympy.Expr, sympy.Expr]:
            expression = parse(text, (*usable, *axes, "t"), argument).sympy(symbols)
            real = expression.subs(sympy.I, 0)  # the expression has the form a + I b
            return real, expression.subs(sympy.I, 1) - real

        potential = components(equation.potential or "0", "potential")[0]
        pushes = [
            components(forces.get(name, "0"), "force")[part] for part in range(parts) for name in fields
        ]
        for row, push in enumerate(pushes):
            total = push - potential.diff(self._unknowns[row])
            for column, entry in enumerate([total, *map(total.diff, self._unknowns)]):
                if entry != 0:
                    self._entries[row, column] = entry

    def __call__(self, rest: Sequence[complex], t: float | None) -> FirstOrder:
        """An entry is NaN if it has no value, varies in space, or varies in time while `t` is None."""
        size, table = self._shape[0], np.zeros(self._shape)
        start = np.concatenate([np.real(rest), np.imag(rest)])[:size]
        for place, entry in self._entries.items():
            # A term such as |u|³ has a limit at zero, but no value.
            for shift in (0, 1e-150):
                values = dict.fromkeys(self._unknowns, shift) | dict(
                    zip(self._unknowns, start + shift, strict=False)
                )
                try:
                    table[place] = float(entry.subs(values | ({} if t is None else {self._time: t})))
                except (TypeError, ValueError):
                    table[place] = np.nan
                if np.isfinite(table[place]):
                    break
        slopes = table[:, 1:].reshape(size, -1, size).swapaxes(0, 1)
        return FirstOrder(table[:, 0], slopes[0], slopes[1], slopes[2:])
