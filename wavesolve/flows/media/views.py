"""Whole fields inside one step of a series, from the terms that the step makes anyway."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wavesolve.flows.base import Views
from wavesolve.flows.media import kernels

#: Views replace stops that are closer than this, in radians of the fastest wave. Every stop costs a dozen
#: terms, which count for little in a longer step.
RADIANS_APART = 20.0
NO_VIEWS = Views(np.empty(0), np.empty((0, 0)))


def collector(totals: np.ndarray, weights: np.ndarray) -> Callable[[np.ndarray], None]:
    """A function to show the terms of a series in turn. It adds weights[j, k] times term k to totals[j]."""
    least = np.finfo(totals.dtype).eps / 64 * np.abs(weights).max(axis=1, initial=0)
    columns, rows = iter(weights.T), [total.reshape(-1) for total in totals]

    def collect(term: np.ndarray) -> None:
        column = next(columns)
        for j in np.flatnonzero(np.abs(column) > least):
            kernels.add_scaled(rows[j], column[j], term.reshape(-1))

    return collect


def together(observers: list[Callable[[np.ndarray], None]]) -> Callable[[np.ndarray], None] | None:
    """One function that shows a term to them all."""

    def observe(term: np.ndarray) -> None:
        for each in observers:
            each(term)

    return observe if observers else None
