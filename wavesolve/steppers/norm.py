"""How large an error each field may make in a step."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wavesolve._types import Record
from wavesolve.model.problem import Problem

# The peak of a velocity is remembered for some thirty steps, which bridges its passage through zero.
_FADING = 0.97
# A field that has died down is followed to this fraction of its greatest size. Below that, the rounding of a
# force such as exp(u) − 1 would pass for an error of the step.
_DEEPEST = 1e-6


def field_sizes(problem: Problem, *arrays: np.ndarray) -> list[list[float]]:
    """The max norm of each field in each of some arrays (components, *local shape), over all ranks."""
    fields, comm = len(problem.unknowns.fields), problem.domain.comm
    sizes = np.array([np.abs(array).reshape(len(array), -1).max(axis=1) for array in arrays], float)
    if comm.size > 1:
        sizes = np.max(comm.collect(sizes), axis=0)
    return (sizes if sizes.shape[1] == fields else np.maximum(sizes[:, :fields], sizes[:, fields:])).tolist()


class ErrorNorm:
    """Errors are judged in u_t, against the recent peak of the same field's u_t.

    An error in u_t becomes one in u in the ratio in which the two swing, and u_t knows nothing of a constant
    that u may ripple on. So no field is measured against another, nor against a unit. Lists have an entry
    for each field, in any one norm over space, and are the same on all ranks.
    """

    def __init__(self, fields: int, dtype: np.dtype) -> None:
        self.eps = float(np.finfo(dtype).eps)
        #: An error that is lost to underflow.
        self.tiny = float(np.finfo(dtype).tiny) / self.eps
        self._recent, self._least = [0.0] * fields, [0.0] * fields
        #: Of the step last judged: the size of u_t, and the error allowed in it.
        self.speeds: Sequence[float] = self._recent
        self.allowed: Sequence[float] = self._recent

    def judge(
        self, heights: Sequence[float], speeds: Sequence[float], share: float, noise: float
    ) -> list[float]:
        """The errors allowed in a step that leaves u and u_t at these sizes.

        That is the `share` of u_t, but no less than what rounding does to u_t, or to u at the rate `noise`.
        """
        share, noise, tiny = max(share, self.eps / 2), noise * self.eps, self.tiny
        recent, least, allowed = self._recent, self._least, []
        for field, speed in enumerate(speeds):
            allowed.append(share * max(speed, recent[field], least[field]) + noise * heights[field] + tiny)
        self.speeds, self.allowed = speeds, allowed
        return allowed

    def errors(
        self, sizes: Sequence[Sequence[float]], share: float, noise: float, step: float
    ) -> list[float]:
        """`judge` by the `field_sizes` of u, u_t and their errors, and return each field's error in u_t.

        `step` is a usual step, in which u moves by a fair part of its swing.
        """
        if not sum(map(sum, sizes)) < math.inf:
            self.allowed = [1.0] * len(self._recent)
            return [math.inf] * len(self._recent)
        self.judge(sizes[0], sizes[1], share, noise)
        return [
            max(in_v, in_u / (u / speed + step) if (speed := max(v, recent)) else 0.0)
            for u, v, in_u, in_v, recent in zip(*sizes, self._recent, strict=True)
        ]

    def accept(self) -> None:
        recent, least = self._recent, self._least
        for field, speed in enumerate(self.speeds):
            if speed > (faded := _FADING * recent[field]):
                recent[field], least[field] = speed, max(least[field], _DEEPEST * speed)
            else:
                recent[field] = faded

    def is_starting(self, errors: Sequence[float]) -> bool:
        """Whether the fields that err too much are only being set in motion by this step.

        Such a step is as wrong, in proportion, however short it is.
        """
        sizes = zip(errors, self.allowed, self.speeds, self._recent, strict=True)
        verdicts = [
            1e-3 * max(now, before) < e < math.inf and before < 0.1 * now
            for e, allowed, now, before in sizes
            if not e <= allowed
        ]
        return bool(verdicts) and all(verdicts)

    def excuse(self, errors: Sequence[float], share: float) -> None:
        """From now on, judge the fields against sizes at which these errors are allowed."""
        self._least = [max(least, error / share) for least, error in zip(self._least, errors, strict=True)]

    def ignore_noise(self, share: float) -> None:
        """Stop following the fields that are no more than the round-off of another."""
        noise = 1e3 * self.eps * max(self._recent)
        self.excuse([noise * (recent < noise) for recent in self._recent], share)

    def export(self) -> Record:
        sizes = {"recent": self._recent, "least": self._least, "speeds": self.speeds, "allowed": self.allowed}
        return {key: list(values) for key, values in sizes.items()}

    def restore(self, saved: Record) -> None:
        self._recent, self._least = list(saved["recent"]), list(saved["least"])
        self.speeds, self.allowed = saved["speeds"], saved["allowed"]
