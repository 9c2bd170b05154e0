import numpy as np
import pytest

from wavesolve.formulas import parse

NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2


def bisect(text, end=100.0, levels=30, **others):
    """All the samples, once no panel of [0, end] may hide anything."""
    formula = parse(text, "xt", "source")
    start, samples = np.zeros(1), []
    for level in range(levels):
        length = end / 2**level
        nodes = start[:, None] + length * NODES
        hides = (
            formula.may_hide("t", start, start + length, nodes, **others).reshape(len(start), -1).any(axis=1)
        )
        samples.append(nodes[~hides].ravel())
        start = np.concatenate([start[hides], start[hides] + length / 2])
        if not len(start):
            return np.concatenate(samples)
        assert len(start) < 300
    raise AssertionError(f"{text} may still hide something near {start[0]}")


@pytest.mark.parametrize(
    "pulse",
    [
        "exp(-(S)^2)",
        "1/cosh(S)^2",
        "1/(1 + (S)^2)",
        "(0 < S < 1)",
        "step(S) - step(S - 1)",
        "tanh(S + 1) - tanh(S - 1)",
        "max(0, 1 - abs(S))",
        "abs(S + 1) + abs(S - 1) - 2*abs(S)",
        "where(abs(S) < 1, cos(S), 0)",
        "exp(-(S)^2 + 3j*t)",
        "1/(S + 1j)",
        "2^(-(S)*(S))",
        "exp(-1e8*(t^2 - 10.6*t + 28.09))",
        "mod(t - 5.3, 50) < 1e-4",
    ],
)
def test_a_weak_narrow_pulse_on_a_large_background_is_sampled(pulse):
    samples = bisect(f"1e3*t + 100*sin(t/9) + 1e-3*({pulse.replace('S', '(t - 5.3)/1e-4')})")
    assert np.abs(samples - 5.3).min() < 2e-4


def test_a_pulse_that_vanishes_at_the_end_of_the_panel_is_sampled():
    samples = bisect("t*exp(-1e5*t)")
    assert samples[samples > 0].min() < 3e-5


def test_scale_does_not_matter():
    samples = bisect("1e-30*exp(-((t - 5.3e-15)/1e-19)^2)", end=1e-13)
    assert np.abs(samples - 5.3e-15).min() < 2e-19


@pytest.mark.parametrize(
    "text",
    [
        "sin(t)*t^2 - 2*t^3",
        "(sin(t)^2 + cos(t)^2 - 1)^2",
        "(1 - 2*(t - 5)^2)*exp(-(t - 5)^2) + e^(-(t - 7)^2)",
        "exp(-(x - t)^2 + 1j*(x - t))",
        "sin(t - 5.3)/(t - 5.3)",
        "max(0, 1 - (x - t)^2)^4",
        "(t >= 50)*(t - 50)^2 + sqrt(t)",
        "where(t < 200, t, sin(1e9*t))",
    ],
)
def test_bisection_soon_ends_where_nothing_hides(text):
    assert len(bisect(text, levels=12, x=np.linspace(-20, 20, 16))) < 200 * len(NODES)


def test_an_aliased_oscillation_hides():
    assert parse("sin(2*pi*t)", "t", "source").may_hide("t", 0, 8, np.arange(9))


@pytest.mark.parametrize("count", [11, 20_001])
def test_each_point_in_space_gets_its_own_answer(count):
    x = np.linspace(-4.7, 5.3, count)[:, None]
    hides = parse("exp(-1e8*(t - x)^2)", "xt", "source").may_hide("t", 0, 1, NODES, x=x)
    assert hides.shape == x.shape
    assert hides[np.abs(x - 0.25) < 0.051].all()
    assert not hides[np.abs(x - 0.5) > 0.6].any()
