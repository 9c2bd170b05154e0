"""What the operating system is asked for: files addressed by offset, locks and atomic replacement."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import sys
import threading
import time
import weakref
from collections.abc import Callable
from pathlib import Path

import numpy as np

_BINARY = getattr(os, "O_BINARY", 0)
# Windows replaces no open file. These seconds outlast a virus scanner or a reader that is passing through.
_PAUSES = (0.0, 0.02, 0.1, 0.3)
#: Functions that close this process's own readers of a path, which can open it again when they need it.
holders: list[Callable[[Path], None]] = []


class RawFile:
    """A file descriptor that threads and forked processes can share. It closes when it is dropped."""

    def __init__(self, path: Path, flags: int) -> None:
        self.path = path
        self.descriptor = os.open(path, flags | _BINARY, 0o666)
        self._finalizer = weakref.finalize(self, os.close, self.descriptor)
        self._finalizer.atexit = False  # type: ignore[misc]
        self._seeking = threading.Lock()

    def close(self) -> None:
        self.descriptor = -1
        self._finalizer()

    def size(self) -> int:
        return os.fstat(self.descriptor).st_size

    def sync(self) -> None:
        """Wait until the disk has it, so that it outlasts a power cut."""
        os.fsync(self.descriptor)

    def read(self, size: int, offset: int) -> bytes:
        if sys.platform != "win32":
            return os.pread(self.descriptor, size, offset)
        with self._seeking:
            os.lseek(self.descriptor, offset, os.SEEK_SET)
            return os.read(self.descriptor, size)

    def write(self, data: bytes | np.ndarray, offset: int) -> None:
        rest = memoryview(data) if isinstance(data, bytes) else data.reshape(-1).view("u1").data
        while rest:
            if sys.platform != "win32":
                done = os.pwrite(self.descriptor, rest, offset)
            else:
                with self._seeking:
                    os.lseek(self.descriptor, offset, os.SEEK_SET)
                    done = os.write(self.descriptor, rest)
            rest, offset = rest[done:], offset + done


def hidden(path: Path, purpose: str) -> Path:
    """A working file beside `path`, which a pattern such as *.nc does not match."""
    return path.with_name(f".{path.name}.{purpose}")


def replace(new: Path, path: Path) -> None:
    """Put `new` in the place of `path` in one step. Readers of the old file go on seeing the old file."""
    with contextlib.suppress(OSError):
        shutil.copymode(path, new)
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(new, path)
        for let_go in holders:
            let_go(path)
        time.sleep(pause)
    try:
        os.replace(new, path)
    except PermissionError as error:
        raise PermissionError(
            error.errno, f"{path} cannot be replaced; close it in any program that has it open, and run again"
        ) from None


def free_bytes(path: Path) -> int | None:
    """The room on the disk where `path` is or will be, if the file system tells."""
    try:
        usage = shutil.disk_usage(next(folder for folder in path.parents if folder.exists()))
    except OSError:
        return None
    return usage.free if usage.total else None


class WriterLock:
    """The right to write one path. The system takes it back when the process dies, however it dies."""

    def __init__(self, path: Path) -> None:
        self._path = hidden(path, "lock")
        while True:
            self._file = RawFile(self._path, os.O_RDWR | os.O_CREAT)
            if not _try_lock(self._file.descriptor):
                self._file.close()
                raise FileExistsError(
                    f"output {path} is being written by another run; wait for it, or choose another path"
                )
            # The last holder may have removed the lock file between our opening and locking it.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(self._file.descriptor), self._path.stat()):
                    break
        _held.add(self._file)

    def release(self) -> None:
        try:
            self._path.unlink()  # while it is held, or the next holder's file might be the one removed
        except OSError:  # Windows removes no open file, which protects the next holder just as well
            self._file.close()
            with contextlib.suppress(OSError):
                self._path.unlink()
        self._file.close()


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some cluster file systems have no locks, which must not stop a run
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


_held: weakref.WeakSet[RawFile] = weakref.WeakSet()


def _drop_inherited_locks() -> None:
    """A forked child would otherwise keep its parent's locks after the parent has been killed."""
    for file in list(_held):
        file.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_drop_inherited_locks)
