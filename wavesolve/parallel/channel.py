"""Keeping ranks in step, so that a failure on one is an exception on all and never a wait without end.

Every collective operation opens with a meeting, at which each rank says what it has come for. A rank that
has failed, or whose script has ended, comes too and says so. So none enters an operation that another skips.
"""

from __future__ import annotations

import contextlib
import enum
import os
import pickle
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from typing import NoReturn

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from wavesolve.errors import InputError, WavesolveWarning

# A wait is spent polling at first, and after these seconds mostly asleep.
_EAGER, _LONGEST_NAP = 2e-3, 0.02
# How long a rank that ends without having shared a run waits to see whether the others begin one.
_LINGER = 20.0
_CURE = "every rank must make the same calls; for a run on one rank alone, give comm=MPI.COMM_SELF"
_yield = getattr(os, "sched_yield", lambda: None)

Purpose = enum.IntEnum("Purpose", "SUM MAX ARRAYS COLLECT BROADCAST TRANSFER SEND DONE FAILED GONE")


class _FailedElsewhere(BaseException):
    """Unwinds a rank to the end of `together`, where it learns what went wrong."""


def _wait(request: MPI.Request, timeout: float = float("inf")) -> bool:
    """MPI's own wait would keep a core busy, and Python's signal handlers from running."""
    began = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - began
        if waited > timeout:
            return False
        if waited < _EAGER:
            _yield()
        else:
            time.sleep(min(waited / 50, _LONGEST_NAP))
    return True


class Channel:
    """A private copy of a communicator, which all runs on that communicator use."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = pkl5.Intracomm(comm)  # whose pickles may exceed 2 GB
        self.rank, self.size = comm.rank, comm.size
        #: Whether an operation is under way. If an exception leaves it so, the ranks cannot meet again.
        self.is_busy = False
        self._said, self._heard = np.zeros(2, complex), np.zeros((self.size, 2), complex)
        self._alarmed = False
        self._closed: str | None = None
        self._thread = threading.RLock()

    def _announce(self, purpose: Purpose, number: complex) -> MPI.Request:
        self._said[:] = purpose, number
        self._request = self.comm.Iallgather(self._said, self._heard)
        return self._request

    def open(self, purpose: Purpose, number: complex = 0.0) -> np.ndarray:
        """Meet the others, and return each rank's `number`. Call `close` when the operation is over."""
        if self._closed or self.is_busy:
            raise RuntimeError(self._closed or "an exchange between the ranks was interrupted; start again")
        if self._alarmed:
            raise _FailedElsewhere
        self.is_busy = True
        _wait(self._announce(purpose, number))
        purposes = self._heard[:, 0].tolist()
        if purposes.count(purpose) == self.size and purpose != Purpose.FAILED:
            return self._heard[:, 1]
        if Purpose.GONE in purposes:
            self.give_up(f"the script has ended on rank {purposes.index(Purpose.GONE)}, which this run needs")
        if Purpose.FAILED in purposes:
            self._alarmed, self.is_busy = True, False
            raise _FailedElsewhere
        self.give_up("the ranks are out of step")

    def close(self) -> None:
        self.is_busy = False

    def meet(self, purpose: Purpose, number: complex = 0.0) -> np.ndarray:
        """An operation that is only the meeting."""
        numbers = self.open(purpose, number)
        self.is_busy = False
        return numbers

    def give_up(self, reason: str) -> NoReturn:
        """For a fault that all ranks have seen at one meeting, and after which they cannot meet again."""
        self.is_busy, self._closed = False, f"{reason}: {_CURE}"
        raise RuntimeError(self._closed)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """All ranks leave the block at once, and if any has raised an exception, with the same one."""
        if not self._thread.acquire(blocking=False):
            raise InputError("comm is in use by another thread; give runs in threads comm=MPI.COMM_SELF")
        try:
            with self._quiet():
                yield
            self.meet(Purpose.DONE)
        except BaseException as error:
            if self._closed or self.is_busy:
                raise
            shared = self._share(None if isinstance(error, _FailedElsewhere) else error)
            if self.rank:
                shared.is_echo = True  # type: ignore[attr-defined]
            if shared is error:
                raise
            raise shared from None
        finally:
            self._thread.release()

    def _quiet(self) -> contextlib.AbstractContextManager[object]:
        """The first rank gives the warnings."""
        if self.rank:
            return warnings.catch_warnings(action="ignore", category=WavesolveWarning)
        return contextlib.nullcontext()

    def _share(self, error: BaseException | None) -> BaseException:
        """The error of the first rank that has one. A rank that has the same keeps its own."""
        with contextlib.suppress(_FailedElsewhere):
            self.meet(Purpose.FAILED)
        self._alarmed, self.is_busy = False, True
        own = None if error is None else getattr(error, "stands_for", f"{type(error).__name__}: {error}")
        summaries = self.comm.allgather(own)
        first, summary = next((rank, text) for rank, text in enumerate(summaries) if text is not None)
        if summaries.count(summary) < self.size:
            packed = self.comm.bcast(
                _pack(error) if error is not None and self.rank == first else None, first
            )
            if own != summary:
                error = _unpack(packed[0], summary)
                error.add_note(f"It was raised on rank {first}, at\n{packed[1]}")
        self.is_busy = False
        assert error is not None
        return error


def _pack(error: BaseException) -> tuple[bytes, str]:
    place = "".join(traceback.format_tb(error.__traceback__, -4)).rstrip()
    try:
        return pickle.dumps(error), place
    except Exception:
        return b"", place


def _unpack(data: bytes, summary: str) -> BaseException:
    try:
        copy = pickle.loads(data)
    except Exception:  # a class that is local to a function, or that takes other arguments than it keeps
        copy = RuntimeError(summary)
    copy.stands_for = summary  # so that an enclosing block takes it for the same error
    return copy


def _forget(comm: MPI.Comm, key: int, channel: Channel) -> None:
    """The user has freed the communicator."""
    _channels.remove(channel)
    channel._closed = "the communicator of this run has been freed"
    channel.comm.Free()


_channels: list[Channel] = []
_KEY = MPI.Comm.Create_keyval(delete_fn=_forget)


def channel_of(comm: MPI.Intracomm, timeout: float = float("inf")) -> Channel | None:
    """The channel of a communicator. The first call is collective, and None if it times out."""
    if not isinstance(channel := comm.Get_attr(_KEY), Channel):
        copy, request = comm.Idup()
        if not _wait(request, timeout):
            return None
        _channels.append(channel := Channel(copy))
        comm.Set_attr(_KEY, channel)
    return channel


def is_interrupted() -> bool:
    """Whether an operation was left unfinished, so that the ranks can never meet again."""
    return any(channel.is_busy for channel in _channels)


def leave(has_chosen: bool) -> None:
    """Wait until the script has ended on the other ranks too, or tell them that they wait in vain."""
    timeout = float("inf")
    if not _channels:
        timeout = _LINGER / 20 if has_chosen else _LINGER
        channel_of(MPI.COMM_WORLD, timeout)
    for request in [channel._announce(Purpose.GONE, 0) for channel in _channels if not channel._closed]:
        _wait(request, timeout)
