"""Ω²(k) and γ(k) of a uniform medium: at any wavenumber, and as a grid sees them.

Wavenumbers `k` are one to three arrays that broadcast. `axes` names their directions, as `Grid.names` does.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavesolve._types import Reals
from wavesolve.errors import InputError
from wavesolve.model import loss, wavenumbers
from wavesolve.model.loss import WAVENUMBERS as WAVENUMBERS
from wavesolve.model.loss import PowerLaw
from wavesolve.model.wavenumbers import Axes, LinearPart
from wavesolve.model.wavenumbers import matrix_entries as matrix_entries
from wavesolve.oscillators.eigen import eigensystem
from wavesolve.oscillators.matrices import Damping, agree
from wavesolve.oscillators.matrices import adjoint as adjoint
from wavesolve.space import bases
from wavesolve.space.grid import Grid


def is_isotropic(equation: LinearPart) -> bool:
    """Whether Ω² is known to depend on k² alone."""
    return not wavenumbers.has_symbol(equation)


def damps_isotropically(equation: LinearPart) -> bool:
    """Whether γ is."""
    terms = loss.by_field(equation.damping, equation.fields)
    return all(wavenumbers.names_in(term) == {"k"} for term in terms if loss.depends_on_k(term))


def omega2_matrix(equation: LinearPart, k: Sequence[ArrayLike], axes: Axes = None) -> np.ndarray:
    """Ω² with shape (..., n, n). It includes the dispersion of a `PowerLaw`."""
    return _omega2(equation, wavenumbers.named(equation, k, axes))[0]


def damping(equation: LinearPart, k: Sequence[ArrayLike], axes: Axes = None) -> Damping:
    """γ: a number, or with shape (..., n) a rate for each field."""
    return coefficients(equation, k, axes)[1]


def coefficients(
    equation: LinearPart, k: Sequence[ArrayLike], axes: Axes = None
) -> tuple[np.ndarray, Damping]:
    """`omega2_matrix` and `damping`."""
    named = wavenumbers.named(equation, k, axes)
    matrix, rates = _omega2(equation, named)
    terms = loss.by_field(equation.damping, equation.fields)
    for index, term in enumerate(terms):
        if loss.depends_on_k(term):
            rates[index] = wavenumbers.damping_of(term, named)
        elif not isinstance(term, PowerLaw):
            rates[index] = _uniform(term, "damping")
    parts = [rates[index] for index in range(len(terms))]
    if all(isinstance(part, float) and part == parts[0] for part in parts):
        return matrix, parts[0]
    return matrix, np.stack([np.broadcast_to(part, matrix.shape[:-2]) for part in parts], -1)


def _omega2(equation: LinearPart, k: dict[str, np.ndarray]) -> tuple[np.ndarray, dict[int, Any]]:
    """Ω², and γ of the fields that have a `PowerLaw`."""
    if wavenumbers.has_symbol(equation):
        return wavenumbers.omega2_of(equation, k), {}
    speeds, mass2 = speeds_and_masses(equation)
    square = np.asarray(sum(part**2 for part in k.values()))
    matrix, rates = square[..., None, None] * np.diag(speeds**2) + mass2, {}
    for i, law in enumerate(loss.by_field(equation.damping, equation.fields)):
        if isinstance(law, PowerLaw):
            _uniform(law.alpha, "PowerLaw alpha")
            # A field's own mass shapes its travelling waves. The rest of the mass matrix is just added.
            own = max(mass2[i, i].real, 0.0)
            omega = loss.free_frequency(law, speeds[i], own, np.sqrt(square))
            matrix[..., i, i], rates[i] = np.abs(omega) ** 2 + (mass2[i, i] - own), -omega.imag
    return matrix, rates


def speeds_and_masses(equation: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each field's speed, and the mass matrix."""
    count, mass = len(equation.fields), getattr(equation, "mass", None)
    _uniform(getattr(equation, "density", 1.0), "density")
    speeds = equation.speed if isinstance(equation.speed, tuple) and count > 1 else [equation.speed]
    if mass is not None:
        rows: Sequence[Sequence[object]] = [[_uniform(mass, "mass") ** 2]]
    else:
        rows = equation.mass2 if isinstance(equation.mass2, tuple) else [[equation.mass2]]
    mass2 = np.array([[_uniform(entry, "mass2") for entry in row] for row in rows])
    return np.broadcast_to([_uniform(_only(speed), "speed") for speed in speeds], count), mass2


def _only(value: object) -> object:
    return value[0] if isinstance(value, tuple) and len(value) == 1 else value


def _uniform(value: object, name: str) -> Any:
    if not isinstance(value, float | complex):
        raise InputError(
            f"{name} varies in space or time, so there is no single ω(k); "
            f"ask an equation with a number for {name}"
        )
    return value


