"""Variables whose numbers are fetched only when they are used, so that a long run need not fit in memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from xarray.backends import BackendArray

# The only import from below xarray's top level and `backends`. Its guide to new backends prescribes it for
# lazy loading, and its reference has a page for each name that is used here, such as
# https://docs.xarray.dev/en/stable/generated/xarray.core.indexing.LazilyIndexedArray.html
# A duck array would not do in its place: `Dataset.load` leaves those as they are.
from xarray.core import indexing

#: Gives a box of the array. No slice is empty, and each has a start, a stop and a positive step.
Fetch: TypeAlias = Callable[[tuple[slice, ...]], np.ndarray]


def lazy(dims: Sequence[Hashable], fetch: Fetch, shape: tuple[int, ...], dtype: DTypeLike) -> xr.Variable:
    """A Variable that calls `fetch` for the part that is wanted. It can be pickled if `fetch` can."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Array(fetch, shape, dtype)))


class _Array(BackendArray):
    def __init__(self, fetch: Fetch, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.fetch, self.shape, self.dtype = fetch, shape, np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice | np.ndarray, ...]) -> np.ndarray:
        """One axis may have a list of indices, which is fetched in its unbroken runs."""
        box: list[range] = []
        kept: list[int | slice] = []
        for axis, (item, n) in enumerate(zip(key, self.shape, strict=True)):
            if isinstance(item, np.ndarray):
                runs = np.split(item, 1 + np.flatnonzero(np.diff(item) != 1))
                ends = [(range(n)[run[0]], range(n)[run[-1]] + 1) if run.size else (0, 0) for run in runs]
                parts = [self._read((*key[:axis], slice(*pair), *key[axis + 1 :])) for pair in ends]
                return np.concatenate(parts, sum(isinstance(one, slice) for one in key[:axis]))
            wanted = range(n)[item]  # a file may have grown, so open ends are fixed against this shape
            kept.append(0 if isinstance(wanted, int) else slice(None))
            box.append(range(wanted, wanted + 1) if isinstance(wanted, int) else wanted)
        if not all(box):
            return np.empty(list(map(len, box)), self.dtype)[tuple(kept)]
        return np.asarray(self.fetch(tuple(slice(one[0], one[-1] + 1, one.step) for one in box)))[
            (*kept, ...)
        ]
