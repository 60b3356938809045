"""Find a pure Bertrand equilibrium, and have it checked."""

import math
import time
from typing import Any

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.game.bertrand.auction import auction
from mechsolve.game.bertrand.check import Outcome, evaluate
from mechsolve.game.bertrand.market import Market, nodes, segments
from mechsolve.game.bertrand.response import iterate
from mechsolve.market.instance import Instance


def _tolerance(scale: float, total_surplus: float) -> float:
    """1e-4 of the money scale, or 1e-3 of total surplus if that is less, as it is under a long tail of values."""
    return max(min(1e-4 * scale, 1e-3 * total_surplus), 1e-9 * scale)


def bertrand_equilibrium(instance: Instance, deadline: float = math.inf) -> dict[str, Any]:
    """Prices and payoffs with no algorithm. If `verified` is false, they are the best profile found."""
    parts = [(label, chance, market, *_solve(market, deadline)) for label, chance, market in segments(instance)]
    buyer_surplus = sum(chance * outcome.buyer_surplus for _, chance, _, _, outcome in parts)
    spending = sum(chance * outcome.spending for _, chance, _, _, outcome in parts)
    profits = np.sum([chance * outcome.profits for _, chance, _, _, outcome in parts], axis=0)
    trades = np.sum([chance * outcome.trade_probabilities for _, chance, _, _, outcome in parts], axis=0)
    regret = max(outcome.regret for *_, outcome in parts)
    tolerance = _tolerance(parts[0][2].scale, buyer_surplus + float(profits.sum()))
    sellers = []
    for j, seller in enumerate(instance.sellers):
        entry: dict[str, Any] = {
            "name": seller.name,
            "profit": float(profits[j]),
            "trade_probability": float(trades[j]),
        }
        entry["costs"] = [cost for _, _, market, _, _ in parts for cost in nodes(market.costs[j]).tolist()]
        entry["prices"] = [price for _, _, _, strategies, _ in parts for price in strategies[j].tolist()]
        entry["sales"] = [sales for *_, outcome in parts for sales in outcome.sales[j].tolist()]
        if instance.segmented:
            entry["signals"] = [label for label, _, _, strategies, _ in parts for _ in strategies[j]]
        sellers.append(entry)
    return {
        "objective": instance.objective.of(buyer_surplus, float(profits.sum())),
        "buyer_surplus": buyer_surplus,
        "seller_surplus": float(profits.sum()),
        "platform_revenue": 0.0,
        "total_surplus": buyer_surplus + float(profits.sum()),
        "trade_probability": float(trades.sum()),
        "mean_price": spending / float(trades.sum()) if trades.sum() > 0 else None,
        "seller_regret": regret,
        "tolerance": tolerance,
        "verified": bool(regret <= tolerance),
        "timed_out": bool(regret > tolerance and time.monotonic() > deadline),
        "sellers": sellers,
    }


def _solve(market: Market, deadline: float) -> tuple[list[Floats], Outcome]:
    found = []
    for method in (auction, iterate):
        if (strategies := method(market, deadline)) is not None:
            outcome = evaluate(market, strategies)
            found.append((strategies, outcome))
            if outcome.regret <= _tolerance(market.scale, outcome.buyer_surplus + float(outcome.profits.sum())):
                break
    return min(found, key=lambda pair: pair[1].regret)
