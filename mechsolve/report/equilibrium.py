"""Words and curves for a found equilibrium, which `evaluate` and `bertrand` share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.text import Text

from mechsolve.report.terminal import NOTE, amount, plain, verdict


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


def draw_prices(axes: Any, seller: Mapping[str, Any], **style: Any) -> None:
    """Her prices by cost, where they sell. A cost that mixes is an upright line."""
    costs, ranks = np.array(seller["costs"]), np.array(seller["ranks"])
    prices = np.where(np.array(seller["sales"]) > 0, np.array(seller["prices"], dtype=float), np.nan)
    jumps = (np.diff(ranks) <= 0) | ((np.diff(costs) > 0) & (len(set(seller["costs"])) < 100))
    finite = len(set(seller["costs"])) < 100
    breaks = np.flatnonzero(jumps if finite else np.diff(ranks) < 0) + 1
    ends = np.unique(
        np.concatenate([[0, len(costs)], breaks + np.arange(len(breaks)) - 1, breaks + np.arange(len(breaks)) + 1])
    )
    costs, prices = np.insert(costs, breaks, np.nan), np.insert(prices, breaks, np.nan)
    marks = (
        {"marker": "_", "markevery": np.minimum(np.append(ends, len(costs)), len(costs) - 1).tolist()} if finite else {}
    )
    axes.plot(costs, prices, **marks, **style)
