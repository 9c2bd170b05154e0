"""The energy of the linear part, which obeys ∂e/∂t + ∇·S = 0 without damping or drive.

    e = w (½|u_t|² + ½c²|∇u|² + ½ u·M u),    S = −w c² Re(conj(u_t) ∇u),    w = mean(ρc²) / (ρc²)

Integrated by parts, the total is ½⟨u_t, u_t⟩ + ½⟨u, Ω²u⟩ in the weight w. A flow takes it in that form, from
its own Ω², and so has no second copy of the operator.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from wavesolve._types import Numbers, Reals


def weight(density: Reals, speed2: Reals, mean: Callable[[Reals], float] = np.mean) -> Reals:
    """w, in which Ω² is symmetric. `mean` averages over the whole grid."""
    modulus = density * speed2
    return mean(modulus) / modulus


def unweighted_density(
    u: Sequence[np.ndarray],
    v: Sequence[np.ndarray],
    strains: Sequence[np.ndarray],
    speed2: Sequence[Reals],
    mass2: Sequence[Sequence[Numbers]],
) -> np.ndarray:
    """e / w, summed over the fields. `strains` are their |∇u|², and `mass2` is the matrix M."""
    twice = np.zeros(())
    for field, rate, strain, square, row in zip(u, v, strains, speed2, mass2, strict=True):
        restoring = sum(entry * other for entry, other in zip(row, u, strict=True))
        twice = twice + np.abs(rate) ** 2 + square * strain + np.real(field.conj() * restoring)
    return twice / 2


def unweighted_flux(rate: np.ndarray, gradient: np.ndarray, speed2: Reals) -> np.ndarray:
    """S / w of one field, along the axis of `gradient`."""
    return -speed2 * np.real(rate.conj() * gradient)
