"""A power-law loss as a viscosity and a few relaxations, which suits any medium.

The loss multiplies the modulus ρc² by M(ω) = (ω / ck)², where k(ω) is the law's complex wavenumber. With

    M = (1 + η ∂_t) (m + Σ a_j ∂_t / (r_j + ∂_t))

it is local in space and time, so the layers stay matched. It takes energy from every wave, since no
coefficient is negative. The coefficients are fitted over the band of waves that the grid carries.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from wavesolve.model.loss import PowerLaw, kramers_kronig
from wavesolve.model.medium import Medium

# Every band of 5 to 1 that holds the law's own frequency. The fit is best there, if the grid carries it.
_LOW, _HIGH = 0.2, 5.0
# If the phase cannot be followed that far, it is kept right up to this frequency, for a band in the middle.
_MIDDLE = 2.6
# The fit goes on to this share of the Nyquist wavenumber, and covers at least this ratio.
_RESOLVED, _RATIO = 0.6, 8.0
# Relaxations are added until the error is below this.
_GOOD = 0.016
#: The user hears of a larger error.
PROMISED = 0.02
_MOST_RELAXATIONS, _STRENGTHS = 8, 8
# The fastest rate of relaxation is one of these times the top of the band.
_REACHES = (0.8, 1.0, 1.25)


class Fit(NamedTuple):
    """Frequencies are in units of the law's own. `coefficients` are η, m, and the a_j of the `rates`."""

    rates: np.ndarray
    coefficients: np.ndarray
    #: The largest error of the attenuation, or of the phase beside the largest attenuation.
    error: float


def fit(
    power: float, strength: float, rates: np.ndarray, low: float, high: float, is_central: bool = False
) -> Fit:
    """For frequencies from `low` to `high`, where `strength` is α/k at the law's own.

    With `is_central` the phase is fitted for a band in the middle, but its error is still that of any band.
    """
    from scipy.optimize import nnls

    s = np.geomspace(low, high, 48)
    loss = strength * s ** (power - 1)
    slowness = 1 + strength * kramers_kronig(power, s) + 1j * loss
    core = min(high, max(1.1 * _HIGH, _RATIO * low))
    on_loss = np.where(s <= core, 1, 0.4) / loss
    # The phase is judged beside a band's largest attenuation, which is at least that at the law's own.
    on_phase = on_loss * np.minimum(1, s / min(high, max(1, 5 * low))) ** power * np.where(s <= core, 1, 0.5)
    middle = min(high, max(_MIDDLE, _RATIO * low))
    central = on_loss * np.minimum(1, 1.2 * s / middle) ** power * np.where(s <= middle, 1, 0.1)
    effort = central if is_central else on_phase
    relaxations = np.array([np.ones_like(s), *(-1j * s / (rate - 1j * s) for rate in rates)]).T

    def solve(basis: np.ndarray) -> np.ndarray:
        rows = np.column_stack([basis, slowness**-2])
        rows = np.concatenate([effort[:, None] * rows.real, on_loss[:, None] * rows.imag])
        return nnls(strength * rows[:, :-1], strength * rows[:, -1])[0]

    # The viscosity comes from a fit in which it is one more term, which is the same to first order.
    *others, viscous = solve(np.column_stack([relaxations, -1j * s]))
    viscosity = viscous / sum(others)
    basis = relaxations * (1 - 1j * viscosity * s)[:, None]
    coefficients = solve(basis)
    miss = (basis @ coefficients) ** -0.5 - slowness
    error = max(np.abs(miss.imag * on_loss).max(), np.abs(miss.real * on_phase).max())
    return Fit(rates, np.r_[viscosity, coefficients], error)


def _band(medium: Medium, unit: float) -> tuple[float, float]:
    """The frequencies to fit, in units of `unit`."""
    domain = medium.domain
    nyquist = max(np.pi / axis.spacing for axis in domain.grid.axes) / unit
    slowest, fastest = domain.lowest(medium.speed), domain.highest(medium.speed)
    high = max(_RESOLVED * slowest * nyquist, min(_HIGH, _RESOLVED * fastest * nyquist))
    longest = np.pi / max(axis.length for axis in domain.grid.axes) * slowest / unit
    return min(max(_LOW, longest), high / _RATIO), high


class Modulus(NamedTuple):
    """M in the run's own units. Each coefficient broadcasts to the slab."""

    viscosity: np.ndarray
    #: m and then the a_j, along a first axis.
    factors: np.ndarray
    rates: np.ndarray
    #: The largest η, and the largest m + Σ a_j, on any rank.
    most_viscous: float
    stiffest: float
    #: As in `Fit`, over the `band` of frequencies, which is in units of the law's own.
    error: float
    band: tuple[float, float]


def modulus(medium: Medium, law: PowerLaw) -> Modulus:
    """With the fewest relaxations that follow the law. All ranks must call it."""
    unit = 2 * np.pi * law.frequency
    strengths = law.alpha * medium.speed / unit
    strongest, (low, high) = medium.domain.highest(strengths), _band(medium, unit)
    # A faster relaxation often fits better, but the series needs more terms for it, so the slower go first.
    tops = sorted({max(reach * min(high, _HIGH), _REACHES[0] * high) for reach in _REACHES})
    fits = []
    for count, top in itertools.product(range(_MOST_RELAXATIONS + 1), tops):
        fits.append(fit(law.power, strongest, np.geomspace(top, 0.85 * low, count), low, high))
        if fits[-1].error < _GOOD:
            break
    least = min(each.error for each in fits)
    best = next(each for each in fits if each.error <= max(_GOOD, 1.1 * least))
    if is_central := best.error > PROMISED:
        best = fit(law.power, strongest, best.rates, low, high, is_central)

    # Where the loss is weaker, the coefficients are interpolated between fits.
    knots = strongest * np.linspace(0, 1, 1 + (_STRENGTHS if np.ndim(strengths) else 1))
    table = [fit(law.power, knot, best.rates, low, high, is_central).coefficients for knot in knots[1:]]
    columns = np.array([np.arange(len(table[0])) == 1, *table]).T
    values = np.array([np.interp(strengths, knots, column) for column in columns])
    largest = columns[0].max() / unit, columns[1:].sum(axis=0).max()
    return Modulus(values[0] / unit, values[1:], unit * best.rates, *largest, best.error, (low, high))
