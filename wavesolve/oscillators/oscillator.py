"""The linear oscillator, solved at any times with no time-step error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavesolve.errors import InputError, real_number
from wavesolve.oscillators.eigen import decoupled
from wavesolve.oscillators.forces import Force, as_force
from wavesolve.oscillators.inputs import finite_array, require_bounded, state_shape, stiffness
from wavesolve.oscillators.matrices import Array, Parts, is_hermitian
from wavesolve.oscillators.propagator import Propagator, by_doubling, propagator
from wavesolve.oscillators.response import each_response

_BLOCK = 2**16  # numbers in one entry of a propagator, over a block of times


@dataclass(frozen=True, eq=False)
class Oscillator:
    """A linear oscillator, or a system of them, solved with no time-step error.

    ::

        x'' + 2γx' + Ω²x = f(t)

    Parameters
    ----------
    omega2 : float or array_like
        Ω²: a number of any sign, a 1-D array of independent modes, or any square matrix.
    damping : float, default 0
        γ, of any strength.
    force : optional
        f: a constant, a formula in t, a function of t, a `Ricker` wavelet or a pair (times, samples). A
        system takes a list of these, one for each component, or a function that returns a vector.

    Examples
    --------
    Driven at resonance, x = (sin 2t − 2t cos 2t) / 8.

    >>> import numpy as np
    >>> from wavesolve.oscillators import Oscillator
    >>> x, v = Oscillator(4, force="sin(2*t)").solve(0, 0, [np.pi, 100 * np.pi])
    >>> print(np.round(x / np.pi, 9))
    [ -0.25 -25.  ]
    """

    omega2: Any
    damping: float = 0.0
    force: object = None

    def __post_init__(self) -> None:
        omega2 = stiffness(self.omega2)
        omega2.flags.writeable = False
        object.__setattr__(self, "omega2", omega2)
        object.__setattr__(self, "damping", real_number(self.damping, "damping"))
        state_shape(omega2, force=self._force.constant.shape)

    def solve(self, x0: ArrayLike, v0: ArrayLike, times: ArrayLike) -> tuple[Array, Array]:
        """The motion from a state at t = 0.

        Parameters
        ----------
        x0, v0 : array_like
            The position and the velocity at t = 0.
        times : array_like
            They may be uneven, negative and in any order.

        Returns
        -------
        x, v : ndarray
            Each has the shape of `times` and then of the state.
        """
        x0, v0, times = (
            finite_array(x0, "x0"),
            finite_array(v0, "v0"),
            finite_array(times, "times", real=True),
        )
        flat = times.ravel()
        modes = Modes(self, x0=x0.shape, v0=v0.shape)
        with np.errstate(all="ignore"):
            force = modes.force()
            x, v = modes.advance(modes.enter(x0), modes.enter(v0), flat, modes.enter(force.constant))
            for side in (1, -1) if force.varying else ():
                chosen = flat * side > 0
                if chosen.any():
                    marks, index = np.unique(flat[chosen] * side, return_inverse=True)
                    dx, dv = modes.from_rest(force, side * marks)
                    x, v = (part.astype(np.result_type(x, dx), copy=False) for part in (x, v))
                    x[chosen] += dx[index]
                    v[chosen] += dv[index]
            x, v = modes.leave(x), modes.leave(v)
        require_bounded(flat, x, v)
        return x.reshape(times.shape + modes.shape), v.reshape(times.shape + modes.shape)

    def energy(self, x: ArrayLike, v: ArrayLike) -> Array:
        """½|v|² + ½⟨x, Ω²x⟩ − ⟨f, x⟩, the paper's I_n, which is conserved without damping.

        A force that varies in time has no potential, and is left out.

        Parameters
        ----------
        x, v : array_like
            States, as `solve` gives them.

        Returns
        -------
        ndarray
            It is summed over the last axis for a matrix, which must be symmetric or Hermitian.
        """
        x, v = finite_array(x, "x"), finite_array(v, "v")
        matrix = self.omega2.ndim == 2
        if matrix and not is_hermitian(self.omega2):
            raise InputError("omega2 is not symmetric or Hermitian, so the system has no energy")
        shape = state_shape(
            np.zeros(self.omega2.shape[:1]), x=x.shape, v=v.shape, force=self._force.constant.shape
        )
        x = np.broadcast_to(x, shape)
        restoring = x @ self.omega2.T if matrix else self.omega2 * x
        density = np.abs(v) ** 2 / 2 + (x.conj() * (restoring / 2 - self._force.constant)).real
        return density.sum(axis=-1) if matrix else density

    @cached_property
    def _force(self) -> Force:
        return as_force(self.force)


class Modes:
    """An Oscillator in the coordinates that suit it, where states are flat and indexed [time, mode].

    A matrix with normal modes is diagonalised. Any other stays `coupled`, and its functions are matrices.
    """

    def __init__(self, oscillator: Oscillator, **shapes: tuple[int, ...]) -> None:
        self.oscillator, self.damping = oscillator, oscillator.damping
        omega2 = oscillator.omega2
        self.shape = state_shape(omega2, force=oscillator._force.constant.shape, **shapes)
        self.coupled = False
        self.vectors: Array | None = None
        if omega2.ndim == 2:
            chosen, values, vectors = decoupled(omega2[None])
            self.coupled = not chosen[0]
            self.omega2, self.vectors = (omega2, None) if self.coupled else (values[0], vectors[0])
        else:
            self.omega2 = np.broadcast_to(omega2, self.shape).ravel()
        self.block = max(1, _BLOCK // max(1, self.omega2.size))

    def force(self) -> Force:
        """The force, with callables scanned finely enough for the fastest mode."""
        frequency = math.sqrt(np.abs(self.omega2).max(initial=0.0))
        return as_force(self.oscillator.force, 1 / frequency if frequency else None)

    def enter(self, x: Array, count: int = 1) -> Array:
        """One state, or `count` of them, as [time, mode]."""
        flat = np.broadcast_to(x, (count, *self.shape)).reshape(count, len(self.omega2))
        return flat if self.vectors is None else flat @ self.vectors.conj()

    def leave(self, x: Array) -> Array:
        return (x if self.vectors is None else x @ self.vectors.T).reshape(len(x), *self.shape)

    def steps(self, h: Array) -> Propagator:
        """The propagator for each of the steps `h`."""
        if not self.coupled:
            return propagator(self.omega2, h[:, None], self.damping)
        distinct, index = np.unique(h, return_inverse=True)
        with np.errstate(all="ignore"):
            step = by_doubling(self.omega2, distinct[:, None, None], self.damping)
        return Propagator(*(entry[index] for entry in step))

    def apply(self, function: Array, x: Array) -> Array:
        """A function of Ω², such as an entry of a propagator, applied to states."""
        return (function @ x[..., None])[..., 0] if self.coupled else function * x

    def divide(self, x: Array, function: Array) -> Array:
        return np.linalg.solve(function, x[..., None])[..., 0] if self.coupled else x / function

    def advance(self, x: Array, v: Array, h: Array, f: Array | None = None) -> Parts:
        """Each state after its own step, under the constant force `f`."""
        dtype = np.result_type(x, v, self.omega2, 0.0 if f is None else f)
        result = np.zeros((2, len(h), len(self.omega2)), dtype)
        for first in range(0, len(h), self.block):
            rows = slice(first, first + self.block)
            step = self.steps(h[rows])
            for state, to_x, to_v in [(x, step.xx, step.vx), (v, step.xv, step.vv), (f, step.xf, step.vf)]:
                if state is not None:
                    state = state[rows] if len(state) > 1 else state
                    result[0, rows] += self.apply(to_x, state)
                    result[1, rows] += self.apply(to_v, state)
        return result[0], result[1]

    def increments(self, force: Force, times: Array) -> Parts:
        """What the varying part of the force adds to (x, v) from each of `times` to the next."""
        total = np.zeros((2, len(times) - 1, len(self.omega2)))
        side = np.sign(times[-1] - times[0])
        for signal, direction in force.varying:
            direction = self.enter(direction)
            real = not signal.is_complex and self.omega2.dtype.kind != "c"
            total = total.astype(np.result_type(total, direction, float if real else complex), copy=False)
            for term in signal.between(times, real):
                for first in range(0, len(term), self.block):
                    pieces = term[first : first + self.block]
                    parts = each_response(
                        pieces, self.omega2[None] if self.coupled else self.omega2, self.damping
                    )
                    parts = [part[:, 0] if self.coupled else part for part in parts]
                    x, v = (self.apply(part.real if real else part, direction) for part in parts)
                    row = np.searchsorted(side * times, side * pieces.end)
                    if (wait := times[row] - pieces.end).any():
                        x, v = self.advance(x, v, wait)
                    np.add.at(total[0], row - 1, x)
                    np.add.at(total[1], row - 1, v)
        return total[0], total[1]

    def from_rest(self, force: Force, times: Array) -> Parts:
        """The response to the varying force from t = 0, at `times` that lead away from it."""
        x, v = self.increments(force, np.concatenate([[0.0], times]))
        # A running sum by doubling: round-off grows with the logarithm of the number of times.
        reach = 1
        while reach < len(times):
            dx, dv = self.advance(x[:-reach], v[:-reach], times[reach:] - times[:-reach])
            x[reach:] += dx
            v[reach:] += dv
            reach *= 2
        return x, v
