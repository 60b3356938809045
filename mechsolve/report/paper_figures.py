"""The paper's four figures, from solver output, with the closed forms dashed over them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mechsolve.core.arrays import Floats
from mechsolve.report.canvas import BLUE, GREEN, GREY, INK, RED, panels
from mechsolve.report.study_figures import draw_payoff_sets
from mechsolve.theory import uniform

_FORMULA: dict[str, Any] = {"color": INK, "linewidth": 0.9, "dashes": (4, 3)}
_WEIGHTS = ((1, BLUE, r"$\alpha = 1$"), (0.5, GREEN, r"$\alpha = 1/2$"))
_UNIT = np.linspace(0, 1, 201)


@dataclass(frozen=True, eq=False)
class Curves:
    """The uniform example, as solved."""

    prices: Floats
    thresholds: dict[Any, Floats]  # by (α, signal): the lowest recommended value at each of `prices`
    schedules: dict[Any, tuple[Floats, Floats]]  # by α: active costs and their prices
    myopic: tuple[Floats, Floats]
    cutoffs: tuple[Floats, Floats]  # at α = 1: costs, and the lowest value with which each trades
    sets: dict[str, Any]
    paid: dict[str, tuple[Floats, Floats]]  # by signal: the values that trade with cost 1/4, and their prices


def _square(axes: Any, x: str, y: str, title: str) -> None:
    axes.set(xlim=(0, 1), ylim=(0, 1.01), xlabel=x, ylabel=y, title=title, aspect="equal")
    axes.legend(loc="lower right")


def algorithm(curves: Curves) -> Figure:
    figure, (rule, trade) = panels(2, height=4)
    for alpha, colour, label in _WEIGHTS:
        rule.plot(curves.prices, curves.thresholds[alpha, "none"], color=colour, linewidth=2.4, label=label)
        rule.plot(_UNIT, uniform.threshold(alpha, _UNIT), **_FORMULA, label="closed form" if alpha < 1 else None)
    rule.plot(_UNIT, _UNIT, ":", color=GREY, label="myopic")
    _square(rule, "price $p$", "value $v$", "Recommend above the line")
    trade.fill_between(*curves.cutoffs, 1, step="mid", color="#D6E8F5", linewidth=0, label="trade")
    trade.plot(*curves.schedules[1], color=BLUE, linewidth=2.4, label="price")
    trade.plot(_UNIT / 2, uniform.price(1, _UNIT / 2), **_FORMULA, label="closed form")
    trade.plot(_UNIT / 2, _UNIT, **_FORMULA)
    trade.plot(_UNIT, _UNIT, ":", color=GREY, label="efficient above")
    _square(trade, "cost $c$", "value $v$, price $p$", r"Prices and trade at $\alpha = 1$")
    return figure


def against_myopic(curves: Curves) -> Figure:
    figure, (prices, trade) = panels(2, height=4)
    prices.plot(*curves.myopic, color=RED, linewidth=2.4, label="myopic")
    for alpha, colour, label in _WEIGHTS:
        prices.plot(*curves.schedules[alpha], color=colour, linewidth=2.4, label=label)
        prices.plot(_UNIT / (1 + alpha), uniform.price(alpha, _UNIT / (1 + alpha)), **_FORMULA)
    prices.plot(_UNIT, uniform.myopic_price(_UNIT), **_FORMULA, label="closed form")
    _square(prices, "cost $c$", "price $p$", "Prices")
    costs, optimal = curves.cutoffs
    myopic = np.interp(costs, *curves.myopic)
    either = np.maximum(optimal, myopic)
    for low, high, colour, label in (
        (either, 1, "#DDDDDD", "either way"),
        (optimal, either, "#8FC1E3", "added"),
        (myopic, either, "#F0B48C", "removed"),
    ):
        trade.fill_between(costs, low, high, step="mid", color=colour, linewidth=0, label=label)
    trade.plot(_UNIT / 2, _UNIT, **_FORMULA, label="closed form")
    trade.plot(_UNIT, uniform.myopic_price(_UNIT), **_FORMULA)
    _square(trade, "cost $c$", "value $v$", r"Trades at $\alpha = 1$, against the myopic rule")
    return figure


def payoff_set(curves: Curves) -> Figure:
    figure, (axes,) = panels(1, width=5.2, height=4.3)
    draw_payoff_sets(axes, curves.sets)
    axes.plot(*uniform.payoff_boundary(200).T, **_FORMULA, label="closed form")
    axes.set(xlim=(0, 0.125), ylim=(0, 0.18), title="The payoff set")
    axes.set_xticks([0, 1 / 24, 1 / 12], ["0", "1/24", "1/12"])
    axes.set_yticks([0, 1 / 24, 1 / 12, 1 / 6], ["0", "1/24", "1/12", "1/6"])
    axes.legend(loc="upper right")
    return figure


def segmentation(curves: Curves) -> Figure:
    figure, (rule, paid) = panels(2, height=4)
    for signal, colour, label in (("none", BLUE, "no signal"), ("value", RED, "she sees $v$")):
        rule.plot(curves.prices, curves.thresholds[1, signal], color=colour, linewidth=2.4, label=label)
        paid.plot(*curves.paid[signal], color=colour, linewidth=2.4, label=label)
    rule.plot(_UNIT, uniform.threshold(1, _UNIT), **_FORMULA, label="closed form")
    rule.plot(_UNIT, np.minimum(2 * _UNIT, 1), **_FORMULA)
    _square(rule, "price $p$", "value $v$", r"Recommend above the line, at $\alpha = 1$")
    paid.plot([0.5, 1], [3 / 8, 3 / 8], **_FORMULA, label="closed form")
    paid.plot([0.5, 1], [1 / 4, 1 / 2], **_FORMULA)
    paid.set(
        xlim=(0, 1),
        ylim=(0, 0.6),
        xlabel="value $v$",
        ylabel="price $p$",
        title="What cost $c = 1/4$ is paid",
        box_aspect=1,
    )
    paid.legend(loc="lower right")
    return figure
