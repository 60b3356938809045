"""The screen and figure of two information structures."""

import numpy as np
from rich.console import Group

from mechsolve.core import tolerances
from mechsolve.report.canvas import BLUE, GREY, Canvas
from mechsolve.report.solution import PAYOFF_LABELS, bracket_ends, is_wide, payoff_labels
from mechsolve.report.terminal import page, plain, table, unverified, verdict
from mechsolve.results.segmentation import Segmentation


def screen(result: Segmentation) -> Group:
    sides = [result["structure"], result["against"]]
    rows = [(label, *(side[key] for side in sides)) for key, label in payoff_labels(*sides).items()]
    rows += zip(("floor on W", "ceiling on W"), *(bracket_ends(side["optimum"]) for side in sides), strict=True)
    rows += [
        (f"price paid: {key.replace('_', ' ')}", *(side["transaction_prices"][key] for side in sides))
        for key in ("mean", "standard_deviation")
    ]
    if all(side["myopic"] for side in sides):
        rows += [
            (f"myopic {PAYOFF_LABELS[key]}", *(side["myopic"][key] for side in sides))
            for key in ("buyer_surplus", "seller_surplus")
        ]
    violation = max(result["buyer_spread_violation"], result["type_spread_violation"])
    spread = f"Neither's prices are a mean-preserving spread of the other's (off by {violation:.3g})."
    if result["spread"]:
        spread = "These signals' prices are a mean-preserving spread of the others'."
    elif result["reverse_spread"]:
        spread = "The others' prices are a mean-preserving spread of these signals'."
    return page(
        plain(result["name"], "bold"),
        table(["", "these signals", "against"], rows, scale=result["tolerance"] / tolerances.SAME_PAYOFF),
        [
            "Payoffs are the same, for the buyer and for every cost type."
            if result["neutral"]
            else f"Payoffs differ by up to {result['payoff_difference']:.3g}.",
            spread,
            verdict(False, "A bracket is over 1% wide, so these findings may hold only on this grid.")
            if any(is_wide(side["optimum"]) for side in sides)
            else None,
            *unverified(sides),
        ],
    )


def draw(canvas: Canvas, result: Segmentation) -> None:
    (axes,) = canvas.panels(1, width=5)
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
    canvas.legend(axes)


FIGURES = {"segmentation": draw}
