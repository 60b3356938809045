"""One figure for each study, named as the study's files are."""

import json
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from mechsolve.core.arrays import Floats
from mechsolve.report.canvas import BLUE, COLOURS, GREY, INK, RED, panels, text
from mechsolve.report.solution_figures import schedule

Result = dict[str, Any]


def convergence(result: Result) -> Figure:
    figure, (value, price) = panels(2)
    truth, grids = result["true_objective"], sorted({row["grid"] for row in result["rows"]})
    for colour, (scheme, found) in zip(COLOURS, result["schemes"].items(), strict=False):
        rows = [row for row in result["rows"] if row["scheme"] == scheme]
        reference = next(value for value in (truth, found["limit"], rows[-1]["objective"]) if value is not None)
        errors = np.array([abs(row["objective"] - reference) or np.nan for row in rows])
        label = scheme + (f", order {found['order']:.2f}" if found["order"] else ", no order claimed")
        value.plot(grids, errors, "o-", color=colour, label=label)
        if found["order"]:
            power = max(round(found["order"]), 1)
            guide = 0.5 * errors[-1] * (grids[-1] / np.array(grids)) ** power
            value.plot(grids, guide, ":", color=colour, linewidth=1, label=f"slope $-{power}$")
        price.plot(grids, [row["price_error"] or np.nan for row in rows], "o-", color=colour, label=scheme)
    against = "the formula" if truth is not None else "the limit" if result["limit"] is not None else "the finest grid"
    value.set(title=f"Error in $W$, against {against}")
    price.set(
        title=f"Mean price error, against the {result['price_reference']}"
        if result["price_reference"]
        else "No price reference"
    )
    for axes in (value, price):
        drawn = any(np.isfinite(np.array(line.get_ydata(), dtype=float)).any() for line in axes.lines)
        axes.set(
            xscale="log", xlim=(grids[0] / 1.2, grids[-1] * 1.2), yscale="log" if drawn else "linear", xlabel="cells"
        )
        axes.set_xticks(grids, map(str, grids))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.legend()
    return figure


def sweep(result: Result) -> Figure:
    across, *others = result["varied"]
    rows = result["rows"]
    shown = {"objective": "objective $W$", "buyer_surplus": "buyer surplus", "seller_surplus": "seller surplus"}
    if any(row.get("ratio") is not None for row in rows):
        shown["ratio"] = "algorithm's $W$ / Bertrand's"
    figure, all_axes = panels(len(shown), columns=3 if len(shown) == 3 else 2, width=3.5, height=3.1)
    numeric = all(type(row[across]) in (int, float) for row in rows)
    series: dict[str, list[Result]] = {}
    for row in rows:
        series.setdefault(json.dumps([row[key] for key in others]), []).append(row)
    for k, members in enumerate(list(series.values())[:12]):
        members = sorted(members, key=lambda row: row[across]) if numeric else members
        x = [row[across] if numeric else text(row[across]) for row in members]
        label = ", ".join(f"{text(key)} = {text(members[0][key])}" for key in others) or "algorithm"
        colour = COLOURS[k % len(COLOURS)]
        for axes, key in zip(all_axes, shown, strict=True):
            own = np.array([row.get(key) for row in members], dtype=float)
            axes.plot(x, own, "o-" if k < len(COLOURS) else "s-", markersize=3, color=colour, label=label)
            benchmarks = {
                ("mechanism", "--"): [row.get("mechanism") if key == "objective" else None for row in members],
                ("Bertrand", ":"): [
                    row.get(f"bertrand_{key}") if row.get("bertrand_verified") else None for row in members
                ],
            }
            for (name, style), amounts in benchmarks.items():
                heights = np.array(amounts, dtype=float)
                if (np.abs(heights - own) > 1e-4 * np.abs(own)).any():
                    axes.plot(
                        x,
                        heights,
                        style,
                        color=colour if others else INK,
                        linewidth=1.2,
                        label=name if k == 0 else None,
                    )
    for axes, label in zip(all_axes, shown.values(), strict=True):
        axes.set(xlabel=text(across), ylabel=label)
        if numeric and all(isinstance(row[across], int) for row in rows):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    all_axes[0].legend()
    return figure


def draw_payoff_sets(axes: Any, result: Result) -> None:
    mechanisms, algorithms = np.array(result["mechanisms"]), np.array(result["algorithms"])
    label = "mechanisms" if result["wedge"] > result["tolerance"] else "mechanisms (the same set)"
    axes.fill(*mechanisms.T, facecolor="#F6D3BC", edgecolor=RED, linewidth=1, label=label)
    axes.fill(*algorithms.T, facecolor="#D6E8F5", edgecolor=BLUE, linewidth=1, label="algorithms")
    axes.plot(*np.array(sorted(result["pareto"])).T, color=BLUE, linewidth=2.6, label="Pareto frontier of algorithms")
    if result["bertrand"]:
        axes.plot(*result["bertrand"], "o", color=INK, label="no algorithm")
    axes.set(xlabel="buyer surplus", ylabel="seller surplus")


def frontier(result: Result) -> Figure:
    wedge = result["wedge"] > result["tolerance"]
    figure, all_axes = panels(1 + wedge, width=4.6, height=4.3)
    for axes in all_axes:
        draw_payoff_sets(axes, result)
    all_axes[0].set(xlim=(0, None), ylim=(0, None), title=text(result["name"]))
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2 + 2 * wedge)
    if wedge:
        top = max(point[1] for point in result["mechanisms"])
        reach = min(8 * result["wedge"], top)
        all_axes[1].set(xlim=(0, reach), ylim=(top - reach, top + 0.05 * reach), title="The seller-aligned corner")
    return figure


def bertrand(result: Result, summary: Result, draws: dict[str, Floats]) -> Figure:
    figure, (prices, trades) = panels(2, width=4.1, height=3.9)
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
    prices.legend()
    _draw_trades(trades, draws)
    return figure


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


def segmentation(result: Result) -> Figure:
    figure, (axes,) = panels(1, width=5)
    for key, colour, label in (("against", GREY, "against"), ("structure", BLUE, "these signals")):
        paid = result[key]["transaction_prices"]
        if paid["prices"]:
            axes.step(
                [paid["prices"][0], *paid["prices"]],
                np.cumsum([0, *paid["probabilities"]]),
                where="post",
                color=colour,
                label=label,
            )
            axes.axvline(paid["mean"], color=colour, linewidth=1, linestyle=":")
    axes.set(
        xlabel="price paid", ylabel="cumulative probability, given a trade", title="Transaction prices (means dotted)"
    )
    axes.legend()
    return figure
