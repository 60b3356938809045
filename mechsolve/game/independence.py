"""Exact demand under a score policy, from the independence of the sellers' costs."""

import numpy as np

from mechsolve.core.arrays import Floats, Ints, sum_by
from mechsolve.core.threads import in_threads, slices
from mechsolve.game.demand import Demand
from mechsolve.game.entrants import Entrant, entrants
from mechsolve.game.levels import by_levels
from mechsolve.game.noisy import under_noise
from mechsolve.game.rivalry import by_rivalry
from mechsolve.grid.model import Grid
from mechsolve.rule.contest import CHUNK, contest, score
from mechsolve.rule.policies import NoisyScorePolicy, ScorePolicy
from mechsolve.rule.strategies import Strategies


def by_independence(policy: ScorePolicy, grid: Grid, strategies: Strategies) -> list[list[Demand]]:
    """By seller and signal."""
    if isinstance(policy, NoisyScorePolicy):
        return under_noise(policy, grid, strategies)
    field = entrants(policy, grid, strategies)
    for draw, chance in enumerate(policy.weights):
        for entrant, won in zip(field, _winnings(grid, field, draw, policy.resolution), strict=True):
            entrant.record(chance * won)
    demands = {j: own for entrant in field for own in [entrant.demands()] for j in entrant.peers}
    return [demands[j] for j in range(len(grid.sellers))]


def _winnings(grid: Grid, field: list[Entrant], draw: int, resolution: float) -> list[Floats]:
    """What each entrant's bids win under one score rule, (2, signals, bids), by the quickest exact route."""
    if not grid.joint:
        if resolution or grid.factor is not None:
            return by_levels(grid, field, draw, resolution)
        return _by_ranking(grid, field, draw, resolution, slice(None))
    nothing = [np.zeros((2, *entrant.index.shape)) for entrant in field]
    totals, rows = by_rivalry(field, draw, resolution) or (nothing, np.arange(grid.scenario_count))
    step = CHUNK // (len(field) * sum(entrant.index.shape[1] for entrant in field))
    for won in in_threads(lambda part: _by_ranking(grid, field, draw, resolution, rows[part]), slices(len(rows), step)):
        totals = [total + own for total, own in zip(totals, won, strict=True)]
    return totals


def _by_ranking(grid: Grid, field: list[Entrant], draw: int, resolution: float, rows: slice | Ints) -> list[Floats]:
    scores, masses, totals = [], [], []
    for entrant in field:
        (intercepts, slopes), signal = entrant.coefficients(draw), entrant.seller.signal[rows]
        own = score(intercepts[signal], slopes[signal], entrant.scored[rows, None], resolution)
        scores.append(own if grid.joint else own.reshape(1, -1))
        masses.append(
            entrant.mass[signal]
            if grid.joint
            else (entrant.mass[signal] * entrant.seller.weight[:, None]).reshape(1, -1)
        )
    for entrant, won in zip(field, contest(scores, masses, [len(own.peers) for own in field]), strict=True):
        signal, shape = entrant.seller.signal[rows], entrant.index.shape
        sold = won.reshape(len(signal), -1) * entrant.seller.weight[rows, None]
        places = signal[:, None] * shape[1] + np.arange(shape[1])
        sums = [sum_by(places, own, entrant.index.size) for own in (sold, sold * entrant.surplus[rows, None])]
        totals.append(np.reshape(sums, (2, *shape)))
    return totals
