import numpy as np
import pytest
import scipy.stats
from pytest import approx
from scipy.integrate import solve_ivp

import mechsolve
from mechsolve.game.bertrand.check import evaluate
from mechsolve.game.bertrand.equilibrium import bertrand_equilibrium
from mechsolve.game.bertrand.market import nodes, segments
from tests.markets import UNIFORM, beta, common_market, uniform_between, uniform_market


def equilibrium(instance):
    result = bertrand_equilibrium(instance)
    assert result["verified"]
    return result, np.array(result["sellers"][0]["costs"]), np.array(result["sellers"][0]["prices"])


def one_good(value, *costs):
    return mechsolve.build([{"cost": cost} for cost in costs], values={"common": value})


def test_the_myopic_benchmark():
    result, costs, prices = equilibrium(uniform_market())
    assert (result["buyer_surplus"], result["seller_surplus"]) == approx((1 / 24, 1 / 12), abs=1e-5)
    assert prices == approx((1 + costs) / 2, abs=1e-3)


def test_full_information_lets_a_myopic_buyers_seller_take_everything():
    result = equilibrium(uniform_market(signal="value"))[0]
    assert (result["buyer_surplus"], result["seller_surplus"]) == approx((0, 1 / 6), abs=1e-4)


@pytest.mark.parametrize(("x", "y", "count"), [(1, 1, 2), (2, 0.5, 3), (3, 2, 5), (1, 3, 20), (1.5, 1, 4)])
def test_the_price_formula(x, y, count):
    _, costs, prices = equilibrium(common_market(count, beta(1, y), cost=beta(1, x)))
    markup = 1 / (1 + y + (count - 1) * x)
    assert prices == approx(markup + (1 - markup) * costs, abs=1e-3)


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_buyer_surplus_with_a_known_value(count):
    assert equilibrium(common_market(count))[0]["buyer_surplus"] == approx((count - 1) / (count + 1), abs=1e-5)


def first_order_buyer_surplus(first, second):
    """For a good worth 1: shoot the first-order conditions with scipy, bisecting on the lowest price."""

    def slopes(price, state):
        quantiles, markups = (state[:2], price - np.array([first.ppf(min(state[0], 1)), second.ppf(min(state[1], 1))]))
        return [*((1 - quantiles) / markups[::-1]), np.prod(1 - quantiles)]

    def collapse(price, state):
        return price - max(first.ppf(min(state[0], 1)), second.ppf(min(state[1], 1))) - 1e-4

    collapse.terminal = True
    low, high = max(first.ppf(0), second.ppf(0)) + 1e-3, 1
    for _ in range(14):
        start = (low + high) / 2
        path = solve_ivp(slopes, (start, 1), [0, 0, 0], events=collapse, rtol=1e-6, atol=1e-8)
        low, high = (start, high) if path.status else (low, start)
    return 1 - (start + path.y[2, -1])  # the mean price is the lowest plus the integral of its survival


@pytest.mark.parametrize(
    "costs",
    [
        (scipy.stats.uniform(0, 1), scipy.stats.uniform(0.2, 0.8)),
        (scipy.stats.uniform(0, 1), scipy.stats.uniform(0, 0.5)),
        (scipy.stats.beta(1, 2), scipy.stats.beta(2, 2)),
    ],
)
def test_different_sellers_agree_with_the_first_order_conditions(costs):
    result = equilibrium(one_good(1, *costs))[0]
    assert result["seller_regret"] < 1e-4
    assert result["buyer_surplus"] == approx(first_order_buyer_surplus(*costs), abs=1e-3)


def test_three_different_sellers_and_an_uncertain_value():
    result = equilibrium(one_good(UNIFORM, UNIFORM, beta(2, 2), uniform_between(0.3, 0.9)))[0]
    profits = [seller["profit"] for seller in result["sellers"]]
    assert profits == sorted(profits, reverse=True)


@pytest.mark.parametrize(
    ("value", "costs", "price"), [(1, (0.2, 0.5), 0.5), (1, (0.2, 0.2), 0.2), (UNIFORM, (0, 0.9), 0.5)]
)
def test_known_costs(value, costs, price):
    assert equilibrium(one_good(value, *costs))[2] == approx([price], abs=1e-3)


def test_differentiated_goods_with_known_costs():
    # With uniform values and no costs, the first-order condition is p² + 2p − 1 = 0.
    instance = mechsolve.build([{"cost": 0, "value": UNIFORM, "count": 2}])
    assert equilibrium(instance)[2] == approx([np.sqrt(2) - 1], abs=1e-3)


def test_a_long_tail_of_values_neither_blurs_prices_nor_loosens_the_check():
    # Exponential values give every seller a markup equal to their mean.
    value = {"dist": "exponential", "mean": 1, "high": 1000}
    assert equilibrium(mechsolve.build([{"cost": 0, "value": value, "count": 2}]))[2] == approx([1], abs=2e-3)
    values = {"rows": [[1, 0], [0, 1], [1, 1], [1e4, 1e4]], "probs": [0.33, 0.33, 0.339999, 1e-6]}
    assert not bertrand_equilibrium(mechsolve.build([{"cost": 0, "count": 2}], values=values))["verified"]


def test_a_negligible_change_in_the_tail_does_not_move_prices():
    def price(high):
        value = {"dist": "exponential", "mean": 1, "high": high}
        return equilibrium(mechsolve.build([{"cost": 0, "value": value, "count": 2}]))[2][0]

    assert [price(1000.001), price(1000.002)] == approx([price(1000)] * 2, abs=1e-5)


def test_correlation_sharpens_competition():
    def surplus(values):
        return equilibrium(mechsolve.build([{"cost": 0.1, "value": UNIFORM, "count": 2}], values=values))[0][
            "seller_surplus"
        ]

    assert surplus({"correlation": 0.5}) < surplus(None) - 0.02


def test_differentiated_goods_with_private_costs_match_simulation():
    result, costs, prices = equilibrium(uniform_market(2))
    c, v = np.random.default_rng(0).random((2, 400_000, 2))
    assert np.maximum((v - np.interp(c, costs, prices)).max(axis=1), 0).mean() == approx(
        result["buyer_surplus"], abs=1e-3
    )


def test_a_table_of_captive_buyers():
    instance = mechsolve.build([{"cost": uniform_between(0, 2), "count": 2}], values={"rows": [[5, 0], [0, 3]]})
    result = equilibrium(instance)[0]
    assert [seller["profit"] for seller in result["sellers"]] == approx([2, 1])


def test_where_there_is_no_pure_equilibrium_it_says_so():
    result = bertrand_equilibrium(one_good(1, {"points": [0, 0.5]}, {"points": [0, 0.5]}))
    assert not result["verified"]
    assert result["seller_regret"] > 0.01


@pytest.mark.parametrize("instance", [common_market(2), uniform_market(2), mechsolve.load("buyers")], ids=str)
def test_the_check_catches_prices_that_are_no_equilibrium(instance):
    market = segments(instance)[0][2]
    assert evaluate(market, [nodes(costs) + 0.01 * market.scale for costs in market.costs]).regret > 0.01 * market.scale
