"""Choose a method, and solve for one goal with it."""

import time
from dataclasses import replace

from mechsolve.core import limits
from mechsolve.core.errors import SolverError
from mechsolve.grid.model import Grid
from mechsolve.lp.answer import Answer, Method, OutOfTime, Stopping
from mechsolve.lp.methods.decomposed import DecomposedMethod
from mechsolve.lp.methods.full import FullMethod, require_small
from mechsolve.lp.program import Goal, Program
from mechsolve.lp.tails import as_upper_tails
from mechsolve.market.objective import Objective

METHODS = ("auto", "full", "decomposed", "cvxpy")


def choose(grid: Grid, objective: Objective) -> str:
    """The full LP while it is quick, since it takes no hint from the theorem; otherwise the decomposition."""
    # The decomposition is quickest where obedience costs little (α ≥ 0), and needs one step if it is free (α ≥ 1).
    alpha = objective.alpha if grid.regime.gatekeeping else None
    if len(grid.sellers) == 1:
        most = limits.FULL_COLUMNS if alpha is None else 100_000
    else:
        most = 20_000 if alpha is None or alpha < 1 else 2_000
    return "full" if grid.full_columns <= most and len(grid.sellers) <= 8 else "decomposed"


class Solver:
    """One grid's program, with a method that keeps what it has learnt from one goal to the next."""

    def __init__(self, grid: Grid, method: str, objective: Objective) -> None:
        self._may_switch, self._cut_short = method == "auto", False
        method = choose(grid, objective) if method == "auto" else method
        if method != "decomposed":
            require_small(
                grid, limits.FULL_COLUMNS if method == "full" else limits.CVXPY_COLUMNS, f"the method '{method}'"
            )
            grid = grid if grid.factor is None else grid.as_joint()
        if method != "decomposed" or not grid.regime.gatekeeping:
            remedy = "Lower --grid" + (", or solve with --method decomposed." if grid.regime.gatekeeping else ".")
            limits.require_at_most(grid.table_entries, limits.RULE_TABLE, "entries in the rule's table", remedy)
        self.name = method
        self.program = Program(grid)
        self._method: Method
        if method == "cvxpy":
            from mechsolve.lp.methods.paper_model import CvxpyMethod

            self._method = CvxpyMethod(self.program)
        else:
            self._method = (FullMethod if method == "full" else DecomposedMethod)(self.program)

    def solve(self, goal: Goal, stopping: Stopping) -> Answer:
        try:
            return self.attempt(goal, stopping)
        except (OutOfTime, SolverError):
            # Simplex has no feasible point until it ends, but the decomposition always has one. It may stand in
            # for a method that was asked for by name only as an unfinished answer.
            self._cut_short = not self._may_switch
        self.name, self._method = "decomposed", DecomposedMethod(self.program)
        return self.attempt(goal, stopping)

    def attempt(self, goal: Goal, stopping: Stopping) -> Answer:
        # An unfinished answer takes no more time, so that a failure cannot end as a time limit.
        answer = self._method.solve(goal, replace(stopping, deadline=time.monotonic()) if self._cut_short else stopping)
        answer = replace(answer, converged=answer.converged and not self._cut_short)
        ungated = goal.obedience and not self.program.grid.regime.gatekeeping
        return as_upper_tails(self.program, goal, answer) if ungated else answer
