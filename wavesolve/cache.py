"""Where FFTW wisdom and compiled kernels are kept. Everything here may fail without harm."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any


def cache_dir() -> Path | None:
    """A writable folder: $WAVESOLVE_CACHE, or `wavesolve` in the user's cache folder."""
    try:
        chosen = os.environ.get("WAVESOLVE_CACHE")
        path = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wavesolve")
        path.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return path if os.access(path, os.W_OK) else None


def store(path: Path, text: str) -> bool:
    """Replace a cache file in one step, since other processes may be reading it."""
    try:
        handle, draft = tempfile.mkstemp(dir=path.parent, suffix=".part")
    except OSError:
        return False
    try:
        with os.fdopen(handle, "w", encoding="utf-8") as file:
            file.write(text)
        os.replace(draft, path)
    except OSError:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        return False
    return True


class _Forgiving:
    """A numba cache for which a corrupt entry is a miss and a full disk is no error."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *args: Any) -> Any:
        try:
            return self._cache.load_overload(*args)
        except Exception:  # unpickling damaged bytes can raise anything
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*args)


def kernel(
    function: Callable[..., Any], fastmath: tuple[str, ...] = ("contract",), *, allocates: bool = True
) -> Any:
    """Compile with numba on first use, releasing the GIL, and keep the result on disk where possible.

    Full fastmath is never used: it breaks the checks for NaN. Nor is numba's own threading, whose
    OpenMP layer does not survive a fork. A kernel that never `allocates` is spared the counting of
    references, for which threads would contend at every slice.
    """
    import numba

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": allocates}
    compiled: Any = numba.njit(function, fastmath=set(fastmath), **options)
    with contextlib.suppress(RuntimeError, AttributeError):  # nowhere to write, or numba is switched off
        compiled.enable_caching()
        compiled._cache = _Forgiving(compiled._cache)
    return compiled
