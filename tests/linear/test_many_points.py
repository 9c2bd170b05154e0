"""Many points with their own signals in a uniform medium, against the sum of single runs."""

import numpy as np
import pytest
from support import error, ring

import wavesolve as ws
from wavesolve.model import point_forces
from wavesolve.space.points import PointOperator
from wavesolve.space.transform import Transform

pytestmark = pytest.mark.filterwarnings("ignore::wavesolve.WavesolveWarning")  # the grids are coarse
RNG = np.random.default_rng(5)
X, Y, AMPLITUDE = RNG.uniform(1, 5, (3, 12))
DELAY = np.r_[RNG.uniform(0, 1, 6), RNG.uniform(14, 15, 6)]  # with a silence between
WALLS = {"y": "neumann"}


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ({}, {}),
        ({"damping": "0.01*k^2", "mass2": [[1, 1], [1, 2]]}, {"dt": 2.7}),
        ({"mass2": [[1, 1], [0, 2]]}, {}),
        ({}, {"method": "midpoint", "dt": 0.9}),
    ],
)
def test_they_add_up(terms, options):
    def solve(*where, **scales):
        source = {"b": ws.Source(ws.Point(*where), ([0, 0.3, 0.6, 0.9], [1, 2, 0, 1]), **scales)}
        run = ws.solve(
            ws.Coupled(source=source, **terms), ring(12, 8), t_end=21.6, save_every=21.6, **options
        )
        return np.array([run.a[-1], run.b[-1]])

    expected = sum(
        solve(X[g], Y[g], amplitude=AMPLITUDE[g], delay=DELAY[g]) for g in np.arange(12).reshape(-1, 2)
    )
    assert error(solve(X, Y, amplitude=AMPLITUDE, delay=DELAY), expected) < 1e-9


@pytest.mark.parametrize(
    ("times", "every"),
    [
        ({"t_end": 16, "save_every": 4}, 0.1),
        ({"t_end": 16, "dt": 0.7}, 0.3),
        ({"t_end": -1, "t_start": 16}, 0.25),
        ({"t_end": 400}, 130.0),
    ],
)
def test_probes_hear_their_sum(times, every):
    """Two points at a time have a profile each, which is exact. The steady source is one beside the array."""

    def heard(*sources):
        probes, grid = (
            ws.Probes([(1, 2), (X[0], Y[0])], every),
            ws.Grid((0, 6, 12), (0, 6, 9), boundary=WALLS),
        )
        return ws.solve(ws.KleinGordon(damping=0.01, source=sources), grid, probes=probes, **times).u_probe

    def array(pick):
        return ws.Source(ws.Point(X[pick], Y[pick]), ([0, 0.3, 0.9], [1, 2, 1]), AMPLITUDE[pick], DELAY[pick])

    steady = ws.Source("cos(pi*x/3)", "sin(t)")
    expected = heard(steady) + sum(heard(array(pair)) for pair in np.arange(12).reshape(-1, 2))
    assert error(heard(steady, array(slice(None))), expected) < 1e-8


def test_any_number_takes_about_a_transform_for_each_radian(monkeypatch):
    def transforms(count):
        sent, send = [], Transform.send
        with monkeypatch.context() as patch:
            patch.setattr(Transform, "send", lambda *a: sent.append(send(*a)))
            source = ws.Source(
                ws.Point(np.linspace(1, 5, count), 2), "sin(t)", delay=np.linspace(0, 1, count)
            )
            ws.Simulation(ws.Wave(source=source), ring(16, 16)).advance(20)
        return len(sent)

    assert max(transforms(1000), transforms(50)) < 1.6 * 20 * np.hypot(8, 8)


