"""The functions that generated kernels call: `PLAIN` for numpy arrays, and `COMPILED` for one point.

A call of the C library's sin or exp keeps a loop from being vectorised, and would be most of the cost of a
sine-Gordon run. These versions have no branches. They reduce the argument as Cody and Waite do, with a
constant in parts whose products with a small whole number are exact, and sum Taylor's series to round-off.
They are right to a few units in the last place; beyond |x| = 10⁶ sin and cos may be off by one such unit
of x.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numba
import numpy as np

from wavesolve.formulas.functions import FUNCTIONS
from wavesolve.native.jit import inline

# The first omitted terms are below 1e-17 of the sum, at |r| = π/4 and at |r| = ln(2)/2.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, 0, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, 0, -1))
_EXPONENTIAL = tuple(1 / math.factorial(n) for n in range(14, 0, -1))
# All parts but the last have at most 33 bits.
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
# Added to a whole number k, this leaves the biased exponent of 2^k in the lowest bits.
_BIAS = 2.0**52 + 1023


@inline
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inline
def _clip(x: float, lo: float, hi: float) -> float:
    """NaN passes through."""
    x = lo if x < lo else x
    return hi if x > hi else x


@inline
def _shifted_sine(x: float, quarters: float) -> float:
    """sin(x + quarters · π/2)."""
    k = np.rint(x * (2 / np.pi))
    r = _clip(x - k * _HALF_PI[0] - k * _HALF_PI[1] - k * _HALF_PI[2], -1.0, 1.0)
    square = r * r
    sine, cosine = r + r * square * _horner(_SINE, square), 1 + square * _horner(_COSINE, square)
    quadrant = k + quarters - 4 * np.floor((k + quarters) / 4)
    value = cosine if (quadrant == 1) | (quadrant == 3) else sine
    return -value if quadrant > 1 else value


@inline
def _two_to(k: float) -> float:
    return np.int64(np.float64(k + _BIAS).view(np.int64) << 52).view(np.float64)


@inline
def _exp_minus(x: float, one: float) -> float:
    """exp(x) − one, where `one` is 0 or 1. 2^k is applied in halves, each of which is a normal number."""
    x = _clip(x, -750.0, 720.0)
    k = np.rint(x * (1 / math.log(2)))
    r = x - k * _LN2[0] - k * _LN2[1]
    half = np.floor(k / 2)
    first, second = _two_to(half), _two_to(k - half)
    return (first * r * _horner(_EXPONENTIAL, r) + (first - one * _two_to(half - k))) * second


def _sinh(x: float) -> float:
    grown = _exp_minus(abs(x), 1.0)
    return math.copysign(0.5 * (grown + 1 / (1 + 1 / grown)), x)


def _cosh(x: float) -> float:
    grown = _exp_minus(abs(x), 0.0)
    return 0.5 * (grown + 1 / grown)


def _tanh(x: float) -> float:
    fallen = _exp_minus(-2 * abs(x), 1.0)
    return math.copysign(fallen / (fallen + 2), x)


@numba.njit(fastmath={"reassoc"}, forceinline=True)
def add(total: float, term: float) -> float:
    """One step of a sum whose order is free, so that its loop can be vectorised."""
    return total + term


def _besselj(order: int, x: np.ndarray) -> np.ndarray:
    from scipy.special import jv

    return FUNCTIONS[f"j{order}"](x) if order in (0, 1) else jv(order, x)


_OWN: dict[str, Callable[..., float]] = {
    "sin": lambda x: _shifted_sine(x, 0.0),
    "cos": lambda x: _shifted_sine(x, 1.0),
    "exp": lambda x: _exp_minus(x, 0.0),
    "expm1": lambda x: _exp_minus(x, 1.0),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "where": lambda condition, a, b: a if condition else b,
}
COMPILED = {name: inline(function) for name, function in _OWN.items()} | {"erf": math.erf, "erfc": math.erfc}
#: Bessel functions are here alone, since C libraries do not agree on them.
PLAIN = {name: FUNCTIONS[name] for name in COMPILED} | {"besselj": _besselj}
