"""The screen and figure of `verify`."""

import numpy as np
from rich.console import Group

from mechsolve.core import tolerances
from mechsolve.report.canvas import BLUE, GREY, Canvas
from mechsolve.report.solution import PAYOFF_LABELS, equilibrium_verdict
from mechsolve.report.terminal import page, table, verdict
from mechsolve.results.verification import Verification


def screen(result: Verification) -> Group:
    lines = [verdict(False, f"REJECTED: {problem}.") for problem in result["problems"]]
    if result["objective"] is None:
        return page(lines)
    if result["verified"] or not result["equilibrium"]["verified"]:
        lines.append(verdict(result["verified"], equilibrium_verdict(result["equilibrium"])))
    payoffs = [(label, result[key]) for key, label in PAYOFF_LABELS.items() if key in result]
    scale = result["equilibrium"]["tolerance"] / tolerances.REGRET
    return page(
        table(["", ""], payoffs, scale=scale), lines, "The folder is as it was saved." if result["verified"] else None
    )


def draw(canvas: Canvas, result: Verification) -> None:
    (axes,), rows = canvas.panels(1, width=5), result.table()
    for key, shift, colour in (("saved", -0.2, GREY), ("played", 0.2, BLUE)):
        heights = np.array([row[key] for row in rows], dtype=float)
        axes.bar(np.arange(len(rows)) + shift, heights, 0.4, color=colour, label=f"as {key}")
    axes.set_xticks(range(len(rows)), [PAYOFF_LABELS[row["payoff"]] for row in rows])
    axes.set(title="The saved rule is verified" if result.verified else "The saved rule is rejected")
    canvas.legend(axes)


FIGURES = {"payoffs": draw}
