"""The set of (BS, SS) that algorithms attain, beside the set that mechanisms attain.

Each solve in a direction gives a point of the set and, by its dual bound, a half-plane that contains it.
The next direction points at the corner of the half-planes that is farthest from the points' hull, so the
distance between the two polygons is a proven error.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.core.errors import InputError, SolverError
from mechsolve.game.bertrand.equilibrium import bertrand_equilibrium
from mechsolve.grid.discretise import discretise
from mechsolve.lp.answer import Stopping
from mechsolve.lp.methods.choice import Solver
from mechsolve.lp.program import Goal
from mechsolve.market.instance import Instance
from mechsolve.market.objective import Objective
from mechsolve.results.frontier import Frontier
from mechsolve.solving.settings import TIME_LIMIT, Settings, require_instance
from mechsolve.studies import polygons
from mechsolve.studies.output import save_study

_MOST_DIRECTIONS = 5_000


def frontier(
    instance: Instance,
    *,
    tolerance: float = 1e-3,
    method: str = "auto",
    time_limit: float = TIME_LIMIT,
    out: str | Path | None = None,
) -> Frontier:
    """Both payoff sets as lists of [BS, SS] vertices, to `tolerance` times the greatest total surplus."""
    require_instance(instance)
    if not instance.regime.gatekeeping:
        problem = "without gatekeeping the LP is not exact in every direction, so the payoff set is not traced"
        raise InputError(problem, "Set gatekeeping = true, or sweep objective.alpha for the Pareto part.")
    if not 1e-6 <= tolerance < 1:
        raise InputError(f"the tolerance {tolerance!r} is not in [1e-6, 1)", "Give a share such as 1e-3.")
    stopping = Settings(method, time_limit=time_limit).stopping()
    hardest = Objective.from_lambda(1)  # its cell edges and method suit every direction
    grid = discretise(instance.changed(objective=hardest))
    solver, scale = Solver(grid, method, hardest), grid.money.scale
    first_best = solver.solve(Goal(Objective(1, 1), obedience=False), stopping).bound
    allowed = max(tolerance * first_best, 1e-7)
    stopping = replace(stopping, gap=0.0, slack=allowed / 4)
    mechanisms, mechanism_error = _trace(solver, False, stopping, first_best, allowed)
    algorithms, error = _trace(solver, True, stopping, first_best, allowed)
    result = {
        "name": instance.name,
        "status": "optimal" if max(error, mechanism_error) <= allowed else "time_limit",
        "method": solver.name,
        "tolerance": allowed * scale,
        "error": max(error, mechanism_error) * scale,
        "wedge": float(np.hypot(*polygons.farthest(mechanisms, algorithms))) * scale,
        "algorithms": (algorithms * scale).tolist(),
        "mechanisms": (mechanisms * scale).tolist(),
        "pareto": (algorithms[polygons.undominated(algorithms)] * scale).tolist(),
        "bertrand": _bertrand_point(instance, stopping),
    }
    rows = [
        {"set": name, "buyer_surplus": point[0], "seller_surplus": point[1], "pareto": efficient}
        for name, polygon in (("algorithms", algorithms), ("mechanisms", mechanisms))
        for point, efficient in zip((polygon * scale).tolist(), polygons.undominated(polygon), strict=True)
    ]
    if point := result["bertrand"]:
        rows.append({"set": "bertrand", "buyer_surplus": point[0], "seller_surplus": point[1], "pareto": None})
    return save_study(out, Frontier(result, vertices=rows))


def _trace(
    solver: Solver, obedience: bool, stopping: Stopping, first_best: float, allowed: float
) -> tuple[Floats, float]:
    inner, outer = np.zeros((1, 2)), first_best * np.array([[0.0, 0], [1, 0], [0, 1]])
    for _ in range(_MOST_DIRECTIONS):
        direction = polygons.farthest(outer, inner)
        error = math.hypot(*direction)
        if error <= allowed or stopping.seconds_left <= 0:
            return inner, error
        direction = (direction / np.abs(direction).max()).round(12)
        answer = solver.solve(Goal(Objective(*direction.tolist()), obedience), stopping)
        point = np.maximum(
            np.round(np.array(solver.program.payoffs(answer.x)) / solver.program.grid.money.scale, 10), 0
        )
        inner, outer = (polygons.hull(np.vstack([inner, point + 0.0])), polygons.cut(outer, direction, answer.bound))
    raise SolverError(f"the payoff set is still open after {_MOST_DIRECTIONS} directions", "Raise the tolerance.")


def _bertrand_point(instance: Instance, stopping: Stopping) -> list[float] | None:
    """[BS, SS] with no algorithm, if an equilibrium is found and verified."""
    try:
        market = bertrand_equilibrium(instance, stopping.deadline)
    except InputError:
        return None
    return [market["buyer_surplus"], market["seller_surplus"]] if market["verified"] else None
