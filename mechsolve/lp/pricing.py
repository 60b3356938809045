"""The pricing problem: sell to the highest positive score a + b·v, without the product grid.

Sort all scores once. A score wins with the product of the rivals' masses below it; with ties split
evenly that is ∫₀¹ Π (below + u·level) du, a polynomial that Gauss-Legendre nodes integrate exactly.
"""

from collections.abc import Sequence

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats, Ints, gauss, sum_by
from mechsolve.core.threads import in_threads, slices
from mechsolve.grid.model import Grid
from mechsolve.grid.size import require_scores
from mechsolve.lp.leads import Leads, worth_tabling
from mechsolve.lp.types import Types

_CHUNK = 250_000  # numbers in flight at once: enough for numpy, few enough for the cache


class Pricer:
    def __init__(self, grid: Grid, types: Types) -> None:
        self._joint, self._types = grid.joint, types
        self._sellers = [grid.sellers[peers[0]] for peers in grid.peers]
        scores = [len(seller.costs) * len(seller.weight) for seller in self._sellers]
        require_scores(scores, grid.scenario_count if grid.joint else 1)
        self._values = [grid.money.normalise(seller.value) for seller in self._sellers]
        self._copies = np.array([len(peers) for peers in grid.peers])
        self._group = [next(g for g, group in enumerate(grid.groups) if peers[0] in group) for peers in grid.peers]
        self._share = [len(peers) / len(grid.groups[g]) for peers, g in zip(grid.peers, self._group, strict=True)]
        masses = [s.costs.mass if grid.joint else np.outer(s.weight, s.costs.mass).ravel() for s in self._sellers]
        self._mass = np.concatenate(masses)
        self._owner = np.repeat(np.arange(len(masses)), [len(mass) for mass in masses])
        self._starts = np.cumsum([len(mass) for mass in masses])[:-1]
        self._step = max(_CHUNK // (len(self._mass) * len(masses)), 1)
        plain = (
            grid.joint and len(masses) > 1 and self._copies.max() == 1 and all(s.shape[0] == 1 for s in self._sellers)
        )
        self._by_leads = plain and worth_tabling(grid.scenario_count, [len(mass) for mass in masses])

    def outcome(self, intercepts: Floats, slopes: Floats) -> Floats:
        """[Q | V] of every type under one score rule."""
        a, b = self._types.split(intercepts), self._types.split(slopes)
        outcome = np.zeros((2, self._types.count))
        totals, count = self._types.split(outcome), len(self._values[0])
        chunks: Sequence[slice | Ints] = slices(count, self._step) if self._joint else [slice(None)]
        if self._by_leads and np.ptp(slopes) == 0:
            leads = Leads(
                [slopes[0] * own for own in self._values],
                [a[g][0] for g in self._group],
                [s.costs.mass for s in self._sellers],
            )
            sums, tied = leads.outcomes([self._weights(peers, slice(None)) for peers in range(len(self._sellers))])
            for group, own in zip(self._group, sums, strict=True):
                totals[group] += own[:, None]
            chunks = [tied[rows] for rows in slices(len(tied), self._step)]
        for sums in in_threads(lambda rows: self._ranked(a, b, rows), chunks):
            for group, own in zip(self._group, sums, strict=True):
                totals[group] += own
        return outcome.ravel()

    def _weights(self, peers: int, rows: slice | Ints) -> Floats:
        seller = self._sellers[peers]
        weight = self._share[peers] * seller.weight[rows] / seller.signal_mass[seller.signal[rows]]
        return np.stack([weight, weight * self._values[peers][rows]])

    def _ranked(self, a: list[Floats], b: list[Floats], rows: slice | Ints) -> list[Floats]:
        scores = [
            a[g][seller.signal[rows]] + b[g][seller.signal[rows]] * values[rows, None]
            for g, seller, values in zip(self._group, self._sellers, self._values, strict=True)
        ]
        packed = np.hstack([own if self._joint else own.reshape(1, -1) for own in scores])
        wins = np.split(_win_chances(packed, self._mass, self._owner, self._copies), self._starts, axis=1)
        return [
            _by_signal(self._weights(peers, rows), won.reshape(own.shape), seller.signal[rows], seller.shape[0])
            for peers, (seller, own, won) in enumerate(zip(self._sellers, scores, wins, strict=True))
        ]


def _by_signal(weights: Floats, won: Floats, signal: Ints, signals: int) -> Floats:
    if signals == 1:
        return np.einsum("ks,sn->kn", weights, won)[:, None]
    slots = signal[:, None] * won.shape[1] + np.arange(won.shape[1])
    return np.stack([sum_by(slots, w[:, None] * won, signals * won.shape[1]).reshape(signals, -1) for w in weights])


def _win_chances(scores: Floats, mass: Floats, owner: Ints, copies: Ints) -> Floats:
    """P(a seller who drew this score gets the sale), for scores (rows, items) drawn seller by seller."""
    if copies.sum() == 1:
        return (scores > 0).astype(float)
    rows, items = scores.shape
    order = np.argsort(scores, axis=1)
    ranked = np.take_along_axis(scores, order, axis=1)
    # Level 0 holds all scores that cannot win; each distinct positive score is a level above it.
    level = np.cumsum((np.diff(ranked, axis=1, prepend=0.0) != 0) & (ranked > 0), axis=1)
    levels = int(level[:, -1].max()) + 1
    spot = level + levels * np.arange(rows)[:, None]
    slot = spot + rows * levels * owner[order]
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


def tie_split(below: Floats, at: Floats, copies: Ints) -> Floats:
    """Each seller's chance at each level (sellers, levels), from everyone's masses below it and at it."""
    chance = np.zeros_like(at)
    # Where little mass is tied the polynomial is nearly a parabola, so two nodes are exact to rounding.
    heavy = copies @ (at / np.maximum(below + at, tolerances.TINY)) > tolerances.LIGHT_TIE
    for levels, sellers in ((~heavy, min(4, int(copies.sum()))), (heavy, int(copies.sum()))):
        chance[:, levels] = _integrate(below[:, levels], at[:, levels], copies, sellers)
    return chance


def _integrate(below: Floats, at: Floats, copies: Ints, sellers: int) -> Floats:
    chance = np.zeros_like(at)
    for node, weight in zip(*gauss((sellers + 1) // 2), strict=True):
        beaten = np.maximum(below + node * at, tolerances.TINY)
        everyone = np.prod(beaten if copies.max() == 1 else beaten ** copies[:, None], axis=0)
        chance += weight * everyone / beaten
    return chance
