"""Turn frames, which a file holds time by time, into one time series for each mode.

The file is read twice: once to see which modes hold more than rounding, and once to gather those. What
does not fit in memory is transposed through a temporary file.
"""

from __future__ import annotations

import contextlib
import copy
import io
import math
import shutil
import tempfile
from collections.abc import Iterator

import numpy as np

from wavesolve.analysis.fitting import EPSILON
from wavesolve.analysis.frames import Frames

MEMORY = 2**24  # bytes of series that are held at once, at most
_FEW_FRAMES = 2**22  # and at least, for a small grid
_ABOVE_ROUNDING = 10


class Series:
    """The modes that hold a signal. Of k and −k in a real field, which say the same, only one is kept.

    index, twin: their flat positions in the grid of wavenumbers, and those of their conjugates.
    scale: the unit of the fields in the series, and of the derivatives if there are any.
    asked: how many of the first channels are those of the chosen fields. With `together`, the run's
        other fields follow.
    rounding: the noise that the stored numbers' precision leaves in each channel.
    signed: whether a channel is a complex coefficient, and not its real or its imaginary part.
    """

    def __init__(
        self, frames: Frames, chosen: slice, *, together: bool = False, signed: bool = False
    ) -> None:
        self._frames, self._chosen, self.signed = frames, chosen, signed
        others, rates = frames.companions() if together else ([], [])
        self._groups = [names for names in (frames.fields + others, frames.derivatives + rates) if names]
        self.count = chosen.stop - chosen.start
        self.shape = tuple(modes.k.size for modes in frames.modes)
        self.parts = 2 if frames.is_complex or not all(modes.axis.walls for modes in frames.modes) else 1
        self.channels = (1 if signed else self.parts) * sum(map(len, self._groups))
        self.asked = (1 if signed else self.parts) * len(frames.fields)

        powers, self.scale = [], []
        for names in self._groups:
            power, largest = np.zeros(math.prod(self.shape)), 0.0
            for chunk in frames.chunks(chosen):
                for name in names:
                    squares = np.abs(self._spectra(name, chunk)) ** 2
                    power += squares.sum(axis=0)
                    largest = max(largest, float(squares.sum(axis=1).max()))
            powers.append(power / self.count)
            self.scale.append(largest**0.5)
        times = frames.time.values[chosen]
        self.scale[0] = self.scale[0] or 1.0
        if frames.derivatives:  # one that is next to nothing is rounding, which must not be magnified
            self.scale[1] = max(self.scale[1], 1e-8 * self.scale[0] / abs(times[-1] - times[0]))

        steps = [
            _rounding(frames, name, scale)
            for names, scale in zip(self._groups, self.scale, strict=True)
            for name in names
        ]
        self.rounding = max(steps) / math.prod(self.shape) ** 0.5
        self.rounding *= self.parts**0.5 if signed else 1
        if not all(modes.is_fast for modes in frames.modes):
            self.rounding *= 8  # solving for the modes magnifies it
        total = sum(power / scale**2 for power, scale in zip(powers, self.scale, strict=True))
        self.index = self.twin = np.flatnonzero(
            total > self.channels * (_ABOVE_ROUNDING * self.rounding) ** 2
        )
        #: The mean square of the fields in each mode of the grid.
        self.power = powers[0]
        if not frames.is_complex:
            place = zip(frames.modes, np.unravel_index(self.index, self.shape), strict=True)
            twin = np.ravel_multi_index(tuple(modes.mirror[at] for modes, at in place), self.shape)
            self.index, self.twin = self.index[self.index >= twin], twin[self.index >= twin]

    def blocks(self) -> Iterator[np.ndarray]:
        """The series, as arrays (modes, frames, channels) in the order of `index`.

        The channels run over fields then derivatives, within those over the variables, and unless
        `signed` over the real and imaginary parts.
        """
        width = self.parts * sum(map(len, self._groups))
        modes, row = self.index.size, 8 * width
        memory = min(MEMORY, max(_FEW_FRAMES, 32 * modes * row))
        if not modes:
            return
        fits = modes * self.count * row <= memory
        height = max(1, memory // (modes * row))
        tiles = [slice(start, min(start + height, self.count)) for start in range(0, self.count, height)]
        with io.BytesIO() if fits else _scratch(modes * self.count * row) as store:
            for tile in tiles:
                store.write(self._tile(tile, self.index).data)
            edges = np.linspace(0, modes, min(modes, math.ceil(modes * self.count * row / memory)) + 1)
            for first, last in zip(edges[:-1].astype(int), edges[1:].astype(int), strict=True):
                block = np.empty((last - first, self.count, width))
                for tile in tiles:
                    length = tile.stop - tile.start
                    store.seek((tile.start * modes + int(first) * length) * row)
                    data = np.frombuffer(store.read(len(block) * length * row))
                    block[:, tile] = data.reshape(len(block), length, width)
                yield self._as(block, self.signed)

    def on_grid(self, values: np.ndarray, empty: float = np.nan, *, odd: bool = False) -> np.ndarray:
        """Values by mode and branch, spread over the whole grid of wavenumbers. `odd` is for ω itself."""
        whole = np.full((math.prod(self.shape), values.shape[1]), empty)
        whole[self.twin] = (-values if odd else values)[:, ::-1] if self.signed else values
        whole[self.index] = values
        return whole.reshape(*self.shape, values.shape[1])

    def loudest(self, count: int) -> np.ndarray:
        """The part of `index` that has the most power."""
        return np.sort(self.index[np.argsort(self.power[self.index])[::-1][:count]])

    def spread(self, count: int, loudest: int = 0) -> Series:
        """The same for a few modes from across the grid, leaving out the weakest; and the `loudest`."""
        loud = self.loudest(max(count, 3 * self.index.size // 4))
        chosen = loud[(2 * np.arange(count) + 1) * loud.size // (2 * count)]
        return self.part(np.union1d(chosen, self.loudest(loudest)))

    def part(self, index: np.ndarray) -> Series:
        """The same for an ascending part of `index`."""
        few = copy.copy(self)
        few.index, few.twin = index, self.twin[np.searchsorted(self.index, index)]
        return few

    def some(self, index: np.ndarray, frames: int, signed: bool) -> np.ndarray:
        """The first frames of the series of a few modes."""
        return self._as(self._tile(slice(0, min(frames, self.count)), index), signed)

    def _as(self, block: np.ndarray, signed: bool) -> np.ndarray:
        return block if not signed else block.view(complex) if self.parts == 2 else block.astype(complex)

    def _tile(self, tile: slice, index: np.ndarray) -> np.ndarray:
        start, variables = self._chosen.start + tile.start, sum(map(len, self._groups))
        values = np.empty(
            (index.size, tile.stop - tile.start, variables), complex if self.parts == 2 else float
        )
        scaled = [
            (name, scale) for names, scale in zip(self._groups, self.scale, strict=True) for name in names
        ]
        for chunk in self._frames.chunks(slice(start, self._chosen.start + tile.stop)):
            for channel, (name, scale) in enumerate(scaled):
                rows = slice(chunk.start - start, chunk.stop - start)
                values[:, rows, channel] = self._spectra(name, chunk)[:, index].T / scale
        return values.view(float)

    def _spectra(self, name: str, chunk: slice) -> np.ndarray:
        values = self._frames.expand(self._frames.read_finite(name, chunk))
        return values.reshape(len(values), -1)


def _rounding(frames: Frames, name: str, scale: float) -> float:
    """The error in a stored number, in units of `scale`."""
    variable = frames.dataset[name]
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    floats = [np.finfo(kind).eps for kind in (stored, variable.dtype) if kind.kind in "fc"]
    packing = abs(float(variable.encoding.get("scale_factor", 1))) / scale if stored.kind in "iu" else 0
    return max(0.7 * EPSILON, 0.2 * float(max(floats, default=0)), 0.25 * packing)


@contextlib.contextmanager
def _scratch(size: int) -> Iterator[io.BufferedRandom]:
    with tempfile.TemporaryFile() as file:
        folder = tempfile.gettempdir()
        if (free := shutil.disk_usage(folder).free) < size:
            raise OSError(
                f"sorting the frames by mode takes {size / 1e9:.3g} GB in {folder}, which has "
                f"{free / 1e9:.3g} GB free; set TMPDIR to a larger folder, or select fewer frames"
            )
        yield file
