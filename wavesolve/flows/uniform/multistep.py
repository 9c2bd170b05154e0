"""The modes of a uniform flow with the past of their force, which is what an Adams method steps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavesolve.flows.uniform import multistep_kernels as kernels
from wavesolve.flows.uniform.flow import UniformFlow
from wavesolve.flows.uniform.multistep_kernels import HISTORY, LINES, STATES, SUMS
from wavesolve.native.lanes import LANES
from wavesolve.native.plans import aligned
from wavesolve.space import bases
from wavesolve.space.transform import copy_out

# Tables are quick to make, so only as many are kept as stay in a core's own cache.
_TABLE_BYTES = 2**21


def _layout(columns: int, distinct: int, parts: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each place of a row: its table column, its real number in a block's row, and whether it counts.

    Columns beyond the `distinct` ones mirror columns 1, 2, ... A run is filled up with copies of a mode.
    """
    forward = columns if distinct == columns else (columns + 1) // 2
    count = LANES // parts
    first, mirrored, part, lane = np.meshgrid(
        np.arange(0, forward, count), [0, 1], np.arange(parts), np.arange(count), indexing="ij"
    )
    wanted, stop = first + mirrored + lane, np.where(mirrored, columns - forward + 1, forward)
    entries, is_kept = np.minimum(wanted, distinct - 1), first + mirrored < stop
    places = np.where(mirrored, -entries, entries) % columns * parts + part
    return entries[is_kept], places[is_kept], (wanted < stop)[is_kept]


