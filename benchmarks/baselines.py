"""What mechsolve is timed against. Neither baseline uses any of its code."""

import itertools

import numpy as np


def textbook_optimum(points: int) -> float:
    """Two sellers with uniform costs and values on equally spaced points, at α = 1: cvxpy, all pairs of types."""
    import cvxpy as cp

    grid = (np.arange(points) + 0.5) / points
    values = np.array(list(itertools.product(grid, grid)))
    own_cost = np.array(list(itertools.product(range(points), range(points))))
    q = [cp.Variable((len(values), len(own_cost)), bounds=[0, 1]) for _ in range(2)]
    constraints, surplus = [q[0] + q[1] <= 1], 0
    for j in range(2):
        given_type = (own_cost[:, j, None] == np.arange(points)) / points**3
        Q, V, T = cp.sum(q[j], axis=0) @ given_type, values[:, j] @ q[j] @ given_type, cp.Variable(points)
        profit = T - cp.multiply(grid, Q)
        constraints += [profit[i] >= T - grid[i] * Q for i in range(points)] + [profit >= 0, V >= T]
        surplus += cp.sum(V - T) / points
    return float(cp.Problem(cp.Maximize(surplus), constraints).solve(solver="HIGHS"))


def mechaudit_optimum(points: int) -> float:
    """The mirror image of buying a good worth 1: selling one to two bidders whose values are 1 − cost."""
    import mechaudit

    worth = {f"t{i}": 1 - (i + 0.5) / points for i in range(points)}
    environment = mechaudit.FiniteEnvironment(
        agents={"a": list(worth), "b": list(worth)},
        outcomes=["none", "a", "b"],
        prior=dict.fromkeys(itertools.product(worth, worth), 1 / points**2),
        values=mechaudit.PrivateValues(lambda agent, own, outcome: worth[own] if outcome == agent else 0.0),
    )
    problem = environment.design(
        objective=mechaudit.ExpectedRevenue(), requirements=(mechaudit.BIC(), mechaudit.InterimIR())
    )
    return float(problem.solve().objective_value)
