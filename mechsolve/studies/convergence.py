"""Solve on a ladder of grids, and estimate the continuous answer."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mechsolve.core import limits, tolerances
from mechsolve.core.arrays import Floats
from mechsolve.core.errors import InputError, suggest
from mechsolve.grid.discretise import discretise
from mechsolve.grid.size import score_counts
from mechsolve.market.instance import GridSettings, Instance
from mechsolve.market.values.common import Common
from mechsolve.market.values.independent import Independent
from mechsolve.market.values.table import Table
from mechsolve.results.convergence import Convergence
from mechsolve.results.notes import grid_notes
from mechsolve.results.solution import Solution
from mechsolve.results.summary import passed
from mechsolve.solving.bracket import consistent
from mechsolve.solving.pipeline import solve
from mechsolve.solving.settings import TIME_LIMIT, require_instance
from mechsolve.studies.extrapolation import NO_CLAIM, extrapolate, held_against
from mechsolve.studies.output import save_study
from mechsolve.theory import virtual

Schedules = list[tuple[Floats, Floats]]  # each seller's active costs and their prices

_SCHEMES = ("cells", "points", "both")
_PAYOFFS = ("buyer_surplus", "seller_surplus")


def converge(
    instance: Instance,
    grids: Sequence[int] = (10, 20, 40, 80),
    *,
    scheme: str | None = None,
    method: str = "auto",
    gap: float | None = None,
    time_limit: float = TIME_LIMIT,
    out: str | Path | None = None,
) -> Convergence:
    """Solve on each of some grids, and extrapolate W, BS and SS to the market with no grid.

    The grids are used as named, whatever accuracy the instance asks for. A limit is claimed only where the
    brackets of the solves bear it out.

    Args:
        instance: The market.
        grids: The numbers of cells, for costs and for values.
        scheme: "cells", "points" or "both". By default, the instance's.
        method: As in `solve`.
        gap: As in `solve`.
        time_limit: Seconds for each solve.
        out: A folder for the result, its table and its figure.

    Returns:
        The `rows`, the tightest bracket as `optimum`, and the first scheme's `order`, `limit` and
        `error_estimate`, which are None unless claimed. `schemes` holds each scheme's.

    Raises:
        InputError: The grids or the scheme are wrong, or a grid is too large.
        SolverError: A solver failed before it had any rule.
    """
    require_instance(instance)
    scheme = scheme or instance.grid.scheme
    if scheme not in _SCHEMES:
        raise InputError(f"unknown scheme '{scheme}'", suggest(scheme, _SCHEMES))
    if not len(grids) or not all(isinstance(size, int | np.integer) and size >= 1 for size in grids):
        raise InputError("the grids are not positive whole numbers", "Give them like 20,40,80.")
    grids = sorted(set(map(int, grids)))
    limits.require_at_most(grids[-1], limits.GRID, "cells", "Use coarser grids.")

    ladders = {}
    for name in _SCHEMES[:2] if scheme == "both" else [scheme]:
        named = replace(instance.grid, scheme=name, accuracy=None, named=True)
        # Finest first, so that a grid that is too large is refused at once.
        sized = [instance.changed(grid=replace(named, costs=n, values=n)) for n in grids[::-1]]
        ladders[name] = [solve(own, method, gap=gap, time_limit=time_limit) for own in sized][::-1]
    every = [solution for ladder in ladders.values() for solution in ladder]
    lower = max(solution.optimum.lower for solution in every)
    unit = every[-1].grid.money.scale * instance.objective.size
    upper = consistent(lower, min(solution.optimum.upper for solution in every), unit)
    theory = _continuous_optimum(instance)
    # The formula is integrated on cells too, and is no reference where they are too coarse for it.
    least = max(min((lower + upper) / 2, upper - tolerances.NARROW_BRACKET * abs(upper)), lower)
    if theory and not least - tolerances.FORMULA * abs(upper) <= theory[0] <= upper + tolerances.FORMULA * unit:
        theory = None

    rows: list[dict[str, Any]] = []
    verdicts = {}
    for name, solutions in ladders.items():
        truth, schedules = theory or (None, _schedules(solutions[-1]))
        for size, solution in zip(grids, solutions, strict=True):
            comparable = not instance.segmented and (theory is not None or size < grids[-1])
            rows.append(_row(name, size, solution, truth, schedules if comparable else None))
        noise = max(s.bound - s.objective for s in solutions[-4:]) + tolerances.FEASIBLE * unit
        found = extrapolate(grids, [solution.objective for solution in solutions], noise)
        found = held_against(_unless_contradicted(found, solutions[-1], truth), lower, upper, unit)
        verdicts[name] = found | {key: _payoff(key, grids, solutions, found, noise) for key in _PAYOFFS}
    result = {
        "name": instance.name,
        **next(iter(verdicts.values())),
        "optimum": {"lower": lower, "upper": upper},
        "true_objective": theory[0] if theory else None,
        "price_reference": None if instance.segmented else "formula" if theory else "finest grid",
        "schemes": verdicts,
        "rows": rows,
    }
    return save_study(out, Convergence(result))


def _unless_contradicted(found: dict[str, Any], finest: Solution, truth: float | None) -> dict[str, Any]:
    """Grids that are all far too coarse can agree with each other, and still be wrong."""
    if found["limit"] is None:
        return found
    if notes := grid_notes(finest.instance, finest.grid):
        return NO_CLAIM | {"verdict": f"No order or limit is claimed. {notes[0]}"}
    quadrature = tolerances.FORMULA * finest.grid.money.scale * finest.instance.objective.size
    if truth is not None and abs(found["limit"] - truth) > 3 * found["error_estimate"] + quadrature:
        return NO_CLAIM | {"verdict": "The trend does not lead to the formula's value, so no order is claimed."}
    return found


def _payoff(
    key: str, grids: list[int], solutions: list[Solution], of_w: dict[str, Any], noise: float
) -> dict[str, Any]:
    """The limit of BS or SS, if W has one. Lacking an order of its own, it is the finest grid's value."""
    if of_w["limit"] is None:
        return dict.fromkeys(("order", "limit", "error_estimate"))
    finest, error = getattr(solutions[-1], key), getattr(solutions[-1].optimum, f"{key}_error")
    noise /= solutions[-1].instance.objective.size
    found = extrapolate(grids, [getattr(solution, key) for solution in solutions], noise)
    if not found["regular"] or abs(found["limit"] - finest) > 2 * error + found["error_estimate"]:
        return {"order": None, "limit": finest, "error_estimate": error + noise}
    return {name: found[name] for name in ("order", "limit", "error_estimate")}


