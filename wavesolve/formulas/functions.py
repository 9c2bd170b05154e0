"""The operators and functions that a formula may use, as numpy functions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce

import numpy as np


def _special(name: str) -> Callable[..., np.ndarray]:
    def function(x: np.ndarray) -> np.ndarray:
        from scipy import special

        if name in ("j0", "j1"):
            # special.j0 and j1 are several times quicker than jv, but real only.
            return special.jv(int(name[1]), x) if np.iscomplexobj(x) else getattr(special, name)(x)
        return getattr(special, name)(x)

    return function


def _sech(x: np.ndarray) -> np.ndarray:
    decay = np.exp(-np.where(x.real < 0, -x, x) if np.iscomplexobj(x) else -np.abs(x))
    return 2 * decay / (1 + decay * decay)


def _csch(x: np.ndarray) -> np.ndarray:
    side = np.where(x.real < 0, -1.0, 1.0)
    return -2 * side * np.exp(-side * x) / np.expm1(-2 * side * x)


def _power(base: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    if np.ndim(exponent) == 0 and exponent in (2, 3, 4):  # pow() is ten times slower
        square = base * base
        return square if exponent == 2 else square * (base if exponent == 3 else square)
    return np.power(base, exponent)


def _where(condition: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(condition != 0, a, b)


def _indicator(test: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    return lambda *args: test(*args).astype(float)


def _chain(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    return lambda *args: reduce(function, args)


OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    "neg": operator.neg,
    "over": lambda x: 1 / x,
    "power": _power,
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    ">": _indicator(np.greater),
    ">=": _indicator(np.greater_equal),
    "==": _indicator(np.equal),
    "!=": _indicator(np.not_equal),
    "and": _chain(np.minimum),
    "or": _chain(np.maximum),
    "not": lambda x: 1 - x,
}

_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_AS_IN_NUMPY = "exp expm1 log log1p log10 log2 sqrt cbrt abs sign floor ceil mod hypot sinc conj"

FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    **{name: getattr(np, name) for name in (*_INVERTIBLE, *_AS_IN_NUMPY.split())},
    **{f"a{name}": getattr(np, f"arc{name}") for name in (*_INVERTIBLE, "tan2")},
    **{name: _special(name) for name in ("erf", "erfc", "j0", "j1")},
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "cot": lambda x: 1 / np.tan(x),
    "sech": _sech,
    "csch": _csch,
    "coth": lambda x: 1 / np.tanh(x),
    "asech": lambda x: np.arccosh(1 / x),
    "acsch": lambda x: np.arcsinh(1 / x),
    "acoth": lambda x: np.arctanh(1 / x),
    "heaviside": lambda x, at_zero=0.5: np.heaviside(x, at_zero),
    "min": _chain(np.minimum),
    "max": _chain(np.maximum),
    "re": np.real,
    "im": np.imag,
    "arg": np.angle,
    "where": _where,
}

ALIASES = {
    **{f"arc{name}": f"a{name}" for name in (*_INVERTIBLE, "tan2", "sech", "csch", "coth")},
    **{f"ar{name}": f"a{name}" for name in ("sinh", "cosh", "tanh")},
    **dict.fromkeys(("absolute", "fabs", "Abs"), "abs"),
    **dict.fromkeys(("step", "Heaviside"), "heaviside"),
    "ln": "log",
    "sgn": "sign",
    "minimum": "min",
    "maximum": "max",
    "real": "re",
    "imag": "im",
    "Re": "re",
    "Im": "im",
    "angle": "arg",
    "conjugate": "conj",
    "J0": "j0",
    "J1": "j1",
    "pow": "power",
    "power": "power",
}

# The least and the most arguments, where that is not one.
ARITY: dict[str, tuple[int, float]] = {
    **dict.fromkeys(("atan2", "hypot", "mod", "power"), (2, 2)),
    **dict.fromkeys(("min", "max"), (2, np.inf)),
    "heaviside": (1, 2),
    "where": (3, 3),
}

# numpy orders complex numbers by their real parts without a word, so these check their arguments.
_ORDERED = "< <= > >= min max heaviside sign floor ceil mod atan2 hypot cbrt"
REAL_ONLY = frozenset(_ORDERED.split())
