"""A source's signal as a train of impulses, and the response to it at many times."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wavesolve.signals.base import Signal
from wavesolve.signals.pieces import gauss, lobatto

# Over this many radians, a polynomial of this degree is a wave to round-off.
_RADIANS, _DEGREE = 6.0, 22
_INTERVALS_AT_ONCE = 128


class Impulses(NamedTuple):
    """Gauss's rule between consecutive `edges`. All times are counted from the start.

    `times`, `values` and `weights` are (intervals, nodes), and `marks` says which edge each offset is.
    """

    edges: np.ndarray
    marks: np.ndarray
    times: np.ndarray
    values: np.ndarray
    weights: np.ndarray


def impulses(signal: Signal, t: float, offsets: np.ndarray, rate: float) -> Impulses | None:
    """The rule from `t` to the last of the `offsets`, for the signal times waves of frequencies up to `rate`.

    It is None if the signal is zero all the way.
    """
    h = float(offsets[-1])
    pieces = [(a, b, p.degree()) for a, b, p in signal.pieces(t, t + h) if p is not None and p.coef.any()]
    if not pieces:
        return None
    sign, table = math.copysign(1, h), np.array(pieces)
    even = np.linspace(0, abs(h), math.ceil(abs(h) * rate / _RADIANS) + 1)
    cuts = np.concatenate([sign * offsets, even, [0], sign * (table[:, :2].ravel() - t)]).clip(0, abs(h))
    edges, place = np.unique(cuts, return_inverse=True)
    points, weights = gauss((int(table[:, 2].max()) + _DEGREE) // 2 + 1)
    lengths = sign * np.diff(edges)[:, None]
    times = sign * edges[:-1, None] + lengths * points
    values = signal(t + times.ravel()).reshape(times.shape)
    return Impulses(sign * edges, place[: len(offsets)], times, values, lengths * weights)


def responses(rule: Impulses, evolve: Callable[[np.ndarray], np.ndarray]) -> Iterator[np.ndarray]:
    """The first variable of many small systems at the rule's offsets, as chunks (offsets, systems).

    They start from rest, and the signal drives their last variable. `evolve(times)` gives their free
    motion, shaped (times, variables, variables, systems).
    """
    lengths = np.diff(rule.edges)
    longest = lengths[np.abs(lengths).argmax()]
    points, fit = lobatto(_DEGREE)
    motion = np.tensordot(fit, evolve(longest * points), (0, 0))
    state = np.zeros(motion.shape[2:], motion.dtype)
    for first in range(0, len(lengths), _INTERVALS_AT_ONCE):
        part = slice(first, first + _INTERVALS_AT_ONCE)
        ages = rule.edges[1:][part, None] - rule.times[part]
        moments = np.einsum(
            "iq,iqr->ir",
            rule.values[part] * rule.weights[part],
            chebyshev.chebvander(2 * ages / longest - 1, _DEGREE),
        )
        gains = np.tensordot(moments, motion[:, :, -1], 1)
        steps = np.tensordot(chebyshev.chebvander(2 * lengths[part] / longest - 1, _DEGREE), motion, 1)
        history = [state[0]]
        for step, gain in zip(steps, gains, strict=True):
            state = (step * state).sum(axis=1) + gain
            history.append(state[0])
        marks = rule.marks - first
        if len(wanted := marks[(marks >= (first > 0)) & (marks < len(history))]):
            yield np.array(history)[wanted]
