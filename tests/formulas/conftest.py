import pytest
from hypothesis import strategies as st

from wavesolve.formulas.functions import ARITY, FUNCTIONS


@pytest.fixture(scope="session")
def texts():
    """A strategy for well-formed real formulas in x and t, with every function and operator."""

    def grow(inner):
        def applied(name):
            count = ARITY.get(name, (1,))[0]
            return st.tuples(*[inner] * count).map(lambda args: f"{name}(x + {', '.join(args)})")

        operators = st.sampled_from(["+", "-", "*", "/", "%", "^", "<", ">=", "==", "*-"])
        return st.one_of(
            st.tuples(inner, operators, inner).map(lambda p: f"({p[0]} {p[1]} (t - {p[2]}))"),
            st.sampled_from(sorted(FUNCTIONS)).flatmap(applied),
            st.tuples(inner, inner).map(lambda p: f"(-({p[0]}) if not 0 < t < {p[1]} or x > 1 else |x|)"),
        )

    return st.recursive(st.sampled_from(["x", "t", "2", "0.3", "pi", "x^2", "1e-3"]), grow, max_leaves=6)
