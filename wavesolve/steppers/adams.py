"""Exponential Adams: the exact flow under a polynomial through past forces, with one force a step.

It predicts with `order` past forces, evaluates the force there, and corrects with that one too. The gap
between the predicted force and the true one is a divided difference, which gives the error at this order, and
with its neighbours at the next lower and higher. Steps and orders vary as in Shampine and Gordon's code
(Hairer, Nørsett and Wanner, sections III.5 and III.7). docs/method/nonlinear.md has the derivation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from wavesolve._types import Record
from wavesolve.flows.uniform.flow import UniformFlow
from wavesolve.flows.uniform.multistep import ModeHistory
from wavesolve.flows.uniform.multistep_kernels import HISTORY, newton, noise_gain
from wavesolve.model.remainder import Diagonal, Remainder
from wavesolve.steppers.adaptive import Adaptive, rounded
from wavesolve.steppers.base import Reader

# Steps are aimed at this fraction of the allowed error, so that few fail.
_AIM = 0.15
# The error constants hold for a force that is smooth over the whole history. An estimate that has risen by
# this factor in a step says otherwise, and then the whole gap between predictor and corrector counts.
_SUDDEN = 10
# The order moves if that lengthens the step by these factors. Each order adds about 4% to a step's cost.
_DOWN, _UP = 0.98, 1.06
# The most by which a predictor may multiply the round-off in past forces. Over even steps that is 2^order,
# but far more where the oldest were tiny. Within this, or a loose `tol`, round-off does not choose steps.
_NOISIEST = 3e4
# An estimate this far below the allowed error may be round-off, and says nothing about the best order.
_NEGLIGIBLE = 1e-3


def _error_constants(count: int) -> list[float]:
    """|γ*ⱼ| of the implicit Adams formulas, from Σ γ*ᵢ / (j + 1 − i) = 0."""
    gammas = [1.0]
    for j in range(1, count):
        gammas.append(-sum(gamma / (j + 1 - i) for i, gamma in enumerate(gammas)))
    return [abs(gamma) for gamma in gammas]


_GAMMA = _error_constants(14)
# Under a rough force the whole gap counts, and its weights are the γⱼ of the explicit formulas.
_ROUGH_GAMMA = [1 - sum(_GAMMA[1 : j + 1]) for j in range(14)]


class _Predicted:
    """The predicted state, for a force that reads only u, which waits in the transform."""

    def __init__(self, flow: UniformFlow) -> None:
        self._u = flow.transform.receive()

    def positions(self) -> np.ndarray:
        return self._u

    def velocities(self) -> np.ndarray:
        raise NotImplementedError

    restoring = velocities


def _believed(reach: float, old: float) -> float:
    """A difference passes through zero now and then, so a longer reach is believed only by degrees."""
    if reach < old or not old:
        return reach
    return old * (reach / old if reach < 16 * old else 16.0) ** 0.3


def _clear(block: np.ndarray, start: int) -> None:
    block[...] = 0


class Adams(Adaptive):
    flow: UniformFlow
    #: Beyond 12 the differences are mostly round-off.
    highest = 12
    share, project_every = 3e-3, 32

    def __init__(self, flow: UniformFlow, force: Remainder, dt: float | None, t: float) -> None:
        super().__init__(flow, force, dt, t)
        problem, rows = flow.problem, self.highest + 2
        self.batch = max(1, min(2**24 // problem.size, 2048))
        self._history = ModeHistory(flow, self.highest)
        self._fused = None if self.forcing.has_sources else force.block_kernel
        self._split = None if self._fused or self.forcing.has_sources else force.split
        self._needs_state = self._split is None and (force.uses_velocity or force.uses_gradients)
        self._guesses_slopes = not (flow.modes.is_mixed or self.forcing.has_sources)
        self._comm = problem.domain.comm
        #: The order to use next, and how many differences are known. With the `_ages` of their times.
        self._order = self._known = 1
        self._ages = np.ones(rows)
        self._is_starting = True
        #: For the order below, this one and the one above: the step that each has lately allowed, or 0.
        self._reaches = [0.0, 0.0, 0.0]
        self._unit = self._usual = 0.0
        #: The scalars at both ends of the step, and the differences of their rates.
        self._scalars, self._other_scalars = self.scalars, self.scalars
        self._rates = np.zeros((rows, len(self.scalars)))

        self._moments, self._growths, self._last_growths = np.zeros((rows, 6)), np.ones(rows), np.ones(rows)
        #: The order of a step whose gap is still to be folded into the differences, or 0.
        self._fold = 0
        #: How many steps in a row have had the same length and order, which the `_constants` are for.
        self._same, self._last = 0, (0.0, 0)
        self._constants = (0.0, 0.0, 0.0, 0.0, 0.0)
        self._estimates = [0.0, 0.0, 0.0]
        self._sums: list[list[float]] = []
        self._doubts_smoothness = False

    def _start(self, t: float) -> None:
        flow, history, largest = self.flow, self._history, self.flow.problem.domain.comm.largest
        force, self._rates[0] = self.forcing(flow, t, self.scalars)
        if not self._unit:
            sizes = largest(flow.positions()), self.longest * largest(flow.velocities())
            self._unit = max(*sizes, self.longest**2 * largest(force)) or 1.0
            if (
                not self.forcing_scan.is_empty
            ):  # a forcing that starts from next to nothing may grow to any size
                self._unit = max(self._unit, 1e-60)
            self._measure()
        history.take()
        history.put(HISTORY, force)
        self._scalars, self._ages[0], self._ages[1:] = self.scalars, 0.0, self.h
        self._order, self._known, self._fold, self._same, self._is_starting = 1, 1, 0, 0, True
        self.h = rounded(self.h * min(4 * math.sqrt(self.tol), 0.1))  # the first order errs by about (ωh)²

    def _measure(self) -> None:
        self._history.measure_in(self._unit or 1.0)
        self.norm.tiny = max(self.norm.tiny / (self._unit or 1.0), 1e-140)  # whose square is still a number

    def _attempt(self, t: float, h: float, end: float) -> float:
        history, order, moments = self._history, self._order, self._moments
        if self._last != (h, order):
            self._same, self._last = 0, (h, order)
        if self._same <= order + 3:  # after that the coefficients are those of a constant step
            self._set_coefficients(h, order)
        tables, polynomial = history.tables(h, h), (moments, order, self._last_growths, self._fold)
        history.predict(tables, polynomial, show=self._needs_state)
        self._fold, scalars = 0, self._scalars
        if scalars.size:
            scalars = scalars + h * moments[:order, 2] @ self._rates[:order]
        diagonal, rates = self._evaluate(tables, end, scalars)
        sums = history.correct(tables, moments, order, self._growths, diagonal)
        self._sums, rows, heights, speeds = self._comm.sum(sums).tolist(), [], [], []
        for squares in self._sums:
            rows.append(sizes := list(map(math.sqrt, squares[:6])))
            heights.append(sizes[0])
            speeds.append(sizes[1])
        allowed = self.norm.judge(heights, speeds, self.tol, 0.1 / self.longest)
        if scalars.size:
            self._gap = gap = rates - self._growths[:order] @ self._rates[:order]
            self._other_scalars = scalars + h * moments[-1, 2] * gap
            below, above = self._growths[order - 1 : order + 1, None] * self._rates[order - 1 : order + 1]
            rows.append([0.0, 0.0, *np.abs([gap + below, gap, gap - above]).max(axis=1).tolist(), 0.0])
            allowed = [*allowed, max(self.tol, self.norm.eps)]
        actual, coarse, lower, same, higher = self._constants
        if self._doubts_smoothness or self.force.is_rough:
            actual = abs(h * moments.item(-1, 2))
        self.errors, total, ratio, low, middle, high = [], 0.0, 0.0, 0.0, 0.0, 0.0
        # On a short line Python is most of a step's cost, and max() costs seven times a comparison.
        for (u, v, below, gap, above, unresolved), most in zip(rows, allowed, strict=True):
            unresolved *= coarse
            self.errors.append(error := actual * gap + unresolved)
            total += error + u + v
            if (found := error / most) > ratio:
                ratio = found
            if (found := (lower * below + unresolved) / most) > low:
                low = found
            if (found := (same * gap + unresolved) / most) > middle:
                middle = found
            if (found := (higher * above + unresolved) / most) > high:
                high = found
        del self.errors[len(speeds) :]
        if middle > _SUDDEN * self._usual:
            ratio *= abs(h * moments.item(-1, 2)) / actual
        elif abs(h) < abs(self._ages.item(1)) and (reach := self._reaches[1]):
            # The estimate is the first term of a series, whose sum is larger by the factor by which that
            # term has grown since the last step. It grows as the field runs into a steep part of the force.
            ratio *= min(max(middle / _AIM * min(reach / abs(h), 1e3) ** (order + 1), 1.0), _SUDDEN)
        self._estimates = [low, middle, high]
        if total < math.inf:
            return ratio
        history.clear(HISTORY + order)
        return math.inf

    def _evaluate(
        self, tables: np.ndarray, t: float, scalars: np.ndarray
    ) -> tuple[Diagonal | None, np.ndarray]:
        """Leave the predicted state's force in the transform, but for a term diagonal in the modes."""
        force, transform, split = self.force, self.flow.transform, self._split
        if self._fused is not None:
            transform.sweep_points(self._fused, (t, *force.block_points), True, True)
            return None, scalars
        if split is None:
            values, rates = self.forcing(
                self.flow if self._needs_state else _Predicted(self.flow), t, scalars
            )
            transform.send(values)
            return None, rates
        halves = self._comm.sum(self._history.halves(tables)).tolist() if split.needs_halves else ()
        kernel, arguments = split.pointwise(t, scalars) or (_clear, ())
        transform.sweep_points(kernel, arguments, True, True)
        return split.diagonal(t, scalars, halves)

    def _set_coefficients(self, h: float, order: int) -> None:
        """Also what turns differences into errors: of this step, and of like steps at three orders."""
        moments, growths = self._moments, self._growths
        newton(self._ages, order, 0.0, h, moments, growths)
        actual = abs(moments.item(-1, 2) - moments.item(order - 1, 2) / growths.item(order - 1))
        spreads = [spread := abs(h)]  # a difference over uneven steps, as one over steps of h
        for j, age in enumerate(self._ages.tolist()[: order + 1], 1):
            spreads.append(spread := spread * j * h / (h + age))
        gammas = _ROUGH_GAMMA if self.force.is_rough else _GAMMA
        self._constants = (
            abs(h) * actual,
            abs(h) / (6 if order > 1 else 2),
            gammas[order - 1] * spreads[order - 1],
            gammas[order] * spreads[order],
            gammas[order + 1] * spreads[order + 1],
        )

    def _accept(self, h: float, ratio: float) -> float:
        """Bring the history up to date, and choose the next order and step."""
        history, order, ages = self._history, self._order, self._ages
        last = abs(ages.item(1))
        history.other, history.present = history.present, history.other
        if self._same <= order + 3:
            ages[1:] = ages[:-1] + h
            self._growths, self._last_growths = self._last_growths, self._growths
        if self._scalars.size:
            self._scalars, self._other_scalars, rates = self._other_scalars, self._scalars, self._rates
            rates[:order] *= self._last_growths[:order, None]
            rates[order] = self._gap
            rates[: order + 1] = np.cumsum(rates[order::-1], axis=0)[::-1]
        if self._guesses_slopes:
            # With one force a step, high orders are stable only while h² ∂g/∂u is below about 15 / 2^order.
            # Allowing for the mean slope of the force leaves only the spread about it to count.
            for field, sums in enumerate(self._sums):
                square, pull = sums[0], -sums[-1]
                history.slopes[field] = min(pull / square, 0.5 / (h * h)) if square and pull > 0 else 0.0
        has_next_order = order < self.highest and (
            noise_gain(ages, order + 1, h * (1 + self._is_starting))
            < max(_NOISIEST, 1e-4 * self.tol / self.norm.eps)
        )
        may_rise = has_next_order and self._known > order
        self._fold, self._known, self._same, self._doubts_smoothness = order, order + 1, self._same + 1, False

        size, (low, middle, high) = abs(h), self._estimates
        self._usual = max(middle, 0.8 * self._usual)
        # The steps at which the order below, this one and the one above would just meet the aim.
        below = size * (_AIM / (low + 1e-100)) ** (1 / order) if order > 1 else 0.0
        same = size * (_AIM / (middle + 1e-100)) ** (1 / (order + 1))
        above = size * (_AIM / (high + 1e-100)) ** (1 / (order + 2)) if may_rise else 0.0
        if self._is_starting:
            # Each step brings one more point, and so one more order, for as long as that helps.
            helps = has_next_order and (order < 3 or same >= below or middle < _NEGLIGIBLE)
            if helps or same > 2 * size:
                self._order += helps
                factor = (_AIM / (ratio + 1e-100)) ** (1 / (order + 1))
                return h * min(max(factor, 1.0), 4.0 if order < 4 else 2.0)
            self._is_starting, self._reaches = False, [0.0, 0.0, 0.0]
        old, is_shrinking = self._reaches, same < size < last
        most = 2.0 if old[1] else 1.0  # not just after a failure
        self._reaches = [_believed(below, old[0]), _believed(same, old[1]), _believed(above, old[2])]
        below, same, above = self._reaches
        if below > _DOWN * same and below >= above:
            self._order, self._reaches = order - 1, [0.0, below, same]
        elif above > _UP * same:
            self._order, self._reaches = order + 1, [same, above, 0.0]
        factor = self._reaches[1] / size
        if is_shrinking:  # such steps will go on shrinking
            factor *= max(size / last, 0.7)
        return h if 0.97 < factor < 1.08 else h * min(max(factor, 0.5), most)

    def _reject(self, h: float, ratio: float, failures: int) -> float:
        factor, self._known = (_AIM / ratio) ** (1 / (self._order + 1)), self._order
        self._reaches, self._is_starting = [0.0, 0.0, 0.0], False
        # A shorter step into the same sudden rise has a smaller estimate, but not a truer one.
        self._doubts_smoothness = failures > 1 or self._estimates[1] > _SUDDEN * self._usual
        if failures >= 3:  # the force is not smooth here, so its past is no guide
            self._order, self._is_starting = 1, True
            return h * min(max(factor, 0.05), 0.25)
        if self._order > 1 and self._estimates[0] < self._estimates[1]:
            self._order -= 1
        return h * min(max(factor, 0.2), 0.9 if failures == 1 else 0.5)

    def _show(self, back: float) -> None:
        history, h, terms = self._history, self.taken, self._known
        moments, growths = np.empty((len(self._ages) + 1, 6)), np.empty(len(self._ages))
        newton(self._ages, terms, -h, -back, moments, growths)
        history.interpolate(history.tables(h - back, h), (moments, terms, self._last_growths, self._fold))
        self._fold = 0
        if self.scalars.size:
            self.scalars = self._other_scalars + (h - back) * moments[:terms, 2] @ self._rates[:terms]

    def _scale_velocity(self, factor: float) -> None:
        self._history.scale_velocity(factor)

    def _remove_round_off(self) -> None:
        history = self._history
        if self.flow.growth(self.h) or self.force.depends_on_time:
            # Round-off that belongs to no real field escapes the force, which may be all that holds it back.
            for slot in (history.present, history.present + 1):
                history.put(slot, history.get(slot))

    def _slots(self) -> dict[str, int]:
        history = self._history
        slots = {"start_u": history.other, "start_v": history.other + 1}
        slots |= {"end_u": history.present, "end_v": history.present + 1}
        return slots | {f"difference{j}": HISTORY + j for j in range(self._known)} if self.h else {}

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        for name, slot in self._slots().items():
            yield name, self._history.get(slot)

    def export(self) -> Record:
        past = {"order": self._order, "known": self._known, "ages": self._ages.tolist(), "unit": self._unit}
        past |= {"usual": self._usual, "slopes": self._history.slopes.tolist()}
        past |= {"starting": self._is_starting, "reaches": list(self._reaches), "rates": self._rates.tolist()}
        past |= {"start_scalars": self._other_scalars.tolist(), "end_scalars": self._scalars.tolist()}
        return super().export() | {"adams": past}

    def restore(self, saved: Record, read: Reader) -> None:
        super().restore(saved, read)
        past = saved["adams"]
        self._order, self._known, self._ages[:], self._unit = (
            past[key] for key in ("order", "known", "ages", "unit")
        )
        self._is_starting, self._reaches, self._rates[:] = past["starting"], past["reaches"], past["rates"]
        self._other_scalars, self._scalars = np.array(past["start_scalars"]), np.array(past["end_scalars"])
        self._usual, self._history.slopes[:] = past["usual"], past["slopes"]
        self._measure()
        for name, slot in self._slots().items():
            self._history.put(slot, read(name))


class ShortAdams(Adams):
    """With a history of half the size."""

    highest = 5
