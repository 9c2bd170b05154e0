"""Ω² as something that acts on arrays (components, *local shape)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from wavesolve.flows.media import kernels, layers
from wavesolve.flows.uniform.modes import Modes
from wavesolve.model.medium import Medium, Values
from wavesolve.native.plans import aligned
from wavesolve.parallel.threads import Workers, thread_count
from wavesolve.space.domain import Domain

#: Reads a checkpoint's array (components, *local shape) by its name.
Reader = Callable[[str], np.ndarray]


class Operator(ABC):
    """Ω² u = unit · (scale · raw + extra · u) + floor · u, where `raw` is what `apply` gives.

    The kernels finish the sum. With `unit` taken out, single precision has room for SI values.
    `scale`, `extra` and the rows of `friction` (2γ) are flat, and of length 1 where they do not vary.
    A state is one flat array: u, v, and the memory of the layers and of the loss.
    """

    unit = 1.0
    floor = 0.0
    #: An upper bound on the eigenvalues' size, and on the rate at which a mode may grow.
    ceiling: float
    growth = 0.0
    #: The rate of decay that the memory may add, its number of values, and how many of those, which come
    #: first, are the layers'.
    absorption = 0.0
    memory_size = layers_size = 0
    #: A bound on the rate of decay of whatever oscillates, if one is known that is below that of the rest.
    wave_decay = math.inf
    #: Whether it only approximates the equation, so that a series gains nothing by going on to round-off.
    is_fitted = False
    #: The least frequency of a wave in the matched layers.
    cut_off = 0.0
    #: The modes, where they diagonalise Ω² outside the layers.
    modes: Modes | None = None
    #: The energy's weight times `scale`, which is the same at every point.
    _mean_scale = 1.0
    _sponge: Values = 0.0
    _damping_modes: Modes | None = None

    def __init__(self, medium: Medium, domain: Domain, components: int) -> None:
        self.medium, self.domain, self.workers = medium, domain, Workers()
        self.shape = (components, *domain.shape)
        points = math.prod(domain.shape)
        self.threads = thread_count(domain.threads, components * points, domain.comm.size)
        self._spans = [
            (points * i // self.threads, points * (i + 1) // self.threads) for i in range(self.threads)
        ]
        self._fields_size = 2 * components * points
        self.extra = self.flat(0.0)
        #: γ for all fields or for each, where it is a plain rate.
        self._damping = [
            part if isinstance(part, float | np.ndarray) else 0.0 for part in medium.loss or [medium.damping]
        ]
        self.largest_damping = max(map(domain.highest, self._damping))
        #: How many fields `apply` has been used on. It measures the cost of a run.
        self.applications = 0

    @cached_property
    def scale(self) -> np.ndarray:
        """Deleting it frees its memory until it is needed again."""
        return self.flat(1.0)

    @cached_property
    def friction(self) -> np.ndarray:
        return np.array(
            np.broadcast_arrays(*(self.flat(2 * (part + self._sponge)) for part in self._damping))
        )

    @property
    def state_size(self) -> int:
        return self._fields_size + self.memory_size

    def at_rest(self) -> np.ndarray:
        """A new state of zeros."""
        return aligned([self.state_size], self.domain.dtype)

    def fields(self, state: np.ndarray) -> np.ndarray:
        """(u and v, components, *local shape), as a view."""
        return state[: self._fields_size].reshape(2, *self.shape)

    def memory(self, state: np.ndarray) -> np.ndarray:
        return state[self._fields_size :]

    def loss_memory(self, state: np.ndarray) -> np.ndarray:
        """(relaxations, components, points), as a view."""
        count = (self.memory_size - self.layers_size) // (self._fields_size // 2 or 1)
        return self.memory(state)[self.layers_size :].reshape(count, self.shape[0], math.prod(self.shape[1:]))

    def driven_parts(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Flat views of v and of the memory, which are what a force changes."""
        return state[self._fields_size // 2 : self._fields_size], state[self._fields_size :]

    @abstractmethod
    def apply(
        self,
        u: np.ndarray,
        raw: np.ndarray,
        memory: np.ndarray | None = None,
        rates: np.ndarray | None = None,
        lead: float = 0.0,
    ) -> None:
        """Fill `raw`. The layers act if their `memory` is given; the rest is as in `line_kernels.stretch`."""

    def apply_with_loss(
        self, fields: np.ndarray, raw: np.ndarray, memory: np.ndarray, rates: np.ndarray
    ) -> None:
        """`apply` for u and v, with any loss that is neither in `friction` nor left to `relax`."""
        self.apply(fields[0], raw, memory, rates)
        if self._damping_modes:
            rows = raw.reshape(len(raw), -1)
            rows += self._damping_modes.damp(fields[1]).reshape(rows.shape) * (2 / self.unit) / self.scale

    def relax(self, raw: np.ndarray, terms: tuple[np.ndarray, ...], numbers: np.ndarray) -> None:  # noqa: B027
        """`kernels.faber_loss` for four of `loss_memory`, if there is any. `raw` is (components, points)."""

    def damp_by(self, modes: Modes) -> None:
        """Take all the damping from the `modes`, as a function of the wavenumber."""
        self._damping_modes, self._damping, self.largest_damping = modes, [0.0], modes.damping_max

    @abstractmethod
    def stored(self, u: np.ndarray, memory: np.ndarray) -> float:
        """Σ weight · u Ω²u over all ranks."""

    def energy(self, state: np.ndarray) -> float:
        u, v = self.fields(state)
        with np.errstate(all="ignore"):
            return 0.5 * self.domain.cell * (self.inner(v, v) + self.stored(u, self.memory(state)))

    def is_finite(self, state: np.ndarray) -> bool:
        return all(math.isfinite(self.inner(part, part)) for part in self.fields(state))

    @cached_property
    def known_growth(self) -> float:
        """A rate at which some mode is sure to grow."""
        return 0.0 if self.domain.is_open or self.largest_damping else self.growth

    def companion(self, impulse: np.ndarray, negligible: float = 0.0) -> np.ndarray | None:
        """What the layers' memory must gain when v gains `impulse`, unless that share of it is negligible."""
        return None

    def export(self, memory: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        yield from ()

    def restore(self, memory: np.ndarray, read: Reader) -> None:  # noqa: B027
        """Fill the layers' memory, if they have one, from what `export` gave."""

    def flat(self, values: Values) -> np.ndarray:
        spread = np.broadcast_to(values, self.domain.shape) if np.ndim(values) else values
        return np.array(spread, self.domain.dtype, order="C").ravel()

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        """Σ weight · first · second over all ranks."""
        rows = (len(first), -1)
        total = kernels.inner(first.reshape(rows), second.reshape(rows), self.scale)
        return self._mean_scale * self.domain.comm.sum(total)

    def finish(self, u: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """Turn `raw` into (Ω² − floor) u / unit, in place."""
        rows = raw.reshape(len(u), -1)
        rows *= self.scale
        if self.extra.size > 1:
            rows += self.extra * u.reshape(rows.shape)
        return raw

    def over_points(self, kernel: Callable[..., None], *arguments: object) -> None:
        """Call `kernel(span, *arguments)` with a span of the flat points for each thread."""
        if self.threads == 1:
            kernel(self._spans[0], *arguments)
        else:
            self.workers.run(kernel, self._spans, *arguments)


class Symbol(Operator):
    """Any Ω²(k). Its layers are a sponge, in which ∂_t becomes ∂_t + σ: more damping, and a mass."""

    modes: Modes

    def __init__(self, medium: Medium, components: int, modes: Modes) -> None:
        super().__init__(medium, medium.domain, components)
        self.modes = modes
        self.ceiling, self.growth = extent(self.domain, modes)
        self._sponge = sigma = layers.sponge(medium)
        self.absorption = self.domain.highest(sigma)
        self.unit = unit = self.ceiling + self.absorption**2 or 1.0
        self._reduced = lambda omega2, matrix: omega2 / unit
        if self.domain.is_open:
            self.extra = self.flat(sigma * (sigma + 2 * medium.damping) / unit)

    def apply(self, u: np.ndarray, raw: np.ndarray, *layers: object) -> None:  # type: ignore[override]
        self.applications += 1
        raw[...] = self.modes.apply(self._reduced, u)

    def stored(self, u: np.ndarray, memory: np.ndarray) -> float:
        return self.unit * self.inner(u, self.modes.apply(self._reduced, u))


def extent(domain: Domain, modes: Modes) -> tuple[float, float]:
    """The largest size of Ω² over the modes, and their fastest growth without damping."""
    values = np.linalg.eigvals(modes.omega2) if modes.is_matrix else modes.omega2
    return modes.omega_max**2, domain.comm.max(float(np.sqrt(-values + 0j).real.max(initial=0)))
