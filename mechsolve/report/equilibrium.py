"""Words and curves for a found equilibrium, which `evaluate` and `bertrand` share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.text import Text

from mechsolve.core import tolerances
from mechsolve.report.terminal import NOTE, amount, plain, verdict

_FEW_COSTS = 100
_THIN_END = 0.004  # of her types


def rounded(value: float | None, tolerance: float) -> float | None:
    """Without the digits that lie far under the tolerance, which a search leaves to chance."""
    return None if value is None else round(value, 2 - math.floor(math.log10(tolerance * 1.001)))


def findings(checks: Mapping[str, Any], what: str) -> list[Text]:
    """The verdict on `what`, such as "Equilibrium", and any other equilibria that were met."""
    digits = ".2g" if checks["verified"] else ".4g"  # a near miss must not round to the tolerance
    regret, tolerance = (format(checks[key], digits) for key in ("seller_regret", "tolerance"))
    gain = f"a seller can gain {regret} by deviating (tolerance {tolerance})"
    if not checks["verified"]:
        failure = "Time ran out before an equilibrium was found" if checks["timed_out"] else "No equilibrium was found"
        unsure = checks["seller_regret"] <= checks["tolerance"]
        return [verdict(False, f"{failure}: at the closest prices, {gain}{', and perhaps more' * unsure}.")]
    lines = [verdict(True, f"{what} verified{', in mixed strategies' * checks['mixed']}: {gain}.")]
    for other in checks["others"]:
        buyer, seller = (amount(other[key], digits=4) for key in ("buyer_surplus", "seller_surplus"))
        lines.append(
            plain(f"It is not the only one: a start from {other['start']} finds BS {buyer} and SS {seller}.", NOTE)
        )
    return lines


def _is_finite(seller: Mapping[str, Any]) -> bool:
    return len(set(seller["costs"])) < _FEW_COSTS


def worth_drawing(seller: Mapping[str, Any]) -> np.ndarray:
    """The corners that sell, short of the thin ends of a continuous cost, whose prices the search barely fixes."""
    sales, ranks = np.array(seller["sales"]), np.array(seller["ranks"])
    if _is_finite(seller):
        return sales > 0
    sells = sales > tolerances.SHOWN_SALES * sales.max()
    return sells & (ranks >= _THIN_END * ranks[sells].max(initial=0)) & (ranks <= 1 - _THIN_END)


def draw_prices(axes: Any, seller: Mapping[str, Any], **style: Any) -> None:
    """Her prices by cost, where they sell. A cost that mixes is an upright line."""
    costs, ranks, finite = np.array(seller["costs"]), np.array(seller["ranks"]), _is_finite(seller)
    prices = np.where(worth_drawing(seller), np.array(seller["prices"], dtype=float), np.nan)
    breaks = np.flatnonzero((np.diff(ranks) <= 0) | (np.diff(costs) > 0) if finite else np.diff(ranks) < 0) + 1
    ends = np.unique(
        np.concatenate([[0, len(costs)], breaks + np.arange(len(breaks)) - 1, breaks + np.arange(len(breaks)) + 1])
    )
    costs, prices = np.insert(costs, breaks, np.nan), np.insert(prices, breaks, np.nan)
    marks = (
        {"marker": "_", "markevery": np.minimum(np.append(ends, len(costs)), len(costs) - 1).tolist()} if finite else {}
    )
    axes.plot(costs, prices, **marks, **style)
