"""The screen and figure of one rule's equilibrium."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.console import Group

from mechsolve.core import tolerances
from mechsolve.report.canvas import COLOURS, Canvas, text
from mechsolve.report.equilibrium import draw_prices, findings, rounded, worth_drawing
from mechsolve.report.market import group_name
from mechsolve.report.solution import bracket_words, payoff_labels
from mechsolve.report.terminal import NOTE, TITLE, amount, capped, page, plain, table, unverified
from mechsolve.results.evaluation import Evaluation


def with_parameters(name: str, parameters: Mapping[str, float]) -> str:
    listed = ",".join(f"{key}={value:.10g}" for key, value in parameters.items())
    return f"{name}:{listed}" if listed else name


def screen(result: Evaluation) -> Group:
    checks, rule = result.equilibrium, result.rule
    tuned = f", with {' and '.join(rule['tuned'])} tuned" if rule["tuned"] else ""
    ticks = f", prices in steps of {result.tick:g}" if result.tick else ""
    heading = [plain(result.name, TITLE), f"Rule {with_parameters(rule['name'], rule['parameters'])}{tuned}{ticks}"]
    warnings = [
        *unverified([{**result.algorithm, "optimum": result.optimum}]),
        *(plain(own, NOTE) for own in result.notes),
    ]
    if not checks["verified"]:
        return page(
            heading,
            [*findings(checks, "Equilibrium"), "Their payoffs, which are not shown, are in the result.", *warnings],
        )

    def shown(key: str) -> float | None:
        return rounded(result[key], checks["tolerance"] if "probability" not in key else tolerances.SHOWN_SALES)

    rows = [
        (label, shown(key), result.algorithm[key]) for key, label in payoff_labels(result, result.algorithm).items()
    ]
    rows += [
        ("refused by the buyer", shown("refusal_probability"), 0.0),
        ("mean price paid", shown("mean_price"), None),
    ]
    sellers = [
        (own["name"], amount(own["profit"], digits=4), f"{own['trade_probability']:.1%}", _range(own))
        for own in result.sellers
    ]
    loss = " to ".join(
        dict.fromkeys(amount(rounded(own, checks["tolerance"]), digits=3) for own in (result.loss or {}).values())
    )
    share = "" if result.share_of_optimum is None else f", and keeps {result.share_of_optimum:.2%}"
    return page(
        heading,
        table(["", "this rule", "optimal"], rows, scale=checks["tolerance"] * 1e4),
        capped(["seller", "profit", "sells", "at prices"], sellers, 1, most=10),
        [
            f"The best algorithm attains {bracket_words(result.optimum)}. This rule loses {loss}{share}.",
            *findings(checks, "Equilibrium"),
            *warnings,
        ],
    )


def _range(seller: Mapping[str, Any]) -> str:
    most = max(seller["sales"])
    prices = [
        price
        for price, sales in zip(seller["prices"], seller["sales"], strict=True)
        if sales > tolerances.SHOWN_SALES * most
    ]
    return " to ".join(dict.fromkeys(amount(end(prices), digits=4) for end in (min, max))) if prices else "-"


def draw(canvas: Canvas, result: Evaluation) -> None:
    prices, sales = canvas.panels(2, width=4.1, height=3.7)
    seen: list[Any] = []
    for own in result.sellers:
        if own["prices"] not in seen and len(seen) < len(COLOURS):
            alike = [other["name"] for other in result.sellers if other["prices"] == own["prices"]]
            draw_prices(prices, own, color=COLOURS[len(seen)], label=text(group_name(alike)))
            restarts = np.flatnonzero(np.diff(own["ranks"]) < 0) + 1
            shown = worth_drawing(own)
            curve = (np.insert(np.where(shown, own[key], np.nan), restarts, np.nan) for key in ("prices", "sales"))
            sales.plot(*curve, color=COLOURS[len(seen)], marker="o" if len(own["prices"]) < 20 else "", markersize=3)
            seen.append(own["prices"])
    title = f"Prices under {text(result.rule['name'])}" if result.equilibrium["verified"] else "Not an equilibrium"
    prices.set(xlabel="cost $c$", ylabel="price $p$", title=title)
    sales.set(xlabel="price $p$", ylabel="probability of a sale", title="Demand at the prices posted", ylim=(0, None))
    canvas.legend(prices)


FIGURES = {"evaluation": draw}