def _row(
    scheme: str, size: int, solution: Solution, truth: float | None, schedules: Schedules | None
) -> dict[str, Any]:
    return {
        "scheme": scheme,
        "grid": size,
        "objective": solution.objective,
        "buyer_surplus": solution.buyer_surplus,
        "seller_surplus": solution.seller_surplus,
        "optimum": dict(solution.summary["optimum"]),
        "true_error": None if truth is None else solution.objective - truth,
        "price_error": None if schedules is None else _price_error(solution, schedules),
        "equivalence_gap": solution.summary["equivalence"]["gap"],
        "method": solution.method,
        "status": solution.status,
        "verified": passed(solution.summary),
    }


def _continuous_optimum(instance: Instance) -> tuple[float, Schedules] | None:
    """The virtual-cost formula by the midpoint rule on up to 2,000 cells, where it applies and is affordable."""
    alpha = instance.objective.alpha
    if (
        alpha is None
        or not instance.regime.gatekeeping
        or not isinstance(instance.values, Independent | Common | Table)
    ):
        return None
    plain = instance.without_signals()

    rows = len(plain.values.rows) * len(plain.sellers) if isinstance(plain.values, Table) else 1
    for size in (2_000, 1_000, 500):
        fine = plain.changed(grid=GridSettings(size, size, spacing=instance.grid.spacing))
        scores = score_counts(fine)
        if rows * len(scores) * sum(scores) <= 20_000_000:
            break
    else:
        return None
    grid = discretise(fine)
    tie = tolerances.NOISE * grid.money.scale
    prices = [
        virtual.formula_prices(s.break_even, both.mean(axis=0)[0])
        for s, both in zip(grid.sellers, virtual.trade_probabilities(grid, alpha, tie), strict=True)
    ]
    schedules = [(s.costs.mean[np.isfinite(p)], p[np.isfinite(p)]) for s, p in zip(grid.sellers, prices, strict=True)]
    return instance.objective.buyer * virtual.optimal_value(grid, alpha), schedules


def _schedules(solution: Solution) -> Schedules:
    pairs = zip(solution.grid.sellers, solution.play.sellers, strict=True)
    return [(seller.costs.mean[own.trade[0] > 0], own.price[0][own.trade[0] > 0]) for seller, own in pairs]


def _price_error(solution: Solution, reference: Schedules) -> float | None:
    """The mean distance from the reference price, over trades."""
    total = 0.0
    for seller, own, (costs, prices) in zip(solution.grid.sellers, solution.play.sellers, reference, strict=True):
        active = own.trade[0] > 0
        if len(costs):
            misses = np.abs(own.price[0][active] - np.interp(seller.costs.mean[active], costs, prices))
            total += float((seller.costs.mass * own.trade[0])[active] @ misses)
    return total / solution.trade_probability if solution.trade_probability > 0 else None
