"""Whether this process is one rank of an MPI job, and making sure that its end leaves no other waiting.

Only the environment is read here, so that a serial run never loads MPI.
"""

from __future__ import annotations

import atexit
import os
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from types import TracebackType

    from mpi4py import MPI

# Open MPI; MPICH and Intel MPI; MVAPICH; srun. The last is not set in a batch script itself.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_OWNER = "WAVESOLVE_RANK_PROCESS"
_SPECIAL_STEPS = 0xFFFFFFF0  # from here up, Slurm numbers its batch and interactive shells
_ECHO_DELAY = 3.0

#: What to do when the script has ended on all ranks, or the job is about to be aborted.
cleanups: list[Callable[[], None]] = []
#: Whether the script has picked a communicator of its own, so that it may never need all ranks together.
has_chosen = False
_guarded: list[int] = []


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _is_child() -> bool:
    """A process that a rank starts inherits its environment, but is no rank."""
    processes = sys.modules.get("multiprocessing")
    return bool(processes and processes.parent_process()) or (bool(_guarded) and _guarded != [os.getpid()])


def launched() -> int:
    """How many ranks the launcher says that it has started. 1 if this process is not among them."""
    variable = next((name for name in _SIZES if name in os.environ), None)
    if variable is None or _is_child():
        return 1
    if variable.startswith("SLURM") and (
        "SLURM_PTY_PORT" in os.environ or _number("SLURM_STEP_ID") >= _SPECIAL_STEPS
    ):
        return 1
    if (size := _number(variable)) < 2:
        return 1
    owner, _, launcher = os.environ.setdefault(_OWNER, f"{os.getpid()} {variable}").partition(" ")
    return 1 if launcher == variable and owner != str(os.getpid()) else size


def running_world() -> MPI.Intracomm | None:
    """COMM_WORLD, if MPI is running in this process and has several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or _is_child() or not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    return mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None


def guard() -> None:
    """On a rank, make an uncaught exception end the job. Left alone, it would wait in MPI_Finalize."""
    if _guarded or not (launched() > 1 or running_world()):
        return
    _guarded.append(os.getpid())
    report = sys.excepthook

    def report_and_abort(
        kind: type[BaseException], error: BaseException, traceback: TracebackType | None
    ) -> None:
        if running_world() and getattr(error, "is_echo", False):
            time.sleep(_ECHO_DELAY)  # the first rank has the same error, and one report is enough
        try:
            report(kind, error, traceback)
        finally:
            abort()

    sys.excepthook = report_and_abort
    atexit.register(_leave)


def abort() -> None:
    """End all ranks now."""
    if world := running_world():
        try:
            _clean_up()
            sys.stdout.flush()
            sys.stderr.flush()
            time.sleep(0.1)  # for the launcher to pass the message on
        finally:
            world.Abort(1)


def _leave() -> None:
    if running_world():
        from wavesolve.parallel.channel import is_interrupted, leave

        if is_interrupted():
            abort()
        leave(has_chosen)
    if not _is_child():
        _clean_up()


def _clean_up() -> None:
    while cleanups:
        cleanups.pop()()
