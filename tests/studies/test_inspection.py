import pytest
from pytest import approx

import mechsolve
from tests.markets import uniform_market


@pytest.mark.parametrize("method", ["full", "decomposed"])
def test_pooling_exclusion_sizes_and_residuals(cli, method):
    cli("solve", "irregular", "--method", method, "--out", "o")
    result = cli("inspect", "o", "--json").json
    assert (result["rows"]["obedience"], result["columns"]["Q"]) == (100, 100)
    assert [(run["low"] < 0.3 < run["high"]) for run in result["pooling"]] == [True]
    assert [(run["low"], run["high"]) for run in result["excluded"]] == [(0.5, 1)]
    assert max(result["residuals"].values()) < 1e-9
    priced = [row for row in result["constraints"] if row["family"] == "monotonicity" and row["dual"] > 1e-9]
    assert priced
    assert all(row["binding"] and 0.2 <= row["low"] <= 0.35 for row in priced)
    assert "pool at" in cli("inspect", "o").out


def test_filters_and_the_cost_of_obedience(cli):
    cli("solve", "seller_optimal", "--out", "o")
    result = cli("inspect", "o", "--seller", "firm_2", "--family", "incentive", "--json").json
    assert {(row["seller"], row["family"]) for row in result["constraints"]} == {
        ("firm_2", "incentive_up"),
        ("firm_2", "incentive_down"),
    }
    assert result["obedience_cost"] > 0.15
    assert "Did you mean 'obedience'" in cli("inspect", "o", "--family", "obediance").err
    assert cli("inspect", "o", "--seller", "nobody").status == 2


@pytest.mark.parametrize("method", ["full", "decomposed"])
def test_the_range_over_all_optima(method):
    instance = mechsolve.build([{"cost": 2, "value": 5}], objective={"alpha": 0})
    solution = mechsolve.solve(instance, method)
    assert solution.seller_surplus == approx(0)  # the lowest rents
    assert mechsolve.inspect(solution)["optima"] == {
        "unique": False,
        "buyer_surplus": approx([0, 3]),
        "seller_surplus": approx([0, 3]),
    }
    assert mechsolve.inspect(mechsolve.solve(uniform_market(size=10), method))["optima"]["unique"] is True


def test_slack_is_in_the_users_money():
    solution = mechsolve.solve(mechsolve.build([{"cost": 1_000, "value": 1_700}]))
    assert mechsolve.inspect(solution, family="obedience")["constraints"][0]["slack"] == approx(700)
