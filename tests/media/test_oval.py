"""The oval of the Faber series, and the bounds on the spectrum that it is drawn round."""

import numpy as np
import pytest
from scipy.linalg import expm

import wavesolve as ws
from wavesolve.flows.media.oval import Oval, Spectrum, fit

pytestmark = pytest.mark.filterwarnings("ignore::wavesolve.WavesolveWarning")
PRECISIONS = ("single", "double")


@pytest.mark.parametrize("seed", range(40))
def test_it_holds_the_spectrum_within_its_margin_and_sums_the_exponential(seed):
    rng = np.random.default_rng(seed)
    width, height, right = 10 ** rng.uniform(-4, 2), 10 ** rng.uniform(-2, 1), rng.choice([0, 0.01])
    left, shoulder = right - width, right - width * rng.choice([1, rng.random()])
    h = rng.choice([1, 1, -1]) * 10 ** rng.uniform(-3, 2) / np.hypot(width, height)
    h = max(h, -3 / max(abs(left), 1e-9))
    oval = Oval.around(Spectrum(left, shoulder, right, height), h, margin := 2 / abs(h))
    points = np.r_[left, right, np.linspace(shoulder, right, 9) + 1j * height]

    for point in (points - oval.centre) / oval.capacity:
        assert np.abs(np.roots([1, -point, oval.q1, oval.q2])).max() < 1 + 1e-9
    edge = oval.nodes(2 * round(oval.terms) + 16)
    assert (edge.real.max() - right if h > 0 else left - edge.real.min()) < margin * (1 + 1e-9)

    x, terms = (points - oval.centre) / oval.capacity, [np.zeros(11), np.zeros(11), np.ones(11)]
    for k in range(1, round(oval.terms) + 1):
        q1, q2 = oval.q1 * (1 + (k == 2)), oval.q2 * (1 + 2 * (k == 3))
        terms.append(x * terms[-1] - q1 * terms[-2] - q2 * terms[-3])
    total = fit(np.exp(h * edge))[: len(terms) - 2] @ np.array(terms[2:])
    assert np.abs(total - np.exp(h * points)).max() < 1e-12 * np.abs(np.exp(h * edge)).max()


def test_a_wide_oval_adds_no_drift_in_single_precision():
    equation, grid = ws.KleinGordon(damping="200*exp(-x^2)"), ws.Grid(x=(-10, 10, 96))
    single, double = (ws.solve(equation, grid, "exp(-x^2/9)", t_end=30, precision=p).u for p in PRECISIONS)
    assert np.abs(single - double).max() < 1e-5


@pytest.mark.parametrize("alpha", ["0.002", "0.03*(1.1 + sin(x))", "0.2*exp(-x^2)"])
@pytest.mark.parametrize("power", [1, 1.4, 1.9, 2])
def test_a_power_law_in_a_closed_box_keeps_to_its_bounds(power, alpha):
    equation = ws.Wave("1 + 0.4*cos(x)", density="2 + sin(2*x)", damping=ws.PowerLaw(alpha, power, 0.3))
    run = ws.Simulation(equation, ws.Grid(x=(-np.pi, np.pi, 24)), "exp(cos(x))")
    flow = run._engine._flow
    matrix, start = np.empty((flow.state.size,) * 2), flow.snapshot()
    for state, rates in zip(np.eye(len(matrix)), matrix, strict=True):
        flow.rates(state, np.zeros((1, 24)), rates)

    values, bounds = np.linalg.eigvals(matrix), flow._spectrum
    assert bounds.left <= values.real.min() and np.abs(values.imag).max() < bounds.height
    assert bounds.shoulder < values[np.abs(values.imag) > 1e-3].real.min()
    run.advance(40)
    assert np.abs(run.u - (start @ expm(40 * matrix))[:24]).max() < 1e-8
