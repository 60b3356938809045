"""The pricing problem: sell to the highest positive score a + b·v, without the product grid.

Sort all scores once. A score wins with the product of the rivals' masses below it; with ties split
evenly that is ∫₀¹ Π (below + u·level) du, a polynomial that Gauss-Legendre nodes integrate exactly.
"""

from functools import cache

import numpy as np

from mechsolve.core.arrays import Floats, Ints, sum_by
from mechsolve.grid.model import Grid
from mechsolve.grid.size import require_scores
from mechsolve.lp.types import Types

_CHUNK = 250_000  # numbers in flight at once: enough for numpy, few enough for the cache


class Pricer:
    def __init__(self, grid: Grid, types: Types) -> None:
        self._joint, self._types = grid.joint, types
        self._sellers = [grid.sellers[lane[0]] for lane in grid.peers]
        scores = [len(seller.costs) * len(seller.weight) for seller in self._sellers]
        require_scores(scores, grid.scenario_count if grid.joint else 1)
        self._values = [grid.money.normalise(seller.value) for seller in self._sellers]
        self._copies = np.array([len(lane) for lane in grid.peers])
        self._group = [next(g for g, group in enumerate(grid.groups) if lane[0] in group) for lane in grid.peers]
        self._share = [len(lane) / len(grid.groups[g]) for lane, g in zip(grid.peers, self._group, strict=True)]
        masses = [s.costs.mass if grid.joint else np.outer(s.weight, s.costs.mass).ravel() for s in self._sellers]
        self._mass = np.concatenate(masses)
        self._lane = np.repeat(np.arange(len(masses)), [len(mass) for mass in masses])
        self._starts = np.cumsum([len(mass) for mass in masses])[:-1]
        self._step = max(_CHUNK // (len(self._mass) * len(masses)), 1)

    def outcome(self, intercepts: Floats, slopes: Floats) -> Floats:
        """[Q | V] of every type under one score rule."""
        a, b = self._types.split(intercepts), self._types.split(slopes)
        outcome = np.zeros((2, self._types.count))
        totals = self._types.split(outcome)
        size = len(self._values[0])
        for rows in [slice(k, k + self._step) for k in range(0, size, self._step)] if self._joint else [slice(None)]:
            scores = [
                a[g][seller.signal[rows]] + b[g][seller.signal[rows]] * values[rows, None]
                for g, seller, values in zip(self._group, self._sellers, self._values, strict=True)
            ]
            packed = np.hstack([own if self._joint else own.reshape(1, -1) for own in scores])
            wins = np.split(_win_chances(packed, self._mass, self._lane, self._copies), self._starts, axis=1)
            for lane, (seller, won) in enumerate(zip(self._sellers, wins, strict=True)):
                signal = seller.signal[rows]
                weight = self._share[lane] * seller.weight[rows] / seller.signal_mass[signal]
                weights = np.stack([weight, weight * self._values[lane][rows]])
                totals[self._group[lane]] += _by_signal(weights, won.reshape(len(signal), -1), signal, seller.shape[0])
        return outcome.ravel()


def _by_signal(weights: Floats, won: Floats, signal: Ints, signals: int) -> Floats:
    if signals == 1:
        return np.einsum("ks,sn->kn", weights, won)[:, None]
    slots = signal[:, None] * won.shape[1] + np.arange(won.shape[1])
    return np.stack([sum_by(slots, w[:, None] * won, signals * won.shape[1]).reshape(signals, -1) for w in weights])


def _win_chances(scores: Floats, mass: Floats, lane: Ints, copies: Ints) -> Floats:
    """P(a seller who drew this score gets the sale), for scores (rows, items) drawn lane by lane."""
    if copies.sum() == 1:
        return (scores > 0).astype(float)
    rows, items = scores.shape
    order = np.argsort(scores, axis=1)
    ranked = np.take_along_axis(scores, order, axis=1)
    # Level 0 holds all scores that cannot win; each distinct positive score is a level above it.
    level = np.cumsum((np.diff(ranked, axis=1, prepend=0.0) != 0) & (ranked > 0), axis=1)
    levels = int(level[:, -1].max()) + 1
    spot = level + levels * np.arange(rows)[:, None]
    slot = spot + rows * levels * lane[order]
    at: Floats = sum_by(slot, mass[order], len(copies) * rows * levels).reshape(len(copies), rows, levels)
    below = np.zeros_like(at)
    np.cumsum(at[:, :, :-1], axis=2, out=below[:, :, 1:])
    at, below = at.reshape(len(copies), -1), below.reshape(len(copies), -1)

    sellers = int(copies.sum())
    if copies.max() > 1:
        chance = _integrate(below, at, copies, sellers)
    else:
        chance = _integrate(below, at, copies, 1)  # exact wherever a level holds one seller only
        tied = np.count_nonzero(at, axis=0) > 1
        tied[::levels] = False
        if sellers > 2 and tied.any():
            chance[:, tied] = _integrate(below[:, tied], at[:, tied], copies, sellers)
    wins = np.empty((rows, items))
    np.put_along_axis(wins, order, chance.ravel()[slot] * (level > 0), axis=1)
    return wins


def _integrate(below: Floats, at: Floats, copies: Ints, sellers: int) -> Floats:
    chance = np.zeros_like(at)
    for node, weight in zip(*_nodes((sellers + 1) // 2), strict=True):
        beaten = np.maximum(below + node * at, 1e-300)
        everyone = np.prod(beaten if copies.max() == 1 else beaten ** copies[:, None], axis=0)
        chance += weight * everyone / beaten
    return chance


@cache
def _nodes(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
