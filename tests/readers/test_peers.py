"""Files that Dedalus, py-pde and Devito wrote. The scripts that made them stand beside them."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import wavesolve as ws
from wavesolve.cli import main
from wavesolve.readers import read

PEERS = Path(__file__).parents[1] / "fixtures" / "peers"
SETS = [PEERS / "dedalus" / f"dedalus_s{number}.h5" for number in (1, 2)]


@pytest.mark.parametrize(("given", "frames"), [(SETS[1], 12), (SETS[::-1], 24), (PEERS / "dedalus", 24)])
def test_dedalus_as_a_file_a_list_and_a_folder(given, frames):
    assert np.ptp(np.diff(read(given).time)) > 0.005
    result = ws.dispersion(given, theory="sqrt(k^2 + 1)")
    assert (result.frames, int(result.omega.count())) == (frames, 15)
    assert abs(result.error).max() < 1e-7  # its scheme of third order errs by about (ωΔt)⁴/20


def test_the_tasks_of_dedalus():
    run = read(SETS)
    assert {name: one.dims for name, one in run.items()} == {"u": ("time", "x"), "kinetic": ("time",)}
    np.testing.assert_allclose(run.u[0], np.exp(2 * np.cos(run.x / 2 - 1)), atol=1e-3)


def test_a_set_that_dedalus_is_still_writing(tmp_path):
    with h5py.File(shutil.copy(SETS[0], tmp_path), "r+") as file:
        for task in file["tasks"].values():
            task.resize(11, axis=0)
    assert ws.dispersion(tmp_path).frames == 11


def test_two_fields_of_pypde_on_a_ring_show_its_second_differences():
    assert {name: one.dims for name, one in read(PEERS / "pypde_ring.h5").items()} == dict.fromkeys(
        "uv", ("time", "x")
    )
    for options in ({}, {"variable": "v"}, {"derivative": "v"}):
        result = ws.dispersion(PEERS / "pypde_ring.h5", theory="6.4 * abs(sin(k * 5/16))", **options)
        assert result.omega.count() == 15
        assert abs(result.error).max() < 1e-7


def test_pypde_does_not_record_its_walls():
    with pytest.raises(ws.InputError, match="boundary="):
        ws.dispersion(PEERS / "pypde_box.h5")
    result = ws.dispersion(
        PEERS / "pypde_box.h5", theory="8 * sqrt(sin(kx/4)^2 + sin(ky/4)^2)", boundary="dirichlet"
    )
    assert result.omega.count() == 24
    assert abs(result.error).max() < 1e-6


def test_devito_shows_leapfrog_with_second_differences():
    options = {"spacing": (0.2, 0.5), "boundary": "dirichlet"}
    result = ws.dispersion(PEERS / "devito.npy", theory="10 * asin(0.6 * sin(k/4))", **options)
    np.testing.assert_allclose(result.kx, np.pi / 8 * np.arange(1, 16))
    assert abs(result.error.values).max() < 40 * np.finfo(np.float32).eps  # 40 steps in single precision


@pytest.mark.parametrize(
    "line",
    [
        "plot {}/dedalus",
        "animate {}/pypde_box.h5 --frames :2",
        "frequency-spectrum {}/dedalus --theory sqrt(k^2+1)",
        "power-spectrum {}/pypde_ring.h5 --times 0 1",
        "resonances {}/dedalus -v kinetic",
    ],
)
def test_each_command_takes_them(line, tmp_path):
    assert main([*(word.format(PEERS) for word in line.split()), "-o", str(tmp_path)]) == 0
    (picture,) = tmp_path.iterdir()
    assert picture.stat().st_size > 5000


def test_a_set_whose_processes_files_are_missing_is_not_read_as_zeros(tmp_path):
    with h5py.File(shutil.copy(SETS[0], tmp_path), "r+") as file:
        layout = h5py.VirtualLayout(file["tasks/u"].shape, float)
        layout[:] = h5py.VirtualSource("dedalus_s1/dedalus_s1_p0.h5", "tasks/u", layout.shape)
        file.create_virtual_dataset("tasks/w", layout)
    with pytest.raises(ws.InputError, match=r"dedalus_s1_p0\.h5, which is missing"):
        read(tmp_path)


def test_a_zeroed_heap_on_which_hdf5_would_hang_is_named(tmp_path):
    content = bytearray(SETS[0].read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 40] = bytes(40)
    (tmp_path / "damaged.h5").write_bytes(content)
    with pytest.raises(ws.InputError, match=r"damaged\.h5 cannot be read .*heap"):
        ws.dispersion(tmp_path / "damaged.h5")
