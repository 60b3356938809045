"""What a given rule earns in a market, once sellers have adjusted their prices to it."""

from pathlib import Path
from typing import Any

from mechsolve.core.folder import json_bytes, write_folder
from mechsolve.market.instance import Instance
from mechsolve.results.evaluation import Evaluation
from mechsolve.results.summary import outcome
from mechsolve.rule import file as rule_file
from mechsolve.rule.rule import Rule
from mechsolve.solving.pipeline import solve
from mechsolve.solving.settings import TIME_LIMIT, Settings, require_instance
from mechsolve.studies.given import RuleLike, caveats, equilibrium_of, given_rule, require_tick
from mechsolve.studies.output import save_study

TUNED_FOLDER = "linear"


def evaluate(
    instance: Instance,
    rule: RuleLike,
    *,
    tick: float | None = None,
    method: str = "auto",
    gap: float | None = None,
    accuracy: float | None = None,
    time_limit: float = TIME_LIMIT,
    out: str | Path | None = None,
) -> Evaluation:
    """Find the pricing equilibrium of a rule, and how far it falls short of the optimal algorithm.

    Sellers re-optimise, in mixed strategies if need be, and the buyer follows a recommendation only if it pays.

    Args:
        instance: The market.
        rule: A name such as "myopic" or "linear:price_weight=4,reserve=-1", a result folder, a `Rule`, or a
            function from values and prices, both (N, J), to the probabilities (N, J) of recommending each seller.
        tick: If given, prices are whole multiples of it.
        method: How to solve for the optimum, as in `solve`.
        gap: As in `solve`.
        accuracy: The relative width of the optimum's bracket, as in `solve`.
        time_limit: Seconds for each of tuning, the equilibrium and the optimum.
        out: A folder for evaluation.json, its table and its figure. A linear ranking is saved in its folder "linear".

    Returns:
        Payoffs, prices, and the `loss`. They are an equilibrium's only if `equilibrium["verified"]`.

    Raises:
        InputError: The rule is unknown, is for other sellers, or returns bad probabilities; or an argument is wrong.
    """
    require_instance(instance)
    Settings(method, gap, time_limit, accuracy)
    tick, given = require_tick(tick), given_rule(rule, instance).fitted(instance, time_limit)
    assert given.rule is not None
    found = equilibrium_of(instance, given.rule, tick, time_limit, others=True)
    solution = solve(instance, method, gap=gap, time_limit=time_limit, accuracy=accuracy)
    best = outcome(solution.summary)
    optimum = best.pop("optimum")
    result = {"name": instance.name, "rule": given.describe(), "tick": tick, **found, "optimum": optimum}
    result |= against_optimum(found, optimum) | {"algorithm": best, "notes": caveats(instance, given.rule, found)}
    saved = given.rule if given.name == "linear" else None
    evaluation = save_study(out, Evaluation(result, ranking=saved))
    save_ranking(saved, out)
    return evaluation


def against_optimum(found: dict[str, Any], optimum: dict[str, Any]) -> dict[str, Any]:
    """The loss as a bracket, and the share of the ceiling. Neither exists for prices that are no equilibrium."""
    if not found["equilibrium"]["verified"]:
        return {"loss": None, "share_of_optimum": None}
    attained = found["objective"]
    return {
        "loss": {end: max(optimum[end] - attained, 0.0) for end in ("lower", "upper")},
        "share_of_optimum": attained / optimum["upper"] if optimum["lower"] > 0 else None,
    }


def save_ranking(ranking: Rule | None, out: str | Path | None) -> None:
    if out is not None and ranking is not None:
        write_folder(
            Path(out) / TUNED_FOLDER, "ranking", {rule_file.FILE: json_bytes(rule_file.to_document(ranking), indent=1)}
        )
