"""What an equation, or a user's formula, says of each mode.

Methods take one wavenumber for each axis, and return arrays with a last axis for the branch. Where `signed`,
the branches are the ω of waves exp(i(k·x − ωt)), of both signs.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from wavesolve.analysis.frames import Frames
from wavesolve.analysis.setting import Setting
from wavesolve.analysis.slopes import slope
from wavesolve.callables import by_name
from wavesolve.errors import InputError, brief
from wavesolve.formulas import parse
from wavesolve.io.layout import blocks
from wavesolve.io.spectrum import TabulatedOmega2
from wavesolve.model import symbols
from wavesolve.model.equations import Dispersive, Equation
from wavesolve.model.linearisation import FirstOrder, Linearisation
from wavesolve.oscillators.eigen import eigensystem
from wavesolve.oscillators.propagator import propagator
from wavesolve.space.bases import is_nyquist
from wavesolve.space.grid import AXIS_NAMES, Grid

Term: TypeAlias = str | Callable[..., np.ndarray]
Given: TypeAlias = Equation | Term | Sequence[Term]
Wavenumbers: TypeAlias = Sequence[np.ndarray]
_CENTRAL = {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}  # the differences of order 8


class Prediction(NamedTuple):
    omega: np.ndarray
    decay: np.ndarray | None
    velocity: np.ndarray  # its components first


class Theory(abc.ABC):
    branches: int
    text: str
    #: Whether it tells k from −k, so that a wave can go the wrong way.
    is_directed = False
    has_decay = False

    @abc.abstractmethod
    def roots(self, k: Wavenumbers, signed: bool) -> np.ndarray:
        """ω − i · decay rate, in an order that keeps each branch smooth."""

    def omega(self, k: Wavenumbers, signed: bool = False) -> np.ndarray:
        return np.sort(self.roots(k, signed).real)

    def on_grid(self, axes: list[np.ndarray], signed: bool) -> Prediction:
        count = self.omega([axis[:1] for axis in axes], signed).shape[-1]
        shape = (*(axis.size for axis in axes), count)
        omega, decay, velocity = (
            np.empty(shape),
            np.empty(shape) if self.has_decay else None,
            np.empty((len(axes), *shape)),
        )
        for part in blocks(shape[0], 256 * omega[0].size * count):
            k = np.broadcast_arrays(*np.meshgrid(axes[0][part], *axes[1:], indexing="ij", sparse=True))
            roots = self.roots(k, signed)
            order = np.argsort(roots.real, kind="stable")
            omega[part] = np.take_along_axis(roots.real, order, -1)
            velocity[:, part] = np.take_along_axis(self._velocity(k, roots.real, signed), order[None], -1)
            if decay is not None:
                decay[part] = 0 - np.take_along_axis(roots.imag, order, -1)
        return Prediction(omega, decay, velocity)

    def _velocity(self, k: Wavenumbers, omega: np.ndarray, signed: bool) -> np.ndarray:
        """From differences of ω², which is smooth where ω has a corner. Their step never reaches k = 0."""
        norm = np.sqrt(sum(part**2 for part in k))
        step = np.where(norm > 0, norm, norm.max(initial=0) * 1e-3 or 1e-3) / 512
        power, parts = np.where(omega == 0, 1, 2), []
        with np.errstate(all="ignore"):
            for along in range(len(k)):
                change = sum(
                    side
                    * weight
                    * self.roots([*k[:along], k[along] + side * j * step, *k[along + 1 :]], signed).real
                    ** power
                    for j, weight in _CENTRAL.items()
                    for side in (1, -1)
                )
                parts.append(change / (step[..., None] * np.where(omega == 0, 1, 2 * omega)))
        return np.array(parts)


class Formulas(Theory):
    """ω itself, for each branch. A wave of a real field at k is also one of −ω at −k."""

    def __init__(self, given: Given, frames: Frames) -> None:
        terms = list(given) if isinstance(given, list | tuple) else [given]
        formulas = [term for term in terms if isinstance(term, str) or callable(term)]
        if not terms or len(formulas) < len(terms):
            raise InputError(
                f'theory is {brief(given)}; give an equation, or ω as a formula such as "sqrt(k^2 + 1)" or a '
                "callable, or a list of those with one for each branch"
            )
        self._names = names = [f"k{name}" for name in frames.space]
        self._terms = [
            parse(term, [*names, "k"], "theory")
            if isinstance(term, str)
            else by_name(term, names, ["k"], "theory")
            for term in formulas
        ]
        self.branches = len(terms)
        self.text = "; ".join(
            str(parsed) if isinstance(term, str) else getattr(term, "__name__", "theory")
            for term, parsed in zip(terms, self._terms, strict=True)
        )
        self._flips = [1 if modes.axis.walls else -1 for modes in frames.modes]
        some = [modes.k[:: 1 + modes.k.size // (4096, 128, 32)[len(names) - 1]] for modes in frames.modes]
        k = np.meshgrid(*some, indexing="ij", sparse=True)
        own, mirrored = (self.as_given(part).reshape(-1, self.branches) for part in (k, self._mirror(k)))

        def alike(first: np.ndarray, second: np.ndarray) -> bool:
            return np.allclose(
                first, second, 1e-12, 1e-14 * np.nanmax(np.abs(own), initial=0), equal_nan=True
            )

        self.is_directed = not alike(np.sort(own), np.sort(mirrored))
        #: The branches whose mirror images are further waves. A complex field need not have them.
        self._twinned = [
            b for b, image in enumerate(mirrored.T) if not any(alike(-image, one) for one in own.T)
        ]
        if frames.is_complex and (own < 0).any():
            self._twinned = []

    def as_given(self, k: Wavenumbers) -> np.ndarray:
        k = np.broadcast_arrays(*k)
        named = dict(zip(self._names, k, strict=True), k=np.sqrt(sum(part**2 for part in k)))
        with np.errstate(all="ignore"):
            values = [term(**{name: part.copy() for name, part in named.items()}) for term in self._terms]
        try:
            return np.stack([np.broadcast_to(np.real(part), k[0].shape) for part in values], -1) * 1.0
        except (TypeError, ValueError):
            raise InputError(
                f"theory must return an array shaped like {self._names[0]}; for several branches give a list"
            ) from None

    def roots(self, k: Wavenumbers, signed: bool) -> np.ndarray:
        if not signed:
            return np.abs(self.as_given(k))
        return np.concatenate([self.as_given(k), -self.as_given(self._mirror(k))[..., self._twinned]], -1)

    def _mirror(self, k: Wavenumbers) -> list[np.ndarray]:
        return [flip * part for flip, part in zip(self._flips, k, strict=True)]


class Linearised(Theory):
    """The free waves of a uniform equation, with its potential and forces to first order."""

    has_decay = True

    def __init__(
        self, setting: Setting, linear: Equation, added: FirstOrder | None, axes: Sequence[str]
    ) -> None:
        self._linear, self._added, self._axes = linear, added, tuple(axes)
        self.branches = len(linear.fields if added is None else added.value)
        self.text = type(setting.equation).__name__ + (", linearised" if added else "")
        self._is_table = isinstance(linear, Dispersive) and isinstance(linear.omega2, TabulatedOmega2)

    def roots(self, k: Wavenumbers, signed: bool) -> np.ndarray:
        matrix, rates = self._coefficients(k)
        if self._added is None or not (self._added.by_rate * ~np.eye(self.branches, dtype=bool)).any():
            ways = (1, -1) if signed else (1,)
            return np.concatenate([symbols.free_waves(matrix, rates, way).omega for way in ways], -1)
        # Forces that couple the velocities, as a rotation does, need the system of first order.
        one = np.broadcast_to(np.eye(self.branches), matrix.shape)
        friction = self._added.by_rate * (1 - one) - 2 * np.expand_dims(rates, -1) * one
        roots = np.sort(1j * np.linalg.eigvals(np.block([[0 * one, one], [-matrix, friction]])))
        return roots if signed else roots[..., self.branches :]

    def on_grid(self, axes: list[np.ndarray], signed: bool) -> Prediction:
        found = super().on_grid(axes, signed)
        for along, axis in enumerate(axes if self._is_table else []):  # it is known at the modes only
            spacing = np.ptp(axis) / max(1, axis.size - 1) or 1
            found.velocity[along] = slope(found.omega, 1e-15 * np.abs(found.omega), along, spacing)[0]
        return found

    def phase(
        self, k: Wavenumbers, interval: float, scheme: str | None, steps: int, signed: bool
    ) -> np.ndarray:
        """The phase that a branch gains in `interval`, exactly or in `steps` steps of a classical scheme."""
        matrix, rates = self._coefficients(k)
        if scheme is None or (np.ndim(rates) and np.ptp(rates, axis=-1).any()):
            return self.omega(k, signed) * interval
        step = propagator(eigensystem(matrix)[0].real, interval / steps, rates, rule=scheme)
        skew = -step.xv * step.vx - ((step.xx - step.vv) / 2) ** 2
        phase = steps * np.arctan2(np.sqrt(np.maximum(skew, 0)), (step.xx + step.vv) / 2)
        return np.sort(np.concatenate([-phase, phase], -1) if signed else phase)

    def is_blurred(self, k: Wavenumbers, grid: Grid) -> np.ndarray:
        """The Nyquist modes that stand for both k and −k although Ω² differs there, and so have no ω."""
        if self._added is not None and self._added.by_slope.any():
            return np.any(
                [is_nyquist(axis, part) & (not axis.walls) for axis, part in zip(grid.axes, k, strict=True)],
                axis=0,
            )
        if symbols.is_isotropic(self._linear):
            return np.zeros(k[0].shape, bool)
        matrix = symbols.omega2_matrix(self._linear, k, self._axes)
        gap = np.abs(symbols.grid_matrix(self._linear, grid, k, False) - matrix)
        return gap.max(axis=(-2, -1)) > 1e-12 * np.abs(matrix).max(axis=(-2, -1))

    def _coefficients(self, k: Wavenumbers) -> tuple[np.ndarray, float | np.ndarray]:
        matrix, rates = symbols.coefficients(self._linear, k, self._axes)
        if (added := self._added) is None:
            return matrix, rates
        if self.branches > matrix.shape[-1]:  # the real and the imaginary parts
            matrix = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
            rates = np.tile(rates, 2) if np.ndim(rates) else rates
        matrix = matrix - added.by_field
        for part, pull in zip(k, added.by_slope, strict=True):
            matrix = matrix - 1j * part[..., None, None] * pull if pull.any() else matrix
        if added.by_rate.any():
            rates = np.broadcast_to(rates - np.diag(added.by_rate) / 2, matrix.shape[:-1])
        return matrix, rates

    def _velocity(self, k: Wavenumbers, omega: np.ndarray, signed: bool) -> np.ndarray:
        if self._is_table:
            return np.zeros((len(k), *omega.shape))
        if self._added or self._axes != AXIS_NAMES[: len(k)]:
            return super()._velocity(k, omega, signed)
        velocity = np.reshape(self._linear.group_velocity(*k), (len(k), *k[0].shape, self.branches))
        return np.concatenate([velocity, -velocity], -1) if signed else velocity


def theories(given: Given | None, frames: Frames) -> tuple[Linearised | None, Theory | None]:
    """That of the run's own equation, if it has one ω(k); and the one to compare with."""
    own = None if frames.equation is None else _of_equation(frames.equation, frames)
    if not isinstance(given, Equation):
        return own, own if given is None else Formulas(given, frames)
    if (reference := _of_equation(given, frames)) is None:
        raise InputError(
            "theory varies in space or in time, so it has no single ω(k); give a uniform equation"
        )
    return own, reference


