"""The harmonic oscillator stepped exactly, and the numerical schemes that are built on it.

After J. L. Cieśliński, "On the exact discretization of the classical harmonic oscillator equation".
"""

from wavesolve.oscillators.discretization import Discretization
from wavesolve.oscillators.gradient import discrete_gradient
from wavesolve.oscillators.orbits import binet, kepler
from wavesolve.oscillators.oscillator import Oscillator
from wavesolve.oscillators.propagator import propagator
from wavesolve.oscillators.schemes import integrate
from wavesolve.oscillators.symplectic import SymplecticMap

__all__ = [
    "Discretization",
    "Oscillator",
    "SymplecticMap",
    "binet",
    "discrete_gradient",
    "integrate",
    "kepler",
    "propagator",
]
