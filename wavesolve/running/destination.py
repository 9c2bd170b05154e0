"""The output path: every decision that depends on the file system is taken here."""

from __future__ import annotations

import contextlib
import errno
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from wavesolve.errors import InputError, warn
from wavesolve.io.checkpoint import checkpoint_path
from wavesolve.io.classic import ClassicFile
from wavesolve.io.copying import copy_run
from wavesolve.io.filesystem import RawFile, WriterLock, hidden, replace
from wavesolve.io.layout import MAPS_UNTIL, Layout, Readable, Writable
from wavesolve.io.memory import MemoryStore
from wavesolve.io.opening import as_path, open_dataset
from wavesolve.io.output import Output, codec_of
from wavesolve.io.stores import open_store
from wavesolve.running import capacity
from wavesolve.running.resuming import Earlier

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

_DISK_FULL = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))


class Destination:
    """Holds the path against other writers. What is there stays untouched until `publish`."""

    def __init__(self, output: Output, *, overwrite: bool, resume: bool) -> None:
        if overwrite and resume:
            raise InputError("overwrite and resume are both set; choose to start again or to go on")
        if resume and output.path is None:
            raise InputError("resume is set without an output file; give output='run.nc'")
        self.path = None if output.path is None else as_path(output.path, "output")
        self.earlier: Readable | None = None  # the file that is resumed
        self._overwrite, self._resume, self._codec = overwrite, resume, codec_of(output)
        self._lock: WriterLock | None = None
        self._store: ClassicFile | MemoryStore | None = None
        self._published = False

    def __enter__(self) -> Destination:
        return self

    def claim(self, *, make_folder: bool) -> None:
        """Check the path and lock it. A missing folder is made only once the input has been checked."""
        path = self.path
        if path is None or self._lock is not None:
            return
        folder = next(parent for parent in path.parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"output {path} lies under {folder}, which is not a folder; choose another path")
        if len(os.fsencode(path.name)) > 220:
            raise InputError(f"output has a name of {len(path.name)} characters; choose a shorter one")
        if path.exists() and not path.is_file():
            raise InputError(
                f"output {path} is a folder or a device; give the path of a file, such as 'run.nc'"
            )
        if self._codec and self._codec[0] != "zlib":
            from wavesolve.io.netcdf4 import has_codec

            if not has_codec(self._codec[0]):
                raise InputError(f"compression {self._codec[0]!r} is missing from this netCDF4; use 'zlib'")
        self._refuse_existing(path)
        if make_folder:
            path.parent.mkdir(parents=True, exist_ok=True)
        elif folder != path.parent:
            self._check_writable(folder)
            return
        if not (self._resume and path.exists() and not os.access(folder, os.W_OK)):  # it may be complete
            self._check_writable(path.parent)
            self._lock = WriterLock(path)
        self._refuse_existing(path)
        if self._resume and path.exists() and path.stat().st_size:
            if make_folder and self.earlier is None:  # it has appeared while the input was being checked
                raise FileExistsError(f"output {path} has just been written by another run; run again")
            self.earlier = open_store(path)
        elif path.exists():
            self._check_writable(path)

    def earlier_input(self) -> Earlier | None:
        """What the file that is resumed was run with."""
        return Earlier.of(self.path, self.earlier) if self.path and self.earlier else None

    def _refuse_existing(self, path: Path) -> None:
        if path.exists() and not (self._overwrite or self._resume):
            raise FileExistsError(
                f"output {path} exists; set overwrite=True to replace it, or resume=True to continue it"
            )

    def _check_writable(self, place: Path) -> None:
        if not os.access(place, os.W_OK):
            raise PermissionError(
                f"output {self.path} cannot be written: {place} is read-only; choose another path"
            )

    def check_space(self, layout: Layout, state_bytes: int) -> None:
        """Refuse an output that cannot fit. `state_bytes` is the size of the solver's state."""
        if self.path is None:
            capacity.check_memory(layout, state_bytes)
        elif self.earlier is None or self.earlier.layout.sizes.get("time", 0) < layout.sizes["time"]:
            replaced = self.path.stat().st_size if self.path.exists() else 0
            capacity.check_disk(self.path, layout, state_bytes, replaced)

    def create(self, layout: Layout) -> Writable:
        if self.path is None:
            self._store = MemoryStore(layout)
        else:
            self._store = ClassicFile.create(hidden(self.path, "partial"), layout)
        return self._store

    def reopen(
        self,
        layout: Layout,
        frames: int,
        sample_times: np.ndarray,
        state_bytes: int,
        poll: Callable[[], None],
    ) -> Writable:
        """The earlier file with its first `frames`, ready to grow to `layout`."""
        assert self.path is not None and self.earlier is not None
        earlier = self.earlier
        self._check_writable(self.path)
        self._check_writable(self.path.parent)
        # Only appending is done in place. A Dataset that is open on the file must go on seeing what it saw.
        appends = (
            isinstance(earlier, ClassicFile)
            and earlier.layout.sizes["time"] == frames
            and earlier.layout.sizes.get("probe_time", 0) == len(sample_times)
            and not (frames and earlier.layout.attrs.get(MAPS_UNTIL) == earlier.read("time", (frames - 1,)))
        )
        capacity.check_disk(self.path, layout, state_bytes, self.path.stat().st_size if appends else 0)
        if appends:
            self._store = ClassicFile(self.path, writable=True)
        else:
            sizes = {"probe_time": len(sample_times)} if len(sample_times) else {}
            self._store = ClassicFile.create(hidden(self.path, "partial"), earlier.layout.resized(**sizes))
            copy_run(earlier, self._store, frames, poll)
        if len(sample_times):
            self._store.write("probe_time", None, 0, sample_times)
        earlier.close()
        return self._store

    def publish(self, *, durable: bool) -> None:
        """Put the file in its place, in one step."""
        if isinstance(self._store, ClassicFile) and self.path and self._store.file.path != self.path:
            if durable:
                self.sync()
            with self._without_checkpoints() if self.earlier is None else contextlib.nullcontext():
                self._store.move(self.path)
        self._published = True

    @contextlib.contextmanager
    def _without_checkpoints(self) -> Iterator[None]:
        """An old run's checkpoints go before its file does, but come back if the file cannot be replaced."""
        paths = (self.checkpoint_path(closing=closing) for closing in (False, True))
        aside = {path: hidden(path, "partial") for path in paths if path.exists()}
        for path, place in aside.items():
            replace(path, place)
        try:
            yield
        except OSError:
            for path, place in aside.items():
                replace(place, path)
            raise
        for place in aside.values():
            place.unlink()

    def checkpoint_path(self, *, closing: bool) -> Path:
        assert self.path is not None
        return checkpoint_path(self.path, closing=closing)

    def sync(self) -> None:
        if isinstance(self._store, ClassicFile):
            self._store.file.sync()

    def finish(self, poll: Callable[[], None], *, durable: bool) -> None:
        """Put away a run that has all its frames."""
        if self.path is None:
            return
        if self._store is not None:
            if durable:
                self.sync()
            self.checkpoint_path(closing=True).unlink(missing_ok=True)
        plain = self._store or self.earlier
        if self._codec and self._lock and isinstance(plain, ClassicFile):
            self._compress(plain, self.path, poll, durable)

    def _compress(self, plain: ClassicFile, path: Path, poll: Callable[[], None], durable: bool) -> None:
        from wavesolve.io.netcdf4 import compress

        assert self._codec is not None
        partial = hidden(path, "partial")
        try:
            compress(plain, partial, *self._codec, poll)
            if durable:
                RawFile(partial, os.O_RDWR).sync()
            plain.close()
            replace(partial, path)
        except (OSError, RuntimeError) as error:
            cure = (
                "close it in other programs" if isinstance(error, PermissionError) else "free some disk space"
            )
            warn(
                f"output {path} is complete but was left uncompressed ({error}); "
                f"{cure} and run again with resume=True"
            )

    def dataset(self) -> xr.Dataset:
        if self.path is not None:
            return open_dataset(self.path)
        from wavesolve.io.datasets import memory_dataset

        assert self._store is not None
        return memory_dataset(self._store)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        for store in (self._store, self.earlier):
            if store is not None:
                store.close()
        if self._lock is not None and self.path is not None:
            with contextlib.suppress(OSError):
                hidden(self.path, "partial").unlink()
            self._lock.release()
        if self.path is not None and isinstance(error, OSError) and error.errno in _DISK_FULL:
            kept = "The frames so far are kept; " if self._published else "Nothing there was changed; "
            raise OSError(
                error.errno,
                f"output {self.path} ran out of disk space ({error.strerror}). "
                f"{kept}free some space and run again{' with resume=True' * self._published}",
            ) from None
