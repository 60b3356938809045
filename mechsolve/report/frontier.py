"""The screen and figure of the payoff sets."""

from typing import Any

import numpy as np
from rich.console import Group

from mechsolve.report.canvas import BLUE, RED, Canvas, text
from mechsolve.report.solution import bracket_ends, is_wide
from mechsolve.report.terminal import page, plain, table, verdict
from mechsolve.results.frontier import Frontier

_EXTREMES = {"buyer_surplus": "most BS", "joint_surplus": "most BS + SS", "seller_surplus": "most SS"}


def screen(result: Frontier) -> Group:
    corners = [
        (f"{name}: {label}", *max(result[name], key=key))
        for name in ("algorithms", "mechanisms")
        for label, key in (("best for the buyer", lambda p: p), ("best for sellers", lambda p: p[::-1]))
    ]
    if result["bertrand"]:
        corners.append(("no algorithm (Bertrand)", *result["bertrand"]))
    extremes = [(_EXTREMES[name], *bracket_ends(ends)) for name, ends in result.extremes.items()]
    wide = any(map(is_wide, result.extremes.values()))
    return page(
        plain(result["name"], "bold"),
        table(["on this grid", "BS", "SS"], corners),
        table(["algorithms in the market as written", "floor", "ceiling"], extremes),
        [
            f"Both polygons are within {result['error']:.2g} of the sets on this grid.",
            _wedge(result),
            "Every point of the algorithms' polygon can be attained in the market as written."
            if result.attainable
            else "Under the scheme 'points', the market as written may not attain these payoffs.",
            "SS is net of the commission, and the platform's revenue is on neither axis."
            if result.commission
            else None,
            None if result["bertrand"] else "No Bertrand point is marked; `bertrand` says why.",
            verdict(False, "The market's set may reach over 1% beyond this grid's; try accuracy=1e-3.")
            if wide and result.accuracy_met
            else None,
            None if result.accuracy_met else verdict(False, "A bracket misses the accuracy asked for."),
            None
            if result["status"] == "optimal"
            else verdict(False, "Stopped early: the sets are not traced to the tolerance."),
        ],
    )


def _wedge(result: Frontier) -> str:
    if result.status != "optimal":
        if (least := result.wedge - result.error) > result.tolerance:
            return f"On this grid, mechanisms reach at least {least:.3g} beyond algorithms."
        return "That is too loose to tell whether mechanisms reach beyond algorithms."
    if result.wedge <= result.tolerance:
        return "On this grid, the two sets coincide to that tolerance."
    return f"On this grid, mechanisms reach up to {result.wedge:.3g} beyond algorithms."


def draw_payoff_sets(canvas: Canvas, axes: Any, result: dict[str, Any]) -> None:
    mechanisms, algorithms = np.array(result["mechanisms"]), np.array(result["algorithms"])
    label = (
        "mechanisms"
        if result["wedge"] > result["tolerance"] or result["status"] != "optimal"
        else "mechanisms (the same set)"
    )
    axes.fill(*mechanisms.T, facecolor=(RED, 0.25), edgecolor=RED, linewidth=1, label=label)
    axes.fill(*algorithms.T, facecolor=axes.get_facecolor())
    axes.fill(*algorithms.T, facecolor=(BLUE, 0.18), edgecolor=BLUE, linewidth=1, label="algorithms")
    axes.plot(*np.array(sorted(result["pareto"])).T, color=BLUE, linewidth=2.6, label="Pareto frontier of algorithms")
    if result["bertrand"]:
        axes.plot(*result["bertrand"], "o", color=canvas.ink, label="no algorithm")
    axes.set(xlabel="buyer surplus", ylabel="seller surplus")


def draw(canvas: Canvas, result: Frontier) -> None:
    wedge = result["wedge"] > result["tolerance"]
    all_axes = canvas.panels(1 + wedge, width=4.6, height=4.3)
    for axes in all_axes:
        draw_payoff_sets(canvas, axes, result)
    all_axes[0].set(xlim=(0, None), ylim=(0, None), title=text(result["name"]))
    canvas.legend_below(2 + 2 * wedge)
    if wedge:
        top = max(point[1] for point in result["mechanisms"])
        reach = min(8 * result["wedge"], top)
        all_axes[1].set(xlim=(0, reach), ylim=(top - reach, top + 0.05 * reach), title="The seller-aligned corner")


FIGURES = {"frontier": draw}
