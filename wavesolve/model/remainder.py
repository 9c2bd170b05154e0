"""What a stepper may ask of the terms that the linear flow leaves out.

    u_tt + 2γ u_t + Ω² u − sources = g(t, u, u_t, ∇u, s),        s_t = r(t, u, u_t, ∇u, s)

The left side is the flow, with constant coefficients. The remainder g holds −V′(u), `force`, the sources
that do not separate, and the change of every coefficient from the flow's. s are a few scalar unknowns, such
as ln a under Friedmann's equation. Most runs have none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np


class State(Protocol):
    """The fields as real arrays (components, *local shape). A `Flow` is one."""

    def positions(self) -> np.ndarray: ...

    def velocities(self) -> np.ndarray: ...

    def restoring(self) -> np.ndarray:
        """Ω² u, as the flow applies it to this state: with the memory of any absorbing layers."""


class Diagonal(NamedTuple):
    """The term −friction · u_t − (shift + stretch · Ω²) u, which is the same for all components."""

    friction: float
    shift: float
    stretch: float


class Split(Protocol):
    """g as a pointwise term and a `Diagonal` one, which a uniform flow adds without a transform."""

    #: Whether `diagonal` reads its `halves`.
    needs_halves: bool

    def pointwise(
        self, t: float, scalars: np.ndarray
    ) -> tuple[Callable[..., None], tuple[object, ...]] | None:
        """A block kernel and its arguments after `start`, or None if there is no such term."""

    def diagonal(self, t: float, scalars: np.ndarray, halves: Sequence[float]) -> tuple[Diagonal, np.ndarray]:
        """The other term, and r, once the kernel has visited every block.

        `halves` are ½∫u_t², ½∫u Ω² u and ½∫u², over all components and ranks.
        """


class Remainder(Protocol):
    """g and r. It keeps no state between calls, and every answer is the same on all ranks."""

    #: Whether there is nothing to add to the flow.
    is_zero: bool
    #: Whether g reads u_t or has scalar unknowns. Then `__call__` cannot be used, nor can a kick.
    uses_velocity: bool
    #: Whether g reads a derivative in space, which makes it stiffer on a finer grid.
    uses_gradients: bool
    depends_on_time: bool
    #: Whether g may have a kink or a jump as a function of the fields, at which no method keeps its order.
    is_rough: bool
    #: Whether a term is a callable, of which nothing is known.
    is_opaque: bool
    #: The degree of g's formulas in the fields, or None if they are not polynomials.
    degree: int | None
    #: s at the start, shaped (unknowns,). Each is of order one, so its error is judged absolutely.
    initial_scalars: np.ndarray
    #: If g is pointwise in u alone: `block_kernel(block, start, t, *block_points)` replaces u by g in a
    #: block (components, some x, ...) whose first local index along x is `start`.
    block_kernel: Callable[..., None] | None
    block_points: tuple[object, ...]
    #: Otherwise, a way that is quicker than `evaluate`, if there is one.
    split: Split | None

    def evaluate(self, state: State, t: float, scalars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g on the points, as a new array, and r."""

    def __call__(self, u: np.ndarray, t: float) -> np.ndarray:
        """g, unless it `uses_velocity`."""

    def potential_energy(self, u: np.ndarray, t: float) -> float:
        """∫V, with the energy's weight."""

    def along(self, u: np.ndarray, t: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each term's force, to a factor, and its rounding, on a line of values (components, n) mid-grid."""

    def breaks(self, t0: float, t1: float) -> np.ndarray:
        """The ascending times between t0 and t1, in either order, at which g has a jump or a kink in t.

        Each is right to a few units in the last place, so evaluate g 16 units inside a step that ends on one.
        """

    def longest_step(self, t: float, span: float) -> float:
        """The longest step, anywhere between t and t + span, that cannot straddle a feature of g in t.

        It is infinite if there is none. A short pulse counts as a feature, but a break does not.
        """
