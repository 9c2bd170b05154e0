"""Probes and point sources beside a jump in the medium.

Band-limited weights reach across an interface, which does two kinds of harm, each as large as the contrast.

Divided by K = ρc², the equation is symmetric, and its source is δ / K. So the part of a delta that falls in
a softer medium is too loud, unless it is scaled by K(x) / K(x₀). That also makes sources and probes
reciprocal.

Where the density jumps, so does the field's slope, and the band-limited interpolant rings. There a point
uses only the grid's points that are near it and on its own side.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from types import EllipsisType

import numpy as np
from numpy.typing import DTypeLike

from wavesolve.space import bases
from wavesolve.space.domain import Domain
from wavesolve.space.points import PointOperator, Points

Field = float | np.ndarray

# Densities this far apart are on different sides. Below it, the ringing is under 2% from one cell away.
_CONTRAST = 1.7
# The third difference of log K at a step of 13%. A milder one changes a source by under 1%.
_ROUGH = 0.25
# At d cells from a jump to R times the density, the ringing was measured as 0.01 R / d². This allows 0.2%.
_RINGING = 5.0
# Beyond this many cells, a source's weights add under 1e-5 to its waves. That matters only where they fall in
# a medium that is far softer than the source's own, and so are louder by that factor.
_SOURCE_REACH, _FAR_SOFTER = 24, 100.0
# The local stencil's half width. Beside a jump it leaves five or six points along the normal.
_HALF = 5
# The local weights are the best for a smooth random field of this correlation length, in cells, to which is
# added this much ripple at the Nyquist wavenumber. Ignoring that keeps a source from being heard at once
# along the grid's lines. Both were chosen against the Green's function under a water surface in 3-D.
_CORRELATION, _RIPPLE = 4.0, 1e-4
# The variances of an unknown mean, which makes the weights add up to 1, and of rounding.
_MEAN, _NOISE = 1e3, 1e-10
# What a term of a sparse matrix costs, in the units of `Points.cost`.
_SPARSE_TERM = 20.0
# In cells. A position on a point, or halfway between two, is moved up by this, so that rounding has no say.
_TIE = 1e-7


def points_in_medium(
    domain: Domain,
    positions: np.ndarray,
    medium: tuple[Field, Field],
    dtype: DTypeLike = float,
    *,
    as_sources: bool = False,
    accuracy: float = 0.0,
) -> Points:
    """Probes, or sources whose `spread` makes deltas of unit integral. `medium` is (density, speed).

    Far from any jump they are those of `PointOperator`.
    """
    (density, speed), grid, comm = medium, domain.grid, domain.comm
    count, around = len(positions), _Surroundings(domain, positions)
    gain = np.full(count, 1 / domain.cell if as_sources else 1.0)
    is_local, is_scaled, stiffness = np.zeros(count, bool), np.zeros(count, bool), None
    if np.ndim(density):
        ringing = math.sqrt(_RINGING * domain.highest(density) / domain.lowest(density))
        reach = _SOURCE_REACH if as_sources else math.ceil(min(ringing, max(grid.shape)))
        is_local = around.rings(np.log(density), reach)
    if as_sources and (np.ndim(density) or np.ndim(speed)):
        logarithm = np.log(np.broadcast_arrays(speed, density)[0])
        logarithm *= 2
        logarithm += np.log(density)
        logarithm -= comm.max(float(logarithm.max()))
        is_stiff = around.read(logarithm, around.nearest) > domain.lowest(logarithm) + math.log(_FAR_SOFTER)
        is_scaled = is_local | is_stiff | around.is_rough(logarithm)
        if is_scaled.any():
            gain[is_scaled] /= np.exp(_Surroundings(domain, positions[is_scaled]).value(logarithm))
            stiffness = np.exp(logarithm, out=logarithm).astype(dtype, copy=False)
    parts: list[tuple[np.ndarray, Points, np.ndarray | None]] = []
    for chosen, scale in ((~is_local & ~is_scaled, None), (~is_local & is_scaled, stiffness)):
        if chosen.any():
            operator = PointOperator(
                grid, comm, positions[chosen], dtype, smooth=as_sources, accuracy=accuracy
            )
            parts.append((np.flatnonzero(chosen), operator, scale))
    if is_local.any():
        near = _Surroundings(domain, positions[is_local])
        parts.append((np.flatnonzero(is_local), _OneSided(near, np.log(density), stiffness, dtype), None))
    return parts[0][1] if len(parts) == 1 and not as_sources else _Combined(parts, gain.astype(dtype))


def at_nearest(field: Field, domain: Domain, positions: np.ndarray) -> np.ndarray:
    """A property of the medium at the grid's point that is nearest to each position, on all ranks."""
    around = _Surroundings(domain, positions)
    return around.read(np.asarray(field), around.nearest)


