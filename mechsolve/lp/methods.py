"""Choose a method, and solve for one goal with it."""

from dataclasses import replace

from mechsolve import limits
from mechsolve.grid.model import Grid
from mechsolve.lp.answer import Answer, Method, OutOfTime, Stopping
from mechsolve.lp.decomposed import DecomposedMethod
from mechsolve.lp.full import FullMethod, require_small
from mechsolve.lp.program import Goal, Program
from mechsolve.lp.tails import as_upper_tails

METHODS = ("auto", "full", "decomposed", "cvxpy")
TILT = 1e-5  # small enough to stay on the optimal face, large enough for the solver to notice

_AUTO_COLUMNS = 20_000
_AUTO_COLUMNS_ONE_SELLER = 100_000


class Solver:
    """One grid's program, with a method that keeps what it has learnt from one goal to the next."""

    def __init__(self, grid: Grid, method: str) -> None:
        if method == "auto":
            small = _AUTO_COLUMNS_ONE_SELLER if len(grid.sellers) == 1 else _AUTO_COLUMNS
            method = "full" if grid.full_columns <= small and len(grid.sellers) <= 8 else "decomposed"
        if method != "decomposed":
            limit = limits.FULL_COLUMNS if method == "full" else limits.CVXPY_COLUMNS
            require_small(grid, limit, f"the method '{method}'")
        if method != "decomposed" or not grid.gatekeeping:
            remedy = "Lower --grid, or solve with --method decomposed."
            limits.require_at_most(
                grid.table_entries, limits.RULE_TABLE, "entries in the rule's table", remedy
            )
        self.name = method
        self.program = Program(grid)
        self._method: Method
        if method == "cvxpy":
            from mechsolve.lp.model import CvxpyMethod

            self._method = CvxpyMethod(self.program)
        else:
            self._method = (FullMethod if method == "full" else DecomposedMethod)(self.program)

    def solve(self, goal: Goal, stopping: Stopping) -> Answer:
        try:
            answer = self._method.solve(goal, stopping)
        except OutOfTime:
            # Simplex has no feasible point until it ends, but the decomposition always has one.
            answer = replace(DecomposedMethod(self.program).solve(goal, stopping), converged=False)
        if goal.obedience and not self.program.grid.gatekeeping:
            answer = as_upper_tails(self.program, goal, answer)
        return answer

    def extreme_optimum(
        self, goal: Goal, stopping: Stopping, answer: Answer, towards_sellers: bool
    ) -> Answer:
        """Among the optima, one at the end of their segment in the (BS, SS) plane.

        Tilting the objective finds it. If the tilted solve gives up value, the answer in hand is the end.
        """
        tilt = Goal(goal.objective.tilted(TILT if towards_sellers else -TILT), goal.obedience)
        other = self.solve(tilt, stopping)
        value = float(self.program.gains(goal) @ other.x)
        farther = self.program.gains(tilt) @ (other.x - answer.x) > (value - answer.value) + 1e-9 * TILT
        if not (
            farther
            and (value >= answer.value - 1e-11 or not answer.exact and stopping.allows(value, answer.bound))
        ):
            return answer
        return replace(
            other, value=value, multipliers=answer.multipliers, bound=answer.bound, converged=answer.converged
        )
