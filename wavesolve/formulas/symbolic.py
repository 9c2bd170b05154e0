"""A tree as a sympy expression. This module imports sympy, so import it only when it is needed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from wavesolve.formulas.tree import COMPARISONS, CONDITIONS, Node

_RULES: dict[str, Any] = {
    "sum": sp.Add,
    "product": sp.Mul,
    "power": sp.Pow,
    "neg": lambda x: -x,
    "over": lambda x: 1 / x,
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
    "conj": sp.conjugate,
    "ceil": sp.ceiling,
    "mod": sp.Mod,
    "heaviside": sp.Heaviside,
    "expm1": lambda x: sp.exp(x) - 1,
    "log1p": lambda x: sp.log(1 + x),
    "log10": lambda x: sp.log(x, 10),
    "log2": lambda x: sp.log(x, 2),
    "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
    "sinc": lambda x: sp.sinc(sp.pi * x),
    "j0": lambda x: sp.besselj(0, x),
    "j1": lambda x: sp.besselj(1, x),
}


def to_sympy(tree: Node, symbols: Mapping[str, Any]) -> Any:
    def condition(node: Node) -> Any:
        if node.op in COMPARISONS:
            return sp.Rel(value(node.args[0]), value(node.args[1]), node.op)
        if node.op in CONDITIONS:
            return getattr(sp, node.op.title())(*map(condition, node.args))
        return sp.Ne(value(node), 0)

    def value(node: Node) -> Any:
        if node.op == "variable":
            return symbols.get(node.name, sp.Symbol(node.name, real=True))
        if node.op == "constant":
            return sp.pi if node.name == "pi" else sp.E
        if node.op == "number":
            size = abs(node.value)
            number = sp.Integer(int(size)) if size == int(size) < 1e4 else sp.Float(size, 17)
            return number * sp.I if isinstance(node.value, complex) else number
        if node.op in CONDITIONS:
            return sp.Piecewise((1, condition(node)), (0, True))
        if node.op == "where":
            return sp.Piecewise((value(node.args[1]), condition(node.args[0])), (value(node.args[2]), True))
        return (_RULES.get(node.op) or getattr(sp, node.op))(*map(value, node.args))

    return value(tree)