def jumps_nearby(field: Field, domain: Domain, positions: np.ndarray) -> np.ndarray:
    """For each axis, the largest ratio of neighbours within a local stencil's reach of any position."""
    if not np.ndim(field):
        return np.ones(len(domain.shape))
    lines = _Surroundings(domain, positions).lines(np.asarray(field), _HALF)
    return np.exp(np.abs(np.diff(np.log(lines))).max(axis=(1, 2)))


class _Combined:
    """Each part serves some of the points. Its weights are multiplied by its field and by their `gain`."""

    def __init__(self, parts: list[tuple[np.ndarray, Points, np.ndarray | None]], gain: np.ndarray) -> None:
        self._parts, self._gain = parts, gain
        self.cost = sum(part.cost for _, part, _ in parts)
        self._order = np.argsort(np.concatenate([chosen for chosen, _, _ in parts]))

    def sample(self, values: np.ndarray) -> np.ndarray:
        found = [part.sample(values if scale is None else values * scale) for _, part, scale in self._parts]
        return np.concatenate(found, axis=-1)[..., self._order] * self._gain

    def spread(self, strengths: np.ndarray, out: np.ndarray) -> None:
        strengths = strengths * self._gain
        for chosen, part, scale in self._parts:
            own = strengths if len(self._parts) == 1 else strengths[:, chosen]
            if scale is None:
                part.spread(own, out)
            else:
                part.spread(own, deltas := np.zeros_like(out))
                deltas *= scale
                out += deltas


