import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from wavesolve.errors import InputError
from wavesolve.oscillators import SymplecticMap


@given(st.floats(0.3, 3), st.floats(-2, 2), st.floats(-2, 2))
def test_every_member_is_symplectic_and_has_an_invariant(alpha, beta, gamma):
    member = SymplecticMap(alpha, beta, gamma)
    x, p = member.iterate(1, 0.5, 6)
    np.testing.assert_allclose(x[2:] + x[:-2], gamma * x[1:-1], atol=1e-11)
    np.testing.assert_allclose(p[:-1], alpha * x[1:] - beta * x[:-1], atol=1e-11)
    np.testing.assert_allclose(member.invariant(x, p), x[1] ** 2 - gamma * x[1] + 1, atol=1e-10)
    assert np.linalg.det(member.matrix) == pytest.approx(1, abs=1e-12)


@given(st.floats(0.1, 1), st.floats(-1, 1))
def test_the_condition_for_reversibility(eps, skew):
    def member(eps, error=0.0):
        return SymplecticMap(1 / eps, 1 / eps - eps / 2 + skew * eps**2, 2 - eps**2 + error)

    np.testing.assert_allclose(member(-eps).matrix @ member(eps).matrix, np.eye(2), atol=1e-13)
    np.testing.assert_allclose(member(eps).inverse().matrix, member(-eps).matrix, atol=1e-13)
    assert not np.allclose(member(-eps, 0.1).matrix @ member(eps, 0.1).matrix, np.eye(2))


@pytest.mark.parametrize("omega2", [3.0, 0.0, -2.0])
def test_the_exact_member(omega2):
    expected = expm(0.7 * np.array([[0, 1 / 5], [-5 * omega2, 0]]))
    np.testing.assert_allclose(SymplecticMap.exact(omega2, 0.7, mass=5).matrix, expected, atol=1e-14)


def test_singular_members_are_refused():
    with pytest.raises(InputError, match="alpha is 0"):
        SymplecticMap(0, 1, 1)
    with pytest.raises(InputError, match="change the step"):
        SymplecticMap.exact(1, np.pi)
