"""Compare two information structures: Propositions 7 and 8 on any market."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mechsolve.core.errors import InputError
from mechsolve.core.tolerances import GAP
from mechsolve.files.instance import describe
from mechsolve.game.bertrand.equilibrium import bertrand_equilibrium
from mechsolve.market.distributions import Finite
from mechsolve.market.instance import Instance
from mechsolve.results.segmentation import Segmentation
from mechsolve.results.solution import Solution
from mechsolve.results.summary import PAYOFFS, buyer_prices, outcome, price_distribution
from mechsolve.solving.pipeline import solve
from mechsolve.solving.settings import TIME_LIMIT, require_instance
from mechsolve.studies.output import save_study

TOLERANCE = 1e-6  # of the money scale


def segment(
    instance: Instance,
    against: Instance | None = None,
    *,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    out: str | Path | None = None,
) -> Segmentation:
    """Solve a market under its signals and under those of `against` (by default, none).

    `neutral` says whether payoffs and every cost type's profit are the same, and `spread` whether the
    transaction prices are a mean-preserving spread of those under `against`, by type and for the buyer.
    `reverse_spread` asks the same with the two structures exchanged.
    """
    require_instance(instance)
    if against is None:
        if not instance.segmented:
            raise InputError(
                "no seller has a signal, so there is nothing to compare", "Add one: --set 'sellers.*.signal=value'."
            )
        against = instance.without_signals()
    require_instance(against)
    if _all_but_signals(instance) != _all_but_signals(against):
        raise InputError("the two markets differ in more than their signals", "Change only `signal` between them.")
    if method == "auto" and instance.objective.alpha is not None:
        method = "decomposed"  # it breaks ties the same way under both structures
    edges = {cut for market in (instance, against) for seller in market.sellers for cut in seller.signal.cuts}
    shared = replace(instance.grid, value_edges=tuple(sorted(edges.union(instance.grid.value_edges))))
    fine, coarse = (
        solve(market.changed(grid=shared), method, gap=gap, time_limit=time_limit) for market in (instance, against)
    )

    differences = [abs(getattr(fine, name) - getattr(coarse, name)) for name in ("buyer_surplus", "seller_surplus")]
    by_type = []
    for j, seller in enumerate(fine.grid.sellers):
        plays = [(solution.grid.sellers[j].signal_mass, solution.play.sellers[j]) for solution in (fine, coarse)]
        profits = [mass @ own.profit for mass, own in plays]
        matter = seller.costs.mass > 1e-7  # rarer types are below the solver's resolution
        differences.append(float(np.abs(profits[0] - profits[1])[matter].max()))
        for i in np.flatnonzero(matter):
            by_type.append([price_distribution(own.price[:, i], mass * own.trade[:, i]) for mass, own in plays])
    sides = {"structure": _side(fine), "against": _side(coarse)}
    paid = [side["transaction_prices"] for side in sides.values()]
    violation, type_violation = spread_violation(*paid), max(spread_violation(*pair) for pair in by_type)
    tolerance = TOLERANCE * fine.grid.money.scale
    result = {
        "name": instance.name,
        "neutral": max(differences) <= tolerance,
        "payoff_difference": max(differences),
        "spread": max(violation, type_violation) <= tolerance,
        "reverse_spread": max(spread_violation(*pair[::-1]) for pair in [paid, *by_type]) <= tolerance,
        "buyer_spread_violation": violation,
        "type_spread_violation": type_violation,
        "tolerance": tolerance,
        **sides,
    }
    rows = [
        {"structure": name} | row
        for name, own in zip(sides, (fine, coarse), strict=True)
        for row in own.table("transaction_prices")
    ]
    return save_study(out, Segmentation(result, transaction_prices=rows))


def spread_violation(wide: dict[str, Any], narrow: dict[str, Any]) -> float:
    """How far `wide` is from a mean-preserving spread of `narrow`: equal means, and E[(t − p)⁺] no lower at any t."""
    if not wide["prices"] or not narrow["prices"]:
        return 0.0
    at = np.union1d(wide["prices"], narrow["prices"])

    def shortfall(paid: dict[str, Any]) -> np.ndarray:
        below = np.append(0, np.cumsum(paid["probabilities"]))[np.searchsorted(paid["prices"], at, side="right")]
        return np.append(0, np.cumsum(below[:-1] * np.diff(at)))

    return max(abs(wide["mean"] - narrow["mean"]), float((shortfall(narrow) - shortfall(wide)).max()))


def _side(solution: Solution) -> dict[str, Any]:
    side = outcome(solution.summary)
    side["transaction_prices"] = price_distribution(*buyer_prices(solution.grid, solution.play))
    side["myopic"] = None
    if len(solution.instance.sellers) == 1:
        myopic = bertrand_equilibrium(solution.instance)
        side["myopic"] = {key: myopic[key] for key in (*PAYOFFS, "verified")}
    return side


def _all_but_signals(instance: Instance) -> list[Any]:
    document = describe(instance)
    values = {key: np.asarray(v).tolist() for key, v in document.get("values", {}).items() if key != "labels"}
    if (buyers := instance.buyers) is not None and not np.ptp(buyers.rows, axis=1).any():
        # A common value that is read with a column of labels becomes a table.
        values = {"common": Finite(buyers.rows[:, 0], buyers.weights, observed=True).describe()}
    return [[{**seller, "signal": None} for seller in document["sellers"]], values, instance.objective, instance.grid]
