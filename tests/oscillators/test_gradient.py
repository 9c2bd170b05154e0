import math

import numpy as np
import pytest
from oscillators.references import error, flow
from scipy.special import ellipj

from wavesolve.errors import InputError, SolverError
from wavesolve.oscillators import discrete_gradient

ORDERS = {None: 2, "equilibrium": 2, "start": 3, "midpoint": 4}
PENDULUM = (lambda x: 1 - np.cos(x), np.sin, np.cos)


def pendulum_error(amplitude, step, linearize):
    t, k = step * np.arange(round(10 / step) + 1), np.sin(amplitude / 2)
    x, _ = discrete_gradient(PENDULUM, 0, 2 * k, t, linearize=linearize)
    return error(x, 2 * np.arcsin(k * ellipj(t, k * k)[0]))


@pytest.mark.parametrize(("linearize", "order"), ORDERS.items())
def test_order_on_a_pendulum_that_swings_through_negative_curvature(linearize, order):
    coarse, fine = (pendulum_error(2.5, step, linearize) for step in (0.1, 0.05))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(("linearize", "factor"), [("equilibrium", 400), ("start", 1e4), ("midpoint", 1e5)])
def test_locally_exact_schemes_beat_the_plain_one(linearize, factor):
    assert pendulum_error(0.1, 0.1, None) > factor * pendulum_error(0.1, 0.1, linearize)


def test_energy_over_ten_thousand_steps():
    x, v = discrete_gradient(PENDULUM, 2.5, 0, 0.25 * np.arange(10001))
    assert error(v**2 / 2 + 1 - np.cos(x), 1 - np.cos(2.5)) < 1e-12


@pytest.mark.parametrize("linearize", ORDERS)
@pytest.mark.parametrize(
    ("text", "potential"),
    [("(x^2 - 1)^2", lambda x: (x * x - 1) ** 2), ("abs(x)", np.abs), ("x^4", lambda x: x**4)],
)
def test_energy_with_long_uneven_steps(text, potential, linearize):
    t = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.45, 50))
    x, v = discrete_gradient(text, 1.6, 0.1, t, linearize=linearize)
    assert error(v**2 / 2 + potential(x), 0.005 + potential(1.6)) < 1e-13
    assert x.min() < -1


@pytest.mark.parametrize("linearize", [0.3, "start", "midpoint"])
@pytest.mark.parametrize(
    ("omega2", "step"), [(4.0, 0.7), (4.0, np.pi / 2), (4.0, -2.0), (0.0, 0.7), (-2.0, 0.7)]
)
def test_exact_on_a_quadratic_potential_of_any_curvature(omega2, step, linearize):
    x, v = discrete_gradient(f"{omega2} * x^2 / 2 - 3 * x", 1, 0.5, step * np.arange(5), linearize=linearize)
    xx, xv, vx, vv, xf, vf = flow(omega2, 4 * step)
    assert error([x[-1], v[-1]], [xx + xv / 2 + 3 * xf, vx + vv / 2 + 3 * vf]) < 1e-13


def test_steps_that_barely_move():
    t = 0.5 * np.arange(20)
    x, _ = discrete_gradient("1 - cos(x)", 1e-9, 0, t)
    assert error(x, 1e-9 * np.cos(t)) < 1e-14
    assert not np.any(discrete_gradient("1 - cos(x)", 0, 0, t))
    x, v = discrete_gradient("x", 0, 0.25, [0, 0.5], linearize=None)
    assert (x[1], v[1]) == pytest.approx((0, -0.25), abs=1e-16)


def test_scalar_functions_and_other_units():
    t, nano = 0.2 * np.arange(30), 1e-9
    scaled = (
        lambda x: 1e12 * (1 - math.cos(x / nano)),
        lambda x: 1e21 * math.sin(x / nano),
        lambda x: 1e30 * math.cos(x / nano),
    )
    x, _ = discrete_gradient(scaled, np.pi / 2 * nano, 0, 1e-15 * t, linearize="equilibrium")
    assert error(x / nano, discrete_gradient(PENDULUM, np.pi / 2, 0, t, linearize=0)[0]) < 1e-13


@pytest.mark.parametrize("linearize", [None, "start", "midpoint"])
def test_a_blow_up_is_not_stepped_over(linearize):
    with pytest.raises(SolverError, match=r"from t = 0\.[789].*did not converge"):
        discrete_gradient("-x^4", 1, 0, 0.1 * np.arange(11), linearize=linearize)


def test_bad_input():
    with pytest.raises(InputError, match="three functions"):
        discrete_gradient(np.cos, 1, 0, [0, 1])
    with pytest.raises(InputError, match="no minimum"):
        discrete_gradient("x", 1, 0, [0, 1], linearize="equilibrium")
    with pytest.raises(InputError, match="x0 is 0"):
        discrete_gradient("1 / x", 0, 0, [0, 1])
