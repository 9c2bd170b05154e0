"""Formulas: text that is read as mathematics and never run as code."""

from wavesolve.formulas.exponentials import exponential_terms
from wavesolve.formulas.formula import Formula, parse
from wavesolve.formulas.separation import separate

__all__ = ["Formula", "exponential_terms", "parse", "separate"]
