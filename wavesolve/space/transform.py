"""The transform between points and modes, run in cache-sized blocks.

A transform has two halves, with a work array between them:

    points  <-- y and z, a slab of x at a time -->  work  <-- x, a few rows at a time -->  modes

A sweep visits the blocks on one side, and applies the caller's kernel to each while it is in cache.
Modes are stored as (components, rows, columns): a column is a wavenumber of x, and a row is a pair of
wavenumbers of y and z. Under MPI the ranks share out x on the one side and the rows on the other.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from wavesolve.native.plans import Plan, Recycler, aligned, remembered_wisdom
from wavesolve.parallel.communicator import Communicator
from wavesolve.parallel.threads import Workers, thread_count
from wavesolve.space import bases
from wavesolve.space.grid import Axis, Grid

_BLOCK_BYTES = 128 * 1024
# Measuring plans takes a tenth of a second, once. Smaller grids would never earn it back, with a transform
# for each frame or with hundreds.
_MEASURE_FROM, _MEASURE_BUSY_FROM = 2**15, 2**10
# Packing saves a tenth to a quarter. With few transforms, only a large grid repays its set-up.
_PACK_FROM, _PACK_BUSY_FROM = 2**17, 2**14


class _Call(NamedTuple):
    """A step that stands among plans."""

    run: Callable[[], None]


class _Block(NamedTuple):
    start: int
    values: np.ndarray
    load: tuple[Plan | _Call, ...]
    store: tuple[Plan | _Call, ...]


def _visit(
    blocks: list[_Block], kernel: Callable[..., None], arguments: tuple, load: bool, store: bool
) -> None:
    for start, values, loaders, storers in blocks:
        if load:
            for plan in loaders:
                plan.run()
        kernel(values, start, *arguments)
        if store:
            for plan in storers:
                plan.run()


def copy_in(block: np.ndarray, start: int, array: np.ndarray) -> None:
    """A kernel that fills the block from `array`."""
    block[...] = array[:, start : start + block.shape[1]]


def copy_out(block: np.ndarray, start: int, array: np.ndarray, scale: float = 1.0) -> None:
    """A kernel that puts the block into `array`."""
    target = array[:, start : start + block.shape[1]]
    if scale == 1.0:
        target[...] = block
    else:
        np.multiply(block, scale, out=target)


class Transform:
    """Real fields (components, *shape) to modes (components, rows, columns) and back.

    Blocks arrive on the side of the modes unscaled: multiply them by `scale`. `busy` says that there will
    be many transforms for each frame.
    """

    def __init__(
        self,
        grid: Grid,
        comm: Communicator,
        components: int,
        dtype: DTypeLike = np.float64,
        threads: int | None = 1,
        busy: bool = False,
    ) -> None:
        self.grid, self.comm, self.components = grid, comm, components
        self.real_dtype: np.dtype = np.dtype(dtype)
        self.slab = comm.share(grid.shape[0])
        self.shape = (self.slab.stop - self.slab.start, *grid.shape[1:])
        self.scale = 1.0 / math.prod(axis.n * (2 if axis.walls else 1) for axis in grid.axes)

        periodic = [index for index, axis in enumerate(grid.axes) if not axis.walls]
        complex_dtype = np.result_type(dtype, np.complex64)
        self.mode_dtype = complex_dtype if periodic else self.real_dtype
        #: Whether each axis keeps only its non-negative Fourier modes.
        self.halved = tuple([index] == periodic[-1:] for index in range(len(grid.axes)))
        #: The number of modes along each axis.
        self.counts = tuple(len(k) for k in self.per_axis(bases.wavenumbers))
        all_rows = math.prod(self.counts[1:])
        mine = comm.share(all_rows)
        self.mode_shape = (mine.stop - mine.start, self.counts[0])
        #: For y and z, the index of each local row's mode.
        self.row_modes = np.unravel_index(np.arange(mine.start, mine.stop), self.counts[1:] or (1,))

        work_dtype = complex_dtype if any(self.halved[1:]) else self.real_dtype
        self._work = comm.exchange(components, grid.shape[0], all_rows, work_dtype)
        self.threads = thread_count(threads, components * math.prod(self.shape), comm.size)
        self._workers = Workers()
        self._measure = math.prod(grid.shape) >= (_MEASURE_BUSY_FROM if busy else _MEASURE_FROM)
        last = grid.axes[-1]
        self._packs = (
            math.prod(grid.shape) >= (_PACK_BUSY_FROM if busy else _PACK_FROM)
            and len(grid.axes) > 1
            and not last.walls
            and last.n % 2 == 0
            and last.n >= 16
        )
        with remembered_wisdom() if self._measure else contextlib.nullcontext():
            self._modes = self._blocks(self.mode_shape, self.mode_dtype, self._plan_modes, least=16)
            if len(grid.axes) == 1:
                self._points = [[_Block(0, self._work.slabs.reshape(components, -1), (), ())]]
            else:
                self._points = self._blocks(self.shape, self.real_dtype, self._plan_points)
        form = (components, *self.shape), self.real_dtype
        is_large = math.prod(self.shape) >= _MEASURE_FROM
        self._new_values = Recycler(*form).take if is_large else partial(np.empty, *form)

    def per_axis(self, function: Callable[[Axis, bool], np.ndarray]) -> list[np.ndarray]:
        """A function from `bases`, for the modes that each axis keeps."""
        return [function(axis, half) for axis, half in zip(self.grid.axes, self.halved, strict=True)]

    def spread(self, function: Callable[[Axis, bool], np.ndarray]) -> tuple[np.ndarray, ...]:
        """`per_axis`, with each result shaped to broadcast over the local (rows, columns)."""
        first, *others = self.per_axis(function)
        rows = (values[index, None] for values, index in zip(others, self.row_modes, strict=False))
        return (first[None, :], *rows)

    def sweep_points(self, kernel: Callable[..., None], arguments: tuple, load: bool, store: bool) -> None:
        """Call `kernel(block, start, *arguments)` on blocks (components, some x, ...) of the points.

        With `load` a block holds what the last sweep of the modes stored, which is used up. With `store`
        it is passed on to the next sweep of the modes. `start` is its first local index along x.
        """
        if load:
            self._work.to_slabs()
        if len(self._points) == 1:
            _visit(self._points[0], kernel, arguments, load, store)
        else:
            self._workers.run(_visit, self._points, kernel, arguments, load, store)

    def sweep_modes(self, kernel: Callable[..., None], arguments: tuple, load: bool, store: bool) -> None:
        """The same for blocks (components, some rows, columns) of the modes."""
        if load:
            self._work.to_pencils()
        if len(self._modes) == 1:
            _visit(self._modes[0], kernel, arguments, load, store)
        else:
            self._workers.run(_visit, self._modes, kernel, arguments, load, store)

    def send(self, values: np.ndarray) -> None:
        """Pass real `values`, which broadcast to (components, *shape), to the next sweep of the modes."""
        self.sweep_points(copy_in, (np.broadcast_to(values, (self.components, *self.shape)),), False, True)

    def receive(self) -> np.ndarray:
        """What the last sweep of the modes stored, as a new real array."""
        values = self._new_values()
        self.sweep_points(copy_out, (values,), True, False)
        return values

    def forward(self, values: np.ndarray) -> np.ndarray:
        modes = np.empty((self.components, *self.mode_shape), self.mode_dtype)
        self.send(values)
        self.sweep_modes(copy_out, (modes, self.scale), True, False)
        return modes

    def backward(self, modes: np.ndarray) -> np.ndarray:
        self.sweep_modes(copy_in, (modes,), False, True)
        return self.receive()

    def _blocks(
        self, shape: Sequence[int], dtype: np.dtype, plan: Callable[..., _Block], least: int = 1
    ) -> list[list[_Block]]:
        """Cut the first axis of `shape` into a share for each thread, and each share into blocks.

        A block may grow to twice the usual size to reach `least` entries.
        """
        line = self.components * math.prod(shape[1:])
        size = max(1, _BLOCK_BYTES // (math.prod(shape[1:]) * dtype.itemsize))
        size = max(size, min(least, 2 * size))
        grain = 4 if size >= 4 else 1  # whole cache lines of the work array
        size -= size % grain
        cuts = {shape[0] * thread // self.threads // grain * grain for thread in range(self.threads)}
        edges = sorted(cuts | {shape[0]})
        shares = []
        for first, stop in itertools.pairwise(edges):
            scratch = aligned((min(size, stop - first) * line,), dtype)
            spare: dict[tuple[int, ...], tuple] = {}
            counts = {start: min(size, stop - start) for start in range(first, stop, size)}
            shares.append(
                [
                    plan(start, scratch[: count * line].reshape(self.components, count, *shape[1:]), spare)
                    for start, count in counts.items()
                ]
            )
        return shares or [[]]

    def _plan_modes(self, start: int, block: np.ndarray, spare: dict) -> _Block:
        work = self._work.pencils[:, :, start : start + block.shape[1]].transpose(0, 2, 1)
        target, forward, backward = block, "FFTW_FORWARD", "FFTW_BACKWARD"
        if walls := self.grid.axes[0].walls:
            _, forward, backward = bases.WALL_BASES[walls]
            # Sines and cosines treat the real and imaginary parts alike.
            work, target = (array[..., None].view(self.real_dtype) for array in (work, block))
        load = Plan(work, target, [2], [forward] if walls else forward, self._measure)
        store = Plan(target, work, [2], [backward] if walls else backward, self._measure)
        return _Block(start, block, (load,), (store,))

    def _plan_points(self, start: int, block: np.ndarray, spare: dict) -> _Block:
        work = self._work.slabs[:, start : start + block.shape[1]].reshape(*block.shape[:2], *self.counts[1:])
        inner = dict(enumerate(self.grid.axes[1:], start=2))
        periodic = [index for index, axis in inner.items() if not axis.walls]
        walled = {index: bases.WALL_BASES[axis.walls] for index, axis in inner.items() if axis.walls}
        load: list[Plan | _Call] = []
        store: list[Plan | _Call] = []
        if walled:
            target = block if periodic else work
            _, forward, backward = zip(*walled.values(), strict=True)
            store.append(Plan(block, target, list(walled), list(forward), self._measure))
            load.append(Plan(target, block, list(walled), list(backward), self._measure))
        if self._packs:
            before, after = self._plan_packed(block, work, len(periodic) == 2, spare)
            load, store = before + load, store + after
        elif periodic:
            store.append(Plan(block, work, periodic, "FFTW_FORWARD", self._measure))
            load.insert(0, Plan(work, block, periodic, "FFTW_BACKWARD", self._measure))
        return _Block(start, block, tuple(load), tuple(store))

    def _plan_packed(
        self, block: np.ndarray, work: np.ndarray, with_y: bool, spare: dict
    ) -> tuple[list, list]:
        """The steps that load and store a block by way of `packing`. `spare` keeps a thread's arrays."""
        from wavesolve.native import packing

        pairs, rows = block.view(self.mode_dtype), np.arange(math.prod(block.shape[2:-1]))
        if block.shape not in spare:
            # Rows a power of two apart would evict each other in the walk along y.
            padded = aligned((*pairs.shape[:-1], pairs.shape[-1] + 4 * with_y), self.mode_dtype)
            packed = padded[..., : pairs.shape[-1]]
            passes = [(pairs, packed, [-1]), *[(packed, packed, [-2])] * with_y]
            spare[block.shape] = (
                padded,
                [Plan(b, a, axes, "FFTW_BACKWARD", self._measure) for a, b, axes in reversed(passes)],
                [Plan(a, b, axes, "FFTW_FORWARD", self._measure) for a, b, axes in passes],
                [packing.twiddles(block.shape[-1], self.real_dtype, inverse) for inverse in (True, False)],
            )
        padded, backward, forward, twiddles = spare[block.shape]
        flat = [array.reshape(*block.shape[:2], -1).view(self.real_dtype) for array in (padded, work)]
        arguments = (*flat, -rows % len(rows) if with_y else rows)
        pack, unpack = (
            _Call(partial(f, *arguments, table))
            for f, table in zip((packing.pack, packing.unpack), twiddles, strict=True)
        )
        return [pack, *backward], [*forward, unpack]
