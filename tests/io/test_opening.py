import gc
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import psutil
import pytest
import xarray as xr

import wavesolve as ws
from wavesolve.errors import InputError
from wavesolve.io import datasets, open_netcdf
from wavesolve.io.classic import ClassicFile
from wavesolve.io.header import encode
from wavesolve.io.layout import Layout, Variable

GRID = ws.Grid(x=(0, 2 * np.pi, 8))
TIMES = np.arange(5) * 0.25


def standing_wave(path, amplitude=1.0, compression=None):
    output = ws.Output(path, compression=compression)
    return ws.solve(ws.Wave(), GRID, f"{amplitude}*cos(x)", times=TIMES, output=output, overwrite=True)


def exact(amplitude=1.0):
    return amplitude * np.outer(np.cos(TIMES), np.cos(GRID.coords[0]))


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "empty"), (b"time,u\n0,1\n", "not a netCDF file"), (b"CDF\x02" + b"\xff" * 99, "damaged")],
)
def test_what_is_not_netcdf_is_refused(tmp_path, content, message):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(InputError, match=f"a.nc.*{message}"):
        ws.open_dataset(tmp_path / "a.nc")


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"a\.nc"):
        ws.open_dataset(tmp_path / "a.nc")
    for path in (tmp_path, None, 3, ""):
        with pytest.raises(InputError, match="path"):
            ws.open_dataset(path)


@pytest.mark.parametrize("compression", [None, True])
def test_truncated_and_newer_files_are_refused(tmp_path, compression):
    path = tmp_path / "a.nc"
    standing_wave(path, compression=compression).close()
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        ws.open_dataset(tmp_path / "cut.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.wavesolve_format = np.int32(3)
    with pytest.raises(InputError, match=r"wavesolve_format 3.*upgrade"):
        ws.open_dataset(path)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_other_programs_files_are_decoded(tmp_path, form):
    data = xr.Dataset({"p": ("t", [0.5, np.nan, 1.5]), "name": "tank"}, {"t": [1, 2, 3]})
    packing = {"p": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -9}}
    data.to_netcdf(tmp_path / "a.nc", format=form, encoding=packing)
    with open_netcdf(tmp_path / "a.nc") as found:
        xr.testing.assert_equal(pickle.loads(pickle.dumps(found)).load(), data)


def test_a_run_to_which_another_program_has_added_a_number_opens(tmp_path):
    standing_wave(tmp_path / "a.nc").close()
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file.createVariable("gain", "f8")[...] = 2.5
    assert float(ws.open_dataset(tmp_path / "a.nc").gain) == 2.5


@pytest.mark.parametrize("size", [2**31 - 1, 2**40, 2**62])
def test_a_header_that_claims_a_vast_grid_costs_no_memory(tmp_path, size):
    layout = Layout({"time": 0, "x": 7}, {"u": Variable(("time", "x"), np.dtype("f8"))}, {"wide": 2**40})
    (tmp_path / "a.nc").write_bytes(encode(layout).replace((7).to_bytes(8), size.to_bytes(8)))
    if size < 2**60:
        assert ClassicFile(tmp_path / "a.nc").read("u").shape == (0, size)
    else:
        with pytest.raises(InputError, match="larger than any file"):
            ws.open_dataset(tmp_path / "a.nc")


def test_a_run_saved_again_by_xarray_opens(tmp_path):
    run = standing_wave(tmp_path / "a.nc")
    run.isel(time=2).to_netcdf(tmp_path / "b.nc")
    with ws.open_dataset(tmp_path / "b.nc") as found:
        xr.testing.assert_identical(found, run.isel(time=2))


@pytest.mark.parametrize("compression", [None, True])
def test_lazy_selections(tmp_path, compression):
    u = standing_wave(tmp_path / "a.nc", compression=compression).u
    for key in (np.s_[-1], np.s_[::-2, 3], np.s_[[4, 0, 0, -2], 1:], np.s_[2:2], np.s_[-2, -3]):
        np.testing.assert_allclose(u[key], exact()[key], atol=1e-14)
    assert not u.variable._in_memory


@pytest.mark.parametrize("compression", [None, True])
def test_a_cell_run_twice_leaves_both_datasets_right(tmp_path, compression):
    first = standing_wave(tmp_path / "a.nc", 1.0, compression)
    second = standing_wave(tmp_path / "a.nc", 2.0, compression)
    np.testing.assert_allclose(first.u, exact(1), atol=1e-14)
    np.testing.assert_allclose(second.u, exact(2), atol=1e-14)
    first.close()
    with pytest.raises(InputError, match="overwritten"):
        first.u_t.load()
    second.close()
    assert second.u_t.values.shape == (5, 8)


def test_many_results_do_not_hold_many_files_open(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "_MOST_OPEN", 3)
    standing_wave(tmp_path / "a.nc")
    gc.collect()
    before = psutil.Process().num_fds()
    runs = [ws.open_dataset(tmp_path / "a.nc") for _ in range(10)]
    assert psutil.Process().num_fds() <= before + 3
    np.testing.assert_allclose(runs[0].u, exact(), atol=1e-14)


def sweep_member(folder, amplitude):
    run = standing_wave(folder / f"{amplitude}.nc", amplitude, compression=amplitude % 2 == 0)
    np.testing.assert_allclose(run.u_t[0], 0, atol=1e-14)
    return run


def test_a_sweep_in_threads(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda amplitude: sweep_member(tmp_path, amplitude), range(1, 13)))
        found = list(pool.map(lambda run: run.u.values, runs))
    np.testing.assert_allclose(found, [exact(amplitude) for amplitude in range(1, 13)], atol=1e-13)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_sweep_in_forked_processes_returns_lazy_results(tmp_path):
    inherited = sweep_member(tmp_path, 8)
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()

    def work(amplitude):
        results.put((amplitude, sweep_member(tmp_path, amplitude), inherited.u.values))

    workers = [context.Process(target=work, args=(amplitude,)) for amplitude in (1, 2)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(30)
        assert worker.exitcode == 0
        amplitude, run, seen = results.get()
        np.testing.assert_allclose(run.u, exact(amplitude), atol=1e-13)
        np.testing.assert_allclose(seen, exact(8), atol=1e-13)
