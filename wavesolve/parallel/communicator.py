"""Choosing the communicator of a run: one process, or the ranks of MPI."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Protocol

from wavesolve.errors import InputError, brief, warn
from wavesolve.parallel import launch
from wavesolve.parallel.base import Communicator as Communicator

if TYPE_CHECKING:
    from mpi4py import MPI

# A grid that is too thin for its ranks runs on one of them if it has no more points than this.
_MOST_POINTS_ALONE = 2**20


def _communicator(comm: MPI.Intracomm | None) -> MPI.Intracomm | None:
    """The communicator of a run that has several ranks, or None."""
    if comm is not None:
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is None or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
            raise InputError(f"comm is {brief(comm)}; give an mpi4py communicator such as MPI.COMM_WORLD")
        launch.has_chosen = True
    known = launch.running_world() if comm is None else comm
    if (size := launch.launched() if known is None else known.size) == 1:
        return None
    try:
        import mpi4py_fft.pencil  # noqa: F401
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the latter when mpi4py finds no MPI library
        raise InputError(
            f"this script was launched on {size} MPI ranks, but the mpi extra "
            f"is missing ({str(error).splitlines()[0]}); install it with pip install 'wavesolve[mpi]', "
            "run the script without mpiexec or srun, or give comm=MPI.COMM_SELF for a run on each rank"
        ) from None
    if comm is None and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"this script was launched on {size} ranks, but MPI sees each of them alone; use the mpiexec of "
            f"mpi4py's own library ({MPI.get_vendor()[0]}) or srun --mpi=pmix, or give comm=MPI.COMM_SELF"
        )
    launch.guard()
    return MPI.COMM_WORLD if comm is None else comm


def ranks_of(comm: MPI.Intracomm | None) -> Communicator:
    """All the ranks of `comm`, by default those that the script was launched on."""
    if (comm := _communicator(comm)) is None:
        return Communicator()
    from wavesolve.parallel.mpi import MpiCommunicator

    return MpiCommunicator(comm)


class _Shaped(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...


def communicator_for(ranks: Communicator, grid: _Shaped) -> Communicator:
    """Who works on a grid: the `ranks` if each can have a plane and a row of modes, or else one."""
    most = min(grid.shape[0], math.prod(grid.shape[1:]) // 2 + 1)
    if ranks.size <= most:
        return ranks
    if len(grid.shape) > 1:
        reason = (
            f"grid {'×'.join(map(str, grid.shape))} can be shared by at most {most} of the {ranks.size} ranks"
        )
        if math.prod(grid.shape) > _MOST_POINTS_ALONE:
            raise InputError(f"{reason}; use fewer ranks, with more threads for each")
        warn(f"{reason}, so it is not shared out; use fewer ranks")
    return Communicator()
