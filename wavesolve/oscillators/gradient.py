"""The discrete gradient scheme for x'' = −Φ′(x), and its locally exact modifications."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavesolve import formulas
from wavesolve.errors import InputError, SolverError, choice, real_number
from wavesolve.oscillators.inputs import time_steps
from wavesolve.oscillators.matrices import EPS, Array
from wavesolve.signals.pieces import lobatto

_POINTS, _FIT = lobatto(16)
# Rows give the mean of a function over the points, and its last two Chebyshev coefficients.
_MEAN_AND_TAIL = np.array([_FIT[:, ::2] @ (1 / (1 - np.arange(0, 17, 2) ** 2)), *_FIT.T[-2:]])


class _Potential(NamedTuple):
    """Φ, Φ′ and Φ″. Only `slope` takes arrays."""

    value: Callable[..., Array]
    slope: Callable[..., Array]
    curvature: Callable[..., Array]

    def gradient(self, x: float, dx: float) -> tuple[float, float]:
        """(Φ(x + dx) − Φ(x)) / dx, and its round-off.

        The quotient cancels when dx is small. It is also the mean of Φ′, which does not, so that is taken
        wherever quadrature resolves it.
        """
        slopes = self.slope(x + dx * _POINTS)
        mean, *tail = (_MEAN_AND_TAIL @ slopes).tolist()
        size = float(np.abs(slopes).max())
        noise = EPS * (size + abs(x * float(self.curvature(x))))
        if abs(tail[0]) + abs(tail[1]) <= 1e3 * noise or x + dx == x:
            return mean, noise
        before, after = float(self.value(x)), float(self.value(x + dx))
        return (after - before) / (x + dx - x), noise + EPS * (
            abs(before) + abs(after) + abs(x) * size
        ) / abs(dx)


def _on_arrays(function: Callable[..., Array]) -> Callable[..., Array]:
    def call(x: Array) -> Array:
        if x.size > 1:  # for an array of one, older numpy warns where it should raise
            with suppress(TypeError, ValueError):  # written for one number
                return function(x) + np.zeros(x.shape)
        return np.array([function(point) for point in x.flat], float).reshape(x.shape)

    return call


@lru_cache(maxsize=16)
def _differentiated(formula: formulas.Formula) -> _Potential:
    import sympy

    if formula.is_complex:
        raise InputError(f"potential {formula.text!r} is complex; give a real formula in x")
    x = sympy.Symbol("x", real=True)
    slope = formula.sympy({"x": x}).diff(x)
    # A kink in Φ has a spike for its curvature, which no step can linearise.
    smooth = [term.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero) for term in (slope, slope.diff(x))]
    first, second = (sympy.lambdify(x, term, ["scipy", "numpy"]) for term in smooth)
    return _Potential(lambda x: formula(x=x), _on_arrays(first), lambda x: second(np.float64(x)))


def _as_potential(potential: str | Sequence[Callable[..., Array]]) -> _Potential:
    if isinstance(potential, str):
        return _differentiated(formulas.parse(potential, ["x"], "potential"))
    if isinstance(potential, tuple | list) and len(potential) == 3 and all(map(callable, potential)):
        return _Potential(potential[0], _on_arrays(potential[1]), potential[2])
    raise InputError(
        f"potential is {repr(potential)[:60]}; give a formula in x, or three functions: the potential "
        "and its first and second derivatives"
    )


def _delta(curvature: float, h: float) -> float:
    """2 gautschi_weight(Φ″, h) for one number, at a small part of the cost of a call on arrays."""
    half = math.sqrt(abs(curvature)) * h / 2
    if curvature < 0 and abs(half) > 10:
        return math.nan  # tanh rounds to 1, and the step's length would be lost
    return h if half == 0 else h * (math.tan(half) if curvature > 0 else math.tanh(half)) / half


def _equilibrium(potential: _Potential, x: float, h: float) -> float:
    """The first minimum downhill from `x`."""
    from scipy.optimize import brentq

    def slope(x: float) -> float:
        return float(potential.slope(np.array([x]))[0])

    first = slope(x)
    if first == 0:
        return x
    stride = -first * h * h / max(16.0, h * h * abs(float(potential.curvature(x))))
    for _ in range(1000):
        if slope(x + stride) * math.copysign(1, first) < 0:
            return float(brentq(slope, x, x + stride, xtol=EPS * abs(stride), disp=False))
        x, stride = x + stride, 1.1 * stride
    raise InputError(
        "linearize is 'equilibrium', but the potential has no minimum downhill from x0; give a position"
    )


def _step(
    potential: _Potential, x: float, v: float, delta_of: Callable[[float], float]
) -> tuple[float, float] | None:
    """Solves dx = δ v − δ² G(dx)/2 by secants, bisecting if one leaves a known bracket."""
    delta, curvature = delta_of(0.0), float(potential.curvature(x))
    rise = (1 + delta * delta * curvature / 4) or 1.0
    dx, before = 0.0, None
    bracket: dict[bool, float] = {}
    for _ in range(100):
        delta = delta_of(dx)
        gradient, noise = potential.gradient(x, dx)
        residual = dx - delta * (v - delta * gradient / 2)
        if not math.isfinite(residual):
            if before is None:
                return None
            dx = (dx + before[0]) / 2
            continue
        if before is not None and residual != before[1] and dx != before[0]:
            rise = (residual - before[1]) / (dx - before[0])
        bracket[residual > 0] = dx
        ends = sorted(bracket.values())
        closed = len(ends) == 2 and ends[1] - ends[0] <= 2 * EPS * abs(dx)
        if closed or abs(residual) <= 2 * (EPS * (abs(dx) + abs(delta * v)) + delta * delta * noise):
            if closed and abs(residual) > 1e-9 * (abs(dx) + abs(delta * v)):
                return None  # a pole of δ, not a root
            bend = float(potential.slope(np.array([x + dx]))[0]) - gradient
            if math.copysign(1, dx) * (dx + delta * delta * bend / 2) < -1e3 * delta * delta * noise:
                return None  # the residual falls here, so shorter steps do not lead to this root
            # The two equations give the same velocity. Near a pole of δ only the second is well conditioned.
            if abs(delta * delta * curvature) > 4:
                return x + dx, 2 * dx / delta - v
            # Secants stop with a residual of one sign, which would add up to a drift in the energy.
            return x + (dx - residual / max(1.0, abs(rise))), v - delta * gradient
        before, dx = (dx, residual), dx - residual / rise
        if len(ends) == 2 and not ends[0] < dx < ends[1]:
            dx = (ends[0] + ends[1]) / 2
    return None


def discrete_gradient(
    potential: str | Sequence[Callable[..., Array]],
    x0: float,
    v0: float,
    times: ArrayLike,
    *,
    linearize: str | float | None = "midpoint",
) -> tuple[Array, Array]:
    """Solve x'' = −Φ′(x) with ½v² + Φ conserved to round-off, at any step.

    Each step solves::

        (v⁺ − v) / δ = −(Φ(x⁺) − Φ(x)) / (x⁺ − x),        (x⁺ − x) / δ = (v⁺ + v) / 2

    Parameters
    ----------
    potential : str or tuple of callables
        Φ: a formula in x, or the three functions (Φ, Φ′, Φ″).
    x0, v0 : float
        The state at `times[0]`.
    times : array_like
        The start, and then the end of each step. They only rise or only fall, and may be uneven.
    linearize : {"midpoint", "start", "equilibrium", None} or float, default "midpoint"
        With None, δ is the step ε: the plain scheme, of order 2. Otherwise δ = (2/ω) tan(ωε/2), with
        ω² = Φ″ of any sign. That is taken at the "midpoint" of each step (order 4), at its "start"
        (order 3), or at the "equilibrium" or a given position (order 2).

    Returns
    -------
    x, v : ndarray
        The state at each time.

    Examples
    --------
    >>> import numpy as np
    >>> from wavesolve.oscillators import discrete_gradient
    >>> x, v = discrete_gradient("1 - cos(x)", 2.5, 0, np.arange(0, 20, 0.5))
    >>> print(np.ptp(v**2 / 2 - np.cos(x)) < 1e-13)
    True
    """
    x, v, (times, steps) = real_number(x0, "x0"), real_number(v0, "v0"), time_steps(times)
    if isinstance(linearize, str):
        choice(linearize, ("equilibrium", "start", "midpoint"), "linearize")
    elif linearize is not None:
        linearize = real_number(linearize, "linearize")
    phi = _as_potential(potential)
    states = [(x, v)]
    with np.errstate(all="ignore"):
        if not np.isfinite([phi.value(x), phi.slope(np.array([x]))[0], phi.curvature(x)]).all():
            raise InputError(
                f"x0 is {x!r}, where the potential or a derivative is not finite; start elsewhere"
            )
        if linearize == "equilibrium":
            linearize = _equilibrium(phi, x, steps[0])

        def delta_of(dx: float) -> float:
            if linearize is None:
                return h
            centre = x if linearize == "start" else x + dx / 2 if linearize == "midpoint" else linearize
            curvature = float(phi.curvature(centre))
            return _delta(curvature, h) if math.isfinite(curvature) else math.nan

        for time, h in zip(times, steps.tolist(), strict=False):  # noqa: B007 (delta_of reads h)
            state = _step(phi, x, v, delta_of)
            if state is None:
                raise SolverError(
                    f"the step from t = {time:.6g}, x = {x:.6g} did not converge; the step is too long or "
                    "the solution blows up"
                )
            x, v = state
            states.append(state)
    positions, velocities = np.array(states).T.copy()
    return positions, velocities