def _of_equation(equation: Equation, frames: Frames) -> Linearised | None:
    setting = Setting(frames, equation)
    if not setting.is_uniform() or not setting.holds_still():
        return None
    linear, axes, added = setting.medium().frozen_at(), list(frames.space), None
    if equation.potential or equation.force:
        added = _about_rest(equation, linear, frames)
        parts = added.by_field, added.by_rate, added.by_slope
        if not all(np.isfinite(part).all() for part in parts):
            return None
        count = len(equation.fields)
        if frames.is_complex and all(
            np.array_equal(part, np.kron(np.eye(2), part[..., :count, :count])) for part in parts
        ):
            added = FirstOrder(added.value[:count], *(part[..., :count, :count] for part in parts))
        added = added if any(part.any() for part in parts) else None
    return Linearised(setting, linear, added, axes)


def _about_rest(equation: Equation, linear: Equation, frames: Frames) -> FirstOrder:
    """The terms of first order about the equilibrium that the fields are near, or else about their means."""
    names = (
        equation.fields
        if len(frames.fields) != len(equation.fields) or set(frames.fields) == set(equation.fields)
        else frames.fields
    )
    samples = [frames.sample(name) if name in frames.dataset else np.zeros(1) for name in names]
    mean, spread = np.array([one.mean() for one in samples]), np.array([one.std() for one in samples])
    first_order, count = Linearisation(equation, list(frames.space), frames.is_complex, True), len(mean)
    try:
        mass2 = symbols.omega2_matrix(linear, [np.zeros(1)] * len(frames.space), tuple(frames.space))[0]
    except InputError:  # Ω² has no value at k = 0, which walls do not need
        return first_order([0] * count, None)
    mass2 = (
        np.block([[mass2.real, -mass2.imag], [mass2.imag, mass2.real]]) if frames.is_complex else mass2.real
    )
    rest = mean
    for _ in range(80):  # Newton's rule gains only a third of the way at each step to the root of u³
        found = first_order(list(rest), None)
        pull = found.value - mass2 @ np.concatenate([rest.real, rest.imag])[: len(mass2)]
        if not np.isfinite([*pull, *found.by_field.ravel()]).all():
            break
        step = np.linalg.lstsq(mass2 - found.by_field, pull, rcond=1e-12)[0]
        step = step[:count] + 1j * step[count:] if frames.is_complex else step
        rest = rest + step
        if np.abs(step).max() <= 1e-12 * max(np.abs(rest).max(), spread.max()):
            if np.abs(rest - mean).max() <= 3 * spread.max():
                return first_order(list(np.where(np.abs(rest) < 1e-10 * spread.max(), 0, rest)), None)
            break
    return first_order(list(mean), None)
