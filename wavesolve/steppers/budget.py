"""What share of `tol` one step may use. docs/method/step-control.md gives the reasons for the numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence

from wavesolve._types import Record

# The longest step is remembered for some hundred steps, which spans one swing of a steep oscillator.
_FADING = 0.99
# Steps this much shorter than that are crossing a jump, whose error is made once.
_SHORTEST = 1 / 30
# So much amplification is within the margin of a run that keeps its energy. Turbulence seems to have it.
_MILD = 8
# Beyond this the allowance is below round-off at any usual `tol`.
_MOST_AMPLIFICATION = 1e6


class ErrorBudget:
    """The relative error allowed in a step: `base`, times factors for how such errors add up.

    A run `is_free` if nothing drives it. Then no outer clock holds its phase, and an error in its energy
    shifts its frequency for good, unless it `keeps_energy` by projection.
    """

    def __init__(
        self, base: float, loosest: float, fields: int, *, keeps_energy: bool, is_free: bool
    ) -> None:
        self._base, self._loosest, self._keeps_energy, self._is_free = base, loosest, keeps_energy, is_free
        self._amplification = Amplification(fields)
        #: The last step, and the longest of late.
        self._step = self._longest = 0.0

    def record(self, speeds: Sequence[float], step: float) -> None:
        """Take note of a step that has left each field at one of these speeds."""
        self._step, self._longest = step, max(step, _FADING * self._longest)
        if self._is_free:
            self._amplification.record(speeds, step)

    def allowed(self, forces: int) -> float:
        """For the next step, when the force has been evaluated so many times."""
        share, amplification = 1 / 6 if self._is_free else 1.0, self._amplification.factor
        if self._keeps_energy:  # errors only add up, so a short run may spend more on each step
            share, amplification = 2 + 30 / (1 + forces / 50), amplification - _MILD
        allowed = min(share * self._base, self._loosest)
        # A steep passage takes many steps whose errors have one sign, so there the error is per unit of time.
        if 2 * self._step < self._longest:
            allowed *= max(2 * self._step / self._longest, _SHORTEST)
        return allowed / min(amplification / 3, _MOST_AMPLIFICATION) if amplification > 3 else allowed

    def export(self) -> Record:
        return {"step": self._step, "longest": self._longest, "lingering": self._amplification.export()}

    def restore(self, saved: Record) -> None:
        self._step, self._longest = saved["step"], saved["longest"]
        self._amplification.restore(saved["lingering"])


class Amplification:
    """By how much errors grow in motion that has come from near an unstable equilibrium.

    A pendulum that passes the top at a fraction q of its usual speed takes a time that depends on its energy
    1/q² times more than usual, and so errors are amplified as much. There, unlike at a turning point, both
    the speed and its rate of change are small.
    """

    def __init__(self, fields: int) -> None:
        #: The largest 1/q² so far, of the field for which it is least.
        self.factor = 1.0
        #: For each field: the last speed and acceleration, their peaks, and both at the quietest moment.
        self._records = [[math.nan, math.inf, 0.0, 0.0, math.inf, math.inf] for _ in range(fields)]

    def record(self, speeds: Sequence[float], time: float) -> None:
        """Take note of the speeds, a `time` after the last ones."""
        rise = math.inf
        for field, speed in enumerate(speeds):
            last, before, top, hardest, slow, gentle = self._records[field]
            change = abs(speed - last) / time if last == last else 0.0
            # A speed that passes through zero may be the same on both sides, but not twice running.
            push = before if before > change else change
            top, hardest = speed if speed > top else top, change if change > hardest else hardest
            if top and hardest:
                now, quietest = max(speed / top, push / hardest), max(slow / top, gentle / hardest)
                if now < quietest:
                    slow, gentle = speed, push
                if (found := now / (quietest if quietest > 1e-8 else 1e-8)) < rise:
                    rise = found
            self._records[field] = [speed, change if last == last else math.inf, top, hardest, slow, gentle]
        if self.factor < rise * rise < math.inf:
            self.factor = rise * rise

    def export(self) -> Record:
        return {"amplification": self.factor, "records": [list(map(repr, r)) for r in self._records]}

    def restore(self, saved: Record) -> None:
        self.factor = saved["amplification"]
        self._records = [list(map(float, record)) for record in saved["records"]]
