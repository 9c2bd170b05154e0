import netCDF4
import numpy as np
import pytest
import xarray as xr

import wavesolve as ws
from wavesolve.errors import InputError, WavesolveWarning
from wavesolve.running.engine import Engine

GRID = ws.Grid(x=(-8, 8, 64))
OPEN = ws.Grid(x=(-8, 8, 64), boundary=ws.Absorbing(3))
PROBES = ws.Probes([0.1, -1], every=0.07)
CUBIC = ws.KleinGordon(potential="u^4/4")
SHOT = ws.Source("exp(-x^2)", ws.Ricker(1, 0.6))
METHODS = ["split2", "split4", "split6", "gautschi", "lawson-euler", "lawson-euler-implicit"]
METHODS += ["exponential-euler", "discrete-gradient", "leapfrog", "midpoint"]
CASES = {
    "linear": {},
    "complex": {"v0": "1j*exp(-x^2/2)"},
    "single": {"precision": "single"},
    "early start": {"equation": ws.Wave(source=SHOT), "t_start": -0.6},
    "source": {"equation": ws.Wave(source=SHOT, damping=0.1)},
    "coupled": {"equation": ws.Coupled(mass2=[[2, 1], [1, 3]]), "u0": {"a": "exp(-x^2/2)"}},
    "medium": {"equation": ws.Wave(speed="1 + exp(-x^2/2)/4", source=SHOT)},
    "absorbing": {"equation": ws.Wave(source=SHOT), "grid": OPEN},
    "absorbing nonlinear": {"equation": CUBIC, "grid": OPEN},
    "chosen step": {"equation": CUBIC},
    **{method: {"equation": CUBIC, "method": method, "dt": 0.04} for method in METHODS},
}


def run(output, **options):
    defaults = {"equation": ws.KleinGordon(), "grid": GRID, "u0": "exp(-x^2/2)/2", "probes": PROBES}
    if "times" not in options:
        defaults |= {"t_end": 1.2, "save_every": 0.2}
    return ws.solve(**defaults | options, output=output, resume=getattr(output, "path", output) is not None)


def assert_same(found, whole, tolerance=1e-13):
    xr.testing.assert_allclose(found, whole, rtol=tolerance, atol=tolerance)
    np.testing.assert_array_equal(found.time, whole.time)
    assert found.attrs == pytest.approx(whole.attrs)


class Crash(Exception):
    pass


@pytest.fixture
def steps(monkeypatch):
    """The times from which the engine has set out. It crashes once it is past `steps.until`."""

    class Log(list):
        until = np.inf

    log, step_toward = Log(), Engine.step_toward

    def logged(self, t, *more):
        if self.t > log.until:
            log.until = np.inf
            raise Crash
        log.append(self.t)
        return step_toward(self, t, *more)

    monkeypatch.setattr(Engine, "step_toward", logged)
    return log


@pytest.mark.parametrize("case", CASES)
def test_a_run_that_is_extended_crashed_and_resumed_equals_an_unbroken_one(tmp_path, steps, case):
    options = CASES[case]
    output = ws.Output(tmp_path / "a.nc", checkpoint_every=1e-9)
    whole = run(None, **options)
    run(output, **options, t_end=0.45)
    steps.until = 0.7
    with pytest.raises(Crash):
        run(output, **options)
    steps.clear()
    assert_same(run(output, **options), whole, 1e-6 if case == "single" else 1e-13)
    assert min(steps) > 0.7


@pytest.mark.parametrize("probes", [None, PROBES])
@pytest.mark.parametrize(
    "options", [{"dtype": "float32", "stride": 3}, {"compression": True}, {"variables": "energy"}]
)
def test_resuming_does_not_depend_on_what_the_frames_keep(tmp_path, steps, options, probes):
    whole = run(ws.Output(tmp_path / "whole.nc", **options), probes=probes)
    first = run(ws.Output(tmp_path / "a.nc", **options), probes=probes, t_end=0.6)
    steps.clear()
    assert_same(run(ws.Output(tmp_path / "a.nc", **options), probes=probes), whole)
    assert min(steps) == 0.6
    np.testing.assert_allclose(first.energy, whole.energy[:4], rtol=1e-13)
    assert (tmp_path / "a.nc").read_bytes()[:4] == (tmp_path / "whole.nc").read_bytes()[:4]


def test_large_frames_survive_the_copy_that_an_extension_needs(tmp_path):
    options = {"grid": ws.Grid(x=(-8, 8, 300), y=(-8, 8, 256)), "probes": ws.Probes([(0, 1)], 0.1)}
    run(tmp_path / "a.nc", **options, t_end=0.2)
    assert_same(run(tmp_path / "a.nc", **options, t_end=0.4), run(None, **options, t_end=0.4))


