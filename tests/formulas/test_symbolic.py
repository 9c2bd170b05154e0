import numpy as np
import pytest
import sympy as sp

from wavesolve.errors import InputError
from wavesolve.formulas import parse
from wavesolve.formulas.functions import ARITY, FUNCTIONS

A, B = sp.symbols("a b", real=True)


def read(text):
    return parse(text, "u", "potential")


def check(texts, u):
    """Values and derivatives along the real axis, against the formula and its central difference."""
    expressions = [read(text).sympy({"u": A + sp.I * B if np.iscomplexobj(u) else A}) for text in texts]
    pairs = [(expr, expr.diff(A)) for expr in expressions]
    results = sp.lambdify((A, B), pairs, ["scipy", "numpy"], docstring_limit=0)(u.real, u.imag)
    for text, (value, slope) in zip(texts, results, strict=True):
        formula = read(text)
        assert value == pytest.approx(formula(u=u), rel=1e-13), text
        difference = formula(u=u + 1e-6 * np.array([-2, -1, 1, 2])) @ [1, -8, 8, -1] / 12e-6
        assert slope == pytest.approx(difference, rel=1e-7, abs=1e-8), text


def test_real_functions_and_their_derivatives():
    shifted = {"acosh": "1 + u", "acoth": "-1 - u"}
    texts = [f"{name}({shifted.get(name, '1 - u')})" for name in sorted(FUNCTIONS.keys() - ARITY.keys())]
    texts += ["atan2(u, -2)", "hypot(u, 2)", "mod(-u, 0.25)", "max(u, 0.1, u^2)", "min(u, 1 - u)", "cbrt(-u)"]
    texts += [
        "step(u)*u",
        "where(0 < u < 1, u^2, 7)",
        "u*((u > 0) + (u <= 1) + (u != 2) > 2.5)",
        "(log(u) - 1)^3",
    ]
    check([*texts, "sinc(u - 0.3)", "exp(2670*u - 800.5)", "abs(log(u))^4", "acsch(-u)"], np.float64(0.3))


def test_complex_functions_and_their_derivatives():
    names = "abs arg conj re im exp log sqrt sin cos tan sinh cosh sech coth"
    texts = [f"{name}(u)" for name in names.split()]
    check(
        [*texts, "u^3", "u^-2", "u^20", "u^1.5", "2^u", "1j/u", "where(abs(u) < 1, u, 0)"],
        np.complex128(-0.3 + 0.4j),
    )


def test_a_real_potential_of_a_complex_field_is_plainly_real():
    field = {"u": A + sp.I * B}
    assert read("abs(u)^4/4").sympy(field) == (A**2 + B**2) ** 2 / 4
    assert read("u*conj(u)").sympy(field) == A**2 + B**2


def test_floats_keep_every_digit():
    for value in 0.1 + 0.2, 1.2345678901234567e-30, 2.0**70:
        expr = read(f"{value!r}*u").sympy()
        assert sp.lambdify(sp.Symbol("u", real=True), expr)(1.0) == value


def test_hard_formulas_stay_small():
    for text in [
        "abs((u + 1)^1000)",
        "re((u + 1j)^1000)",
        "(((sqrt(u) + 1)^1000)^u)^u",
        "sech(1 + " * 3 + "u)))",
    ]:
        assert sp.count_ops(read(text).sympy({"u": A}).diff(A)) < 200
    cases = "+".join(f"(u > {i})" for i in range(30))
    assert read(f"({cases}) > 3").sympy({"u": A}).subs(A, 3.5) == 1


def test_what_cannot_be_written_out_is_refused():
    for text in [
        "((2*u)^1000)^1000",
        "exp(exp(u - u + 1000))",
        "max(u, 0)",
        "erf(u)",
        "sin(1 + " * 15 + "u" + ")" * 15,
    ]:
        with pytest.raises(InputError, match=r"^potential "):
            read(text).sympy({"u": A if "^" in text else A + sp.I * B})
