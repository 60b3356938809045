"""Best responses, and their damped iteration: the method for monopoly, known costs and differentiated goods."""

import time

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.game.bertrand.market import Market, nodes, price_cells
from mechsolve.market.cells import Cells

_NET_VALUES = 500


def survival_curve(cells: Cells) -> tuple[Floats, Floats]:
    """Both ends of every cell, and P(X > x) at each."""
    after = np.append(np.cumsum(cells.mass[::-1])[::-1], 0)
    return np.column_stack([cells.low, cells.high]).ravel(), np.repeat(after, 2)[1:-1]


def exceeds(cells: Cells, x: Floats) -> Floats:
    """P(X > x), for X uniform inside each cell."""
    return np.interp(x, *survival_curve(cells), left=1.0)


def _loses(offers: Cells, x: Floats, tie: float) -> Floats:
    """P(a rival's price is above x), with half of a tie."""
    if (offers.high - offers.low > tie).all():
        return exceeds(offers, x)
    return (exceeds(offers, x - tie) + exceeds(offers, x + tie)) / 2


def _loses_on_average(offers: Cells, x: Floats, width: Floats) -> Floats:
    """The same, averaged over an interval around x."""
    knots = np.linspace(offers.low[0], offers.high[-1] + 1e-6 * width.min(), 2_000)
    area = np.append(0, np.cumsum(exceeds(offers, (knots[:-1] + knots[1:]) / 2) * np.diff(knots)))
    ends = [np.interp(end, knots, area) + np.minimum(end - knots[0], 0) for end in (x - width / 2, x + width / 2)]
    return (ends[1] - ends[0]) / width


