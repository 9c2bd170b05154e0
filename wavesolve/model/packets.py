"""A Gaussian packet, with the velocity that makes it travel one way."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesolve.errors import InputError, real_number, whole_number
from wavesolve.model import symbols
from wavesolve.model.equations import Equation
from wavesolve.model.medium import Medium
from wavesolve.model.sources import check_inside
from wavesolve.model.unknowns import Unknowns
from wavesolve.space import bases
from wavesolve.space.domain import Domain
from wavesolve.space.grid import Grid, periodic_grid


@dataclass(frozen=True)
class WavePacket:
    """A Gaussian packet that travels one way, as `u0`. It sets the velocity too, and a `v0` is added to that.

    ::

        u = amplitude · exp(−|x − center|² / (2 width²)) · cos(k·(x − center))

    Each Fourier mode gets the sign of frequency that moves it along k, under the equation's own ω.

    Parameters
    ----------
    k : float or sequence
        The wavenumber, with a number for each axis.
    center : float or sequence, default 0
        Where it starts: one number for all axes, or one for each. It wraps round a periodic axis.
    width : float or sequence, default 1
        The standard deviation of its envelope, likewise.
    amplitude : complex, default 1
        Its height. A complex one makes the run complex.
    branch : int, default 0
        For several fields, the branch on which it travels, counted from the lowest frequency. As an entry of
        a dict, a packet starts in that field alone.

    Examples
    --------
    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(-16, 16, 256))
    >>> run = ws.solve(ws.Wave(), grid, u0=ws.WavePacket(k=8, center=-5), t_end=10)
    >>> float(run.u[-1].idxmax())
    5.0
    """

    k: Any
    center: Any = 0.0
    width: Any = 1.0
    amplitude: complex = 1.0
    branch: int = 0

    def __post_init__(self) -> None:
        for name in ("k", "center", "width"):
            given = getattr(self, name)
            label, positive = f"WavePacket {name}", name == "width"
            if isinstance(given, list | tuple) or np.ndim(given):
                value: float | tuple[float, ...] = tuple(
                    real_number(part, label, positive=positive) for part in given
                )
            else:
                value = real_number(given, label, positive=positive)
            object.__setattr__(self, name, value)
        if not isinstance(self.amplitude, numbers.Complex) or not np.isfinite(complex(self.amplitude)):
            raise InputError(f"WavePacket amplitude is {self.amplitude!r}; give a finite number")
        object.__setattr__(self, "branch", whole_number(self.branch, "WavePacket branch", least=0))


def launch(
    packet: WavePacket, medium: Medium, unknowns: Unknowns, field: int | None, argument: str
) -> tuple[np.ndarray, np.ndarray]:
    """u and u_t, each (fields, *local shape), of a packet in one `field` or, with None, on its branch."""
    domain = medium.domain
    k, center, width = _geometry(packet, domain.grid, argument)
    count = len(unknowns.fields)
    if packet.branch >= (count if field is None else 1):
        limit = f"the branches are 0 to {count - 1}" if field is None else "a single field has only branch 0"
        raise InputError(f"{argument} has branch {packet.branch}, but {limit}")
    if field is None and unknowns.doubled:
        raise InputError(f"{argument}: with a complex Ω², give the packet for one field, in a dict")

    offsets = []
    for axis, points, middle in zip(domain.grid.axes, domain.points.values(), center, strict=True):
        offset = points - middle
        offsets.append(offset if axis.walls else offset - axis.length * np.round(offset / axis.length))
    shape = np.cos(sum(part * offset for part, offset in zip(k, offsets, strict=True)))
    for offset, spread in zip(offsets, width, strict=True):
        shape *= np.exp(-0.5 * (offset / spread) ** 2)

    equation = medium.frozen_at(center)
    u, v = _one_way(shape, k, equation, domain, unknowns, field, packet.branch)
    if medium.varies("speed", "mass2"):  # the frequency follows the medium across the packet
        local = medium.speed**2 * (k @ k) + medium.mass2
        v *= np.sqrt(np.abs(local / (equation.speed**2 * (k @ k) + equation.mass2 or 1.0)))
    if unknowns.doubled:
        u, v = (part[:count] + 1j * part[count:] for part in (u, v))
    if packet.amplitude == 1 and not np.iscomplexobj(packet.amplitude):
        return u, v
    return u * packet.amplitude, v * packet.amplitude


def _geometry(packet: WavePacket, grid: Grid, argument: str) -> list[np.ndarray]:
    axes = grid.axes
    vectors = []
    for name in ("k", "center", "width"):
        value = getattr(packet, name)
        if np.shape(value) != (len(axes),) and (np.ndim(value) or (name == "k" and len(axes) > 1 and value)):
            raise InputError(
                f"{argument} has {name}={value} but the grid has {len(axes)} dimension(s); "
                "give a number for each"
            )
        vectors.append(np.broadcast_to(value, len(axes)))
    check_inside(vectors[1], grid, f"the center of {argument}")
    for axis, part in zip(axes, vectors[0], strict=True):
        if abs(part) * axis.spacing >= np.pi:
            raise InputError(
                f"{argument} has k = {part:g} along {axis.name}, but the grid resolves only "
                f"|k| < {np.pi / axis.spacing:g}; use more points"
            )
    return vectors


def _one_way(
    shape: np.ndarray,
    carrier: np.ndarray,
    equation: Equation,
    domain: Domain,
    unknowns: Unknowns,
    field: int | None,
    branch: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Give each Fourier mode the sign of frequency that moves it along the carrier."""
    from wavesolve.space.transform import Transform

    # Walls allow only standing modes, so the travelling ones come from a periodic box of the same size.
    grid = periodic_grid(domain.grid)
    transform = Transform(grid, domain.comm, 1)
    k = transform.spread(bases.wavenumbers)
    spectrum = transform.forward(shape)[0]
    count = len(unknowns.fields) * (1 + unknowns.doubled)
    start = np.eye(count)[field] if field is not None else _polarisation(equation, grid, carrier, branch)
    u, v = np.empty((2, count, *spectrum.shape), complex) if count > 1 else (None, spectrum[None])
    for rows in np.array_split(
        np.arange(len(spectrum)), spectrum.size // 2**16 + 1
    ):  # keeps temporaries small
        here = [k[0], *(part[rows] for part in k[1:])]
        along = [
            np.where(bases.is_nyquist(a, part), 0, part) * c
            for a, part, c in zip(grid.axes, here, carrier, strict=True)
        ]
        way = np.sum(np.broadcast_arrays(*along), axis=0)
        way = np.where(np.abs(way) > 1e-12 * sum(map(np.abs, along)), np.sign(way), 0)[..., None]
        matrix, damping = symbols.grid_coefficients(equation, grid, here, unknowns.doubled)
        # The fields are real, so the wave against the carrier is the conjugate of the one at −k.
        omega, right, _ = symbols.free_waves(_conjugate_where(way[..., None] < 0, matrix), damping)
        rate = omega.imag - 1j * way * omega.real
        if u is None:
            v[0, rows] *= rate[..., 0]
            continue
        right = _conjugate_where(way[..., None] < 0, right)
        weights = _shares(omega, right, start.real + 1j * way * start.imag) * spectrum[rows, :, None]
        if field is None:  # branches that coincide, as the two S waves do, count as one
            weights *= np.abs(omega - omega[..., branch, None]) <= 1e-10 * np.abs(omega)
        u[:, rows], v[:, rows] = (np.einsum("...ib,...b->i...", right, w) for w in (weights, weights * rate))

    def points(modes: np.ndarray) -> np.ndarray:
        return (
            transform.backward(modes)
            if count == 1
            else np.concatenate([transform.backward(m[None]) for m in modes])
        )

    return shape[None] if u is None else points(u), points(v)


def _conjugate_where(condition: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(condition, values.conj(), values) if np.iscomplexobj(values) else values


def _shares(omega: np.ndarray, polarisations: np.ndarray, start: np.ndarray) -> np.ndarray:
    """How much of each branch makes up the fields `start`."""
    # Polarisations also look alike where fields have very different units, but frequencies then do not.
    alike = np.abs(np.linalg.det(polarisations)) < 1e-7
    if (alike & (np.abs(np.diff(omega)) <= 1e-6 * np.abs(omega[..., 1:])).any(axis=-1)).any():
        raise InputError(
            "u0: this Ω² is defective, so a WavePacket has no branch to travel on; give u0 and v0"
        )
    return np.linalg.solve(polarisations, np.broadcast_to(start, omega.shape)[..., None])[..., 0]


def _polarisation(equation: Equation, grid: Grid, carrier: np.ndarray, branch: int) -> np.ndarray:
    """The branch's unit eigenvector at the carrier, with its largest entry positive."""
    waves = symbols.free_waves(*symbols.coefficients(equation, list(carrier), grid.names))
    vector = waves.polarisation[:, branch]
    largest = vector[np.argmax(np.abs(vector) > (1 - 1e-9) * np.abs(vector).max())]
    return vector * abs(largest) / largest
