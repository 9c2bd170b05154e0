"""Reductions against closed forms, and against numpy on the frames of the same run."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from support import ring

import wavesolve as ws
from wavesolve.errors import InputError, SolverError, WavesolveWarning
from wavesolve.running import Reduce
from wavesolve.running.engine import Engine

GRID = ring(16, 6)
NO_FRAMES = ws.Output(variables=[])
MAPS = {
    "peak": Reduce("abs(u)", "max", over="time", every=0.07),
    "low": Reduce("real(u)", "min", over="time"),
    "mean": Reduce("u", "mean", over="time", every=0.1, start=0.6),
    "rms": Reduce("u_t", "rms", over="time", every=0.3, start=0.1),
    "dose": Reduce("t*u", "integral", over="time", every=0.05),
}
EVERYTHING = MAPS | {"total": Reduce("u", "integral"), "power": Reduce("u", "spectrum")}


def travelling(reduce, **options):
    """u = 1.5 cos(3x − 5t)."""
    options = {"t_end": 1, "save_every": 0.25, "output": NO_FRAMES} | options
    return ws.solve(ws.KleinGordon(mass=4), GRID, "1.5*cos(3*x)", "7.5*sin(3*x)", reduce=reduce, **options)


def test_over_space():
    exact = {
        Reduce("u^2", "mean"): lambda t: 1.125 + 0 * t,
        Reduce("(u_t^2 + u_x^2 + u_y^2 + 16*u^2)/2", "integral"): lambda t: 25 * 1.125 * 4 * np.pi**2 + 0 * t,
        Reduce("u*cos(3*x) + t", "mean"): lambda t: 0.75 * np.cos(5 * t) + t,
        Reduce("u_x*u_t", "mean"): lambda t: -15 * 1.125 + 0 * t,
        Reduce("u_x", "rms"): lambda t: 4.5 / np.sqrt(2) + 0 * t,
        Reduce("u", "max"): lambda t: 1.5 * np.cos(3 * GRID.x - 5 * t[:, None]).max(axis=1),
        Reduce("u - y", "min"): lambda t: 1.5 * np.cos(3 * GRID.x - 5 * t[:, None]).min(axis=1) - GRID.y[-1],
        Reduce("2", "integral"): lambda t: 8 * np.pi**2 + 0 * t,
    }
    run = travelling({f"r{i}": one for i, one in enumerate(exact)})
    assert len(run) == len(exact)
    for i, function in enumerate(exact.values()):
        np.testing.assert_allclose(run[f"r{i}"], function(run.time.values), rtol=1e-12, atol=1e-13)


def test_a_spectrum_holds_the_variance_in_the_right_shell():
    run = travelling({"power": Reduce("u + 2", "spectrum")})
    assert run.power.dims == ("time", "k") and int(run["count"].sum()) == 16 * 6
    share = run.power * run["count"] / (4 * np.pi**2)
    np.testing.assert_allclose(share, [4 * (run.k == 0) + 1.125 * (run.k.round() == 3)] * 5, atol=1e-13)


@pytest.mark.parametrize("stride", [1, 2])
@pytest.mark.parametrize("u0", ["cos(3*x)", "exp(3*i*x)"])
def test_over_time(u0, stride):
    output = ws.Output(variables=[], stride=stride)
    run = ws.solve(ws.KleinGordon(mass=4), GRID, u0, t_end=1.1, save_every=0.25, reduce=MAPS, output=output)
    shape = (np.exp(3j * run.x) if "i" in u0 else np.cos(3 * run.x)) + 0 * run.y
    mean, rms, dose = (
        np.arange(start, 1.1001, every) for start, every in ((0.6, 0.1), (0.1, 0.3), (0, 0.05))
    )
    samples = dose * np.cos(5 * dose)
    exact = {
        "peak": abs(shape),
        "low": (shape.real * np.cos(5 * run.time)).min("time"),
        "mean": shape * np.cos(5 * mean).mean(),
        "rms": 5 * abs(shape) * np.sqrt(np.mean(np.sin(5 * rms) ** 2)),
        "dose": shape * 0.05 * (samples.sum() - samples[-1] / 2),
    }
    for name, values in exact.items():
        assert run[name].dims == ("x", "y") and run[name].dtype == values.dtype
        np.testing.assert_allclose(run[name], values, atol=1e-13)
    assert run.attrs["reduced_until"] == 1.1


def test_with_only_an_end_the_samples_resolve_the_waves():
    run = travelling({"peak": Reduce("u", "max", over="time")}, t_end=2, save_every=None)
    assert run.peak.every < 2 * np.pi / 8 / 8
    np.testing.assert_allclose(run.peak, 1.5, rtol=0.02)
    with pytest.raises(InputError, match="every is missing"):
        ws.solve(ws.Wave(force="-u^3"), GRID, 1, t_end=1, reduce={"peak": Reduce("u", "max", over="time")})


@pytest.mark.parametrize(
    ("options", "samples"),
    [
        ({"t_end": -0.5}, [0, -0.2, -0.4]),
        ({"t_end": None, "save_every": None, "times": [0.9, 0.4]}, [0.9, 0.7, 0.5]),
        ({"t_end": None, "save_every": None, "times": [0.3, 0.4]}, [0, 0.2, 0.4]),
        ({"t_start": -0.6, "t_end": 0}, [-0.6, -0.4, -0.2, 0]),
    ],
)
def test_samples_follow_the_run(options, samples):
    run = travelling({"a": Reduce("exp(t)", "mean", over="time", every=0.2)}, **options)
    np.testing.assert_allclose(run.a, np.exp(samples).mean(), rtol=1e-14)


def test_coupled_fields_between_a_wall_and_a_layer_agree_with_their_frames():
    grid = ws.Grid(x=(-8, 8, 64), z=(0, np.pi, 6), boundary={"x": ws.Absorbing(3), "z": "dirichlet"})
    reduce = {"ab": Reduce("a*b_t", "mean"), "slope": Reduce("a_z^2", "integral")}
    reduce["top"] = Reduce("b", "max", over="time", start=1)
    equation = ws.Coupled(mass2=[[2, 1], [1, 3]])
    run = ws.solve(equation, grid, {"a": "exp(-x^2)*sin(2*z)"}, t_end=4, save_every=0.5, reduce=reduce)
    np.testing.assert_allclose(run.ab, (run.a * run.b_t).mean(["x", "z"]), atol=1e-15)
    np.testing.assert_allclose(run.slope, 4 * (run.a**2).sum(["x", "z"]) * 0.25 * np.pi / 6, rtol=1e-10)
    np.testing.assert_array_equal(run.top, run.b[2:].max("time"))


LAYERS, LENS, POINTS = ws.Absorbing(2), "1 + 0.3*cos(pi*x/8)", ws.Point(np.linspace(-2, 2, 7))
PULSE, GATE = ws.Source(ws.Point(1), ws.Ricker(0.3, 4)), ws.Source("exp(-x^2)", "(t > 1)*(t < 2.03)")
ROUGH = ws.Source(POINTS, ([0, 0.5, 2], [1, -1, 1]), delay=np.linspace(0, 2, 7))
IN_MEDIA = {
    "closed": (ws.KleinGordon(speed=LENS, damping=0.1, source=[PULSE, GATE]), "neumann", {}),
    "backwards": (ws.Wave(LENS, source=GATE), "periodic", {"t_start": 12, "t_end": 0}),
    "lossy, backwards": (ws.Wave(damping="0.1*exp(-x^2)", source=ROUGH), "periodic", {"t_end": -3}),
    "open": (ws.Wave(source=[PULSE, GATE]), LAYERS, {"u0": "exp(i*x - x^2)"}),
    "at rest off zero": (ws.Wave(), (ws.Dirichlet(2), LAYERS), {"u0": "2 + exp(-x^2)"}),
    "rough array": (ws.Wave(damping=ws.PowerLaw(0.01, 1.3, 0.3), source=ROUGH), LAYERS, {"tol": 1e-10}),
    "stiff": (ws.Wave(damping="40*exp(-x^2)"), LAYERS, {}),
}


@pytest.mark.filterwarnings("ignore::wavesolve.WavesolveWarning")
@pytest.mark.parametrize("case", IN_MEDIA)
def test_samples_inside_a_step_equal_frames(case, monkeypatch):
    equation, boundary, options = IN_MEDIA[case]
    grid, probes = ws.Grid((-8, 8, 64), boundary=boundary), ws.Probes([0.3], 0.15)
    options = {"u0": "exp(-x^2)", "t_end": 12, "probes": probes} | options
    reduce = {"peak": Reduce("abs(u)", "max", "time", 0.1), "mean": Reduce("t*u*u_t", "mean", "time", 0.3)}
    frames, stops, step = ws.solve(equation, grid, save_every=0.1, **options), [], Engine.step_toward
    monkeypatch.setattr(Engine, "step_toward", lambda *arguments: stops.append(0) or step(*arguments))
    run = ws.solve(equation, grid, reduce=reduce, **options)

    assert len(stops) < len(frames.time) / 5
    np.testing.assert_allclose(run.peak, abs(frames.u).max("time"), atol=1e-10)
    np.testing.assert_allclose(
        run["mean"], (frames.time * frames.u * frames.u_t)[::3].mean("time"), atol=1e-9
    )
    np.testing.assert_allclose(run.u_probe, frames.u_probe, atol=1e-10)


CASES = {
    "complex": {"equation": ws.KleinGordon(), "u0": "exp(i*x)"},
    "nonlinear": {"equation": ws.KleinGordon(potential="u^4/4"), "u0": "cos(x)/4", "grid": ring(24)},
    "layers": {
        "equation": ws.Wave(),
        "u0": "exp(-x^2)",
        "grid": ws.Grid((-8, 8, 64), boundary=ws.Absorbing(3)),
    },
}


@pytest.mark.parametrize("compression", [None, True])
@pytest.mark.parametrize("case", CASES)
def test_an_extended_run_gives_the_same(tmp_path, case, compression):
    options = {"grid": GRID, "save_every": 0.25, "reduce": EVERYTHING} | CASES[case]
    output = ws.Output(tmp_path / "a.nc", variables=[], compression=compression)
    runs = [ws.solve(**options, t_end=t_end, output=output, resume=True) for t_end in (0.4, 0.75, 1.2)]
    assert runs[0]["mean"].isnull().all()
    for run in runs[1:]:  # the earlier one is still open, and keeps its own maps
        whole = ws.solve(**options, t_end=float(run.time[-1]), output=NO_FRAMES)
        xr.testing.assert_allclose(run, whole, rtol=1e-12, atol=1e-13)


def test_maps_are_never_passed_off_as_those_of_another_end(tmp_path):
    options = {"output": ws.Output(tmp_path / "a.nc", variables=[]), "resume": True}
    first = travelling(MAPS, **options)
    with pytest.raises(InputError, match=r"beyond t = 0\.75"):
        travelling(MAPS, **options, t_end=0.75)
    with pytest.raises(InputError, match=r"reduce.*peak.*0\.07"):
        travelling(MAPS | {"peak": Reduce("abs(u)", "max", over="time", every=0.1)}, **options)
    first.close()
    travelling(MAPS, **options, t_end=1.5)
    with pytest.raises(InputError, match="has gone on"):
        first.peak.load()


def test_a_crash_leaves_maps_that_resuming_completes(tmp_path, monkeypatch):
    options = {"output": ws.Output(tmp_path / "a.nc", variables=[]), "resume": True}
    travelling(MAPS, **options, t_end=0.5)
    with monkeypatch.context() as patch:
        patch.setattr("wavesolve.running.recorder.Recorder.write_maps", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            travelling(MAPS, **options)
    assert ws.open_dataset(tmp_path / "a.nc").attrs["reduced_until"] == 0.5
    xr.testing.assert_allclose(travelling(MAPS, **options), travelling(MAPS), atol=1e-13)


def test_a_blow_up_keeps_the_reductions_so_far():
    """u = 1/(1 − t) solves u_tt = 2u³."""
    reduce = {"mean": Reduce("u", "mean"), "peak": Reduce("u", "max", over="time", every=0.4)}
    with pytest.raises(SolverError) as caught:
        ws.solve(
            ws.Wave(force="2*u^3"), ring(8), 1, 1, t_end=3, save_every=0.3, reduce=reduce, output=NO_FRAMES
        )
    np.testing.assert_allclose(caught.value.dataset["mean"], 1 / (1 - np.arange(4) * 0.3), rtol=1e-4)
    np.testing.assert_allclose(caught.value.dataset.peak, 5, rtol=1e-4)


def test_memory_is_flat_in_the_number_of_samples():
    peaks = []
    for t_end in (1, 1, 300):
        tracemalloc.start()
        ws.solve(ws.Wave(), ring(4096), 1, t_end=t_end, reduce={"a": Reduce("u", "rms", "time", 1)})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 3 * 8 * 4096


@pytest.mark.parametrize("over", ["space", "time"])
def test_a_quantity_without_a_value_warns_once(over):
    with pytest.warns(WavesolveWarning, match=r"reduce\['a'\].*not finite") as caught:
        run = travelling({"a": Reduce("sqrt(u)", "max", over)})
    assert len(caught) == 1 and run.a.isnull().any()


@pytest.mark.parametrize(
    ("reduce", "message"),
    [
        (lambda: Reduce("u", "mean"), "give a dict"),
        (lambda: {"a": "u"}, "give a dict"),
        (lambda: {"a": Reduce(np.sin, "mean")}, "quantity"),
        (lambda: {"a": Reduce("u", "maximum")}, "how.*'max'"),
        (lambda: {"a": Reduce("u", "max", "t")}, "over"),
        (lambda: {"a": Reduce("u", "spectrum", "time")}, "over space"),
        (lambda: {"a": Reduce("u", "max", every=0.1)}, "every.*over='time'"),
        (lambda: {"a": Reduce("u", "max", "time", every=0)}, "every"),
        (lambda: {"a": Reduce("u", "max", "time", every=1e-20)}, "every"),
        (lambda: {"a": Reduce("u", "max", "time", start=2)}, "start is 2"),
        (lambda: {"a": Reduce("u", "max", "time", start=-1)}, "start is -1"),
        (lambda: {"a": Reduce("u_z", "max")}, "u_z"),
        (lambda: {"a": Reduce("i*u", "max")}, r"complex.*abs"),
        (lambda: {"a/b": Reduce("u", "max")}, "netCDF name"),
        *[
            (lambda n=n: {n: Reduce("u", "spectrum")}, f"name '{n}'")
            for n in ("u", "u_t", "time", "x", "k", "count")
        ],
    ],
)
def test_bad_reductions(reduce, message):
    with pytest.raises(InputError, match=message):
        travelling(reduce())
