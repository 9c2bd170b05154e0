"""A grid as one rank holds it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from wavesolve.parallel.communicator import Communicator
from wavesolve.space.agreement import sample_slab
from wavesolve.space.grid import Grid, local_points


def carry_on() -> None:
    """The default `poll`: nothing interrupts the run."""


@dataclass(frozen=True, eq=False)
class Domain:
    """The grid, this rank's slab of its first axis, and the means of working on it."""

    grid: Grid
    comm: Communicator = field(default_factory=Communicator)
    dtype: np.dtype = field(default_factory=lambda: np.dtype(float))
    threads: int | None = 1
    #: To be called often during long work. It may raise.
    poll: Callable[[], None] = carry_on

    @cached_property
    def slab(self) -> slice:
        return self.comm.share(self.grid.shape[0])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the slab."""
        return (self.slab.stop - self.slab.start, *self.grid.shape[1:])

    @cached_property
    def points(self) -> dict[str, np.ndarray]:
        """The slab's coordinates by name, shaped to broadcast."""
        return local_points(self.grid, self.slab)

    @cached_property
    def cell(self) -> float:
        """The volume that one point stands for."""
        return math.prod(axis.spacing for axis in self.grid.axes)

    @cached_property
    def is_open(self) -> bool:
        """Whether there is an absorbing layer."""
        return any(axis.is_open for axis in self.grid.axes)

    def sample(self, given: object, argument: str) -> np.ndarray:
        """Any kind of field on the slab, with a length of 1 along the axes on which it is constant."""
        return sample_slab(given, self.grid, self.comm, argument)

    def spread(self, index: int, values: np.ndarray) -> np.ndarray:
        """Values at all the points of one axis, cut and shaped to broadcast to the slab."""
        values = values[self.slab] if index == 0 else values
        return values.reshape([-1 if i == index else 1 for i in range(len(self.shape))])

    def total(self, values: ArrayLike) -> float:
        """The sum over all the grid's points of something that broadcasts to the slab."""
        return self.comm.sum(float(np.broadcast_to(values, self.shape).sum(dtype=float)))

    def highest(self, values: ArrayLike) -> float:
        return self.comm.max(float(np.max(values)))

    def lowest(self, values: ArrayLike) -> float:
        return -self.comm.max(-float(np.min(values)))

    def anywhere(self, condition: ArrayLike) -> bool:
        """Whether a condition holds on any rank, at any point."""
        return bool(self.comm.max(float(np.any(condition))))
