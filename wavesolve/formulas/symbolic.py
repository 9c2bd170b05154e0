"""A tree as a sympy expression. This module imports sympy, so import it only when it is needed.

A complex value is carried as its real and imaginary parts. sympy's re(), im() and Abs() multiply powers
out to find them, which takes for ever on (x + iy)^1000 and leaves nothing fit to differentiate.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from wavesolve.formulas.evaluation import constant
from wavesolve.formulas.functions import REAL_ONLY
from wavesolve.formulas.mistakes import Mistake, not_real
from wavesolve.formulas.symbolic_functions import BY_NAME, Abs, Max, Min, floor, sign
from wavesolve.formulas.tree import COMPARISONS, CONDITIONS, Node

_MOST_NODES = 20_000
_LARGEST_EXACT = 10_000  # exact arithmetic on larger numbers is slow, and overflows a kernel's integers
_HIGHEST_EXPANDED = 12
_HALF = sp.S.Half


class Parts(NamedTuple):
    re: sp.Expr
    im: sp.Expr = sp.S.Zero


def _number(value: float) -> sp.Expr:
    exact = math.isfinite(value) and value == int(value) and abs(value) <= _LARGEST_EXACT
    return sp.Integer(int(value)) if exact else sp.Float(value, 17)


def _tamed(expr: sp.Expr) -> sp.Expr:
    """`expr` with its leading number in the range of a double, where variables cancelled or powers grew."""
    if expr.is_number and not expr.is_Atom:
        expr = expr.evalf(17)
    coefficient, rest = expr.as_coeff_Mul()
    if coefficient.is_Rational and max(abs(coefficient.p), coefficient.q) > _LARGEST_EXACT:
        coefficient = sp.Float(coefficient, 17)
        expr = coefficient * rest
    if coefficient.is_Float and coefficient and not 0 < abs(float(coefficient)) < math.inf:
        raise Mistake("its constant factors multiply to a size outside 1e-308 to 1e308; rescale it")
    return expr


def _exp(x: sp.Expr) -> sp.Expr:
    # sympy would turn exp(x - 800.5) into 2e-348*exp(x). It leaves whole numbers in the exponent.
    offset, rest = x.as_coeff_Add()
    whole = int(offset) if offset.is_Float and rest != 0 and 1 < abs(offset) < 2**53 else 0
    return sp.exp(rest + whole) * sp.exp(offset - whole) if whole else sp.exp(x)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if base is sp.E:
        return _exp(exponent)
    if isinstance(base, Abs) and exponent.is_Integer and exponent.is_even:
        base = base.args[0]
    if base.is_Add and exponent.is_Integer and abs(exponent) > (_HIGHEST_EXPANDED if base.is_real else 2):
        # sympy may multiply this out to learn whether it is real, but not through Abs.
        return Abs(base) ** exponent * sign(base) ** (exponent % 2)
    return base**exponent


def _heaviside(x: sp.Expr, at_zero: sp.Expr = _HALF) -> sp.Expr:
    return (1 + sign(x)) / 2 + (at_zero - _HALF) * (1 - sign(x) ** 2)


def _sinc(x: sp.Expr) -> sp.Expr:
    at_zero = 1 - sign(x) ** 2  # the derivative of sympy's sinc is 0/0 there
    return sign(x) ** 2 * sp.sin(sp.pi * x) / (sp.pi * x + at_zero) + at_zero * (1 - (sp.pi * x) ** 2 / 6)


def _balanced(function: Callable[..., sp.Expr], args: Sequence[sp.Expr]) -> sp.Expr:
    middle = len(args) // 2
    return (
        function(_balanced(function, args[:middle]), _balanced(function, args[middle:]))
        if middle
        else args[0]
    )


_REAL: dict[str, Callable[..., sp.Expr]] = {
    "product": sp.Mul,
    "over": lambda x: 1 / x,
    "power": _power,
    "exp": _exp,
    "expm1": expm1,
    "log1p": log1p,
    "log2": lambda x: sp.log(x) / _number(math.log(2)),
    "log10": lambda x: sp.log(x) / _number(math.log(10)),
    "cbrt": lambda x: sign(x) * Abs(x) ** sp.Rational(1, 3),
    "csch": lambda x: 1 / _real("sinh", x),
    "coth": lambda x: 1 / _real("tanh", x),
    "sign": sign,
    "heaviside": _heaviside,
    "floor": floor,
    "ceil": lambda x: -floor(-x),
    "mod": lambda a, b: a - b * floor(a / b),
    "min": lambda *args: _balanced(Min, args),
    "max": lambda *args: _balanced(Max, args),
    "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
    "arg": lambda x: sp.pi * _heaviside(-x, sp.S.Zero),
    "sinc": _sinc,
    "j0": lambda x: sp.besselj(0, x),
    "j1": lambda x: sp.besselj(1, x),
    # In terms of functions that numpy has, and whose derivatives are right for negative arguments.
    "asech": lambda x: sp.acosh(1 / x),
    "acsch": lambda x: sp.asinh(1 / x),
    "acoth": lambda x: sp.atanh(1 / x),
    "<": lambda a, b: _heaviside(b - a, 0),
    "<=": lambda a, b: _heaviside(b - a, 1),
    ">": lambda a, b: _heaviside(a - b, 0),
    ">=": lambda a, b: _heaviside(a - b, 1),
    "==": lambda a, b: 1 - sign(a - b) ** 2,
    "!=": lambda a, b: sign(a - b) ** 2,
    "and": sp.Mul,
    "or": lambda *args: sign(sp.Add(*args)),
    "not": lambda x: 1 - x,
}


def _real(op: str, *args: sp.Expr) -> sp.Expr:
    if op in BY_NAME:  # sympy's own function is safe on a bare symbol, and simplifies better
        own = BY_NAME[op]
        return (getattr(sp, own.__name__) if args[0].is_Symbol and args[0].is_real else own)(*args)
    return (_REAL.get(op) or getattr(sp, op))(*args)


def _times(a: Parts, b: Parts) -> Parts:
    return Parts(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


def _polar(size: sp.Expr, angle: sp.Expr) -> Parts:
    return Parts(size * sp.cos(angle), size * sp.sin(angle))


def _complex(op: str, z: Parts, *others: Parts) -> Parts:
    x, y = z
    square = x**2 + y**2
    match op:
        case "product":
            return _balanced(_times, [z, *others])
        case "over":
            return Parts(x / square, -y / square)
        case "abs":
            return Parts(sp.sqrt(square))
        case "arg":
            return Parts(sp.atan2(y, x))
        case "exp":
            return _polar(_exp(x), y)
        case "log":
            return Parts(sp.log(square) / 2, sp.atan2(y, x))
        case "sqrt":
            return _complex("power", z, Parts(_HALF))
        case "power":
            n = others[0]
            if n.im != 0:
                return _complex("exp", _times(n, _complex("log", z)))
            if not n.re.is_Integer or abs(n.re) > _HIGHEST_EXPANDED:
                return _polar(square ** (n.re / 2), n.re * sp.atan2(y, x))
            raised = _balanced(_times, [z] * abs(int(n.re)) or [Parts(sp.S.One)])
            return raised if n.re >= 0 else _complex("over", raised)
        case "==" | "!=":
            return Parts(_real(op, (x - others[0].re) ** 2 + (y - others[0].im) ** 2, 0))
        case "sin":
            return Parts(sp.sin(x) * _real("cosh", y), sp.cos(x) * _real("sinh", y))
        case "cos":
            return Parts(sp.cos(x) * _real("cosh", y), -sp.sin(x) * _real("sinh", y))
        case "sinh":
            return Parts(*_complex("sin", Parts(y, x))[::-1])
        case "cosh":
            return _complex("cos", Parts(-y, x))
        case "tan" | "tanh":
            return _times(_complex("sin" + op[3:], z), _complex("over", _complex("cos" + op[3:], z)))
        case "sec" | "csc" | "cot" | "sech" | "csch" | "coth":
            return _complex("over", _complex({"sec": "cos", "csc": "sin", "cot": "tan"}[op[:3]] + op[3:], z))
    raise Mistake(f"{op} of a complex value cannot be differentiated; write it with exp, log and powers")


class _Translator:
    def __init__(self, symbols: Mapping[str, sp.Expr]) -> None:
        self.symbols = symbols
        self.sizes: dict[sp.Expr, int] = {}

    def size(self, expr: sp.Expr) -> int:
        """The nodes that a printer would visit, counted without visiting shared ones again."""
        if expr not in self.sizes:
            self.sizes[expr] = 1 + sum(map(self.size, expr.args))
        return self.sizes[expr]

    def checked(self, parts: Parts) -> Parts:
        if sum(map(self.size, parts)) > _MOST_NODES:
            raise Mistake(f"it unfolds into over {_MOST_NODES} operations; simplify it")
        return Parts(*map(_tamed, parts))

    def value(self, node: Node, in_condition: bool = False) -> Parts:
        """Within a condition there is no Piecewise: sympy would list all its combinations of cases."""
        op = node.op
        if op == "variable":
            given = self.symbols.get(node.name, sp.Symbol(node.name, real=True))
            given = sp.sympify(given, strict=True)  # strict: numbers and expressions, never text
            return Parts(*given.as_real_imag()) if given.has(sp.I) else Parts(given)
        if op == "constant":
            return Parts(sp.pi if node.name == "pi" else sp.E)
        if not node.names and op != "over":
            number = constant(node)
            return Parts(_number(float(np.real(number))), _number(float(np.imag(number))))
        if op in CONDITIONS and not in_condition:
            return self.checked(Parts(sp.Piecewise((1, self.condition(node)), (0, True))))
        if op == "where":
            return self.checked(self.where(node, in_condition))
        args = [self.value(arg, in_condition or op in CONDITIONS) for arg in node.args]
        return self.checked(self.operation(node, args))

    def operation(self, node: Node, args: list[Parts]) -> Parts:
        x, y = args[0]
        if node.op == "sum":
            return Parts(*(sp.Add(*part) for part in zip(*args, strict=True)))
        if linear := {"neg": (-x, -y), "conj": (x, -y), "re": (x,), "im": (y,)}.get(node.op):
            return Parts(*linear)
        if all(arg.im == 0 for arg in args):
            return Parts(_real(node.op, *(arg.re for arg in args)))
        if node.op in REAL_ONLY:
            raise not_real(node)
        return _complex(node.op, *args)

    def condition(self, node: Node) -> sp.Expr:
        if node.op in COMPARISONS:
            a, b = (self.value(arg, True) for arg in node.args)
            if a.im == b.im == 0:
                return sp.Rel(a.re, b.re, node.op)
        elif node.op in CONDITIONS:
            return getattr(sp, node.op.title())(*map(self.condition, node.args))
        x, y = self.value(node, True)
        return sp.Ne(x if y == 0 else x**2 + y**2, 0)

    def where(self, node: Node, in_condition: bool) -> Parts:
        condition, yes, no = node.args
        branches = zip(self.value(yes, in_condition), self.value(no, in_condition), strict=True)
        if in_condition:
            x, y = self.value(condition, True)
            taken = sign(x**2 + y**2)
            return Parts(*(taken * a + (1 - taken) * b for a, b in branches))
        taken = self.condition(condition)
        return Parts(*(sp.Piecewise((a, taken), (b, True)) for a, b in branches))


def to_sympy(tree: Node, symbols: Mapping[str, sp.Expr]) -> sp.Expr:
    try:
        real, imaginary = _Translator(symbols).value(tree)
    except (TypeError, ValueError, ZeroDivisionError) as error:  # sympy found, say, 1/(x - x) in a comparison
        raise Mistake(f"part of it has no real value ({error}); check its roots and divisors") from None
    return real + sp.I * imaginary
