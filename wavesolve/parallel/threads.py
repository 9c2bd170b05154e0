"""Threads for work that releases the GIL. They are started again in a forked child."""

from __future__ import annotations

import os
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue

from wavesolve.errors import whole_number

# Below this many values for each thread, waking it costs more than it saves.
_VALUES_PER_THREAD = 60_000


def thread_count(threads: int | None, values: int, ranks: int = 1) -> int:
    """How many threads to use on `values` numbers: at most `threads`, or by default the free cores."""
    if threads is not None:
        most = whole_number(threads, "threads")
    elif ranks > 1:
        most = 1
    else:
        most = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return max(1, min(most, values // _VALUES_PER_THREAD))


def _serve(jobs: SimpleQueue) -> None:
    while (job := jobs.get()) is not None:
        function, arguments, done = job
        try:
            function(*arguments)
            outcome = None
        except BaseException as error:
            outcome = error
        del job, function, arguments  # an idle thread must not keep a run's arrays alive
        done.put(outcome)


def _dismiss(queues: list[SimpleQueue]) -> None:
    for jobs in queues:
        jobs.put(None)


class Workers:
    """Runs one function on several shares of the work: the first on the calling thread."""

    def __init__(self) -> None:
        self._queues: list[SimpleQueue] = []
        self._process = os.getpid()
        weakref.finalize(self, _dismiss, self._queues)

    def run(self, function: Callable[..., object], shares: Sequence[object], *arguments: object) -> None:
        """Call `function(share, *arguments)` for every share, and wait for all of them."""
        if self._process != os.getpid():
            self._process = os.getpid()
            self._queues.clear()
        while len(self._queues) < len(shares) - 1:
            self._queues.append(SimpleQueue())
            threading.Thread(target=_serve, args=(self._queues[-1],), daemon=True, name="wavesolve").start()
        done: SimpleQueue = SimpleQueue()
        for jobs, share in zip(self._queues, shares[1:], strict=False):
            jobs.put((function, (share, *arguments), done))
        try:
            function(shares[0], *arguments)
        finally:
            outcomes = [done.get() for _ in shares[1:]]
        for error in outcomes:
            if error is not None:
                raise error
