"""The compiled kernels against their numpy twins, and the matrices against the transforms."""

import numpy as np
import pytest
from media.dense import gap

import wavesolve as ws
from wavesolve.flows.media import derivatives, kernels, substitution
from wavesolve.native import line_kernels

pytestmark = pytest.mark.filterwarnings("ignore::wavesolve.WavesolveWarning")
LAYER, BUMP = ws.Absorbing(4), "exp(-(x^2 + y^2)/2)"
LOSS = ws.PowerLaw("0.01*(2 + sin(x))", 1.3, 0.1)
RUNS = {
    "chebyshev": (ws.KleinGordon("2 + sin(x)", density="3 + cos(y)"), {"x": "neumann"}, {}),
    "faber": (ws.KleinGordon("1 - 0.3*exp(-x^2)", damping="0.1*sin(y)^2"), {"x": LAYER}, {}),
    "substitution": (ws.Wave("1.2 + 0.1*sin(y)"), {"x": LAYER, "y": ("dirichlet", LAYER)}, {"tol": 1e-2}),
    "power law": (ws.Wave(density="3 + cos(y)", damping=LOSS), {"x": LAYER, "y": (LAYER, "neumann")}, {}),
    "rates": (ws.KleinGordon(potential="u^4"), LAYER, {"method": "dop853", "dt": 0.5}),
}


def outcome(name, shape):
    equation, boundary, options = RUNS[name]
    grid = ws.Grid(*[(-n / 2, n / 2, n) for n in shape], boundary=boundary)
    run = ws.Simulation(equation, grid, BUMP, **options)
    run.advance(12.0 if name == "substitution" else 3.0)
    return np.r_[run.u.ravel(), run.v.ravel(), run.energy]


@pytest.mark.parametrize("shape", [(20, 17), (29, 18)])
@pytest.mark.parametrize("name", RUNS)
def test_every_way_gives_the_same_run(monkeypatch, name, shape):
    monkeypatch.setattr(substitution, "_LAUNCH", 0)
    bound = 1e-5 if name == "substitution" else 1e-12  # it takes single precision
    expected = outcome(name, shape)
    with monkeypatch.context() as patch:
        patch.setattr(derivatives, "_suits_matrices", lambda *arguments: False)
        assert gap(outcome(name, shape), expected) < bound
    for module in (kernels, line_kernels):
        for key, kernel in vars(module).items():
            if hasattr(kernel, "plain"):
                monkeypatch.setattr(module, key, kernel.plain)
    assert gap(outcome(name, shape), expected) < bound
    monkeypatch.setattr(derivatives, "_suits_matrices", lambda *arguments: False)
    assert gap(outcome(name, shape), expected) < bound
