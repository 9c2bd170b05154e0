import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wavesolve.formulas import parse, separate

X, T = np.linspace(-2.1, 2.3, 7)[:, None], np.linspace(0.1, 6.2, 9)


def check(text, x=X, t=T):
    formula = parse(text, "xt", "source")
    pairs, rest = separate(formula)
    total = sum(profile(x=x) * signal(t=t) for profile, signal in pairs) + (rest(x=x, t=t) if rest else 0)
    expected = formula(x=x, t=t)
    assert np.abs(total - expected).max() <= 1e-13 * np.abs(expected).max(), text
    for part in [part for pair in pairs for part in pair]:
        assert parse(part.text, "xt", "source") == part
    return pairs, rest


def test_products_are_found():
    for text, count in {
        "3": 1,
        "x + t": 2,
        "exp(-x^2 - t)": 1,
        "e^(-(x*x + (t - 5)^2)/2)": 1,
        "exp(1j*(x - t))": 1,
        "re(x*exp(1j*(x - t)))": 2,
        "sin(3*x - 2*t)": 2,
        "-sech(x)*cos(2*pi*(x - t + 0.1))/(1 + t)": 2,
        "sin(x - t)^2": 4,
        "cos(2*x)*(1 + sin(t))": 1,
        "x*sin(t) - x^2*sin(t)": 1,
        "(x - t)*exp(-x^2)": 2,
        "x/(t*(1 + x^2))^2": 1,
        "(x > 0) & (1 < t < 2)": 1,
        "x*sqrt(t - 1) if t > 1 else 0": 1,
        "where(x > 0, sin(t), x*t)": 2,
    }.items():
        pairs, rest = check(text)
        assert (len(pairs), rest) == (count, None), text


def test_closed_forms_are_kept_apart_from_the_others():
    pairs, rest = check("x*(sin(t) + tanh(t) - 1 + t) + sin(x*t)")
    assert [signal.text for _, signal in pairs] == ["sin(t) + t", "-1 + tanh(t)"]
    assert rest.text == "sin(x*t)"


def test_nothing_new_overflows_or_cancels():
    for text in [
        "exp(x - t)",
        "cosh(x - t)",
        "(x - t)^4",
        "(x - t)*(x - t)",
        "sin(1j*(x - t))",
        "exp(-(x - t)^2)",
    ]:
        assert check(text, x=X + 1000, t=T + 1000)[0] == []
    check("exp(-x^2 - 1000 + t)", t=T + 1000)
    assert check("sin(x - 1e9 - t)", x=X + 1e9)[1] is None


def test_ranges_let_more_separate():
    formula = parse("exp(x - t)", "xt", "source")
    assert separate(formula, x=(-3, 3))[1] is None
    assert separate(formula, x=(0, 1000))[1] == formula


def test_a_long_product_of_waves_is_not_multiplied_out():
    assert separate(parse("*".join(["sin(x - t)"] * 500), "xt", "source"))[0] == []


PIECES = [
    "x",
    "t",
    "2",
    "sin(x - 2*t)",
    "exp(-x^2 - t)",
    "(x + cos(t))",
    "1/(3 + x)",
    "(t > 2)",
    "cos(x*t)",
    "1j",
]


@given(st.lists(st.tuples(st.sampled_from(["+", "-", "*", "*-"]), st.sampled_from(PIECES)), max_size=8))
def test_the_parts_add_up(pieces):
    check("x^3*t^2" + "".join(op + piece for op, piece in pieces))
