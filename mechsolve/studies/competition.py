"""What the algorithm is worth: Bertrand competition beside it, and mergers."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.core.tolerances import GAP
from mechsolve.game.bertrand.equilibrium import bertrand_equilibrium
from mechsolve.game.demand import ask
from mechsolve.market.instance import Instance
from mechsolve.market.instance import merge as merged
from mechsolve.results.bertrand import Bertrand
from mechsolve.results.solution import Solution
from mechsolve.results.summary import PAYOFFS, buyer_prices, outcome, price_distribution
from mechsolve.solving.pipeline import solve
from mechsolve.solving.settings import TIME_LIMIT, require_instance
from mechsolve.studies.output import save_study


def bertrand(
    instance: Instance,
    *,
    merge: tuple[str, str] | None = None,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    out: str | Path | None = None,
) -> Bertrand:
    """The equilibrium with no algorithm, compared with the optimal algorithm.

    With `merge`, the result is for the market after those two sellers merge, and `before` holds the payoffs
    before. `verified` is false where no pure equilibrium was found.
    """
    require_instance(instance)
    after = merged(instance, *merge) if merge else instance

    def compare(market: Instance) -> tuple[dict[str, Any], Solution]:
        competition = bertrand_equilibrium(market, time.monotonic() + time_limit)
        solution = solve(market, method, gap=gap, time_limit=time_limit)
        algorithm = outcome(solution.summary)
        algorithm["mean_price"] = price_distribution(*buyer_prices(solution.grid, solution.play))["mean"]
        return {"name": market.name, **competition, "algorithm": algorithm}, solution

    result, solution = compare(after)
    draws = _simulate(solution, result)
    result["trades"] = {name: _describe(draws, name) for name in ("added", "removed", "redirected")}
    result["trades"]["draws"] = len(draws["cost"])
    if merge:
        before = compare(instance)[0]
        result |= {
            "merged": list(merge),
            "before": {key: before[key] for key in (*PAYOFFS, "mean_price", "verified", "timed_out", "algorithm")},
        }
    return save_study(out, Bertrand(result, summary=solution.summary, draws=draws))


def _describe(draws: dict[str, Floats], name: str) -> dict[str, Any]:
    weight = draws[name]
    means = {
        f"mean_{key}": float(weight @ draws[key] / weight.sum()) if weight.sum() > 0 else None
        for key in ("cost", "value")
    }
    return {"probability": float(weight.mean()), **means}


def _simulate(solution: Solution, competition: dict[str, Any]) -> dict[str, Floats]:
    """Both regimes on the same seeded draws of costs and values."""
    grid, instance, random = solution.grid, solution.instance, np.random.default_rng(0)
    count = int(np.clip(2e7 // solution.rule.policy.query_cost, 2_000, 200_000))
    scenarios = grid.draw_scenarios(random, count)
    position = random.random((1 if instance.values.one_axis else len(scenarios), count))
    costs, values, advised, posted = np.empty((4, count, len(grid.sellers)))
    for j, (seller, rows, own) in enumerate(zip(grid.sellers, scenarios, competition["sellers"], strict=True)):
        types = random.choice(len(seller.costs), count, p=seller.costs.mass)
        costs[:, j] = random.uniform(seller.costs.low[types], seller.costs.high[types])
        values[:, j] = seller.value[rows]
        if seller.value_cells and instance.sellers[j].signal.kind != "value":
            cell = seller.value_cells[seller.level[rows]]
            values[:, j] = cell.low + position[j % len(position)] * (cell.high - cell.low)
        advised[:, j] = solution.play.sellers[j].price[seller.signal[rows], types]
        nodes, prices = (np.reshape(own[key], (seller.shape[0], -1)) for key in ("costs", "prices"))
        for signal in range(seller.shape[0]):
            heard = seller.signal[rows] == signal
            posted[heard, j] = np.interp(costs[heard, j], nodes[signal], prices[signal])

    recommended = ask(solution.rule.policy, grid, scenarios, advised)
    net, tie = values - posted, 1e-11 * grid.money.scale
    best = (net >= net.max(axis=1, keepdims=True) - tie) & (net >= -tie)
    chosen = best / np.maximum(best.sum(axis=1, keepdims=True), 1)
    sold, competed = recommended.sum(axis=1), chosen.sum(axis=1)
    seller_of = np.arange(count), np.where(competed > 0, chosen.argmax(axis=1), recommended.argmax(axis=1))
    return {
        "cost": costs[seller_of],
        "value": values[seller_of],
        "competed": competed,
        "added": np.maximum(sold - competed, 0).round(9),
        "removed": np.maximum(competed - sold, 0).round(9),
        "redirected": (np.minimum(sold, competed) - np.minimum(recommended, chosen).sum(axis=1)).round(9),
    }
