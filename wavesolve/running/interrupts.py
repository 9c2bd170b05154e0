"""Signals and the wall clock: `Interrupts.decide` says when to stop or to write a checkpoint."""

from __future__ import annotations

import _thread
import contextlib
import enum
import os
import signal
import sys
import threading
import time
from collections.abc import Callable

from wavesolve.parallel.communicator import Communicator

_GRACE = 1.5  # seconds that a step may go on after a signal, so that its work can be saved
_ECHO = 0.2  # a signal repeated within these seconds is a launcher passing on what the terminal also sent
_INTERVAL = 10.0  # the least seconds between checkpoints, unless the user sets them
_CHECKPOINT_SPACING = 20  # the least time between checkpoints, in units of the time that one takes
_WORTH_SYNCING = 60.0  # seconds of work from which it pays to wait for the disk


class Decision(enum.IntEnum):
    """In rising order of urgency."""

    GO_ON = 0
    CHECKPOINT = 1
    STOP = 2


class Stopped(BaseException):
    """Unwinds a run that a signal has ended, whose number it may hold. It never leaves `Interrupts`."""


class Interrupts:
    """Once armed, holds back Ctrl-C and SIGTERM until the run has been put away, then delivers them."""

    def __init__(
        self, interval: float | None, comm: Communicator | None = None, *, speaks: bool = True
    ) -> None:
        """The ranks of `comm` decide together. Of the ranks that stop, only one `speaks` of it."""
        self._interval, self._comm, self._speaks = interval, comm or Communicator(), speaks
        self._previous: dict[int, Callable[..., object] | int | None] = {}
        self._signal: int | None = None
        self._deadline = self._due = float("inf")
        self._origin = time.monotonic()
        self._process = os.getpid()
        self._nudging = threading.Lock()
        self._advice = ""
        #: Whether the engine is at work. That may be given up at any moment, which writing may not.
        self.stepping = False

    def arm(self, advice: str) -> None:
        """Start the clock and catch signals. `advice` is what the user is told after one."""
        self._advice = advice
        self._due = time.monotonic() + (self._interval or _INTERVAL)
        if threading.current_thread() is not threading.main_thread():
            return
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                with contextlib.suppress(ValueError):  # not the main interpreter
                    self._previous[number] = signal.signal(number, self._receive)

    def _receive(self, number: int, frame: object) -> None:
        if os.getpid() != self._process:  # forked in mid-run, so the run is not ours
            signal.signal(number, self._previous[number])
            signal.raise_signal(number)
        elif self._signal is None:
            self._signal, self._deadline = number, time.monotonic() + _GRACE
            if sys.platform != "win32":  # threading's own locks may be held where this interrupts
                _thread.start_new_thread(self._nudge, (number, threading.get_ident()))
        elif self.stepping and not self._comm.is_busy and time.monotonic() > self._deadline - _GRACE + _ECHO:
            raise Stopped(self._signal)

    def _nudge(self, number: int, thread: int) -> None:
        """Repeat the signal, to end work that does not poll, such as a user's slow callable."""
        while True:
            time.sleep(max(self._deadline - time.monotonic(), 0) + _ECHO)
            with self._nudging:
                if not self._previous:
                    return
                if self.stepping:
                    signal.pthread_kill(thread, number)

    def decide(self) -> Decision:
        """What to do between two pieces of work."""
        # One number says it all: a signal's is 2 or more.
        news = self._comm.max(self._signal or time.monotonic() >= self._due)
        if news > 1:
            self._signal = self._signal or int(news)
            return Decision.STOP
        return Decision.CHECKPOINT if news else Decision.GO_ON

    def poll(self) -> None:
        """Called from inside long work, which is given up if it outlasts the grace."""
        if self._signal is not None and time.monotonic() > self._deadline:
            raise Stopped(self._signal)

    def checkpoint_took(self, seconds: float) -> None:
        self._due = time.monotonic() + (self._interval or max(_INTERVAL, _CHECKPOINT_SPACING * seconds))

    @property
    def seconds(self) -> float:
        """The wall clock spent on the run, over all its resumptions."""
        return time.monotonic() - self._origin

    def add_earlier_work(self, seconds: float) -> None:
        self._origin -= seconds

    @property
    def worth_syncing(self) -> bool:
        return self.seconds > _WORTH_SYNCING

    def __enter__(self) -> Interrupts:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.stepping = False
        with self._nudging:
            while self._previous:
                signal.signal(*self._previous.popitem())
        if isinstance(error, Stopped) and error.args:  # the signal may have come to another rank
            self._signal = self._signal or error.args[0]
        if self._signal is None:
            return
        with contextlib.suppress(AttributeError, OSError, ValueError):  # the streams may be gone
            if self._speaks:
                if error is not None and not isinstance(error, Stopped):
                    print(f"wavesolve: {error}", file=sys.stderr)
                name = signal.Signals(self._signal).name
                print(f"wavesolve: stopped by {name}. {self._advice}".rstrip(), file=sys.stderr)
            else:
                time.sleep(_ECHO)  # the launcher ends all ranks when one ends, and the first has yet to speak
            sys.stderr.flush()
            sys.stdout.flush()
        try:
            signal.raise_signal(self._signal)
        except KeyboardInterrupt as interrupt:
            raise interrupt from None
        # The user's own handler has returned, but an unfinished run must not pass for a finished one.
        if isinstance(error, Stopped):
            raise (
                KeyboardInterrupt() if self._signal == signal.SIGINT else SystemExit(128 + self._signal)
            ) from None
