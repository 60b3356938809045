"""The screen and figure of Bertrand competition beside the algorithm."""

from typing import Any

import numpy as np
from rich.console import Group

from mechsolve.core.arrays import Floats
from mechsolve.report.canvas import BLUE, COLOURS, RED, Canvas, schedule, text
from mechsolve.report.solution import PAYOFF_LABELS
from mechsolve.report.terminal import amount, page, plain, table, unverified, verdict
from mechsolve.results.bertrand import Bertrand


def screen(result: Bertrand) -> Group:
    sides = {"Bertrand": result, "algorithm": result["algorithm"]}
    if before := result.get("before"):
        sides = {
            "Bertrand before": before,
            "after": result,
            "algorithm before": before["algorithm"],
            "after ": result["algorithm"],
        }
    labels = PAYOFF_LABELS | {"mean_price": "mean price paid"}
    changes = [
        (
            name,
            f"{change['probability']:.1%}",
            amount(change["mean_cost"], digits=3),
            amount(change["mean_value"], digits=3),
        )
        for name in ("added", "removed", "redirected")
        for change in [result["trades"][name]]
    ]
    digits = ".2g" if result["verified"] else ".4g"  # a near miss must not round to the tolerance
    regret, tolerance = (format(result[key], digits) for key in ("seller_regret", "tolerance"))
    gain = f"a seller can gain {regret} by deviating (tolerance {tolerance})"
    failure = "Time ran out before an equilibrium was found" if result["timed_out"] else "No pure equilibrium was found"
    missing = f"{failure}: the Bertrand column shows the closest prices, at which {gain}."
    return page(
        [plain(result["name"], "bold"), f"Merger of {' and '.join(result['merged'])}" if before else None],
        table(
            ["", *sides],
            [(label, *(side[key] for side in sides.values())) for key, label in labels.items()],
            scale=result["tolerance"] * 1e4,
        ),
        table(["trades the algorithm has", "probability", "mean cost", "mean value"], changes),
        [
            verdict(result["verified"], f"Bertrand equilibrium verified: {gain}." if result["verified"] else missing),
            verdict(False, "No pure equilibrium was found before the merger.")
            if before and not before["verified"]
            else None,
            *unverified([side for side in sides.values() if "status" in side]),
        ],
    )


def draw(canvas: Canvas, result: Bertrand) -> None:
    summary, draws = result.extras["summary"], result.extras["draws"]
    (prices, trades) = canvas.panels(2, width=4.1, height=3.9)
    seen: list[Any] = []
    for own, advised in zip(result["sellers"], summary["sellers"], strict=True):
        if own["prices"] in seen or len(seen) == len(COLOURS):
            continue
        colour = COLOURS[len(seen)]
        seen.append(own["prices"])
        costs, posted = np.array(own["costs"]), np.where(np.array(own["sales"]) > 0, own["prices"], np.nan)
        restarts = np.flatnonzero(np.diff(costs) <= 0) + 1  # a new signal
        style = {"marker": "x", "linestyle": ""} if len(set(own["costs"])) < 100 else {"linestyle": "--"}
        prices.plot(
            np.insert(costs, restarts, np.nan),
            np.insert(posted, restarts, np.nan),
            color=colour,
            label=f"{text(own['name'])}, Bertrand",
            **style,
        )
        low, high, price = (
            np.array([row[key] for row in advised["types"]], dtype=float) for key in ("low", "high", "price")
        )
        schedule(prices, low, high, price, color=colour, label=f"{text(own['name'])}, algorithm")
    prices.set(
        xlabel="cost $c$",
        ylabel="price $p$",
        title="Prices" if result["verified"] else "Prices (no pure equilibrium found)",
    )
    canvas.legend(prices)
    _draw_trades(trades, draws)


def _draw_trades(axes: Any, draws: dict[str, Floats]) -> None:
    weights = [draws["competed"] - draws["removed"], draws["added"], draws["removed"]]
    colours, labels = ["#CFCFCF", BLUE, RED], ["either way", "added", "removed"]
    axes.set(xlabel="the seller's cost $c$", title="Trades, and what the algorithm changes")
    if np.ptp(draws["value"]) == 0:  # one known value leaves only the cost to show
        shares = [weight / len(weight) for weight in weights]
        axes.hist([draws["cost"]] * 3, 40, weights=shares, stacked=True, color=colours, label=labels)
        axes.set(ylabel="probability")
        axes.legend()
        return
    for weight, colour, label in zip(weights, colours, labels, strict=True):
        cost, value = (draws[key][np.flatnonzero(weight[:20_000] > 0.5)] for key in ("cost", "value"))
        axes.plot(cost, value, ".", markersize=2, color=colour, label=label, rasterized=True)
    axes.set(ylabel="her product's value $v$")
    axes.legend(markerscale=5, loc="lower right", frameon=True, edgecolor="none")


FIGURES = {"bertrand": draw}
