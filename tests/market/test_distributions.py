import numpy as np
import pytest
import scipy.stats
from pytest import approx

import mechsolve
from mechsolve.market.spacing import partition
from tests.markets import UNIFORM, uniform_between


def cost(given):
    return mechsolve.build([{"cost": given, "value": 1}]).sellers[0].cost


@pytest.mark.parametrize(
    ("given", "frozen"),
    [
        (uniform_between(2, 5), scipy.stats.uniform(2, 3)),
        ({"dist": "beta", "a": 0.5, "b": 3, "low": 1, "high": 4}, scipy.stats.beta(0.5, 3, 1, 3)),
        ({"dist": "triangular", "low": 0, "mode": 1, "high": 4}, scipy.stats.triang(0.25, 0, 4)),
        ({"dist": "triangular", "low": 0, "mode": 0, "high": 4}, scipy.stats.triang(0, 0, 4)),
        ({"dist": "triangular", "low": 0, "mode": 4, "high": 4}, scipy.stats.triang(1, 0, 4)),
        ({"dist": "normal", "mean": 5, "sd": 2, "low": 0, "high": 8}, scipy.stats.norm(5, 2)),
        ({"dist": "lognormal", "mu": 1, "sigma": 0.5, "low": 1, "high": 9}, scipy.stats.lognorm(0.5, 0, np.e)),
        ({"dist": "exponential", "mean": 2, "low": 1, "high": 7}, scipy.stats.expon(0, 2)),
        ({"dist": "scipy.gamma", "a": 2, "scale": 3, "low": 0, "high": 30}, scipy.stats.gamma(2, 0, 3)),
        (scipy.stats.uniform(2, 3), scipy.stats.uniform(2, 3)),
        ({"dist": scipy.stats.norm(5, scale=2), "low": 0, "high": 8}, scipy.stats.norm(5, 2)),
        ({"min_of": [UNIFORM, UNIFORM, UNIFORM]}, scipy.stats.beta(1, 3)),
    ],
)
def test_cells_have_the_masses_and_means_that_scipy_gives(given, frozen):
    cells = partition(cost(given), 5)
    masses = frozen.cdf(cells.high) - frozen.cdf(cells.low)
    assert cells.mass == approx(masses / masses.sum())
    means = [frozen.expect(lb=a, ub=b, conditional=True) for a, b in zip(cells.low, cells.high, strict=True)]
    assert cells.mean == approx(means, abs=1e-8)


def test_a_far_tail_keeps_its_relative_accuracy():
    cells = partition(cost({"dist": "normal", "mean": 0, "sd": 1, "low": 0, "high": 15}), 15)
    assert cells.mass[-1] == approx(2 * (scipy.stats.norm.sf(14) - scipy.stats.norm.sf(15)), rel=1e-9, abs=0)
    assert cells.mean[-1] == approx(scipy.stats.truncnorm(14, 15).mean())


def test_a_spike_inside_one_cell_is_found():
    cells = partition(cost({"dist": "normal", "mean": 0.013, "sd": 1e-5, "low": 0, "high": 1}), 2)
    assert cells.mass @ cells.mean == approx(0.013, abs=1e-10)


def test_the_minimum_of_an_atom_and_a_density():
    cells = partition(cost({"min_of": [UNIFORM, {"points": [0.5, 2]}]}), 4)
    assert cells.low.tolist() == [0, 0.25, 0.5, 0.5, 0.75]
    assert cells.mass == approx([0.25, 0.25, 0.25, 0.125, 0.125])


def test_a_discrete_scipy_distribution_keeps_its_atoms():
    assert cost(scipy.stats.binom(2, 0.5)).atom_masses == approx([0.25, 0.5, 0.25])


def test_a_merged_seller_has_the_lower_cost_and_the_first_product():
    sellers = [{"name": "a", "cost": 3}, {"name": "b", "cost": 1}, {"name": "c", "cost": 2}]
    merged = mechsolve.merge(mechsolve.build(sellers, values={"rows": [[5, 9, 4]]}), "a", "b")
    solution = mechsolve.solve(merged)
    assert (solution.rule.sellers, solution.objective) == (("a+b", "c"), approx(4))
    with pytest.raises(mechsolve.InputError, match="no seller is called 'z'"):
        mechsolve.merge(merged, "c", "z")
