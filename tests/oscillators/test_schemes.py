import numpy as np
import pytest
from oscillators.references import MATRICES, error, flow
from scipy.special import ellipj

from wavesolve.errors import InputError, SolverError
from wavesolve.oscillators import integrate

ORDERS = {
    "gautschi": 2,
    "gautschi-filtered": 2,
    "lawson-euler": 1,
    "lawson-euler-implicit": 1,
    "exponential-euler": 1,
}


@pytest.mark.parametrize(("method", "order"), ORDERS.items())
def test_order_on_the_duffing_oscillator(method, order):
    def miss(count):
        t = np.linspace(0, 3, count + 1)
        sn, cn, dn, _ = ellipj(np.sqrt(10) * t, 1 / 20)
        return error(integrate(9, "-x^3", 1, 0, t, method=method), [cn, -np.sqrt(10) * sn * dn])

    assert np.log2(miss(100) / miss(200)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("method", "order"), ORDERS.items())
def test_order_for_a_damped_system_with_a_complex_force(method, order):
    omega2, coupling, x0 = MATRICES["defective"], np.array([[0.3j, 0], [1, 0.2]]), [1, 2]
    xx, _, vx, *_ = flow(omega2 - coupling, 2.0, 0.2)
    runs = (
        integrate(omega2, lambda x: coupling @ x, x0, 0, np.linspace(0, 2, n), method=method, damping=0.2)
        for n in (101, 201)
    )
    coarse, fine = (error([x[-1], v[-1]], [xx @ x0, vx @ x0]) for x, v in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("method", ORDERS)
@pytest.mark.parametrize("g", [0.0, 3.0])
def test_which_schemes_are_exact_under_a_constant_force(method, g):
    t = np.array([0, 0.5, 1.7, 2.0, 6.0])
    x, v = integrate(4, g, 1, 0, t, method=method)
    miss = error([x, v], [g / 4 + (1 - g / 4) * np.cos(2 * t), -2 * (1 - g / 4) * np.sin(2 * t)])
    assert miss < 1e-14 if g == 0 or method in ("gautschi", "exponential-euler") else miss > 0.1


def test_the_schemes_are_those_of_the_paper():
    x, _ = integrate(4, np.sin, 1, 0.3, 0.6 * np.arange(9))
    assert error(x[2:] - 2 * np.cos(1.2) * x[1:-1] + x[:-2], np.sin(0.6) ** 2 * np.sin(x[1:-1])) < 1e-14
    for method, kick in [("lawson-euler", [np.sin(1.2) / 2, np.cos(1.2)]), ("lawson-euler-implicit", [0, 1])]:
        assert (
            error(np.array(integrate(4, 5, 0, 0, [0, 0.6], method=method))[:, 1], 3 * np.array(kick)) < 1e-15
        )


def test_the_filter_holds_a_stiff_spring_at_a_resonant_step():
    omega2, t = np.array([1.0, (20 * np.pi) ** 2]), 0.1 * np.arange(500)
    x, v = integrate(omega2, lambda x: -(x.sum() ** 3), [1, 0.01], 0, t, method="gautschi-filtered")
    stiff = v[:, 1] ** 2 + omega2[1] * x[:, 1] ** 2
    assert np.ptp(stiff) < 1e-9 * stiff[0]


def test_failures():
    with pytest.raises(SolverError, match="blows up"):
        integrate(1, "x^3", 5, 0, np.arange(50))
    with pytest.raises(InputError, match="did you mean 'gautschi'"):
        integrate(1, 0, 1, 0, [0, 1], method="gautchi")
    with pytest.raises(InputError, match="force gave"):
        integrate(1, lambda x: [1, 2], 1, 0, [0, 1])
    with pytest.raises(InputError, match="half a period"):
        integrate(1, "-x^3", 1, 0, [0, np.pi])
