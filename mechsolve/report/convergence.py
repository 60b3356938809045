"""The screen and figure of a convergence study."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.console import Group
from rich.table import Table

from mechsolve.report.canvas import COLOURS, GREY, Canvas
from mechsolve.report.solution import bracket_ends, bracket_words
from mechsolve.report.terminal import TITLE, amount, page, plain, table, unverified
from mechsolve.results.convergence import Convergence

_HEADER = ("W", "BS", "SS", "floor", "ceiling")


def screen(result: Convergence) -> Group:
    blocks = []
    for scheme, found in result.schemes.items():
        rows = [
            [*_payoffs(row), *map(_brief, (row["true_error"], row["price_error"], row["equivalence_gap"]))]
            for row in result.rows
            if row["scheme"] == scheme
        ]
        header = [scheme, *_HEADER, "true error", "price error", "mech. gap"]
        blocks.append([table(header, rows, 0, abs(result.optimum["upper"])), *_limits(found)])
    truth = result.true_objective
    return page(
        [plain(result.name, TITLE), f"The best algorithm for this market attains {bracket_words(result.optimum)}."],
        *blocks,
        None if truth is None else f"The virtual-cost formula gives {amount(truth, digits=6)} by quadrature.",
        unverified(result.rows),
    )


def exhibit(result: Convergence) -> Table:
    rows = []
    for scheme, found in result.schemes.items():
        rows += [[scheme, *_payoffs(row)] for row in result.rows if row["scheme"] == scheme]
        if found["limit"] is not None:
            payoffs = (found[key]["limit"] for key in ("buyer_surplus", "seller_surplus"))
            rows.append([scheme, "limit", amount(found["limit"], digits=9), *payoffs, "", ""])
    return table(["scheme", "grid", *_HEADER], rows, scale=abs(result.optimum["upper"]))


def _payoffs(row: dict[str, Any]) -> list[Any]:
    payoffs = amount(row["objective"], digits=9), row["buyer_surplus"], row["seller_surplus"]
    return [row["grid"], *payoffs, *bracket_ends(row["optimum"])]


def _brief(value: float | None) -> str:
    return "-" if value is None else f"{value:.1e}" if value else "0"


def _limits(found: dict[str, Any]) -> Iterator[str]:
    line = found["verdict"] if found["order"] is None else f"Observed order {found['order']:.2f}."
    if found["limit"] is None:
        yield line
        return
    yield f"{line} Limit {amount(found['limit'], digits=10)}, with an estimated error of {found['error_estimate']:.1g}."
    for name, own in (("BS", found["buyer_surplus"]), ("SS", found["seller_surplus"])):
        how = "as on the finest grid" if own["order"] is None else f"at order {own['order']:.2f}"
        limit = amount(own["limit"], abs(found["limit"]), 8)
        yield f"{name} tends to {limit} {how}, with an estimated error of {own['error_estimate']:.1g}."


def draw(canvas: Canvas, result: Convergence) -> None:
    (value, price) = canvas.panels(2, width=3.6)
    truth, grids = result["true_objective"], sorted({row["grid"] for row in result["rows"]})
    for colour, (scheme, found) in zip(COLOURS, result["schemes"].items(), strict=False):
        rows = [row for row in result["rows"] if row["scheme"] == scheme]
        reference = next(value for value in (truth, result.limit, result.optimum["upper"]) if value is not None)
        errors = np.array([abs(row["objective"] - reference) or np.nan for row in rows])
        label = scheme + (f", order {found['order']:.2f}" if found["order"] else ", no order claimed")
        value.plot(grids, errors, "o-", color=colour, label=label)
        if found["order"]:
            power = max(round(found["order"]), 1)
            guide = 0.5 * errors[-1] * (grids[-1] / np.array(grids)) ** power
            value.plot(grids, guide, ":", color=colour, linewidth=1, label=f"slope $-{power}$")
        widths = [row["optimum"]["upper"] - row["optimum"]["lower"] or np.nan for row in rows]
        if scheme == next(iter(result.schemes)):
            value.plot(grids, widths, "--", color=GREY, linewidth=1, label="bracket's width")
        price.plot(grids, [row["price_error"] or np.nan for row in rows], "o-", color=colour)
    against = "the formula" if truth is not None else "the limit" if result["limit"] is not None else "the ceiling"
    value.set(title=f"Error in $W$, against {against}")
    price.set(
        title=f"Price error, against the {result['price_reference']}"
        if result["price_reference"]
        else "No price reference"
    )
    for axes in (value, price):
        drawn = any(np.isfinite(np.array(line.get_ydata(), dtype=float)).any() for line in axes.lines)
        axes.set(
            xscale="log", xlim=(grids[0] / 1.2, grids[-1] * 1.2), yscale="log" if drawn else "linear", xlabel="cells"
        )
        axes.set_xticks(grids, map(str, grids))
        axes.set_xticks([], minor=True)
        low, high = axes.get_ylim()
        if drawn and high < 10 * low:  # so that a plateau looks like one
            axes.set_ylim(low / 3, high * 3)
        elif not drawn:
            axes.set_yticks([])
    canvas.legend_below(3)


FIGURES = {"convergence": draw}
