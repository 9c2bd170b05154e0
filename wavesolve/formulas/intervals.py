"""Interval arithmetic: ranges that hold every value of a tree while its variables stay within theirs.

The ends are computed by the operations that compute the values, so rounding moves them the same way.
Library functions, which are monotonic only to a few units in the last place, get a margin.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy import inf, pi

from wavesolve._types import Reals
from wavesolve.formulas.evaluation import constant
from wavesolve.formulas.functions import FUNCTIONS, OPERATORS, REAL_ONLY
from wavesolve.formulas.mistakes import not_real
from wavesolve.formulas.tree import Node

Interval: TypeAlias = tuple[Reals, Reals]
Truth: TypeAlias = bool | np.bool_ | np.ndarray
EPSILON = float(np.finfo(float).eps)
_ANY = (np.float64(-inf), np.float64(inf))
_ZERO = (np.float64(0), np.float64(0))


class Box(NamedTuple):
    """The ranges of a real part and, for a complex value, of the imaginary part."""

    re: Interval
    im: Interval | None = None

    @classmethod
    def between(cls, a: np.ndarray, b: np.ndarray) -> Box:
        is_complex = np.iscomplexobj(a) or np.iscomplexobj(b)
        return cls(hull(a.real, b.real), hull(a.imag, b.imag) if is_complex else None)

    @property
    def parts(self) -> list[Interval]:
        return [self.re] if self.im is None else [self.re, self.im]


def hull(a: Reals, b: Reals) -> Interval:
    return np.minimum(a, b), np.maximum(a, b)


def magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def select(condition: Truth, a: Interval, b: Interval) -> Interval:
    return np.where(condition, a[0], b[0]), np.where(condition, a[1], b[1])


def _padded(a: Interval, least: Reals = -inf, most: Reals = inf) -> Interval:
    lo, hi = a[0] * (1 - 8 * EPSILON * np.sign(a[0])), a[1] * (1 + 8 * EPSILON * np.sign(a[1]))
    return np.maximum(lo, least), np.minimum(hi, most)


def _neg(a: Interval) -> Interval:
    return -a[1], -a[0]


def _add(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def _corners(function: Callable[..., np.ndarray], a: Interval, b: Interval) -> Interval:
    values = [function(p, q) for p in a for q in b]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _mul(a: Interval, b: Interval) -> Interval:
    lo, hi = _corners(np.multiply, a, b)
    return select(np.isnan(lo), _ZERO, (lo, hi))  # every corner is 0·∞


def _div(a: Interval, b: Interval) -> Interval:
    signed = (np.where(b[0] == 0, 0.0, b[0]), np.where(b[1] == 0, -0.0, b[1]))
    return select(
        (b[0] <= 0) & (b[1] >= 0) & ((b[0] != 0) == (b[1] != 0)), _ANY, _corners(np.divide, a, signed)
    )


def _inverse(a: Interval) -> Interval:
    return _div((1.0, 1.0), a)


def _power(a: Interval, n: Interval) -> Interval:
    power = OPERATORS["power"]
    positive = _corners(power, (np.maximum(a[0], 0) + 0.0, np.maximum(a[1], 0) + 0.0), n)
    if np.all(a[0] >= 0):
        return _padded(positive)
    # A negative base has a real power only for whole exponents.
    size = _corners(power, magnitude(a), n)
    odd = select((n[0] < 0) & (a[1] >= 0), _ANY, hull(power(a[0], n[0]), power(a[1], n[0])))
    whole = select(n[0] == n[1], select(n[0] % 2 == 0, size, odd), (-size[1], size[1]))
    return _padded(select((a[0] < 0) & (np.floor(n[1]) >= n[0]), whole, positive))


def _monotonic(name: str, domain: Interval = _ANY, limits: Interval = _ANY) -> Callable[[Interval], Interval]:
    return lambda a: _padded(hull(*(FUNCTIONS[name](np.clip(end, *domain)) for end in a)), *limits)


def holds(a: Interval, point: float, period: float) -> np.ndarray:
    """Whether `a` may hold point + j·period for a whole j."""
    slack = 4 * EPSILON * np.maximum(np.abs(a[0]), np.abs(a[1]))
    return ~(np.floor((a[1] + slack - point) / period) < np.ceil((a[0] - slack - point) / period))


def _wave(function: Callable[..., np.ndarray], crest: float) -> Callable[[Interval], Interval]:
    def enclose(a: Interval) -> Interval:
        lo, hi = _padded(hull(function(a[0]), function(a[1])), -1, 1)
        return np.where(holds(a, crest - pi, 2 * pi), -1.0, lo), np.where(holds(a, crest, 2 * pi), 1.0, hi)

    return enclose


def _ripple(name: str, curvature: float, least: float) -> Callable[[Interval], Interval]:
    """A function with values in [least, 1] and |f″| ≤ curvature stays that near to its chord."""

    def enclose(a: Interval) -> Interval:
        lo, hi = hull(FUNCTIONS[name](a[0]), FUNCTIONS[name](a[1]))
        margin = curvature * (a[1] - a[0]) ** 2 / 8 + 8 * EPSILON
        return np.fmax(lo - margin, least), np.fmin(hi + margin, 1)

    return enclose


def _mod(a: Interval, b: Interval) -> Interval:
    turns = _corners(np.floor_divide, a, b)
    unbroken = (turns[0] == turns[1]) & np.isfinite(a[1] - a[0]) & (np.sign(b[0]) * np.sign(b[1]) > 0)
    return select(unbroken, _corners(np.mod, a, b), (np.minimum(b[0], 0), np.maximum(b[1], 0)))


def _atan2(y: Interval, x: Interval) -> Interval:
    on_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    return select(on_cut, (-pi, pi), _padded(_corners(np.arctan2, y, x), -pi, pi))


def _hypot(a: Interval, b: Interval) -> Interval:
    return _padded(_corners(np.hypot, magnitude(a), magnitude(b)))


def _truth(always: Truth, sometimes: Truth) -> Interval:
    return np.asarray(always, float), np.asarray(sometimes, float)


def _equal(a: Interval, b: Interval) -> Interval:
    return _truth((a[0] == b[1]) & (a[1] == b[0]), (a[0] <= b[1]) & (b[0] <= a[1]))


def _not(a: Interval) -> Interval:
    return 1 - a[1], 1 - a[0]


def _heaviside(a: Interval, at_zero: Interval = (0.5, 0.5)) -> Interval:
    lo, hi = np.heaviside(a[0], at_zero[0]), np.heaviside(a[1], at_zero[1])
    values = (lo, hi, np.where((a[0] <= 0) & (a[1] >= 0), at_zero[0], lo))
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    least, most = magnitude(condition)
    return select(least > 0, a, select(most == 0, b, (np.minimum(a[0], b[0]), np.maximum(a[1], b[1]))))


def _by_ends(function: Callable[..., np.ndarray]) -> Callable[..., Interval]:
    return lambda *args: (function(*(a[0] for a in args)), function(*(a[1] for a in args)))


_REAL: dict[str, Callable[..., Interval]] = {
    **{name: _monotonic(name) for name in ("exp", "sinh", "asinh", "atan", "cbrt", "expm1", "erfc")},
    **{name: _monotonic(name, limits=(-1, 1)) for name in ("tanh", "erf")},
    **{name: _monotonic(name, (0, inf)) for name in ("sqrt", "log", "log2", "log10")},
    **{name: _monotonic(name, (-1, 1)) for name in ("asin", "acos", "atanh")},
    **{
        name: _by_ends(FUNCTIONS[name])
        for name in ("sign", "floor", "ceil", "min", "max", "re", "im", "conj")
    },
    **{name: _by_ends(OPERATORS[name]) for name in ("and", "or")},
    "log1p": _monotonic("log1p", (-1, inf)),
    "acosh": _monotonic("acosh", (1, inf)),
    "sin": _wave(np.sin, pi / 2),
    "cos": _wave(np.cos, 0),
    "tan": lambda a: select(holds(a, pi / 2, pi), _ANY, _monotonic("tan")(a)),
    "cot": lambda a: select(holds(a, 0, pi), _ANY, _monotonic("cot")(a)),
    "cosh": lambda a: _monotonic("cosh", limits=(1, inf))(magnitude(a)),
    "sech": lambda a: _monotonic("sech", limits=(0, 1))(magnitude(a)),
    "sec": lambda a: _inverse(_REAL["cos"](a)),
    "csc": lambda a: _inverse(_REAL["sin"](a)),
    "coth": lambda a: _inverse(_REAL["tanh"](a)),
    "csch": lambda a: select(magnitude(a)[0] == 0, _ANY, _monotonic("csch")(a)),
    "asech": lambda a: _REAL["acosh"](_inverse(a)),
    "acsch": lambda a: _REAL["asinh"](_inverse(a)),
    "acoth": lambda a: _REAL["atanh"](_inverse(a)),
    "sinc": _ripple("sinc", pi**2 / 3, -0.22),
    "j0": _ripple("j0", 0.5, -0.41),
    "j1": _ripple("j1", 0.5, -0.59),
    "arg": lambda a: select(a[0] > 0, _ZERO, (0.0, pi)),
    "abs": magnitude,
    "heaviside": _heaviside,
    "mod": _mod,
    "atan2": _atan2,
    "hypot": _hypot,
    "where": _where,
    "power": _power,
    "neg": _neg,
    "over": _inverse,
    "not": _not,
    "<": lambda a, b: _truth(a[1] < b[0], a[0] < b[1]),
    "<=": lambda a, b: _truth(a[1] <= b[0], a[0] <= b[1]),
    ">": lambda a, b: _REAL["<"](b, a),
    ">=": lambda a, b: _REAL["<="](b, a),
    "==": _equal,
    "!=": lambda a, b: _not(_equal(a, b)),
}


def _times(a: Box, b: Box) -> Box:
    if a.im is None:
        return Box(*(_mul(a.re, part) for part in b.parts))
    if b.im is None:
        return _times(b, a)
    terms = [_padded(_mul(p, q)) for p in a.parts for q in b.parts]
    return Box(_add(terms[0], _neg(terms[3])), _add(terms[1], terms[2]))


def _complex(op: str, boxes: Sequence[Box]) -> Box:
    re, im = boxes[0].re, boxes[0].im or _ZERO
    match op:
        case "neg" | "conj":
            return Box(_neg(re) if op == "neg" else re, _neg(im))
        case "re" | "im":
            return Box(re if op == "re" else im)
        case "abs":
            return Box(_hypot(re, im))
        case "arg":
            return Box(_atan2(im, re))
        case "exp":
            return _times(Box(_REAL["exp"](re)), Box(_REAL["cos"](im), _REAL["sin"](im)))
        case "over":
            scale = _inverse(_hypot(re, im))
            return Box(*(_padded(_mul(_mul(part, scale), scale)) for part in (re, _neg(im))))
        case "where":
            condition, (_, a, b) = _hypot(re, im), boxes
            has_im = a.im or b.im
            return Box(
                _where(condition, a.re, b.re), has_im and _where(condition, a.im or _ZERO, b.im or _ZERO)
            )
        case "==" | "!=":
            return Box(_truth(False, True))
    return Box(_ANY, _ANY)


def _product(node: Node, boxes: Sequence[Box]) -> Box:
    total = before = Box((np.float64(1), np.float64(1)))
    for index, (arg, box) in enumerate(zip(node.args, boxes, strict=True)):
        if arg.op == "over" and box.im is None:
            parts = [_div(part, box.re) for part in total.parts]
            result = Box(*parts) if total.im is None else Box(*map(_padded, parts))
        elif arg.op == "over":
            result = _times(total, _complex("over", [box]))
        elif index and arg == node.args[index - 1] and box.im is None:  # x*x is never negative
            result = _times(before, Box(_power(box.re, (np.float64(2), np.float64(2)))))
        else:
            result = _times(total, box) if index else box
        before, total = total, result
    return total


def operands(node: Node) -> list[Node]:
    """The subtrees whose boxes `combine` needs: a divisor stands for itself, not for its inverse."""
    return [arg.args[0] if arg.op == "over" else arg for arg in node.args]


def combine(node: Node, boxes: Sequence[Box]) -> Box:
    """The box of a node, from the boxes of its `operands`."""
    op, imaginary = node.op, [box.im for box in boxes if box.im is not None]
    if op == "power" and node.args[0].op == "constant" and node.args[0].name == "e":
        op, boxes = "exp", boxes[1:]
    if op == "sum":
        result = Box(reduce(_add, (box.re for box in boxes)), reduce(_add, imaginary) if imaginary else None)
    elif op == "product":
        result = _product(node, boxes)
    elif not imaginary:
        result = Box(_REAL[op](*(box.re for box in boxes)))
    elif op in REAL_ONLY:
        raise not_real(node)
    else:
        result = _complex(op, boxes)
    return Box(*((np.fmax(lo, -inf), np.fmin(hi, inf)) for lo, hi in result.parts))  # NaN says nothing


def enclose(node: Node, boxes: Mapping[str, Box]) -> Box:
    """The box of a tree, from the boxes of its variables."""
    if node.op == "variable":
        return boxes[node.name]
    if not node.names:
        value = constant(node)
        return Box.between(value, value)
    with np.errstate(all="ignore"):
        return combine(node, [enclose(operand, boxes) for operand in operands(node)])