class _Surroundings:
    """The grid's points around each position. Every rank gets the same answers."""

    def __init__(self, domain: Domain, positions: np.ndarray) -> None:
        self.grid = grid = domain.grid
        self.comm, self.slab, self.shape = domain.comm, domain.slab, domain.shape
        #: In cells from the first point, as (axes, points).
        self.places = np.array(
            [(p - a.points[0]) / a.spacing for a, p in zip(grid.axes, positions.T, strict=True)]
        )
        self.nearest = np.floor(self.places + 0.5 + _TIE).astype(int)
        ndim, offsets = len(grid.axes), np.arange(1 - _HALF, _HALF + 1)
        #: From the point below each position to those of its box, as (axes, box).
        self.offsets = np.array(np.meshgrid(*[offsets] * ndim, indexing="ij")).reshape(ndim, -1)
        self.below = np.floor(self.places + _TIE).astype(int)

    @property
    def box(self) -> np.ndarray:
        return self.below[..., None] + self.offsets[:, None]

    def fold(self, cells: Sequence[np.ndarray] | np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """The indices into the slab of cells, even outside the box, and their signs: 0 off the slab."""
        indices, sign = [], np.ones(())
        for axis, cell in zip(self.grid.axes, cells, strict=True):
            images = bases.unfold(axis, np.arange(1, axis.n + 1)).take(cell, mode="wrap")
            indices.append(np.abs(images) - 1)
            sign = sign * np.sign(images)
        held = (self.slab.start <= indices[0]) & (indices[0] < self.slab.stop)
        return (np.where(held, indices[0] - self.slab.start, 0), *indices[1:]), sign * held

    def read(self, field: np.ndarray, cells: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        indices, sign = self.fold(cells)
        return self.comm.sum(np.broadcast_to(field, self.shape)[indices] * np.abs(sign))

    def lines(self, field: np.ndarray, reach: int) -> np.ndarray:
        """(axes, points, cells): the grid lines through each position, where weights reach furthest."""
        steps = np.arange(-reach, reach + 1)
        directions = np.eye(len(self.nearest), dtype=int)[..., None, None]
        return np.array([self.read(field, self.nearest[..., None] + way * steps) for way in directions])

    def _steps(self, field: np.ndarray, order: int) -> np.ndarray:
        """The largest difference of this order in each box."""
        box = self.read(field, self.box).reshape(-1, *[2 * _HALF] * len(self.shape))
        axes = tuple(range(1, box.ndim))
        return np.max([np.abs(np.diff(box, order, axis)).max(axes) for axis in axes], axis=0)

    def rings(self, log_density: np.ndarray, reach: int) -> np.ndarray:
        """Whether a jump in density is near enough to spoil the band-limited weights."""
        lines = self.lines(log_density, reach)
        is_jump = np.abs(np.diff(lines)) > math.log(_CONTRAST)
        distance = np.where(is_jump, np.abs(np.arange(-reach, reach) + 0.5), np.inf).min(axis=-1)
        contrast = np.exp(lines.max(axis=-1) - lines[..., reach])
        return (distance**2 < _RINGING * contrast).any(axis=0) | (
            self._steps(log_density, 1) > math.log(_CONTRAST)
        )

    def is_rough(self, logarithm: np.ndarray) -> np.ndarray:
        lines = np.abs(np.diff(self.lines(logarithm, _SOURCE_REACH), 3)).max(axis=(0, 2))
        return np.maximum(lines, self._steps(logarithm, 3)) > _ROUGH

    def value(self, logarithm: np.ndarray) -> np.ndarray:
        """At each position: interpolated where it is smooth, and else that of the nearest point."""
        nearest = self.read(logarithm, self.nearest)
        change = self.read(logarithm, self.box) - nearest[:, None]
        nodes = np.arange(1 - _HALF, _HALF + 1)
        for fractions in self.places - self.below:  # Lagrange's polynomials, along one axis after another
            others = [np.delete(nodes, i) for i in range(len(nodes))]
            weights = np.prod((fractions[:, None, None] - others) / (nodes[:, None] - others), axis=-1)
            change = np.einsum("pj,pjr->pr", weights, change.reshape(*weights.shape, -1))
        return nearest + change[:, 0] * (self._steps(logarithm, 3) <= _ROUGH)

    @functools.cached_property
    def _covariance(self) -> np.ndarray:
        """Between the points of the box."""
        line = np.arange(2 * _HALF)
        smooth, axes = _correlation(line, line), range(len(self.shape))
        ripple = smooth * (-1.0) ** np.add.outer(line, line)
        total = functools.reduce(np.kron, [smooth for _ in axes]) + _MEAN
        for along in axes:
            total += _RIPPLE * functools.reduce(
                np.kron, [ripple if i == along else np.eye(len(line)) for i in axes]
            )
        return total + _NOISE * np.eye(len(total))

    def weights(self, used: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Kriging from the `used` points of the box to the `chosen` positions, as (positions, used)."""
        pairs = zip(self.offsets[:, used], (self.places - self.below)[:, chosen], strict=True)
        wanted = functools.reduce(np.multiply, (_correlation(*pair) for pair in pairs)) + _MEAN
        return np.linalg.solve(self._covariance[np.ix_(used, used)], wanted).T


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.exp(-((np.subtract.outer(first, second) / _CORRELATION) ** 2) / 2)


class _OneSided:
    """Local weights, times `scale`, on the points whose density is like that of the nearest one."""

    def __init__(
        self, around: _Surroundings, log_density: np.ndarray, scale: np.ndarray | None, dtype: DTypeLike
    ) -> None:
        from scipy.sparse import csr_array

        difference = around.read(log_density, around.box) - around.read(log_density, around.nearest)[:, None]
        sides, owner = np.unique(np.abs(difference) <= math.log(_CONTRAST), axis=0, return_inverse=True)
        weights = np.zeros(difference.shape)
        for number, used in enumerate(sides):
            chosen = owner.ravel() == number
            weights[np.ix_(chosen, used)] = around.weights(used, chosen)
        indices, sign = around.fold(around.box)
        weights *= sign if scale is None else sign * np.broadcast_to(scale, around.shape)[indices]
        cells, column = np.unique(np.ravel_multi_index(indices, around.shape), return_inverse=True)
        row = np.repeat(np.arange(len(weights)), weights.shape[1])
        self._matrix = csr_array((weights.ravel().astype(dtype), (row, column.ravel())))
        self._transpose, self.cost = self._matrix.T, _SPARSE_TERM * weights.size
        self._cells: tuple[EllipsisType | np.ndarray, ...] = (..., *np.unravel_index(cells, around.shape))

    def sample(self, values: np.ndarray) -> np.ndarray:
        near = values[self._cells]
        return (self._matrix @ near.reshape(-1, near.shape[-1]).T).T.reshape(*near.shape[:-1], -1)

    def spread(self, strengths: np.ndarray, out: np.ndarray) -> None:
        out[self._cells] += (self._transpose @ strengths.T).T