class Responder:
    """Demand and best responses, while the sellers' strategies stay fixed."""

    def __init__(self, market: Market, strategies: list[Floats]) -> None:
        self._market = market
        self._offers = [price_cells(costs, prices) for costs, prices in zip(market.costs, strategies, strict=True)]
        if market.independent is not None:
            widest = max(
                own.high[-1] - costs.low[0] for own, costs in zip(market.independent, market.costs, strict=True)
            )
            self._nets = market.lattice(0, max(widest, market.tie), _NET_VALUES)
            self._net_below = [self._net_cdf(*pair) for pair in zip(market.independent, self._offers, strict=True)]

    def _net_cdf(self, values: Cells, offers: Cells) -> Floats:
        """P(value − price ≤ x), summed over whichever of the two leaves a smooth integrand."""
        if (values.low == values.high).any():
            return exceeds(offers, values.mean - self._nets[:, None]) @ values.mass
        return 1 - exceeds(values, self._nets[:, None] + offers.mean) @ offers.mass

    def demand(self, j: int, prices: Floats) -> Floats:
        market, rivals = self._market, [k for k in range(len(self._offers)) if k != j]
        if market.premiums is not None:
            sales = exceeds(market.values(j), prices - market.tie)
            for k in rivals:
                sales = sales * _loses(self._offers[k], prices + market.premiums[k] - market.premiums[j], market.tie)
            return sales
        if market.independent is not None:
            own = market.independent[j]
            net = own.mean - prices[:, None]
            wins = np.interp(net, self._nets, np.prod([self._net_below[k] for k in rivals], axis=0))
            return (wins * _reach(net, own.high - own.low, market.tie)) @ own.mass
        assert market.rows is not None and market.weights is not None
        sales, step = np.zeros(len(prices)), max(200_000 // len(prices), 1)
        for start in range(0, len(market.rows), step):
            part = slice(start, start + step)
            net = market.rows[part, j, None] - prices
            width = 0.0 if market.widths is None else market.widths[part, j, None]
            wins = _reach(net, width, market.tie)
            net = net + (1 - wins) * width / 2  # among those in the cell who would buy
            for k in rivals:
                matching = market.rows[part, k, None] - net
                if market.widths is None or not market.widths[:, k].all():
                    wins *= _loses(self._offers[k], matching, market.tie)
                else:
                    wins *= _loses_on_average(self._offers[k], matching, market.widths[part, k, None])
            sales += market.weights[part] @ wins
        return sales

    def profits(self, j: int, prices: Floats) -> Floats:
        """What each cost node earns at its price."""
        return (prices - nodes(self._market.costs[j])) * self.demand(j, prices)

    def best_prices(self, j: int) -> tuple[Floats, Floats]:
        """Each cost node's best price and its profit. A seller who cannot profit posts her cost."""
        market, costs = self._market, nodes(self._market.costs[j])
        count = 2_000 if market.common is not None else market.affordable(1e7, 100, 400)
        lattice = market.lattice(costs[0], market.top_value(j), count)
        offered = np.concatenate([lattice, self._corners(j)])
        profits = (offered - costs[:, None]) * self.demand(j, offered)
        best, rows = profits.argmax(axis=1), np.arange(len(costs))
        # Inside the lattice, move to the top of the parabola through the best price and its neighbours.
        inner = np.clip(best, 1, count - 2)
        left, middle, right = (profits[rows, inner + offset] for offset in (-1, 0, 1))
        shift = (right - left) / 2 / np.maximum(2 * middle - left - right, 1e-300 + np.abs(right - left))
        refined = np.where(best == inner, np.interp(inner + shift, np.arange(count), lattice), offered[best])
        prices = np.where(profits[rows, best] > 0, refined, costs)
        return np.maximum.accumulate(np.maximum(prices, costs)), np.maximum(profits[rows, best], 0)

    def _corners(self, j: int) -> Floats:
        """Prices at which demand has a cliff or a kink: value atoms, and a hair under rivals' fixed prices."""
        market = self._market
        most = market.affordable(2e7, 100, 1_500)
        corners = [market.value_atoms(j, most)]
        for k, offers in enumerate(self._offers):
            if k != j and market.independent is None:
                fixed = np.unique(np.append(offers.low[offers.high - offers.low <= market.tie], offers.low[0]))
                table = market.premiums[None] if market.premiums is not None else market.rows
                assert table is not None
                leads = np.unique(table[:, j] - table[:, k])
                if len(fixed) * len(leads) <= most:
                    corners.append((fixed[:, None] + leads).ravel() - 10 * market.tie)
        return np.concatenate(corners)


def _reach(net: Floats, width: Floats | float, tie: float) -> Floats:
    """The share of a cell of values that is at least the price."""
    return np.where(width > 0, np.clip(0.5 + net / np.maximum(width, tie), 0, 1), net >= -tie)


def iterate(market: Market, deadline: float) -> list[Floats]:
    """The profile with the least regret that the iteration meets, starting from prices at cost."""
    strategies = [nodes(costs) for costs in market.costs]
    rounds = 12 if market.common is not None else market.affordable(3e5, 16, 150)
    best, least = strategies, np.inf
    bulk = 1_000 * market.lattice(0, market.scale, 1_001)[1]  # the money scale, less any long tail
    for turn in range(rounds):
        responses, regret = _respond(market, strategies)
        options = [(strategies, regret)]
        if turn % 5 == 0:
            # An average of two best responses can fall between two peaks of profit, so try an undamped step.
            options.append((responses, _respond(market, responses)[1]))
        for option, loss in options:
            if loss < least:
                best, least = option, loss
        if least < 1e-8 * bulk or time.monotonic() > deadline:
            break
        step = 1.0 if turn == 0 else min(0.6, 8 / (turn + 1))
        strategies = [old + step * (new - old) for old, new in zip(strategies, responses, strict=True)]
    return best


def _respond(market: Market, strategies: list[Floats]) -> tuple[list[Floats], float]:
    responder, regret = Responder(market, strategies), 0.0
    responses: list[Floats] = []
    for j, prices in enumerate(strategies):
        if market.repeats(j, strategies):
            responses.append(responses[-1])
            continue
        response, profit = responder.best_prices(j)
        responses.append(response)
        # The lattice's best profit alone would show no regret anywhere within half a step of the response.
        profit = np.maximum(profit, responder.profits(j, response))
        regret = max(regret, float((profit - responder.profits(j, prices)).max()))
    return responses, regret
