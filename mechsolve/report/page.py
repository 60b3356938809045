"""The self-contained report of a solution: its market, the bracket, the payoffs and checks, and the figures."""

import base64
from typing import Any

import jinja2
from markupsafe import Markup

from mechsolve.market.values.independent import Independent
from mechsolve.report import market, terminal
from mechsolve.report import solution as words
from mechsolve.report.html import fragment
from mechsolve.report.saved_figures import render_with_notes
from mechsolve.report.solution_figures import FIGURES
from mechsolve.report.view import View
from mechsolve.results.solution import Solution


def _captions(solution: Solution, view: View) -> dict[str, tuple[str, str]]:
    """The title and caption of each figure that this market calls for."""
    grid = solution.grid
    rivals = len(grid.sellers) > 1
    sliced = " Rivals post their median active price, and have their median value unless hers fixes it." * rivals
    some = f" Of {len(grid.groups)} kinds of seller, the {len(view.leaders)} that sell most are drawn in colour."
    gaps = any((seller.costs.low[1:] > seller.costs.high[:-1]).any() for seller in grid.sellers)
    captions = {
        "market": (
            "Costs and values",
            "Distribution functions; those of values are from seeded draws."
            + some * (len(grid.groups) > len(view.leaders)),
        ),
        "buyers": ("How values go together", f"Two products' values for {len(view.portrait.buyers):,} seeded draws."),
        "recommendation": (
            "What the rule recommends",
            f"A myopic rule would recommend left of the dashed line.{sliced}",
        ),
        "prices": ("Equilibrium prices", "Types with no price stay out of the market."),
        "demand": ("Demand", "A higher price loses sales, to rivals or to no trade."),
        "trade": (
            "Who trades",
            "Each cost posts its equilibrium price."
            + " A cost between those that occur takes its best of their prices." * gaps
            + sliced,
        ),
        "obedience": (
            "Where obedience binds",
            "Slack is the buyer's expected gain from a type. The shadow price is what W gains per unit of relaxing it; "
            "where types pool, only its sum over the pool is pinned down.",
        ),
    }
    wanted = {"demand": rivals, "buyers": rivals and not isinstance(solution.instance.values, Independent)}
    return {name: caption for name, caption in captions.items() if wanted.get(name, True)}


def report_files(solution: Solution) -> dict[str, bytes]:
    """report.html, and each of its figures as PNG and PDF."""
    view, summary = View.of(solution), solution.summary
    captions = _captions(solution, view)
    files, notes = render_with_notes({name: FIGURES[name] for name in captions}, view)
    figures = {
        name: {"title": title, "caption": caption, "image": base64.b64encode(files[f"{name}.png"]).decode()}
        for name, (title, caption) in captions.items()
    }

    def html(*blocks: Any) -> Markup:
        return Markup(fragment(terminal.page(*blocks)))

    header, rows = market.seller_table(solution.instance)
    environment = jinja2.Environment(loader=jinja2.PackageLoader("mechsolve.report"), autoescape=True)
    page = environment.get_template("report.html").render(
        summary=summary,
        bracket=html(terminal.verdict(*words.bracket_sentence(summary))),
        market=" ".join(market.sentences(solution.instance)),
        stated=html(terminal.table(header, rows, left=len(header))),
        portraits=[figures.pop(name) for name in ("market", "buyers") if name in figures],
        heading=words.heading(summary),
        payoffs=[html(terminal.table(["", ""], own(summary))) for own in (words.payoff_rows, words.equivalence_rows)],
        checks=html(words.findings(summary) + [terminal.plain(f"Note: {note}", terminal.NOTE) for note in notes]),
        sellers=html(terminal.table(words.SELLER_HEADER, words.seller_rows(summary))),
        figures=figures.values(),
    )
    return files | {"report.html": page.encode(errors="replace")}
