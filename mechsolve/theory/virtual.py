"""The virtual-cost rule of Theorem 1 and the price formula, evaluated on a grid without any LP.

The α-virtual cost γ = c + α·F/f integrates to ∫γ dF = α·c·F + (1 − α)·∫c dF. Ironing takes the slopes
of that curve's convex hull over F.
"""

from dataclasses import dataclass

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats, sum_by
from mechsolve.grid.model import Grid
from mechsolve.market.cells import Cells

_CHUNK = 200_000
_NEVER = 1e200


def virtual_costs(costs: Cells, alpha: float) -> Floats:
    """Each type's mean virtual cost, before ironing."""
    cheaper = np.append(0, np.cumsum(costs.mass)[:-1])
    high = costs.finite_ends[1]
    climb = np.diff(high, prepend=high[0]) * cheaper / costs.mass
    # No price covers every cost of an endless cell, so it never trades.
    return np.where(costs.high < np.inf, (1 - alpha) * costs.mean + alpha * (high + climb), _NEVER)


def ironed_virtual_costs(costs: Cells, alpha: float) -> Floats:
    """Walk along the hull: from each corner, the next is the point reached with the least slope."""
    raw = virtual_costs(costs, alpha)
    ironed, corner = raw.copy(), 0
    lowest_ahead = np.minimum.accumulate(raw[::-1])[::-1]
    while corner < len(raw):
        length = 1
        if raw[corner] > lowest_ahead[corner]:
            slopes = np.cumsum((costs.mass * raw)[corner:]) / np.cumsum(costs.mass[corner:])
            length = int(slopes.argmin()) + 1
            ironed[corner : corner + length] = slopes.min()
        corner += length
    return np.maximum.accumulate(ironed)


def trade_probabilities(grid: Grid, alpha: float, margin: float) -> list[Floats]:
    """P(v_j − γ_j + margin beats 0 and every rival), by seller, as (signals, costs).

    A small negative and positive margin give the range that breaking ties can produce.
    """
    gammas = [ironed_virtual_costs(seller.break_even, alpha) for seller in grid.sellers]
    beaten = []  # ascending levels, and the mass that lies past each
    for seller, gamma in zip(grid.sellers, gammas, strict=True):
        levels, masses = gamma, seller.costs.mass
        if not grid.joint:
            levels = (gamma - seller.value[:, None]).ravel()
            order = np.argsort(levels)
            levels, masses = levels[order], np.outer(seller.weight, masses).ravel()[order]
        beaten.append((levels, np.append(np.cumsum(masses[::-1])[::-1], 0)))

    found: dict[int, Floats] = {}
    for peers in grid.peers:
        seller, gamma = grid.sellers[peers[0]], gammas[peers[0]]
        total, step = np.zeros(seller.type_mass.size), max(_CHUNK // len(gamma), 1)
        for start in range(0, len(seller.value), step):
            scores = seller.value[start : start + step, None] - gamma + margin
            rows, types = np.nonzero(scores > 0)
            scores, rows = scores[rows, types], rows + start
            chance = seller.weight[rows]
            for other in grid.peers:
                if rivals := len(other) - (other is peers):
                    levels, past = beaten[other[0]]
                    threshold = grid.sellers[other[0]].value[rows] - scores if grid.joint else -scores
                    chance = chance * past[np.searchsorted(levels, threshold, side="right")] ** rivals
            total += sum_by(seller.signal[rows] * len(gamma) + types, chance, len(total))
        found |= dict.fromkeys(peers, total.reshape(seller.shape) / seller.signal_mass[:, None])
    return [found[j] for j in range(len(grid.sellers))]


def formula_prices(costs: Cells, trade: Floats) -> Floats:
    """E[critical cost | trade]: the critical cost is the highest at which the seller would still win."""
    marginal = -np.diff(trade, append=0, axis=-1)
    low, high = costs.finite_ends
    expected = np.cumsum((marginal * (high - low[0]))[..., ::-1], axis=-1)[..., ::-1]
    return np.where(trade > 0, low[0] + expected / np.maximum(trade, tolerances.TINY), np.inf)


def optimal_value(grid: Grid, alpha: float) -> float:
    """E[max(0, max_j v_j − γ_j)]: the optimum of α·BS + (1 − α)·TS."""
    peer_sets = [(grid.sellers[peers[0]], len(peers)) for peers in grid.peers]
    gammas = [ironed_virtual_costs(seller.break_even, alpha) for seller, _ in peer_sets]
    if not grid.joint:
        return _expected_best(
            [
                ((s.value[:, None] - g).ravel(), np.outer(s.weight, s.costs.mass).ravel(), n)
                for (s, n), g in zip(peer_sets, gammas, strict=True)
            ]
        )
    return sum(
        weight
        * _expected_best([(s.value[row] - g, s.costs.mass, n) for (s, n), g in zip(peer_sets, gammas, strict=True)])
        for row, weight in enumerate(grid.sellers[0].weight.tolist())
    )


def _expected_best(draws: list[tuple[Floats, Floats, int]]) -> float:
    """∫₀^∞ 1 − Π P(score ≤ t) dt, for independent draws given as (scores, masses, copies)."""
    steps = np.unique(np.concatenate([[0.0], *(scores[scores > 0] for scores, _, _ in draws)]))
    none_above = np.ones(len(steps))
    for scores, masses, copies in draws:
        order = np.argsort(scores)
        none_above *= np.append(0, np.cumsum(masses[order]))[np.searchsorted(scores[order], steps, "right")] ** copies
    return float(np.diff(steps) @ (1 - none_above[:-1]))


@dataclass(frozen=True)
class Comparison:
    """How far an equilibrium is from the theorem's."""

    allocation_error: float  # the probability of trades that no way of breaking ties explains
    price_error: float  # the largest over the types that trade, in money
    ironed: bool
    agrees: bool


def compare(grid: Grid, alpha: float, trades: list[Floats], prices: list[Floats]) -> Comparison:
    tie = tolerances.THEORY_TIE * grid.money.scale
    least, most = trade_probabilities(grid, alpha, -tie), trade_probabilities(grid, alpha, tie)
    allocation_error = price_error = 0.0
    ironed = False
    for seller, trade, price, floor, ceiling in zip(grid.sellers, trades, prices, least, most, strict=True):
        allowed = np.clip(trade, floor, ceiling)
        allocation_error += float((seller.type_mass * np.abs(trade - allowed)).sum())
        seen = seller.type_mass * np.minimum(trade, allowed) > tolerances.RARE_TYPE
        misses = np.abs(formula_prices(seller.break_even, allowed)[seen] - price[seen])
        price_error = max(price_error, float(misses.max(initial=0)))
        moved = np.abs(ironed_virtual_costs(seller.break_even, alpha) - virtual_costs(seller.break_even, alpha)) > tie
        ironed = ironed or bool(moved.any())
    return Comparison(
        allocation_error,
        price_error,
        ironed,
        allocation_error < tolerances.THEORY_ALLOCATION and price_error < tolerances.THEORY_PRICE * grid.money.scale,
    )
