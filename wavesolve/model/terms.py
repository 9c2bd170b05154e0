"""The terms of an equation that no linear flow holds, parsed for one grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wavesolve._types import UserFunction
from wavesolve.formulas import Formula, parse
from wavesolve.model.equations import Equation, by_field, derivative_names
from wavesolve.model.expansion import Expansion
from wavesolve.space.grid import Grid


@dataclass(frozen=True, eq=False)
class Terms:
    """−V′(u), the forces, and the expansion."""

    potential: Formula | None
    #: A Formula or a callable for each field that has a force, by its index.
    forces: Mapping[int, Formula | UserFunction]
    expansion: Expansion | None = None

    @property
    def is_empty(self) -> bool:
        return self.potential is None and not self.forces and self.expansion is None

    @property
    def is_complex(self) -> bool:
        """Whether a force is a formula that is complex for real fields."""
        formulas = (term for term in self.forces.values() if isinstance(term, Formula))
        return any(np.iscomplexobj(term(**dict.fromkeys(term.names, 1.0))) for term in formulas)


def bind_terms(equation: Equation, grid: Grid) -> Terms:
    fields = equation.fields
    variables = [*fields, *grid.names, "t"]
    potential = None if equation.potential is None else parse(equation.potential, variables, "potential")
    variables += derivative_names(fields, grid.names)
    given = {} if equation.force is None else by_field(equation.force, fields, "force")
    forces = {
        fields.index(name): term if callable(term) else parse(term, variables, label)
        for name, (term, label) in given.items()
    }
    return Terms(potential, forces, equation.expansion)
