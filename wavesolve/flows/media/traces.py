"""The probes at many times within one Chebyshev step, with no more applications of Ω².

The terms T_k(Ω²) u do not depend on the length of the step. Their values at a probe give each node of the
series a weight, and the probe then follows the weighted sum of the nodes' oscillators.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from wavesolve._types import Reals
from wavesolve.flows.media.impulses import impulses, responses
from wavesolve.flows.media.series import node_weights
from wavesolve.oscillators.propagator import propagator
from wavesolve.signals.base import Signal
from wavesolve.signals.pieces import lobatto

# Over this many radians, a polynomial of this degree is a wave to round-off.
_RADIANS, _DEGREE = 40.0, 52
_SAMPLES_AT_ONCE = 256


class Traces:
    """`nodes` come from `Series.nodes`. Terms are (terms, components, probes), and results (offsets, ...)."""

    def __init__(
        self, nodes: np.ndarray, damping: float, offsets: np.ndarray, poll: Callable[[], None]
    ) -> None:
        self._nodes, self._damping, self._offsets, self._poll = nodes[1:], damping, offsets, poll
        self._rate = math.sqrt(np.abs(nodes).max()) + 2 * damping

    def _motion(self, times: np.ndarray) -> np.ndarray:
        """(times, 2, 2, nodes)."""
        self._poll()
        maps = propagator(self._nodes, times[:, None], self._damping)
        return np.stack(maps[:4], axis=1).reshape(len(times), 2, 2, -1)

    def free(self, of_u: np.ndarray, of_v: np.ndarray) -> np.ndarray:
        offsets = self._offsets
        weights = np.array([node_weights(terms, len(self._nodes)) for terms in (of_u, of_v)])
        length = math.copysign(_RADIANS / self._rate, offsets[-1])
        length = min(length, offsets[-1] or length, key=abs)
        panels, firsts = np.unique(np.ceil(offsets / length).clip(1) - 1, return_index=True)
        if len(offsets) <= 3 * len(panels) + _DEGREE:
            parts = np.array_split(offsets, len(offsets) // _SAMPLES_AT_ONCE + 1)
            return np.concatenate([np.tensordot(self._motion(part)[:, 0], weights) for part in parts])
        # Dense samples are read off a polynomial on each panel, and all panels share one table of the motion.
        points, fit = lobatto(_DEGREE)
        within, samples = np.tensordot(fit, self._motion(length * points)[:, 0], (0, 0)), []
        for panel, motion, part in zip(
            panels, self._motion(length * panels), np.split(offsets, firsts[1:]), strict=True
        ):
            series = np.tensordot(within, np.einsum("abn,bn...->an...", motion, weights))
            samples.append(
                np.tensordot(chebyshev.chebvander(2 * (part / length - panel) - 1, _DEGREE), series, 1)
            )
        return np.concatenate(samples)

    def driven(self, of_profile: np.ndarray, signal: Signal, t: float) -> Reals:
        if not (rule := impulses(signal, t, self._offsets, self._rate)):
            return 0.0
        weights = node_weights(of_profile, len(self._nodes))
        return np.concatenate([np.tensordot(values, weights, 1) for values in responses(rule, self._motion)])
