import math
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavesolve.errors import InputError
from wavesolve.formulas import parse

X, T = 0.7, -1.3


def read(text, variables=("x", "t")):
    return parse(text, variables, "u0")


def test_spellings_of_one_formula_are_equal():
    plain = read("2*pi*x**2 - exp(-t)/abs(log(x))")
    assert plain.text == "2*pi*x**2 - exp(-t)/abs(log(x))"
    for text in [
        "2πx² − np.exp(−t)/|ln(x)|",
        "\ufeff 2.0 × math.pi·x^2\r\n\t– numpy.exp(-t)\u00a0÷\u200b np.abs(log(x))\n",
        "(2 pi * x.^(2)) + -(exp(-(t)) ./ fabs(log(+x)))",
        "２＊π＊𝑥＾２－exp（－𝑡）／abs（log（𝑥））",
    ]:
        other = read(text)
        assert (other, other.text, hash(other)) == (plain, plain.text, hash(plain))
    assert pickle.loads(pickle.dumps(plain)) == plain
    assert read("x + 0j") != read("x + 0")


MEANINGS = {
    "-x^2": -(X**2),
    "2*x^2 + 1": 2 * X**2 + 1,
    "2^3^2": 512,
    "2^-x^2": 2 ** -(X**2),
    "x⁻¹² t": X**-12 * T,
    "1/x/t": 1 / X / T,
    "1/x*t": T / X,
    "-x % 2": 2 - X,
    "2(x + 1)(t - 1)sin(x)": 2 * (X + 1) * (T - 1) * math.sin(X),
    "2e-3x + 2e^x + 1_000": 2e-3 * X + 2 * math.exp(X) + 1000,
    "||t| - 2|^2": 0.49,
    "√(x)": math.sqrt(X),
    "x > 0 & t > 0": 0,
    "x > 0 | t > 0": 1,
    "(x > 0) || (t > 0) && (t > 1)": 1,
    "not x > 0 or t ≤ 0": 1,
    "~(x > 0)*2 + 1": 1,
    "(x > 0) + (t < 0)": 2,
    "2 > x > 0.5": 1,
    "1 if x > 1 else 2 if t > 0 else 3": 3,
    "where(x>1,5,6) + max(0,x) + min(3, 2, 1)": 7 + X,
    "np.heaviside(x-0.7,1) + step(0)": 1.5,
    "2i + I + 1/2j": 2.5j,
}


def test_meanings():
    for text, expected in MEANINGS.items():
        formula = read(text)
        assert formula(x=X, t=T) == pytest.approx(expected, rel=1e-14), text
        assert read(formula.text) == formula


MISTAKES = {
    " ": "empty",
    "0,5*x": "decimals with a point",
    "exp(-0,5*x)": "decimal comma",
    "max(x, 0,5)": "decimal comma",
    "step(t-0,1)": "decimal comma",
    "1 000": "side by side",
    "1/2x": "1/(2*x)",
    "e^2x": "e^(2*x)",
    "1e - 3": "without gaps",
    "x t": "x*t",
    "xt": "'x*t'",
    "x2": "'x^2'",
    "sinx": "'sin(x)'",
    "sin x": "in brackets",
    "sin²(x)": "sin(x)^2",
    "sin(x)\ncos(x)": "operator is missing",
    "Sin(x)": "did you mean 'sin'",
    "sqr(x)": "did you mean 'sqrt'",
    "x + y": "variables here are x, t",
    "x(1 + t)": "x*(...)",
    "x²^3": "brackets",
    "2|x|": "2*|x|",
    "x & t": "comparisons",
    "sin(x": "never closed",
    "x)": "closes nothing",
    "x +": "stops after '+'",
    "x * * 2": "at character 5",
    "u = x": "right-hand side",
    "log(x, 2)": "log(a)/log(base)",
    "atan2(x)": "takes 2 arguments, not 1",
    "x if t": "'else' is missing",
    "x // 2": "floor",
    "\\sin(x)": "LaTeX",
    "½*x": "'½' is not allowed",
    "x/(1 - 1)": "divides by zero",
    "sqrt(-1)": "1j",
    "1e999": "out of range",
    "1e-999": "out of range",
    "1j*x > 0": "needs real numbers",
    "9^9^9": "not a finite number",
    "x^9^9": "limit of ±1000",
    "x+" * 5000 + "x": "limit of 10000 characters",
    "(" * 4000 + "x" + ")" * 4000: "limit of 32 levels",
    "x^" * 4000 + "x": "limit of 32 levels",
    "x%" * 4000 + "x": "limit of 32 levels",
    "not " * 2000 + "x > 0": "limit of 32 levels",
    "(0<" * 15 + "x" + "<1<2)" * 15: "limit of 10000 characters",
}


