"""The optimal algorithm beside the rules that platforms run, each at its own equilibrium."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mechsolve.core import tolerances
from mechsolve.market.instance import Instance
from mechsolve.results.comparison import Comparison
from mechsolve.results.summary import PAYOFFS, outcome
from mechsolve.solving.pipeline import run
from mechsolve.solving.settings import TIME_LIMIT, Settings, require_instance
from mechsolve.studies.evaluation import against_optimum, save_ranking
from mechsolve.studies.given import Given, RuleLike, caveats, equilibrium_of, given_rule
from mechsolve.studies.output import save_study

_FINER, _FINER_SECONDS = 1e-5, 20.0
SIMPLE_RULES = ("linear", "myopic", "cheapest")
Rules = RuleLike | Iterable[RuleLike] | Mapping[str, RuleLike] | None


def compare(
    instance: Instance,
    rules: Rules = None,
    *,
    method: str = "auto",
    gap: float | None = None,
    accuracy: float | None = None,
    time_limit: float = TIME_LIMIT,
    out: str | Path | None = None,
) -> Comparison:
    """Set the optimal algorithm beside the tuned linear ranking, myopic, cheapest, and any rules given.

    Args:
        instance: The market.
        rules: More rules, each as for `evaluate`. A dict names them.
        method: How to solve for the optimum, as in `solve`.
        gap: As in `solve`.
        accuracy: The relative width of the optimum's bracket, as in `solve`.
        time_limit: Seconds for each tuning, equilibrium and solve.
        out: A folder for comparison.json, its table and its figure. The tuned ranking is saved in its folder "linear".

    Returns:
        One of `rows` for each rule. Where no equilibrium was verified, its payoffs are None.

    Raises:
        InputError: A rule or an argument is wrong, as in `evaluate`.
    """
    require_instance(instance)
    settings = Settings(method, gap, time_limit, accuracy)
    field = contenders(rules, instance)
    field, notes = [given.fitted(instance, time_limit) for given in field], []
    found = []
    for given in field:
        assert given.rule is not None
        found.append(equilibrium_of(instance, given.rule, None, time_limit, others=True))
        notes += [f"{given.label}: {note}" for note in caveats(instance, given.rule, found[-1])]
    best = _optimal(
        instance,
        settings,
        max((own["objective"] for own in found if own["equilibrium"]["verified"]), default=-math.inf),
        notes,
    )
    optimum = best.pop("optimum")
    checks = {"verified": best["verified"], "mixed": False, "timed_out": False, "others": []}
    rows = [_row("optimal", {}, best | {"equilibrium": checks, "refusal_probability": 0.0}, optimum)]
    rows += [_row(given.label, given.parameters, own, optimum) for given, own in zip(field, found, strict=True)]
    result = {"name": instance.name, "rows": rows, "optimum": optimum, "algorithm": best, "notes": notes}
    comparison = save_study(out, Comparison(result, ranking=field[0].rule))
    save_ranking(field[0].rule, out)
    return comparison


def _optimal(instance: Instance, settings: Settings, rival: float, notes: list[str]) -> dict[str, Any]:
    """The optimal rule's outcome, on finer cells if the first are so coarse that another rule beats it."""
    best = outcome(run(as_written(instance), settings).summary)
    if (
        best["objective"] < rival
        and settings.accuracy is None
        and instance.grid.accuracy is None
        and not instance.grid.named
    ):
        brief = replace(settings, accuracy=_FINER, time_limit=min(settings.time_limit, _FINER_SECONDS))
        finer = outcome(run(as_written(instance), brief).summary)
        if finer["status"] == "optimal" and finer["verified"] and finer["objective"] > best["objective"]:
            best = finer | {"optimum": finer["optimum"] | {"accuracy_met": True}}  # none was asked for
    if best["objective"] < rival - tolerances.FOUND_REGRET * abs(rival):
        notes.append(
            "The optimal rule is the best on its cells, and another beats it here. For finer cells, try accuracy=1e-5."
        )
    return best


def as_written(instance: Instance) -> Instance:
    """Other rules are played in the market as written, so the optimum must be an equilibrium of that too."""
    return replace(instance, grid=replace(instance.grid, scheme="cells"))


def contenders(rules: Rules, instance: Instance) -> list[Given]:
    """The simple rules and then the user's, under distinct labels."""
    if isinstance(rules, Mapping):
        extra = [replace(given_rule(rule, instance), label=str(label)) for label, rule in rules.items()]
    else:
        several = isinstance(rules, Iterable) and not isinstance(rules, str | os.PathLike)
        listed: list[Any] = list(rules) if several else [] if rules is None else [rules]  # type: ignore[arg-type]
        extra = [given_rule(rule, instance) for rule in listed if not (isinstance(rule, str) and rule in SIMPLE_RULES)]
    field, taken = [given_rule(name, instance) for name in SIMPLE_RULES], {"optimal", *SIMPLE_RULES}
    for given in extra:
        label = next(own for k in range(1, len(taken) + 2) if (own := given.label + f" ({k})" * (k > 1)) not in taken)
        taken.add(label)
        field.append(replace(given, label=label))
    return field


def _row(label: str, parameters: dict[str, float], found: dict[str, Any], optimum: dict[str, Any]) -> dict[str, Any]:
    checks = found["equilibrium"]
    return {
        "rule": label,
        **{key: found[key] if checks["verified"] else None for key in (*PAYOFFS, "refusal_probability")},
        "share_of_optimum": against_optimum(found, optimum)["share_of_optimum"],
        **{key: checks[key] for key in ("verified", "mixed", "timed_out")},
        "other_equilibria": len(checks["others"]),
        "parameters": parameters,
    }
