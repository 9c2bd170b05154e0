"""Random initial data with a given number of quanta in each mode."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesolve._types import UserFunction
from wavesolve.errors import InputError
from wavesolve.model import symbols
from wavesolve.model.background import Epoch, starting_epoch
from wavesolve.model.coefficients import stretched
from wavesolve.model.equations import Equation
from wavesolve.model.linearisation import Linearisation
from wavesolve.model.medium import Medium
from wavesolve.model.unknowns import Unknowns
from wavesolve.oscillators.eigen import eigensystem
from wavesolve.space.noise import WAVENUMBERS, Modes, Spectrum, checked_seed, checked_spectrum, synthesise

# An ω² this far below the terms that cancel in it is zero but for rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Fluctuations:
    """Gaussian fluctuations about a mean, as `u0`. They set both u and u_t, and a `v0` is added to them.

    Each mode with k ≠ 0 holds n quanta on average, in units with ħ = 1. In the normalisation of `Noise`::

        P_u = n / ω,    P_v = n ω,    ω² = c²k² + m² + V″

    V″ is taken at the fields' means. Fields that mix fluctuate along their normal modes. Every field, and the
    real and imaginary parts of a complex one, is independent of the others even with the same seed.

    A mode with ω² ≤ 0 has no ground state. It is filled as though the mass had been zero until the start,
    with ω = c|k|. Under `Expansion`, k / a takes the place of k in ω, both spectra are divided by a³, and v
    is the derivative in cosmic time.

    Parameters
    ----------
    occupation : float, str, callable or dict, default 0.5
        n, zero or more: a number, or a function of `k`, `kx`... and `omega`. ½ is the vacuum, and
        `"T/omega"`, with a number for T, is a classical thermal state. A dict gives it by field.
    mean : field or dict, default 0
        What the fluctuations are added to. A dict gives it by field. A complex mean makes the field complex.
    seed : int, default 0
        Which realisation to take. It gives the same modes on a finer grid and on any number of ranks.

    Examples
    --------
    At a temperature of 2, each of the 4095 modes holds an energy of 2 on average:

    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(0, 64, 64), y=(0, 64, 64))
    >>> thermal = ws.Simulation(ws.KleinGordon(mass=1), grid, u0=ws.Fluctuations("2/omega"))
    >>> round(thermal.energy / 4095, 1)
    2.0
    """

    occupation: Any = 0.5
    mean: Any = 0
    seed: int = 0

    def __post_init__(self) -> None:
        def checked(given: object) -> float | str | UserFunction:
            return checked_spectrum(given, (*WAVENUMBERS, "omega"), "Fluctuations occupation")

        given = self.occupation
        occupation = (
            {k: checked(n) for k, n in given.items()} if isinstance(given, Mapping) else checked(given)
        )
        object.__setattr__(self, "occupation", occupation)
        object.__setattr__(self, "seed", checked_seed(self.seed, "Fluctuations seed"))


def fluctuate(
    given: Mapping[int, tuple[Fluctuations, str]],
    means: np.ndarray,
    equation: Equation,
    medium: Medium,
    unknowns: Unknowns,
    t: float,
) -> Iterator[tuple[int, int, np.ndarray]]:
    """(0 for u or 1 for u_t, a component, its fluctuations). `given` has each field's, with its name."""
    domain, count = medium.domain, len(unknowns.fields)
    label = next(iter(given.values()))[1]
    if medium.varies("speed", "density", "mass2"):
        raise InputError(
            f"{label} is Fluctuations, but speed, density or mass varies in space, so a Fourier mode has no "
            "frequency; give u0 and v0 as Noise"
        )
    chosen = [c for c in range(unknowns.components) if c % count in given]
    occupations = {
        field: Spectrum(part.occupation, domain.grid, f"{name}: the occupation", ["omega"])
        for field, (part, name) in given.items()
    }
    expansion = equation.expansion
    epoch = Epoch(starting_epoch(expansion, t).log_a)  # in cosmic time, and without its friction
    uniform, a = (stretched(medium, epoch) if expansion else medium).frozen_at(), epoch.a
    curvature = -Linearisation(equation, domain.grid.names, unknowns.is_complex, False)(
        list(means), t
    ).by_field
    if not np.isfinite(curvature).all():
        raise InputError(
            f"{label} is Fluctuations, but at the fields' means V″ is not finite or varies in space, "
            "so a mode has no frequency; give another mean, or u0 and v0 as Noise"
        )
    to_rate = a if expansion and expansion.conformal else 1.0

    def linear_part(k: list[np.ndarray]) -> np.ndarray:
        matrix = symbols.grid_matrix(uniform, domain.grid, k, unknowns.doubled)
        return matrix if matrix.shape[-1] == len(curvature) else np.kron(np.eye(2), matrix)

    def among_chosen(matrix: np.ndarray) -> np.ndarray:
        return matrix if len(chosen) == len(curvature) else matrix[..., chosen, :][..., chosen]

    at_rest = linear_part([np.zeros((1, 1))] * len(domain.shape))
    masses = among_chosen(at_rest + curvature)

    def coefficients(modes: Modes) -> list[np.ndarray]:
        gradient = among_chosen(linear_part(modes.k) - at_rest)
        omega, vectors = _normal_modes(gradient, masses, label)
        wanted = modes.is_wave[..., None] & (omega > 0)
        u, v = np.zeros((2, *omega.shape), complex)  # along the normal modes
        for column, component in enumerate(chosen):
            field, part = component % count, component // count
            white = [modes.white(given[field][0].seed, field, part, which) for which in range(2)]
            for branch in range(len(chosen)) if vectors is not None else [column]:
                frequency, here = omega[..., branch], wanted[..., branch]
                size = np.sqrt(
                    occupations[field](modes, here, omega=frequency) / np.where(here, frequency, 1)
                )
                if vectors is not None:
                    size = size * vectors[..., column, branch].conj()
                u[..., branch] += size * a**-1.5 * white[0]
                v[..., branch] += size * frequency * (to_rate * a**-1.5) * white[1]
        if vectors is not None:
            u, v = (np.einsum("...ib,...b->...i", vectors, part) for part in (u, v))
        return [part[..., column] for column in range(len(chosen)) for part in (u, v)]

    arrays = synthesise(domain.grid, domain.comm, 2 * len(chosen), coefficients)
    return ((which, component, next(arrays)) for component in chosen for which in range(2))


def _normal_modes(
    gradient: np.ndarray, masses: np.ndarray, label: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """The frequencies of Ω² = gradient + masses, and its eigenvectors unless it is diagonal."""
    off = ~np.eye(masses.shape[-1], dtype=bool)
    vectors = None
    if masses[..., off].any() or gradient[..., off].any():
        matrix = gradient + masses
        if symbols.differ(matrix, symbols.adjoint(matrix)):
            raise InputError(
                f"{label} is Fluctuations, but Ω² is not Hermitian, so its modes hold no quanta; "
                "give u0 and v0 as Noise"
            )
        if np.array_equal(gradient, gradient[..., :1, :1] * ~off):  # then every k has the same normal modes
            matrix = masses
        vectors = eigensystem(matrix)[1]
        moving, resting = (
            np.einsum("...ib,...ij,...jb->...b", vectors.conj(), m, vectors) for m in (gradient, masses)
        )
    else:
        moving, resting = (np.diagonal(part, 0, -2, -1) for part in (gradient, masses))
    moving, omega2 = moving.real, (moving + resting).real
    omega2 = np.where(omega2 > _ROUNDING * np.abs(moving), omega2, moving)
    return np.sqrt(omega2.clip(0)), vectors
