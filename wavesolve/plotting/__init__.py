"""Figures and animations. None needs a display."""

from wavesolve.plotting.movies import animate
from wavesolve.plotting.pictures import plot

__all__ = ["animate", "plot"]
