"""Exact demand under a score policy, from the independence of the sellers' costs."""

import numpy as np

from mechsolve.core.arrays import Floats, sum_by
from mechsolve.game.demand import Demand
from mechsolve.game.entrants import Entrant, entrants
from mechsolve.grid.model import Grid
from mechsolve.rule.contest import CHUNK, contest, score
from mechsolve.rule.policies import ScorePolicy
from mechsolve.rule.strategies import Strategies


def by_independence(policy: ScorePolicy, grid: Grid, strategies: Strategies) -> list[list[Demand]]:
    """By seller and signal."""
    field = entrants(policy, grid, strategies)
    for draw, chance in enumerate(policy.weights):
        for entrant, won in zip(field, _by_ranking(grid, field, draw, policy.resolution), strict=True):
            entrant.record(chance * won)
    demands = {j: own for entrant in field for own in [entrant.demands()] for j in entrant.peers}
    return [demands[j] for j in range(len(grid.sellers))]


def _by_ranking(grid: Grid, field: list[Entrant], draw: int, resolution: float) -> list[Floats]:
    step = max(CHUNK // (len(field) * sum(entrant.index.shape[1] for entrant in field)), 1)
    chunks = [slice(k, k + step) for k in range(0, grid.scenario_count, step)] if grid.joint else [slice(None)]
    totals = [np.zeros((2, *entrant.index.shape)) for entrant in field]
    coefficients = [entrant.coefficients(draw) for entrant in field]
    for rows in chunks:
        scores, masses = [], []
        for entrant, (intercepts, slopes) in zip(field, coefficients, strict=True):
            signal = entrant.seller.signal[rows]
            own = score(intercepts[signal], slopes[signal], entrant.scored[rows, None], resolution)
            scores.append(own if grid.joint else own.reshape(1, -1))
            masses.append(
                entrant.mass[signal]
                if grid.joint
                else (entrant.mass[signal] * entrant.seller.weight[:, None]).reshape(1, -1)
            )
        for entrant, total, won in zip(
            field, totals, contest(scores, masses, [len(e.peers) for e in field]), strict=True
        ):
            signal, bids = entrant.seller.signal[rows], entrant.index.shape[1]
            sold = won.reshape(len(signal), -1) * entrant.seller.weight[rows, None]
            places = signal[:, None] * bids + np.arange(bids)
            for part, amounts in zip(total, (sold, sold * entrant.surplus[rows, None]), strict=True):
                part += sum_by(places, amounts, part.size).reshape(part.shape)
    return totals
