"""Faber series on an ellipse, for an operator A whose spectrum lies inside it.

The ellipse is ζ = centre + capacity · (z + q/z) with |z| = 1. With X = (A − centre) / capacity its
polynomials are F₀ = 1, F₁ = X, F₂ = X F₁ − 2q and F_{k+1} = X F_k − q F_{k−1}. None exceeds 2 inside,
and the coefficients of a function are the Fourier coefficients of its values round the edge.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Ellipse:
    centre: float
    #: The half-axes along the real and the imaginary direction.
    across: float
    up: float

    @classmethod
    def around(cls, left: float, right: float, height: float, overhang: float = math.inf) -> Ellipse:
        """The smallest through the corners of a rectangle, that passes its sides by at most `overhang`."""
        half = (right - left) / 2
        half, height = max(half, 1e-6 * height), max(height, 1e-6 * half)
        across = min(half * math.sqrt(1 + (height / half) ** (2 / 3)), half + overhang)
        return cls((left + right) / 2, across, height / math.sqrt(1 - (half / across) ** 2))

    @property
    def capacity(self) -> float:
        return (self.across + self.up) / 2

    @property
    def q(self) -> float:
        return (self.across - self.up) / (self.across + self.up)

    def nodes(self, count: int) -> np.ndarray:
        """`count` + 1 points on the upper half of the edge."""
        angles = np.linspace(0, np.pi, count + 1)
        return self.centre + self.across * np.cos(angles) + 1j * self.up * np.sin(angles)


def fit(values: np.ndarray) -> np.ndarray:
    """The coefficients of real functions given at `Ellipse.nodes`, along the last axis."""
    return np.fft.irfft(values.conj())[..., : values.shape[-1] - 1]
