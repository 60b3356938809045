"""The screen and figure of cross-validation."""

import numpy as np
from rich.console import Group

from mechsolve.report.canvas import BLUE, GREY, RED, Canvas, text
from mechsolve.report.terminal import NOTE, TITLE, amount, page, plain, table, unverified, verdict
from mechsolve.results.validation import Validation

_COLUMNS = {
    "in_sample": ("in-sample W", 5),
    "held_out": ("held-out W", 5),
    "standard_error": ("s.e.", 2),
    "over_optimal": ("less optimal's", 3),
    "over_optimal_error": ("s.e. ", 2),
}


def screen(result: Validation) -> Group:
    scale = 1e3 * max(abs(row["in_sample"] or 0) for row in result.rows)
    rows = [[row["rule"], *(amount(row[key], scale, own[1]) for key, own in _COLUMNS.items())] for row in result.rows]
    rows[0][-2:] = "", ""
    split = ", ".join(f"{own['data']} ({own['observations']:,})" for own in result.data if own["split"])
    failure = "Time ran out" if result.timed_out else "No equilibrium was found"
    return page(
        [plain(result.name, TITLE), f"{result.folds} folds of {split}, with seed {result.seed}"],
        table(["rule", *(title for title, _ in _COLUMNS.values())], rows),
        [
            "In-sample: fitted and played on all the data. Held-out: played on a fold that it was not fitted to.",
            *(
                plain(f"{own['data']} has too few observations to split, and is whole in every fold.", NOTE)
                for own in result.data
                if not own["split"]
            ),
            *(
                verdict(False, f"{failure} under {row['rule']} in some of the markets.")
                for row in result.rows
                if not row["verified"]
            ),
            *unverified(result.solves),
            *(plain(note, NOTE) for note in result.notes),
        ],
    )


def draw(canvas: Canvas, result: Validation) -> None:
    (axes,) = canvas.panels(1, width=5.6, height=1.8 + 0.45 * len(result.rows))
    places = -np.arange(len(result.rows))
    in_sample, held_out, errors, by_fold = (
        np.array([row[key] for row in result.rows], dtype=float)
        for key in ("in_sample", "held_out", "standard_error", "by_fold")
    )
    axes.plot(by_fold.ravel(), np.repeat(places, result.folds) - 0.18, "|", color=GREY, label="one fold")
    axes.errorbar(held_out, places, xerr=errors, fmt="o", color=BLUE, label="held-out, with its standard error")
    axes.plot(in_sample, places + 0.18, "v", color=RED, label="in-sample")
    axes.set(xlabel="objective $W$", title=text(result.name))
    axes.set_yticks(places, [text(row["rule"]) for row in result.rows])
    canvas.legend_below(3)


FIGURES = {"validation": draw}
