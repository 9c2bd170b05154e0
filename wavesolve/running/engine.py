"""The state of a run and its clock. `Simulation` and `solve` are both built on it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from wavesolve._types import Record
from wavesolve.checks.memory import Budget, check_grid_fits
from wavesolve.checks.monitor import Monitor
from wavesolve.errors import InputError, choice, real_number, whole_number
from wavesolve.flows.base import Flow, Views
from wavesolve.flows.evolving import Evolving
from wavesolve.model.equations import Equation, check_kinds
from wavesolve.model.forces import Force
from wavesolve.model.problem import Accuracy, Problem, bind
from wavesolve.model.sources import check_inside
from wavesolve.parallel.communicator import Communicator
from wavesolve.running.sketches import sketch, trial_field
from wavesolve.space.domain import Domain, carry_on
from wavesolve.space.grid import Grid
from wavesolve.steppers.base import Integrator
from wavesolve.steppers.methods import ADAPTIVE, METHODS, build_integrator, resolve
from wavesolve.steppers.refreezing import Refreezing

__all__ = ["Engine"]

# For each precision: its type, the default tolerance, and the tightest that can be met.
_PRECISIONS: dict[str, tuple[type[np.floating], float, float]] = {
    "double": (np.float64, 1e-6, 1e-15),
    "single": (np.float32, 1e-4, 1e-6),
}


class Engine:
    """Checks a run's input, and holds its state from `t_start`.

    `probes` is an array (probes, dimensions). `poll` is called often inside long work; if it raises, the
    engine is left in the middle of a step and is of no more use. On a `comm` of several ranks, use it only
    inside `comm.together()`.
    """

    def __init__(
        self,
        equation: Equation,
        grid: Grid,
        u0: object = 0,
        v0: object = 0,
        *,
        t_start: float = 0.0,
        method: str = "auto",
        dt: float | None = None,
        tol: float | None = None,
        dealias: bool = False,
        threads: int | None = None,
        comm: Communicator | None = None,
        precision: str = "double",
        probes: np.ndarray | None = None,
        poll: Callable[[], None] | None = None,
    ) -> None:
        check_kinds(equation, grid)
        choice(method, ("auto", *METHODS), "method")
        dtype, default_tol, least_tol = _PRECISIONS[choice(precision, _PRECISIONS, "precision")]
        t_start = real_number(t_start, "t_start")
        if dt is not None:
            dt = real_number(dt, "dt (the longest step, whichever way time runs)", positive=True)
        if tol is not None and not least_tol <= (tol := real_number(tol, "tol")) < 1:
            raise InputError(
                f"tol is {tol:g}; in {precision} precision give a relative error from {least_tol:g} to 0.1"
            )
        if threads is not None:
            threads = whole_number(threads, "threads")
        if not isinstance(dealias, bool | np.bool_):
            raise InputError(f"dealias is {dealias!r}; give True or False")
        if probes is not None:
            check_inside(probes, grid, "probes")
        comm = comm or Communicator()
        check_grid_fits(equation, grid, comm, dealias, precision)

        self.tol = tol or default_tol
        domain = Domain(grid, comm, np.dtype(dtype), threads, poll or carry_on)
        accuracy = Accuracy(self.tol, tol is not None)
        problem, initial = bind(equation, domain, u0, v0, accuracy=accuracy, probes=probes, t_start=t_start)
        self.problem, u, v = problem, initial.u, initial.v
        is_evolving = problem.medium.timed or problem.terms.expansion
        self._force = (Evolving if is_evolving else Force)(problem, bool(dealias) and problem.is_nonlinear)

        budget = Budget(problem, bool(dealias), u.nbytes + v.nbytes)
        self.method = resolve(method, problem, self._force, dt, lambda m: budget.fits(ADAPTIVE.get(m, 0)))
        budget.check(ADAPTIVE.get(self.method, 0) if problem.is_nonlinear else 0)
        size, limits = max(comm.largest(u), comm.largest(v)), np.finfo(dtype)
        if size and not float(limits.tiny) / float(limits.eps) < size < float(limits.max) * float(limits.eps):
            raise InputError(
                f"u0 or v0 reaches {size:g}, which {precision} precision cannot work with; change the units"
            )
        self._monitor = Monitor(problem, initial)

        chosen, remainder = self.method, self._force

        def build(linear: Problem, t: float) -> Integrator:  # with `self` in it, a cycle would pin the arrays
            return build_integrator(chosen, linear, remainder, dt, t)

        if isinstance(self._force, Evolving):
            self._integrator: Integrator = Refreezing(self._force, build, t_start)
        else:
            self._integrator = build(problem, t_start)
        if self.method == "substitution" and not self._flow.substitutes:
            self.method = "chebyshev"
        self._flow.load(u, v)
        self.initial_sketch = {"u0": sketch(u, problem.domain), "v0": sketch(v, problem.domain)}
        del u, v, initial
        if not self._flow.is_finite():
            raise InputError(
                f"the energy of u0 and v0 is too large for {precision} precision; change the units"
            )
        self.check_sources(np.array([t_start]))
        if problem.is_nonlinear:
            force = comm.largest(self._force.evaluate(self._flow, t_start, self.scalars)[0])
            if not math.isfinite(force + self.energy()):
                raise InputError(
                    "the potential or force is not finite for u0; check it for a pole or a negative root"
                )
        if comm.size > 1 and problem.terms.forces:
            self._force.check_pointwise(trial_field(problem.domain, problem.unknowns.components))

    @property
    def _flow(self) -> Flow:
        return self._integrator.flow

    @property
    def t(self) -> float:
        return self._integrator.t

    @property
    def dt(self) -> float | None:
        """The step in use or last used. None when an exact method goes straight from frame to frame."""
        return self._integrator.step

    @property
    def scalars(self) -> np.ndarray:
        """The remainder's scalar unknowns."""
        return self._integrator.scalars

    @property
    def omega_max(self) -> float:
        """An upper bound on the frequencies of the linear part."""
        return self._flow.omega_max

    def check_sources(self, times: np.ndarray) -> None:
        """Refuse a source that has no finite value at one of these times."""
        self.problem.sources.check(self.problem, times)
        self._monitor.expect_end(float(times[-1]))

    def check_target(self, t: float) -> None:
        if t < self.t and self.problem.domain.is_open:
            raise InputError(
                f"times: the run cannot go back from t = {self.t:g} to {t:g}, "
                "since what the absorbing layers have "
                "taken is gone; run forwards, or use another boundary"
            )

    def views(self, times: Sequence[float], parts: int) -> Views:
        """Room for u, or with two `parts` for u and u_t, at the first few of these ordered times.

        One step can show them on its way to the next of the `times`. Often there are none.
        """
        offsets = np.subtract(times[: self._integrator.viewable(times) - 1], self.t)
        shape = self.problem.unknowns.components, *self.problem.domain.shape
        return Views(offsets, np.zeros((parts, len(offsets), *shape), self.problem.domain.dtype))

    def step_toward(
        self, t: float, sample_times: Sequence[float] | np.ndarray = (), views: Views | None = None
    ) -> np.ndarray:
        """Do a bounded piece of the way to `t`, and return the probes at the first few of `sample_times`.

        `sample_times` lie after the present and up to `t`, in order. The result is (samples, fields, probes).
        With `views` it goes all the way, and fills them.
        """
        self.check_target(t)
        self._monitor.expect(t)
        samples = []
        if len(sample_times) or views:
            samples = self._integrator.advance_through(t, np.asarray(sample_times, float), views)
            if views and self.problem.boundary.rest is not None:
                views.values[0] += self.problem.boundary.rest
        else:
            self._integrator.advance(t)
        self._monitor.look(self._flow, self.t, self.t == t)
        if samples:
            return self._completed(np.stack(samples, axis=1), np.asarray(sample_times[: len(samples)]))
        count = 0 if self.problem.probes is None else len(self.problem.probes)
        return np.empty(
            (0, len(self.problem.unknowns.fields), count),
            complex if self.problem.unknowns.is_complex else float,
        )

    def sample(self) -> np.ndarray:
        """The probes now, shaped (fields, probes)."""
        return self._completed(self._flow.sample()[:, None], np.array([self.t]))[0]

    def _completed(self, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The flow's samples (components, times, probes) as the field's (times, fields, probes)."""
        if not self.problem.boundary.is_zero:
            samples = samples + self.problem.boundary.at_probes(times)
        return self.problem.unknowns.join(samples).swapaxes(0, 1)

    def values(self, derivative: bool) -> np.ndarray:
        """u or u_t, shaped (fields, *local shape). Nobody may write to it."""
        return self.problem.unknowns.join(self._flow.velocities() if derivative else self._flow.positions())

    def background(self) -> dict[str, float]:
        """The scale factor and the Hubble rate of an expanding run."""
        assert isinstance(self._integrator, Refreezing)
        epoch = self._integrator.epoch()
        return {"scale_factor": epoch.a, "hubble": epoch.hubble}

    def energy(self) -> float:
        if isinstance(self._integrator, Refreezing):
            return self._integrator.measure()[1]
        energy = self._flow.energy()
        if not self.problem.boundary.is_zero:
            energy += self.problem.boundary.energy(self._flow.positions(), self.t)
        if self.problem.terms.potential is not None:
            energy += self._force.potential_energy(self._flow.positions(), self.t)
        return energy

    def charge(self) -> float:
        """The integral of Im(conj(u) u_t), summed over the fields of a complex run."""
        (a, b), (a_t, b_t) = (np.split(part, 2) for part in (self._flow.positions(), self._flow.velocities()))
        return self.problem.medium.integral((a * b_t - b * a_t).sum(axis=0))

    def export(self) -> tuple[Record, Iterator[tuple[str, np.ndarray]]]:
        """The whole state: what fits in JSON, and real arrays of the local shape."""
        named = itertools.chain(self._flow.export(), self._integrator.arrays())
        arrays = ((f"{name}_{c}", part) for name, array in named for c, part in enumerate(array))
        return self._integrator.export() | {"watching": self._monitor.is_on}, arrays

    def restore(self, meta: Record, read: Callable[[str], np.ndarray]) -> None:
        def components(name: str) -> np.ndarray:
            return np.stack([read(f"{name}_{c}") for c in range(self.problem.unknowns.components)])

        self._flow.restore(components)
        self._integrator.restore(meta, components)
        self._monitor.is_on = meta["watching"]
