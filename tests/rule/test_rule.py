import json
import math

import numpy as np
import pandas
import pytest
from pytest import approx

import mechsolve
from mechsolve.core.money import Money
from mechsolve.market.cells import Cells
from mechsolve.rule.prices import Payments, posted_prices
from tests.markets import UNIFORM, common_market, grid, prices, random_market, uniform_market

both_forms = pytest.mark.parametrize("method", ["full", "decomposed"])


@both_forms
def test_a_price_counts_as_the_next_menu_price(method):
    solution = mechsolve.solve(uniform_market(size=10), method)
    menu, values = prices(solution)[:5], np.linspace(0, 1, 41)[:, None]

    def shares(price):
        return solution.rule.recommend(values, [price]).tolist()

    assert shares((menu[1] + menu[2]) / 2) == shares(menu[2]) != shares(menu[1])
    assert shares(menu[1] + 1e-12) == shares(menu[1])
    assert shares(-5) == shares(menu[0])
    assert shares(menu[4] + 1e-6) == shares(math.inf) == [[0]] * 41


@both_forms
def test_a_dropped_seller_leaves_the_sale_to_her_rival(method):
    rule = mechsolve.solve(mechsolve.build([{"cost": 1}, {"cost": 2}], values={"rows": [[9, 5], [3, 8]]}), method).rule
    assert rule.recommend([9, 5], [1, 2]).tolist() == [1, 0]
    assert rule.recommend([9, 5], [1.5, 2]).tolist() == [0, 1]
    assert rule.recommend([9, 5], [math.inf, math.inf]).tolist() == [0, 0]


@both_forms
def test_values_outside_a_table(method):
    instance = mechsolve.build([{"cost": 1}, {"cost": 1}], values={"rows": [[9, 2], [2, 8], [0, 0]]})
    shares = mechsolve.solve(instance, method).rule.recommend([[8, 3], [1, 1e9], [-4, 0.5]], [1, 1])
    assert shares.tolist() == [[1, 0], [0, 1], [0, 0]]


@both_forms
@pytest.mark.parametrize("seed", range(12))
def test_a_saved_rule_answers_the_same_for_any_query(tmp_path, seed, method):
    solution, random = (mechsolve.solve(random_market(seed, continuous=True), method), np.random.default_rng(seed))
    values, offered = random.uniform(-3, 14, (2, 300, len(solution.rule.sellers)))
    shares = solution.rule.recommend(values, offered)
    assert shares.min() >= 0
    assert shares.sum(axis=1).max() <= 1 + 1e-12
    assert np.array_equal(mechsolve.load_rule(solution.save(tmp_path)).recommend(values, offered), shares)
    assert solution.rule.recommend(values[0], offered[0]) == approx(shares[0])


def test_a_score_rule_stays_small_however_many_buyers(tmp_path):
    rows = np.random.default_rng(0).random((5_000, 3))
    mechsolve.solve(mechsolve.build([{"cost": UNIFORM, "count": 3}], values={"rows": rows})).save(tmp_path)
    assert (tmp_path / "rule.json").stat().st_size < 20_000
    assert json.loads((tmp_path / "rule.json").read_text())["format"] == 2
    assert mechsolve.verify(tmp_path)["verified"]


def test_labels_are_matched_to_sellers_by_name():
    table = pandas.DataFrame({"b": [9.0, 1.0], "a": [2.0, 4.0]})
    solution = mechsolve.solve(
        mechsolve.build([{"name": "a", "cost": 0}, {"name": "b", "cost": 5}], values={"rows": table})
    )
    assert solution.objective == approx(4)
    assert solution.rule.recommend(table, {"b": 5, "a": 0}).tolist() == [[0, 1], [1, 0]]
    assert solution.rule.recommend(table.iloc[0], [0, 5]).tolist() == [0, 1]


def test_ties_split_evenly():
    solution = mechsolve.solve(common_market(3))
    assert solution.rule.recommend([1, 1, 1], [prices(solution)[3]] * 3) == approx([1 / 3] * 3)


@both_forms
def test_signals_are_read_from_values_where_they_can_be(method):
    rule = mechsolve.solve(uniform_market(size=10, signal={"cuts": [0.5]}), method).rule
    assert rule.recommend([0.45], [0.3]).tolist() == rule.recommend([0.45], [0.3], signals=[0]).tolist() == [0]
    assert rule.recommend([0.55], [0.3], signals=[1]).tolist() == [1]
    with pytest.raises(mechsolve.InputError, match="unknown signal '7'"):
        rule.recommend([0.55], [0.3], signals=[7])


def test_noisy_signals_must_be_given():
    rule = mechsolve.solve(mechsolve.load("noisy_signal")).rule
    assert rule.recommend([[0.4, 0.1]] * 2, [0.3, math.inf], signals=[[0, 0], [1, 0]])[:, 0].tolist() == [0, 1]
    with pytest.raises(mechsolve.InputError, match="needs the signal"):
        rule.recommend([0.4, 0.1], [0.3, 0.3])


def test_without_the_gate_other_prices_meet_adversarial_advice():
    instance = mechsolve.build([{"cost": 0, "value": UNIFORM}], grid=grid(100), gatekeeping=False)
    rule = mechsolve.solve(instance).rule
    assert rule.recommend([[0.58], [0.62]], [0.3])[:, 0].tolist() == [0, 1]  # the mean of values below 0.6 is 0.3
    assert rule.recommend([[1.0]] * 3, [[0.51], [math.inf], [-1]])[:, 0].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("values", "offered"),
    [([1], [1, 1]), ([1, math.nan], [1, 1]), ([1, 1], [math.nan, 1]), ([[1, 1]] * 2, [[1, 1]] * 3), ("ab", [1, 1])],
)
def test_bad_queries_are_refused(values, offered):
    with pytest.raises(mechsolve.InputError):
        mechsolve.solve(uniform_market(2, 3)).rule.recommend(values, offered)


def menu(trade, value, revenue):
    costs = Cells(*np.array([[6, 8], [6, 8], [0.5, 0.5], [6, 8]], dtype=float))
    return posted_prices(
        costs, np.array(trade), np.array(value), np.array(revenue), Money(0, 1), Payments(lowest_rents=False)
    )


def test_of_two_types_at_one_price_the_idle_one_stays_out():
    assert menu([1 / 3, 1 / 6], [8 / 3, 8 / 6], [8 / 3, 8 / 6]) == approx([8, math.inf])


def test_but_she_stays_in_if_the_buyer_gains_from_her():
    cheap, dear = menu([1 / 3, 1 / 6], [8 / 3, 9 / 6], [8 / 3, 8 / 6])
    assert cheap < dear == approx(cheap)


def test_noise_in_trade_probabilities_makes_no_prices():
    assert menu([0.5, 0.5 + 1e-13], [5, 5], [4, 4]) == approx([8, 8])
    assert menu([0.5, 1e-13], [5, 0], [3, 1e-9]) == approx([6, math.inf])