def test_mistakes_get_a_pointed_message():
    for text, hint in MISTAKES.items():
        with pytest.raises(InputError, match=f"^u0 .*{re.escape(hint)}") as caught:
            read(text)
        assert len(str(caught.value)) < 700


def test_code_is_refused(tmp_path):
    target = tmp_path / "made"
    for text in [
        f"open({str(target)!r}, 'w')",
        "x.__class__",
        "(lambda: 1)()",
        "[x][0]",
        "np.load(x)",
        "x\0",
        b"x",
    ]:
        with pytest.raises(InputError, match=r"^u0 "):
            read(text)
    assert not target.exists()


def test_variables_shadow_built_in_names():
    names = ["e", "I", "step", "log", "lambda", "φ", "self", "j"]
    formula = read("e*I + step + np.e*ln(log) + lambda*ϕ + self*j*1j", names)
    assert formula(**dict.fromkeys(names, 2)) == pytest.approx(10 + math.e * math.log(2) + 4j)
    assert formula.names == set(names)
    assert read(formula.text, names) == formula
    with pytest.raises(InputError, match="two readings"):
        read("2j", names)


def test_formulas_at_the_limits_work():
    assert read("+".join(["x"] * 2400))(x=1) == 2400
    for text in ["sin(" * 32 + "x" + ")" * 32, "x^" * 32 + "x", "not " * 30 + "x > 0"]:
        formula = read(text)
        assert pickle.loads(pickle.dumps(formula)) == read(formula.text)
        assert np.isfinite(formula(x=X))


def test_numbers_need_no_heavy_import():
    code = (
        "import sys; from wavesolve.formulas import *;"
        "f = parse('sech(x)*sin(x - t)', 'xt', 'f'); f(x=1, t=2);"
        "exponential_terms(separate(f)[0][0][1]); assert not {'sympy', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@given(data=st.data())
def test_canonical_text_parses_back(texts, data):
    formula = read(data.draw(texts))
    again = read(formula.text.replace(" ", "\u00a0\n").replace("**", "^"))
    assert (again, again.text) == (formula, formula.text)


OPERATORS = st.sampled_from(["+", "-", "*", "/", "%", "*-"])


@given(st.lists(st.tuples(OPERATORS, st.sampled_from(["x", "t^2", "3", "x^-t^2"]))))
def test_precedence_is_that_of_python(pieces):
    text = "-x" + "".join(op + operand for op, operand in pieces)
    expected = eval(text.replace("^", "**"), {"x": 0.75, "t": 2.0})
    assert read(text)(x=0.75, t=2.0) == pytest.approx(expected, rel=1e-12)


WORDS = [*"xt()|,.+-*/^%<=&~ 1e0j²π", "sin(", "max(", "np.", " if ", " else ", " not "]
PIECES = st.sampled_from(WORDS) | st.integers(0, 0x2300).map(chr)


@given(st.lists(st.lists(PIECES, max_size=6).map("".join), min_size=3, max_size=3))
def test_any_text_is_a_formula_or_an_input_error(attempts):
    for text in attempts:
        try:
            formula = read(text)
        except InputError as error:
            assert str(error).startswith("u0 ")
        else:
            assert read(formula.text) == formula
