"""Fields that do not vanish at the boundary: walls that hold a value, and rest values in the layers.

The modes of a grid fit walls that hold zero. A value g at a wall adds a known slope g·q to the slope that
they give, so to a flow it is one more source, c² ρ ∂(q / ρ) · g(t). This is the same as taking from u a
polynomial that meets the value, but it needs no derivative of g, and leaves u itself on the points.

A layer acts on the slope itself, so there the flow holds w = u − rest. The slope of the rest is one more q.

What reads the field between the points, or its slope, asks here for the part that the modes leave out.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from wavesolve._types import Reals
from wavesolve.errors import InputError
from wavesolve.model.equations import Coupled, Dispersive
from wavesolve.model.medium import Medium
from wavesolve.model.rest import Rest, mass_matrix, step
from wavesolve.model.unknowns import Unknowns
from wavesolve.model.wall_loss import check_moving, through_modulus, wall_parts
from wavesolve.model.wall_values import Points, WallValue
from wavesolve.signals.filters import Chain
from wavesolve.space import bases
from wavesolve.space.derivatives import Ends, derivative, lift
from wavesolve.space.domain import Domain
from wavesolve.space.grid import grid_of_axes
from wavesolve.space.offsets import Offsets, offsets, wall_difference

# No wave can tell an impulse from a pulse that lasts for this share of its time to cross a cell.
_INSTANT = 0.01


class BoundaryValues:
    """Arrays are components that broadcast to the slab. Without values, every correction is zero."""

    def __init__(
        self,
        medium: Medium,
        unknowns: Unknowns,
        walls: tuple[WallValue, ...] = (),
        rest: Rest | None = None,
        probes: np.ndarray | None = None,
    ) -> None:
        self._medium, self._unknowns, self._domain = medium, unknowns, medium.domain
        self._rest, self._probes = rest, probes
        self.walls = walls
        #: What a flow takes from u before it holds it, or None.
        self.rest = None if rest is None else rest(self._domain.points)
        #: Whether there are no values at all.
        self.is_zero = not walls and rest is None
        #: The walls whose value is no sum of products, and so is in the remainder.
        self.moving = tuple(wall for wall in walls if wall.moving is not None)
        if walls and isinstance(medium.equation, Dispersive):
            raise InputError(
                f"{walls[0].label} is not zero, but one value does not say what a wall does to any Ω²(k); "
                "use KleinGordon, Wave or Coupled in place of Dispersive, or drive the field with a Source"
            )
        #: By axis: for the low and the high wall if it has walls, and then for the step of the rest, if any.
        self._offsets: dict[int, Offsets] = {}
        for index, axis in enumerate(self._domain.grid.axes):
            steps = [np.r_[0, np.diff(step(axis, axis.points)), 0]] if self._jumps(index).any() else []
            if steps or any(w.index == index for w in walls) or (rest and "dirichlet" in (axis.walls or ())):
                sides = [wall_difference(axis, side) for side in range(2 if axis.walls else 0)]
                self._offsets[index] = offsets(self._domain, index, sides + steps, medium.density)
        self._masses = mass_matrix(medium, unknowns) if rest else None
        self._weights = [] if probes is None or self.is_zero else self._probe_weights(probes)

    @cached_property
    def _speed2(self) -> Reals:
        if not isinstance(equation := self._medium.equation, Coupled):
            return self._medium.speed**2
        speeds = np.resize(equation.speed, self._unknowns.components)
        return speeds.reshape(-1, *(1,) * len(self._domain.shape)) ** 2

    def in_medium(self, medium: Medium) -> BoundaryValues:
        """The same values, for a flow with other coefficients."""
        return BoundaryValues(medium, self._unknowns, self.walls, self._rest, self._probes)

    def rest_at(self, points: Points) -> np.ndarray | float:
        """`rest` at other points than the slab's."""
        return self._rest(points) if self._rest else 0.0

    # What the flow is given.

    def sources(self) -> Iterator[tuple[str, int, np.ndarray, Chain]]:
        """For each source: its name in messages, its field, a profile on the slab and a function of time."""
        domain, medium = self._domain, self._medium
        if self.is_zero:
            return
        crossing = (
            min(axis.spacing for axis in domain.grid.axes) / domain.comm.max(np.max(self._speed2)) ** 0.5
        )
        instant = _INSTANT * crossing
        for wall in self.walls:
            if wall.moving is not None:
                check_moving(medium, wall)
            for product in wall.products:
                value = wall.evaluate(product.profile, domain.points)
                curvature = self._offsets[wall.index].laplacian[wall.side] * value
                for profile, rates in wall_parts(medium, wall, self._pull(wall) * value, curvature):
                    yield wall.label, wall.field, profile, Chain(product.time, rates, instant)
        if self.rest is not None:
            force = self._speed2 * self._laplacian(domain.points, None) - (self._masses * self.rest).sum(
                axis=1
            )
            for field, pull in enumerate(self._unknowns.join(force)):
                for profile, rates in through_modulus(medium, field, pull) if domain.anywhere(pull) else ():
                    yield "the rest value of u0", field, profile, Chain(1, rates, instant)

    def moving_force(self, t: float) -> np.ndarray:
        """The force of the walls that are `moving`."""
        fields = self._zeros()
        for wall in self.moving:
            assert wall.moving is not None
            value = wall.evaluate(wall.moving, self._domain.points, t)
            fields[wall.field] = fields[wall.field] + self._pull(wall) * value
        return self._unknowns.split(fields)

    def _pull(self, wall: WallValue) -> np.ndarray:
        speed2 = self._speed2
        if isinstance(speed2, np.ndarray) and speed2.ndim > len(self._domain.shape):
            speed2 = speed2[wall.field]
        return speed2 * self._offsets[wall.index].laplacian[wall.side]

    # What the modes leave out.

    def laplacian(self, t: float) -> np.ndarray:
        """ρ ∇·(∇u / ρ), less the same of u − rest between walls that hold zero."""
        return self._laplacian(self._domain.points, t)

    def _laplacian(self, points: Points, t: float | None) -> np.ndarray:
        total = self._unknowns.split(self._zeros())
        for index, offset in self._offsets.items():
            total = total + sum(
                g * part for g, part in zip(self._factors(index, points, t), offset.laplacian, strict=True)
            )
        return total

    def strain(self, u: np.ndarray, t: float) -> np.ndarray:
        """Values on the points whose sum is that of |∇u|² / ρ, less the same of u − rest as a flow has it."""
        w, total = u if self.rest is None else u - self.rest, self._unknowns.split(self._zeros())
        for index, offset in self._offsets.items():
            factors = self._factors(index, self._domain.points, t)
            for g, cross, squares in zip(factors, offset.cross, offset.square, strict=True):
                total = total + g * (
                    2 * cross * w + sum(h * part for h, part in zip(factors, squares, strict=True))
                )
        return total

    def energy(self, u: np.ndarray, t: float) -> float:
        """The energy of the linear part, less the flow's."""
        density = self._speed2 * self._medium.density * self.strain(u, t)
        if self.rest is not None:
            masses, w = self._masses, u - self.rest
            density = density + u * (masses * self.rest).sum(axis=1) + self.rest * (masses * w).sum(axis=1)
        return self._medium.integral(density.sum(axis=0)) / 2

    def _ends(self, index: int, t: float) -> Ends:
        """The conditions that u − rest meets at the walls of an axis."""
        if index not in self._offsets or not self._domain.grid.axes[index].walls:
            return Ends()
        return Ends(*self._factors(index, self._domain.points, t)[:2])

    def fitted(self, u: np.ndarray, index: int, t: float) -> np.ndarray:
        """The part of u that the modes of one axis fit."""
        axis, ends = self._domain.grid.axes[index], self._ends(index, t)
        w = u if self.rest is None else u - self.rest
        return w if ends.is_zero else w - lift(axis, ends, self._domain.points[axis.name])[0]

    def gradient(self, u: np.ndarray, index: int, t: float) -> np.ndarray:
        """The derivative of all the components of u along the axis with this index."""
        domain, ends, jumps = self._domain, self._ends(index, t), self._jumps(index)
        if self.rest is None:
            return derivative(domain, index, u, ends)
        slope = derivative(domain, index, u - self.rest, ends)
        if jumps.any():
            axis = domain.grid.axes[index]
            unit = derivative(Domain(grid_of_axes([axis])), 0, step(axis, axis.points)[None], Ends(0.0, 1.0))
            slope += np.multiply.outer(jumps, domain.spread(index, unit[0]))
        return slope.astype(u.dtype)

    def at_probes(self, times: np.ndarray) -> np.ndarray:
        """u at the probes, less what the flow reads there, shaped (components, times, probes).

        One axis after another is summed over, so a wall's value is needed at the probe's own coordinates on
        the axes before the wall's, and at the grid's points on those after.
        """
        assert self._probes is not None
        grid, count = self._domain.grid, len(self._probes)
        fields = np.zeros((len(self._unknowns.fields), len(times), count), complex)
        total = np.zeros((self._unknowns.components, len(times), count))
        if self._rest:
            total += self._rest(dict(zip(grid.names, self._probes.T, strict=True)))[:, None]
        for index, (points, later, residuals) in self._weights:

            def summed(values: np.ndarray, later: list[np.ndarray] = later) -> np.ndarray:
                for weights in later[::-1]:
                    values = np.einsum("p...j,pj->p...", values, weights)
                return values

            for wall in (wall for wall in self.walls if wall.index == index):
                target, residual = fields[wall.field], residuals[wall.side]
                for product in wall.products:
                    target += np.outer(
                        product.signal(times), residual * summed(wall.evaluate(product.profile, points))
                    )
                for row, t in enumerate(times if wall.moving else ()):
                    target[row] += residual * summed(wall.evaluate(wall.moving, points, t))  # type: ignore[arg-type]
            for residual, factor in zip(residuals, self._factors(index, points, None)[:2], strict=True):
                total += residual * np.array([summed(part) for part in factor])[:, None]
        return total + self._unknowns.split(list(fields))

    def _probe_weights(
        self, probes: np.ndarray
    ) -> list[tuple[int, tuple[Points, list[np.ndarray], list[np.ndarray]]]]:
        """By axis: where to take its walls' values, the weights along later axes, and what each wall adds."""
        axes, found = self._domain.grid.axes, []
        for index in (index for index in self._offsets if axes[index].walls):
            axis, later = axes[index], axes[index + 1 :]
            _, *lines = np.ix_(np.zeros(1, int), *(each.points for each in later))
            places = [column.reshape(-1, *(1,) * len(later)) for column in probes.T[: index + 1]]
            points: Points = dict(zip(self._domain.grid.names, [*places, *lines], strict=True))
            own, *weights = (bases.cardinal(axes[i], probes[:, i]) for i in range(index, len(axes)))
            residuals = [
                lift(axis, unit, probes[:, index])[0] - own @ lift(axis, unit, axis.points)[0]
                for unit in (Ends(1.0, 0.0), Ends(0.0, 1.0))
            ]
            found.append((index, (points, weights, residuals)))
        return found

    def _factors(self, index: int, points: Points, t: float | None) -> list[np.ndarray]:
        """What multiplies each of an axis's offsets, as components. Without `t`, only the rest's share."""
        axis, ndim = self._domain.grid.axes[index], max(map(np.ndim, points.values()))
        factors = []
        for side, kind in enumerate(axis.walls or ()):
            fields = self._zeros(ndim)
            for wall in self.walls:
                if t is not None and (wall.index, wall.side) == (index, side):
                    fields[wall.field] = wall(points, t)
            factor = self._unknowns.split(fields)
            if self._rest and kind == "dirichlet" and not axis.layers[side]:
                factor = factor - self._rest(
                    {**points, axis.name: np.full((1,) * ndim, (axis.lo, axis.hi)[side])}
                )
            factors.append(factor)
        jumps = self._jumps(index)
        return [*factors, jumps.reshape(-1, *(1,) * ndim)] if jumps.any() else factors

    def _jumps(self, index: int) -> np.ndarray:
        return self._rest.jumps[index] if self._rest else np.zeros(1)

    def _zeros(self, ndim: int | None = None) -> list[np.ndarray]:
        return [np.zeros((1,) * (ndim or len(self._domain.shape)))] * len(self._unknowns.fields)
