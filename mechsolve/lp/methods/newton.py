"""Newton's method on the dual, smoothed by a noise on the scores that shrinks until it costs less than the gap.

The smoothed dual's gradient is the slack of the rows under the noisy rule. So at its minimum that one rule
is feasible, and no lottery over rules is needed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats
from mechsolve.lp.answer import OutOfTime, Stopping
from mechsolve.lp.dual import Column, DualPoint
from mechsolve.lp.methods.newton_step import Rows, Step, newton_step
from mechsolve.lp.methods.smoothing import NoisyPricer, Response
from mechsolve.lp.program import Goal, Program

_FEWEST_TYPES, _FEWEST_VALUES = 40, 20
_FIRST_NOISE = 0.05
_SHRINK = 2.5
_NOISE_SHARE, _MARGIN_SHARE, _SLACK_SHARE = 0.5, 0.3, 0.1  # of the gap
_RARE_SHARE = 0.05  # of the gap, for overweighting the rarest types
_STEPS_PER_NOISE = 300
_BACKTRACKS = 8
_MOST_DAMPING = 10.0
_OVERSHOOT = 1.7  # of the best length along a step
_FAULT = 0.02  # of a step's promise
_SAMPLE = 100_000  # scores that make a good first guess


@dataclass(frozen=True, eq=False)
class Candidate:
    """A feasible rule whose scores `noise` lowers, with the multipliers that should nearly prove it best."""

    column: Column
    noise: float
    x: Floats
    multipliers: Floats


def suits_newton(program: Program, goal: Goal) -> bool:
    """Small programs, and those with few values, have ties that matter, which a lottery splits exactly."""
    grid = program.grid
    plain = grid.regime.gatekeeping and grid.factor is None and not grid.resolution and len(grid.sellers) > 1
    if not (plain and goal.obedience and program.types.count >= _FEWEST_TYPES):
        return False
    return max(len(np.unique(grid.sellers[group[0]].level)) for group in grid.groups) >= _FEWEST_VALUES


class Newton:
    """Within the search, the noise runs from −`_noise` to `_noise`."""

    def __init__(self, program: Program, goal: Goal, stopping: Stopping, start: DualPoint) -> None:
        self._program, self._goal, self._stopping = program, goal, stopping
        self._budget = stopping.gap * abs(start.bound) + stopping.slack
        self._rows = Rows(program, goal, _RARE_SHARE * self._budget / program.types.count)
        self._y = self._rows.from_program(start.multipliers)
        self._noise, self._damping = _FIRST_NOISE, np.full(program.types.count, 1e-2)

    @property
    def multipliers(self) -> Floats:
        return self._rows.to_program(self._y)

    def candidates(self) -> Iterator[Candidate]:
        """Feasible rules with ever less noise, from the first that is expected to close the gap, until it stalls.

        Raises:
            OutOfTime: The deadline passed.
            SolverError: A step could not be found.
        """
        grid, t = self._program.grid, self._program.types
        leaders = [grid.sellers[peers[0]] for peers in grid.peers]
        scenarios = min(len(seller.weight) for seller in leaders)
        stride = min(sum(len(s.weight) * len(s.costs) for s in leaders) // _SAMPLE, scenarios // 50)
        if stride > 2 and all(seller.shape[0] == 1 for seller in leaders):
            # Under a noise much finer than the sample's values, the multipliers would only fit the sample.
            self._shrink(NoisyPricer(grid, t, stride), 0.0 if grid.joint else stride / scenarios)
        pricer = NoisyPricer(grid, t)
        while (response := self._shrink(pricer, 0.0)) is not None:
            for found, step in self._steps(pricer, response, tolerances.FEASIBLE / 100):
                x = self._with_revenue(found.outcome, step.revenue)
                settled = (self._y * (self._rows.matrix @ x)).sum() <= _SLACK_SHARE * self._budget
                if settled and self._program.violation(x, self._goal) <= tolerances.FEASIBLE:
                    intercepts, slopes = self._rows.scores(self._y)
                    column = Column(intercepts + self._noise, slopes, found.outcome.ravel())
                    yield Candidate(column, 2 * self._noise, x, self.multipliers)
                    break
            else:
                return
            self._budget /= 2
            self._noise /= 1.5

    def _shrink(self, pricer: NoisyPricer, least: float) -> Response | None:
        """Follow the minimum as the noise shrinks to what the gap allows, or to `least`. None if it is lost."""
        while self._noise >= tolerances.LEAST_NOISE:
            response = self._respond(pricer, self._y)
            loss = self._loss(response)
            if self._noise < _FIRST_NOISE and (loss <= _NOISE_SHARE * self._budget * 1.2 or self._noise <= least):
                return response
            steps = self._steps(pricer, response, loss / 1000)
            centred = next((found for found, step in steps if abs(self._slope(found, step)) <= loss), None)
            if centred is None:
                return None
            response = centred
            value = float(self._rows.scores(self._y).ravel() @ (response.outcome * self._rows.mass).ravel())
            self._budget = min(self._budget, self._stopping.gap * abs(value) + self._stopping.slack)
            self._rows.tighten(self._y, response.outcome[0], _MARGIN_SHARE * self._budget)
            self._stopping.report(value, value + self._loss(response))
            excess = math.sqrt(self._loss(response) / (_NOISE_SHARE * self._budget))
            self._noise /= min(max(excess, 1.1), _SHRINK)
        return None

    def _steps(self, pricer: NoisyPricer, response: Response, precision: float) -> Iterator[tuple[Response, Step]]:
        """At each point reached, its response and the step that is about to be taken from it."""
        for _ in range(_STEPS_PER_NOISE):
            step = newton_step(self._rows, self._y, response, self._damping, precision)
            yield response, step
            # The dual is convex, so its slope along the step says how far to go.
            first, length, before = self._slope(response, step), 1.0, response
            for _ in range(_BACKTRACKS):
                response = self._respond(pricer, self._y + length * step.change)
                last = self._slope(response, step)
                enough = last <= first + _OVERSHOOT * abs(first) + tolerances.FLAT_SLOPE
                if length == 1:
                    self._redamp(before, response, step, abs(first), enough)
                if enough:
                    break
                length *= max(abs(first) / (last - first), 0.25)
            else:  # a corner lies right ahead, so try a shorter step in another direction
                if self._damping.min() == _MOST_DAMPING:
                    return
                response, self._damping = before, np.minimum(100 * self._damping, _MOST_DAMPING)
                continue
            self._y = self._y + length * step.change

    def _redamp(self, before: Response, after: Response, step: Step, promised: float, enough: bool) -> None:
        """Damp the types whose sales moved more than the model said, as when a score crosses zero. Free the rest."""
        a, b = self._rows.scores(self._y + step.change) - self._rows.scores(self._y)
        moments = np.array([a * a, 2 * a * b, b * b])
        trade, value = after.outcome - before.outcome
        excess = a * trade + b * value - (moments * (before.against_rivals[0] + before.against_zero)).sum(axis=0)
        # The dual hardly sees a rare type, but her rows must hold as well.
        at_fault = np.maximum(self._rows.mass, 0.1 / len(excess)) * excess > _FAULT * promised
        needed = excess / np.maximum((moments * before.nearness).sum(axis=0), tolerances.TINY)
        others = self._damping * (0.25 if enough else 1.0 if at_fault.any() else 8.0)
        self._damping = np.clip(
            np.where(at_fault, np.maximum(needed, others), others), tolerances.LEAST_DAMPING, _MOST_DAMPING
        )

    def _respond(self, pricer: NoisyPricer, y: Floats) -> Response:
        if self._stopping.seconds_left <= 0:
            raise OutOfTime
        intercepts, slopes = self._rows.scores(y)
        return pricer.response(intercepts, slopes, self._noise)

    def _slope(self, response: Response, step: Step) -> float:
        return float((step.change * (self._rows.matrix @ np.append(response.outcome, step.revenue))).sum())

    def _loss(self, response: Response) -> float:
        """What the noise costs by passing over the best score, to second order."""
        rate = response.against_rivals[0, 0] + response.against_zero[0]
        return max(self._noise**2 / 6 * float(self._program.types.mass @ rate), self._budget / 100)

    def _with_revenue(self, outcome: Floats, wanted: Floats) -> Floats:
        """x, with the revenues nearest to the model's that the incentive rows allow."""
        t = self._program.types
        drop = outcome[0] - t.of_next(outcome[0])
        steps = np.maximum(wanted - t.of_next(wanted), t.high * drop)
        steps = np.where(t.is_dearest, steps, np.minimum(steps, t.of_next(t.low) * drop))
        revenue = t.sum_dearer(steps)
        # A lump sum is paid only as far as obedience allows.
        lump = (steps - t.high * drop)[t.is_dearest]
        short = np.concatenate([part.max(axis=1) for part in t.split(revenue - outcome[1])])
        chain = np.cumsum(t.is_dearest) - t.is_dearest
        return np.append(outcome, revenue - np.clip(short, 0, lump)[chain])
