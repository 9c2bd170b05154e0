"""The energy density and flux of saved frames: those of `model.energy`, with the potential added.

A `Dispersive` equation has e = ½|u_t|² + ½|Ωu|² + V. Its Ω acts at a distance, so it has no local flux.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesolve._types import Numbers, Reals
from wavesolve.analysis.frames import Frames
from wavesolve.analysis.setting import Setting
from wavesolve.errors import InputError
from wavesolve.formulas import parse
from wavesolve.model import energy, symbols
from wavesolve.model.equations import Coupled, Equation
from wavesolve.oscillators.eigen import normal_modes
from wavesolve.space.grid import grid_of_axes


class Local(NamedTuple):
    """For some frames."""

    density: np.ndarray  # (frames, x, ...)
    flux: np.ndarray | None  # (frames, component, x, ...)
    total_flux: np.ndarray  # (frames, component); without a local flux, only good enough to follow a packet


class Energy:
    def __init__(self, frames: Frames, equation: Equation) -> None:
        self.frames, self.equation = frames, equation
        self.has_flux = symbols.is_isotropic(equation)
        self._setting = Setting(frames, equation)
        self._medium = medium = self._setting.medium()
        if lost := self._setting.missing & {"speed", "density", "mass", "mass2"}:
            raise InputError(
                f"the run's {min(lost)} was a callable, which its file could not record; give equation="
            )
        if equation.expansion and not self.has_flux:
            raise InputError("energy_transport takes no Dispersive equation that expands; use run.energy")
        #: The length of the axis that each point stands for.
        self.cells = [modes.cells(n) for modes, n in zip(frames.modes, frames.shape, strict=True)]
        self._potential = equation.potential and parse(
            equation.potential, [*equation.fields, *frames.space, "t"], "potential"
        )
        self._timed = [one for one in medium.timed if one.name != "damping"]
        self._strains: list[Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] = []
        if not self.has_flux:
            self._prepare_operator()
        elif medium.varies("density") and frames.grid and frames.shape == frames.grid.shape:
            from wavesolve.analysis.interfaces import Strain

            density = np.broadcast_to(medium.density, frames.shape)
            self._strains = [Strain(frames, density, along) for along in range(len(frames.shape))]

    def __call__(self, chunk: slice) -> Local:
        if not self.has_flux or not (self._timed or self.equation.expansion):
            return self._with_first_coefficients(chunk)
        each = [self._with_first_coefficients(slice(i, i + 1)) for i in range(chunk.start, chunk.stop)]
        return Local(*map(np.concatenate, zip(*each, strict=True)))

    def _with_first_coefficients(self, chunk: slice) -> Local:
        frames = self.frames
        u, v = (
            [frames.read_finite(name, chunk) for name in names]
            for names in (frames.fields, frames.derivatives)
        )
        potential = self._potential_density(u, frames.time.values[chunk])
        if not self.has_flux:
            stored, total = self._stored_by_operator(u, v)
            return Local(np.sum(np.abs(v) ** 2, axis=0) / 2 + potential + stored, None, total)
        squares, mass2 = self._coefficients(frames.time.values[chunk.start])
        a, lapse = self._setting.scale_factor(chunk.start)
        squares = [square / a**2 for square in squares]
        weight = energy.weight(self._medium.density, squares[0])
        flux = np.zeros((len(u[0]), len(frames.modes), *frames.shape))
        strains = np.zeros((len(u), *u[0].shape))
        for field, rate, speed2, strain in zip(u, v, squares, strains, strict=True):
            for along, modes in enumerate(frames.modes):
                if self._strains:
                    gradient, square = self._strains[along](field)
                else:
                    gradient, hidden = modes.derivative(field, along + 1)
                    square = np.abs(gradient) ** 2 + hidden
                strain += square
                flux[:, along] += weight * energy.unweighted_flux(rate, gradient, speed2)
        density = energy.unweighted_density(u, [rate / lapse for rate in v], list(strains), squares, mass2)
        return Local((density + potential) * weight, flux, self.integral(flux))

    def _coefficients(self, t: float) -> tuple[list[Reals], list[list[Numbers]]]:
        """c² of each field, and the mass matrix."""
        medium, linear = self._medium, self._medium.equation
        speeds: list[Reals] = [medium.speed]
        mass2: list[list[Numbers]] = [[medium.mass2]]
        if isinstance(linear, Coupled):
            speeds = list(np.broadcast_to(np.asarray(linear.speed), len(linear.fields)))
            mass2 = np.asarray(linear.mass2).tolist()
        for one in self._timed:
            if one.name == "speed":
                speeds = [one(t) if one.field in (None, i) else c for i, c in enumerate(speeds)]
            else:
                mass2[one.field or 0][one.column or 0] = one(t)
        return [speed**2 for speed in speeds], mass2

    def integral(self, values: np.ndarray, keep: int | None = None) -> np.ndarray:
        """Over the last axes, which are those of space. Along `keep` the result is each point's part."""
        for along in reversed(range(len(self.cells))):
            after = int(keep is not None and keep > along)
            if along == keep:
                values = values * self.cells[along]
            else:
                values = np.tensordot(values, self.cells[along], (-1 - after, 0))
        return values

    def _potential_density(self, u: list[np.ndarray], times: np.ndarray) -> np.ndarray | float:
        if not (potential := self._potential):
            return 0.0

        def evaluate(shift: float) -> np.ndarray:
            fields = {name: field + shift for name, field in zip(self.equation.fields, u, strict=True)}
            t = times.reshape(-1, *[1] * len(self.cells))
            return np.real(potential(t=t, **self._setting.points, **fields))

        values = evaluate(0)
        return evaluate(1e-100) if np.isnan(values).any() else values  # 0 · log 0 takes its limit

    def _prepare_operator(self) -> None:
        axes = [modes.k for modes in self.frames.modes]
        grid = self.frames.grid or grid_of_axes([modes.axis for modes in self.frames.modes])
        matrix = symbols.grid_matrix(
            self.equation, grid, np.meshgrid(*axes, indexing="ij", sparse=True), False
        )
        matrix = (matrix + symbols.adjoint(matrix)) / 2
        values, vectors = normal_modes(matrix)
        # Modes with Ω² < 0 store negative energy.
        self._roots = [
            (sign, vectors * np.sqrt(np.maximum(sign * values, 0))[..., None, :] @ symbols.adjoint(vectors))
            for sign in (1, -1)
            if (sign * values > 0).any()
        ]
        self._slopes = [
            np.gradient(matrix, k, axis=along) if k.size > 1 else 0 * matrix for along, k in enumerate(axes)
        ]

    def _stored_by_operator(self, u: list[np.ndarray], v: list[np.ndarray]) -> tuple[Reals, np.ndarray]:
        position, rate = np.stack(u, -1), np.stack(v, -1)
        for along, modes in enumerate(self.frames.modes, 1):
            position, rate = modes.forward(position, along), modes.forward(rate, along)
        stored: Reals = 0.0
        for sign, root in self._roots:
            values = np.einsum("...ij,t...j->t...i", root, position)
            for along, modes in enumerate(self.frames.modes, 1):
                values = modes.backward(values, along, self.frames.shape[along - 1])
            stored = stored + sign / 2 * np.sum(np.abs(values) ** 2, axis=-1)
        volume = np.prod([modes.axis.length for modes in self.frames.modes])
        total = [
            np.einsum("t...i,...ij,t...j->t...", rate.conj(), slope, position)
            .imag.reshape(len(rate), -1)
            .sum(axis=1)
            for slope in self._slopes
        ]
        return stored, np.stack(total, 1) * volume / 2


def require_state(frames: Frames, fields: tuple[str, ...]) -> None:
    """The energy needs every field, and the time derivative of each."""
    if len(frames.fields) != len(fields):
        raise InputError(
            f"the equation has the fields {', '.join(fields)} but only {', '.join(frames.fields)} is at "
            "hand; save them all, or name them in that order with variable="
        )
    if not frames.derivatives:
        raise InputError(
            f"the energy needs the time derivative of {', '.join(frames.fields)}, which is not in the "
            "dataset; save it too, or name its variable with derivative="
        )
