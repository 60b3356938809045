"""An instance's cvxpy model, open to the researcher's own constraints and objective."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from mechsolve.core import limits, tolerances
from mechsolve.core.errors import InputError, suggest
from mechsolve.grid.discretise import discretise
from mechsolve.lp.answer import Stopping
from mechsolve.lp.dual import Lagrangian
from mechsolve.lp.methods.full import objective_scale, require_small
from mechsolve.lp.methods.paper_model import PaperModel, run
from mechsolve.lp.program import Goal, Program
from mechsolve.lp.tails import as_upper_tails
from mechsolve.market.instance import Instance
from mechsolve.results.solution import Solution
from mechsolve.rule.prices import Payments
from mechsolve.solving.pipeline import Custom
from mechsolve.solving.pipeline import run as run_pipeline
from mechsolve.solving.settings import Settings, require_instance


class _BySeller(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise InputError(f"no seller is called '{name}'", suggest(str(name), self))


class Model:
    """The LP over algorithms as cvxpy expressions, in the instance's own money.

    `Q`, `V`, `T` and `mass` map each seller's name to a vector over her types, by signal and then cost.
    `profit` and `trade_probability` map it to a number. `buyer_surplus`, `seller_surplus` and `objective`
    are the market's.
    """

    def __init__(self, instance: Instance) -> None:
        require_instance(instance)
        self._instance, self._symmetric = instance, discretise(instance)
        require_small(self._symmetric, limits.CVXPY_COLUMNS, "a cvxpy model")
        grid = self._grid = self._symmetric.without_symmetry()  # a constraint may single out one of two twins
        model = self._model = PaperModel(grid)
        origin, scale = grid.money.origin, grid.money.scale
        names = list(enumerate(seller.name for seller in grid.sellers))
        self.Q = _BySeller({name: model.Q[j] for j, name in names})
        self.V = _BySeller({name: scale * model.V[j] + origin * model.Q[j] for j, name in names})
        self.T = _BySeller({name: scale * model.T[j] + origin * model.Q[j] for j, name in names})
        self.mass = _BySeller({name: grid.sellers[j].type_mass.ravel() for j, name in names})
        self.profit = _BySeller({name: scale * model.profits[j] for j, name in names})
        self.trade_probability = _BySeller({name: self.mass[name] @ self.Q[name] for _, name in names})
        self.buyer_surplus, self.seller_surplus = scale * model.buyer_surplus, scale * model.seller_surplus
        self.platform_revenue = scale * model.platform_revenue
        self.objective = instance.objective.of(self.buyer_surplus, self.seller_surplus, self.platform_revenue)

    def solve(
        self, objective: Any = None, constraints: Iterable[Any] = (), solver: str | None = None, **options: Any
    ) -> Solution:
        """Maximise a concave `objective` (by default the instance's), then convert and play the result.

        `solver` names any installed cvxpy solver, and `options` go to it. The solution's `objective` weighs
        BS and SS as the instance does; the summary's `custom_objective` is the value of yours. Its status is
        "inaccurate" if the solver came close to an optimum but missed its tolerances.
        """
        instance, grid, goal = self._instance, self._grid, Goal(self._instance.objective, obedience=True)
        objective = self.objective if objective is None else objective
        if isinstance(objective, cp.Maximize | cp.Minimize):
            objective = objective.expr if isinstance(objective, cp.Maximize) else -objective.expr
        if not isinstance(objective, cp.Expression):
            raise InputError("the objective is not a cvxpy expression", "Pass constraints as constraints=[...].")
        constraints = [constraints] if isinstance(constraints, cp.Constraint) else constraints
        try:
            linear = objective.is_affine()
            scale = objective_scale(grid) / grid.money.scale if linear else 1.0
            problem = cp.Problem(cp.Maximize(scale * objective), [*self._model.constraints(goal), *constraints])
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"cvxpy cannot use this: {error}", "Pass a scalar expression and a list of constraints."
            ) from None
        if not problem.is_dcp():
            raise InputError("the problem is not convex", "Maximise a concave objective under convex constraints.")
        solver = (solver or ("HIGHS" if problem.is_lp() else "CLARABEL")).upper()
        accurate = run(problem, solver, options)
        attained = float(objective.value)

        program = Program(grid)
        answer = self._model.answer(Lagrangian(program), goal, Stopping(), np.zeros(program.row_count))
        if not grid.regime.gatekeeping:
            answer = as_upper_tails(program, goal, answer)
        prices = self._model.multipliers(program, goal) / (scale * grid.money.scale * goal.objective.size)
        payments = Payments(
            lowest_rents=False,
            keep_idle_trade=True,
            noise=tolerances.POOLING if solver == "HIGHS" else tolerances.INTERIOR_POOLING,
        )
        custom = Custom(program, replace(answer, multipliers=prices), payments, attained, accurate)
        return run_pipeline(instance, Settings(), partition=grid.partition, custom=custom)
