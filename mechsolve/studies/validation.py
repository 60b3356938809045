"""Fit rules on part of the data, and play them on the rest."""

import numbers
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mechsolve.core import limits
from mechsolve.core.errors import InputError
from mechsolve.market.instance import Instance
from mechsolve.results.summary import outcome
from mechsolve.results.validation import Validation
from mechsolve.rule.rule import Rule
from mechsolve.solving.pipeline import solve
from mechsolve.solving.settings import TIME_LIMIT, Settings, require_instance
from mechsolve.studies.comparison import Rules, as_written, contenders
from mechsolve.studies.folds import Folds
from mechsolve.studies.given import equilibrium_of
from mechsolve.studies.output import save_study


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
    solves: list[dict[str, Any]] = []
    timed_out = False

    def fit(market: Instance) -> list[Rule | None]:
        solution = solve(market, method, gap=gap, time_limit=time_limit, accuracy=accuracy)
        solves.append(outcome(solution.summary))
        return [solution.rule, *(given.fitted(market, time_limit).rule for given in field)]

    def earned(market: Instance, rule: Rule | None) -> float | None:
        nonlocal timed_out
        assert rule is not None
        found = equilibrium_of(market, rule, None, time_limit)
        timed_out |= found["equilibrium"]["timed_out"]
        return found["objective"] if found["equilibrium"]["verified"] else None

    in_sample, by_fold = [earned(instance, rule) for rule in fit(instance)], []
    for done, (fitted, held_out) in enumerate(parts):
        if progress is not None:
            progress(done, folds)
        try:
            by_fold.append([earned(held_out, rule) for rule in fit(fitted)])
        except InputError as error:
            if "unknown signal" not in error.cause:
                raise
            raise InputError(
                f"fold {done + 1} holds an {error.cause}", "Merge rare signals, or drop their rows."
            ) from None
    labels, columns = ["optimal", *(given.label for given in field)], list(zip(*by_fold, strict=True))
    rows = [_row(label, own, column, columns[0]) for label, own, column in zip(labels, in_sample, columns, strict=True)]
    result = {"name": instance.name, "folds": folds, "seed": seed, "data": parts.sizes, "rows": rows}
    return save_study(out, Validation(result | {"solves": solves, "timed_out": timed_out}))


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
