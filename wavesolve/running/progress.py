"""The progress bar."""

from __future__ import annotations

import importlib.util
import shutil
import sys
import threading
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_DELAY = 1.0  # seconds before a bar that nobody asked for appears
_FORMAT = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "kernel", None) is not None


def _someone_watches() -> bool:
    """On a terminal or in a notebook, and not one worker of a sweep, whose bars would trample each other."""
    processes = sys.modules.get("multiprocessing")
    if threading.current_thread() is not threading.main_thread() or (
        processes and processes.parent_process()
    ):
        return False
    return _in_notebook() or getattr(sys.stderr, "isatty", lambda: False)()


class Progress:
    """Shows how much of the `total` distance in time has been covered."""

    def __init__(self, wanted: bool | None, total: float) -> None:
        self._total = total
        self._bar: tqdm | None = None
        self.shown = total > 0 and (_someone_watches() if wanted is None else wanted)
        self._next = time.monotonic() + (0.0 if wanted else _DELAY)
        self._state = 0.0, 0.0

    def update(self, done: float, t: float) -> None:
        self._state = done, t
        if time.monotonic() >= self._next:
            self._next = time.monotonic() + 0.1
            self._draw()

    def _draw(self) -> None:
        done, t = self._state
        fraction, label = min(done / self._total, 1.0), f"t = {t:.6g}"
        if self._bar is None:
            # tqdm draws nothing on a terminal that gives its size as zero, as a bare pty does.
            size = shutil.get_terminal_size()
            room = {} if _in_notebook() else {"ncols": (size.columns or 80) - 1, "nrows": size.lines or 24}
            self._bar = _bar_class()(
                total=1.0, initial=fraction, desc=label, bar_format=_FORMAT, smoothing=0, **room
            )
        self._bar.n = fraction
        self._bar.set_description_str(label)

    def close(self) -> None:
        if self._bar is not None:
            self._draw()
            self._bar.close()


def _bar_class() -> type[tqdm]:
    if _in_notebook() and importlib.util.find_spec("ipywidgets"):
        from tqdm.notebook import tqdm as base
    else:
        from tqdm import tqdm as base

    # No monitor thread: it would outlive the run, and make a later fork unsafe.
    return type("Bar", (base,), {"monitor_interval": 0})
