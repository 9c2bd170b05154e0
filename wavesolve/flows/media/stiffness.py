"""The operators made of a second derivative along each axis, and so have perfectly matched layers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np

from wavesolve.flows.media import kernels, layers
from wavesolve.flows.media.bound import largest_eigenvalue, least_eigenvalue
from wavesolve.flows.media.derivatives import SecondDerivative
from wavesolve.flows.media.operators import Operator, Reader, extent
from wavesolve.flows.uniform.modes import Modes
from wavesolve.model.medium import Medium, Values
from wavesolve.space.domain import Domain


class _ByAxis(Operator):
    """`raw` is −∇·(∇u / density), in units of the finest spacing and the highest speed."""

    def __init__(
        self,
        medium: Medium,
        domain: Domain,
        components: int,
        is_nonlinear: bool,
        speed: Values,
        mass2: Values,
    ) -> None:
        super().__init__(medium, domain, components)
        axes, self._is_nonlinear = domain.grid.axes, is_nonlinear
        self.length = min(axis.spacing for axis in axes)
        self.unit = (domain.highest(speed) / self.length) ** 2
        density = medium.density / domain.lowest(medium.density)
        self._closed: list[SecondDerivative] = []
        self._open: list[tuple[SecondDerivative, slice]] = []
        found = []
        for index in range(len(axes)):
            layer = layers.matched_layer(domain, index, speed, mass2)
            weights = density if isinstance(density, np.ndarray) else None
            part = SecondDerivative(domain, index, self.length, weights, layer, self.workers, self.threads)
            if layer is None:
                self._closed.append(part)
                continue
            self._open.append((part, self._reserve(components * part.memory_size)))
            found.append(layer)
        self._sigmas = [layer.sigma for layer in found]
        self.absorption = max((layer.fastest_decay for layer in found), default=0.0)
        shift = min((layer.shift for layer in found), default=math.inf)
        self.cut_off = min((layer.cut_off for layer in found), default=0.0)
        self._is_massless = shift < 1e-6 * self.absorption

        self._relaxed: slice | None = None
        if layers.may_trap(medium, domain.highest(mass2) > 0, is_nonlinear):
            self._relaxed = self._reserve(math.prod(self.shape))
            cut_off = np.maximum(mass2, 0) / (self.unit * self._modulus().max(axis=0))
            rate = sum(layer.relaxation for layer in found)
            self._relaxation = (self.flat(cut_off), self.flat(rate), domain.dtype.type(shift))
        self.layers_size = self.memory_size

    def _modulus(self) -> np.ndarray:
        """The factor that `raw` still lacks, as (components or 1, ...), which broadcasts to the slab."""
        raise NotImplementedError

    def _reserve(self, size: int) -> slice:
        self.memory_size += size
        return slice(self.memory_size - size, self.memory_size)

    def apply(
        self,
        u: np.ndarray,
        raw: np.ndarray,
        memory: np.ndarray | None = None,
        rates: np.ndarray | None = None,
        lead: float = 0.0,
    ) -> None:
        self.applications += 1
        begun = False
        for part in self._closed:
            part.apply(u, raw, begun)
            begun = True
        if memory is None or rates is None:
            for part, _ in self._open:
                part.apply(u, raw, begun)
                begun = True
            return
        if span := self._relaxed:
            if not begun:
                raw[...], begun = 0, True
            rows = len(u), -1
            fields, state = (
                (u.reshape(rows), raw.reshape(rows)),
                (memory[span].reshape(rows), rates[span].reshape(rows)),
            )
            self.over_points(kernels.relax, *fields, *self._relaxation, *state, raw.dtype.type(lead))
        for part, span in self._open:
            part.apply(u, raw, begun, memory[span], rates[span], lead)
            begun = True

    def _strain(self, u: np.ndarray, memory: np.ndarray) -> np.ndarray:
        if not self.domain.anywhere(u.any() or memory.any()):
            return np.zeros(len(u))
        parts = [part.strain(u, memory[:0]) for part in self._closed]
        return self.domain.comm.sum(
            np.sum(parts + [part.strain(u, memory[span]) for part, span in self._open], 0)
        )

    def companion(self, impulse: np.ndarray, negligible: float = 0.0) -> np.ndarray | None:
        """At zero frequency a layer is infinitely deep, so without mass a point in it is free to coast.

        Only a point in the layers of every open axis is, and only in its mean over the closed axes. It keeps
        σv + (the memory's force), so that sum is made zero.
        """
        domain, axes = self.domain, self.domain.grid.axes
        is_held = any("dirichlet" in (axis.walls or ()) and not axis.is_open for axis in axes)
        if not self._is_massless or self._is_nonlinear or is_held:
            return None
        free = np.broadcast_to(reduce(np.logical_and, (sigma > 0 for sigma in self._sigmas)), domain.shape)
        inside = np.abs(np.broadcast_to(impulse, self.shape)[:, free])
        for sigma in self._sigmas if negligible else ():  # the gain is as small as the layer is weak
            inside = inside * np.broadcast_to(sigma / self.absorption, domain.shape)[free]
        if domain.comm.max(float(inside.max(initial=0))) <= negligible * domain.comm.largest(impulse):
            return None
        closed = tuple(i + 1 for i, axis in enumerate(axes) if not axis.is_open)
        weight = np.broadcast_to(self.medium.weight, (1, *domain.shape))
        momentum, inertia = ((part * weight).sum(closed, keepdims=True) for part in (impulse, 1.0))
        if 1 in closed:
            momentum, inertia = domain.comm.sum(momentum), domain.comm.sum(inertia)
        force = -momentum / inertia * free / (self.unit * self._modulus())
        memory = np.zeros(self.memory_size, domain.dtype)
        for (part, span), sigma in zip(self._open, self._sigmas, strict=True):
            values = force * sigma * (sigma / np.where(free, sum(self._sigmas), 1))
            part.set_curvature(memory[span], np.broadcast_to(values, self.shape))
        return memory

    def export(self, memory: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        for part, span in self._open:
            yield from part.export(memory[span], self.shape[0])
        if self._relaxed:
            yield "layer_cut_off", memory[self._relaxed].reshape(self.shape).copy()

    def restore(self, memory: np.ndarray, read: Reader) -> None:
        for part, span in self._open:
            part.restore(memory[span], self.shape[0], read)
        if self._relaxed:
            memory[self._relaxed] = read("layer_cut_off").ravel()


class Stiffness(_ByAxis):
    """−c²ρ ∇·(∇u / ρ) + m² u. It is symmetric in the weight, with a spectrum from `floor` to `ceiling`.

    `domain` may differ from the medium's in its precision. A `reach` that is known spares the search for it.
    """

    def __init__(
        self, medium: Medium, domain: Domain, components: int, is_nonlinear: bool, reach: float = 0.0
    ) -> None:
        #: The units of density and speed.
        self._units = density, speed = domain.lowest(medium.density), domain.highest(medium.speed)
        super().__init__(medium, domain, components, is_nonlinear, medium.speed, medium.mass2)
        self._mean_scale = medium.mean_modulus / density / speed**2
        self.floor = domain.lowest(medium.mass2)
        self.growth = math.sqrt(max(0.0, -self.floor))
        self.extra = self.flat((medium.mass2 - self.floor) / self.unit)
        if not reach:
            nyquist = sum((np.pi * self.length / axis.spacing) ** 2 for axis in domain.grid.axes)
            # The density on a face is at least half of the least on the points.
            reach = domain.highest(self.scale) * nyquist * (1 + medium.varies("density"))
            reach += domain.highest(self.extra)
            if medium.varies("speed", "density", "mass2"):
                reach = largest_eigenvalue(medium, self._reduced, self.inner, reach)
        #: (ceiling − floor) / unit. The Nyquist mode may lie on the bound, and must not round past it.
        self.reach = reach * (1 + 64 * float(np.finfo(domain.dtype).eps))
        self.ceiling = max(self.floor + self.unit * self.reach, -self.floor)

    def _modulus(self) -> np.ndarray:
        medium, (density, speed) = self.medium, self._units
        modulus = (medium.speed / speed) ** 2
        if medium.varies("density"):
            modulus = modulus * (medium.density / density)
        return np.broadcast_to(modulus, (1, *self.domain.shape))

    @cached_property
    def scale(self) -> np.ndarray:
        varies = self.medium.varies("speed", "density")
        return np.ascontiguousarray(self._modulus() if varies else 1.0, self.domain.dtype).ravel()

    def _reduced(self, u: np.ndarray) -> np.ndarray:
        raw = np.empty_like(u)
        self.apply(u, raw)
        return self.finish(u, raw)

    @cached_property
    def known_growth(self) -> float:
        if not self.growth:
            return 0.0
        least = self.floor + self.unit * least_eigenvalue(self.medium, self._reduced, self.inner)
        return math.sqrt(max(0.0, -least) + self.largest_damping**2) - self.largest_damping

    def stored(self, u: np.ndarray, memory: np.ndarray) -> float:
        total = self._mean_scale * float(self._strain(u, memory).sum())
        if self.extra.size > 1:
            total += self.inner(u, self.extra * u.reshape(len(u), -1))
        return self.unit * total + (self.floor * self.inner(u, u) if self.floor else 0.0)


class CoupledLayers(_ByAxis):
    """−diag(c²) Δu + M u, inside perfectly matched layers."""

    def __init__(self, medium: Medium, components: int, is_nonlinear: bool, modes: Modes) -> None:
        equation, domain = medium.frozen_at(), medium.domain
        speeds, mass2 = np.resize(equation.speed, components), np.array(equation.mass2)
        lightest = max(0.0, float(np.linalg.eigvals(mass2).real.min()))
        self._squares = ((speeds / speeds.max()) ** 2).astype(domain.dtype)
        super().__init__(medium, domain, components, is_nonlinear, float(speeds.max()), lightest)
        self.modes = modes
        self.ceiling, self.growth = extent(domain, modes)
        if components > len(mass2):
            mass2 = np.block([[mass2.real, -mass2.imag], [mass2.imag, mass2.real]])
        self._mixing = (mass2 / self.unit).astype(domain.dtype)

    def _modulus(self) -> np.ndarray:
        return np.broadcast_to(self._squares.reshape(-1, *(1,) * len(self.domain.shape)), self.shape)

    def apply(
        self,
        u: np.ndarray,
        raw: np.ndarray,
        memory: np.ndarray | None = None,
        rates: np.ndarray | None = None,
        lead: float = 0.0,
    ) -> None:
        super().apply(u, raw, memory, rates, lead)
        rows = raw.reshape(len(u), -1)
        rows *= self._squares[:, None]
        rows += self._mixing @ u.reshape(rows.shape)

    def stored(self, u: np.ndarray, memory: np.ndarray) -> float:
        mixed = self._mixing @ u.reshape(len(u), -1)
        return self.unit * (float(self._squares @ self._strain(u, memory)) + self.inner(u, mixed))
