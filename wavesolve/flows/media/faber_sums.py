"""Summing a series in the Faber polynomials of an `oval`, term by term on the grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavesolve.flows.media import kernels
from wavesolve.flows.media.emitters import Adder, Emitter
from wavesolve.flows.media.operators import Operator
from wavesolve.flows.media.oval import Oval
from wavesolve.flows.media.series import outside_bound


class Injected(NamedTuple):
    """A strength for each term of a series, and the calls that add those in turn."""

    emitter: Emitter
    strengths: np.ndarray
    adders: Iterator[Adder]


class _Turn(NamedTuple):
    """Views of the newest term, and then the kernels' `terms` for each part of the state."""

    state: np.ndarray
    fields: np.ndarray
    v: np.ndarray
    memory: np.ndarray
    of_fields: tuple[np.ndarray, ...]
    of_layers: tuple[np.ndarray, ...]
    of_loss: tuple[np.ndarray, ...]


class FaberSums:
    """It holds a total, and three terms that take turns, or two on an ellipse. `rate` bounds the spectrum."""

    def __init__(self, operator: Operator, rate: float) -> None:
        self._operator, self._rate, dtype = operator, rate, operator.domain.dtype
        self._total, *self._terms = np.empty((3, operator.state_size), dtype)
        self._raw, self._rates = np.empty(operator.shape, dtype), np.empty(operator.layers_size, dtype)
        self._turns = {2: self._taking_turns(2)}

    def _taking_turns(self, count: int) -> list[_Turn]:
        """Of two terms, the newest stands in for the middle one as well, with no weight."""
        self._terms += [np.empty_like(self._total) for _ in range(count - len(self._terms))]
        orders = ((k, (k + 2) % count, (k + 1) % count) for k in range(count))
        return [self._turn([*(self._terms[j] for j in order), self._total]) for order in orders]

    def _turn(self, four: list[np.ndarray]) -> _Turn:
        operator = self._operator
        return _Turn(
            four[0],
            operator.fields(four[0]),
            *operator.driven_parts(four[0]),
            tuple(operator.fields(y).reshape(2, operator.shape[0], -1) for y in four),
            tuple(operator.memory(y)[: operator.layers_size] for y in four),
            tuple(map(operator.loss_memory, four)),
        )

    def __call__(
        self,
        start: np.ndarray,
        oval: Oval,
        series: np.ndarray,
        observe: Callable[[np.ndarray], None] | None = None,
        injected: Sequence[Injected] = (),
        backwards: bool = False,
    ) -> np.ndarray:
        """Σ series[k] F_k(A) start, in an array that the next call reuses. `observe` sees each term's fields.

        Term k + 1 gains the k-th of the strengths that are `injected`. `backwards` sums by Clenshaw's rule,
        and then it is the k-th term from the last that gains them, inside the sum.
        """
        operator, total, count, held = self._operator, self._total, len(series), 3 if oval.q2 else 2
        if held not in self._turns:
            self._turns[held] = self._taking_turns(held)
        turns, numbers = self._turns[held], self._numbers(oval, series, held, backwards)
        size = self._norm(start)
        size += sum(np.abs(each.strengths).sum() * each.emitter.norm / self._rate for each in injected)
        turns[0].state[...] = 0 if backwards else start
        for state in (total, *self._terms[1:held]):
            state[...] = 0
        for k in range(count):
            if k:
                self._next_term(turns[(k - 1) % held], numbers[k])
            now = turns[k % held]
            if backwards:
                kernels.add_scaled(now.state, series[count - 1 - k], start)
            for each in injected if k or backwards else ():
                next(each.adders)(now.v, now.memory)
            if observe:
                observe(now.fields)
        # Inside the oval the terms stay within a power of k of the first.
        if 1e-30 < size < 1e30 and not self._norm(now.state) < 1e6 * size:
            raise outside_bound(math.sqrt(operator.ceiling))
        if backwards:
            return now.state
        for k in range((count - 1) // held * held, count):
            kernels.add_scaled(total, series[k], turns[k % held].state)
        return total

    def _numbers(self, oval: Oval, series: np.ndarray, held: int, backwards: bool) -> np.ndarray:
        """The kernels' `numbers` for each term."""
        operator, count = self._operator, len(series)
        numbers = np.zeros((max(count, 4), 9), self._total.dtype)
        numbers[:, :4] = np.array([1, oval.centre, operator.unit, operator.floor]) / oval.capacity
        qs, weights = ({4: oval.q1, 5: oval.q2}, [6, 7, 8]) if held == 3 else ({5: oval.q1}, [6, 8])
        for k, (column, q) in enumerate(qs.items(), 2):
            numbers[:, column] = q
            numbers[count - 1 if backwards else k, column] *= k
        if not backwards:  # the terms join the total all at once, which cuts its share of the traffic
            numbers[held:count:held, weights] = series[: (count - 1) // held * held].reshape(-1, held)[
                :, ::-1
            ]
        return numbers

    def _next_term(self, last: _Turn, numbers: np.ndarray) -> None:
        operator, rows = self._operator, self._raw.reshape(len(self._raw), -1)
        operator.domain.poll()
        operator.apply_with_loss(last.fields, self._raw, last.memory, self._rates)
        operator.relax(rows, last.of_loss, numbers)
        medium = operator.scale, operator.extra, operator.friction
        operator.over_points(kernels.faber_term, last.of_fields, rows, *medium, numbers)
        if self._rates.size:
            kernels.faber_layers(last.of_layers, self._rates, numbers)

    def _norm(self, state: np.ndarray) -> float:
        operator = self._operator
        (u, v), memory = operator.fields(state), operator.memory(state)[None]
        held = operator.domain.comm.sum(kernels.inner(memory, memory, np.ones(1, memory.dtype)))
        return math.sqrt(operator.inner(u, u) + operator.inner(v, v) / self._rate**2 + held)
