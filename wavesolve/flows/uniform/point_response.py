"""What many points, each with its own signal, add to the modes, at a cost free of their number.

On a panel of a few radians the free motion is a polynomial in time, so the signals act as impulses at the
panel's Gauss nodes (see `oscillators.impulses`). Each node costs a sweep of the modes, and each of the
patterns of `model.point_forces` a transform.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from wavesolve._types import Reals
from wavesolve.flows.uniform.modes import Modes
from wavesolve.flows.uniform.state import ModeState
from wavesolve.model.point_forces import Forces, batches, heard_earlier
from wavesolve.model.point_sources import PointSources
from wavesolve.oscillators.impulses import impulse_weights, radians_resolved
from wavesolve.signals.pieces import gauss
from wavesolve.space.transform import copy_in, copy_out

# More nodes on a longer panel are fewer for each radian, but every two of them need a table.
_MOST_NODES = 32
# What a transform costs for each number, in the units of `Points.cost`.
_TRANSFORM = 150


class _Span(NamedTuple):
    """A stretch of time, as `panels` of equal `width` with so many `nodes` each."""

    start: float
    width: float
    panels: int
    nodes: int


class PointResponse:
    """`accuracy` is the relative error allowed in the fastest mode, in a run that began at `t_start`."""

    def __init__(
        self, modes: Modes, points: PointSources, accuracy: float, t_start: float, poll: Callable[[], None]
    ) -> None:
        self._modes, self._points, self._t_start, self._poll = modes, points, t_start, poll
        self._state = ModeState(modes)
        self._radians = [radians_resolved(count, accuracy) for count in range(1, _MOST_NODES + 1)]
        transform = modes.transform
        self._deltas = np.empty((transform.components, *transform.shape), transform.real_dtype)
        self._force = np.empty_like(self._state.values[0]).view(transform.real_dtype).ravel()
        whole = transform.components * math.prod(transform.grid.shape)
        self._forces = Forces(
            functools.partial(_fill, modes, points, self._deltas),
            self._force.size,
            self._force.dtype,
            whole,
            points.cost * transform.components + _TRANSFORM * whole,
            accuracy / 10,
        )
        self._tables = functools.lru_cache(maxsize=1)(functools.partial(_between_nodes, modes))

    def __call__(self, steps: Iterable[tuple[float, float]]) -> Iterator[np.ndarray | None]:
        """For each step (t, h), the state at t + h from rest at t, or None if the points are silent.

        A state is valid until the next is asked for.
        """
        spans = list(itertools.starmap(self._span, steps))
        sounding = itertools.groupby(self._sounding(spans), key=lambda panel: panel[0])
        done = 0
        for index, panels in sounding:
            yield from [None] * (index - done)
            yield self._response(spans[index], (panel[1:] for panel in panels))
            done = index + 1
        yield from [None] * (len(spans) - done)

    def _span(self, t: float, h: float) -> _Span:
        radians = self._modes.fastest_rate * abs(h)
        panels = math.ceil(radians / self._radians[-1]) or 1
        nodes = min(int(np.searchsorted(self._radians, radians / panels)) + 1, _MOST_NODES)
        return _Span(t, h / panels, panels, nodes)

    def _response(self, span: _Span, sounding: Iterable[tuple[int, Iterator[np.ndarray]]]) -> np.ndarray:
        self._state.values[...] = 0
        *inner, last, across = self._tables(span.width, span.nodes)
        # The state is held at the first node of the panel `reached`, which saves a sweep for each panel.
        reached = 0
        for panel, forces in sounding:
            self._poll()
            self._wait((panel - reached) * span.width if reached else 0.0)
            tables = [*inner, last if panel == span.panels - 1 else across]
            for force, table in zip(forces, tables, strict=True):
                self._modes.transform.sweep_modes(self._stage, (force, table, span.width), False, False)
            reached = panel + 1
        if reached < span.panels:
            self._wait((span.panels - reached - gauss(span.nodes)[0][0]) * span.width)
        return self._state.values

    def _stage(
        self, block: np.ndarray, start: int, force: np.ndarray, table: np.ndarray, kick: float
    ) -> None:
        copy_in(block, start, force)
        self._state.stage(block, start, table, kick, [])

    def _sounding(self, spans: list[_Span]) -> Iterator[tuple[int, int, Iterator[np.ndarray]]]:
        """The panels that are not silent: the span, the place in it, and the forces at the nodes."""
        earlier: Reals = 0.0
        if len(spans) > 1 or spans[0].panels > 1:
            rate = self._modes.fastest_rate
            earlier = heard_earlier(self._points, spans[0].start, self._t_start, rate) / _MOST_NODES

        def impulses() -> Iterator[tuple[tuple[int, int], np.ndarray]]:
            for index, (t, width, panels, nodes) in enumerate(spans):
                for panel in range(panels):
                    self._poll()
                    series = self._points.moments(t + panel * width, t + (panel + 1) * width, nodes - 1)
                    if series is not None and not (np.abs(series) <= self._forces.accuracy * earlier).all():
                        yield (index, panel), np.tensordot(impulse_weights(nodes), series, (0, 0))

        like = self._state.values[0]
        for batch in batches(impulses()):
            forces = self._on_modes(np.concatenate(list(batch.values())), earlier)
            shaped = (force.view(like.dtype).reshape(like.shape) for force in forces)
            yield from ((*place, itertools.islice(shaped, len(part))) for place, part in batch.items())

    def _on_modes(self, impulses: np.ndarray, earlier: Reals) -> Iterator[np.ndarray]:
        for row, force in zip(impulses, self._forces(impulses, earlier), strict=True):
            if force is None:
                self._forces.fill(row, force := self._force)
            yield force

    def _wait(self, h: float) -> None:
        if h:
            tables = self._modes.step(h, "exact")
            self._modes.transform.sweep_modes(self._state.drift, (tables, 1, []), False, False)


def _fill(
    modes: Modes, points: PointSources, deltas: np.ndarray, strengths: np.ndarray, force: np.ndarray
) -> None:
    """Set the flat, real `force` to the unscaled modes of the points. `deltas` is room to work in."""
    transform, deltas[...] = modes.transform, 0
    points.add(strengths, deltas)
    transform.send(deltas)
    target = force.view(transform.mode_dtype).reshape(transform.components, *transform.mode_shape)
    transform.sweep_modes(copy_out, (target,), True, False)


def _between_nodes(modes: Modes, width: float, nodes: int) -> list[np.ndarray]:
    """The steps from node to node, then from the last to the panel's end, or to the next first node."""
    s = gauss(nodes)[0]
    half = [modes.step(gap * width, "exact") for gap in np.diff(s)[: nodes // 2]]
    ends = [modes.step(gap * width, "exact") for gap in (s[0], 2 * s[0])]
    return [*half, *half[: (nodes - 1) // 2][::-1], *ends]
