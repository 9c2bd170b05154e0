"""The remainder of an equation whose coefficients change in time, as they do in an expanding universe.

The flow keeps the coefficients of one moment, its reference. With Ω² = speed2 · K + mass2, the change since
then adds to the remainder

    −(ratio − 1) Ω²_ref u − (mass2 − ratio · mass2_ref) u − (friction − friction_ref) u_t,

where ratio = speed2 / speed2_ref. So the flow's own Ω² serves, whatever the medium and the walls.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from wavesolve._types import UserFunction
from wavesolve.callables import required_names
from wavesolve.errors import InputError, SolverError, warn
from wavesolve.flows.base import Flow
from wavesolve.formulas import Formula
from wavesolve.model import energy, symbols
from wavesolve.model.background import Epoch, ScaleFactor
from wavesolve.model.coefficients import (
    Coefficients,
    Matrix,
    coefficients_of,
    multiply,
    redshifted,
    stretched,
    values_at,
    with_space,
)
from wavesolve.model.equations import Coupled, Dispersive
from wavesolve.model.failures import RangeCheck
from wavesolve.model.forces import Force
from wavesolve.model.loss import PowerLaw
from wavesolve.model.medium import Coefficient, Values, bind_medium
from wavesolve.model.problem import Problem, with_medium
from wavesolve.model.remainder import Diagonal, State
from wavesolve.model.timeline import Course, formula_courses
from wavesolve.model.unknowns import Unknowns
from wavesolve.space import bases
from wavesolve.space.transform import Transform

# Under inflation 1 / (a H) is the conformal time that is left. This is the time gone, over that.
_LAST_EFOLDS = 1e6


class Reference(NamedTuple):
    """The moment whose coefficients the flow has. A checkpoint holds it."""

    t: float
    log_a: float
    rate: float


class Change(NamedTuple):
    """The three terms of the module's formula: ratio − 1, the matrix, and the friction."""

    stiffening: list[Values]
    mass2: Matrix
    friction: list[Values]


def _identity(omega2: np.ndarray, matrix: bool = False) -> np.ndarray:
    return omega2


def _first(values: Values) -> float:
    return values.item(0) if isinstance(values, np.ndarray) else values


def negative_energy(t: float) -> str:
    return (
        f"near t = {t:.6g} the mean energy density is no longer positive, so Friedmann's equation gives "
        "no expansion rate; add a constant that keeps the potential above zero, or end the run earlier"
    )


