"""The probes of many arrays, with one sum over the ranks for all."""

from __future__ import annotations

import math

import numpy as np

from wavesolve.model.problem import Problem
from wavesolve.space.interfaces import points_in_medium

# Small arrays are sampled in batches of this many bytes, since a call costs more than their copies.
_BATCH = 2**19


class PointProbes:
    """Call `record` on arrays (components, *local shape), and then `collect`."""

    def __init__(self, problem: Problem, dtype: np.dtype) -> None:
        assert problem.probes is not None
        medium, self._comm = problem.medium, problem.domain.comm
        self._operator = points_in_medium(
            problem.domain, problem.probes, (medium.density, medium.speed), dtype
        )
        self._samples: list[np.ndarray] = []
        shape = problem.unknowns.components, *problem.domain.shape
        count = _BATCH // max(math.prod(shape) * dtype.itemsize, 1)
        self._batch = np.empty((count if count > 1 else 0, *shape), dtype)
        self._waiting = 0

    def record(self, values: np.ndarray) -> None:
        if not len(self._batch):
            self._samples.append(self._operator.sample(values[None]))
            return
        self._batch[self._waiting] = values
        self._waiting += 1
        if self._waiting == len(self._batch):
            self._sample_batch()

    def _sample_batch(self) -> None:
        if self._waiting:
            self._samples.append(self._operator.sample(self._batch[: self._waiting]))
        self._waiting = 0

    def collect(self) -> np.ndarray:
        """(arrays recorded since the last call, components, probes), on all ranks."""
        self._sample_batch()
        values, self._samples = np.concatenate(self._samples), []
        return self._comm.sum(values)