def test_a_dataset_still_open_keeps_its_last_frame(tmp_path):
    first = run(tmp_path / "a.nc", t_end=0.5, probes=None)
    run(tmp_path / "a.nc", probes=None)
    assert_same(first, run(None, t_end=0.5, probes=None))


@pytest.mark.parametrize("t_end", [1.2, 1.1, 0.6])
def test_a_complete_run_is_just_returned(tmp_path, steps, t_end):
    path = tmp_path / "a.nc"
    run(path, t_end=1.1 if t_end == 1.1 else 1.2)
    whole, before = run(None, t_end=t_end), path.stat().st_mtime_ns
    steps.clear()
    assert_same(run(path, t_end=t_end), whole)
    assert not steps
    assert path.stat().st_mtime_ns == before


def test_further_frames_can_be_listed(tmp_path):
    run(tmp_path / "a.nc", t_end=-1, save_every=None)
    run(tmp_path / "a.nc", t_end=-2, save_every=None)
    assert_same(run(tmp_path / "a.nc", times=[-2, -2.5]), run(None, times=[0, -1, -2, -2.5]))


def test_a_run_that_turns_round_resumes(tmp_path):
    run(tmp_path / "a.nc", times=[0.7, 0.5])
    assert_same(run(tmp_path / "a.nc", times=[0.7, 0.5, -0.2]), run(None, times=[0.7, 0.5, -0.2]))


def test_a_crashed_run_can_be_given_a_nearer_end(tmp_path, steps):
    steps.until = 0.3
    with pytest.raises(Crash):
        run(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as plain:
        assert (plain.sizes["probe_time"], int(plain.u_probe[:, 0].count())) == (18, 6)
    xr.testing.assert_equal(ws.open_dataset(tmp_path / "a.nc").u_probe, run(None).u_probe[:6])
    assert_same(run(tmp_path / "a.nc", t_end=0.8), run(None, t_end=0.8))


@pytest.mark.parametrize("fault", ["damaged", "another run"])
def test_a_bad_checkpoint_costs_only_time(tmp_path, fault):
    run(tmp_path / "a.nc", t_end=0.4)
    run(tmp_path / "b.nc", t_end=0.4, u0="exp(-x^2/2)")
    other = (tmp_path / "b.nc.checkpoint").read_bytes()
    (tmp_path / "a.nc.checkpoint").write_bytes(other[:-20] if fault == "damaged" else other)
    with pytest.warns(WavesolveWarning, match=fault):
        found = run(tmp_path / "a.nc")
    assert_same(found, run(None))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equation": ws.KleinGordon(mass=2)}, "mass"),
        ({"grid": ws.Grid(x=(-8, 8, 48))}, "grid"),
        ({"u0": "exp(-x^2/2)"}, "u0"),
        ({"v0": 1e-3}, "v0"),
        ({"t_start": 0.2}, "t_start"),
        ({"method": "leapfrog", "dt": 0.01}, "method"),
        ({"probes": None}, "probes"),
        ({"probes": ws.Probes([-1, 0.1], 0.07)}, "points of the probes"),
        ({"probes": ws.Probes([0.1, -1], 0.1)}, "every"),
        ({"save_every": 0.1}, "save_every"),
        ({"t_end": 0.3}, "t_end"),
        ({"t_end": -1, "save_every": None}, "t_end"),
        ({"times": [0.1, 2]}, "none at 0.1"),
        ({"times": [0.6, 0.4]}, "other way"),
        ({"output": {"stride": 2}}, "stride"),
        ({"output": {"dtype": "float32"}}, "dtype was float64 and is now float32"),
        ({"output": {"variables": "u"}}, "variables"),
    ],
)
def test_another_run_is_refused_by_name(tmp_path, change, message):
    run(tmp_path / "a.nc", t_end=0.6)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    change = dict(change)
    with pytest.raises(InputError, match=f"resume.*a.nc .*{message}"):
        run(ws.Output(tmp_path / "a.nc", **change.pop("output", {})), **change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_files_that_cannot_be_resumed(tmp_path):
    xr.Dataset({"u": ("time", [1.0])}).to_netcdf(tmp_path / "foreign.nc")
    with pytest.raises(InputError, match="not written by wavesolve"):
        run(tmp_path / "foreign.nc")
    run(tmp_path / "a.nc", t_end=0.4)
    with netCDF4.Dataset(tmp_path / "a.nc.checkpoint", "a") as file:
        file.wavesolve_format = np.int32(3)
    with pytest.raises(InputError, match="newer"):
        run(tmp_path / "a.nc")
