import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavesolve.formulas import exponential_terms, parse

T = np.linspace(0.1, 3, 12)


def terms(text):
    return exponential_terms(parse(text, "xt", "force"))


def check(text, t=T):
    total = sum(c * (t - origin) ** p * np.exp(rate * (t - origin)) for c, p, rate, origin in terms(text))
    expected = parse(text, "t", "force")(t=t)
    assert np.abs(total - expected).max() <= 1e-12 * np.abs(expected).max(), text


def test_known_terms():
    assert terms("3*t^2*exp(-2*t)") == [(3, 2, -2, 0)]
    assert terms("cos(2*t)") == [(0.5, 0, 2j, 0), (0.5, 0, -2j, 0)]
    assert terms("(t - 1000)^6") == [(1, 6, 0, 1000)]
    assert terms("sin(t)^2 + cos(t)^2") == [(1, 0, 0, 0)]
    assert terms("t - t") == terms("0") == []


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("exp(-(t - 1000))*sin(t)", 1000),
        ("t*exp(t - 1000)", 1000),
        ("(2*t - 2000)^6*cos(t)", 1000),
        ("exp(1j*t - t + 1000)", 1000),
        ("(1 + 1e-9*t)*cos(t)", 0),
        ("t + 2*(1 + 1e-9*t)", 0),
        ("(t - 1e6)^3*t^2", 0),
        ("im(t*exp(2j*t + 1))/sqrt(2^t)", 0),
    ],
)
def test_far_origins_cost_no_accuracy(text, start):
    check(text, start + T)


def test_other_kinds_give_none():
    for text in [
        "exp(-t^2)",
        "1/t",
        "sqrt(t)",
        "abs(t)",
        "x*t",
        "t^t",
        "(-2)^t",
        "1/cos(t)",
        "t > 1",
        "t^0.5^t",
    ]:
        assert terms(text) is None, text
    for text in [
        "(t + 1)^1000",
        "(1 + sin(t))^1000",
        "t^10*(1 - t)^10",
        "exp(t - 900)*exp(-t)",
        "(1e200*t)^2",
    ]:
        assert terms(text) is None, text


PIECES = [
    "t",
    "2",
    "(1 - t)",
    "sin(2*t + 1)",
    "cos(t)^2",
    "e^(-t)",
    "sinh(t/2)",
    "cosh(1 - t)",
    "3^t",
    "(t + 1j)",
]


@given(st.lists(st.tuples(st.sampled_from("+-*"), st.sampled_from(PIECES)), max_size=6))
def test_the_terms_add_up(pieces):
    check("exp(t/7)" + "".join(op + piece for op, piece in pieces))
