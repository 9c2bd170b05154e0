"""Compiling a tuned kernel with numba, beside the few lines of numpy that it must equal."""

from __future__ import annotations

import contextlib
import functools
import inspect
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.codegen import CPUCodegen
from numba.core.cpu import CPUContext
from numba.core.runtime import rtsys

from wavesolve import cache

Result = TypeVar("Result")

#: False under NUMBA_DISABLE_JIT=1, when every kernel is its numpy twin.
COMPILING: bool = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def kernel(
    plain: Callable[..., Result],
    *,
    fastmath: tuple[str, ...] = ("contract",),
    allocates: bool = True,
    source: str = "",
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """A decorator that compiles a function on first use, to run without the GIL, and keeps it on disk.

    `plain` does the same in numpy, from the same arguments. It runs instead under NUMBA_DISABLE_JIT=1, and
    tests find it as the kernel's `.plain`. A kernel that never `allocates` is spared the counting of
    references, for which threads would contend at every slice. One that has no file gives its `source`.

    Full fastmath is never used: it breaks the checks for NaN. Nor is numba's own threading, whose OpenMP
    layer does not survive a fork.
    """

    @functools.wraps(plain)
    def quiet(*arguments: object) -> Result:
        with np.errstate(all="ignore"):  # compiled code overflows in silence, and the run reports it
            return plain(*arguments)

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        result = quiet
        if COMPILING:
            options = {"nogil": True, "error_model": "numpy", "_nrt": allocates, "fastmath": set(fastmath)}
            result = numba.njit(function, **options)  # type: ignore[call-overload]
            vars(result)["_cache"] = _MachineCode(function, source)
        vars(result)["plain"] = quiet
        return result

    return decorate


def inline(function: Callable[..., Result]) -> Callable[..., Result]:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", error_model="numpy")(function)


class _MachineCode(caching.NullCache):
    """Keeps each compiled signature as one entry of our cache, named after all that it was made from.

    numba's own cache writes beside the source, misses a change to an intrinsic in another file, and has an
    index that parallel workers overwrite.
    """

    def __init__(self, function: Callable[..., object], source: str) -> None:
        self._function, self._source = function, source

    def _name(self, signature: object, codegen: CPUCodegen) -> str:
        function = self._function
        sources = sorted(map(_file_digest, _files_used(function, set())))
        if not self._source:
            sources.append(_file_digest(function.__code__.co_filename))
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__, codegen.magic_tuple()
        what = function.__module__, function.__qualname__, closure, signature, numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        return f"kernel-{cache.digest(repr((tools, what, sources, self._source)))}"

    def load_overload(self, sig: object, target_context: CPUContext) -> compiler.CompileResult | None:
        # Machine code needs only numba's runtime. Its own cache would load the whole compiler here.
        rtsys.initialize(target_context)
        with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling again cures it
            if entry := cache.load(self._name(sig, target_context.codegen())):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(entry))
        return None

    def save_overload(self, sig: object, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # an address is good for this process only
            with contextlib.suppress(OSError, pickle.PicklingError):
                cache.save(self._name(sig, cres.codegen), serialize.dumps(cres._reduce()))


def _files_used(function: Callable[..., object], found: set[str]) -> set[str]:
    """This file, and those of the package's functions and classes that `function` may reach by name."""
    found.add(__file__)
    names = function.__code__.co_names
    used = [function.__globals__.get(name) for name in names]
    used += [getattr(item, name, None) for item in used if inspect.ismodule(item) for name in names]
    while used:
        name = getattr(used.pop(), "__module__", None)
        module = sys.modules.get(name) if str(name).startswith("wavesolve.") else None  # type: ignore[arg-type]
        if module and module.__file__ and module.__file__ not in found:
            found.add(module.__file__)
            used += vars(module).values()
    return found


@functools.cache
def _file_digest(path: str) -> str:
    return cache.digest(Path(path).read_text("utf-8"))
