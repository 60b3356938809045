"""The self-contained report, and the summary that a notebook shows."""

import base64
from typing import Any

import jinja2
from markupsafe import escape
from rich.table import Table

from mechsolve.grid.model import Grid
from mechsolve.report import solution as words
from mechsolve.report import terminal
from mechsolve.rule.rule import Rule

_LOOKS = {
    terminal.BAD: "color: #d03a2f; font-weight: bold",
    terminal.NOTE: "font-style: italic",
    terminal.TITLE: "font-size: 1.2em; font-weight: bold",
}


def fragment(screen: Any) -> str:
    """A screen as HTML that needs no style sheet, for a notebook."""
    parts = []
    for piece in terminal.pieces(screen):
        if isinstance(piece, Table):
            parts.append(_table(piece))
        elif piece.plain:
            parts.append(f'<p style="margin: 0.3em 0; {_LOOKS.get(str(piece.style), "")}">{escape(piece.plain)}</p>')
    return "\n".join(["<div>", *parts, "</div>"])


def _table(table: Table) -> str:
    def line(tag: str, row: Any) -> str:
        # A number never breaks across lines; a table that is too wide scrolls.
        looks = (
            f"text-align: {c.justify}" + "; white-space: nowrap" * (c.justify == "right" and tag == "td")
            for c in table.columns
        )
        written = (f'<{tag} style="{look}">{escape(cell)}</{tag}>' for look, cell in zip(looks, row, strict=True))
        return f"<tr>{''.join(written)}</tr>"

    header, rows = terminal.cells(table)
    head = f"<thead>{line('th', header)}</thead>" if any(header) else ""
    body = "\n".join(line("td", row) for row in rows)
    return f'<div style="overflow-x: auto"><table>{head}<tbody>\n{body}\n</tbody></table></div>'


def notebook_summary(summary: dict[str, Any]) -> str:
    return _page("summary.html", summary)


def report_files(
    summary: dict[str, Any], constraints: list[dict[str, Any]], rule: Rule, grid: Grid
) -> dict[str, bytes]:
    from mechsolve.report import solution_figures as draw
    from mechsolve.report.saved_figures import render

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
    files = render({name: function for name, function, *_ in contents}, view)
    for name, _function, title, caption in contents:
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
