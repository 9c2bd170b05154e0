import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavesolve.formulas import Formula, parse
from wavesolve.formulas.formula import as_box
from wavesolve.formulas.functions import ARITY, FUNCTIONS
from wavesolve.formulas.intervals import enclose

RANDOM = np.random.default_rng(0)
# Ends in quarters, so that many fall on a pole or a jump.
ENDS = {
    name: np.sort(RANDOM.integers(-8, 9, (2, 200)) / 4, axis=0) * RANDOM.choice([0.5, 1, 4], 200)
    for name in "xt"
}
POINTS = {name: lo + (hi - lo) * RANDOM.integers(0, 17, (30, 1)) / 16 for name, (lo, hi) in ENDS.items()}


def read(text):
    return parse(text, "xt", "source")


def bounds(formula, **ranges):
    box = enclose(formula.tree, {name: as_box(ends) for name, ends in ranges.items()})
    return box.re if box.im is None else tuple(np.vectorize(complex)(*end) for end in zip(*box, strict=True))


def has_value(node):
    """Where every part of the tree is finite."""
    own = np.isfinite(Formula(node, (), "source")(**POINTS))
    return np.all(np.broadcast_arrays(own, *map(has_value, node.args)), axis=0)


def check(text):
    formula = read(text)
    lo, hi = bounds(formula, **{name: tuple(ends) for name, ends in ENDS.items()})
    values = formula(**POINTS)
    for part in np.real, np.imag:
        assert np.all((part(lo) <= part(values)) & (part(values) <= part(hi)) | ~has_value(formula.tree)), (
            text
        )


def test_every_operation_is_enclosed():
    for name in FUNCTIONS:
        check(f"{name}({', '.join(['x', 't', 'x*t'][: ARITY.get(name, (1,))[0]])})")
    for op in ["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!="]:
        check(f"x {op} t")
    for text in ["x^2", "x^3", "x^-1", "x^-2", "x^0", "x^1.5", "2^x", "e^x", "t*x*x", "1/(-x)", "step(x, 2)"]:
        check(text)
    for text in ["exp((1 + 2j)*x)*(t - 1j)", "x/(t + 1j)", "abs(x + 1j*t)", "arg(x - 1j*t)", "sin(1j*x)"]:
        check(text)
    check("mod(1/x, 2) + 0.3j/(2*x)")


@given(data=st.data())
def test_any_formula_is_enclosed(texts, data):
    check(data.draw(texts))


def test_bounds_are_tight_when_each_variable_appears_once():
    for text, expected in {
        "exp(-(t - 2)^2)": (np.exp(-4), 1),
        "x*sin(t)": (0, 2),
        "1/(1 + t)": (0.25, 1),
        "t > 4": (0, 0),
        "mod(t + 5, 5)": (0, 3),
        "where(x > 1, t, 7)": (0, 3),
        "abs(x + 1j*t)": (2, 13**0.5),
    }.items():
        assert bounds(read(text), x=2, t=(0, 3)) == pytest.approx(expected, rel=1e-13), text
