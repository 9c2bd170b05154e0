"""The destination of a run on several ranks. The first rank writes, and all of them can read the result."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from wavesolve.errors import InputError
from wavesolve.io.classic import ClassicFile
from wavesolve.io.layout import Layout, Writable
from wavesolve.io.opening import open_dataset
from wavesolve.io.output import Output
from wavesolve.parallel import launch
from wavesolve.parallel.communicator import Communicator
from wavesolve.running import capacity
from wavesolve.running.destination import Destination
from wavesolve.running.interrupts import Interrupts
from wavesolve.running.resuming import first_part

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

# A network file system may take some seconds to show a new file on other machines.
_VISIBLE_WITHIN = 10.0
#: The temporary files of earlier runs that this rank took part in, each with the ranks that did.
_temporary: dict[Path, tuple[int, ...]] = {}


def run_on_first(
    ranks: Communicator, run: Callable[[], xr.Dataset], interrupts: Interrupts, output: Output
) -> xr.Dataset:
    """For a grid that cannot be shared out: the first rank does the run, and all get its Dataset."""
    if output.path is None:
        return ranks.first(run)
    if ranks.rank:  # if a signal ended this rank at once, the launcher would end the first one unsaved
        interrupts.arm("")
        interrupts.stepping = True
    dataset = None if ranks.rank else run()
    path, frames, samples = ranks.first(lambda: _extent(dataset))
    interrupts.stepping = False
    if dataset is None:
        return first_part(open_dataset(path), frames, samples)
    return dataset


def _extent(dataset: xr.Dataset | None) -> tuple[str, np.ndarray, int]:
    assert dataset is not None
    return dataset.encoding["source"], dataset["time"].values, dataset.sizes.get("probe_time", 0)


class _Discard:
    """The store of a rank that does not write."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def _ignore(self, *arguments: object, **options: object) -> None:
        """The first rank is given the same."""

    write = write_records = commit = set_number = _ignore


class SharedDestination(Destination):
    """Without a path the frames go to a temporary file, since no rank may hold them."""

    def __init__(self, output: Output, comm: Communicator, *, overwrite: bool, resume: bool) -> None:
        super().__init__(output, overwrite=overwrite, resume=resume)
        self._comm, self._writes = comm, comm.rank == 0
        self._file = self.path = comm.first(lambda: self.path)
        if self.path is None:
            self._members = tuple(comm.collect(os.getpid()))
            self._remove_unused()
            on_one_machine = comm.neighbours() == comm.size
            self._folder = Path(tempfile.gettempdir()) if on_one_machine else Path.cwd()

    def _remove_unused(self) -> None:
        from wavesolve.io.datasets import is_in_use

        ours = [path for path, members in _temporary.items() if members == self._members]
        used = set().union(*self._comm.collect(set(filter(is_in_use, ours))))
        for path in set(ours) - used:
            del _temporary[path]
            if self._writes:
                shutil.rmtree(path.parent, ignore_errors=True)

    def _temporary_file(self) -> Path:
        folder = Path(tempfile.mkdtemp(prefix="wavesolve-", dir=self._folder)).resolve()
        launch.cleanups.append(lambda: shutil.rmtree(folder, ignore_errors=True))
        return folder / "run.nc"

    def claim(self, *, make_folder: bool) -> None:
        if self._writes:
            super().claim(make_folder=make_folder)

    def check_space(self, layout: Layout, state_bytes: int) -> None:
        if self._writes and self.path is None:
            capacity.check_disk(self._folder / "run.nc", layout, 0, 0)
        elif self._writes:
            super().check_space(layout, state_bytes)

    def create(self, layout: Layout) -> Writable:
        if self.path is None:
            self._file = path = self._comm.first(self._temporary_file)
            _temporary[path] = self._members
            if self._writes:
                self._store = ClassicFile.create(path, layout)
                return self._store
        return super().create(layout) if self._writes else _Discard(layout)

    def reopen(
        self,
        layout: Layout,
        frames: int,
        sample_times: np.ndarray,
        state_bytes: int,
        poll: Callable[[], None],
    ) -> Writable:
        if self._writes:
            return super().reopen(layout, frames, sample_times, state_bytes, poll)
        return _Discard(layout)

    def publish(self, *, durable: bool) -> None:
        """A folder that some rank cannot see is refused now, and not when the work has been done."""
        self._comm.first(lambda: Destination.publish(self, durable=durable))
        assert self._file is not None
        deadline = time.monotonic() + _VISIBLE_WITHIN
        while not self._file.exists():
            if time.monotonic() > deadline:
                raise InputError(
                    f"output {self._file} cannot be seen from rank {self._comm.rank}; "
                    "give a path in a folder that all the machines share"
                )
            time.sleep(0.2)
            for folder in self._file.parents[1::-1]:  # listing a folder renews what is cached of it
                with contextlib.suppress(OSError):
                    os.listdir(folder)

    def finish(self, poll: Callable[[], None], *, durable: bool) -> None:
        if self._writes:
            super().finish(poll, durable=durable)

    def dataset(self) -> xr.Dataset:
        # Other machines are sure to see what was written only once the file has been closed.
        self._comm.first(lambda: self._store and self._store.close())
        assert self._file is not None
        return open_dataset(self._file)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if not self._writes:
            return
        if self.path is None and self._file and error is not None and getattr(error, "dataset", None) is None:
            shutil.rmtree(self._file.parent, ignore_errors=True)
        super().__exit__(kind, error, traceback)
