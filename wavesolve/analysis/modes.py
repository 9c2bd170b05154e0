"""The modes along one axis of saved frames, which may be strided or laid out as another solver likes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from wavesolve.errors import InputError
from wavesolve.space.bases import unfold, wavenumbers
from wavesolve.space.grid import Axis

_Transform = Callable[..., np.ndarray]
_LARGEST_MATRIX = 4096


@dataclass(frozen=True)
class Modes:
    """The samples `kept` along an axis lie at `offset + stride · j` cells from the low end of `axis`."""

    axis: Axis
    kept: range
    offset: float
    stride: int = 1

    @property
    def is_fast(self) -> bool:
        return self.stride == 1 or (not self.axis.walls and self.axis.n % self.stride == 0)

    @cached_property
    def k(self) -> np.ndarray:
        """The wavenumbers, ascending."""
        count = len(self.kept)
        if self.axis.walls:
            return wavenumbers(replace(self.axis, n=count))
        if not self.is_fast:
            count -= 1 - count % 2  # k and −k in pairs
        return np.sort(wavenumbers(replace(self.axis, n=count)))

    @property
    def spacing(self) -> float:
        """From one wavenumber to the next."""
        return (1 if self.axis.walls else 2) * np.pi / self.axis.length

    @property
    def mirror(self) -> np.ndarray:
        """For each mode, the index of the one whose coefficient is its conjugate in a real field."""
        index = np.arange(self.k.size)
        return index if self.axis.walls else (2 * (index.size // 2) - index) % index.size

    def forward(self, values: np.ndarray, along: int) -> np.ndarray:
        """The coefficients of the modes, scaled so that their squares add up to the mean square."""
        values = values[(slice(None),) * along + (slice(self.kept.start, self.kept.stop),)]
        if not self.is_fast:
            return _apply(self._analysis, values, along)
        if not self.axis.walls:
            return scipy.fft.fftshift(scipy.fft.fft(values, axis=along, norm="forward"), along)
        return self._between_walls(scipy.fft.dst, scipy.fft.dct, values, along) / len(self.kept) ** 0.5

    def backward(self, values: np.ndarray, along: int, count: int) -> np.ndarray:
        """The inverse of `forward`, at all `count` samples."""
        if not self.is_fast:
            return _apply(self._values(False), values, along)
        if self.axis.walls:
            values = (
                self._between_walls(scipy.fft.idst, scipy.fft.idct, values, along) * len(self.kept) ** 0.5
            )
        else:
            values = scipy.fft.ifft(scipy.fft.ifftshift(values, along), axis=along, norm="forward")
        ends = [
            (self.kept.start, count - self.kept.stop) if i == along else (0, 0) for i in range(values.ndim)
        ]
        return np.pad(values, ends) if self.axis.walls else np.pad(values, ends, "wrap")

    def cells(self, count: int) -> np.ndarray:
        """The length of the axis that each of `count` samples stands for."""
        places = self.offset + self.stride * (np.arange(count) - self.kept.start)
        start = 0 if self.axis.walls else (places[0] + places[-1] - self.axis.n) / 2
        cells = np.diff([start, *(places[1:] + places[:-1]) / 2, start + self.axis.n])
        if not self.is_fast:
            # Strided samples lie unevenly about the ends, where that rule is only of second order. The least
            # change makes it exact for a density's waves, but for the shortest, which would need a wild one.
            turns = np.arange(max(1, int(0.9 * (count - 1)))) * np.pi / self.axis.n
            phases = np.outer(turns if self.axis.walls else turns[::2], places)
            waves = np.cos(phases) if self.axis.walls else np.vstack([np.cos(phases), np.sin(phases[1:])])
            missed = self.axis.n * (np.arange(len(waves)) == 0) - waves @ cells
            cells += waves.T @ np.linalg.solve(waves @ waves.T, missed)
        return cells * self.axis.spacing

    def _between_walls(
        self, sine: _Transform, cosine: _Transform, values: np.ndarray, along: int
    ) -> np.ndarray:
        assert self.axis.walls
        low, high = self.axis.walls
        centred = self.offset == 0.5
        kind = (2 if low == high else 4) if centred else (1 if low == high else 3)
        # Making the types 1 and 3 orthogonal would weight their end points, and so mix the modes.
        transform = sine if low == "dirichlet" else cosine
        return transform(values, kind, axis=along, norm="ortho", orthogonalize=centred)

    def derivative(self, values: np.ndarray, along: int) -> tuple[np.ndarray, np.ndarray | float]:
        """The band-limited derivative at every sample, and the square of the part that samples cannot show.

        The derivative of the wave with two points a wavelength vanishes at the points, yet holds energy.
        """
        values = np.moveaxis(values, along, -1)
        if not self.is_fast:
            return np.moveaxis(values @ self._differences.T, -1, along), 0.0
        whole, place = self.period(values)
        size = whole.shape[-1]
        k = 2 * np.pi * np.fft.fftfreq(size, self.axis.spacing * self.stride)
        spectrum = scipy.fft.fft(whole)
        hidden = 0.0
        if size % 2 == 0:
            hidden = np.moveaxis(np.abs(spectrum[..., size // 2, None] * k[size // 2] / size) ** 2, -1, along)
            k[size // 2] = 0
        slope = scipy.fft.ifft(spectrum * (1j * k), overwrite_x=True)[..., place]
        return np.moveaxis(slope if np.iscomplexobj(values) else slope.real, -1, along), hidden

    def period(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One period of the field, mirrored in any walls, and where each sample lies in it."""
        samples = np.arange(values.shape[-1])
        if not self.axis.mirrors:
            return values[..., : len(self.kept)], samples % len(self.kept)
        low, high = self.axis.mirrors
        centred = self.offset == 0.5
        place = samples + int(self.offset) - self.kept.start
        box = np.zeros((*values.shape[:-1], self.axis.n + (not centred)), values.dtype)
        box[..., place] = values
        if centred:
            return unfold(self.axis, box), place
        both = np.concatenate([box, high * box[..., -2:0:-1]], -1)  # points on a wall have no image
        return (both if low == high else np.concatenate([both, -both], -1)), place

    def _values(self, derivative: bool) -> np.ndarray:
        phase = np.outer((self.offset + self.stride * np.arange(len(self.kept))) * self.axis.spacing, self.k)
        if not self.axis.walls:
            return np.exp(1j * phase) * (1j * self.k if derivative else 1)
        quarter_turns = derivative - (self.axis.walls[0] == "dirichlet")
        scale = np.where(self.k == 0, 1, 2**0.5) * (self.k if derivative else 1)
        return np.cos(phase + quarter_turns * np.pi / 2) * scale

    @cached_property
    def _analysis(self) -> np.ndarray:
        """Strided samples that do not repeat with the box have no fast transform: solve for the modes."""
        if len(self.kept) > _LARGEST_MATRIX:
            raise InputError(
                f"{self.axis.name} is saved with stride {self.stride}, which can be analysed for at most "
                f"{_LARGEST_MATRIX} saved points unless the axis is periodic and the stride divides its "
                f"{self.axis.n} points; save it without a stride"
            )
        orthogonal, triangle = np.linalg.qr(self._values(False))
        return np.linalg.solve(triangle, orthogonal.conj().T)

    @cached_property
    def _differences(self) -> np.ndarray:
        return (self._values(True) @ self._analysis).real