def _slots(count: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros (count, *shape). Slots that lay whole pages apart would evict each other from the cache."""
    size, page = math.prod(shape), 4096 // dtype.itemsize
    stride = -(-size // page) * page + 3 * page // 64  # three cache lines past a whole number of pages
    return aligned((count, stride), dtype)[:, :size].reshape(count, *shape)


class ModeHistory:
    """Holds u and v at both ends of a step, and the divided differences of the force up to order `highest`.

    The flow's own state is only where results are shown. See `multistep_kernels` for the arithmetic.
    """

    def __init__(self, flow: UniformFlow, highest: int) -> None:
        self._flow, self._modes, self._transform = flow, flow.modes, flow.transform
        modes, transform, fields = flow.modes, flow.transform, len(flow.problem.unknowns.fields)
        rows, columns = transform.mode_shape
        distinct, parts = (
            modes.omega2.shape[-1],
            transform.mode_dtype.itemsize // transform.real_dtype.itemsize,
        )
        entries, self._places, self._counts = _layout(columns, distinct, parts)
        self._weights = self._counts.astype(float)
        self._data = _slots(
            HISTORY + highest + 1, (transform.components, rows, len(entries)), transform.real_dtype
        )
        self._layout = (modes.row_of, entries, self._places)

        along_x, *across = transform.spread(bases.multiplicity)
        half = math.prod(axis.length for axis in transform.grid.axes) / 2
        self._parseval = (
            along_x[0, self._places // parts] * self._weights,
            np.ravel(math.prod(across, start=half)),
        )

        width = -(-(int(entries[::LANES].max()) + LANES // parts) // LANES) * LANES

        def padded(table: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(table[..., np.minimum(np.arange(width), distinct - 1)], float)

        self._rates = padded(modes.omega2), padded(np.broadcast_to(flow.damping, modes.omega2.shape))
        if all((rate == rate[:1]).all() for rate in self._rates):  # like fields share their tables
            self._rates = self._rates[0][:1], self._rates[1][:1]
        self._shares = np.zeros((0, 0, 0, 0))
        if modes.is_mixed:
            squares = np.moveaxis(np.abs(modes.vectors).astype(float) ** 2, 0, 2)
            self._shares = padded(np.array([squares[f::fields].sum(axis=0) for f in range(fields)]))
        self._tables: dict[tuple[float, float], np.ndarray] = {}
        #: The tables that were last fitted to a corrector, and its moments.
        self._aimed: tuple[float, ...] = ()
        self._tables_kept = min(max(_TABLE_BYTES // (LINES * self._rates[0].nbytes), 1), 64)

        starts: list[int] = []
        transform.sweep_modes(lambda block, start: starts.append(start), (), False, False)
        self._block_of = np.searchsorted(sorted(starts), np.arange(rows))
        self._sums, self._totals = (
            aligned((len(starts), fields, SUMS, LANES), float),
            np.zeros((fields, SUMS)),
        )
        self._nowhere = np.zeros((0, 0, 0, 0), transform.mode_dtype)
        self._predict, self._correct = kernels.predict, kernels.correct
        if modes.is_mixed:
            self._predict, self._correct = self._predict_mixed, self._correct_mixed
        self._terms = np.r_[transform.scale, np.zeros(3 + fields)]
        #: For each field, a guess at −∂g/∂u, by which the corrector allows for its own change of u.
        self.slopes = self._terms[4:]
        #: The slots of the state before the last step, or after the one being tried; and of the present.
        self.other, self.present = STATES

    def measure_in(self, unit: float) -> None:
        """Divide by `unit` whatever is squared, to keep the squares in range."""
        self._weights = self._counts / unit

    def take(self) -> None:
        """Make the flow's state the present one."""
        state = self._flow.overwrite().view(self._data.dtype)
        self._data[self.present : self.present + 2] = state[..., self._places]

    def scale_velocity(self, factor: float) -> None:
        self._data[self.present + 1] *= factor

    def clear(self, slot: int) -> None:
        self._data[slot] = 0

    def put(self, slot: int, values: np.ndarray) -> None:
        """Fill a slot from real values on the points."""

        def keep(block: np.ndarray, start: int) -> None:
            self._modes.to_state(block, start)
            copy_out(
                block.view(self._data.dtype)[..., self._places],
                start,
                self._data[slot],
                self._transform.scale,
            )

        self._flow.overwrite()
        self._transform.send(values)
        self._transform.sweep_modes(keep, (), True, False)

    def get(self, slot: int) -> np.ndarray:
        """A slot's values on the points."""

        def fetch(block: np.ndarray, start: int) -> None:
            block.view(self._data.dtype)[..., self._places] = self._data[
                slot, :, start : start + block.shape[1]
            ]
            self._modes.to_fields(block, start)

        self._flow.overwrite()
        self._transform.sweep_modes(fetch, (), False, True)
        return self._transform.receive()

    def tables(self, h: float, step: float) -> np.ndarray:
        """For a time `h` into a step of `step`. The next call may overwrite them."""
        if (tables := self._tables.get((h, step))) is None:
            if len(self._tables) < self._tables_kept:
                n, rows, width = self._rates[0].shape
                tables = aligned((n, rows, LINES, width), float)
            else:
                tables = self._tables.pop(next(iter(self._tables)))
            kernels.make_tables(tables, *self._rates, h, step)
            self._tables[h, step], self._aimed = tables, ()
        return tables

    def predict(self, tables: np.ndarray, polynomial: tuple[object, ...], *, show: bool) -> None:
        """Step from the present. u goes to the transform, or with `show` u and v go to the flow.

        `polynomial` is (moments, terms, growths, fold), as `multistep_kernels.predict` takes them.
        """
        state = self._flow.overwrite() if show else self._nowhere
        arguments = (self._data, tables, *self._layout, *polynomial, self.present, self.other, state)
        self._transform.sweep_modes(self._predict, arguments, False, not show)

    def halves(self, tables: np.ndarray) -> np.ndarray:
        """This rank's ½∫u_t², ½∫u Ω² u and ½∫u², of the predicted state."""
        arguments = (
            self._data,
            tables,
            *self._layout[:2],
            self.other,
            *self._parseval,
            self._sums,
            self._block_of,
        )
        self._transform.sweep_modes(kernels.measure, arguments, False, False)
        kernels.collect(self._sums, self._totals)
        return self._totals[0, :3].copy()

    def interpolate(self, tables: np.ndarray, polynomial: tuple[object, ...]) -> None:
        """Give the flow a state inside the last step."""
        arguments = (self._data, tables, *self._layout, *polynomial, self.other, -1, self._flow.overwrite())
        self._transform.sweep_modes(kernels.predict, arguments, False, False)

    def correct(
        self,
        tables: np.ndarray,
        moments: np.ndarray,
        order: int,
        growths: np.ndarray,
        diagonal: ArrayLike | None = None,
    ) -> np.ndarray:
        """Correct the prediction by the force in the transform. Returns this rank's (fields, SUMS) sums."""
        if (shape := (id(tables), *moments[-1].tolist())) != self._aimed:
            kernels.aim(tables, moments)
            self._aimed = shape
        if diagonal is not None:
            self._terms[1:4] = diagonal
        arguments = (self._data, tables, *self._layout, moments, order, growths, self.other, self._terms)
        measures = (self._weights, self._shares, self._sums, self._block_of)
        self._transform.sweep_modes(self._correct, arguments + measures, True, False)
        kernels.collect(self._sums, self._totals)
        return self._totals

    def _predict_mixed(self, block: np.ndarray, start: int, *arguments: Any) -> None:
        kernels.predict(block, start, *arguments)
        self._modes.to_fields(block, start)

    def _correct_mixed(self, block: np.ndarray, start: int, *arguments: Any) -> None:
        self._modes.to_state(block, start)
        kernels.correct(block, start, *arguments)
