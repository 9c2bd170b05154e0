"""FFTW plans and the wisdom that makes planning quick the second time."""

from __future__ import annotations

import contextlib
import math
import os
import platform
import threading
import weakref
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NoReturn

import numpy as np
import pyfftw
from numpy.typing import DTypeLike

from wavesolve import cache
from wavesolve.errors import InputError

# Measuring a longer line gains about a fifth, and takes from a second to a minute.
_LONGEST_MEASURED = 2**13
# For each plan. No signal is heard meanwhile.
_PLANNING_SECONDS = 1.0
# pyFFTW keeps strides, counted in elements, in a C int.
_STRIDE_LIMIT = 2**31 - 1

# FFTW's planner, its wisdom and the destruction of plans share global state.
_planner = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_planner.acquire, after_in_parent=_planner.release)
    os.register_at_fork(after_in_child=_planner._at_fork_reinit)  # type: ignore[attr-defined]


def aligned(shape: Sequence[int], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line, as SIMD needs."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class Recycler:
    """Hands out aligned arrays, and reuses the memory of those that nobody refers to any more.

    Fresh memory has to be mapped page by page, which can take longer than the transform that fills it.
    """

    def __init__(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        self._shape, self._dtype = shape, dtype
        self._free: deque[np.ndarray] = deque(maxlen=3)

    def take(self) -> np.ndarray:
        memory = self._free.pop() if self._free else aligned([math.prod(self._shape)], self._dtype)
        # Every view of `lease` keeps it alive, since numpy does not look through a memoryview for an owner.
        lease = np.frombuffer(memory.data, self._dtype)
        weakref.finalize(lease, self._free.append, memory).atexit = False
        return lease.reshape(self._shape)


class Plan:
    """An unscaled transform between two fixed arrays. Planning overwrites both; `run` may destroy `source`.

    `direction` is "FFTW_FORWARD", "FFTW_BACKWARD", or a list of real-to-real kinds, one for each axis.
    Call it as `plan.run()`, and keep no reference to `run`: the plan must die under the planner's lock.
    """

    _lock = _planner  # still at hand when the module is being torn down

    def __init__(
        self,
        source: np.ndarray,
        target: np.ndarray,
        axes: Sequence[int],
        direction: str | list[str],
        measure: bool,
    ) -> None:
        longest = max(array.shape[axis] for array in (source, target) for axis in axes)
        measure = measure and longest <= _LONGEST_MEASURED
        flags = ("FFTW_MEASURE" if measure else "FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
        strides = [
            max(abs(array.strides[axis]) // array.itemsize for array in (source, target))
            for axis in range(source.ndim)
        ]
        wide = [axis for axis, stride in enumerate(strides) if stride >= _STRIDE_LIMIT]
        if wide:
            self.run = _piecewise(source, target, axes, direction, measure, wide[0])
            return
        with _planner:
            if measure:
                layouts = [(a.shape, a.strides, a.dtype, a.ctypes.data % 64) for a in (source, target)]
                _wisdom.recall((*layouts, tuple(axes), str(direction), source is target))
            self.run = pyfftw.FFTW(
                source, target, tuple(axes), direction, flags, threads=1, planning_timelimit=_PLANNING_SECONDS
            ).execute

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Simulation cannot be copied or pickled; start another from its u and v")

    def __del__(self) -> None:
        with self._lock:
            self.__dict__.pop("run", None)


def _piecewise(
    source: np.ndarray,
    target: np.ndarray,
    axes: Sequence[int],
    direction: str | list[str],
    measure: bool,
    wide: int,
) -> Callable[[], None]:
    """A transform of arrays whose stride along the axis `wide` is too long for pyFFTW."""
    axes = [axis % source.ndim for axis in axes]
    if wide in axes:
        given, result = (aligned(array.shape, array.dtype) for array in (source, target))
        if max(array.strides[wide] // array.itemsize for array in (given, result)) >= _STRIDE_LIMIT:
            raise InputError("grid has a line too long for pyFFTW; use fewer than 2³¹ points along each axis")
        plan = Plan(given, result, axes, direction, measure)

        def through_copies() -> None:
            given[...] = source
            plan.run()
            target[...] = result

        return through_copies

    inner = [axis - (axis > wide) for axis in axes]
    pairs = zip(np.moveaxis(source, wide, 0), np.moveaxis(target, wide, 0), strict=True)
    plans = [Plan(*pair, inner, direction, measure) for pair in pairs]

    def one_by_one() -> None:
        for plan in plans:
            plan.run()

    return one_by_one


class _Wisdom:
    """What this process knows of FFTW's wisdom in the cache.

    A process never overwrites another's entry. It writes all that it knows under a new name, and then deletes
    only the entries that it has read, so the workers of a sweep lose nothing.
    """

    def __init__(self) -> None:
        machine = f"{platform.node()} {platform.machine()} {pyfftw.__version__}"
        self._prefix = f"wisdom-{cache.digest(machine)[:12]}-"
        self._read: set[str] = set()
        self._planned: set[Hashable] = set()
        #: The wisdom's size before the plans that are not saved yet. Exporting it takes a millisecond.
        self._size: int | None = None

    def recall(self, transform: Hashable) -> None:
        """Call this before measuring a transform."""
        if transform not in self._planned and self._size is None:
            for name in set(cache.names(self._prefix)) - self._read:
                self._read.add(name)
                if entry := cache.load(name):
                    pyfftw.import_wisdom(entry.split(b"\0"))
            self._size = len(b"\0".join(pyfftw.export_wisdom()))
        self._planned.add(transform)

    def save(self) -> None:
        size, self._size = self._size, None
        if size is not None and len(entry := b"\0".join(pyfftw.export_wisdom())) != size:
            name = self._prefix + cache.digest(entry.decode())
            if cache.save(name, entry):
                for old in self._read - {name}:
                    cache.remove(old)
                self._read = {name}


_wisdom = _Wisdom()


@contextlib.contextmanager
def remembered_wisdom() -> Iterator[None]:
    """Save what the plans that are made in this block have learnt, for later runs."""
    with _planner:
        yield
        _wisdom.save()