def of_saved_grid(axis: Axis, points: np.ndarray) -> Modes:
    """The modes of an axis of wavesolve's, saved at `points`."""
    cells = (points - axis.lo) / axis.spacing
    stride = round(cells[1] - cells[0]) if len(points) > 1 else axis.n
    first = round(2 * cells[0]) / 2
    even = np.allclose(cells, first + stride * np.arange(len(points)), rtol=0, atol=0.01)
    if not (even and 0 <= first < stride and cells[-1] + stride > axis.n - 0.25):
        raise InputError(
            f"{axis.name} covers {points[0]:g} to {points[-1]:g}, not the run's whole axis from "
            f"{axis.lo:g} to {axis.hi:g}, so its modes are not the run's; do not cut the run in space. "
            "If the coordinate was shifted or rescaled, pass one variable alone, such as run.u"
        )
    return Modes(axis, range(len(points)), first, stride)


def of_samples(
    name: str, first: float, step: float, walls: tuple[str, str] | None, sample: np.ndarray
) -> list[Modes]:
    """What the modes of another solver's axis may be, likeliest first.

    `sample` holds some frames, with this axis last.

    Solvers differ on whether both ends of a periodic axis are saved, and on whether the outermost points
    lie on the walls, half a cell inside or a whole one. The wrong reading puts a kink in the field, so
    the right one is that with the least at short wavelengths. A field that is rough anyway leaves several.
    """
    count = sample.shape[-1]
    size = np.abs(sample).max()

    def layout(start: int, stop: int, offset: float, cells: int) -> Modes:
        lo = first + (start - offset) * step
        return Modes(
            Axis(name, lo, lo + cells * step, cells, walls or "periodic"), range(start, stop), offset
        )

    def alike(one: np.ndarray, other: np.ndarray | float) -> bool:
        return bool(np.abs(one - other).max() <= 1e-6 * size)

    if not walls:
        options = [layout(0, count, 0, count)]
        if count > 3:
            gap, *steps = (
                np.abs(sample[..., i] - sample[..., j]).max() for i, j in ((0, -1), (0, 1), (-1, -2))
            )
            # Ends that are alike only because the field is quiet or symmetric there prove nothing.
            is_copy = gap < 1e-5 * min(steps) and not alike(sample[..., 1], sample[..., -2])
            if gap <= 0.1 * min(steps):
                options.insert(0 if is_copy else 1, layout(0, count - 1, 0, count - 1))
    else:
        low, high = (int(wall == "dirichlet") for wall in walls)
        options = [layout(0, count, 0.5, count)]
        if count > 3 and (low or high):
            options.append(layout(0, count, low, count - 1 + low + high))
        if count > 3 and all(alike(sample[..., end], 0) for end in [0] * low + [-1] * high):
            beside = any(not alike(sample[..., end], 0) for end in [1] * low + [-2] * high)
            options.insert(0 if beside else 1, layout(low, count - high, low, count - 1))

    def roughness(modes: Modes) -> float:
        short = np.abs(modes.k) >= np.abs(modes.k).max() / 2
        return float(np.abs(modes.forward(sample, sample.ndim - 1)[..., short]).mean() + 1e-14 * size)

    if len(options) == 1:
        return options
    scores = np.array([roughness(modes) * (1.5 if index else 1) for index, modes in enumerate(options)])
    return [
        options[index] for index in np.argsort(scores, kind="stable") if scores[index] <= 3 * scores.min()
    ]


def _apply(matrix: np.ndarray, values: np.ndarray, along: int) -> np.ndarray:
    return np.moveaxis(np.moveaxis(values, along, -1) @ matrix.T, -1, along)
