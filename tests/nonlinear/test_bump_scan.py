"""A nearly uniform field does not stride over a narrow feature of its force."""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wavesolve as ws
from wavesolve.steppers.doubling import StepDoubling

FLAT = ws.Grid(x=(0, 200, 8))


def bump(u, height, centre, width):
    """The force of V = height · exp(−((u − centre) / width)²)."""
    s = (u - centre) / width
    return 2 * height * s / width * np.exp(-s * s)


def step(u):
    edge = np.tanh((u - 3) / 0.02)
    return -u * (1 + 0.002 * edge) - 0.05 * u * u * (1 - edge**2)


# For each potential: its force, u0, v0 and the end.
CASES = {
    "0.3*exp(-((u - 20)/0.2)^2)": (lambda u: bump(u, 0.3, 20, 0.2), 0, 1, 40),
    "u + 0.3*exp(-((u + 20)/0.2)^2)": (lambda u: bump(u, 0.3, -20, 0.2) - 1, 0, 0, 10),
    "1 - cos(u) + 0.01*exp(-((u - 1)/0.02)^2)": (lambda u: bump(u, 0.01, 1, 0.02) - np.sin(u), 2, 0, 10),
    "u^2/2*(1 + 0.002*tanh((u - 3)/0.02))": (step, 5, 0, 8),
}


@functools.cache
def exact(potential):
    force, u0, v0, t = CASES[potential]
    rates = lambda t, y: [y[1], force(y[0])]  # noqa: E731
    return solve_ivp(rates, (0, t), [u0, v0], "DOP853", rtol=1e-12, atol=1e-13, max_step=t / 800).y[0]


@pytest.mark.parametrize("potential", CASES)
@pytest.mark.parametrize(
    ("method", "tol"), [("auto", 1e-4), ("auto", 1e-8), ("dop853", 1e-6), ("split4", 1e-3)]
)
@pytest.mark.parametrize("is_callable", [False, True])
def test_a_narrow_feature_is_felt(potential, method, tol, is_callable):
    force, u0, v0, t = CASES[potential]
    equation = ws.Wave(force=force) if is_callable else ws.Wave(potential=potential)
    run = ws.solve(equation, FLAT, u0, v0, t_end=t, method=method, tol=tol)
    assert abs(run.u[-1] - exact(potential)[-1]).max() < tol * abs(exact(potential)).max()


@pytest.mark.parametrize(
    ("method", "tol", "case"),
    [("split4", 1e-6, 1), ("split6", 1e-4, 3), ("split2", 1e-3, 0), ("gautschi", 1e-3, 0)],
)
def test_steps_chosen_by_doubling_feel_it_too(method, tol, case):
    potential = list(CASES)[case]
    _, u0, v0, t = CASES[potential]
    run = ws.solve(ws.Wave(potential=potential), FLAT, u0, v0, t_end=t, method=method, tol=tol)
    assert abs(run.u[-1] - exact(potential)[-1]).max() < tol * abs(exact(potential)).max()


def test_a_feature_in_the_modulus_of_a_complex_field():
    potential = "u + 0.3*exp(-((u + 20)/0.2)^2)"
    shifted = ws.Wave(potential=potential.replace("u", "(abs(u) - 60)"))
    run = ws.solve(shifted, FLAT, 60 * np.exp(0.9j), t_end=10, tol=1e-8)
    assert abs(abs(run.u[-1]) - 60 - exact(potential)[-1]).max() < 60e-8


@pytest.mark.parametrize("method", ["adams", "split6"])
def test_a_resumed_run_looks_ahead_as_an_unbroken_one(tmp_path, method):
    problem = ws.Wave(potential="u + 0.3*exp(-((u + 20)/0.2)^2)"), FLAT
    options = {"save_every": 2, "output": tmp_path / "run.nc", "resume": True, "method": method}
    ws.solve(*problem, t_end=6, **options).close()
    with ws.solve(*problem, t_end=10, **options) as run:
        np.testing.assert_allclose(
            run.u, ws.solve(*problem, t_end=10, save_every=2, method=method).u, rtol=1e-12
        )


def test_a_checkpoint_made_without_the_scan_resumes_with_it(tmp_path, monkeypatch):
    potential = "u + 0.3*exp(-((u + 20)/0.2)^2)"
    problem = ws.Wave(potential=potential), FLAT
    options = {"save_every": 2, "output": tmp_path / "run.nc", "resume": True, "method": "split4"}
    export = StepDoubling.export
    with monkeypatch.context() as patch:
        patch.setattr(
            StepDoubling, "export", lambda self: {k: v for k, v in export(self).items() if k != "lookout"}
        )
        ws.solve(*problem, t_end=4, **options).close()
    with ws.solve(*problem, t_end=10, **options) as run:
        assert abs(run.u[-1] - exact(potential)[-1]).max() < 1e-6 * abs(exact(potential)).max()
