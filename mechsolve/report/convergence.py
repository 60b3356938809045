"""The screen and figure of a convergence study."""

import numpy as np
from rich.console import Group

from mechsolve.report.canvas import COLOURS, Canvas
from mechsolve.report.terminal import amount, page, plain, table, unverified
from mechsolve.results.convergence import Convergence


def screen(result: Convergence) -> Group:
    def brief(value: float | None) -> str:
        return "-" if value is None else f"{value:.2e}" if value else "0"

    blocks = []
    for scheme, found in result["schemes"].items():
        rows = [
            (
                r["grid"],
                amount(r["objective"], digits=9),
                r["buyer_surplus"],
                r["seller_surplus"],
                *map(brief, (r["true_error"], r["price_error"], r["equivalence_gap"])),
            )
            for r in result["rows"]
            if r["scheme"] == scheme
        ]
        line = found["verdict"] if found["order"] is None else f"Observed order {found['order']:.2f}."
        if found["limit"] is not None:
            line += (
                f" Limit {amount(found['limit'], digits=10)}, with an estimated error of {found['error_estimate']:.1g}."
            )
        blocks.append(
            [
                table(
                    [scheme, "W", "BS", "SS", "true error", "price error", "mech. gap"],
                    rows,
                    0,
                    abs(result["rows"][0]["objective"]),
                ),
                line,
            ]
        )
    truth = result["true_objective"]
    return page(
        plain(result["name"], "bold"),
        *blocks,
        None if truth is None else f"The virtual-cost formula gives {amount(truth, digits=6)} by quadrature.",
        unverified(result["rows"]),
    )


def draw(canvas: Canvas, result: Convergence) -> None:
    (value, price) = canvas.panels(2)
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
        axes.set_xticks([], minor=True)
        canvas.legend(axes)


FIGURES = {"convergence": draw}
