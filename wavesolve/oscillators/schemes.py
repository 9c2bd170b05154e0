"""Gautschi's method and the exponential Euler schemes for x'' + 2γx' + Ω²x = g(x)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from wavesolve import formulas
from wavesolve._types import Given, UserFunction
from wavesolve.errors import InputError, choice, real_number
from wavesolve.oscillators.filters import gautschi_weight, mollifier, on_pole
from wavesolve.oscillators.inputs import finite_array, require_bounded, state_shape, stiffness, time_steps
from wavesolve.oscillators.matrices import Array, floats
from wavesolve.oscillators.propagator import propagator

State = tuple[Array, Array]


class _Step:
    """The schemes for one step length. Each is built from the exact flow and from kicks v += h g."""

    def __init__(self, omega2: Array, h: float, damping: float, force: Callable[[Array], Array]) -> None:
        self.omega2, self.h, self.damping, self.force = omega2, h, damping, force
        self.matrix = omega2.ndim == 2
        self.apply = np.matmul if self.matrix else np.multiply
        self.step = propagator(omega2, h, damping, matrix=self.matrix)

    @cached_property
    def weight(self) -> Array:
        pole = on_pole(self.omega2, self.h, self.damping, matrix=self.matrix)
        if pole and (self.damping or not on_pole(self.omega2, self.h / 2, matrix=self.matrix)):
            raise InputError(
                f"times has a step of {self.h:g}, half a period of a mode, where Gautschi's velocity is "
                "infinite; change the step or use method='gautschi-filtered'"
            )
        return gautschi_weight(self.omega2, self.h, self.damping, matrix=self.matrix)

    @cached_property
    def filter(self) -> Array:
        return mollifier(self.omega2, self.h, matrix=self.matrix)

    def flow(self, x: Array, v: Array) -> State:
        step, apply = self.step, self.apply
        return apply(step.xx, x) + apply(step.xv, v), apply(step.vx, x) + apply(step.vv, v)

    def lawson_euler(self, x: Array, v: Array) -> State:
        return self.flow(x, v + self.h * self.force(x))

    def lawson_euler_implicit(self, x: Array, v: Array) -> State:
        # The force moves only v and depends only on x, so there is no equation to solve.
        x, v = self.flow(x, v)
        return x, v + self.h * self.force(x)

    def exponential_euler(self, x: Array, v: Array) -> State:
        g, (x, v) = self.force(x), self.flow(x, v)
        return x + self.apply(self.step.xf, g), v + self.apply(self.step.vf, g)

    def gautschi(self, x: Array, v: Array) -> State:
        g, (x, v) = self.force(x), self.exponential_euler(x, v)
        return x, v + self.apply(self.weight, self.force(x) - g)

    def gautschi_filtered(self, x: Array, v: Array) -> State:
        x, v = self.flow(x, v + self._filtered_kick(x))
        return x, v + self._filtered_kick(x)

    def _filtered_kick(self, x: Array) -> Array:
        return self.h / 2 * self.apply(self.filter, self.force(self.apply(self.filter, x)))


METHODS = {
    "gautschi": _Step.gautschi,
    "gautschi-filtered": _Step.gautschi_filtered,
    "lawson-euler": _Step.lawson_euler,
    "lawson-euler-implicit": _Step.lawson_euler_implicit,
    "exponential-euler": _Step.exponential_euler,
}


class _Force:
    """g(x) with the shape of x. It keeps its last value, with which the next step begins."""

    def __init__(self, force: Given) -> None:
        self.last: tuple[bytes, Array] | None = None
        self.function: UserFunction
        if isinstance(force, str):
            formula = formulas.parse(force, ["x"], "force")
            self.function = lambda x: formula(x=x)
        elif callable(force):
            self.function = force
        else:
            constant = finite_array(force, "force")
            self.function = lambda x: constant

    def __call__(self, x: Array) -> Array:
        key = x.tobytes()
        if self.last is None or self.last[0] != key:
            value = np.array(self.function(x.copy()[()]))
            if value.dtype.kind not in "iufc" or value.shape not in ((), x.shape):
                raise InputError(
                    f"force gave {repr(value)[:60]} for x of shape {x.shape}; return numbers of that shape"
                )
            self.last = key, floats(value) + np.zeros(x.shape)
        return self.last[1]


def integrate(
    omega2: ArrayLike,
    force: Given,
    x0: ArrayLike,
    v0: ArrayLike,
    times: ArrayLike,
    *,
    method: str = "gautschi",
    damping: float = 0.0,
) -> State:
    """Solve a nonlinear oscillator by a scheme that is exact for its linear part.

    ::

        x'' + 2γx' + Ω²x = g(x)

    Parameters
    ----------
    omega2 : float or array_like
        Ω²: a number of any sign, a 1-D array of independent modes, or any square matrix.
    force : callable, str or array_like
        g: a function of x, a formula in x that is applied to each component, or a constant.
    x0, v0 : array_like
        The state at `times[0]`.
    times : array_like
        The start, and then the end of each step. They only rise or only fall, and may be uneven.
    method : str, default "gautschi"
        "gautschi" and "gautschi-filtered" have order 2. "lawson-euler", "lawson-euler-implicit" and
        "exponential-euler" have order 1.
    damping : float, default 0
        γ.

    Returns
    -------
    x, v : ndarray
        The state at each time, indexed by time first.

    Examples
    --------
    Duffing's oscillator keeps its energy of 4.75 closely.

    >>> import numpy as np
    >>> from wavesolve.oscillators import integrate
    >>> x, v = integrate(9, "-x^3", 1, 0, np.linspace(0, 10, 1001))
    >>> print(f"{v[-1] ** 2 / 2 + 9 * x[-1] ** 2 / 2 + x[-1] ** 4 / 4:.2f}")
    4.75
    """
    scheme = METHODS[choice(method, METHODS, "method")]
    omega2, damping, g = stiffness(omega2), real_number(damping, "damping"), _Force(force)
    x0, v0, (times, steps) = finite_array(x0, "x0"), finite_array(v0, "v0"), time_steps(times)
    shape = state_shape(omega2, x0=x0.shape, v0=v0.shape)
    step = lru_cache(maxsize=64)(lambda h: _Step(omega2, h, damping, g))
    states = [(x0 + np.zeros(shape), v0 + np.zeros(shape))]
    with np.errstate(all="ignore"):
        for h in steps.tolist():
            try:
                states.append(scheme(step(h), *states[-1]))
            except OverflowError:  # from the math module
                states.append((np.full(shape, np.inf), np.full(shape, np.inf)))
            if not np.isfinite(states[-1]).all():
                break
    x, v = (np.array(part) for part in zip(*states, strict=True))
    require_bounded(
        times[: len(x)], x, v, cause="it blows up, the force has no value there, or the step is too long"
    )
    return x, v
