"""A store in memory, for runs with no output path."""

from __future__ import annotations

import numpy as np

from wavesolve.io.layout import Key, Layout


class MemoryStore:
    """Readable and Writable, with room for the records that `layout` plans."""

    def __init__(self, layout: Layout) -> None:
        self._arrays = {name: np.empty(layout.shape(name), v.dtype) for name, v in layout.variables.items()}
        self.layout = layout.resized(time=0)

    def write(self, name: str, record: int | None, start: int, array: np.ndarray) -> None:
        target = self._arrays[name] if record is None else self._arrays[name][record, ...]
        target[slice(start, start + len(array)) if target.ndim else ...] = array

    def write_records(self, record: int, values: dict[str, np.ndarray]) -> None:
        for name, value in values.items():
            self._arrays[name][record : record + len(value)] = value

    def commit(self, records: int) -> None:
        self.layout.sizes["time"] = records

    def set_number(self, attribute: str, value: float) -> None:
        self.layout.attrs[attribute] = value

    def read(self, name: str, key: Key = ()) -> np.ndarray:
        return self._arrays[name][: self.layout.shape(name)[0]][key]

    def close(self) -> None:
        """There is nothing to release."""
