"""The screen of the paper's results, recomputed."""

from rich.console import Group

from mechsolve.report import paper_figures
from mechsolve.report.terminal import page, table, verdict
from mechsolve.results.paper import Paper


def screen(result: Paper) -> Group:
    claims = result["claims"]
    rows = [
        (
            c["claim"],
            c["statement"],
            c["expected"],
            c["computed"],
            f"{c['tolerance']:g}",
            "holds" if c["holds"] else "FAILS",
        )
        for c in claims
    ]
    failed = [claim for claim in claims if not claim["holds"]]
    return page(
        table(["result", "statement", "expected", "computed", "tol.", ""], rows, 2),
        [
            *(verdict(False, f"{claim['claim']}: {claim['problem']}") for claim in failed if claim["problem"]),
            verdict(not failed, f"{len(claims) - len(failed)} of {len(claims)} rows hold."),
        ],
    )


FIGURES = {
    "figure1": paper_figures.algorithm,
    "figure2": paper_figures.against_myopic,
    "figure3": paper_figures.payoff_set,
    "figure4": paper_figures.segmentation,
}
