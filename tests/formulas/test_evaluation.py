import tracemalloc

import mpmath
import numpy as np
import pytest

from wavesolve.errors import InputError
from wavesolve.formulas import parse
from wavesolve.formulas.functions import ARITY, FUNCTIONS, REAL_ONLY


def read(text):
    return parse(text, "xyz", "u0")


def test_functions_agree_with_mpmath():
    others = {"abs": abs, "sinc": mpmath.sincpi, "log2": lambda x: mpmath.log(x, 2)}
    for name in FUNCTIONS.keys() - ARITY.keys():
        real = 1.7 if name in ("acosh", "acoth") else 0.6
        for x in [real] if name in REAL_ONLY else [real, -0.4 + 0.3j]:
            expected = complex((others.get(name) or getattr(mpmath, name))(x))
            assert read(f"{name}(x)")(x=x) == pytest.approx(expected, rel=1e-14), name


def test_far_tails_neither_overflow_nor_warn():
    x = np.array([-1000, 1000, 700])
    assert read("sech(x) + abs(csch(x))")(x=x) == pytest.approx([0, 0, 4 * np.exp(-700)], rel=1e-14, abs=0)
    assert read("sech(x + 1j)")(x=-1000) == 0
    assert np.isnan(read("sqrt(x) + 1/(x + 1)")(x=-1))


def test_arithmetic_is_in_doubles():
    assert read("x^-1 + x^70")(x=np.array([2], np.int8)) == 2.0**70
    assert read("x/3")(x=np.float32(1)) == 1 / 3
    assert read("-x")(x=True) == -1


def test_the_result_is_a_new_array():
    for x in np.ones(3), np.ones(100_000):
        assert not np.shares_memory(read("re(x)")(x=x, y="unused"), x)


def test_bad_values_name_the_argument():
    with pytest.raises(InputError, match=r"^u0 .* y has no value"):
        read("x + y")(x=1)
    with pytest.raises(InputError, match=r"^u0 .* needs real numbers"):
        read("max(x, 0)")(x=1j)


@pytest.mark.parametrize("shape", [(96, 96, 96), (2, 700, 600)])
def test_a_large_grid_needs_little_more_than_its_result(shape):
    x, y, z = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij", sparse=True)
    formula = read("exp(-x^2 - y^2 - z^2)*(x + y*z)/(2 + y) - (x*y*z > 0.1) - sin(y*z)")
    tracemalloc.start()
    result = formula(x=x, y=y, z=z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.8 * result.nbytes
    expected = np.exp(-(x**2) - y**2 - z**2) * (x + y * z) / (2 + y) - (x * y * z > 0.1) - np.sin(y * z)
    assert np.abs(result - expected).max() < 1e-15