class Evolving(Force):
    """Build a flow for `freeze(...)`, and set `flow` to a weak proxy of it.

    With no cycle of references, a run's memory is free as soon as it ends.
    """

    flow: Flow

    def __init__(self, problem: Problem, dealias: bool) -> None:
        self.expansion = expansion = problem.terms.expansion
        self.planck_mass = expansion and expansion.planck_mass
        given = [with_space(coefficient, problem.t_start) for coefficient in problem.medium.timed]
        self._timed = [c for c in given if "t" in c.given.names]
        if isinstance(problem.equation, Coupled) and any(
            c.name == "speed" and c.varies_in_space for c in given
        ):
            raise InputError("speed gives an array, but that of Coupled may vary only in time")
        still = {c: values_at(c, problem.t_start) for c in given if c not in self._timed}
        self._constant = coefficients_of(problem.medium).at(still)
        names = {coefficient.name for coefficient in self._timed}
        is_dispersive = isinstance(problem.equation, Dispersive)
        self._stiffens = "speed" in names or bool(expansion and not expansion.conformal and not is_dispersive)
        self._redshifts = bool(expansion) and is_dispersive
        self._rubs = "damping" in names or bool(expansion)
        varying = {c.name for c in given if c.varies_in_space or c.field is not None}
        has_one_mass = "mass2" not in varying and _is_one_number(self._constant.mass2, problem.unknowns)
        is_diagonal = has_one_mass and (self._stiffens or self._rubs)
        pairs = [] if is_diagonal else _symmetric_places(self._constant.mass2, given)
        super().__init__(problem, dealias, sums_potential=bool(self.planck_mass), pairs=pairs)

        self._scale_factor = None
        self.epoch_at_start = Epoch(conformal=bool(expansion and expansion.conformal))
        if expansion and not self.planck_mass:
            self._scale_factor = ScaleFactor(expansion, self.timeline)
            self.epoch_at_start = self._scale_factor.at_start(problem.t_start)
        self.initial_scalars = np.zeros(1 if self.planck_mass else 0)
        #: The time of the last trial state, if its mean energy was negative.
        self.negative_at: float | None = None
        self._is_nearly_spent = False
        #: Whether, in the last trial state, conformal time had all but run out.
        self.is_out_of_time = False
        self._volume = math.prod(axis.length for axis in self.domain.grid.axes)

        was_zero, self.is_zero = self.is_zero, False
        self.depends_on_time |= bool(self._timed or expansion)
        self.uses_velocity |= self._rubs
        self.uses_gradients |= self._stiffens or self._redshifts
        self._is_scaled = "speed" not in varying and not self._redshifts
        if self.block_kernel is not None or was_zero:
            fused = _Fused(self, is_diagonal, pairs if self.couplings.size else [])
            self.block_kernel = None if self._stiffens or self._rubs else fused.with_masses
            self.split = (
                fused if self._is_scaled and "damping" not in varying and self.boundary.is_zero else None
            )
        self.ranges = RangeCheck(self._timed, self._scale_factor, self.some_points(32), self.timeline)
        if self._stiffens and any(isinstance(part, PowerLaw) for part in problem.medium.loss or ()):
            raise InputError(
                "a PowerLaw damping cannot go with a speed that depends on t, nor with expansion in cosmic "
                "time; give damping as a formula in k"
            )
        if self.planck_mass and any(map(self._could_have_potential, problem.terms.forces.values())):
            warn(
                "force adds nothing to the energy density in Friedmann's equation; if it comes from a "
                "potential, give that as potential"
            )
        if self.planck_mass and self.domain.is_open:
            raise InputError(
                "Friedmann's equation needs the mean energy of a closed box, and absorbing layers let it "
                "out; give Expansion a scale factor, or use another boundary"
            )

    def _could_have_potential(self, force: Formula | UserFunction) -> bool:
        """Whether it depends on the fields, and on no derivative of them."""
        names = force.names if isinstance(force, Formula) else required_names(force)
        return bool(names - {"t", *self.domain.grid.names}) and names.isdisjoint(self._derivatives)

    def freeze(self, reference: Reference | None = None) -> Problem:
        """The problem for a flow with the coefficients of `reference`, by default those at the start."""
        problem, start = self.problem, self.epoch_at_start
        t, log_a, rate = reference or (problem.t_start, start.log_a, start.rate)
        # Flows take no negative damping, and no speed whose square would underflow.
        rate = max(rate, 0.0) if problem.medium.loss is None else 0.0
        self.reference = Reference(t, log_a if start.conformal else min(log_a, 100.0), rate)
        epoch = Epoch(*self.reference[1:], start.conformal)
        if self._redshifts:
            self._frozen_symbol = self._symbol(epoch)
        medium = problem.medium if t == problem.t_start else bind_medium(problem.equation, self.domain, t)
        self.frozen = coefficients_of(medium).during(epoch)
        frozen = with_medium(problem, stretched(medium, epoch) if self.expansion else medium)
        self.boundary = frozen.boundary
        return frozen

    def epoch(self, t: float, scalars: np.ndarray) -> Epoch:
        """Under Friedmann's equation its rate is still to be found, and is 0."""
        if self._scale_factor is not None:
            return self._scale_factor(t)
        start = self.epoch_at_start
        return Epoch(scalars.item(0), 0.0, start.conformal) if len(scalars) else start

    def coefficients(self, t: float, epoch: Epoch) -> Coefficients:
        now = self._constant
        if self._timed:
            now = now.at({coefficient: values_at(coefficient, t) for coefficient in self._timed})
        return now.during(epoch) if self.expansion else now

    def change(self, now: Coefficients) -> Change:
        then = self.frozen
        speeds = zip(now.speed2, then.speed2, strict=True)
        if self._is_scaled and self._stiffens:  # one point of a medium tells the factor
            speeds = zip(map(_first, now.speed2), map(_first, then.speed2), strict=True)
        ratios = [a / b if self._stiffens else 1.0 for a, b in speeds]
        mass2 = {at: value - ratios[at[0]] * then.mass2.get(at, 0.0) for at, value in now.mass2.items()}
        friction = [a - b for a, b in zip(now.friction, then.friction, strict=True)]
        return Change([ratio - 1 for ratio in ratios], mass2, friction)

    def evaluate(self, state: State, t: float, scalars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u, v = state.positions(), state.velocities() if self.uses_velocity else None
        epoch = self.epoch(t, scalars)
        restoring = state.restoring() if self._stiffens or self.planck_mass else None
        if self.planck_mass:
            assert v is not None
            epoch = self.friedmann(epoch, t, *self._energies(u, v, restoring, t, epoch))
        return self._total(u, v, restoring, t, epoch), np.full(len(scalars), epoch.rate)

    def __call__(self, u: np.ndarray, t: float) -> np.ndarray:
        restoring = self.flow.apply(_identity, self._held(u)) if self._stiffens else None
        return self._total(u, None, restoring, t, self.epoch(t, self.initial_scalars))

    def _total(
        self, u: np.ndarray, v: np.ndarray | None, restoring: Any, t: float, epoch: Epoch
    ) -> np.ndarray:
        """The plain statement of the remainder, on the points."""
        self.numbers[0], self.couplings[:] = epoch.mass, 0
        with np.errstate(all="ignore"):
            change, count = self.change(self.coefficients(t, epoch)), len(self.unknowns.fields)
            if self._stiffens and not self.boundary.is_zero:
                restoring = restoring + self._left_out(t)
            force = self.terms(u, v, t) - self._stiffness_change(u, restoring, change, epoch)
            for field, friction in enumerate(change.friction if v is not None and self._rubs else ()):
                force[field::count] -= friction * v[field::count]  # type: ignore[index]
        return force

    def _held(self, u: np.ndarray) -> np.ndarray:
        return u if self.boundary.rest is None else (u - self.boundary.rest).astype(u.dtype)

    def _left_out(self, t: float) -> np.ndarray:
        """The part of Ω²_ref u that the flow takes as sources, from wall values and rest values."""
        part, rest = -self._by_component(self.frozen.speed2) * self.boundary.laplacian(t), self.boundary.rest
        if rest is None:
            return part
        return part + multiply(
            self.frozen.mass2, np.broadcast_to(rest, (len(rest), *self.domain.shape)), self.unknowns
        )

    def _by_component(self, values: list[Values]) -> np.ndarray:
        ones = np.ones((1,) * len(self.domain.shape))
        return self.unknowns.split([ones * value * (1 + 1j) for value in values])

    def _stiffness_change(self, u: np.ndarray, restoring: Any, change: Change, epoch: Epoch) -> np.ndarray:
        """(Ω² − Ω²_ref) u, given `restoring` = Ω²_ref u."""
        result, count = multiply(change.mass2, u, self.unknowns), len(self.unknowns.fields)
        for field, factor in enumerate(change.stiffening if self._stiffens else ()):
            result[field::count] += factor * restoring[field::count]
        if self._redshifts and not math.isfinite(epoch.log_a + epoch.a):
            return result + np.nan
        if self._redshifts:
            matrix, modes = self._symbol(epoch) - self._frozen_symbol, self._transform.forward(u)
            product = np.einsum(
                "rcij,pjrc->pirc", matrix, modes.reshape(-1, matrix.shape[-1], *modes.shape[1:])
            )
            result += self._transform.backward(product.reshape(modes.shape))
        return result

    def _symbol(self, epoch: Epoch) -> np.ndarray:
        k = self._transform.spread(bases.wavenumbers)
        equation = redshifted(self.problem.medium.equation, epoch, self.domain.grid.names)  # type: ignore[arg-type]
        return symbols.grid_matrix(equation, self.domain.grid, k, self.unknowns.doubled)

    @cached_property
    def _transform(self) -> Transform:
        domain = self.domain
        return Transform(domain.grid, domain.comm, self.unknowns.components, domain.dtype, domain.threads)

    def part(self, *, potential: bool = True, others: bool = True) -> Force:
        raise InputError(
            'method "discrete-gradient" conserves energy, and so does not take coefficients that depend on '
            't; use "auto", or put the mass in the potential'
        )

    def friedmann(self, epoch: Epoch, t: float, kinetic: float, total: float) -> Epoch:
        """The epoch with its rate, from H² = ρ / 3M².

        Where a universe stops expanding, ρ only touches zero, and a step could pass over that. So ρ counts
        as negative once it is lost in the error of its parts.
        """
        assert self.planck_mass
        if total < (least := self.problem.accuracy.tol * kinetic):
            self.negative_at = t
            if self._is_nearly_spent:  # else the step may only have been too long
                raise SolverError(negative_energy(t))
            return epoch._replace(rate=math.nan)
        self._is_nearly_spent = total < 4 * least
        if self.negative_at is not None and math.isfinite(total) and t > self.negative_at:
            self.negative_at = None
        epoch = epoch.with_hubble(math.sqrt(total / (3 * self._volume)) / self.planck_mass)
        if math.isfinite(epoch.rate):
            self.is_out_of_time = (
                epoch.conformal and epoch.rate * abs(t - self.problem.t_start) > _LAST_EFOLDS
            )
        return epoch

    def _energies(
        self, u: np.ndarray, v: np.ndarray, restoring: Any, t: float, epoch: Epoch
    ) -> tuple[float, float]:
        """The kinetic energy and the whole, per unit of cosmic time and of comoving volume."""
        domain, medium, now = self.domain, self.problem.medium, self.coefficients(t, epoch)
        change, weight = self.change(now), medium.weight
        if any(c.name == "speed" and c.varies_in_space for c in self._timed) and len(now.speed2) == 1:
            size = math.prod(domain.grid.shape)
            weight = energy.weight(medium.density, now.speed2[0], lambda values: domain.total(values) / size)

        def half(a: np.ndarray, b: np.ndarray) -> float:
            return domain.total(weight * np.einsum("c...,c...->...", a, b, dtype=float)) * domain.cell / 2

        with np.errstate(all="ignore"):
            kinetic = half(v, v)
            w, stored = self._held(u), half(u, multiply(now.mass2, u, self.unknowns))
            if restoring is None:  # the flow's own energy allows for the layers
                others = kinetic + half(w, multiply(self.frozen.mass2, w, self.unknowns))
                stored += (1 + change.stiffening[0]) * (self.flow.energy() - others)
            else:
                restoring = restoring + self._stiffness_change(w, restoring, change, epoch)
                stored += half(w, restoring - multiply(now.mass2, w, self.unknowns))
            if not self.boundary.is_zero:
                modulus = medium.density * self._by_component(now.speed2)
                stored += half(modulus, self.boundary.strain(u, t))
            return kinetic / epoch.mass, (kinetic + stored) / epoch.mass + self.potential_energy(u, t, weight)

    def measure(self, t: float, scalars: np.ndarray) -> tuple[Epoch, float]:
        """The epoch and the energy of the state that the flow holds."""
        flow, epoch = self.flow, self.epoch(t, scalars)
        restoring = None if self._is_scaled else flow.restoring()
        kinetic, total = self._energies(flow.positions(), flow.velocities(), restoring, t, epoch)
        return self.friedmann(epoch, t, kinetic, total) if self.planck_mass else epoch, total

    def rates(self, coefficients: Coefficients, log_a: float) -> np.ndarray:
        """The highest frequency from the gradients, that from the masses, and the friction."""
        domain = self.domain
        speed2, mass2, friction = (
            domain.highest([0.0, *(np.abs(value).max() for value in group)])
            for group in (coefficients.speed2, coefficients.mass2.values(), coefficients.friction)
        )
        nyquist = math.hypot(*(math.pi / axis.spacing for axis in domain.grid.axes))
        if self._redshifts:
            return np.array([self.flow.omega_max * Epoch(self.reference.log_a - log_a).a, 0, friction])
        return np.array([math.sqrt(speed2) * nyquist, math.sqrt(mass2), friction])

    def courses(self) -> list[Course]:
        courses = super().courses()
        for coefficient in self._timed:
            if isinstance(coefficient.given, Formula) and coefficient.varies_in_space:
                courses += formula_courses(coefficient.given, self.some_points(4096))
        return courses

    def breaks(self, t0: float, t1: float) -> np.ndarray:
        found = [super().breaks(t0, t1), *(line.breaks(t0, t1) for line in self.ranges.timelines)]
        return np.unique(np.concatenate(found))

    def longest_step(self, t: float, span: float) -> float:
        return min(
            [super().longest_step(t, span), *(line.longest_step(t, span) for line in self.ranges.timelines)]
        )


def _is_one_number(mass2: Matrix, unknowns: Unknowns) -> bool:
    """Whether the matrix is a real number times the identity."""
    first = mass2.get((0, 0), 0.0)
    if not all(isinstance(entry, float) for entry in mass2.values()):
        return False
    return not mass2 or mass2 == {(field, field): first for field in range(len(unknowns.fields))}


def _symmetric_places(mass2: Matrix, timed: Sequence[Coefficient]) -> list[tuple[int, int]]:
    """The entries in its upper half, if the matrix is real, symmetric and uniform at all times."""
    if any(c.name == "mass2" and (c.varies_in_space or (c.column or 0) != (c.field or 0)) for c in timed):
        return []
    if not all(isinstance(entry, float) for entry in mass2.values()):
        return []
    is_symmetric = all(entry == mass2.get((j, i)) for (i, j), entry in mass2.items())
    return [(i, j) for i, j in mass2 if i <= j and is_symmetric]


class _Fused:
    """The same remainder, block by block. It is a `Split` where speed and friction are single numbers.

    The change of the masses goes the quickest way that it can: into the `Diagonal` if it `is_diagonal`, into
    the compiled potential if that has `pairs`, and otherwise through numpy.
    """

    def __init__(self, force: Evolving, is_diagonal: bool, pairs: Sequence[tuple[int, int]]) -> None:
        self._force = cast(Evolving, weakref.proxy(force))
        self._is_diagonal, self._pairs = is_diagonal, pairs
        self.needs_halves = bool(force.planck_mass)
        self._mass_sums = np.zeros_like(force.sums)
        self._known: Any = (None,)

    def _at(self, t: float, scalars: np.ndarray) -> tuple[Epoch, Change]:
        force, known = self._force, self._known
        if known[0] != (key := (t, *scalars.tolist(), force.reference)):  # threads may each work it out
            epoch = force.epoch(t, scalars)
            known = self._known = key, epoch, force.change(force.coefficients(t, epoch))
        return known[1:]

    def with_masses(self, block: np.ndarray, start: int, t: float, *arguments: object) -> None:
        """Replace u by the terms of `Force` and the change of the masses."""
        kernel, arguments = self.pointwise(t, self._force.initial_scalars)  # type: ignore[misc]
        kernel(block, start, *arguments)

    def _with_matrix(self, block: np.ndarray, start: int, mass2: Matrix, *arguments: object) -> None:
        force = self._force
        with np.errstate(all="ignore"):
            extra = multiply(mass2, block, force.unknowns, slice(start, start + block.shape[1]))
            if self.needs_halves:
                self._mass_sums[start] = np.einsum("i,i", extra.ravel(), block.ravel(), dtype=float) / 2
            if force.kernel is None:
                np.negative(extra, out=block)
            else:
                force.kernel(block, start, *arguments)
                block -= extra

    def pointwise(
        self, t: float, scalars: np.ndarray
    ) -> tuple[Callable[..., None], tuple[object, ...]] | None:
        force, (epoch, change) = self._force, self._at(t, scalars)
        force.numbers[0] = epoch.mass
        for slot, (i, j) in enumerate(self._pairs):  # the kernel multiplies all of V by epoch.mass
            force.couplings[slot] = change.mass2[i, j] / (1 + (i == j)) / (epoch.mass or math.nan)
        if not (self._is_diagonal or self._pairs):
            return self._with_matrix, (change.mass2, t, *force.block_points)
        return None if force.kernel is None else (force.kernel, (t, *force.block_points))

    def diagonal(self, t: float, scalars: np.ndarray, halves: Sequence[float]) -> tuple[Diagonal, np.ndarray]:
        force, (epoch, change) = self._force, self._at(t, scalars)
        stretch, friction = float(change.stiffening[0]), float(change.friction[0])
        shift = change.mass2.get((0, 0), 0.0) if self._is_diagonal else 0.0
        if self.needs_halves:
            kinetic, stored, square = halves
            pointwise = float(force.sums.sum()) * epoch.mass
            if not (self._is_diagonal or self._pairs):
                pointwise += float(self._mass_sums.sum())
            stored += stretch * stored + shift * square + force.domain.comm.sum(pointwise) * force.domain.cell
            epoch = force.friedmann(epoch, t, kinetic / epoch.mass, (kinetic + stored) / epoch.mass)
            friction += epoch.friction
        return Diagonal(friction, shift, stretch), np.array([epoch.rate] * len(scalars))
