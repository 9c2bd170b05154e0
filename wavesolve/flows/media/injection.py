"""Smooth sources that ride on the state's own Faber series, at no cost in operator applications.

Let a_k(τ) be the coefficients of exp(τζ). If each term y_{k+1} gains f_k · profile / capacity, then
Σ a_k(τ) y_k solves y′ = Ay + profile · Σ f_k a_k(τ). So it is enough to write the signal as a sum of the a_k
over the step, which can be done with moderate f_k whenever the signal is no faster than the grid's waves.
"""

from __future__ import annotations

import numpy as np

from wavesolve._types import Reals
from wavesolve.flows.media.emitters import Emitter
from wavesolve.flows.media.oval import fit
from wavesolve.signals.pieces import lobatto

_ROUNDING = 2e-13
# Strengths larger than the signal by more than this would cancel, and cost digits.
_LARGEST = 100.0


class Injection:
    """For steps of `h` and series of `count` terms, on the oval with these `nodes`."""

    def __init__(self, nodes: np.ndarray, h: float, count: int) -> None:
        points, self._to_chebyshev = lobatto(count + 8)
        self._h, self._times = h, h * points
        self._basis = fit(np.exp(np.outer(self._times, nodes)))[:, :count]
        left, sizes, right = np.linalg.svd(self._basis, full_matrices=False)
        kept = sizes > 2e-15 * sizes[0]
        # Applied one after the other: their product, the pseudo-inverse, would lose the small residual.
        self._project, self._expand = left.T[kept], right[kept].T / sizes[kept]

    def strengths(
        self,
        emitter: Emitter,
        t: float,
        times: np.ndarray,
        values: np.ndarray,
        allowed: float,
        earlier: Reals,
    ) -> np.ndarray | None:
        """The f_k for the step from `t`, or None if their sum misses the `values` at the `times` after it."""
        strengths = emitter.mapped((self._project, self._expand), t + self._times, earlier)
        series = self._to_chebyshev.T @ (self._basis @ strengths)
        angles = np.arccos(np.clip(2 * times / self._h - 1, -1, 1))
        miss = np.cos(np.outer(angles, np.arange(len(series)))) @ series - values.reshape(len(times), -1)
        size = max(np.abs(values).max(), np.max(earlier))
        # Late in a run, the rounding of the times alone makes the signal this rough.
        jitter = 4 * np.spacing(abs(t)) * len(series) / abs(self._h)
        if (
            np.abs(miss).max() <= max(allowed, _ROUNDING, jitter) * size
            and np.abs(strengths).max() <= _LARGEST * size
        ):
            return strengths.reshape(-1, *emitter.shape)
        return None
