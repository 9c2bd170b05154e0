"""The terms that act at each point: −V′(u), `force`, and the sources that do not separate."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from wavesolve._types import Numbers, UserFunction
from wavesolve.errors import InputError, warn
from wavesolve.formulas import Formula
from wavesolve.formulas.roughness import is_rough
from wavesolve.formulas.tree import ZERO, Node, call, multiply
from wavesolve.model.callable_forces import CallableForce
from wavesolve.model.equations import derivative_names
from wavesolve.model.problem import Problem
from wavesolve.model.remainder import Split, State
from wavesolve.model.timeline import Course, Timeline, callable_course, formula_courses
from wavesolve.native.compiled import force_kernel
from wavesolve.native.terms import Layout
from wavesolve.space.grid import Grid, grid_of_axes, local_points
from wavesolve.space.refinement import Refinement

_NO_SCALARS = np.empty(0)
_OPPOSITE = {"dirichlet": "neumann", "neumann": "dirichlet"}


def _with_walls(grid: Grid, kinds: dict[str, str], indices: Sequence[int]) -> Grid:
    """The same points, with other kinds of wall on some axes."""
    axes = list(grid.axes)
    for index in indices:
        if walls := axes[index].walls:
            axes[index] = dataclasses.replace(axes[index], boundary=(kinds[walls[0]], kinds[walls[1]]))
    return grid_of_axes(axes)


def _product(first: str, second: str) -> Formula:
    a, b = (Node("variable", name=name) for name in (first, second))
    return Formula(multiply([ZERO, call("re", multiply([a, call("conj", b)]))]), (first, second), "mass2")


class Force:
    """The `Remainder` of an equation whose coefficients are constant in time.

    `potential` and `others` say which of the terms to include. With `dealias` they are evaluated on a finer
    grid, between `enter` and `leave`. With `sums_potential` the kernel leaves the sum of V in `sums`.
    For each of the `pairs` of fields (a, b), the V of a `block_kernel` gains a term p · Re(a b̄), whose p is
    in `couplings` and starts at zero.
    """

    initial_scalars = _NO_SCALARS
    split: Split | None = None

    def __init__(
        self,
        problem: Problem,
        dealias: bool,
        *,
        potential: bool = True,
        others: bool = True,
        sums_potential: bool = False,
        pairs: Sequence[tuple[int, int]] = (),
    ) -> None:
        self.problem, self.dealias = problem, dealias
        self.domain, self.unknowns = domain, unknowns = problem.domain, problem.unknowns
        self.potential = problem.terms.potential if potential else None
        terms: list[tuple[int | None, Formula | UserFunction]] = (
            [(None, self.potential)] if self.potential else []
        )
        if others:
            terms += [(index, f) for index, group in problem.sources.moving.items() for f in group]
            terms += problem.terms.forces.items()
        formulas = [(index, term) for index, term in terms if isinstance(term, Formula)]
        self._formulas = [formula for _, formula in formulas]
        self._callables = {
            index: CallableForce(term, unknowns, domain)
            for index, term in terms
            if index is not None and not isinstance(term, Formula)
        }
        #: The walls whose value is no sum of products.
        self.boundary, self._walls = problem.boundary, problem.boundary.moving if others else ()
        if dealias and problem.boundary.walls:
            raise InputError(
                f"dealias=True cannot go with {problem.boundary.walls[0].label}, since the field then has "
                "modes beyond any grid; leave dealias out, and use more points"
            )
        used = set().union(*(f.names for f in self._formulas), *(c.names for c in self._callables.values()))
        #: The derivatives that a term reads, such as u_x, in the order of their rows in a block.
        self._derivatives = [n for n in derivative_names(unknowns.fields, domain.grid.names) if n in used]
        inputs = [*unknowns.fields, *self._derivatives]
        self.uses_velocity = any(name.endswith("t") for name in self._derivatives)
        self.uses_gradients = not all(name.endswith("t") for name in self._derivatives)
        #: The formulas that depend on t.
        self.timed = [formula for formula in self._formulas if "t" in formula.names]
        self.depends_on_time = "t" in used or bool(self._walls)
        self.is_opaque, self.is_zero = bool(self._callables), not (terms or self._walls)

        self._layout = Layout(
            len(unknowns.fields),
            len(self._derivatives),
            unknowns.is_complex,
            domain.grid.names,
            sums_potential,
        )
        self.kernel, self.numbers = None, np.ones(1)
        self.degree: int | None = 0
        is_pointwise = not (dealias or self._callables or self._derivatives or self._walls)
        products = [(None, _product(inputs[a], inputs[b])) for a, b in pairs if formulas and is_pointwise]
        if formulas:
            self._check_formulas(inputs)
            self.kernel, self.numbers, self.degree, _ = force_kernel(
                self._layout, inputs, formulas + products
            )
        self.couplings = self.numbers[len(self.numbers) - len(products) :]
        self.is_rough = self.degree is None and any(is_rough(f.tree, inputs) for f in self._formulas)
        self._place(self._finer_grid() if dealias else domain.grid)
        spacing = min(axis.spacing for axis in domain.grid.axes)
        #: A time that is short in any units: no longer than 1, or than crossing a few cells takes.
        self.moment = min(1.0, 32 * spacing / domain.highest(problem.medium.speed))
        self.block_kernel: Callable[..., None] | None = self.kernel if is_pointwise else None
        if dealias and self._callables:
            self._check_on_finer_grid()

    def _finer_grid(self) -> Grid:
        """On it, products of `degree` modes cannot alias onto the modes of the run's grid."""
        from scipy.fft import next_fast_len

        factor = (max(1, 3 if self.degree is None or self._callables else self.degree) + 1) / 2
        axes = self.domain.grid.axes
        return grid_of_axes(
            [dataclasses.replace(a, n=next_fast_len(int(factor * a.n) + 1, True)) for a in axes]
        )

    @cached_property
    def _refinement(self) -> Refinement | None:
        """The quick way to the finer grid and back, for formulas in the fields alone."""
        is_plain = not (self._callables or self._derivatives) and self.boundary.rest is None
        if self.dealias and is_plain and self.domain.comm.size == 1:
            return Refinement(self.domain, self._grid, self.unknowns.components)
        return None

    def _place(self, grid: Grid) -> None:
        self._grid = grid
        self.points = local_points(grid, self.domain.comm.share(grid.shape[0]))
        lines = [np.ascontiguousarray(values.ravel()) for values in self.points.values()]
        self.sums = np.zeros(len(lines[0]) if self._layout.sums_potential else 0)
        self.block_points: tuple[object, ...] = (self.numbers, self.sums, *lines)

    def part(self, *, potential: bool = True, others: bool = True) -> Force:
        """Some of the terms, on the same grid."""
        force = Force(self.problem, self.dealias, potential=potential, others=others)
        force._place(self._grid)
        return force

    def evaluate(self, state: State, t: float, scalars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        v = state.velocities() if self.uses_velocity else None
        return self.terms(state.positions(), v, t), _NO_SCALARS

    def __call__(self, u: np.ndarray, t: float) -> np.ndarray:
        return self.terms(u, None, t)

    def terms(self, u: np.ndarray, v: np.ndarray | None, t: float) -> np.ndarray:
        """The sum of the terms on the run's grid, as a new array. A missing u_t is taken to be zero."""
        if self._refinement is not None and self.kernel is not None:
            return self._refinement(self.kernel, (t, *self.block_points), u)
        force = self.leave(self._sum(self._inputs(u, v, t), t))
        if self._walls:
            force += self.boundary.moving_force(t)
        return force

    def pointwise(self, u: np.ndarray, t: float) -> np.ndarray:
        """The same on the finer grid, for a `u` that has entered."""
        if not self.dealias:
            return self.terms(u, None, t)
        return self._sum(
            self._inputs(self.leave(u), None, t) if self._derivatives else np.array(u, order="C"), t
        )

    def enter(self, u: np.ndarray) -> np.ndarray:
        if not self.dealias or (rest := self.boundary.rest) is None:
            return self._moved(u, self.domain.grid, self._grid)
        fine = self._moved(u - rest, self.domain.grid, self._grid) + self.boundary.rest_at(self.points)
        return fine.astype(u.dtype)

    def leave(self, values: np.ndarray) -> np.ndarray:
        return self._moved(values, self._grid, self.domain.grid)

    def _moved(self, values: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
        if old is new:
            return values
        from wavesolve.space.resample import resample

        return resample(values, old, new, self.domain.comm)

    def _inputs(self, u: np.ndarray, v: np.ndarray | None, t: float) -> np.ndarray:
        """A new array of the rows of `Layout`, on the finer grid if there is one."""
        fields, grids, rows = self.unknowns.fields, (self.domain.grid, self._grid), [self.enter(u)]
        slopes = (
            {"t": np.zeros_like(rows[0]) if v is None else self._moved(v, *grids)}
            if self.uses_velocity
            else {}
        )
        for name in self._derivatives:
            if (along := name[-1]) not in slopes:
                index = self._grid.names.index(along)
                slopes[along] = self.boundary.gradient(u, index, t)
                if self.dealias:  # a derivative turns sines into cosines, and back
                    swapped = (_with_walls(grid, _OPPOSITE, [index]) for grid in grids)
                    slopes[along] = self._moved(slopes[along], *swapped)
            rows.append(slopes[along][fields.index(name[:-2]) :: len(fields)])
        return np.ascontiguousarray(np.concatenate(rows, dtype=u.dtype))

    def _sum(self, inputs: np.ndarray, t: float) -> np.ndarray:
        """The force, for which `inputs` is used up."""
        values = self.variables(inputs) | {"t": t} if self._callables else {}
        results = {index: term(inputs.shape[1:], values) for index, term in self._callables.items()}
        force = inputs[: self.unknowns.components]
        if self.kernel is None:
            force[...] = 0
        else:
            self.kernel(inputs, 0, t, *self.block_points)
        with np.errstate(all="ignore"):
            for index, result in results.items():
                force[index] += result.real
                if self.unknowns.is_complex:
                    force[len(self.unknowns.fields) + index] += result.imag
        return force

    def variables(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        """What a term may refer to, apart from t, from the rows of `Layout` or from u alone."""
        count, unknowns = self.unknowns.components, self.unknowns
        values = dict(zip(unknowns.fields, unknowns.join(inputs[:count]), strict=True))
        others = inputs[count::2] + 1j * inputs[count + 1 :: 2] if unknowns.is_complex else inputs[count:]
        return values | dict(zip(self._derivatives, others, strict=False)) | self.points

    def density(self, u: np.ndarray, t: float) -> np.ndarray:
        """V at each point of a `u` that has entered."""
        assert self.potential is not None
        values = self.potential(t=t, **self.variables(u)).real
        if np.isnan(values).any():  # as in the kernel, 0 · log 0 takes its limit
            values = self.potential(t=t, **self.variables(u.astype(float) + 1e-100)).real
        return values if values.shape == u.shape[1:] else np.broadcast_to(values, u.shape[1:])

    def along(self, u: np.ndarray, t: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        axes = self.domain.grid.axes
        u = u.reshape(len(u), *[1] * (len(axes) - 1), -1)  # a callable expects as many axes as the grid has
        values: dict[str, Numbers] = dict(zip(self.unknowns.fields, self.unknowns.join(u), strict=True))
        values |= {name: np.zeros(u.shape[1:]) for name in self._derivatives} | {"t": t}
        values |= {axis.name: np.full([1] * len(axes), axis.points[axis.n // 2]) for axis in axes}
        terms: list[Formula | CallableForce] = [*self._formulas, *self._callables.values()]
        for term in terms:
            try:
                found = term(**values) if isinstance(term, Formula) else term(u.shape[1:], values)
            except Exception:  # a callable may take only the grid's shape, or only the values of the run
                continue
            found = np.broadcast_to(1.0 * found, u.shape[1:]).ravel()
            noise = 1e-12 * np.abs(found)
            yield (np.diff(found), noise[1:]) if term is self.potential else (found, noise)

    def potential_energy(self, u: np.ndarray, t: float, weight: float | np.ndarray | None = None) -> float:
        if self.potential is None:
            return 0.0
        weight = self.problem.medium.weight if weight is None else weight
        with np.errstate(all="ignore"):
            density, grid = self.density(self.enter(u), t), self._grid
            if isinstance(weight, np.ndarray):
                density, grid = weight * self._at_coarse_points(density), self.domain.grid
            total = self.domain.comm.sum(float(density.sum(dtype=float)))
        return total * math.prod(axis.spacing for axis in grid.axes)

    def _at_coarse_points(self, density: np.ndarray) -> np.ndarray:
        """Where the energy's weight is known. V is even in a wall of either kind."""
        if not self.dealias:
            return density
        even, every = dict.fromkeys(_OPPOSITE, "neumann"), range(len(self.points))
        fine, coarse = (_with_walls(grid, even, every) for grid in (self._grid, self.domain.grid))
        return self._moved(density[None], fine, coarse)[0]

    def breaks(self, t0: float, t1: float) -> np.ndarray:
        return self._timeline.breaks(t0, t1)

    def longest_step(self, t: float, span: float) -> float:
        return self._timeline.longest_step(t, span)

    @cached_property
    def _timeline(self) -> Timeline:
        return self.timeline(self.courses())

    def timeline(self, courses: list[Course]) -> Timeline:
        return Timeline(courses, self.problem.t_start, self.moment)

    def courses(self) -> list[Course]:
        """How the terms depend on t, at a few points and values of the fields that all ranks share."""
        inputs = [*self.unknowns.fields, *self._derivatives]
        values = {name: np.full(1, 0.3 + 0.11 * index) for index, name in enumerate(inputs)}
        courses = [c for f in self.timed for c in formula_courses(f, values | self.some_points(4096))]
        for term in [*(term.call for term in self._callables.values()), *(w.moving for w in self._walls)]:
            if isinstance(term, Formula):
                courses += formula_courses(term, self.some_points(4096))
            elif term and "t" in term.names:
                others = (values | self.some_points(8)).items()
                courses.append(callable_course(term, {n: v for n, v in others if n in term.names}))
        return courses

    def some_points(self, most: int) -> dict[str, np.ndarray]:
        """The coordinates of points that are spread over the whole grid, as 1-D arrays."""
        grid = self.domain.grid
        size = math.prod(grid.shape)
        # Multiples of the golden ratio fall evenly, and in no rows or columns.
        flat = (
            np.arange(size) if size <= most else (np.arange(most) * (5**0.5 - 1) / 2 % 1 * size).astype(int)
        )
        indices = np.unravel_index(flat, grid.shape)
        return {axis.name: axis.points[index] for axis, index in zip(grid.axes, indices, strict=True)}

    def _check_formulas(self, inputs: list[str]) -> None:
        """Try them on a few values, so that a mistake is named before the compiler meets it."""
        trial = np.sin(np.arange(1.0, 1 + 14 * len(inputs)).reshape(2, -1, 7) ** 2)
        values = dict(
            zip(inputs, trial[0] + 1j * trial[1] if self.unknowns.is_complex else trial[0], strict=True)
        )
        values |= {a.name: a.lo + a.length * np.arange(1, 8) / 8.3 for a in self.domain.grid.axes}
        for formula in self._formulas:
            result = formula(t=0.7, **values)
            if formula is self.potential and (np.abs(result.imag) > 1e-9 * np.abs(result)).any():
                raise InputError(
                    f"potential {formula.text!r} is not real for complex values; write it with abs, "
                    f"re and im, as in abs({inputs[0]})^4/4"
                )

    def _trial(self) -> np.ndarray:
        """Positive components that are smooth, also across the walls."""
        shape = 1.0
        for axis, values in zip(self.domain.grid.axes, self.domain.points.values(), strict=True):
            angle = np.pi * (values - axis.lo) / axis.length
            low, high = axis.mirrors or (1, 1)
            fit = (np.sin(angle / 2) if low < 0 else 1) * (np.cos(angle / 2) if high < 0 else 1)
            shape = shape * fit * (0.6 + 0.3 * np.cos(angle * (1 if axis.walls else 2)))
        return np.stack([shape / (1 + c) for c in range(self.unknowns.components)])

    def _reads_other_points(self, changed: Callable[[tuple[int, ...]], np.ndarray]) -> bool:
        t = self.problem.t_start
        u = self._inputs(self._trial(), None, t)
        values = self.variables(u) | {"t": t}
        found = [
            f.reads_other_points(u.shape[1:], values, changed(u.shape[1:])) for f in self._callables.values()
        ]
        return self.domain.anywhere(found)

    def _check_on_finer_grid(self) -> None:
        """Refuse a callable that means something else there, such as a difference between neighbours."""
        if not self._reads_other_points(lambda shape: np.random.default_rng(0).random(shape) < 0.5):
            return
        u, t, largest = self._trial(), self.problem.t_start, self.domain.comm.largest
        plain = Force(self.problem, False).terms(u, u, t)
        if not largest(self.terms(u, u, t) - plain) <= 1e-8 * largest(plain):
            raise InputError(
                "force reads neighbouring points, so it would mean something else on the finer grid of "
                "dealias=True; leave dealias out, or write the force with u_x, u_y and u_z"
            )

    def check_pointwise(self, u: np.ndarray) -> None:
        """Warn of a callable that reads other planes of x, since on several ranks it sees only a slab."""
        if self.domain.comm.size == 1 or not self._callables:
            return
        first, t = self.domain.grid.names[0], self.problem.t_start
        values = self.variables(self._inputs(u, None, t))
        # The first plane is given twice, since it may be all that the slab has.
        pair = {n: v if n in self.points and n != first else v[[0, 0]] for n, v in values.items()} | {"t": t}
        shape = np.shape(pair[self.unknowns.fields[0]])
        reaches = False
        for term in self._callables.values():
            term((len(values[first]), *shape[1:]), values | {"t": t})
            try:
                reaches |= term.reads_other_points(shape, pair, np.indices(shape)[0] == 1)
            except Exception:  # it needs the slab's own shape
                reaches = True
        if self.domain.anywhere(reaches):
            warn(
                f"force depends on more than u at the same {first}, but each rank gives it only its own slab"
                ", so the result will differ from a serial run's; make it pointwise, or run on one rank"
            )
