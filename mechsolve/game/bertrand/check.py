"""Payoffs and the largest gain from deviating, computed from the strategies and apart from the solvers."""

from dataclasses import dataclass

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.game.bertrand.market import Market, nodes, price_cells
from mechsolve.market.cells import Cells


@dataclass(frozen=True, eq=False)
class Outcome:
    buyer_surplus: float
    spending: float
    profits: Floats
    trade_probabilities: Floats
    regret: float
    sales: list[Floats]  # by seller and cost node


class _Law:
    """A distribution that is uniform inside each cell, through its partial moments."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.mass_from = np.append(np.cumsum(cells.mass[::-1])[::-1], 0)
        self.moment_from = np.append(np.cumsum((cells.mass * (cells.low + cells.high) / 2)[::-1])[::-1], 0)

    def _straddled(self, x: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """The first cell wholly above x; and of the cell before it, the mass above x and that part's mean."""
        whole = np.searchsorted(self.cells.low, x, side="right")
        low, high, mass = self.cells.low[whole - 1], self.cells.high[whole - 1], self.cells.mass[whole - 1]
        inside = (whole > 0) & (high > x)
        return whole, np.where(inside, mass * (high - x) / np.where(inside, high - low, 1), 0), (x + high) / 2

    def above(self, x: Floats) -> Floats:
        whole, part, _ = self._straddled(x)
        return self.mass_from[whole] + part

    def excess(self, x: Floats) -> Floats:
        """E[max(X − x, 0)]."""
        whole, part, mean = self._straddled(x)
        return self.moment_from[whole] - x * self.mass_from[whole] + part * (mean - x)

    def above_on_average(self, x: Floats, width: Floats, scale: float) -> Floats:
        """P(X > x + u), for u uniform on an interval of this width around 0."""
        wide = width > 1e-7 * scale
        averaged = (self.excess(x - width / 2) - self.excess(x + width / 2)) / np.where(wide, width, 1)
        return averaged if wide.all() else np.where(wide, averaged, self.above(x))


def evaluate(market: Market, strategies: list[Floats]) -> Outcome:
    offers = [_Law(price_cells(costs, prices)) for costs, prices in zip(market.costs, strategies, strict=True)]
    best_rival = _net_value_laws(market, offers) if market.independent is not None else None
    totals, by_node, regret = np.zeros((len(strategies), 4)), [np.empty(0)] * len(strategies), 0.0
    for j, (costs, prices) in enumerate(zip(market.costs, strategies, strict=True)):
        if market.repeats(j, strategies):
            totals[j], by_node[j] = totals[j - 1], by_node[j - 1]
            continue
        at = nodes(costs)
        trials = np.concatenate([prices, _deviations(market, offers, j, at[0])])
        if market.premiums is not None:
            sales, surplus = _common(market, offers, j, trials)
        elif best_rival is not None:
            sales, surplus = _independent(market, best_rival, j, trials)
        else:
            sales, surplus = _tabled(market, offers, j, trials)
        sold = by_node[j] = sales[: len(at)]
        profit = (prices - at) * sold
        best = np.array([((trials - cost) * sales).max(initial=0) for cost in at])
        regret = max(regret, float((best - profit).max()))
        ends = np.searchsorted(at, [costs.low, costs.high])
        totals[j] = [costs.mass @ amounts[ends].mean(axis=0) for amounts in (surplus, prices * sold, profit, sold)]
    return Outcome(float(totals[:, 0].sum()), float(totals[:, 1].sum()), totals[:, 2], totals[:, 3], regret, by_node)


def _deviations(market: Market, offers: list[_Law], j: int, cheapest: float) -> Floats:
    """A dense lattice, her value atoms, and prices that just undercut wherever a rival's prices bunch."""
    count = 10_007 if market.common is not None else market.affordable(1e8, 300, 2_003)
    trials = [market.lattice(cheapest, market.top_value(j), count), market.value_atoms(j, 2 * count)]
    table = market.rows if market.premiums is None else market.premiums[None]
    for k, law in enumerate(offers):
        if k != j and table is not None:
            cells = law.cells
            bunched = np.unique(np.append(cells.low[cells.high - cells.low < 1e-6 * market.scale], cells.low[0]))
            leads = np.unique(table[:, j] - table[:, k])
            if len(bunched) * len(leads) <= 5 * count:
                trials.append(np.add.outer(bunched, leads).ravel() - 3 * market.tie)
    return np.unique(np.concatenate(trials))


