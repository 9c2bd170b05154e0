"""One warning for each run whose data, or later whose solution, does not suit the grid."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from wavesolve.equations.symbols import omega2_matrix
from wavesolve.errors import warn
from wavesolve.space.resolution import diagnose

if TYPE_CHECKING:
    from wavesolve.equations.problem import Problem
    from wavesolve.flows.base import Flow


class Watch:
    """Looks at the input at once. If that is sound and the run can make new wavenumbers, it keeps looking."""

    def __init__(self, problem: Problem, u: np.ndarray, v: np.ndarray) -> None:
        self._problem = problem
        self._calls = self._looked = 0
        self._size = self._peak = problem.team.largest(u)
        sources = problem.sources
        profiles = [(name, np.stack([part.real, part.imag])) for name, part in sources.smooth]
        faults = ((name, self._fault(values)) for name, values in (("u0", u), ("v0", v), *profiles))
        name, fault = next((pair for pair in faults if pair[1]), ("", None))
        if fault:
            warn(f"{name} {fault}")
        elif fault := _shrill_source(problem):
            warn(fault)
        # The field is singular at a point source, and has a kink at an interface, on any grid.
        media = (value[None] for value in problem.medium.values() if not isinstance(value, float))
        self.is_on = (
            not fault
            and (problem.is_nonlinear or bool(sources.moving) or problem.varies())
            and not sources.points
            and not any(map(self._fault, media))
        )
        # Short plane waves that were put there on purpose are no sign of trouble.
        self._waves = 2 * (self.is_on and any(self._fault(part, ends=False, waves=0) for part in (u, v)))

    def look(self, flow: Flow, t: float, arrived: bool) -> None:
        """Call after each piece of work, `arrived` or not at the time asked for.

        It looks every time at first, and then ever less often.
        """
        self._calls += 1
        if not self.is_on or self._calls - self._looked < min(self._calls // 10, 20):
            return
        self._looked, u = self._calls, flow.positions()
        before, self._size = self._size, self._problem.team.largest(u)
        self._peak = max(self._peak, self._size)
        if self._problem.is_open and self._size < 0.01 * self._peak:  # the waves have left
            return
        # What grows fast may be only the far tail of a source that is still to come.
        if self._size > 1.2 * before and (not arrived or self._size > 1e3 * before > 0):
            return
        if fault := self._fault(u, ends=False, waves=self._waves):
            self.is_on = False
            warn(f"at t = {t:g} the solution {fault}")

    def _fault(self, components: np.ndarray, **options: Any) -> str | None:
        problem = self._problem
        sizes = [problem.team.largest(part) for part in components] if len(components) > 1 else [1.0]
        for part, size in zip(components, sizes, strict=True):
            # A part that is only round-off, beside the others, is rough by nature.
            if size > 1e4 * float(np.finfo(problem.dtype).eps) * max(sizes):
                fault = diagnose(np.broadcast_to(part, problem.shape), problem.grid, problem.team, **options)
                if fault:
                    return fault
        return None


def _shrill_source(problem: Problem) -> str | None:
    """A Point passes only waves of three or more points per wavelength. Is it driven faster than those?"""
    from wavesolve.formulas import exponential_terms, parse

    axes = problem.grid.axes
    for point, time, label in problem.sources.points:
        if isinstance(time, str):
            terms = exponential_terms(parse(time, ["t"], label)) or []
            highest = max((abs(complex(rate).imag) for _, _, rate, _ in terms), default=0.0)
        else:  # a Ricker wavelet has a third of its height at 1.8 times its peak frequency
            highest = 1.8 * 2 * np.pi * getattr(time, "frequency", 0.0)
        k = np.diag([0.61 * np.pi / axis.spacing for axis in axes])
        squares = np.linalg.eigvals(omega2_matrix(problem.frozen_at(np.array(point.position)), list(k)))
        limits = np.sqrt(np.abs(squares).min(axis=-1))
        if names := [a.name for a, limit in zip(axes, limits, strict=True) if a.n > 1 and highest > limit]:
            return (
                f"the waves of {label} at {point} are too short for the grid along {' and '.join(names)}, "
                "so they are not resolved; use more points, or a lower frequency"
            )
    return None
