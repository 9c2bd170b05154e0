"""Formulas: text that is read as mathematics and never run as code."""

from wavesolve.formulas.formula import Formula, parse

__all__ = ["Formula", "parse"]
