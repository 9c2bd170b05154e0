"""These tests need MPI, so they run only when this folder is named, as `make test-mpi` does.

The test_*.py files start launches. The ranks_*.py files are tests that run inside one, on every rank.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# Open MPI's settings: more ranks than cores, root in a container, no network, and no busy waiting.
SETTINGS = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMP_NUM_THREADS": "1",
}


def pytest_ignore_collect(config):
    named = (config.invocation_params.dir / argument.split("::")[0] for argument in config.args)
    return None if any(path.resolve().is_relative_to(HERE.resolve()) for path in named) else True


@pytest.fixture
def mpiexec(tmp_path):
    """Runs Python on some ranks, and returns the exit status and all that was printed."""

    def launch(ranks, *arguments, timeout=120, meanwhile=None):
        command = ["mpiexec", "-n", str(ranks), sys.executable, *map(str, arguments)]
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(command, cwd=tmp_path, env=os.environ | SETTINGS, text=True, **options) as job:
            try:
                if meanwhile:
                    meanwhile(job)
                printed, _ = job.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                job.terminate()
                pytest.fail(f"the ranks hang:\n{job.communicate()[0]}")
            finally:
                job.terminate()
        return job.returncode, printed

    return launch


@pytest.fixture
def world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def folder(world):
    """Inside a launch: an empty folder that all ranks share."""
    path = Path(world.bcast(None if world.rank else tempfile.mkdtemp()))
    yield path
    world.Barrier()
    if world.rank == 0:
        shutil.rmtree(path)
