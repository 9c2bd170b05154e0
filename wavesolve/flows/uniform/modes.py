"""Ω² and γ of a uniform medium on a grid's modes, diagonalised once where they have normal modes."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from wavesolve._types import Reals
from wavesolve.flows.base import SymbolFunction
from wavesolve.flows.uniform import kernels
from wavesolve.model import symbols
from wavesolve.model.problem import Problem
from wavesolve.oscillators import eigen
from wavesolve.oscillators.matrices import Damping, adjoint, is_hermitian
from wavesolve.oscillators.propagator import propagator, shears
from wavesolve.oscillators.response import signal_response
from wavesolve.signals.base import Signal
from wavesolve.space import bases
from wavesolve.space.domain import Domain
from wavesolve.space.transform import Transform

T = TypeVar("T")


class Modes:
    """Functions of Ω² as tables (see `kernels`), and their action on blocks.

    With normal modes, `omega2` holds the eigenvalues (n, table rows, table columns) and the state is kept
    along the eigenvectors. Otherwise `is_matrix` is set and it holds (table rows, table columns, n, n).
    `damping` is a number, or is shaped like `omega2`. A medium that varies is read at its first point.
    """

    def __init__(self, problem: Problem, tables_kept: int = 4) -> None:
        domain, unknowns = problem.domain, problem.unknowns
        grid, equation = domain.grid, problem.medium.frozen_at()
        self.transform = Transform(
            grid, domain.comm, unknowns.components, domain.dtype, domain.threads, problem.is_nonlinear
        )
        self._tables: OrderedDict[Hashable, Any] = OrderedDict()
        self._kept = tables_kept

        kx, *others = self.transform.spread(bases.wavenumbers)
        self.row_of = np.arange(self.transform.mode_shape[0])
        if symbols.is_isotropic(equation) and symbols.damps_isotropically(equation):
            kx = kx if grid.axes[0].walls else kx[:, : grid.shape[0] // 2 + 1]
            if others:
                squares = np.ravel(sum(part**2 for part in others))
                _, first, self.row_of = np.unique(squares, return_index=True, return_inverse=True)
                others = [part[first] for part in others]
        matrix, rates = symbols.grid_coefficients(equation, grid, [kx, *others], unknowns.doubled)

        #: Whether the state's components differ from the fields.
        self.is_mixed = False
        self.is_matrix = False
        values = self._diagonalise(matrix, rates, domain, len(unknowns.fields))
        self.omega2 = matrix if self.is_matrix else np.ascontiguousarray(np.moveaxis(values, -1, 0))
        self.damping: Damping = rates
        if isinstance(rates, np.ndarray):
            self.damping = (
                rates[..., None] * np.eye(rates.shape[-1])
                if self.is_matrix
                else np.moveaxis(rates, -1, 0).copy()
            )

        def highest(values: Reals) -> float:
            return domain.comm.max(float(np.max(values, initial=0)))

        self.omega_max, self.damping_max = math.sqrt(highest(np.abs(values))), highest(rates)
        #: A bound on the size of every root of z² + 2γz + Ω².
        self.fastest_rate = self.omega_max + 2 * self.damping_max
        #: Whether every mode is a plain oscillator, with a real frequency.
        self.is_stable = not self.is_matrix and not highest(values < 0)
        self._is_sheared = self.is_stable and not self.damping_max
        #: The fastest rates at which a mode grows, forwards and backwards in time.
        self.growth = (0.0, 0.0)
        if not self._is_sheared:
            if self.is_matrix and isinstance(rates, np.ndarray):
                rises = [symbols.free_waves(matrix, rates, way).omega.imag for way in (1, -1)]
            else:
                spread = np.sqrt(np.square(rates) - values + 0j).real
                rises = [spread - rates, -spread - rates]
            # Rounding leaves an undamped mode a rate of about 1e-16 ω.
            noise = 1e-14 * self.fastest_rate * (self.is_matrix and isinstance(rates, np.ndarray))
            forward, backward = highest(np.array(rises)), highest(-np.array(rises))
            self.growth = (forward * (forward > noise), backward)

    def _diagonalise(self, matrix: np.ndarray, rates: Damping, domain: Domain, fields: int) -> np.ndarray:
        """The eigenvalues (table rows, table columns, n). It sets `is_mixed` or `is_matrix`, on all ranks."""
        n, diagonal = matrix.shape[-1], np.einsum("...ii->...i", matrix)
        if domain.anywhere(~is_hermitian(matrix)) if n > 1 or np.iscomplexobj(matrix) else False:
            self.is_matrix = True
            return eigen.eigensystem(matrix)[0]
        if n == 1 or not domain.anywhere(np.count_nonzero(matrix) > np.count_nonzero(diagonal)):
            return diagonal.real
        values, vectors = eigen.normal_modes(matrix)
        # The two parts of a complex field always share their frequencies, so they count as one here.
        own = matrix if n == fields else matrix[..., :fields, :fields] + 1j * matrix[..., fields:, :fields]
        # Fields that are coupled strongly at most modes have like sizes, whatever a few modes do.
        eps = float(np.finfo(domain.dtype).eps)
        weak = domain.comm.sum((2.0 * eigen.weakly_coupled(own, eps) - 1).sum(axis=(0, 1))) > 0
        unresolved = (weak := weak & ~np.eye(fields, dtype=bool)).any() and (
            weak & eigen.resonant(*((values, vectors) if n == fields else eigen.normal_modes(own)), eps)
        ).any()
        by_field = isinstance(rates, np.ndarray) and (rates != rates[..., :1]).any()
        self.is_matrix = domain.anywhere(unresolved or by_field)
        self.is_mixed = not self.is_matrix
        if self.is_mixed:
            #: The eigenvectors, laid out for `kernels.mix`.
            self.vectors, self._adjoints = map(self.matrices, (vectors, adjoint(vectors)))
        return values

    def step(self, h: float, rule: str) -> np.ndarray:
        """The tables of a free step, as `exact_step` or `ModeState` reads them."""
        if self._is_sheared:
            return self.table(np.stack(shears(self.omega2, h, rule), axis=2))
        xx, xv, vx, vv, *_ = propagator(self.omega2, h, self.damping, matrix=self.is_matrix, rule=rule)
        if self.is_matrix:
            return self.matrices(np.block([[xx, xv], [vx, vv]]), precise=True)
        if self.transform.real_dtype == np.float64:
            return np.stack([xx, xv, vx, vv], axis=2)
        keep = (xx > 0.5) & (vv > 0.5)
        return self.table(np.stack([xx - keep, xv, vx, vv - keep, keep], axis=2))

    def still(self) -> np.ndarray:
        """The tables of a step of length zero."""
        if self.is_matrix:
            return self.matrices(
                np.zeros((*self.omega2.shape[:2], 1, 1)) + np.eye(2 * self.omega2.shape[-1]), precise=True
            )
        tables = np.zeros((*self.omega2.shape[:2], 3, self.omega2.shape[2]), self.transform.real_dtype)
        tables[:, :, 2] = 1
        return tables

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """The tables for `key`, made only if they are not among the last few used."""
        if key in self._tables:
            self._tables.move_to_end(key)
        else:
            while len(self._tables) >= self._kept:
                self._tables.popitem(last=False)
            self._tables[key] = make()
        return self._tables[key]

    def matrices(self, stack: np.ndarray, *, precise: bool = False) -> np.ndarray:
        """(table rows, table columns, n, n) laid out for `kernels.mix`, in the run's precision or double."""
        dtype = self.transform.mode_dtype if np.iscomplexobj(stack) else self.transform.real_dtype
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(np.moveaxis(stack, 1, -1), stack.dtype if precise else dtype)

    def table(self, values: np.ndarray) -> np.ndarray:
        """A function of `omega2`, ready for `add`."""
        with np.errstate(over="ignore"):
            return (
                self.matrices(values)
                if self.is_matrix
                else np.ascontiguousarray(values, self.transform.real_dtype)
            )

    def to_state(self, block: np.ndarray, start: int) -> None:
        if self.is_mixed:
            kernels.mix(block, start, self.row_of, self._adjoints)

    def to_fields(self, block: np.ndarray, start: int) -> None:
        if self.is_mixed:
            kernels.mix(block, start, self.row_of, self.vectors)

    def add(self, target: np.ndarray, start: int, table: np.ndarray, source: np.ndarray, rows: slice) -> None:
        """Add table · source[:, rows] to the target's rows from `start`."""
        if self.is_matrix:
            product = source[:, rows].copy()
            kernels.mix(product, start, self.row_of, table)
            target[:, start : start + product.shape[1]] += product
        else:
            kernels.add_scaled(target, start, source, rows.start, rows.stop - rows.start, self.row_of, table)

    def apply(self, function: SymbolFunction, values: np.ndarray) -> np.ndarray:
        """function(Ω²) · values, on the points."""
        return self._filter(function, lambda: function(self.omega2, matrix=self.is_matrix), values)

    def damp(self, values: np.ndarray) -> np.ndarray:
        """γ · values, on the points."""
        if not isinstance(damping := self.damping, np.ndarray):
            return damping * values
        return self._filter("damping", lambda: damping, values)

    def _filter(self, key: Hashable, make: Callable[[], np.ndarray], values: np.ndarray) -> np.ndarray:
        table = self.cached(key, lambda: self.table(self.transform.scale * make()))
        self.transform.send(values)
        self.transform.sweep_modes(self._multiply, (table,), True, True)
        return self.transform.receive()

    def _multiply(self, block: np.ndarray, start: int, table: np.ndarray) -> None:
        if self.is_matrix:
            kernels.mix(block, start, self.row_of, table)
            return
        self.to_state(block, start)
        source, block[...] = block.copy(), 0
        kernels.add_scaled(block, 0, source, 0, block.shape[1], self.row_of[start:], table)
        self.to_fields(block, start)

    def response(self, signal: Signal, t0: float, t1: float) -> list[np.ndarray] | None:
        """Tables of u and v at `t1`, from rest at `t0`, under a force signal(t). None if they vanish."""
        parts = signal_response(signal, self.omega2, t0, t1, self.damping, matrix=self.is_matrix)
        return [self.table(part) for part in parts] if np.any(parts[0]) or np.any(parts[1]) else None
