"""Observations that stand for a continuous distribution."""

import numpy as np
import pytest
import scipy.stats
from pytest import approx

import mechsolve
from mechsolve.market.smoothing import smoothed
from mechsolve.market.spacing import partition

RANDOM = np.random.default_rng(0)
BULK = RANDOM.uniform(1, 2, 60)
SAMPLES = {
    "two": [3, 5],
    "two from zero": [0, 1],
    "ties": [1] * 50 + [2] * 3 + [5] * 20,
    "mostly zero": [0] * 90 + [1, 2, 3],
    "near ties": [0.1 + 0.2, 0.3, 0.3 + 1e-13, 1, 1 + 1e-15, 2],
    "outlier": [*BULK, 1e6],
    "outliers on both sides": [-1e4, *BULK, 50, 50.1, 1e9],
    "outlier at zero": [0, *(BULK + 100)],
    "negative": RANDOM.normal(-5, 1, 200),
    "heavy tail": RANDOM.lognormal(0, 2, 100_000),
    "tiny": BULK * 1e-30,
}


@pytest.mark.parametrize("name", SAMPLES)
def test_it_is_a_density_with_the_samples_mean(name):
    sample = np.array(SAMPLES[name], dtype=float)
    found = smoothed(sample)
    cells = partition(found, 50)
    # No density on positive amounts has the mean 0, so a zero that stands alone moves up a little.
    assert cells.mass @ cells.mean == approx(sample.mean(), rel=1e-5 if name == "outlier at zero" else 1e-7, abs=0)
    assert found.above(np.array([-np.inf, found.low, found.high, np.inf])) == approx([1, 1, 0, 0])
    assert not len(found.atoms) and not found.observed and len(found.jumps) <= 8
    assert found.low >= 0 or sample.min() < 0
    left, right = cells.mean + np.outer([-1e-4, 1e-4], cells.high - cells.low)
    slope = found.between(left, right) / (right - left)
    assert found.density(cells.mean) == approx(slope, rel=1e-2)


def test_an_outlier_does_not_take_the_cells():
    assert (partition(smoothed(SAMPLES["outlier"]), 50).high < 3).sum() >= 40


@pytest.mark.parametrize("truth", [scipy.stats.uniform(), scipy.stats.lognorm(1), scipy.stats.expon()])
def test_a_large_sample_gives_back_its_distribution(truth):
    shares = np.linspace(0.01, 0.99, 99)
    assert smoothed(truth.rvs(100_000, random_state=0)).above(truth.isf(shares)) == approx(shares, abs=0.006)


@pytest.mark.parametrize("count", [30, 3_000])
def test_the_key_survives_a_result_folder(tmp_path, count):
    np.savetxt(tmp_path / "c.csv", np.random.default_rng(0).uniform(0, 1, count), header="cost", comments="")
    seller = {"cost": {"file": tmp_path / "c.csv", "column": "cost", "smooth": True}, "value": scipy.stats.uniform()}
    solution = mechsolve.solve(mechsolve.build([seller], grid={"costs": 30, "values": 30}))
    assert solution.verified and solution.objective == approx(1 / 12, rel=0.4 if count < 100 else 0.05)
    saved = mechsolve.load(solution.save(tmp_path / "out") / "instance.toml")
    assert len(saved.sellers[0].cost.sample.atoms) == count
    assert mechsolve.solve(saved).objective == approx(solution.objective, rel=1e-12)


def test_equal_observations_stay_one_amount():
    instance = mechsolve.build([{"cost": {"observations": [2, 2], "smooth": True}, "value": 3}])
    assert instance.sellers[0].cost.atoms.tolist() == [2] and "changes nothing" in instance.notes[0]
