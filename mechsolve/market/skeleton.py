"""Knots that follow a continuous distribution, found from its distribution function alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats
from mechsolve.core.errors import InputError

Between = Callable[[Floats, Floats], Floats]

_HEAVIEST = 1 / 48  # the most probability between two knots
_SPLIT = np.arange(1, 4) / 4
_START = np.concatenate([4.0 ** -np.arange(4, 13), np.arange(1, 64) / 64, 1 - 4.0 ** -np.arange(4, 13)])
_LADDER = 2.0 ** np.arange(-40, 332)  # up to the largest amount allowed


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Ascending finite `knots`, and the probability between each two."""

    knots: Floats
    masses: Floats

    @cached_property
    def roots(self) -> Floats:
        """√(mass × width) of each stretch. None counts as wider than the bulk, or a heavy tail would take all."""
        return np.sqrt(self.masses / self.masses.sum() * np.minimum(np.diff(self.knots), self.spread))

    def quantiles(self, shares: Floats) -> Floats:
        """Approximately where these shares of the continuous part have been passed."""
        passed = np.append(0, np.cumsum(self.masses))
        return np.interp(shares * passed[-1], passed, self.knots)

    @cached_property
    def spread(self) -> float:
        """The distance between the first and the ninth decile."""
        return float(np.ptp(self.quantiles(np.array([0.1, 0.9]))))


def skeleton_of(between: Between, fixed: Floats) -> Skeleton:
    """Split until no stretch holds much of the probability, or most of a tail that matters to the mean."""
    finite = fixed[np.isfinite(fixed)]
    knots = finite if len(finite) else np.zeros(1)
    if 1 < len(knots) <= 8:  # a start that most bounded distributions need no more than
        knots = np.union1d(knots, knots[:-1, None] + np.diff(knots)[:, None] * _START)
    doubts = {}
    if fixed[-1] == np.inf:
        rungs, doubts["high"] = _outwards(lambda x: between(x, x + np.inf), knots[-1], 1)
        knots = np.union1d(knots, rungs)
    if fixed[0] == -np.inf:
        rungs, doubts["low"] = _outwards(lambda x: between(x - np.inf, x), knots[0], -1)
        knots = np.union1d(knots, rungs)
    _require_summable(doubts, np.finfo(float).max)
    for _ in range(60):
        found = Skeleton(knots, between(knots[:-1], knots[1:]))
        masses, widths = found.masses, np.diff(knots)
        tail = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
        heavy = (masses > _HEAVIEST * masses.sum()) | (masses > 0.8 * tail)
        heavy &= masses * widths > tolerances.NEGLIGIBLE_MOMENT * found.spread
        finer = np.union1d(knots, knots[:-1][heavy, None] + widths[heavy, None] * _SPLIT)
        if len(finer) == len(knots):
            break
        knots = finer
    _require_summable(doubts, tolerances.MASS_CHECK * found.spread)
    # The ladder's rungs near its foot, and those far past the distribution, mark nothing.
    slight = masses * widths <= tolerances.NEGLIGIBLE_MOMENT * found.spread / 1_000
    idle = np.concatenate([[False], slight[:-1] & slight[1:], [False]]) & ~np.isin(found.knots, finite)
    knots = found.knots[~idle]
    return Skeleton(knots, between(knots[:-1], knots[1:])) if idle.any() else found


def _outwards(tail: Callable[[Floats], Floats], start: float, direction: int) -> tuple[Floats, float]:
    """Points at doubling distances, as far as the tail adds to the mean; and how much of the mean may lie beyond."""
    weights = np.empty(0)
    for rungs in np.array_split(_LADDER, 62):  # a few at a time: scipy can be slow or wrong very far out
        with np.errstate(all="ignore"):
            weights = np.append(weights, rungs * tail(start + direction * rungs))
        past = np.flatnonzero(~(weights > tolerances.NEGLIGIBLE_MOMENT * np.fmax.accumulate(weights)))
        if len(past):
            end = int(past[0])
            # A tail that is computed as 1 − F drops to nothing at 1e-16, whatever it really does.
            lost = end > 0 and weights[end - 1] < tolerances.ROUNDING * _LADDER[end - 1]
            return start + direction * _LADDER[: end + 1], weights[end - 1] if lost or np.isnan(weights[end]) else 0.0
    return np.empty(0), np.inf


def _require_summable(doubts: dict[str, float], most: float) -> None:
    for side, doubt in doubts.items():
        if not doubt <= most:
            problem = f"its mean is infinite, or its {'upper' if side == 'high' else 'lower'} tail is too heavy to sum"
            raise InputError(problem, f"Cut it off with {side}, or choose a thinner tail.")
