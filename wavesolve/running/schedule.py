"""The times of frames and of probe samples."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesolve.errors import InputError, real_number
from wavesolve.io.header import MOST_RECORDS

# Times this close, relative to their size, are one time spelled in two ways: 0.3 and 3 × 0.1.
_ROUNDING = 16 * np.finfo(float).eps


def same_time(a: Any, b: Any) -> Any:
    return np.abs(a - b) <= _ROUNDING * np.maximum(np.abs(a), np.abs(b))


def neighbours(times: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """For each time, the index of the frame that is the same time, if there is one; else of one beside it."""
    direction = np.sign(frames[-1] - frames[0]) or 1.0
    after = np.minimum(np.searchsorted(direction * frames, direction * times), len(frames) - 1)
    return np.where(same_time(frames[after], times), after, np.maximum(after - 1, 0))


def snapped(times: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """`times`, moved onto the frames that they miss by a rounding error, which would cost a tiny step."""
    near = frames[neighbours(times, frames)]
    return np.where(same_time(near, times), near, times)


@dataclass(frozen=True)
class Beat:
    """The `count` times j · `every` from j = `first`, pinned to `start` and `end` where they meet them."""

    every: float
    first: int
    count: int
    start: float
    end: float

    def array(self) -> np.ndarray:
        times = np.arange(self.first, self.first + self.count, dtype=float)
        times *= self.every
        times += 0.0  # no negative zero
        for index, bound in ((-1, self.end), (0, self.start)):
            if self.count and same_time(times[index], bound):
                times[index] = bound
        return times


def beat(start: float, end: float, every: float, argument: str) -> Beat:
    """The multiples of `every` that are passed on the way from `start` to `end`, both included."""
    every = math.copysign(every, end - start)
    low, high = start / every, end / every
    if not high - low < MOST_RECORDS - 1 or abs(high) > 2**44:
        raise InputError(
            f"{argument} is {abs(every):g}, which makes {high - low:.3g} times from {start:g} to {end:g}; "
            "give a longer interval"
        )
    first = round(low) if same_time(round(low) * every, start) else math.ceil(low)
    last = round(high) if same_time(round(high) * every, end) else math.floor(high)
    return Beat(every, first, last - first + 1, start, end)


@dataclass(frozen=True)
class Schedule:
    """The frames that were asked for: `listed`, or a `beat` and then its end."""

    listed: np.ndarray | None = None
    beat: Beat | None = None
    argument: str = "t_end"

    @property
    def closes_off_beat(self) -> bool:
        """Whether the last frame falls between two beats."""
        return self.beat is not None and not same_time((self.beat.count - 1) * self.beat.every, self.beat.end)

    def __len__(self) -> int:
        return self.beat.count + self.closes_off_beat if self.beat else len(self.array())

    def array(self) -> np.ndarray:
        if self.beat is None:
            return np.asarray(self.listed)
        return np.append(self.beat.array(), self.beat.end) if self.closes_off_beat else self.beat.array()

    @property
    def ends(self) -> tuple[float, float]:
        return (0.0, self.beat.end) if self.beat else (float(self.array()[0]), float(self.array()[-1]))

    @property
    def leg(self) -> tuple[float, float]:
        """The last stretch that is travelled in one direction: from 0, unless the run turns round."""
        first, last = self.ends
        turns = np.sign(first) * np.sign(last - first) < 0
        return first if turns else 0.0, last


def schedule_of(t_end: Any, save_every: Any, times: Any) -> Schedule:
    if times is not None:
        if t_end is not None or save_every is not None:
            other = "t_end" if t_end is not None else "save_every"
            raise InputError(f"times and {other} are both given; times lists every frame, so leave one out")
        return Schedule(listed=_listed(times), argument="times")
    if t_end is None:
        raise InputError(
            "t_end is missing; give t_end=, the time to run to, or times=, the times of the frames"
        )
    end = real_number(t_end, "t_end") + 0.0
    if save_every is None:
        return Schedule(listed=np.array([0.0, end] if end else [0.0]))
    every = real_number(save_every, "save_every")
    if every == 0 or (every < 0 and end >= 0):
        raise InputError(f"save_every is {save_every!r}; give the time between frames, above zero")
    return Schedule(beat=beat(0.0, end, every, "save_every"), argument="save_every")


def real_array(values: Any, argument: str, example: str) -> np.ndarray:
    """A float copy of finite real numbers."""
    try:
        if not hasattr(values, "__len__") and hasattr(values, "__iter__"):
            values = list(values)
        array = np.ma.asarray(values)
        if array.dtype == object:
            array = np.ma.array([real_number(value, argument) for value in array.flat]).reshape(array.shape)
    except (TypeError, ValueError):
        array = np.ma.array("")
    if array.dtype.kind not in "iuf":
        raise InputError(f"{argument} is {values!r:.60}; give real numbers, such as {example}")
    numbers = np.array(np.ma.filled(array.astype(float), np.nan))
    if not np.isfinite(numbers).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(numbers)))[0][0]
        raise InputError(f"{argument}[{index}] is NaN, infinite or masked; give finite numbers")
    return numbers


def _listed(times: Any) -> np.ndarray:
    listed = np.atleast_1d(real_array(times, "times", "[0, 0.5, 2]")) + 0.0
    if listed.ndim != 1 or not listed.size:
        raise InputError(f"times has shape {listed.shape}; give a flat list of one or more times")
    signs = np.sign(np.diff(listed))
    if (wrong := np.flatnonzero((signs != signs[:1]) | (signs == 0))).size:
        at = wrong[0] + 1
        raise InputError(
            f"times must all rise or all fall, but times[{at}] = {listed[at]:g} follows {listed[at - 1]:g}; "
            "sort them and leave out repeats"
        )
    return listed
