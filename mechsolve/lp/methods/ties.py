"""Which of several optima to take."""

import math
from dataclasses import replace

from mechsolve.core import tolerances
from mechsolve.core.errors import SolverError
from mechsolve.lp.answer import Answer, OutOfTime, Stopping
from mechsolve.lp.methods.choice import Solver
from mechsolve.lp.program import Goal


def extreme_optimum(solver: Solver, goal: Goal, stopping: Stopping, answer: Answer, towards_sellers: bool) -> Answer:
    """Among the optima, one at the end of their segment in the (BS, SS) plane.

    Tilting the objective finds it. If the tilted solve gives up value, the answer in hand is the end.
    """
    # While the virtual-cost rule is optimal, no solver tolerance stands in the way of a far smaller tilt.
    certified = answer.allocation_columns == 1 and answer.exact and (goal.objective.alpha or 0) > 0
    angle = tolerances.FINE_TILT if certified else tolerances.TILT
    tilt = Goal(goal.objective.tilted(angle if towards_sellers else -angle), goal.obedience)
    try:
        other = solver.attempt(tilt, stopping)
    except (OutOfTime, SolverError):
        return answer
    loss = float(solver.program.gains(goal) @ (answer.x - other.x))
    distance = (
        math.dist(solver.program.payoffs(other.x), solver.program.payoffs(answer.x)) / solver.program.grid.money.scale
    )
    farther = solver.program.gains(tilt) @ (other.x - answer.x) > 0 and distance > tolerances.CLOSED_BRACKET
    # Along a flat side of the payoff set nothing is lost; around a curved one, about angle/2 per unit.
    flat = loss <= tolerances.SPECK + tolerances.NOISE * distance
    if farther and (flat if answer.exact else stopping.allows(answer.value - loss, answer.bound)):
        kept = {name: getattr(answer, name) for name in ("multipliers", "bound", "converged")}
        return replace(other, value=answer.value - loss, **kept)
    return answer
