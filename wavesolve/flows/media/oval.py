"""Faber series on an oval, for an operator A whose spectrum lies inside it.

The oval is ζ = centre + capacity · (z + q₁/z + q₂/z²) with |z| = 1. With q₂ = 0 it is an ellipse, and q₂
flattens the side that faces the growing half-plane. With X = (A − centre) / capacity its polynomials are

    F₀ = 1,  F₁ = X,  F₂ = X F₁ − 2q₁,  F₃ = X F₂ − q₁F₁ − 3q₂,  F_{k+1} = X F_k − q₁F_{k−1} − q₂F_{k−2}.

They stay of order 1 inside, and the coefficients of a function are the Fourier coefficients of its values
round the edge.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

# The ovals on offer: shares of the margin on the growing side, lengths over the least that would do, and
# flatness, from an ellipse to a side with no curvature. The last axis is for the radii of Cauchy's bound.
_OVERHANGS = np.geomspace(1, 1 / 16, 5).reshape(-1, 1, 1, 1)
_LENGTHS = (1 + np.geomspace(1e-3, 2, 10)).reshape(-1, 1, 1)
_FLATNESS = np.array([0.0, 0.7, 1.0]).reshape(-1, 1)
_RADII = np.exp(np.geomspace(0.01, 8, 14))
# A flat side costs one more stored state, so it must save this share of the terms.
_WORTH = 0.1
# The terms are counted until they have fallen by this many e-folds.
_DEPTH = 30.0


class Spectrum(NamedTuple):
    """Eigenvalues lie from `left` to `right` and within ±i `height`. None left of `shoulder` is complex."""

    left: float
    shoulder: float
    right: float
    height: float


class Oval(NamedTuple):
    centre: float
    capacity: float
    q1: float
    q2: float
    #: About how many terms exp(hζ) needs, for the step that the oval was chosen for.
    terms: float

    @classmethod
    def around(cls, spectrum: Spectrum, h: float, margin: float) -> Oval:
        """The best for a step of `h` that passes the spectrum by at most `margin` on the side that grows.

        In the angle θ of z, it lies a (1 − f) s + a f s²/2 behind its front, where s = 1 − cos θ and f is
        the flatness. Its height is (b + a f cos θ / 2) sin θ, so each corner sets a least b.
        """
        left, shoulder, right, height = spectrum
        width = max(right - left, 1e-6 * height)
        height, f = max(height, 1e-6 * width), _FLATNESS
        corners = (0.0, right - shoulder) if h > 0 else (shoulder - left, width)
        overhang = min(margin, math.hypot(width, height) / 4) * _OVERHANGS
        a = (width + overhang) / 2 * _LENGTHS
        b = 0.6 * a * f  # below a f / 2 the edge would cross itself
        for corner in corners:
            depth = (corner + overhang) / a
            s = 2 * depth / (1 - f + np.sqrt((1 - f) ** 2 + 2 * f * depth))
            b = np.maximum(b, height / np.sqrt(s * (2 - s)) - a * f * (1 - s) / 2)
        capacity, c1, c2, centre = (a + b) / 2, (a - b) / 2, -a * f / 4, overhang - a * (1 - f / 4)

        # By Cauchy's bound, term k is at most r^−k times the largest exp(hζ) on the circle |z| = r.
        first, second = capacity * _RADII + c1 / _RADII, c2 / _RADII**2
        cosine = np.clip(first / np.maximum(-4 * second, 1e-9 * np.abs(first)), -1, 1)
        reach = centre + first * cosine + second * (2 * cosine**2 - 1)
        terms = ((abs(h) * reach + _DEPTH) / np.log(_RADII)).min(axis=-1, keepdims=True)
        best = (terms * (1 - _WORTH * (f == 0))).argmin()
        centre, capacity, c1, c2, count = (
            float(each.flat[best]) for each in np.broadcast_arrays(centre, capacity, c1, c2, terms)
        )
        if h > 0:
            return cls(right + centre, capacity, c1 / capacity, c2 / capacity, count)
        return cls(left - centre, capacity, c1 / capacity, -c2 / capacity, count)

    def rounded(self, dtype: np.dtype) -> Oval:
        """The nearest whose recurrence has exact numbers in this precision. Rounded ones would drift."""

        def near(value: float) -> float:
            fraction, exponent = math.frexp(value)
            return math.ldexp(float(dtype.type(fraction)), exponent)

        capacity = 1 / near(1 / self.capacity)
        return Oval(
            near(self.centre / capacity) * capacity, capacity, near(self.q1), near(self.q2), self.terms
        )

    def nodes(self, count: int) -> np.ndarray:
        """`count` + 1 points on the upper half of the edge."""
        z = np.exp(1j * np.linspace(0, np.pi, count + 1))
        return self.centre + self.capacity * (z + (self.q1 + self.q2 * z.conj()) * z.conj())


def fit(values: np.ndarray) -> np.ndarray:
    """The coefficients of real functions given at `Oval.nodes`, along the last axis."""
    return np.fft.irfft(values.conj())[..., : values.shape[-1] - 1]
