"""The flow in a uniform medium: every mode is an oscillator, stepped by the exact recurrence."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wavesolve.flows.base import Flow, SymbolFunction, Views, between, stages
from wavesolve.flows.uniform import kernels
from wavesolve.flows.uniform.modes import Modes
from wavesolve.flows.uniform.point_response import PointResponse
from wavesolve.flows.uniform.probes import ModeProbes
from wavesolve.flows.uniform.state import Forcing, ModeState
from wavesolve.model.drives import probe_operator
from wavesolve.model.problem import Problem
from wavesolve.model.remainder import Remainder
from wavesolve.oscillators.propagator import propagator
from wavesolve.oscillators.response import signal_response
from wavesolve.space.transform import copy_in, copy_out

# In powers of e. Up to twice this may pass unchecked, which costs 3 digits of a part that no field holds.
_MOST_GROWTH = 4.0
# The radians of the fastest wave through which many points and their probes are taken without a checkpoint.
_LONGEST = 1200.0


class UniformFlow(Flow):
    """Orders the sweeps of the transform, and remembers what the last one left, so that none is repeated.

    A snapshot is (u and v, components, rows, columns).
    """

    def __init__(self, problem: Problem, rule: str) -> None:
        super().__init__(problem, rule)
        # A sixth-order splitting at two step sizes uses a dozen tables.
        self.modes = modes = Modes(
            problem, tables_kept=16 if problem.is_nonlinear or problem.sources.moving else 4
        )
        self.transform = transform = modes.transform
        self.damping, self._comm = modes.damping, transform.comm
        self.omega_max, self.backward_rate = modes.omega_max, 2 * modes.damping_max
        self._state = ModeState(modes)
        # Rounding leaves modes at k and −k not quite conjugate. No force feels that part, so where a force is
        # what holds unstable modes back, it grows for ever unless `_make_real` removes it.
        self._stray_rate = modes.growth[0] * problem.is_nonlinear
        self._stray_growth = 0.0
        self._changed()

        self._mode_probes = self._grid_probes = None
        if problem.probes is not None and ModeProbes.suits(transform, problem.probes):
            self._mode_probes = ModeProbes(transform, problem.probes)
        elif problem.probes is not None:
            self._grid_probes = probe_operator(problem)

        drives, points = problem.sources.bind(problem, 1 / self.omega_max if self.omega_max else None)
        self._drives = [(drive.signal, np.empty_like(self._state.values[0])) for drive in drives]
        for drive, (_, profile) in zip(drives, self._drives, strict=True):
            self._to_modes(drive.profile, profile)
        self._points = None
        if points is not None:
            accuracy = max(problem.accuracy.tol / 100, float(np.finfo(transform.real_dtype).eps))
            self._points = PointResponse(modes, points, accuracy, problem.t_start, problem.domain.poll)
            if rule == "exact" and problem.probes is not None and not problem.is_nonlinear:
                self.dense_probes, self.longest_drift = True, _LONGEST / (modes.fastest_rate or 1e-300)

    @cached_property
    def _force_modes(self) -> np.ndarray:
        return np.empty_like(self._state.values[0])

    def _changed(self, *, measured: bool = False, sent: bool = False) -> None:
        """`measured`: the sums for the energy are current. `sent`: u waits in the transform."""
        self._measured, self._sent = measured, sent
        self._positions: np.ndarray | None = None
        self._energy: float | None = None
        #: The force, and its time, whose modes at the present u are in `_force_modes`.
        self._force_known: tuple[Remainder, float | None] | None = None

    def _to_modes(self, values: np.ndarray, target: np.ndarray) -> None:
        def store(block: np.ndarray, start: int) -> None:
            self.modes.to_state(block, start)
            copy_out(block, start, target, self.transform.scale)

        self.transform.send(values)
        self.transform.sweep_modes(store, (), True, False)

    def _make_real(self, duration: float) -> None:
        """Call this before each stretch of time."""
        if self._stray_growth > _MOST_GROWTH:
            self.load(self.positions(), self.velocities())
            self._stray_growth = 0.0
        self._stray_growth += self._stray_rate * abs(duration)

    def _send(self, part: int) -> None:
        self.transform.sweep_modes(self._state.fetch, (part,), False, True)

    def load(self, u: np.ndarray, v: np.ndarray) -> None:
        for values, target in zip((u, v), self._state.values, strict=True):
            self._to_modes(values, target)
        self._changed()

    def positions(self) -> np.ndarray:
        if self._positions is None:
            if not self._sent:
                self._send(0)
            self._positions, self._sent = self.transform.receive(), False
        return self._positions

    def velocities(self) -> np.ndarray:
        self._sent = False
        self._send(1)
        return self.transform.receive()

    def energy(self) -> float:
        if not self._measured:
            self.transform.sweep_modes(self._state.drift, (self._state.still, 1, []), False, False)
            self._measured = True
        if self._energy is None:
            self._energy = self._comm.sum(self._state.energy())
        return self._energy

    def growth(self, direction: float) -> float:
        return self.modes.growth[direction < 0]

    def sample(self) -> np.ndarray:
        if self._grid_probes is not None:
            return self._comm.sum(self._grid_probes.sample(self.positions()))
        assert self._mode_probes is not None
        probes, state, parts = self._mode_probes, self._state, {}

        def add(block: np.ndarray, start: int) -> None:
            state.fetch(block, start)
            parts[start] = probes(block, start)

        if self.modes.is_mixed and state.values.size:
            self.transform.sweep_modes(add, (), False, False)
        else:
            parts[0] = probes(state.values[0], 0)
        return self._comm.sum(np.sum([parts[start] for start in sorted(parts)], axis=0))

    def snapshot(self) -> np.ndarray:
        return self._state.values.copy()

    def rewind(self, snapshot: np.ndarray) -> None:
        self.overwrite()[...] = snapshot

    def overwrite(self) -> np.ndarray:
        """The state itself, for a stepper that is about to change it, or that has used the transform."""
        self._changed()
        return self._state.values

    def drift(self, t: float, h: float, steps: int = 1) -> None:
        # If the last state was looked at, this one will be too: start its transform while it is in cache.
        send = self._positions is not None
        self._make_real(steps * h)
        self._changed()
        if self.rule != "exact" and (self._drives or self._points):
            for step in range(steps - 1):
                self._drift_with_points(t + step * h, h, 1, False)
            t, steps = t + (steps - 1) * h, 1
        elif self.rule == "exact" and self.transform.real_dtype == np.float32:
            h, steps = steps * h, 1  # the same motion, rounded once
        self._drift_with_points(t, h, steps, send)

    def drift_through(
        self, t: float, h: float, offsets: np.ndarray, views: Views | None = None
    ) -> np.ndarray:
        """It stops at each offset, but the points' patterns serve for many of them."""
        assert self._points and not views
        steps, samples = between(t, h, offsets), []
        for (start, length), added in zip(steps, self._points(steps), strict=True):
            self._changed()
            self._sweep_drift(start, length, 1, False, added)
            samples.append(self.sample())
        return np.array(samples)[:-1]

    def _drift_with_points(self, t: float, h: float, steps: int, send: bool) -> None:
        [added] = self._points([(t, steps * h)]) if self._points else [None]
        self._sweep_drift(t, h, steps, send, added)

    def _sweep_drift(self, t: float, h: float, steps: int, send: bool, added: np.ndarray | None) -> None:
        """`added` is what the points leave after these steps."""
        modes, state, tables = self.modes, self._state, self._tables(h)
        forcing = self._forcing(t, steps * h)
        send = send and added is None
        if forcing or modes.is_mixed or modes.is_matrix:
            self.transform.sweep_modes(state.drift, (tables, steps, forcing), False, send)
        else:
            arguments = state.values, modes.row_of, tables, steps, *state.measures
            self.transform.sweep_modes(kernels.drift, arguments, False, send)
        if added is not None:
            with np.errstate(all="ignore"):
                state.values += added
        self._changed(measured=added is None, sent=send)

    def kick(self, weight: float, force: np.ndarray) -> None:
        positions = self._positions
        self.transform.send(force)
        self.transform.sweep_modes(self._state.stage, (self._state.still, weight, []), True, False)
        self._changed()
        self._positions = positions

    def push(self, h: float, force: np.ndarray) -> None:
        scale = self.transform.scale
        tables = self.modes.cached(("push", h), lambda: self._push_tables(h, scale))
        self.transform.send(force)
        self.transform.sweep_modes(self._state.push, (tables,), True, True)
        self._changed(sent=True)

    def _push_tables(self, h: float, force: float) -> list[np.ndarray]:
        """u and v after a step from rest under a constant force."""
        modes = self.modes
        step = propagator(modes.omega2, h, modes.damping, matrix=modes.is_matrix, rule=self.rule)
        return [modes.table(force * part) for part in (step.xf, step.vf)]

    def apply(self, function: SymbolFunction, values: np.ndarray) -> np.ndarray:
        self._sent = False
        return self.modes.apply(function, values)

    def compose(
        self,
        t: float,
        h: float,
        kicks: Sequence[float],
        drifts: Sequence[float],
        force: Remainder,
        steps: int,
    ) -> None:
        """Each stage is one sweep of the points, for the force, and one of the modes, for all the rest."""
        if force.block_kernel is None or self._points:
            super().compose(t, h, kicks, drifts, force, steps)
            return
        if steps > 1 and self._stray_rate * abs(h) * steps > _MOST_GROWTH:
            self.compose(t, h, kicks, drifts, force, steps // 2)
            self.compose(t + steps // 2 * h, h, kicks, drifts, force, steps - steps // 2)
            return
        self._make_real(steps * h)
        transform, state, send = self.transform, self._state, self._positions is not None
        tables = {drift * h: self._tables(drift * h) for drift in drifts}
        *plan, (end, last_kick, _) = stages(t, h, kicks, drifts, steps)
        if self._force_known == (force, t if force.depends_on_time else None):
            now, kick, drift = plan.pop(0)
            transform.sweep_modes(
                self._first_stage, (tables[drift], kick, self._forcing(now, drift)), False, True
            )
        elif not self._sent:
            self._send(0)
        self._changed()

        # On a short line, this loop's own overhead is much of the cost.
        sweep_points, sweep_modes, poll = (
            transform.sweep_points,
            transform.sweep_modes,
            self.problem.domain.poll,
        )
        scale, values, row_of, stage = transform.scale, state.values, self.modes.row_of, kernels.stage
        force_kernel, where = force.block_kernel, force.block_points
        plain = not (self._drives or self.modes.is_mixed or self.modes.is_matrix)
        for now, kick, drift in plan:
            poll()
            sweep_points(force_kernel, (now, *where), True, True)
            if plain:
                sweep_modes(stage, (values, row_of, tables[drift], kick * scale), True, True)
            else:
                sweep_modes(state.stage, (tables[drift], kick, self._forcing(now, drift)), True, True)

        sweep_points(force_kernel, (end, *where), True, True)
        sweep_modes(self._last_stage, (last_kick,), True, send)
        self._changed(measured=True, sent=send)
        self._force_known = (force, end if force.depends_on_time else None)

    def _first_stage(
        self, block: np.ndarray, start: int, tables: np.ndarray, kick: float, forcing: Forcing
    ) -> None:
        copy_in(block, start, self._force_modes)
        self._state.stage(block, start, tables, kick, forcing)

    def _last_stage(self, block: np.ndarray, start: int, kick: float) -> None:
        """Keeps the force for the next call's first kick, and measures while the rows are in cache."""
        state = self._state
        copy_out(block, start, self._force_modes)
        state.stage(block, start, state.still, kick, [])
        state.drift(block, start, state.still, 1, [])

    def _tables(self, h: float) -> np.ndarray:
        return self.modes.cached(h, lambda: self.modes.step(h, self.rule))

    def _forcing(self, t: float, h: float) -> Forcing:
        if not (self._drives and h):
            return []
        if self.rule != "exact" and not self.problem.boundary.is_zero:
            # A wall's value is a source that Ω²u must balance in every mode, so it follows the same rule.
            tables = self.modes.cached(("source", h), lambda: self._push_tables(h, 1 / h))
            areas = ((float(signal_response(s, 0.0, t, t + h)[1]), p) for s, p in self._drives)
            return [([area * table for table in tables], profile) for area, profile in areas]
        responses = ((self.modes.response(signal, t, t + h), profile) for signal, profile in self._drives)
        return [(tables, profile) for tables, profile in responses if tables is not None]