@pytest.mark.parametrize(
    ("boundary", "terms", "options"),
    [
        ("periodic", {}, {}),
        ("neumann", {}, {"probes": ws.Probes([(0, 0)], 0.1)}),
        ("dirichlet", {}, {"precision": "single"}),
        (ws.Absorbing(1.5), {}, {"tol": 1e-4}),
        (ws.Absorbing(1.5), {"damping": 0.1, "density": "where(x > 1, 5, 1)"}, {}),
    ],
)
def test_a_cloud_is_spread_far_less_often_than_it_acts(monkeypatch, boundary, terms, options):
    rng, grid = np.random.default_rng(1), ws.Grid((-6, 6, 48), (-6, 6, 48), boundary=boundary)
    cloud, amplitude = ws.Point(*rng.uniform(-4.5, 4.5, (2, 400))), np.exp(6j * rng.random(400))
    source = ws.Source(cloud, ws.Ricker(0.2, 8), amplitude, rng.uniform(0, 2, 400))

    def solve(may_pay):
        calls, spread = [], PointOperator.spread
        with monkeypatch.context() as patch:
            patch.setattr(PointOperator, "spread", lambda *a: calls.append(spread(*a)))
            patch.setattr(point_forces.Forces, "_saving", lambda *_: np.inf if may_pay else 0)
            run = ws.solve(ws.Wave(source=source, **terms), grid, t_end=16, **options)
        return run.u[-1], len(calls)

    (found, few), (expected, many) = solve(True), solve(False)
    assert error(found, expected) < (3e-6 if {"precision", "tol"} & set(options) else 1e-8)
    assert few < 0.6 * many


def test_a_faint_field_keeps_its_own_accuracy_and_noise_has_no_low_rank():
    t, rng = np.linspace(0, 1, 100)[:, None], np.random.default_rng(2)
    strengths = np.stack([np.sin(3 * t - rng.random(200)), 1e-20 * np.sin(9 * t * rng.random(200))], 1)
    weights, rows = point_forces.factorise(strengths, 1e-9)
    assert len(rows) < 20
    assert error(weights @ rows[:, 1], strengths[:, 1]) < 1e-9
    assert point_forces.factorise(rng.normal(size=(100, 1, 200)), 1e-9) is None


@pytest.mark.parametrize(
    ("boundary", "damping"), [("periodic", 0), (ws.Absorbing(1.5), 0), (ws.Absorbing(1.5), 0.1)]
)
def test_the_tail_of_a_pulse_costs_little_and_a_faint_late_pulse_is_kept(monkeypatch, boundary, damping):
    rng, grid = np.random.default_rng(1), ws.Grid((-6, 6, 48), (-6, 6, 48), boundary=boundary)
    cloud, delay = ws.Point(*rng.uniform(-4, 4, (2, 400))), rng.uniform(0, 2, 400)
    early, late = (ws.Source(cloud, ws.Ricker(0.2, t), size, delay) for t, size in ((8, 1), (38, 1e-5)))
    calls, spread = [], PointOperator.spread
    monkeypatch.setattr(PointOperator, "spread", lambda *a: calls.append(spread(*a)))

    def solve(source):
        calls.clear()
        equation = ws.Wave(damping=damping, source=source)
        return ws.solve(equation, grid, t_end=48, save_every=16).u.values, len(calls)

    alone, few = solve(early)
    assert error(solve([early, late])[0] - alone, solve(late)[0]) < 1e-3
    monkeypatch.setattr(point_forces, "_LOOKS_BACK", np.empty(0))
    expected, many = solve(early)
    assert few < many
    assert error(alone, expected) < 1e-9  # the strengths change by under tol / 1000 of the pulse


def test_points_near_the_layers_add_up_to_a_loose_tol():
    rng, grid = np.random.default_rng(3), ws.Grid((-6, 6, 40), (-6, 6, 36), boundary=ws.Absorbing(1.5))
    places, delay = rng.uniform(-4, 4, (2, 12)), rng.uniform(0, 3, 12)

    def solve(pick, tol):
        source = ws.Source(ws.Point(*places[:, pick]), "exp(-(t - 5)^2/2)", delay=delay[pick])
        return ws.solve(ws.Wave(damping=0.02, source=source), grid, t_end=32, tol=tol).u[-1]

    expected = sum(solve(group, 1e-9) for group in np.arange(12).reshape(-1, 4))
    assert error(solve(slice(None), 1e-3), expected) < 1e-3
