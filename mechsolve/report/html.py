"""The self-contained report, and the summary that a notebook shows."""

import base64
from typing import Any

import jinja2

from mechsolve.grid.model import Grid
from mechsolve.report import solution as words
from mechsolve.rule.rule import Rule


def notebook_summary(summary: dict[str, Any]) -> str:
    return _page("summary.html", summary)


def report_files(
    summary: dict[str, Any], constraints: list[dict[str, Any]], rule: Rule, grid: Grid
) -> dict[str, bytes]:
    from mechsolve.report import solution_figures as draw
    from mechsolve.report.canvas import render

    rivals = len(grid.sellers) > 1
    sliced = " Rivals post their median active price and have their median value, or hers if it is common." * rivals
    contents = [
        ("recommendation", draw.recommendation_region, "What the rule recommends",
         "A myopic rule would recommend to the left of the dashed line." + sliced),
        ("prices", draw.price_schedules, "Equilibrium prices", "Types with no price stay out of the market."),
        *[("demand", draw.demand, "Demand", "A higher price loses sales, to rivals or to no trade.")] * rivals,
        ("trade", draw.trade_region, "Who trades", "Each cost posts its equilibrium price." + sliced),
        ("obedience", draw.obedience, "Where obedience binds",
         "Slack is the buyer's expected gain from a type. The shadow price is what W gains per unit of relaxing it; "
         "where types pool, only its sum over the pool is pinned down."),
    ]  # fmt: skip
    view, figures = draw.View(summary, constraints, rule, grid), []
    files: dict[str, bytes] = {}
    for name, function, title, caption in contents:
        files |= render(name, function, view)
        figures.append({"title": title, "caption": caption, "image": base64.b64encode(files[f"{name}.png"]).decode()})
    return files | {"report.html": _page("report.html", summary, figures=figures).encode(errors="replace")}


def _page(template: str, summary: dict[str, Any], **more: Any) -> str:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("mechsolve.report"), autoescape=True)
    return environment.get_template(template).render(
        summary=summary,
        heading=words.heading(summary),
        verdicts=words.verdicts(summary),
        payoffs=words.payoff_rows(summary),
        equivalence=words.equivalence_rows(summary),
        seller_header=words.SELLER_HEADER,
        sellers=words.seller_rows(summary),
        **more,
    )
