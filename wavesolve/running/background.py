"""Writing while the next frame is computed."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable

# Jobs that hold a grid array and have not finished. With the one being computed, a run holds three.
_MOST_HEAVY = 2


class Writer:
    """Runs jobs in order, on a thread of its own if `threaded`. After one has failed, no other runs."""

    def __init__(self, threaded: bool) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], None], threading.Semaphore | None] | None]
        self._jobs = queue.SimpleQueue()
        self._slots = threading.Semaphore(_MOST_HEAVY)
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._work, name="wavesolve-writer", daemon=True)
        self._threaded = threaded
        if threaded:
            self._thread.start()

    def submit(self, job: Callable[[], None], *, heavy: bool = False) -> None:
        if not self._threaded:
            job()
            return
        if heavy:
            self._slots.acquire()
        self._jobs.put((job, self._slots if heavy else None))
        self._check()

    def wait(self) -> None:
        """Until all that was submitted is written."""
        if self._threaded:
            done = threading.Semaphore(0)
            self._jobs.put((lambda: None, done))
            done.acquire()
            self._check()

    def close(self) -> None:
        """Finish what was submitted, and end the thread."""
        if self._threaded:
            self._jobs.put(None)
            self._thread.join()
            self._threaded = False

    @property
    def failed(self) -> bool:
        return self._error is not None

    def _check(self) -> None:
        if self._error is not None:
            raise self._error

    def _work(self) -> None:
        while (item := self._jobs.get()) is not None:
            job, semaphore = item
            try:
                if self._error is None:
                    job()
            except BaseException as error:
                self._error = error
            del item, job  # frees the array before another is let in
            if semaphore is not None:
                semaphore.release()
