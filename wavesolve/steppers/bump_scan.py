"""Looking ahead, in the values of the fields, for features of the force that a step could stride over.

No error estimate sees a narrow bump in a potential if the field is on one side of it before a step and on the
other after. A field that varies in space has some point on the bump. For one that is nearly uniform, the
force is scanned over the values that the next steps can reach.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wavesolve._types import Record
from wavesolve.flows.base import Flow
from wavesolve.model.remainder import Remainder

# A scan has so many values, and reaches so many of the longest moves to each side.
_VALUES, _REACH = 4097, 16
# A feature is hidden from samples whose fourth differences are less than this fraction of its height.
_HIDDEN = 0.2
# Fields that are not uniform are looked at again after so many steps.
_STEPS_BETWEEN = 256


def hidden_feature(force: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """The distance from the middle to the nearest narrow feature, and a spacing that sees them all.

    Both count the entries of `force`, which has the rounding `noise`. They are infinite if there is none.
    """
    distance = spacing = math.inf
    for half in (2**power for power in range(1, 9)):
        f = [force[(5 + j) * half : len(force) - (5 - j) * half] for j in (-5, -3, -1, 0, 1, 3, 5)]
        outer, inner = f[1] + f[5], f[2] + f[4]
        height = np.abs(f[3] - (9 * inner - outer) / 16)
        even, odd = f[0] + f[6] - 3 * outer + 2 * inner, f[6] - f[0] - 5 * (f[5] - f[1]) + 10 * (f[4] - f[2])
        # A jump J makes `height` J/2 and `odd` 6J. It must not cover a spike that stands on it.
        seen = np.abs(even) + np.abs(odd) / 12 + noise[5 * half : len(force) - 5 * half]
        if (places := np.flatnonzero(_HIDDEN * height > seen)).size:
            places = places[_HIDDEN * height[places] > np.nanmedian(seen)]  # not by chance, in a noisy force
        if places.size:
            nearest = np.abs(places + 5 * half - len(force) / 2).min() - 2 * half
            distance, spacing = min(distance, max(float(nearest), 0.0)), min(spacing, half / 2)
    return distance, spacing


class BumpScan:
    """Lists have an entry for each field. `speeds` are the sizes of u_t, in any one norm over space.

    If it `applies`: `look` before a step whenever that `is_due`, take no step beyond the `longest`, and say
    what has `passed`. The speeds are not known before the first step, which is therefore cut to `FIRST`.
    """

    #: The first step, as a fraction of a usual one.
    FIRST = 1 / 256

    def __init__(self, flow: Flow, force: Remainder) -> None:
        self._flow, self._force, count = flow, force, len(flow.problem.unknowns.fields)
        self.applies = force.degree is None or force.is_opaque
        #: What turns a field's speed into its largest |u_t|, or 0 if that is not known.
        self._units = [0.0] * count
        #: The longest move in a step, the distance that is known to be clear, and a move that is always safe.
        self._moves, self._clear, self._safe = [0.0] * count, [0.0] * count, [0.0] * count
        #: The steps until the next look.
        self._wait = 0

    def is_due(self, speeds: Sequence[float], h: float) -> bool:
        if self._wait <= 0:
            return True
        for speed, unit, clear, safe in zip(speeds, self._units, self._clear, self._safe, strict=True):
            if speed and (not unit or clear < min(2 * unit * speed * abs(h), safe or math.inf)):
                return True
        return False

    def longest(self, speeds: Sequence[float]) -> float:
        """The longest step that stays on known ground."""
        longest = math.inf
        for speed, unit, clear, safe in zip(speeds, self._units, self._clear, self._safe, strict=True):
            if speed * unit:
                longest = min(longest, (safe or clear) / (speed * unit))
        return longest

    def passed(self, speeds: Sequence[float], h: float) -> None:
        self._wait -= 1
        for field, speed in enumerate(speeds):
            self._clear[field] -= self._units[field] * speed * abs(h)

    def look(self, t: float, speeds: Sequence[float], h: float) -> None:
        """At the flow's state, from which a step of `h` is wanted."""
        problem, count = self._flow.problem, len(self._units)
        u, v = (part.reshape(len(part), -1) for part in (self._flow.positions(), self._flow.velocities()))
        extremes = np.array([u.max(axis=1), -u.min(axis=1), v.max(axis=1), -v.min(axis=1)], float)
        top, minus_bottom, *rates = np.max(problem.domain.comm.collect(extremes), axis=0)
        middle, spread, self._wait = (top - minus_bottom) / 2, (top + minus_bottom) / 2, _STEPS_BETWEEN
        for field in range(count):
            own = slice(field, None, count)
            fastest, size = float(np.max(rates, axis=0)[own].max()), float(np.abs(middle[own]).max())
            self._units[field] = (fastest / speeds[field] or 1e-300) if speeds[field] else 0.0
            self._moves[field] = move = max(self._moves[field], fastest * abs(h), size / 64)
            self._clear[field], self._safe[field] = math.inf, 0.0
            if 0 < move < math.inf and spread[own].max() <= size / 2:
                self._survey(t, field, middle, float(spread[own].max()))

    def _survey(self, t: float, field: int, middle: np.ndarray, spread: float) -> None:
        reach, comm = _REACH * self._moves[field], self._flow.problem.domain.comm
        distance, safe = comm.first(lambda: self._scan(t, field, middle, reach))
        distance -= spread
        if distance > 4 * safe or safe == math.inf:
            self._clear[field] = min(distance, 0.6 * reach)
        else:
            self._clear[field], self._safe[field] = 32 * safe, safe

    def _scan(self, t: float, field: int, middle: np.ndarray, reach: float) -> tuple[float, float]:
        offsets, found = np.linspace(-reach, reach, _VALUES), [(math.inf, math.inf)]
        for component in range(field, len(middle), len(self._units)):
            values = np.repeat(middle[:, None], _VALUES, axis=1)
            values[component] += offsets
            found += [hidden_feature(*term) for term in self._force.along(values, t)]
        return tuple((np.min(found, axis=0) * (offsets[1] - offsets[0])).tolist())

    def export(self) -> Record:
        lists = {"units": self._units, "moves": self._moves, "clear": self._clear, "safe": self._safe}
        return {key: list(map(repr, values)) for key, values in lists.items()} | {"wait": self._wait}

    def restore(self, saved: Record) -> None:
        self._units, self._moves, self._clear, self._safe = (
            list(map(float, saved[key])) for key in ("units", "moves", "clear", "safe")
        )
        self._wait = saved["wait"]
