"""`compare` and `validate`."""

import numpy as np
import pytest
from pytest import approx

import mechsolve
from mechsolve.studies.folds import Folds
from tests.markets import UNIFORM, uniform_market

COSTS = np.random.default_rng(0).uniform(0, 1, 12).round(3)


def test_a_tuned_ranking_nearly_attains_the_optimum_and_can_be_served(cli):
    rows = {row["rule"]: row for row in cli("compare", "duopoly", "--rule", "myopic,cap=0.5", "--json").json["rows"]}
    assert list(rows) == ["optimal", "linear", "myopic", "cheapest", "myopic,cap=0.5"]
    assert all(row["verified"] and row["share_of_optimum"] <= 1 for row in rows.values())
    assert rows["linear"]["buyer_surplus"] == approx(0.154165, abs=5e-5)
    assert rows["linear"]["parameters"] == approx({"price_weight": 3.81, "reserve": -0.91}, rel=0.02)
    rule = mechsolve.load_rule("results/duopoly/linear")
    assert rule.recommend([[0.9, 0.7], [0.5, 0.5], [0.5, 0.5]], [[0.4, 0.3], [0.4, 0.4], [0.3, 0.3]]).tolist() == [
        [0, 1],
        [0, 0],
        [0.5, 0.5],
    ]


def test_one_parameter_is_tuned_alone():
    result = mechsolve.evaluate(uniform_market(), "linear:price_weight=4")
    assert (result.rule["tuned"], result.rule["parameters"]["reserve"]) == (["reserve"], approx(-1, abs=0.01))


def test_a_row_without_an_equilibrium_has_no_payoffs():
    result = mechsolve.compare(mechsolve.load("auction"), {"mine": "myopic"}, time_limit=0)
    assert result.rows[-1]["rule"] == "mine"
    assert [result.rows[-1][key] for key in ("verified", "objective", "share_of_optimum")] == [False, None, None]
    assert "none found" in str(result)
    assert result.plot().axes


def test_folds_part_the_data_and_smooth_only_what_is_fitted():
    rows = np.arange(20.0).reshape(10, 2)
    cost = {"observations": [*COSTS, COSTS[0]], "smooth": True}
    instance = mechsolve.build([{"cost": cost, "count": 2}], values={"rows": rows})
    parts = list(Folds(instance, 3, 0))
    assert sorted(np.vstack([held.buyers.rows for _, held in parts]).tolist()) == rows.tolist()
    assert sum(held.sellers[0].cost.weights.sum() for _, held in parts) == 13
    for fitted, held in parts:
        assert not set(fitted.buyers.rows[:, 0]) & set(held.buyers.rows[:, 0])
        assert fitted.sellers[0].cost.sample.weights.sum() + held.sellers[0].cost.weights.sum() == 13
        assert held.sellers[0].cost.describe() == held.sellers[1].cost.describe()


def test_a_rule_fitted_to_few_costs_promises_more_than_it_keeps():
    instance = mechsolve.build([{"cost": {"observations": COSTS}, "value": UNIFORM}])
    result = mechsolve.validate(instance, folds=3, seed=1)
    optimal, _, myopic, _ = result.rows
    assert (optimal["rule"], optimal["in_sample"]) == ("optimal", approx(mechsolve.solve(instance).objective))
    assert optimal["held_out"] < optimal["in_sample"]
    assert optimal["standard_error"] == approx(np.std(optimal["by_fold"], ddof=1) / np.sqrt(3))
    # Nothing is fitted here, and a lone seller's payoffs are linear in her costs' distribution.
    assert (myopic["in_sample"], myopic["held_out"]) == approx([np.mean((1 - COSTS) ** 2) / 8] * 2, abs=1e-5)
    assert "held-out" in str(result)
    assert result.plot().axes


@pytest.mark.parametrize(
    ("cost", "options", "words"),
    [
        (UNIFORM, {}, "no data"),
        ({"observations": [1, 2, 3]}, {}, "too few for 5 folds"),
        ({"observations": COSTS}, {"folds": 1}, "whole number from 2"),
        ({"observations": COSTS}, {"seed": -1}, "seed"),
    ],
)
def test_validation_says_what_it_lacks(cost, options, words):
    with pytest.raises(mechsolve.InputError, match=words):
        mechsolve.validate(mechsolve.build([{"cost": cost, "value": UNIFORM}]), **options)
