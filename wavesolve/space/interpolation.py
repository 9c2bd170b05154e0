"""Band-limited interpolation along one axis, at many positions.

The weights of `bases.cardinal` fill the whole axis. Here they are written, in three ways, as a map of the
axis that all positions share followed by a short stencil for each. Which is cheapest depends on the number
of positions, and `points.PointOperator` chooses.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wavesolve.signals.pieces import lobatto
from wavesolve.space import bases
from wavesolve.space.grid import Axis

# Within one cell a band-limited function turns by at most π, so its Chebyshev terms fall as (π/4)ⁿ/n!.
_DEGREE = 17
# Kaiser and Bessel's kernel, on a grid twice as fine, gains this exponent of accuracy for each point.
_GAIN = math.pi / math.sqrt(2)


class Stencils(NamedTuple):
    """Position p has `weights[p]` on the indices from `starts[p]` on, which wrap around."""

    starts: np.ndarray
    weights: np.ndarray


class Interpolation:
    """With `smooth`, the spectrum is rolled off as a source's is. Errors up to `accuracy` are allowed."""

    def __init__(self, axis: Axis, positions: np.ndarray, smooth: bool, accuracy: float) -> None:
        self.axis, self.accuracy = axis, max(accuracy, 1e-16)
        #: The positions, in cells from the first point.
        self.places = (positions - axis.points[0]) / axis.spacing
        self.distinct, self.owner = np.unique(self.places, return_inverse=True)
        #: One period of a field with its mirror images: which point each entry is, and with which sign.
        images = bases.unfold(axis, np.arange(1, axis.n + 1))
        self.index, self.sign = np.abs(images) - 1, np.sign(images).astype(float)
        self.period = len(self.index)
        cycles = np.fft.rfftfreq(self.period)
        self.spectrum = bases._roll_off(2 * cycles) if smooth else np.ones(len(cycles))
        #: How many cells to each side a position feels. Without the roll-off, the tails fall as 1/distance.
        self.reach = self.period
        if smooth:
            tail = np.abs(np.fft.irfft(self.spectrum, self.period)[: self.period // 2 + 1])
            self.reach = int(np.flatnonzero(tail > self.accuracy).max(initial=0)) + 2
        self.width = min(2 * self.reach, axis.n)
        self.fine_width = min(math.ceil(math.log(30 / self.accuracy) / _GAIN), 17)

    def stencils(self) -> Stencils:
        """The weights on the axis itself, `width` of them for each position."""
        starts, weights = self._cardinal(self.width)
        return Stencils(starts[self.owner], weights[self.owner])

    def rows(self) -> tuple[np.ndarray, Stencils]:
        """A matrix with a row for each distinct position, and the stencils that pick from its result."""
        return self._cardinal(self.axis.n).weights, Stencils(self.owner, np.ones((len(self.owner), 1)))

    def _cardinal(self, width: int) -> Stencils:
        n, cells, count = self.axis.n, np.floor(self.distinct).astype(int), len(self.distinct)
        span = min(2 * self.reach, self.period)
        offsets = np.arange(span) + 1 - (span + 1) // 2
        fractions, fit = self.distinct - cells, np.eye(count if count <= _DEGREE else 0)
        if count > _DEGREE:
            nodes, to_series = lobatto(_DEGREE)
            fractions, fit = nodes, chebyshev.chebvander(2 * fractions - 1, _DEGREE) @ to_series.T
        shifts = np.exp(-2j * np.pi * np.outer(fractions, np.fft.rfftfreq(self.period)))
        weights = fit @ np.fft.irfft(self.spectrum * shifts, self.period)[:, offsets]
        starts = np.zeros(count, int) if width == n else cells + offsets[0]
        starts = starts.clip(0, n - width) if self.axis.walls else starts % n
        entries = (cells[:, None] + offsets) % self.period
        targets = (self.index[entries] - starts[:, None]) % n + width * np.arange(count)[:, None]
        folded = np.bincount(targets.ravel(), (weights * self.sign[entries]).ravel(), count * width)
        return Stencils(starts, folded.reshape(count, width))

    # The rest is the non-uniform FFT: refine the axis by its spectrum, divided by that of a short kernel, and
    # then interpolate with that kernel.

    @cached_property
    def fine_range(self) -> range:
        """The points, half a cell apart, that the fine stencils touch."""
        first, last = (math.floor(2 * place - self.fine_width / 2) + 1 for place in self.distinct[[0, -1]])
        return range(first, last + self.fine_width)

    @property
    def _shape(self) -> float:
        return 0.75 * np.pi * self.fine_width

    def fine_stencils(self) -> Stencils:
        starts = np.floor(2 * self.places - self.fine_width / 2).astype(int) + 1
        z = ((starts - 2 * self.places)[:, None] + np.arange(self.fine_width)) / (self.fine_width / 2)
        weights = np.i0(self._shape * np.sqrt((1 - z * z).clip(0))) / np.i0(self._shape)
        return Stencils(starts - self.fine_range.start, weights)

    @cached_property
    def _filter(self) -> np.ndarray:
        """A column: the spectrum over the kernel's, with the shift that puts `fine_range` first."""
        root = np.sqrt(self._shape**2 - (np.pi / 2 * self.fine_width * np.fft.rfftfreq(self.period)) ** 2)
        turns = np.arange(len(root)) * self.fine_range.start % (2 * self.period) / (2 * self.period)
        gain = self.spectrum * np.i0(self._shape) * root / (self.fine_width * np.sinh(root))
        return (gain * np.exp(2j * np.pi * turns))[:, None]

    def refine(self, values: np.ndarray) -> np.ndarray:
        """From the axis's points to those of `fine_range`, along the middle of three dimensions."""
        import scipy.fft

        if self.axis.walls:
            values = values[:, self.index] * self.sign[:, None].astype(values.dtype)
        spectrum = scipy.fft.rfft(values, axis=1)
        spectrum *= (2 * self._filter).astype(spectrum.dtype)
        spectrum[:, -1] /= 2 - self.period % 2  # the Nyquist mode is shared between k and −k
        fine, count = scipy.fft.irfft(spectrum, 2 * self.period, axis=1), len(self.fine_range)
        return fine[:, :count] if count <= 2 * self.period else fine.take(np.arange(count), 1, mode="wrap")

    def coarsen(self, fine: np.ndarray) -> np.ndarray:
        """The transpose of `refine`. It may overwrite `fine`."""
        import scipy.fft

        size = 2 * self.period
        for first in range(size, fine.shape[1], size):
            fine[:, : min(size, fine.shape[1] - first)] += fine[:, first : first + size]
        spectrum = scipy.fft.rfft(fine, size, axis=1)[:, : len(self._filter)]
        spectrum *= self._filter.conj().astype(spectrum.dtype)
        images = scipy.fft.irfft(spectrum, self.period, axis=1)
        if not self.axis.walls:
            return images
        images *= self.sign[:, None]
        images = images.reshape(len(fine), -1, self.axis.n, fine.shape[2])
        return images[:, ::2].sum(axis=1) + images[:, 1::2, ::-1].sum(axis=1)
