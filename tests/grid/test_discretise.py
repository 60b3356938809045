import numpy as np
import pytest
import scipy.stats
from pytest import approx

import mechsolve
from mechsolve.grid.discretise import discretise
from tests.markets import UNIFORM, common_market, grid, uniform_between, uniform_market


def cost_cells(cost, size, **settings):
    return discretise(mechsolve.build([{"cost": cost, "value": 1e9}], grid=grid(size) | settings)).sellers[0].costs


def test_edges_move_onto_density_jumps_and_skip_gaps():
    parts = [{"weight": 0.5, **uniform_between(0, 1)}, {"weight": 0.5, **uniform_between(100, 101.03)}]
    cells = cost_cells({"mixture": parts}, 10)
    assert len(cells) == 10
    assert (cells.high[4], cells.low[5]) == (1, 100)


def test_edges_move_onto_value_atoms_only_where_obedience_can_bind():
    def edges(objective):
        return discretise(common_market(2, value=0.77, size=10, objective=objective)).sellers[0].costs.high

    assert 0.77 in edges({"lambda": 1})
    assert edges({"alpha": 1}) == approx(np.arange(1, 11) / 10)


def test_observed_costs_stay_exact_and_then_group_with_exact_moments():
    data = np.random.default_rng(0).lognormal(12, 2, 300)
    assert cost_cells(data, 300).mean.tolist() == sorted(data)
    grouped = cost_cells(data, 20)
    assert len(grouped) <= 20
    for low, high, mass, mean in zip(grouped.low, grouped.high, grouped.mass, grouped.mean, strict=True):
        inside = data[(data >= low) & (data <= high)]
        assert (mass, mean) == approx((len(inside) / 300, inside.mean()))


def test_listed_atoms_are_never_grouped():
    assert len(cost_cells({"points": list(range(30))}, 5)) == 30


def test_spacing_by_mass():
    cells = cost_cells({"dist": "exponential", "mean": 1, "high": 40}, 8, spacing="mass")
    assert cells.mass == approx(np.full(8, 1 / 8))


def test_equal_rows_merge_and_none_is_lost():
    rows = np.repeat(np.random.default_rng(0).random((400, 2)), 2, axis=0)
    sellers = discretise(mechsolve.build([{"cost": 0, "count": 2}], values={"rows": rows}, grid=grid(3))).sellers
    assert sellers[0].weight == approx(np.full(400, 1 / 400))


@pytest.mark.parametrize(
    ("rows", "groups"), [([[1, 2], [2, 1]], 1), ([[1, 2], [2, 1], [2, 1]], 2), ([[1, 2], [2, 2]], 2)]
)
def test_sellers_are_identical_only_if_the_table_is_symmetric(rows, groups):
    assert len(discretise(mechsolve.build([{"cost": UNIFORM, "count": 2}], values={"rows": rows})).groups) == groups


@pytest.mark.parametrize("correlation", [-1, -0.6, 0.3, 0.99, 1])
def test_the_copula_has_the_right_orthant_probability_and_marginals(correlation):
    first, second = discretise(uniform_market(2, 10, values={"correlation": correlation})).sellers
    both_low = first.weight[(first.value < 0.5) & (second.value < 0.5)].sum()
    assert both_low == approx(0.25 + np.arcsin(correlation) / (2 * np.pi), abs=1e-10)
    assert np.bincount(second.level, second.weight) == approx(np.full(10, 0.1))
    assert np.bincount(second.level, second.weight * second.value) == approx((np.arange(10) + 0.5) / 100)


def test_a_correlation_matrix_matches_simulation():
    matrix = [[1, 0.7, -0.2], [0.7, 1, 0.1], [-0.2, 0.1, 1]]
    sellers = discretise(uniform_market(3, 2, values={"correlation": matrix})).sellers
    draws = scipy.stats.norm.cdf(np.random.default_rng(0).multivariate_normal([0, 0, 0], matrix, 400_000))
    cell = (draws > 0.5) @ [4, 2, 1]
    assert sellers[0].weight == approx(np.bincount(cell) / len(cell), abs=2e-3)
    assert sellers[0].value == approx(np.bincount(cell, draws[:, 0]) / np.bincount(cell), abs=4e-3)


def test_each_form_of_signal():
    def masses(signal, **options):
        sellers = [{"name": "a", "cost": 0, "signal": signal}, {"name": "b", "cost": 0}]
        values = {"rows": [[1, 9], [2, 9], [3, 1], [3, 1]], "labels": {"region": ["n", "s", "s", "n"]}}
        seller = discretise(mechsolve.build(sellers, values=values, **options)).sellers[0]
        return dict(zip(seller.signal_labels, seller.signal_mass.tolist(), strict=True))

    assert masses("none") == {None: 1}
    assert masses("value") == {1: 0.25, 2: 0.25, 3: 0.5}
    assert masses({"cuts": [2]}) == {0: 0.25, 1: 0.75}
    assert masses({"cuts": [2], "of": "b"}) == {0: 0.5, 1: 0.5}
    assert masses({"cuts": [2], "likelihood": [[1, 0], [0.2, 0.8]]}) == approx({0: 0.4, 1: 0.6})
    assert masses({"column": "region"}) == {"n": 0.5, "s": 0.5}


def test_a_cut_becomes_a_cell_edge():
    assert discretise(uniform_market(size=4, signal={"cuts": [0.3]})).sellers[0].signal_mass == approx([0.3, 0.7])
