"""Losses that depend on the wave: `PowerLaw`, and damping as a function of k or by field.

In a uniform medium each of them leaves every mode a damped oscillator, u_tt + 2γ(k) u_t + Ω²(k) u = 0.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavesolve.callables import required_names
from wavesolve.errors import InputError, real_number
from wavesolve.formulas import parse
from wavesolve.space.grid import AXIS_NAMES

WAVENUMBERS = ("kx", "ky", "kz", "k")
_MOST_ITERATIONS = 30  # Newton's rule takes about 3 in tissue and rock


@dataclass(frozen=True)
class PowerLaw:
    """A loss that grows as a power of the frequency, as in tissue and rock. Give it as `damping`.

    A plane wave of frequency f falls as::

        exp(−alpha (f / frequency)^power x)

    Its phase speed c(f) is the equation's `speed` at `frequency`. Elsewhere it follows the relation of
    Kramers and Kronig, which causality requires. With ω = 2πf, y = power and α₀ = alpha / ω₀^y::

        1/c(ω) − 1/c(ω₀) = α₀ tan(πy/2) (ω^(y−1) − ω₀^(y−1))

    At y = 1 this tends to −(2/π) α₀ ln(ω/ω₀), and at y = 2 it vanishes.

    Parameters
    ----------
    alpha : float or field
        The attenuation at `frequency`, in nepers per unit length: zero or more. It may vary in space, as a
        formula, a function of the coordinates or an array. One neper is 8.686 dB.
    power : float
        From 1 to 2, both included. 1 is a constant quality factor, Q = π frequency / (alpha speed), and 2
        is a viscous fluid.
    frequency : float
        The frequency, in cycles per unit time, at which `alpha` and `speed` hold.

    Examples
    --------
    Tissue that loses 0.5 dB/cm at 1 MHz, in SI units. A wave of 5 MHz is a little faster than `speed`.

    >>> import numpy as np
    >>> import wavesolve as ws
    >>> tissue = ws.Wave(speed=1500, damping=ws.PowerLaw(0.5 * 100 / 8.686, 1.1, 1e6))
    >>> k = 2 * np.pi * 5e6 / 1500
    >>> print(f"{tissue.omega(k) / k:.1f}")
    1502.3
    """

    alpha: Any
    power: float
    frequency: float

    def __post_init__(self) -> None:
        power = real_number(self.power, "PowerLaw power")
        if not 1 <= power <= 2:
            raise InputError(
                f"PowerLaw power is {power:g}; give a power from 1 to 2. For a loss that is the same at all "
                "frequencies, give damping as a number"
            )
        frequency = real_number(self.frequency, "PowerLaw frequency", positive=True)
        alpha = self.alpha
        if isinstance(alpha, str):
            formula = parse(alpha, AXIS_NAMES, "PowerLaw alpha")
            alpha = formula.text if formula.names else formula()
        if not (isinstance(alpha, str | list | tuple) or callable(alpha) or np.ndim(alpha)):
            alpha = real_number(alpha, "PowerLaw alpha")
            if alpha < 0:
                raise InputError(f"PowerLaw alpha is {alpha:g}; it must be zero or more")
        for name, value in (("alpha", alpha), ("power", power), ("frequency", frequency)):
            object.__setattr__(self, name, value)


def kramers_kronig(power: float, ratio: ArrayLike) -> np.ndarray:
    """tan(πy/2) (s^(y−1) − 1) at s = `ratio` = ω/ω₀, which may be complex, with its limit at y = 1.

    A plane wave has the wavenumber ω/c + alpha (s · kramers_kronig(y, s) + i s^y).
    """
    log = np.log(ratio)
    if power == 1:
        return -2 / np.pi * log
    return -np.expm1((power - 1) * log) * (
        math.sin(math.pi * (1 - power / 2)) / math.sin(math.pi * (power - 1) / 2)
    )


def free_frequency(law: PowerLaw, speed: float, mass2: float, k: ArrayLike) -> np.ndarray:
    """The complex ω of a free wave exp(i(kx − ωt)) of real wavenumber k ≥ 0, where `law.alpha` is a number.

    It inverts the plane wave's k(ω) = √(ω² − m²) / c(ω) + iα(ω). The oscillator with γ = −Im ω and
    Ω² = |ω|² has this root at every k, and so the medium's attenuation and phase speed at every ω.
    """
    unit, y = 2 * np.pi * law.frequency, law.power
    # In units of ω₀: q is the wavenumber, s the frequency, ε the attenuation, μ the mass, and p² = s² − μ².
    q, place = np.unique(np.asarray(k, float) * (speed / unit), return_inverse=True)
    strength, mu2 = law.alpha * speed / unit, mass2 / unit**2
    moving = (q > 0) | (mu2 > 0)
    q = np.where(moving, q, 1.0)
    slope = -2 / np.pi if y == 1 else float(kramers_kronig(y, np.e)) * (y - 1) / math.expm1(y - 1)

    def frequency(p: np.ndarray) -> np.ndarray:
        return np.sqrt(1j * (p * p + mu2)) * np.sqrt(-1j)  # the branch cut lies where no wave does

    # Newton's rule follows the root from the lossless one, as a loss that is strong is raised by degrees.
    p, step = q + 0j, np.zeros(())
    strongest = strength * (q.max(initial=1.0) ** 2 + mu2) ** ((y - 1) / 2)
    with np.errstate(all="ignore"):
        for eps in np.ldexp(strength, np.arange(-max(0, math.frexp(4 * strongest)[1]), 1)):
            for _ in range(_MOST_ITERATIONS):
                s = frequency(p)
                loss, slowness = eps * s**y, 1 + eps * kramers_kronig(y, s)
                derivative = slowness + loss * (slope * p / s + 1j * y) * p / (s * s)
                step = (p * slowness + 1j * loss - q) / derivative
                p = p - step
                if (settled := np.abs(step) <= 1e-9 * np.abs(p)).all():  # what is left is its square
                    break
        s = np.where(moving, frequency(p), 0)
    if not (settled & (s.imag <= 1e-12 * s.real.clip(0))).all():
        raise InputError(
            f"PowerLaw alpha is {law.alpha:g}, which leaves no travelling wave on this grid; it is in nepers "
            f"per unit length, and should be well below 2π frequency / speed = {unit / speed:g}"
        )
    return (s.real + 1j * s.imag.clip(max=0))[place].reshape(np.shape(k)) * unit


def by_field(damping: object, fields: Sequence[str]) -> list[Any]:
    """The damping of each field. One that a dict leaves out has none."""
    if isinstance(damping, Mapping):
        return [damping.get(name, 0.0) for name in fields]
    return [damping] * len(fields)


def is_plain(damping: object) -> bool:
    """Whether `damping` is one rate for all fields and all waves. It may still vary in space or time."""
    return not (isinstance(damping, Mapping | PowerLaw) or depends_on_k(damping))


def depends_on_k(term: object, argument: str = "damping") -> bool:
    """Whether one field's damping is a formula or a function in the wavenumbers.

    One that mixes them with x, y, z or t is refused.
    """
    if isinstance(term, str):
        names = set(parse(term, (*AXIS_NAMES, "t", *WAVENUMBERS), argument).names)
    elif callable(term):
        names = set(required_names(term))
    else:
        return False
    if names & set(WAVENUMBERS) and (others := sorted(names - set(WAVENUMBERS))):
        raise InputError(
            f"{argument} depends both on the wavenumber and on {', '.join(others)}; give a function of k, "
            "kx, ky and kz alone. For a loss that varies in space and with frequency, use PowerLaw"
        )
    return bool(names & set(WAVENUMBERS))
