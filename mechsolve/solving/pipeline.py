"""Grid, solve with and without obedience, convert, play."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mechsolve.game.play import play
from mechsolve.grid.discretise import discretise
from mechsolve.grid.model import Grid
from mechsolve.lp.answer import Answer
from mechsolve.lp.methods.choice import Solver
from mechsolve.lp.methods.ties import extreme_optimum
from mechsolve.lp.program import Goal, Program
from mechsolve.lp.record import record
from mechsolve.market.instance import Instance
from mechsolve.market.regimes import REGIMES
from mechsolve.results.solution import Solution
from mechsolve.results.summary import HEADLINE, Optima, summarise
from mechsolve.rule import convert
from mechsolve.rule.prices import Payments
from mechsolve.solving.settings import TIME_LIMIT, Settings, require_instance


def solve(
    instance: Instance,
    method: str = "auto",
    *,
    gap: float | None = None,
    time_limit: float = TIME_LIMIT,
    progress: Callable[[float], None] | None = None,
    accuracy: float | None = None,
) -> Solution:
    """Find the optimal algorithm, convert it to a rule, and play that rule.

    `method` is "auto", "full", "decomposed" or "cvxpy". The decomposition stops once the proven bound is
    within `gap` of the objective, relatively, and tells `progress` the gap as it shrinks. After `time_limit`
    seconds the best rule so far is returned, with status "time_limit".
    """
    require_instance(instance)
    stopping = Settings(method, gap, time_limit, accuracy).stopping(progress)
    grid = discretise(instance)
    objective = instance.objective
    solver = Solver(grid, method, objective)
    mechanism = solver.solve(Goal(objective, obedience=False), stopping)
    algorithm = solver.solve(Goal(objective, obedience=True), stopping)
    if algorithm.converged and (algorithm.exact or objective.buyer == objective.seller):
        # Of several optima take the one with most total surplus; if that is the objective, the lowest rents.
        # Every method then reports the same BS and SS.
        algorithm = extreme_optimum(
            solver, Goal(objective, True), stopping, algorithm, objective.buyer > objective.seller
        )

    program, optima = solver.program, optima_of(instance, grid, solver.name, algorithm, mechanism)
    if not instance.regime.gatekeeping:
        del solver  # one large LP in memory at a time
        gated = Solver(replace(grid, regime=REGIMES[True]), method, objective).solve(Goal(objective, True), stopping)
        with_gate = max(gated.value * grid.money.scale * objective.size, optima.algorithm)
        optima = replace(optima, with_gate=with_gate, converged=optima.converged and gated.converged)
    payments = Payments(lowest_rents=instance.regime.gatekeeping and not objective.favours_sellers)
    return finish(instance, program, algorithm, optima, payments)


def optima_of(instance: Instance, grid: Grid, method: str, algorithm: Answer, mechanism: Answer) -> Optima:
    # Every algorithm is a mechanism, and no bound is below what was attained, except by rounding.
    best = max(mechanism.value, algorithm.value)
    worth = grid.money.scale * instance.objective.size
    return Optima(
        method,
        converged=algorithm.converged and mechanism.converged,
        algorithm=worth * algorithm.value + 0.0,
        bound=worth * max(algorithm.bound, algorithm.value),
        mechanism=worth * best + 0.0,
        mechanism_bound=worth * max(mechanism.bound, best),
    )


def finish(instance: Instance, program: Program, answer: Answer, optima: Optima, payments: Payments) -> Solution:
    """Convert an LP answer to a rule, play it, and put the two side by side."""
    rule = convert.convert(instance, program.grid, answer.mechanism, payments)
    played = play(rule.policy, program.grid, rule.strategies or ())
    summary = summarise(instance, program.grid, optima, played)
    return Solution(
        instance,
        rule,
        **{name: summary[name] for name in HEADLINE},
        verified=played.verified,
        summary=summary,
        grid=program.grid,
        play=played,
        record=partial(record, program, Goal(instance.objective, True), answer),
    )
