"""An equation bound to a grid: small immutable parts, of which each consumer takes those that it needs."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from wavesolve.model import symbols
from wavesolve.model.boundary_values import BoundaryValues
from wavesolve.model.drives import Sources
from wavesolve.model.equations import Equation
from wavesolve.model.initial import InitialData, sample_initial
from wavesolve.model.medium import Medium, bind_medium
from wavesolve.model.rest import find_rest
from wavesolve.model.terms import Terms, bind_terms
from wavesolve.model.unknowns import Unknowns
from wavesolve.model.wall_values import wall_values
from wavesolve.space.domain import Domain


@dataclass(frozen=True)
class Accuracy:
    """The relative error that a run may make."""

    tol: float = 1e-6
    #: Whether the user chose `tol`. If not, series go to round-off.
    is_given: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a run but its state and its method."""

    #: As the user gave it. Flows read `medium`, in which nothing depends on time.
    equation: Equation
    domain: Domain
    unknowns: Unknowns
    medium: Medium
    terms: Terms
    sources: Sources
    boundary: BoundaryValues
    accuracy: Accuracy
    #: The probes' positions, shaped (probes, dimensions).
    probes: np.ndarray | None
    t_start: float

    @property
    def size(self) -> int:
        """How many real numbers u has, over all ranks."""
        return self.unknowns.components * math.prod(self.domain.grid.shape)

    @property
    def is_nonlinear(self) -> bool:
        """Whether the run needs a nonlinear method, as for coefficients in t or a moving wall value."""
        return not self.terms.is_empty or bool(self.medium.timed or self.boundary.moving)


def bind(
    equation: Equation,
    domain: Domain,
    u0: object = 0,
    v0: object = 0,
    *,
    accuracy: Accuracy | None = None,
    probes: np.ndarray | None = None,
    t_start: float = 0.0,
) -> tuple[Problem, InitialData]:
    """Check and sample a run's input. The initial data stay apart, so that their memory can be freed."""
    medium, terms = bind_medium(equation, domain, t_start), bind_terms(equation, domain.grid)
    doubled = domain.anywhere(not symbols.keeps_fields_real(medium.frozen_at(), domain.grid, domain.slab))
    accuracy, unknowns = accuracy or Accuracy(), Unknowns(equation.fields, doubled, doubled)
    problem = Problem(
        equation=equation,
        domain=domain,
        unknowns=unknowns,
        medium=medium,
        terms=terms,
        sources=Sources(domain.grid, domain.comm, equation.fields, equation.source),
        boundary=BoundaryValues(medium, unknowns),
        accuracy=accuracy,
        probes=probes,
        t_start=t_start,
    )
    walls = tuple(wall_values(domain.grid, equation.fields, accuracy.tol))
    is_complex = (
        doubled
        or terms.is_complex
        or problem.sources.is_complex(problem)
        or any(wall.is_complex(domain.points, t_start) for wall in walls)
    )
    unknowns = dataclasses.replace(unknowns, is_complex=is_complex)
    initial, unknowns = sample_initial(u0, v0, equation, medium, unknowns, t_start)
    rest = find_rest(initial.u if initial.mean is None else initial.mean, equation, medium, unknowns, t_start)
    boundary = BoundaryValues(medium, unknowns, walls, rest, probes)
    sources = _with_boundary(problem.sources, boundary)
    return dataclasses.replace(problem, unknowns=unknowns, sources=sources, boundary=boundary), initial


def with_medium(problem: Problem, medium: Medium) -> Problem:
    """The same problem for a flow with other coefficients, on which the pull of a wall's value depends."""
    boundary = problem.boundary.in_medium(medium)
    sources = problem.sources
    if not boundary.is_zero:
        domain, equation = problem.domain, problem.equation
        sources = _with_boundary(
            Sources(domain.grid, domain.comm, equation.fields, equation.source), boundary
        )
    return dataclasses.replace(problem, medium=medium, sources=sources, boundary=boundary)


def _with_boundary(sources: Sources, boundary: BoundaryValues) -> Sources:
    for source in boundary.sources():
        sources.add_boundary(*source)
    return sources
