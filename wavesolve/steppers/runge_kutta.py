"""Dormand and Prince's Runge–Kutta method of order 8, on the whole equation.

Where a medium varies or has layers, the exact flow is a series of twenty applications of Ω² however short
the step. This method takes twelve for a step of nearly six radians of the fastest wave, with the force
included. It is DOP853 of Hairer, Nørsett and Wanner (section II.10), with scipy's coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.integrate import DOP853

from wavesolve._types import Record
from wavesolve.flows.media.base import PointFlow
from wavesolve.model.remainder import Remainder
from wavesolve.steppers.adaptive import Adaptive, rounded
from wavesolve.steppers.base import Reader
from wavesolve.steppers.forcing import inside
from wavesolve.steppers.norm import field_sizes

# Steps are aimed at this fraction of the allowed error, so that few fail.
_AIM = 0.2
# The method is stable in the left half of the disc of this radius.
_STABLE = 5.8
# Stage 12 is at the result, and starts the next step. Stages 13 to 15 serve only the interpolant.
_A = np.zeros((16, 16))
_A[:12, :12], _A[12, :12], _A[13:] = DOP853.A, DOP853.B, DOP853.A_EXTRA
_C = [*DOP853.C.tolist(), 1.0, *DOP853.C_EXTRA.tolist()]
_ERRORS = np.array([DOP853.E5, DOP853.E3])[:, :12]


def _interpolant(s: float) -> np.ndarray:
    """The weights of the 16 stages at a fraction `s` of the step."""
    first, last, whole = np.eye(16)[0], np.eye(16)[12], _A[12]
    weights = np.zeros(16)
    for index, row in enumerate(reversed([whole, first - whole, 2 * whole - first - last, *DOP853.D])):
        weights = (weights + row) * (1 - s if index % 2 else s)
    return weights


class _Stage:
    """A flat state, as the remainder reads it."""

    def __init__(self, flow: PointFlow, state: np.ndarray) -> None:
        self._flow, self._state = flow, state
        self.u, self.v = flow.fields(state)

    def positions(self) -> np.ndarray:
        return self.u if self._flow.rest is None else np.add(self.u, self._flow.rest, dtype=self.u.dtype)

    def velocities(self) -> np.ndarray:
        return self.v

    def restoring(self) -> np.ndarray:
        at_rest, rates = self._state.copy(), np.empty_like(self._state)
        self._flow.fields(at_rest)[1] = 0
        self._flow.rates(at_rest, np.zeros_like(self.u), rates)
        return -self._flow.fields(rates)[1]


class DormandPrince(Adaptive):
    flow: PointFlow
    share, project_every, stages = 2e-3, 4, 12
    #: Longer steps are outside the range in which the two estimates make one of order 8.
    loosest = 5e-7

    def __init__(self, flow: PointFlow, force: Remainder, dt: float | None, t: float) -> None:
        super().__init__(flow, force, dt, t)
        problem, state = flow.problem, flow.snapshot()
        self.batch = max(1, min(2**20 // problem.size, 256))
        self.ceiling = min(self.ceiling, rounded(_STABLE / (flow.spectral_radius or 1e-300)))
        #: The state at the start of the step, then each stage's rate. The same for the scalars.
        self._rows = np.zeros((17, state.size), state.dtype)
        self._scalar_rows = np.zeros((17, len(self.scalars)))
        self._result, self._stage = state, np.empty_like(state)
        self._scalars = self.scalars
        self._views = [_Stage(flow, y) for y in (self._stage, self._result)]
        self._force = np.empty_like(self._views[0].u)
        self._weights = (0.0, np.zeros((16, 17), state.dtype))
        #: How many stages of the step last taken are known: none once the next has begun.
        self._known = 0
        self._times = (t, t)
        self._is_fresh = True
        self._last_ratio = 0.0
        #: Whether the force is known to jump, or has been seen to.
        self._jumps = force.is_rough

    def _rate(self, stage: int, t: float, scalars: np.ndarray, at_result: bool = False) -> None:
        fields, force = self._views[at_result], self.force
        if force.block_kernel is None:
            values, self._scalar_rows[1 + stage] = force.evaluate(fields, t, scalars)
        else:
            values = self._force
            values[...] = fields.positions()
            force.block_kernel(values, 0, t, *force.block_points)
        self.forcing.add_sources(values, t)
        self.flow.rates(self._result if at_result else self._stage, values, self._rows[1 + stage])

    def _stages(self, first: int, stop: int, h: float) -> None:
        rows, scalars, (t, end) = self._rows, self._scalars, self._times
        if self._weights[0] != h:
            self._weights = h, np.c_[np.ones(16), h * _A].astype(rows.dtype)
        weights = self._weights[1]
        for i in range(first, stop):
            np.dot(weights[i, : i + 1], rows[: i + 1], self._result if i == 12 else self._stage)
            if scalars.size:
                scalars = self._scalar_rows[0] + h * _A[i, :i] @ self._scalar_rows[1 : i + 1]
            self._rate(i, end if _C[i] == 1 else t + _C[i] * h, scalars, i == 12)
            if i == 12:
                self._scalars = scalars

    def _start(self, t: float) -> None:
        self._result[...], self._scalars = self.flow.snapshot(), self.scalars
        self._times, self._known, self._is_fresh = (t, t), 13, False

    def _attempt(self, t: float, h: float, end: float) -> float:
        rows, problem = self._rows, self.flow.problem
        if self._known:
            if not self._is_fresh:
                self._rate(12, self._times[1], self._scalars, True)
            rows[0], rows[1], self._known, self._is_fresh = self._result, rows[13], 0, True
            self._scalar_rows[:2] = self._scalars, self._scalar_rows[13]
        self._times = t, end
        self._stages(1, 13, h)
        gaps = (h * _ERRORS).astype(rows.dtype) @ rows[1:13]
        sizes = field_sizes(
            problem, *self.flow.fields(self._result), *self.flow.fields(gaps[0]), *self.flow.fields(gaps[1])
        )
        radius = self.flow.spectral_radius  # the rounding of u is a wave of this frequency
        noise = 0.1 / self.longest + (4 + 2 * abs(h) * radius) * radius
        fifth = self.norm.errors(sizes[:4], self.tol, noise, self.longest)
        third = self.norm.errors(sizes[:2] + sizes[4:], self.tol, noise, self.longest)
        allowed = list(self.norm.allowed)
        if self._scalars.size:
            for errors, gap in zip((fifth, third), h * _ERRORS @ self._scalar_rows[1:13], strict=True):
                errors.append(float(np.abs(gap).max()))
            allowed.append(max(self.tol, self.norm.eps))
        # The two estimates make one of order 8, trusted only so far, since it takes the force to be smooth.
        # Across a jump even the one of order 5 can be 15 times too small.
        least = 15.0 if self._jumps else 0.03
        errors = [a and a * max(a / math.hypot(a, 0.1 * b), least) for a, b in zip(fifth, third, strict=True)]
        self.errors = errors[: len(self.norm.allowed)]
        return (
            max(e / most for e, most in zip(errors, allowed, strict=True))
            if sum(errors) < math.inf
            else math.inf
        )

    def _accept(self, h: float, ratio: float) -> float:
        self._known = 13
        # An estimate passes through zero now and then, so one small value is not believed.
        worst, self._last_ratio = max(ratio, self._last_ratio / 4), ratio
        factor = (_AIM / (worst + 1e-100)) ** (1 / 8)
        return h if 0.97 < factor < 1.08 else h * min(factor, 4.0)

    def _reject(self, h: float, ratio: float, failures: int) -> float:
        self._jumps |= failures > 2 and self.force.is_opaque and self.elapsed != 0
        return h * min(
            max((_AIM / ratio) ** (1 / 8), 0.1), 0.9 if failures == 1 else 0.5 if failures == 2 else 0.25
        )

    def _show(self, back: float) -> None:
        if not back:
            self.flow.rewind(self._result)
            self.scalars = self._scalars
            return
        h = self.taken
        self._stages(self._known, 16, h)
        self._known, weights = 16, np.r_[1, h * _interpolant(1 - back / h)]
        self.flow.rewind(np.dot(weights.astype(self._rows.dtype), self._rows, self._stage))
        self.scalars = weights @ self._scalar_rows

    def _scale_velocity(self, factor: float) -> None:
        self._views[1].v[...] *= factor
        self._is_fresh = False

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        """The state at the start of the last step. Taking that step again gives back its stages."""
        if self.h:
            shown = self.flow.snapshot()
            self.flow.rewind(self._rows[0])
            start = [(f"start_{name}", array.copy()) for name, array in self.flow.export()]
            self.flow.rewind(shown)
            yield from start

    def export(self) -> Record:
        step = {"start": self._times[0], "end": self._times[1], "scalars": self._scalar_rows[0].tolist()}
        return super().export() | {"dop853": step | {"ratio": self._last_ratio, "jumps": self._jumps}}

    def restore(self, saved: Record, read: Reader) -> None:
        super().restore(saved, read)
        if not self.h:
            return
        step, shown = saved["dop853"], self.flow.snapshot()
        self.flow.restore(lambda name: read(f"start_{name}"))
        self._rows[0] = self._stage[...] = self.flow.snapshot()
        self._scalar_rows[0], self._last_ratio = step["scalars"], step["ratio"]
        self._times = step["start"], step["end"]
        start = inside(step["start"], self.h) if self.elapsed == self.taken else step["start"]
        with np.errstate(all="ignore"):
            self._rate(0, start, self._scalar_rows[0])
            self._stages(1, 13, self.taken)
        self._known, self._jumps = 13, step["jumps"]
        self.flow.rewind(shown)
