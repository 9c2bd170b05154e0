"""Several ranks, through MPI. The transposes are mpi4py-fft's."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil

from wavesolve.native.plans import aligned
from wavesolve.parallel.base import Communicator, Exchange
from wavesolve.parallel.channel import Channel, Purpose, channel_of

T = TypeVar("T")
# The most that travels to the first rank in one message, unless a single plane is larger.
_MESSAGE_BYTES = 1 << 20


class _Transfer:
    """Moves an array (components, nx, rows) between shares of x and shares of the rows."""

    def __init__(self, channel: Channel, shape: tuple[int, int, int], dtype: np.dtype) -> None:
        slabs = Pencil([MPI.COMM_SELF, channel.comm, MPI.COMM_SELF], shape, axis=2)
        pencils = slabs.pencil(1)
        self._channel, self._size = channel, math.prod(shape) * dtype.itemsize
        self._transfer = slabs.transfer(pencils, dtype)
        self.slab_shape, self.pencil_shape = slabs.subshape, pencils.subshape

    def to_pencils(self, slabs: np.ndarray, pencils: np.ndarray) -> None:
        _open_alike(self._channel, Purpose.TRANSFER, self._size)
        self._transfer.forward(slabs, pencils)
        self._channel.close()

    def to_slabs(self, pencils: np.ndarray, slabs: np.ndarray) -> None:
        _open_alike(self._channel, Purpose.TRANSFER, -self._size)
        self._transfer.backward(pencils, slabs)
        self._channel.close()

    def __del__(self, is_over: Callable[[], bool] = MPI.Is_finalized) -> None:
        if "_transfer" in vars(self) and not is_over():
            self._transfer.destroy()


def _open_alike(channel: Channel, purpose: Purpose, size: int) -> None:
    if channel.open(purpose, size).tolist().count(size) < channel.size:
        channel.give_up("the ranks hold arrays of different sizes")


class MpiCommunicator(Communicator):
    def __init__(self, comm: MPI.Intracomm) -> None:
        channel = channel_of(comm)
        assert channel is not None
        self._channel = channel
        self._comm, self.rank, self.size = channel.comm, channel.rank, channel.size
        self._transfer = functools.lru_cache(maxsize=16)(functools.partial(_Transfer, channel))

    @property
    def is_busy(self) -> bool:
        return self._channel.is_busy

    def together(self) -> contextlib.AbstractContextManager[None]:
        return self._channel.together()

    def neighbours(self) -> int:
        name = MPI.Get_processor_name()
        return self.collect(name).count(name)

    def share(self, n: int, rank: int | None = None) -> slice:
        """As a Pencil shares them out: the first ranks have one more."""
        rank = self.rank if rank is None else rank
        each, extra = divmod(n, self.size)
        return slice(rank * each + min(rank, extra), (rank + 1) * each + min(rank + 1, extra))

    def sum(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            number = sum(self._channel.meet(Purpose.SUM, value).tolist())
            return number if number.imag else number.real
        total = np.array(value, order="C")
        _open_alike(self._channel, Purpose.ARRAYS, total.nbytes)
        self._comm.Allreduce(MPI.IN_PLACE, total)
        self._channel.close()
        return total

    def max(self, value: float) -> float:
        return float(self._channel.meet(Purpose.MAX, value).real.max())

    def collect(self, item: T) -> list[T]:
        self._channel.open(Purpose.COLLECT)
        items = self._comm.allgather(item)
        self._channel.close()
        return items

    def first(self, function: Callable[[], T]) -> T:
        result = None if self.rank else function()
        self._channel.open(Purpose.BROADCAST)
        copy = self._comm.bcast(result)
        self._channel.close()
        return copy if self.rank else result  # type: ignore[return-value]

    def along(self, axis: int, array: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if axis:
            return function(array)
        components, planes, *plane = array.shape
        rows = math.prod(plane)
        transfer = self._transfer((components, int(self.sum(planes)), rows), array.dtype)
        lines = np.empty(transfer.pencil_shape, array.dtype)
        transfer.to_pencils(np.ascontiguousarray(array).reshape(transfer.slab_shape), lines)
        lines = np.ascontiguousarray(function(lines))
        transfer = self._transfer((*lines.shape[:2], rows), lines.dtype)
        result = np.empty(transfer.slab_shape, lines.dtype)
        transfer.to_slabs(lines, result)
        return result.reshape(*result.shape[:2], *plane)

    def exchange(self, components: int, nx: int, rows: int, dtype: np.dtype) -> Exchange:
        transfer = self._transfer((components, nx, rows), dtype)
        slabs, pencils = aligned(transfer.slab_shape, dtype), aligned(transfer.pencil_shape, dtype)
        return Exchange(
            slabs,
            pencils,
            functools.partial(transfer.to_pencils, slabs, pencils),
            functools.partial(transfer.to_slabs, pencils, slabs),
        )

    def gather(self, start: int, array: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        planes = max(1, _MESSAGE_BYTES // (math.prod(array.shape[1:]) * array.itemsize))
        for rank, (first, count) in enumerate(self.collect((start, len(array)))):
            for offset in range(0, count, planes):
                stop = min(offset + planes, count)
                block = array[offset:stop]
                if rank:
                    block = self._pass(rank, 0, block, (stop - offset, *array.shape[1:]), array.dtype)
                if not self.rank:
                    yield slice(first + offset, first + stop), block

    def scatter(self, array: np.ndarray) -> np.ndarray:
        mine = array[self.share(len(array))]
        for rank in range(1, self.size):
            slab = array[self.share(len(array), rank)]
            slab = self._pass(0, rank, slab, slab.shape, array.dtype)
            mine = slab if rank == self.rank else mine
        return mine

    def _pass(
        self, source: int, target: int, block: np.ndarray, shape: tuple[int, ...], dtype: np.dtype
    ) -> np.ndarray:
        """On `target`, the `block` of `source`."""
        if self.rank in (source, target):
            block = np.ascontiguousarray(block) if self.rank == source else np.empty(shape, dtype)
        _open_alike(self._channel, Purpose.SEND, math.prod(shape) * dtype.itemsize)
        if self.rank == source:
            self._comm.Send(block, target)
        elif self.rank == target:
            self._comm.Recv(block, source)
        self._channel.close()
        return block
