"""The screen and figure of `verify`."""

from rich.console import Group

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
    scale = result["equilibrium"]["tolerance"] * 1e7
    return page(
        table(["", ""], payoffs, scale=scale), lines, "The folder is as it was saved." if result["verified"] else None
    )