def _wins(dearer: list[Floats], not_cheaper: list[Floats]) -> Floats:
    """The chance of beating every rival, with ties split evenly."""
    if all(np.abs(a - b).max(initial=0) < 1e-7 for a, b in zip(dearer, not_cheaper, strict=True)):
        return np.prod(dearer, axis=0)
    points, weights = np.polynomial.legendre.leggauss(len(dearer) // 2 + 1)
    shares = (
        np.prod([a + (u + 1) / 2 * (b - a) for a, b in zip(dearer, not_cheaper, strict=True)], axis=0) for u in points
    )
    return np.sum([w / 2 * share for w, share in zip(weights, shares, strict=True)], axis=0)


def _beats(offers: list[_Law], matching: dict[int, Floats], tie: float) -> Floats:
    """`matching` holds the price at which each rival would give the buyer the same net value."""
    dearer = [offers[k].above(x + tie) for k, x in matching.items()]
    if all((offers[k].cells.high - offers[k].cells.low > 1e5 * tie).all() for k in matching):
        return np.prod(dearer, axis=0)
    return _wins(dearer, [offers[k].above(x - tie) for k, x in matching.items()])


def _common(market: Market, offers: list[_Law], j: int, prices: Floats) -> tuple[Floats, Floats]:
    assert market.premiums is not None
    values, leads = _Law(market.values(j)), market.premiums - market.premiums[j]
    wins = _beats(offers, {k: prices + lead for k, lead in enumerate(leads) if k != j}, market.tie)
    return values.above(prices - market.tie) * wins, values.excess(prices) * wins


def _tabled(market: Market, offers: list[_Law], j: int, prices: Floats) -> tuple[Floats, Floats]:
    assert market.rows is not None and market.weights is not None
    widths = np.zeros(len(market.rows)) if market.widths is None else market.widths[:, j]
    sales, surplus = np.zeros((2, len(prices)))
    for part in np.array_split(np.arange(len(widths)), len(widths) * len(prices) // 300_000 + 1):
        rows, half = market.rows[part], widths[part, None] / 2
        share, net = _above_price(rows[:, j, None] - half, rows[:, j, None] + half, prices, market.tie)
        matching = {k: rows[:, k, None] - net for k in range(len(offers)) if k != j}
        if market.widths is None:
            share = share * _beats(offers, matching, market.tie)
        else:
            for k, x in matching.items():
                share = share * offers[k].above_on_average(x, market.widths[part, k, None], market.scale)
        sales += market.weights[part] @ share
        surplus += market.weights[part] @ (share * net)
    return sales, surplus


def _above_price(low: Floats, high: Floats, prices: Floats, tie: float) -> tuple[Floats, Floats]:
    """The share of each cell of values that would buy at each price, and that share's mean net value."""
    start = np.maximum(low, prices)
    share = np.where(
        high > low, np.maximum(high - start, 0) / np.where(high > low, high - low, 1), high >= prices - tie
    )
    return share, np.maximum((start + high) / 2 - prices, 0)


def _net_value_laws(market: Market, offers: list[_Law]) -> tuple[Floats, Floats]:
    """A lattice of net values x, and P(v_k − p_k < x) for each seller k."""
    assert market.independent is not None
    pairs = list(zip(market.independent, offers, strict=True))
    lattice = market.lattice(0, max(market.tie, *(v.high[-1] - law.cells.low[0] for v, law in pairs)), 1_201)
    below = np.zeros((len(pairs), len(lattice)))
    for k, (values, law) in enumerate(pairs):
        for part in np.array_split(np.arange(len(values)), len(values) // 1_000 + 1):
            cells = values[part]
            centres = (cells.low + cells.high) / 2 - lattice[:, None]
            below[k] += law.above_on_average(centres, cells.high - cells.low, market.scale) @ cells.mass
    return lattice, below


def _independent(market: Market, laws: tuple[Floats, Floats], j: int, prices: Floats) -> tuple[Floats, Floats]:
    values, (lattice, below) = market.values(j), laws
    sales, surplus = np.zeros((2, len(prices)))
    for part in np.array_split(np.arange(len(values)), len(values) // 1_000 + 1):
        cells = values[part]
        share, net = _above_price(cells.low[:, None], cells.high[:, None], prices, market.tie)
        share = share * np.interp(net, lattice, np.delete(below, j, axis=0).prod(axis=0))
        sales += cells.mass @ share
        surplus += cells.mass @ (share * net)
    return sales, surplus
