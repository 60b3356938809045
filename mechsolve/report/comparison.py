"""The screen and figure of several rules side by side."""

import numpy as np
from rich.console import Group

from mechsolve.report.canvas import BLUE, GREY, RED, Canvas, text
from mechsolve.report.evaluation import with_parameters
from mechsolve.report.solution import bracket_words
from mechsolve.report.terminal import NOTE, TITLE, amount, page, plain, table, unverified, verdict
from mechsolve.results.comparison import Comparison


def screen(result: Comparison) -> Group:
    columns = {"objective": "W", "buyer_surplus": "BS", "seller_surplus": "SS"}
    columns |= {"platform_revenue": "platform"} if any(row["platform_revenue"] for row in result.rows) else {}
    scale = 1e3 * max(abs(row["total_surplus"] or 0) for row in result.rows)
    rows = [
        (
            row["rule"],
            *(amount(row[key], scale, 5) for key in columns),
            *("-" if row[key] is None else format(row[key], own) for key, own in _SHARES.items()),
            ("mixed" if row["mixed"] else "pure") if row["verified"] else "none found",
        )
        for row in result.rows
    ]
    failed = [row for row in result.rows[1:] if not row["verified"]]
    return page(
        plain(result.name, TITLE),
        table(["rule", *columns.values(), "trade", "of optimum", "equilibrium"], rows),
        [
            f"The best algorithm attains {bracket_words(result.optimum)}; shares are of its ceiling.",
            f"The tuned ranking is {with_parameters('linear', result.rows[1]['parameters'])}.",
            *(
                verdict(
                    False, f"{'Time ran out' if row['timed_out'] else 'No equilibrium was found'} under {row['rule']}."
                )
                for row in failed
            ),
            *(
                plain(f"{row['rule']} has other equilibria; `evaluate` shows them.", NOTE)
                for row in result.rows
                if row["other_equilibria"]
            ),
            *unverified([{**result.algorithm, "optimum": result.optimum}]),
            *(plain(note, NOTE) for note in result.notes),
        ],
    )


_SHARES = {"trade_probability": ".1%", "share_of_optimum": "z.2%"}


def draw(canvas: Canvas, result: Comparison) -> None:
    attained, split = canvas.panels(2, width=4.3, height=1.6 + 0.4 * len(result.rows))
    places = -np.arange(len(result.rows))
    objective, buyer, seller, platform = (
        np.array([row[key] for row in result.rows], dtype=float)
        for key in ("objective", "buyer_surplus", "seller_surplus", "platform_revenue")
    )
    bars = attained.barh(places, np.nan_to_num(objective), 0.6, color=[BLUE] + [GREY] * (len(places) - 1))
    shares = [
        "no equilibrium"
        if not row["verified"]
        else ""
        if row["share_of_optimum"] is None
        else f"{row['share_of_optimum']:z.1%}".replace("%", text("%"))
        for row in result.rows
    ]
    attained.bar_label(bars, shares, padding=3)
    attained.margins(x=0.18)
    attained.set(xlabel="objective $W$", title=text(result.name))
    attained.set_yticks(places, [text(row["rule"]) for row in result.rows])
    split.barh(places, buyer, 0.6, color=BLUE, label="buyer")
    split.barh(places, seller, 0.6, left=buyer, color=RED, label="sellers")
    if np.nansum(platform):
        split.barh(places, platform, 0.6, left=buyer + seller, color=GREY, label="platform")
    split.set(xlabel="surplus", title="Who gets it", yticks=[], ylim=attained.get_ylim())
    canvas.legend_below(3)


FIGURES = {"comparison": draw}
