"""What the engine may ask of a method: an `Integrator`, which may be built on a one-step `Stepper`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from wavesolve._types import Record
from wavesolve.flows.base import Flow, Views
from wavesolve.model.remainder import Remainder

#: Reads a checkpoint's array (components, *local shape) by its name.
Reader = Callable[[str], np.ndarray]
_SAMPLES_PER_CALL = 64


class Integrator(ABC):
    """Takes a run through time. Between calls, the flow holds the state at the time `t`."""

    #: How many steps to take between two chances to checkpoint. The wall clock must have no say.
    batch: int

    def __init__(self, flow: Flow, force: Remainder, t: float) -> None:
        self.flow, self.force, self.t = flow, force, t
        #: The remainder's scalar unknowns at `t`.
        self.scalars = force.initial_scalars

    @property
    @abstractmethod
    def step(self) -> float | None:
        """The step in use. None when an exact method goes straight from frame to frame."""

    @abstractmethod
    def advance(self, goal: float) -> None:
        """Do a bounded piece of the way to `goal`."""

    def viewable(self, times: Sequence[float]) -> int:
        """How many of these ordered times one step can cover: it ends at the last, and views the rest."""
        return 1

    def advance_through(self, goal: float, times: np.ndarray, views: Views | None = None) -> list[np.ndarray]:
        """The same, returning `flow.sample()` at those of the ordered `times` that it reaches.

        With `views`, which must be `viewable`, it goes all the way.
        """
        samples = []
        for time in times[: max(1, min(_SAMPLES_PER_CALL, self.batch // 8))].tolist():
            self.advance(time)
            if self.t != time:
                break
            samples.append(self.flow.sample())
        return samples

    @abstractmethod
    def export(self) -> Record:
        """What a checkpoint must hold, as JSON. The keys are part of the file format."""

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        """And what it must hold beside the flow's state, as arrays (components, *local shape)."""
        yield from ()

    @abstractmethod
    def restore(self, saved: Record, read: Reader) -> None:
        """Go on from a checkpoint, once the flow has been restored."""


class Stepper(ABC):
    """Advances a flow's state under a force. It keeps no state of its own between calls."""

    #: The global error is proportional to the step to this power.
    order: int
    #: About how many times a step evaluates the force.
    stages = 1

    def __init__(self, flow: Flow, force: Remainder) -> None:
        self.flow, self.force = flow, force

    @abstractmethod
    def advance(self, t: float, h: float, steps: int) -> None:
        """Take `steps` steps of `h` from time `t`."""

    def longest_step(self) -> float:
        """Beyond this the method cannot be evaluated, so even a given `dt` is shortened to it."""
        return math.inf

    def longest_chosen_step(self) -> float:
        """The limit for steps chosen by comparing `h` with `2h`: beyond it that comparison misleads."""
        return self.longest_step() / 2
