"""The screen and figure of a sweep."""

import json
from typing import Any

import numpy as np
from rich.console import Group
from rich.table import Table

from mechsolve.core import tolerances
from mechsolve.report.canvas import COLOURS, Canvas, text
from mechsolve.report.solution import bracket_ends, is_wide
from mechsolve.report.terminal import amount, capped, page, plain, table, unverified, verdict
from mechsolve.results.sweep import Sweep

_MOST_SERIES = 2 * len(COLOURS)


def _columns(result: Sweep) -> tuple[list[str], list[list[Any]]]:
    rows, varied = result["rows"], result["varied"]
    columns = {"objective": "W", "buyer_surplus": "BS", "seller_surplus": "SS"}
    columns |= {"platform_revenue": "revenue"} if any(row["platform_revenue"] for row in rows) else {}
    columns |= {"mechanism": "mechanism"}
    if any("ratio" in row for row in rows):
        columns |= {"bertrand_objective": "Bertrand W", "ratio": "ratio"}
    scale = max(abs(row["total_surplus"] or 0) for row in rows)
    shown = [
        [
            *(row[key] for key in varied),
            *(amount(row.get(key), scale) for key in columns),
            *(bracket_ends(row["optimum"]) if row["optimum"] else (None, None)),
        ]
        for row in rows
    ]
    return [*varied, *columns.values(), "floor", "ceiling"], shown


def exhibit(result: Sweep) -> Table:
    return table(*_columns(result), left=0)


def screen(result: Sweep) -> Group:
    rows, varied = result["rows"], result["varied"]
    wide = sum(is_wide(row["optimum"]) for row in rows if row["optimum"])
    failures = [
        verdict(False, f"Failed at {', '.join(f'{key} = {row[key]}' for key in varied)}: {row['error']}")
        for row in rows
        if row["error"]
    ]
    unsettled = sum(row.get("bertrand_verified") is False for row in rows)
    return page(
        plain(result["name"], "bold"),
        capped(*_columns(result), 0, "the table has them all", 50),
        [
            f"{len(rows)} points, of which {result['reused']} were reused and {result['failed']} failed.",
            *failures[:5],
            *unverified(rows),
            verdict(False, f"At {wide} points the bracket on the best algorithm's W is over 1% wide.")
            if wide
            else None,
            f"At {unsettled} points no Bertrand equilibrium was found, so they have no ratio." if unsettled else None,
        ],
    )


def draw(canvas: Canvas, result: Sweep) -> None:
    across, *others = result["varied"]
    rows = result["rows"]
    shown = {"objective": "objective $W$", "buyer_surplus": "buyer surplus", "seller_surplus": "seller surplus"}
    if any(row["platform_revenue"] for row in rows):
        shown["platform_revenue"] = "platform revenue"
    if any(row.get("ratio") is not None for row in rows):
        shown["ratio"] = "algorithm's $W$ / Bertrand's"
    all_axes = canvas.panels(len(shown), width=3.3, height=3.1)
    numeric = all(type(row[across]) in (int, float) for row in rows)
    series: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        series.setdefault(json.dumps([row[key] for key in others]), []).append(row)
    for k, members in enumerate(list(series.values())[:_MOST_SERIES]):
        members = sorted(members, key=lambda row: row[across]) if numeric else members
        x = [row[across] if numeric else text(row[across]) for row in members]
        label = ", ".join(f"{text(key)} = {text(members[0][key])}" for key in others) or "algorithm"
        colour = COLOURS[k % len(COLOURS)]
        for axes, key in zip(all_axes, shown, strict=True):
            own = np.array([row.get(key) for row in members], dtype=float)
            axes.plot(x, own, "o-" if k < len(COLOURS) else "s-", markersize=3, color=colour, label=label)
            if key == "objective":
                ends = ([(row["optimum"] or {}).get(end, np.nan) for row in members] for end in ("lower", "upper"))
                axes.fill_between(x, *ends, color=colour, alpha=0.2, linewidth=0, label=None if k else "bracket")
            benchmarks = {
                ("mechanism", "--"): [row.get("mechanism") if key == "objective" else None for row in members],
                ("Bertrand", ":"): [
                    row.get(f"bertrand_{key}") if row.get("bertrand_verified") else None for row in members
                ],
            }
            for (name, style), amounts in benchmarks.items():
                heights = np.array(amounts, dtype=float)
                if (np.abs(heights - own) > tolerances.VISIBLE * np.abs(own)).any():
                    axes.plot(
                        x,
                        heights,
                        style,
                        color=colour if others else canvas.ink,
                        linewidth=1.2,
                        label=name if k == 0 else None,
                    )
    for axes, label in zip(all_axes, shown.values(), strict=True):
        axes.set(xlabel=text(across), ylabel=label)
        if not numeric:
            axes.tick_params("x", labelrotation=30)
        elif all(isinstance(row[across], int) for row in rows):
            axes.locator_params("x", integer=True)
    more = f"the first {_MOST_SERIES} of {len(series)} series" if len(series) > _MOST_SERIES else None
    canvas.legend_below(4, more)


FIGURES = {"sweep": draw}
