"""What a stepper may ask of the linear part of an equation."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wavesolve._types import Record

if TYPE_CHECKING:
    from wavesolve.model.problem import Problem
    from wavesolve.model.remainder import Remainder

#: A function of Ω², called as f(omega2, matrix=...) like those in `wavesolve.oscillators`.
SymbolFunction = Callable[..., np.ndarray]


def _identity(omega2: np.ndarray, matrix: bool = False) -> np.ndarray:
    return omega2


class Views(NamedTuple):
    """Room for the fields at ordered `offsets` inside a drift, which leaves out any rest value of u.

    `values` is (u and perhaps v, offsets, components, *local shape). A flow adds to it, so it starts at 0.
    """

    offsets: np.ndarray
    values: np.ndarray


class Flow(ABC):
    """u_tt + 2γ u_t + Ω² u = Σ profile · signal(t), from the state that it holds.

    Arrays are real, (components, *local shape); those passed in may merely broadcast to that. `rule` is
    "exact", or "leapfrog" or "midpoint" for those schemes' maps in `drift` and `push`.
    """

    #: An upper bound on the frequencies.
    omega_max: float
    #: How fast errors grow when it runs backwards: 2γ at its largest, and infinite with absorbing layers.
    backward_rate: float
    #: The longest `drift` that should be asked for at once, so that a run can be checkpointed.
    longest_drift = math.inf
    #: Whether `drift_through` is cheaper than stopping at every sample.
    dense_probes = False
    #: Views are cheaper than stops if they are closer than this in time. Where it is 0 there are none.
    view_spacing = 0.0
    #: Whether `apply` takes only functions that are smooth over the whole spectrum.
    needs_smooth_functions = False
    #: Whether it is leapfrog made exact by the substitution of frequencies, in place of a series.
    substitutes = False

    def __init__(self, problem: Problem, rule: str) -> None:
        self.problem, self.rule = problem, rule

    @abstractmethod
    def load(self, u: np.ndarray, v: np.ndarray) -> None:
        """Set the state. The arrays are neither changed nor kept."""

    @abstractmethod
    def positions(self) -> np.ndarray:
        """u. Neither the flow nor the caller may write to the array afterwards."""

    @abstractmethod
    def velocities(self) -> np.ndarray:
        """u_t, on the same terms."""

    @abstractmethod
    def energy(self) -> float:
        """The energy of the linear part, over all ranks."""

    @abstractmethod
    def sample(self) -> np.ndarray:
        """u at `problem.probes`, shaped (components, probes), on all ranks."""

    @abstractmethod
    def snapshot(self) -> np.ndarray:
        """A copy of the state. Linear combinations of snapshots are states too."""

    @abstractmethod
    def rewind(self, snapshot: np.ndarray) -> None:
        """Return to a snapshot, which stays unchanged."""

    @abstractmethod
    def drift(self, t: float, h: float, steps: int = 1) -> None:
        """Take `steps` steps of `h` from time `t`, with the sources."""

    @abstractmethod
    def kick(self, weight: float, force: np.ndarray) -> None:
        """v += weight · force."""

    @abstractmethod
    def push(self, h: float, force: np.ndarray) -> None:
        """Add the state that a constant force produces from rest in one step of `h`."""

    @abstractmethod
    def apply(self, function: SymbolFunction, values: np.ndarray) -> np.ndarray:
        """function(Ω²) · values. The same function object may be recognised and its table reused."""

    @property
    def damping_max(self) -> float:
        """The largest γ, that of any absorbing layers aside."""
        return (
            self.problem.medium.largest_damping if math.isinf(self.backward_rate) else self.backward_rate / 2
        )

    def restoring(self) -> np.ndarray:
        """Ω² u."""
        return self.apply(_identity, self.positions())

    def drift_through(
        self, t: float, h: float, offsets: np.ndarray, views: Views | None = None
    ) -> np.ndarray:
        """`drift(t, h)`, returning (offsets, components, probes) at the times t + offsets on the way."""
        raise NotImplementedError

    def growth(self, direction: float) -> float:
        """The fastest rate at which some mode is known to grow, when time runs this way."""
        return 0.0

    def is_finite(self) -> bool:
        """Whether the state is, on all ranks."""
        return math.isfinite(self.energy())

    def export(self) -> Iterator[tuple[str, np.ndarray]]:
        """The state as named arrays (components, *local shape). The names are part of the file format."""
        yield "u", self.positions()
        yield "v", self.velocities()

    def restore(self, read: Callable[[str], np.ndarray]) -> None:
        """Set the state from what `export` gave."""
        self.load(read("u"), read("v"))

    def notes(self) -> Record:
        """Whatever else a checkpoint must hold, as JSON."""
        return {}

    def resume(self, notes: Record, read: Callable[[str], np.ndarray]) -> None:  # noqa: B027
        """Go on from those `notes`, after `restore`. They are empty if an older flow wrote the checkpoint."""

    def compose(
        self,
        t: float,
        h: float,
        kicks: Sequence[float],
        drifts: Sequence[float],
        force: Remainder,
        steps: int,
    ) -> None:
        """Take `steps` steps of kick, drift, ..., kick, with weights in units of `h`."""
        for now, kick, drift in stages(t, h, kicks, drifts, steps):
            self.problem.domain.poll()
            if kick:
                self.kick(kick, force(self.positions(), now))
            if drift:
                self.drift(now, drift)


def between(t: float, h: float, offsets: np.ndarray) -> list[tuple[float, float]]:
    """The steps (start, length) from `t` to each of the `offsets` after it, and on to t + h.

    Lengths that differ only by the rounding of the times are made equal, so that they share their tables.
    """
    slack, done, last, steps = 4 * math.ulp(abs(t) + abs(h)), 0.0, h, []
    for end in [*offsets.tolist(), h]:
        length = next((known for known in (0.0, last) if abs(end - done - known) <= slack), end - done)
        steps.append((t + done, length))
        done, last = done + length, length or last
    return steps


def stages(
    t: float, h: float, kicks: Sequence[float], drifts: Sequence[float], steps: int
) -> Iterator[tuple[float, float, float]]:
    """(time, kick, the drift after it) for each stage. Where two steps meet, their kicks are merged."""
    offsets = [sum(drifts[:index]) for index in range(len(drifts))]
    plan = [(o * h, kick * h, drift * h) for o, kick, drift in zip(offsets, kicks, drifts, strict=False)]
    for step in range(steps):
        start = t + step * h
        for offset, kick, drift in plan:
            yield start + offset, kick, drift
        if step == 0:
            plan[0] = (0.0, (kicks[0] + kicks[-1]) * h, drifts[0] * h)
    yield t + steps * h, kicks[-1] * h, 0.0
