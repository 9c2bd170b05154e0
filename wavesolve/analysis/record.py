"""What is measured, with what several attempts at measuring it would each have to find out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavesolve.analysis.frames import Frames
from wavesolve.analysis.series import Series
from wavesolve.analysis.timing import Clock
from wavesolve.analysis.witnesses import Witnesses


@dataclass
class Record:
    """`leakage` is `windows.leakage` for these frames, with its answers kept."""

    frames: Frames
    series: Series
    clock: Clock
    leakage: Callable[[bool], dict[str, np.ndarray]]

    @cached_property
    def witnesses(self) -> Witnesses | None:
        return Witnesses.of(self.series, self.clock)

    @cached_property
    def witnesses_of_a_drive(self) -> Witnesses | None:
        return self.witnesses if self.witnesses and self.witnesses.are_driven() else None

    @cached_property
    def position(self) -> tuple[np.ndarray, ...]:
        """Each mode's index along each axis."""
        return np.unravel_index(self.series.index, self.series.shape)

    @cached_property
    def k(self) -> list[np.ndarray]:
        return [modes.k[at] for modes, at in zip(self.frames.modes, self.position, strict=True)]

    @cached_property
    def norm(self) -> np.ndarray:
        return np.sqrt(sum(part**2 for part in self.k))
