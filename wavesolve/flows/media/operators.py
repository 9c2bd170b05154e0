"""Ω² as something that acts on arrays (components, *local shape)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wavesolve.equations.classes import Coupled, KleinGordon, Wave
from wavesolve.equations.problem import Problem
from wavesolve.flows.media import kernels, layers
from wavesolve.flows.media.bound import largest_eigenvalue
from wavesolve.flows.media.derivatives import SecondDerivative
from wavesolve.space.workers import Workers, thread_count


def operator_for(problem: Problem) -> Operator:
    if isinstance(problem.equation, KleinGordon | Wave):
        return Medium(problem)
    if isinstance(problem.equation, Coupled) and problem.is_open:
        return CoupledLayers(problem)
    return Symbol(problem)


def growth_rate(omega2: np.ndarray) -> float:
    """How fast the worst of the modes with these eigenvalues grows."""
    return float(np.sqrt(-omega2 + 0j).real.max(initial=0))


class Operator(ABC):
    """Ω² u = unit · (scale · raw + extra · u) + floor · u, where `raw` is what `apply` gives.

    The kernels finish the sum. With `unit` taken out, single precision has room for SI values.
    `scale`, `extra`, `friction` (2γ) and `weight` are flat, and of length 1 where they do not vary.
    """

    unit = 1.0
    floor = 0.0
    #: An upper bound on the eigenvalues' size, and on the rate at which a mode may grow.
    ceiling: float
    growth = 0.0
    #: The rate of decay that the layers may add, and the number of values in their memory.
    absorption = 0.0
    memory_size = 0
    #: The modes, where they diagonalise Ω² outside the layers.
    modes: Any = None

    def __init__(self, problem: Problem) -> None:
        self.problem, self.workers = problem, Workers()
        points = math.prod(problem.shape)
        self.threads = thread_count(problem.threads, problem.components * points, problem.team.size)
        self._spans = [
            (points * i // self.threads, points * (i + 1) // self.threads) for i in range(self.threads)
        ]
        self.scale, self.extra, self.weight = self.flat(1.0), self.flat(0.0), self.flat(problem.weight)
        self.friction = self.flat(2 * problem.medium["damping"])
        #: How many fields `apply` has been used on. It measures the cost of a run.
        self.applications = 0

    @abstractmethod
    def apply(
        self, u: np.ndarray, raw: np.ndarray, memory: Any = None, rates: Any = None, lead: float = 0.0
    ) -> None:
        """Fill `raw`. Given the layers' `memory`, fill its `rates` too; `lead` is as in `kernels.stretch`."""

    @abstractmethod
    def stored(self, u: np.ndarray, memory: np.ndarray) -> float:
        """Σ weight · u Ω²u over all ranks."""

    def export(self, memory: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        yield from ()

    def restore(self, memory: np.ndarray, read: Callable[[str], np.ndarray]) -> None:  # noqa: B027
        """Fill the layers' memory, if they have one, from what `export` gave."""

    def flat(self, values: Any) -> np.ndarray:
        spread = np.broadcast_to(values, self.problem.shape) if np.ndim(values) else values
        return np.array(spread, self.problem.dtype, order="C").ravel()

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        """Σ weight · first · second over all ranks."""
        rows = (len(first), -1)
        return self.problem.team.sum(kernels.inner(first.reshape(rows), second.reshape(rows), self.weight))

    def finish(self, u: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """Turn `raw` into (Ω² − floor) u / unit, in place."""
        rows = raw.reshape(len(u), -1)
        rows *= self.scale
        if self.extra.size > 1:
            rows += self.extra * u.reshape(rows.shape)
        return raw

    def over_points(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Call `kernel(span, *arguments)` with a span of the flat points for each thread."""
        if self.threads == 1:
            kernel(self._spans[0], *arguments)
        else:
            self.workers.run(kernel, self._spans, *arguments)


class _ByAxis(Operator):
    """`raw` is −∇·(∇u / density), with lengths in units of the finest spacing."""

    def _build(self, density: np.ndarray | None, speed: Any, mass: Any) -> None:
        problem = self.problem
        self.length = min(axis.spacing for axis in problem.grid.axes)
        self._parts: list[tuple[SecondDerivative, slice]] = []
        for index in range(len(problem.shape)):
            layer = layers.matched_layer(problem, index, speed, mass)
            part = SecondDerivative(problem, index, self.length, density, layer, self.workers, self.threads)
            self._parts.append((part, slice(self.memory_size, self.memory_size + part.memory_size)))
            self.memory_size += part.memory_size
            self.absorption = max(self.absorption, layer.fastest_decay if layer else 0.0)

    def apply(
        self, u: np.ndarray, raw: np.ndarray, memory: Any = None, rates: Any = None, lead: float = 0.0
    ) -> None:
        self.applications += 1
        for index, (part, span) in enumerate(self._parts):
            if memory is None:
                part.apply(u, raw, index > 0, None, None, lead)
            else:
                part.apply(u, raw, index > 0, memory[span], rates[span], lead)

    def _strain(self, u: np.ndarray, memory: np.ndarray) -> np.ndarray:
        return self.problem.team.sum(np.sum([part.strain(u, memory[span]) for part, span in self._parts], 0))

    def export(self, memory: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        for part, span in self._parts:
            yield from part.export(memory[span])

    def restore(self, memory: np.ndarray, read: Callable[[str], np.ndarray]) -> None:
        for part, span in self._parts:
            part.restore(memory[span], read)


class Medium(_ByAxis):
    """−c²ρ ∇·(∇u / ρ) + m² u. It is symmetric in the weight, and its spectrum lies from `floor` to `ceiling`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        team, (speed, density, mass) = problem.team, (problem.medium[n] for n in ("speed", "density", "mass"))

        def highest(values: Any) -> float:
            return team.max(float(np.max(values)))

        density = density / -highest(-density)
        self._build(density if problem.varies("density") else None, speed, mass)
        self.unit, self.floor = (highest(speed) / self.length) ** 2, -highest(-np.square(mass))
        scale = density * (speed / highest(speed)) ** 2
        extra = (np.square(mass) - self.floor) / self.unit
        self.scale, self.extra = self.flat(scale), self.flat(extra)
        self._modulus = highest(scale * problem.weight)  # the same at every point

        nyquist = sum((np.pi * self.length / axis.spacing) ** 2 for axis in problem.grid.axes)
        # The density on a face is at least half of the least on the points.
        reach = highest(scale) * nyquist * (2 if problem.varies("density") else 1) + highest(extra)
        if problem.varies("speed", "density", "mass"):
            reach = largest_eigenvalue(problem, self._reduced, self.inner, reach)
        #: (ceiling − floor) / unit. The Nyquist mode may lie on the bound, and rounding must not take it past.
        self.reach = reach * (1 + 64 * float(np.finfo(problem.dtype).eps))
        self.ceiling = self.floor + self.unit * self.reach

    def _reduced(self, u: np.ndarray) -> np.ndarray:
        raw = np.empty_like(u)
        self.apply(u, raw)
        return self.finish(u, raw)

    def stored(self, u: np.ndarray, memory: np.ndarray) -> float:
        total = self._modulus * float(self._strain(u, memory).sum())
        if self.extra.size > 1:
            total += self.inner(u, self.extra * u.reshape(len(u), -1))
        return self.unit * total + (self.floor * self.inner(u, u) if self.floor else 0.0)


class CoupledLayers(_ByAxis):
    """−diag(c²) Δu + M u, inside perfectly matched layers."""

    def __init__(self, problem: Problem) -> None:
        from wavesolve.flows.modes import Modes

        super().__init__(problem)
        equation, self.modes = problem.equation, Modes(problem)
        speeds, mass2 = np.broadcast_to(equation.speed, len(problem.fields)), np.array(equation.mass2)
        self._build(None, speeds.max(), math.sqrt(max(0.0, np.linalg.eigvals(mass2).real.min())))
        self.unit = (speeds.max() / self.length) ** 2
        self.ceiling, self.growth = _extent(problem, self.modes)
        if problem.is_complex:
            speeds, mass2 = (
                np.tile(speeds, 2),
                np.block([[mass2.real, -mass2.imag], [mass2.imag, mass2.real]]),
            )
        self._squares = ((speeds / speeds.max()) ** 2).astype(problem.dtype)
        self._mixing = (mass2 / self.unit).astype(problem.dtype)

    def apply(
        self, u: np.ndarray, raw: np.ndarray, memory: Any = None, rates: Any = None, lead: float = 0.0
    ) -> None:
        super().apply(u, raw, memory, rates, lead)
        rows = raw.reshape(len(u), -1)
        rows *= self._squares[:, None]
        rows += self._mixing @ u.reshape(rows.shape)

    def stored(self, u: np.ndarray, memory: np.ndarray) -> float:
        mixed = self._mixing @ u.reshape(len(u), -1)
        return self.unit * (float(self._squares @ self._strain(u, memory)) + self.inner(u, mixed))


class Symbol(Operator):
    """Any Ω²(k). Its layers are a sponge, in which ∂_t becomes ∂_t + σ: more damping, and a mass."""

    def __init__(self, problem: Problem) -> None:
        from wavesolve.flows.modes import Modes

        super().__init__(problem)
        self.modes = Modes(problem)
        self.ceiling, self.growth = _extent(problem, self.modes)
        sigma, damping = layers.sponge(problem), problem.medium["damping"]
        self.absorption = problem.team.max(float(np.max(sigma)))
        self.unit = unit = self.ceiling + self.absorption**2 or 1.0
        self._reduced = lambda omega2, matrix: omega2 / unit
        if problem.is_open:
            self.friction = self.flat(2 * (damping + sigma))
            self.extra = self.flat(sigma * (sigma + 2 * damping) / unit)

    def apply(
        self, u: np.ndarray, raw: np.ndarray, memory: Any = None, rates: Any = None, lead: float = 0.0
    ) -> None:
        self.applications += 1
        raw[...] = self.modes.apply(self._reduced, u)

    def stored(self, u: np.ndarray, memory: np.ndarray) -> float:
        return self.unit * self.inner(u, self.modes.apply(self._reduced, u))


def _extent(problem: Problem, modes: Any) -> tuple[float, float]:
    """The largest size of Ω² over the modes, and their fastest growth."""
    values = np.linalg.eigvals(modes.omega2) if modes.is_matrix else modes.omega2
    return modes.omega_max**2, problem.team.max(growth_rate(values))
