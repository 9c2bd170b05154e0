"""A force given as a function of arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from wavesolve._types import Numbers, UserFunction
from wavesolve.callables import by_name, check_names
from wavesolve.errors import InputError
from wavesolve.model.equations import derivative_names
from wavesolve.model.unknowns import Unknowns
from wavesolve.space.domain import Domain
from wavesolve.space.grid import AXIS_NAMES


class CallableForce:
    """It is called as a `Formula` is, with all the variables by name, and checks what the function gives."""

    def __init__(self, function: UserFunction, unknowns: Unknowns, domain: Domain) -> None:
        fields, place = unknowns.fields, ("t", *domain.grid.names)
        others = (*derivative_names(fields, domain.grid.names), *place)
        reserved = derivative_names(fields, AXIS_NAMES)
        check_names(function, fields, "force", (*fields, *others))
        self.call = by_name(function, fields, others, "force", optional=place, reserved=reserved)
        self.names = self.call.names
        self._is_complex, self._is_shared = unknowns.is_complex, domain.comm.size > 1

    def __call__(self, shape: Sequence[int], values: Mapping[str, Numbers]) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):  # copies, since the function may write to its arguments
                given = {n: np.array(values[n]) if np.ndim(values[n]) else values[n] for n in self.names}
                result = np.asarray(self.call(**given))
        except ValueError as error:
            if self._is_shared and "broadcast" in str(error):
                error.add_note(
                    f"Under MPI, force is given one rank's slab {shape}, which an array of the whole "
                    "grid does not fit; give it parameters named x, y, ... and compute from those"
                )
            raise
        fits = result.ndim <= len(shape) and all(
            n in (1, m) for n, m in zip(result.shape[::-1], shape[::-1], strict=False)
        )
        if result.dtype.kind not in "biufc" or not fits:
            raise InputError(
                f"force returned {result.dtype} values of shape {result.shape}; "
                f"it must return numbers shaped like its argument, {shape}"
            )
        if result.dtype.kind == "c" and not self._is_complex:
            raise InputError(
                "force returned complex values in a real run; give complex initial data, such as u0 + 0j"
            )
        return result

    def reads_other_points(
        self, shape: Sequence[int], values: Mapping[str, Numbers], changed: np.ndarray
    ) -> bool:
        """Whether the force elsewhere responds to a change of the fields where `changed` is true."""
        fields = self.names.difference(("t", *AXIS_NAMES))
        moved = {name: np.where(changed, 0.9 * values[name] + 0.03, values[name]) for name in fields}
        before, after = (1.0 * self(shape, {**values, **each}) * ~changed for each in ({}, moved))
        before, after = (np.nan_to_num(part, posinf=0, neginf=0) for part in (before, after))
        return bool(np.abs(after - before).max() > 1e-5 * np.abs(before).max())
