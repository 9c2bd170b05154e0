"""The times of frames and of probe samples."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wavesolve._types import Reals
from wavesolve.errors import InputError, real_number
from wavesolve.io.header import MOST_RECORDS

# Times this close, relative to their size, are one time spelled in two ways: 0.3 and 3 × 0.1.
_ROUNDING = 16 * math.ulp(1.0)


def same_time(a: Any, b: Any, origin: float = 0.0) -> Any:
    """Times that are counted from `origin` share its rounding: −0.3 + 3 × 0.1 is the time 0."""
    gap = abs(a - b) / _ROUNDING
    return (gap <= abs(a)) | (gap <= abs(b)) | (gap <= abs(origin))


@dataclass(frozen=True)
class EvenTimes:
    """`count` times `origin` + j · `every` from j = `first`, pinned to `start` and `end` where they meet."""

    origin: float
    every: float
    first: int
    count: int
    start: float
    end: float

    def array(self) -> np.ndarray:
        times = np.arange(self.first, self.first + self.count, dtype=float)
        times *= self.every
        times += self.origin  # which also leaves no negative zero
        for index, bound in ((-1, self.end), (0, self.start)):
            if self.count and same_time(times[index], bound, self.origin):
                times[index] = bound
        return times


def even_times(start: float, end: float, every: float, argument: str, origin: float = 0.0) -> EvenTimes:
    """The times `origin` + j · `every` that are passed on the way from `start` to `end`, both included."""
    every = math.copysign(every, end - start)
    low, high = (start - origin) / every, (end - origin) / every
    if not high - low < MOST_RECORDS - 1:
        raise InputError(
            f"{argument} is {abs(every):g}, which makes {high - low:.3g} times from {start:g} to {end:g}; "
            "give a longer interval"
        )
    if (size := max(abs(origin), abs(start), abs(end))) * 16 * _ROUNDING > abs(every):
        raise InputError(
            f"{argument} is {abs(every):g}, which is lost in the rounding of times as large as {size:g}; "
            "give a longer interval, or count time from nearer the run"
        )
    first = round(low) if same_time(origin + round(low) * every, start, origin) else math.ceil(low)
    last = round(high) if same_time(origin + round(high) * every, end, origin) else math.floor(high)
    return EvenTimes(origin, every, first, last - first + 1, start, end)


@dataclass(frozen=True)
class Schedule:
    """The frames of a run that starts at `origin`: `listed`, or `even` times and then their end."""

    listed: np.ndarray | None = None
    even: EvenTimes | None = None
    argument: str = "t_end"
    origin: float = 0.0

    def same(self, a: Reals, b: Reals) -> Any:
        return same_time(a, b, self.origin)

    @property
    def ends_unevenly(self) -> bool:
        """Whether `t_end` is no multiple of `save_every`."""
        even = self.even
        return even is not None and not self.same(self.origin + (even.count - 1) * even.every, even.end)

    def __len__(self) -> int:
        return self.even.count + self.ends_unevenly if self.even else len(self.array())

    def array(self) -> np.ndarray:
        if self.even is None:
            return np.asarray(self.listed)
        return np.append(self.even.array(), self.even.end) if self.ends_unevenly else self.even.array()

    @cached_property
    def ends(self) -> tuple[float, float]:
        return (self.origin, self.even.end) if self.even else (self.array().item(0), self.array().item(-1))

    @cached_property
    def direction(self) -> float:
        """1 if the frames go forwards in time, and −1 if backwards."""
        first, last = self.ends
        return math.copysign(1.0, (last - first) or (first - self.origin) or 1.0)

    @property
    def turns(self) -> bool:
        """Whether the run goes to its first frame and there turns round."""
        return self.direction * (self.ends[0] - self.origin) < 0

    @property
    def leg(self) -> tuple[float, float]:
        """The last stretch that is travelled in one direction, on which probes and maps take samples."""
        return self.ends[0] if self.turns else self.origin, self.ends[1]

    def nearest(self, times: np.ndarray) -> np.ndarray:
        """For each time, the index of the frame at the same time, if there is one; else of one beside it."""
        frames = self.array()
        after = np.minimum(np.searchsorted(self.direction * frames, self.direction * times), len(frames) - 1)
        return np.where(self.same(frames[after], times), after, np.maximum(after - 1, 0))

    def snapped(self, times: np.ndarray) -> np.ndarray:
        """`times`, moved onto the frames that they miss by a rounding error, which would cost a tiny step."""
        near = self.array()[self.nearest(times)]
        return np.where(self.same(near, times), near, times)


def schedule_of(t_end: object, save_every: object, times: object, t_start: object = 0.0) -> Schedule:
    origin = real_number(t_start, "t_start") + 0.0
    if times is not None:
        if t_end is not None or save_every is not None:
            other = "t_end" if t_end is not None else "save_every"
            raise InputError(f"times and {other} are both given; times lists every frame, so leave one out")
        return Schedule(listed=_listed(times), argument="times", origin=origin)
    if t_end is None:
        raise InputError(
            "t_end is missing; give t_end=, the time to run to, or times=, the times of the frames"
        )
    end = real_number(t_end, "t_end") + 0.0
    if save_every is None:
        return Schedule(listed=np.array([origin, end] if end != origin else [origin]), origin=origin)
    every = real_number(save_every, "save_every")
    if every == 0 or (every < 0 and end >= origin):
        raise InputError(f"save_every is {save_every!r}; give the time between frames, above zero")
    return Schedule(
        even=even_times(origin, end, every, "save_every", origin), argument="save_every", origin=origin
    )


def real_array(values: object, argument: str, example: str) -> np.ndarray:
    """A float copy of finite real numbers."""
    try:
        if isinstance(values, Iterable) and not isinstance(values, Sized):
            values = list(values)
        array: np.ma.MaskedArray = np.ma.asarray(values)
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


def _listed(times: object) -> np.ndarray:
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
