"""The screen and figure of a sweep."""

import json
from typing import Any

import numpy as np
from rich.console import Group

from mechsolve.report.canvas import COLOURS, Canvas, text
from mechsolve.report.terminal import amount, capped, page, plain, unverified, verdict
from mechsolve.results.sweep import Sweep


def screen(result: Sweep) -> Group:
    columns = {"objective": "W", "buyer_surplus": "BS", "seller_surplus": "SS", "mechanism": "mechanism"}
    rows, varied = result["rows"], result["varied"]
    if any("ratio" in row for row in rows):
        columns |= {"bertrand_objective": "Bertrand W", "ratio": "ratio"}
    scale = max(abs(row["total_surplus"] or 0) for row in rows)
    shown = [[*(row[key] for key in varied), *(amount(row.get(key), scale) for key in columns)] for row in rows]
    failures = [
        verdict(False, f"Failed at {', '.join(f'{key} = {row[key]}' for key in varied)}: {row['error']}")
        for row in rows
        if row["error"]
    ]
    unsettled = sum(row.get("bertrand_verified") is False for row in rows)
    return page(
        plain(result["name"], "bold"),
        capped([*varied, *columns.values()], shown, 0, "see sweep.csv", 50),
        [
            f"{len(rows)} points, of which {result['reused']} were reused and {result['failed']} failed.",
            *failures[:5],
            *unverified(rows),
            f"At {unsettled} points no pure Bertrand equilibrium was found, so they have no ratio."
            if unsettled
            else None,
        ],
    )


def draw(canvas: Canvas, result: Sweep) -> None:
    across, *others = result["varied"]
    rows = result["rows"]
    shown = {"objective": "objective $W$", "buyer_surplus": "buyer surplus", "seller_surplus": "seller surplus"}
    if any(row.get("ratio") is not None for row in rows):
        shown["ratio"] = "algorithm's $W$ / Bertrand's"
    all_axes = canvas.panels(len(shown), columns=3 if len(shown) == 3 else 2, width=3.5, height=3.1)
    numeric = all(type(row[across]) in (int, float) for row in rows)
    series: dict[str, list[dict[str, Any]]] = {}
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
                        color=colour if others else canvas.ink,
                        linewidth=1.2,
                        label=name if k == 0 else None,
                    )
    for axes, label in zip(all_axes, shown.values(), strict=True):
        axes.set(xlabel=text(across), ylabel=label)
        if numeric and all(isinstance(row[across], int) for row in rows):
            axes.locator_params("x", integer=True)
    canvas.legend(all_axes[0])


FIGURES = {"sweep": draw}
