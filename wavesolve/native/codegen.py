"""Formulas to the source of a fused kernel. This module imports sympy, so it waits until it is needed."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from wavesolve.formulas.mistakes import Mistake
from wavesolve.formulas.symbolic import to_sympy
from wavesolve.native.terms import Layout, Term

# The names without a prefix are those of `elementary`.
_CALLS = {name: name for name in ("sin", "cos", "exp", "expm1", "sinh", "cosh", "tanh", "erf", "erfc")}
_CALLS |= {name: f"np.{name}" for name in ("tan", "log", "log1p", "floor", "sign")}
_CALLS |= {f"a{name}": f"np.arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
_CALLS |= {"Abs": "abs", "Min": "np.minimum", "Max": "np.maximum", "Not": "np.logical_not"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_TEMPLATES = {name: f"(1 / {_CALLS[other]}({{}}))" for name, other in _RECIPROCALS.items()}
_TEMPLATES |= {f"a{name}": f"np.arc{other}(1 / ({{}}))" for name, other in _RECIPROCALS.items()}
_TEMPLATES |= {"besselj": "besselj(int({}), {})", "Heaviside": "(0.5 + 0.5 * np.sign({}))"}


class _Printer(PythonCodePrinter):
    """Code without branches, which numba compiles for one point and numpy runs on arrays."""

    def _print(self, expr: sp.Basic, **options: object) -> str:
        name = type(expr).__name__
        if name in _CALLS:
            return f"{_CALLS[name]}({', '.join(map(self._print, expr.args))})"
        if name in _TEMPLATES:
            return _TEMPLATES[name].format(*map(self._print, expr.args))
        if name in ("And", "Or"):
            return "(" + (" & " if name == "And" else " | ").join(map(self._print, expr.args)) + ")"
        if isinstance(expr, sp.Piecewise):
            text = "np.nan"
            for value, condition in reversed(expr.args):
                branch = self._print(value)
                text = (
                    branch if condition is sp.true else f"where({self._print(condition)}, {branch}, {text})"
                )
            return f"({text})"
        if isinstance(expr, sp.Pow) and abs(expr.exp) == sp.S.Half:
            root = f"np.sqrt({self._print(expr.base)})"
            return root if expr.exp > 0 else f"(1 / {root})"
        if isinstance(expr, sp.Pow) and expr.exp.is_Integer:
            return self._whole_power(f"({self._print(expr.base)})", int(expr.exp))
        if isinstance(expr, sp.Number | sp.NumberSymbol):
            value = float(expr)
            return repr(value) if math.isfinite(value) else "np.nan"
        if isinstance(expr, sp.Derivative | sp.Subs):
            raise Mistake("a part of it cannot be differentiated; give its force as force=")
        return "np.nan" if expr is sp.zoo else super()._print(expr, **options)

    def _whole_power(self, base: str, n: int) -> str:
        if n < 0:
            return f"(1 / {self._whole_power(base, -n)})"
        # numba turns any literal power into products, but numpy only a square.
        if n in (3, 4, 5) and base[1:-1].isidentifier():
            return f"({' * '.join([base] * n)})"
        return base if n == 1 else f"({base} ** {n})"


def kernel_source(layout: Layout, terms: Sequence[Term], count: int) -> str:
    """A module for templates with `count` numbers, the first of which multiplies the potential's force.

    Its `point` gives the force on each component, and V if the layout `sums_potential`. Its `loop` applies
    that to a block. DEGREE is the force's degree in the inputs, or None if it is not a polynomial.
    SINGULAR says whether a gradient may be 0/0.
    """
    rows = sp.symbols(f"u0:{len(layout.rows)}", real=True)
    symbols: dict[str, sp.Expr] = {}
    for (name, part), row in zip(layout.rows, rows, strict=True):
        symbols[name] = symbols.get(name, 0) + (sp.I * row if part else row)
    results, energy, singular = [sp.S.Zero] * layout.components, sp.S.Zero, False
    for term in terms:
        try:
            total = to_sympy(term.tree, symbols)
        except Mistake as mistake:
            raise term.formula.error(mistake) from None
        if term.field is None:
            energy += (potential := total.subs(sp.I, 0))
            slopes = [sp.diff(potential, row) for row in rows[: layout.components]]
            singular |= any(_may_be_singular(slope, set(rows)) for slope in slopes)
            results = [a - sp.Symbol("p0", real=True) * b for a, b in zip(results, slopes, strict=True)]
        else:
            results[term.field] += total.subs(sp.I, 0)
            if layout.is_complex:
                results[layout.fields + term.field] += total.coeff(sp.I)
    degree = max(_degree(result, set(rows)) for result in results)

    printer = _Printer()
    shared, reduced = sp.cse(results + [energy] * layout.sums_potential, sp.numbered_symbols("s"))
    others = ["t", *(f"p{index}" for index in range(count)), *layout.axes]
    lines = [f"DEGREE = {None if degree == math.inf else int(degree)}", f"SINGULAR = {singular}"]
    lines.append(f"def point({', '.join([*map(str, rows), *others])}):")
    lines += [f"    {name} = {printer.doprint(value)}" for name, value in shared]
    lines.append("    return " + " ".join(f"{printer.doprint(result)}," for result in reduced))
    return "\n".join(lines + _loop(layout, count, others, singular)) + "\n"


def _loop(layout: Layout, count: int, others: list[str], singular: bool) -> list[str]:
    """The compiled twin of `compiled.plain_loop`."""
    axes, rows = layout.axes, range(len(layout.rows))
    outputs = range(layout.components + layout.sums_potential)
    place = ", ".join("ijk"[: len(axes)])

    def point(nudge: str = "") -> str:
        return f"point({', '.join([*(f'u{row}{nudge}' for row in rows), *others])})"

    lines = [f"def loop(block, start, t, numbers, sums, {', '.join(f'{axis}s' for axis in axes)}):"]
    lines += [f"    p{index} = numbers[{index}]" for index in range(count)] + ["    total = 0.0"]
    for depth, (axis, counter) in enumerate(zip(axes, "ijk", strict=False), start=1):
        lines.append("    " * depth + f"for {counter} in range(block.shape[{depth}]):")
        index = f"start + {counter}" if depth == 1 else counter
        lines.append("    " * depth + f"    {axis} = {axis}s[np.uint64({index})]")
    body = [f"u{row} = np.float64(block[{row}, {place}])" for row in rows]
    body.append(" ".join(f"g{c}," for c in outputs) + f" = {point()}")
    if singular:
        body.append("if " + " | ".join(f"(g{c} != g{c})" for c in outputs) + ":")
        body.append("    for nudge in (NUDGE, -NUDGE):")
        body.append(f"        g = {point(' + nudge')}")
        for c in outputs:
            mean = f"(g{c} + g[{c}]) / 2 if g[{c}] == g[{c}] else g{c}"
            body.append(f"        g{c} = g[{c}] if nudge > 0 else {mean}")
    body += [f"block[{c}, {place}] = g{c}" for c in range(layout.components)]
    body += [f"total = add(total, g{outputs[-1]})"] * layout.sums_potential
    lines += ["    " * (len(axes) + 1) + line for line in body]
    return lines + ["    sums[start] = total"] * layout.sums_potential


def _may_be_singular(expr: sp.Expr, rows: set[sp.Symbol]) -> bool:
    risky = [power.base for power in expr.atoms(sp.Pow) if not power.exp.is_nonnegative]
    return any(part.free_symbols & rows for part in [*risky, *expr.atoms(sp.log, sp.cot, sp.csc)])


def _degree(expr: sp.Expr, parts: set[sp.Symbol]) -> float:
    """Counted without expanding, which could take very long."""
    if not expr.free_symbols & parts:
        return 0
    if expr in parts:
        return 1
    if isinstance(expr, sp.Add | sp.Mul):
        degrees = [_degree(argument, parts) for argument in expr.args]
        return max(degrees) if isinstance(expr, sp.Add) else sum(degrees)
    if isinstance(expr, sp.Pow) and expr.exp.is_Integer and expr.exp > 0:
        return int(expr.exp) * _degree(expr.base, parts)
    if isinstance(expr, sp.Piecewise) and not any(pair.cond.free_symbols & parts for pair in expr.args):
        return max(_degree(pair.expr, parts) for pair in expr.args)
    return math.inf
