import runpy
from pathlib import Path

import cvxpy as cp
import pytest
from pytest import approx

import mechsolve
from tests.markets import grid, uniform_between

INSTANCE = mechsolve.build(
    [{"name": "twin", "count": 2, "cost": uniform_between(100, 200), "value": uniform_between(100, 220)}], grid=grid(5)
)


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL", "SCS"])
def test_a_floor_on_one_twins_profit(tmp_path, solver):
    model = mechsolve.Model(INSTANCE)
    solution = model.solve(constraints=[model.profit["twin_2"] >= 12], solver=solver)
    assert solution.verified
    assert solution.to_dict()["sellers"][1]["profit"] == approx(12, abs=1e-4)
    assert solution.objective < solution.bound == approx(mechsolve.solve(INSTANCE).objective)
    assert mechsolve.verify(solution.save(tmp_path))["verified"]
    assert mechsolve.inspect(tmp_path)["optima"] is None


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL"])
def test_without_additions_the_shadow_prices_are_the_plain_problems(solver):
    instance = mechsolve.build([{"cost": uniform_between(100, 200), "value": uniform_between(100, 221)}], grid=grid(5))
    solutions = mechsolve.Model(instance).solve(solver=solver), mechsolve.solve(instance)
    extended, plain = ([row["dual"] for row in own.table("constraints")[4:6]] for own in solutions)
    assert extended == approx(plain, abs=1e-5)
    assert plain == approx([0.2, 0.4])  # rent to the cheapest types costs the buyer their probability


def test_the_named_variables_are_in_the_users_money():
    model = mechsolve.Model(INSTANCE)
    solution = model.solve(constraints=[model.T["twin_1"] <= 130 * model.Q["twin_1"]])
    types = solution.to_dict()["sellers"][0]["types"]
    assert max(row["price"] or 0 for row in types) == approx(130, abs=10.01)
    assert model.V["twin_1"].value == approx([row["value"] for row in types], abs=1e-6)


def test_nash_bargaining_splits_a_known_surplus_evenly():
    model = mechsolve.Model(mechsolve.build([{"cost": 2, "value": 10}]))
    solution = model.solve(cp.log(model.buyer_surplus) + cp.log(model.seller_surplus))
    assert (solution.buyer_surplus, solution.seller_surplus, solution.verified) == (
        approx(4, abs=1e-3),
        approx(4, abs=1e-3),
        True,
    )


def test_impossible_requests_are_explained():
    model = mechsolve.Model(INSTANCE)
    with pytest.raises(mechsolve.InputError, match="infeasible"):
        model.solve(constraints=[model.buyer_surplus >= 1e3])
    with pytest.raises(mechsolve.InputError, match="not convex"):
        model.solve(model.buyer_surplus * model.seller_surplus)
    with pytest.raises(mechsolve.InputError, match="not installed"):
        model.solve(solver="abacus")


def test_the_example_runs(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "extension.py"))
    lines = capsys.readouterr().out.splitlines()
    assert [line.endswith("verified: True") for line in lines] == [True] * 3
    assert "small 0.0300" in lines[1]
