"""When the frames were saved: evenly, evenly but with rounded times, or unevenly."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

from wavesolve.analysis import fitting, uneven
from wavesolve.analysis.series import Series
from wavesolve.errors import InputError
from wavesolve.readers.dimensions import Coordinate

_EXACT = 1e-13  # of the span: a deviation from the beat that no measurement can show


class Clock(NamedTuple):
    """`step` is the usual time from one frame to the next, and is negative in a run backwards."""

    frames: slice
    step: float
    #: The times since the first frame in units of `step`, or None if those are 0, 1, 2...
    ticks: np.ndarray | None
    #: The relative uncertainty of `step`.
    doubt: float

    def spectrum(self, series: np.ndarray) -> np.ndarray:
        """The Fourier transform of whole series less their means, in bins of 2π/T along axis 1."""
        series = series - series.mean(axis=1, keepdims=True)
        if self.ticks is None:
            return np.asarray(scipy.fft.fft(series, axis=1))
        return uneven.fourier(series, self.ticks, self.bins)

    @property
    def bins(self) -> int:
        count = self.frames.stop - self.frames.start
        return count if self.ticks is None else int(min(self.ticks[-1] + 1.5, 16 * count))


def readings(time: Coordinate) -> list[Clock]:
    """What the times may mean. Where they are nearly even, that may be rounding or the truth."""
    chosen = _on_the_beat(time)
    values = time.values[chosen]
    step, worst = time._replace(values=values).spacing()
    span, options = np.ptp(values), []
    if worst < 0.3 * abs(step) + time.rounding:
        slack = max(worst, time.rounding / 2)  # rounding may happen to leave the times even
        options.append(Clock(chosen, _rounded(step, 2 * slack / len(values)), None, 4 * slack / span))
        if worst <= _EXACT * span + 4 * np.spacing(np.abs(values).max()):
            return options
    steps = np.diff(values)
    if (steps * step > 0).all():
        step = step if options else float(np.median(steps))
        options.append(Clock(chosen, step, (values - values[0]) / step, 4 * time.rounding / span))
    if not options:
        at = chosen.start + int(np.argmin(steps * np.median(steps) > 0))
        raise InputError(
            f"{time.dimension} goes from {time.values[at]:g} to {time.values[at + 1]:g} after index {at}, so "
            "it repeats or turns round; select frames that are in order, with .isel() or --frames"
        )
    return options


def best_reading(options: list[Clock], series: Series) -> Clock:
    """The even one, unless the strongest waves plainly follow the times as they stand."""
    if len(options) == 1 or not series.index.size:
        return options[0]
    sample = series.some(series.loudest(5), 400, signed=False)
    count = sample.shape[1]
    order = min(5, fitting.highest_order(*sample.shape[1:]))
    assert options[1].ticks is not None
    even, stated = (
        uneven.fit(sample, ticks, order, series.rounding).residual
        for ticks in (np.arange(float(count)), options[1].ticks[:count])
    )
    gain = np.median(even / stated)
    is_rough = np.abs(options[1].ticks - np.arange(series.count)).max() > 0.1
    return options[int(gain > (0.7 if is_rough else 1.4))]


def _on_the_beat(time: Coordinate) -> slice:
    """All frames, but for a first or last one that alone falls off the beat."""

    def unevenness(start: int, stop: int) -> float:
        return time._replace(values=time.values[start:stop]).spacing()[1]

    start, stop = 0, len(time.values)
    if stop >= 5 and time._replace(values=time.values[1:-1]).is_even():
        # The frames between the ends show how much of an end's deviation rounding accounts for.
        allowed = 3 * unevenness(1, stop - 1) + 2 * time.rounding
        allowed += 1e-14 * float(np.abs(time.values).max())
        start, stop = int(unevenness(0, stop - 1) > allowed), stop - int(unevenness(1, stop) > allowed)
    return slice(start, stop)


def _rounded(step: float, doubt: float) -> float:
    """A step of three digits, if it is so near that chance would hardly have put it there."""
    plain = float(f"{step:.3g}")
    unit = 10.0 ** (math.floor(math.log10(abs(step))) - 2)
    return plain if abs(plain - step) <= doubt < 0.05 * unit else step
