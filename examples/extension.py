"""Two questions that no instance file can ask: a floor on a small seller's profit, and Nash bargaining.

Run it with: .venv/bin/python examples/extension.py
"""

import cvxpy as cp

import mechsolve

UNIFORM = {"dist": "uniform", "low": 0, "high": 1}

instance = mechsolve.build(
    [
        {"name": "big", "cost": UNIFORM, "value": UNIFORM},
        {"name": "small", "cost": {"dist": "uniform", "low": 0.3, "high": 1}, "value": UNIFORM},
    ],
    grid={"costs": 8, "values": 8},
)
model = mechsolve.Model(instance)

solutions = {
    "best for the buyer": model.solve(),
    "small earns 0.03": model.solve(constraints=[model.profit["small"] >= 0.03]),
    "Nash bargaining": model.solve(cp.geo_mean(cp.hstack([model.buyer_surplus, model.seller_surplus]))),
}

for question, solution in solutions.items():
    big, small = (seller["profit"] for seller in solution.to_dict()["sellers"])
    payoffs = f"buyer {solution.buyer_surplus:.4f}, big {big:.4f}, small {small:.4f}"
    print(f"{question:<20}{payoffs}, {solution.status}, verified: {solution.verified}")
