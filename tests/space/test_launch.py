"""What a launcher's environment means where MPI is not installed. tests/mpi has the rest."""

import multiprocessing
import os
import subprocess
import sys

import pytest
from support import ring

import wavesolve as ws


@pytest.fixture
def launch(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    for name in ("mpi4py", "mpi4py_fft", "mpi4py_fft.pencil"):
        monkeypatch.setitem(sys.modules, name, None)
    return os.environ.update


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
@pytest.mark.parametrize("shape", [(8,), (8, 8)])
def test_several_ranks_without_the_extra_are_refused(variable, shape, launch, tmp_path):
    launch({variable: "4"})
    with pytest.raises(ws.InputError, match=r"launched on 4 MPI ranks.*wavesolve\[mpi\]"):
        ws.solve(ws.Wave(), ring(*shape), 1, t_end=1, output=tmp_path / "run.nc")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"},  # a batch script
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"},  # srun --pty bash
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_ID": "4294967290"},  # the shell of salloc
        {"OMPI_COMM_WORLD_SIZE": "1", "SLURM_STEP_NUM_TASKS": "4"},
        {"PMI_SIZE": "4", "WAVESOLVE_RANK_PROCESS": "0 PMI_SIZE"},  # a rank's subprocess
    ],
)
def test_a_process_that_is_no_rank_just_runs(variables, launch):
    launch(variables)
    assert ws.solve(ws.Wave(), ring(8, 8), 1, t_end=1).u[-1, 0, 0] == pytest.approx(1)


def test_a_worker_of_a_rank_just_runs(launch, monkeypatch):
    launch(PMI_SIZE="4")
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    assert ws.Simulation(ws.Wave(), ring(8, 8), 1).u[0, 0] == pytest.approx(1)


def test_a_serial_run_does_not_load_mpi():
    code = (
        "import sys, wavesolve as ws; ws.solve(ws.Wave(), ws.Grid((0, 1, 8), (0, 1, 8)), 1, t_end=1);"
        "sys.exit(any('mpi4py' in name for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
