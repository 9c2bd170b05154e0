"""A power-law loss in any medium, as the viscosity and the relaxations of `model.relaxations`."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from wavesolve.errors import InputError, warn
from wavesolve.flows.media import kernels
from wavesolve.flows.media.operators import Reader
from wavesolve.flows.media.stiffness import Stiffness
from wavesolve.model.loss import PowerLaw
from wavesolve.model.medium import Medium
from wavesolve.model.relaxations import PROMISED, modulus


class LossyStiffness(Stiffness):
    """Each relaxation remembers ξ, with ξ′ = r (f − ξ), where f is `raw` for u + η u_t."""

    is_fitted = True

    def __init__(self, medium: Medium, components: int, is_nonlinear: bool, law: PowerLaw) -> None:
        domain = medium.domain
        if domain.anywhere(medium.mass2):
            raise InputError(
                "damping is a PowerLaw, which with a mass needs a uniform medium and no absorbing layers; "
                "give mass=0, or damping as a rate"
            )
        super().__init__(medium, domain, components, is_nonlinear)
        fitted = modulus(medium, law)
        self._report(fitted.error, law, *fitted.band)
        self._viscosity = self.flat(fitted.viscosity)
        self._factors = np.array([self.flat(factor) for factor in fitted.factors])
        self._rates = fitted.rates.astype(domain.dtype)
        self._names = [f"relaxation_{rate:.3e}" for rate in fitted.rates]
        self._relaxations = self._reserve(len(fitted.rates) * math.prod(self.shape))
        self._viscous = np.empty(self.shape, domain.dtype)
        self._static = self._factors[0].reshape(domain.shape if np.ndim(fitted.viscosity) else ())

        self.ceiling *= fitted.stiffest
        slowing = fitted.most_viscous * self.ceiling
        self.absorption = max(self.absorption, fitted.rates.max(initial=0)) + slowing
        if not domain.is_open:
            # To first order a wave decays at half of this sum at most. Only the relaxations are quicker.
            pull = np.tensordot(fitted.rates, fitted.factors[1:], 1) / fitted.factors[0]
            self.wave_decay = 0.75 * (slowing + domain.highest(pull))

    @staticmethod
    def _report(error: float, law: PowerLaw, low: float, high: float) -> None:
        band = f"from the frequency {low * law.frequency:.3g} to {high * law.frequency:.3g}"
        if not error < 1:
            raise InputError(
                f"PowerLaw alpha is too strong to leave a travelling wave {band}; it is in nepers per unit "
                "length, and should be well below 2π frequency / speed"
            )
        if error > PROMISED:
            warn(
                f"PowerLaw alpha is so strong that the loss or the phase follows the law only to {error:.0%} "
                f"{band}; check that it is in nepers per unit length"
            )

    def apply_with_loss(
        self, fields: np.ndarray, raw: np.ndarray, memory: np.ndarray, rates: np.ndarray
    ) -> None:
        rows = len(raw), raw[0].size
        self.over_points(
            kernels.anticipate, fields.reshape(2, *rows), self._viscosity, self._viscous.reshape(rows)
        )
        self.apply(self._viscous, raw, memory, rates)

    def relax(self, raw: np.ndarray, terms: tuple[np.ndarray, ...], numbers: np.ndarray) -> None:
        if terms[0].size:
            self.over_points(kernels.faber_loss, terms, raw, self._rates, self._factors, numbers)

    def companion(self, impulse: np.ndarray, negligible: float = 0.0) -> np.ndarray | None:
        return None if self._is_nonlinear else super().companion(impulse / self._static, negligible)

    def _named(self, memory: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Each relaxation goes by its rate, so that a checkpoint is never read into another fit."""
        return zip(self._names, memory[self._relaxations].reshape(-1, *self.shape), strict=True)

    def export(self, memory: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        yield from super().export(memory)
        yield from ((name, part.copy()) for name, part in self._named(memory))

    def restore(self, memory: np.ndarray, read: Reader) -> None:
        super().restore(memory, read)
        for name, part in self._named(memory):
            part[...] = read(name)