def differ(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two stacks of matrices differ by more than rounding, in any entry."""
    return not agree(first, second).all()


class Waves(NamedTuple):
    """The n free waves u = polarisation · exp(−iωt) of each Ω² and γ, ascending in frequency.

    A change of the coefficients changes ω by sensitivity · (dΩ² − 2iω dγ) · polarisation.
    """

    omega: np.ndarray  # (..., branch), complex
    polarisation: np.ndarray  # (..., field, branch), of unit length
    sensitivity: Callable[[], np.ndarray]  # (..., branch, field)


def free_waves(matrix: np.ndarray, rates: Damping, way: int = 1) -> Waves:
    """The waves of positive frequency, or with `way` −1 their partners of negative frequency.

    Of the two rates of a mode that does not oscillate, the slower counts as positive.
    """
    n = matrix.shape[-1]
    if not isinstance(rates, np.ndarray) or (rates == rates[..., :1]).all():
        values, right = eigensystem(matrix)
        root = way * np.sqrt(values - np.square(rates) + 0j)  # adding 0j turns −0 into +0, above the cut
        if n > 1 and np.iscomplexobj(values):
            order = np.argsort(way * root.real, kind="stable")
            root = np.take_along_axis(root, order, -1)
            right = np.take_along_axis(right, order[..., None, :], -1)

        def along_left_vectors() -> np.ndarray:
            return np.divide(0.5, root, out=np.zeros_like(root), where=root != 0)[..., None] * _inverse(right)

        return Waves(root - 1j * rates, right, along_left_vectors)

    # The first-order system of (size · u, u_t), in which each field's entries are of its own size.
    size = np.sqrt(np.abs(np.einsum("...ii->...i", matrix))) + rates
    size = np.where(size > 0, size, 1.0)[..., None, :]
    one = np.eye(n)
    system = np.block([[0 * matrix, size * one], [-matrix / size, -2 * rates[..., None] * one]])
    roots, vectors = eigensystem(system)
    omega = 1j * roots
    order = np.lexsort((omega.imag, omega.real))
    chosen = order[..., n:] if way > 0 else order[..., n - 1 :: -1]
    u = np.take_along_axis(vectors[..., :n, :], chosen[..., None, :], -1) / adjoint(size)
    length = np.linalg.norm(u, axis=-2, keepdims=True)

    def sensitivity() -> np.ndarray:
        return -1j * np.take_along_axis(_inverse(vectors)[..., n:], chosen[..., None], -2) * adjoint(length)

    return Waves(np.take_along_axis(omega, chosen, -1), u / np.where(length > 0, length, 1), sensitivity)


def _inverse(vectors: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(vectors)
    except np.linalg.LinAlgError:  # a defective matrix has too few eigenvectors
        return np.linalg.pinv(vectors)


def frequency(equation: LinearPart, k: Sequence[ArrayLike]) -> np.ndarray:
    """Re √(Ω² − γ²), with a last axis for the branch if there are several."""
    k, gaps = _without_gaps(k)
    omega = np.abs(free_waves(*coefficients(equation, k)).omega.real) + gaps
    return omega if len(equation.fields) > 1 else omega[..., 0][()]


def group_velocity(equation: LinearPart, k: Sequence[ArrayLike]) -> np.ndarray:
    """∇ω, from the slopes of Ω² and γ along each wave's polarisation. It is 0 where ω is."""
    k, gaps = _without_gaps(k)
    omega, right, sensitivity = free_waves(*coefficients(equation, k))
    left, parts = sensitivity(), []
    for stiffening, braking in _slopes(equation, np.broadcast_arrays(*k)):
        change = stiffening @ right - 2j * omega[..., None, :] * np.expand_dims(braking, -1) * right
        parts.append(np.where(omega.real == 0, 0.0, np.einsum("...bi,...ib->...b", left, change).real))
    result = (np.array(parts) if len(parts) > 1 else parts[0]) + gaps
    return result if len(equation.fields) > 1 else result[..., 0][()]


def _without_gaps(k: Sequence[ArrayLike]) -> tuple[list[np.ndarray], Reals]:
    """Wavenumbers with a stand-in for NaN, and what to add to a result (..., branch) to put NaN back."""
    parts = [np.asarray(part, float) for part in k]
    missing = np.isnan(sum(map(np.abs, parts)))
    if not missing.any():
        return parts, 0.0
    return [np.where(missing, 1.0, part) for part in parts], np.where(missing, np.nan, 0.0)[..., None]


def _slopes(equation: LinearPart, k: Sequence[np.ndarray]) -> list[list[Reals]]:
    """∂Ω²/∂k and ∂γ/∂k along each axis."""
    # Central differences of order 8. The step is a fraction of |k|, so it never crosses a kink at k = 0.
    norm = np.sqrt(sum(part**2 for part in k))
    step = np.where(norm > 0, norm, norm.max(initial=0) * 1e-3 or 1e-3) / 512
    terms = loss.by_field(equation.damping, equation.fields)
    is_known = is_isotropic(equation) and not any(isinstance(term, PowerLaw) for term in terms)
    slopes = []
    for axis, along in enumerate(k):
        slope: list[Reals] = [0.0, 0.0]
        if not (is_known and loss.is_plain(equation.damping)):
            for j, weight in {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}.items():
                ahead, behind = (
                    coefficients(equation, [*k[:axis], along + shift * step, *k[axis + 1 :]])
                    for shift in (j, -j)
                )
                slope[0] += weight * (ahead[0] - behind[0]) / step[..., None, None]
                slope[1] += weight * (ahead[1] - behind[1]) / step[..., None]
        if is_known:  # beside a large mass, the difference would be rounded away
            slope[0] = 2 * along[..., None, None] * np.diag(speeds_and_masses(equation)[0] ** 2)
        slopes.append(slope)
    return slopes


def keeps_fields_real(equation: LinearPart, grid: Grid, slab: slice) -> bool:
    """Whether Ω²(−k) is the conjugate of Ω²(k) on this rank's share of the modes.

    Also refuses an Ω² that has no meaning between the grid's walls, and a damping that has none at all.
    """
    if is_isotropic(equation) and damps_isotropically(equation):
        return not np.iscomplexobj(getattr(equation, "mass2", 0))
    first, *others = (
        bases.wavenumbers(axis, half=axis is grid.axes[-1] is not grid.axes[0]) for axis in grid.axes
    )
    k = np.meshgrid(first[slab], *others, indexing="ij", sparse=True)
    matrix, rates = coefficients(equation, k, grid.names)

    def mirrored(indices: Sequence[int]) -> np.ndarray:
        image = coefficients(equation, [-p if i in indices else p for i, p in enumerate(k)], grid.names)
        if not np.allclose(rates, image[1], rtol=1e-13, atol=0):
            names = " and ".join(f"k{grid.names[i]}" for i in indices)
            raise InputError(
                f"damping changes with the sign of {names}, but the fields on this grid hold both signs "
                "together; give an even function, such as one of abs(kx) or kx^2"
            )
        return image[0]

    for index, axis in enumerate(grid.axes):
        if axis.walls and differ(matrix, mirrored([index])):
            raise InputError(
                f"omega2 is not even in k{axis.name}, "
                f"so it turns the sines that fit the walls of {axis.name} "
                f"into cosines that do not; give {axis.name} a periodic or Absorbing boundary"
            )
    return not differ(matrix, mirrored(range(len(k))).conj())


def grid_matrix(equation: LinearPart, grid: Grid, k: Sequence[np.ndarray], doubled: bool) -> np.ndarray:
    """Ω² as it acts on real fields on the grid, with shape (..., n, n).

    With `doubled` it is (2n, 2n), and acts on the fields' real parts followed by their imaginary parts.
    """

    def evaluate(k: Sequence[np.ndarray]) -> np.ndarray:
        matrix = omega2_matrix(equation, k, grid.names)
        if not doubled:
            return matrix
        mirror = omega2_matrix(equation, [-part for part in k], grid.names).conj()
        even, odd = (matrix + mirror) / 2, (matrix - mirror) / 2j
        return np.block([[even, -odd], [odd, even]])

    matrix = evaluate(k) if is_isotropic(equation) else _on_grid(evaluate, grid, k)
    return matrix.real.copy() if np.iscomplexobj(matrix) and not differ(matrix, matrix.real) else matrix


def grid_coefficients(
    equation: LinearPart, grid: Grid, k: Sequence[np.ndarray], doubled: bool
) -> tuple[np.ndarray, Damping]:
    """`grid_matrix`, and γ likewise."""
    if is_isotropic(equation) and damps_isotropically(equation) and not doubled:
        return coefficients(equation, k, grid.names)
    matrix = grid_matrix(equation, grid, k, doubled)
    if loss.is_plain(equation.damping):
        return matrix, _uniform(equation.damping, "damping")

    def evaluate(k: Sequence[np.ndarray]) -> np.ndarray:
        shape = (*np.broadcast(*k, 0).shape, len(equation.fields))
        return np.tile(np.broadcast_to(damping(equation, k, grid.names), shape), 1 + doubled)

    return matrix, _on_grid(evaluate, grid, k)


def _on_grid(
    evaluate: Callable[[Sequence[np.ndarray]], np.ndarray], grid: Grid, k: Sequence[np.ndarray]
) -> np.ndarray:
    """At a Nyquist wavenumber k and −k are the same mode, so it gets the mean of the two.

    Otherwise a term odd in k would make a real field complex.
    """
    values, k = evaluate(k), np.broadcast_arrays(*k)
    edges = [bases.is_nyquist(axis, part) for axis, part in zip(grid.axes, k, strict=True)]
    if (edge := np.any(edges, axis=0)).any():
        choices = [(p[edge], np.where(on[edge], -1, 1) * p[edge]) for on, p in zip(edges, k, strict=True)]
        values[edge] = np.mean([evaluate(image) for image in itertools.product(*choices)], axis=0)
    return values
