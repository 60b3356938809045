"""Fit rules on part of the data, and play them on the rest."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mechsolve.core import limits
from mechsolve.core.errors import InputError
from mechsolve.market.instance import Instance
from mechsolve.results.summary import outcome
from mechsolve.results.validation import Validation
from mechsolve.solving.pipeline import run
from mechsolve.solving.settings import TIME_LIMIT, Settings, require_instance
from mechsolve.studies.comparison import Rules, as_written, contenders
from mechsolve.studies.folds import Folds
from mechsolve.studies.given import Given, caveats, equilibrium_of
from mechsolve.studies.output import save_study
from mechsolve.studies.workers import run_tasks


def validate(
    instance: Instance,
    *,
    folds: int = 5,
    seed: int = 0,
    rules: Rules = None,
    method: str = "auto",
    gap: float | None = None,
    accuracy: float | None = None,
    time_limit: float = TIME_LIMIT,
    jobs: int = 1,
    out: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Validation:
    """Cross-validate the optimal algorithm, the tuned linear ranking, myopic and cheapest.

    Buyers and observed costs are split into folds. Each rule is fitted without one fold, and then played in the
    market of that fold alone, where sellers re-optimise.

    Args:
        instance: A market with a table of buyers, or with observed costs or values.
        folds: How many parts the data is split into.
        seed: Fixes the split.
        rules: More rules, as for `compare`.
        method: How to solve for the optimum, as in `solve`. On a table, "auto" gives a rule that scores values.
        gap: As in `solve`.
        accuracy: As in `solve`.
        time_limit: Seconds for each tuning, equilibrium and solve.
        jobs: Local processes for the folds. Above 1, call this under `if __name__ == "__main__":`.
        out: A folder for validation.json, its table and its figure.
        progress: Told the number of folds done, and of all.

    Returns:
        One of `rows` for each rule: W when it is fitted and played on all the data (`in_sample`), and its mean over
        the folds (`held_out`) with its `standard_error`. A payoff is None unless its equilibria were all verified.

    Raises:
        InputError: The instance holds no data or too little, or an argument is wrong.
    """
    require_instance(instance)
    Settings(method, gap, time_limit, accuracy)
    folds, seed = _whole(folds, "folds", 2, limits.FOLDS), _whole(seed, "seed", 0, 2**63)
    instance = as_written(instance)
    field, parts = contenders(rules, instance), Folds(instance, folds, seed)
    if method == "auto" and instance.buyers is not None and instance.regime.gatekeeping:
        method = "decomposed"
    if isinstance(jobs, bool) or not isinstance(jobs, numbers.Integral) or jobs < 1:
        raise InputError(f"jobs = {jobs!r} is not a positive whole number", "Use 1 or more.")
    settings, trials = Settings(method, gap, time_limit, accuracy), {}
    # The trial on all the data comes first, under the number 0.
    tasks = ((k, (*markets, field, settings)) for k, markets in enumerate([(instance, instance), *parts]))
    for number, found in run_tasks(_trial, tasks, min(int(jobs), folds + 1), None):
        if isinstance(found, InputError) and "unknown signal" in found.cause:
            raise InputError(f"fold {number} holds an {found.cause}", "Merge rare signals, or drop their rows.")
        if isinstance(found, BaseException):
            raise found
        trials[number] = found
        if progress is not None:
            progress(len(trials.keys() - {0}), folds)
    whole, *held_out = (trials[number] for number in range(folds + 1))
    in_sample, by_fold = whole.earned, [trial.earned for trial in held_out]
    solves, timed_out = [trial.solve for trial in (whole, *held_out)], any(t.timed_out for t in trials.values())
    labels, columns = ["optimal", *(given.label for given in field)], list(zip(*by_fold, strict=True))
    rows = [_row(label, own, column, columns[0]) for label, own, column in zip(labels, in_sample, columns, strict=True)]
    result = {"name": instance.name, "folds": folds, "seed": seed, "data": parts.sizes, "rows": rows}
    return save_study(out, Validation(result | {"solves": solves, "timed_out": timed_out, "notes": whole.notes}))


@dataclass(frozen=True)
class _Trial:
    solve: dict[str, Any]
    earned: list[float | None]  # by rule, with the optimal one first
    timed_out: bool
    notes: list[str]


def _trial(fitted: Instance, played: Instance, field: list[Given], settings: Settings) -> _Trial:
    """Fit every rule in one market, and find its equilibrium in the other."""
    solution, limit = run(fitted, settings), settings.time_limit
    earned, timed_out, notes = [], False, []
    for label, rule in [("optimal", solution.rule), *((own.label, own.fitted(fitted, limit).rule) for own in field)]:
        assert rule is not None
        found = equilibrium_of(played, rule, None, limit)
        earned.append(found["objective"] if found["equilibrium"]["verified"] else None)
        timed_out |= found["equilibrium"]["timed_out"]
        notes += [f"{label}: {note}" for note in caveats(played, rule, found)]
    return _Trial(outcome(solution.summary), earned, timed_out, notes)


def _whole(number: Any, name: str, least: int, most: int) -> int:
    if isinstance(number, bool) or not isinstance(number, numbers.Integral) or not least <= int(number) <= most:
        reach = f"from {least} to {most}" if most < 10**9 else f"of {least} or more"
        raise InputError(f"`{name}` is {number!r}", f"Give a whole number {reach}.")
    return int(number)


def _mean_and_error(amounts: list[float]) -> tuple[float, float]:
    return float(np.mean(amounts)), float(np.std(amounts, ddof=1) / np.sqrt(len(amounts)))


def _row(label: str, in_sample: float | None, by_fold: tuple[Any, ...], optimal: tuple[Any, ...]) -> dict[str, Any]:
    held_out, error = (None, None) if None in by_fold else _mean_and_error(list(by_fold))
    paired = None not in by_fold and None not in optimal
    lead, lead_error = (
        _mean_and_error([a - b for a, b in zip(by_fold, optimal, strict=True)]) if paired else (None, None)
    )
    return {
        "rule": label,
        "in_sample": in_sample,
        "held_out": held_out,
        "standard_error": error,
        "over_optimal": lead,
        "over_optimal_error": lead_error,
        "verified": in_sample is not None and held_out is not None,
        "by_fold": list(by_fold),
    }
