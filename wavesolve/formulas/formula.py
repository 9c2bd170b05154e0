"""`parse`, and the Formula that it returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wavesolve._types import Numbers, Reals
from wavesolve.errors import InputError
from wavesolve.formulas.evaluation import as_floats, evaluate
from wavesolve.formulas.intervals import Box
from wavesolve.formulas.limits import check_length, check_values
from wavesolve.formulas.mistakes import Mistake, shorten
from wavesolve.formulas.parser import Parser
from wavesolve.formulas.sampling import may_hide
from wavesolve.formulas.tree import Node, spell

if TYPE_CHECKING:
    import sympy as sp

#: A number or an array, or the ends (lo, hi) of a range of them.
Range: TypeAlias = Numbers | tuple[Numbers, Numbers]
_T = TypeVar("_T")


@dataclass(frozen=True, repr=False)
class Formula:
    """A checked mathematical expression. Formulas are equal when their trees are."""

    tree: Node
    variables: tuple[str, ...] = field(compare=False)
    argument: str = field(compare=False)

    @cached_property
    def text(self) -> str:
        """The canonical spelling, which parses back to an equal formula."""
        return spell(self.tree, self.variables)

    @property
    def names(self) -> frozenset[str]:
        """The variables that the formula uses."""
        return self.tree.names

    @property
    def is_complex(self) -> bool:
        """Whether it holds an imaginary constant. Its value may still be real, as in abs(x + 1j)."""
        return self.tree.is_complex

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __str__(self) -> str:
        return self.text

    def __call__(self, /, **values: ArrayLike) -> np.ndarray:
        """A new float64 or complex128 array, with the broadcast shape of the variables that are used.

        Where the formula has no value the result is NaN or infinite, without a warning.
        """
        try:
            return evaluate(self.tree, {name: as_floats(value) for name, value in self._used(values).items()})
        except Mistake as mistake:
            raise self.error(mistake) from None

    def may_hide(
        self, name: str, lo: Reals, hi: Reals, nodes: np.ndarray, /, **others: ArrayLike
    ) -> np.ndarray:
        """Whether samples at `nodes` may miss something that the formula does for `name` in [lo, hi].

        The answer has the broadcast shape of the `others` that are used. For many panels at once, give
        `nodes` one row for each, ends included; the answer then has a first axis of panels.

        False does not say that the samples resolve the formula, only that they show what is there. With five
        nodes or more, bisection ends in False: soon where the formula is smooth, and at the spacing of
        floats at a pole or where two jumps coincide.
        """
        nodes = as_floats(nodes)
        if nodes.ndim == 1:
            nodes = np.unique(np.clip(np.concatenate([[lo, hi], nodes]), min(lo, hi), max(lo, hi)))
        used = {key: as_floats(value) for key, value in self._used(others | {name: 0}).items() if key != name}
        points = np.sort(nodes).T[(..., *[None] * max((value.ndim for value in used.values()), default=0))]
        try:
            return may_hide(self.tree, name, points, used)
        except Mistake as mistake:
            raise self.error(mistake) from None

    def sympy(self, symbols: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
        """The formula as a sympy expression. A variable that `symbols` leaves out is a real Symbol.

        Pass a complex variable as a + I*b. A complex result has that form too, and a real one holds no I.
        """
        from wavesolve.formulas.symbolic import to_sympy

        try:
            return to_sympy(self.tree, symbols or {})
        except Mistake as mistake:
            raise self.error(mistake) from None

    def _used(self, values: Mapping[str, _T]) -> dict[str, _T]:
        if missing := self.names.difference(values):
            given = ", ".join(values) or "numbers"
            raise self.error(f"{', '.join(sorted(missing))} has no value here; use only {given}")
        return {name: values[name] for name in self.names}

    def error(self, message: object) -> InputError:
        return InputError(f"{self.argument} {shorten(self.text)!r}: {message}")


def as_box(value: Range) -> Box:
    """A number, an array or a tuple (lo, hi) of them, as a range."""
    lo, hi = value if isinstance(value, tuple) else (value, value)
    return Box.between(as_floats(lo), as_floats(hi))


def parse(text: object, variables: Sequence[str], argument: str) -> Formula:
    """Read `text` as mathematics in `variables`. An InputError starts with `argument`."""
    if not isinstance(text, str):
        raise InputError(f"{argument} is {shorten(repr(text))}; give a formula as a string")
    return _parsed(str(text), tuple(variables), argument)


@lru_cache(maxsize=64)  # an equation is checked again whenever a copy of it is made
def _parsed(text: str, variables: tuple[str, ...], argument: str) -> Formula:
    try:
        check_length(len(text))
        formula = Formula(Parser(text, variables).tree(), variables, argument)
        check_length(len(formula.text))
        check_values(formula.tree)
    except Mistake as mistake:
        place = "" if mistake.position is None else f", at character {mistake.position + 1}"
        raise InputError(f"{argument} {shorten(text, mistake.position or 0)!r}{place}: {mistake}") from None
    return formula
