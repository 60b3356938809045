"""The screen and figure of Bertrand competition beside the algorithm."""

from typing import Any

import numpy as np
from rich.console import Group

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats
from mechsolve.report.canvas import BLUE, COLOURS, RED, Canvas, schedule, text
from mechsolve.report.equilibrium import draw_prices, findings, rounded
from mechsolve.report.solution import payoff_labels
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
    labels = payoff_labels(*sides.values()) | {"mean_price": "mean price paid"}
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

    def shown(side: Any, key: str) -> float | None:
        if "status" in side:
            return side[key]
        return (
            rounded(side[key], tolerances.SHOWN_SALES if key == "trade_probability" else result.tolerance)
            if side["verified"]
            else None
        )

    return page(
        [plain(result["name"], "bold"), f"Merger of {' and '.join(result['merged'])}" if before else None],
        table(
            ["", *sides],
            [(label, *(shown(side, key) for side in sides.values())) for key, label in labels.items()],
            scale=result["tolerance"] * 1e4,
        ),
        table(["trades the algorithm has", "probability", "mean cost", "mean value"], changes)
        if result.verified
        else None,
        [
            *findings(result, "Bertrand equilibrium"),
            verdict(False, "No equilibrium was found before the merger.")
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
        if result.verified:
            draw_prices(prices, own, color=colour, linestyle="--", label=f"{text(own['name'])}, Bertrand")
        low, high, price = (
            np.array([row[key] for row in advised["types"]], dtype=float) for key in ("low", "high", "price")
        )
        schedule(prices, low, high, price, color=colour, label=f"{text(own['name'])}, algorithm")
    prices.set(
        xlabel="cost $c$",
        ylabel="price $p$",
        title="Prices" if result["verified"] else "Prices (no Bertrand equilibrium found)",
    )
    canvas.legend(prices)
    if result.verified:
        _draw_trades(trades, draws)
    else:
        trades.set_axis_off()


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
