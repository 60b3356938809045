"""Exact demand under a noisy score policy, from the independence of the sellers' costs and draws."""

import numpy as np

from mechsolve.core.arrays import Floats, sum_by
from mechsolve.core.threads import in_threads, slices
from mechsolve.game.demand import Demand
from mechsolve.game.entrants import Entrant, entrants
from mechsolve.grid.model import Grid
from mechsolve.rule.contest import score
from mechsolve.rule.noise import noisy_contest
from mechsolve.rule.policies import NoisyScorePolicy
from mechsolve.rule.strategies import Strategies

_CHUNK = 20_000  # bids times entrants; larger arrays cost as much to allocate as to fill


def under_noise(policy: NoisyScorePolicy, grid: Grid, strategies: Strategies) -> list[list[Demand]]:
    """By seller and signal."""
    grid = grid if grid.factor is None else grid.as_joint()
    field = entrants(policy, grid, strategies)
    step = _CHUNK // (len(field) * sum(entrant.index.shape[1] for entrant in field))
    chunks = slices(grid.scenario_count, step) if grid.joint else [slice(None)]
    for winnings in in_threads(lambda rows: _winnings(policy, grid.joint, field, rows), chunks):
        for entrant, won in zip(field, winnings, strict=True):
            entrant.record(won)
    demands = {j: own for entrant in field for own in [entrant.demands()] for j in entrant.peers}
    return [demands[j] for j in range(len(grid.sellers))]


def _winnings(policy: NoisyScorePolicy, joint: bool, field: list[Entrant], rows: slice) -> list[Floats]:
    """What each entrant's bids win in these scenarios, (2, signals, bids)."""
    scores, masses, totals = [], [], []
    for entrant in field:
        (intercepts, slopes), signal = entrant.coefficients(0), entrant.seller.signal[rows]
        own = score(intercepts[signal], slopes[signal], entrant.scored[rows, None], policy.resolution)
        mass = entrant.mass[signal]
        scores.append(own if joint else own.reshape(1, -1))
        masses.append(mass if joint else (mass * entrant.seller.weight[:, None]).reshape(1, -1))
    wins = noisy_contest(scores, masses, [len(entrant.peers) for entrant in field], policy.noise)
    for entrant, won in zip(field, wins, strict=True):
        signal, shape = entrant.seller.signal[rows], entrant.index.shape
        sold = won.reshape(len(signal), -1) * entrant.seller.weight[rows, None]
        places = signal[:, None] * shape[1] + np.arange(shape[1])
        sums = [sum_by(places, own, entrant.index.size) for own in (sold, sold * entrant.surplus[rows, None])]
        totals.append(np.reshape(sums, (2, *shape)))
    return totals
