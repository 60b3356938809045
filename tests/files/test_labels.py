"""Labelled columns, and other Python objects, in `build`."""

import numpy as np
import pandas
import pyarrow
import pytest
import scipy.stats
from pytest import approx

import mechsolve
from mechsolve.files.instance import describe

SELLERS = [{"name": "a", "cost": 1, "count": 2}, {"name": "big_co", "cost": 9}]
A, B = [10.0, 20, 30], [1.0, 2, 3]
FRAME = pandas.DataFrame({"big_co": B, "a": A})


def build(rows, sellers=SELLERS, **keys):
    return mechsolve.build(sellers, values={"rows": rows, **keys})


@pytest.mark.parametrize(
    "rows",
    [
        FRAME,
        FRAME.set_axis(["Big Co", "A"], axis=1),
        FRAME.set_axis(["value_big_co", "a_value"], axis=1),
        FRAME.set_axis(["v3", "v1"], axis=1).assign(v2=A),
        FRAME.set_axis(pandas.MultiIndex.from_product([["wtp"], list(FRAME)]), axis=1),
        FRAME.astype("Float64"),
        FRAME.to_records(index=False),
        FRAME.to_dict("records"),
        [row for _, row in FRAME.iterrows()],
        pyarrow.table({"big_co": B, "a": A}),
        {"BIGCO": B, "a2": A, "A_1": np.array(A)},
        pandas.DataFrame(np.array([A, B]).T),
    ],
)
def test_columns_are_matched_by_name(rows):
    instance = build(rows)
    assert (instance.buyers.rows.T.tolist(), instance.notes) == ([A, A, B], ())


def test_swapped_columns_give_the_right_value():
    assert mechsolve.solve(build(FRAME)).objective == approx(19)


def test_names_that_differ_only_in_case_stay_apart():
    sellers = [{"name": "a", "cost": 0}, {"name": "A", "cost": 0}]
    assert build({"A": B, "a": A}, sellers).buyers.rows.T.tolist() == [A, B]


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ({"x": A, "y": B}, "x, y name no seller, so they were taken in order"),
        ({"v0": A, "v1": A, "v2": B}, "taken in order"),
        (FRAME.assign(weight=1), "weight name no seller, and were not used"),
    ],
)
def test_unrelated_labels_get_a_note(rows, note):
    instance = build(rows)
    assert instance.buyers.rows.T.tolist() == [A, A, B]
    assert note in instance.notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"other": B, "a": A}, "name some sellers, but not big_co"),
        ({"big_co": B, "a_1": A}, "but not a_2"),
        ({"bgi_co": B, "x": A}, "'bgi_co' is close to 'big_co'"),
        ({"wtp_big_co": B, "wtp_a": A}, "'wtp_big_co' is close"),
        ({"price_big_co": B, "price_a": A}, "does not name her value"),
        ({"a": A, "big co": B, "BigCo": B}, "both name big_co"),
        (pandas.concat([FRAME, FRAME["a"]], axis=1), "both name a_1"),
        (FRAME.T, "transpose"),
        ({"a": A, "big_co": B[:2]}, "differ in length"),
        (FRAME.astype("Float64").where(FRAME < 30), "column 'a'"),
    ],
)
def test_labels_that_cannot_be_matched_are_an_error(rows, message):
    with pytest.raises(mechsolve.InputError, match=message):
        build(rows)


@pytest.mark.parametrize(("columns", "noted"), [(["Big Co", "A"], True), (["A", "Big Co"], False)])
def test_listed_columns_go_by_position_with_a_note_if_they_seem_swapped(columns, noted):
    assert any("another order" in note for note in build(FRAME, columns=columns).notes) == noted


@pytest.mark.parametrize("labels", [np.array([1, 2, 1]), list(np.array([1, 2, 1])), pandas.Series([1, 2, 1])])
def test_numpy_labels(labels):
    assert build(FRAME, labels={"tier": labels}).buyers.labels == {"tier": ["1", "2", "1"]}


@pytest.mark.parametrize(
    "labels",
    [
        ["x", float("nan"), "y"],
        pandas.Series(["x", None, "y"]),
        pandas.Series([1, None, 2], dtype="Int64"),
        pandas.Categorical(["x", None, "y"]),
        np.ma.masked_equal([1, 0, 2], 0),
    ],
)
def test_a_missing_label_is_not_a_segment(labels):
    with pytest.raises(mechsolve.InputError, match="entry 2 of 'tier' is missing"):
        build(FRAME, labels={"tier": labels})


def cost(given):
    return mechsolve.build([{"cost": given, "value": 20}]).sellers[0].cost


def test_masked_observations_are_left_out_with_their_weights():
    seen = np.ma.masked_equal([3, -99, 5], -99)
    instance = mechsolve.build([{"cost": seen, "value": 9}])
    assert instance.sellers[0].cost.atoms.tolist() == [3, 5] and "left out 1 of 3" in instance.notes[0]
    assert cost({"observations": seen, "weights": [1, 9, 3]}).atom_masses.tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    "values",
    [
        {"rows": np.ma.masked_equal([[1, 2], [0, 3]], 0)},
        {"rows": list(np.ma.masked_equal([[1, 2], [0, 3]], 0))},
        {"rows": {"a": np.ma.masked_equal([1, 0], 0), "big_co": [1, 2]}},
        {"rows": [[1, 2], [3, 4]], "probs": np.ma.masked_equal([1, 0], 0)},
        {"common": {"points": np.ma.masked_equal([1, 0], 0)}},
        {"common": np.ma.masked},
    ],
)
def test_no_other_mask_is_lost(values):
    with pytest.raises(mechsolve.InputError, match="masked"):
        mechsolve.build(SELLERS, values=values)


@pytest.mark.parametrize(
    ("given", "points", "masses"),
    [
        (scipy.stats.binom(2, 0.5, loc=0.5), [0.5, 1.5, 2.5], [0.25, 0.5, 0.25]),
        ({"dist": scipy.stats.binom(2, 0.5, 0.1), "low": 1.1}, [1.1, 2.1], [2 / 3, 1 / 3]),
        ({"dist": scipy.stats.poisson(1), "low": -np.inf, "high": np.int64(1)}, [0, 1], [0.5, 0.5]),
        (scipy.stats.randint(low=1, high=3), [1, 2], [0.5, 0.5]),
        (scipy.stats.rv_discrete(values=([1.5, 4], [0.25, 0.75])), [1.5, 4], [0.25, 0.75]),
    ],
)
def test_discrete_scipy_distributions(given, points, masses):
    assert (cost(given).atoms, cost(given).atom_masses) == (approx(points), approx(masses))


def test_an_open_lattice_ends_where_nothing_is_left_or_is_refused():
    for given, mean in ((scipy.stats.poisson(2.5), 2.5), (scipy.stats.skellam(1, 4), -3)):
        found = cost(given)
        assert found.atoms @ found.atom_masses == approx(mean, abs=1e-12) and len(found.atoms) < 60
    for given in (scipy.stats.zipf(2.5), scipy.stats.poisson(1e6)):
        with pytest.raises(mechsolve.InputError, match="low and high"):
            cost(given)


def test_a_misspelt_key_beside_a_discrete_distribution():
    with pytest.raises(mechsolve.InputError, match=r"unknown key 'hihg'.*'high'"):
        cost({"dist": scipy.stats.binom(9, 0.5), "hihg": 3})


def test_a_half_normal_is_solved_and_saved(tmp_path):
    costs = [{"dist": scipy.stats.truncnorm(0, np.inf), "high": 2}, {"dist": scipy.stats.norm(), "low": 0, "high": 2}]
    half, cut = (mechsolve.solve(mechsolve.build([{"cost": c, "value": 2}], grid={"costs": 5})) for c in costs)
    assert half.objective == approx(cut.objective)
    assert mechsolve.verify(half.save(tmp_path))["verified"]


def test_numpy_scalars_stand_for_pythons():
    seller = {"name": np.int64(7), "count": np.int64(2), "cost": {"points": range(2)}, "value": np.array(2.0)}
    instance = mechsolve.build([seller], grid={"costs": np.int32(4), "value_edges": np.ones(1)}, gatekeeping=np.True_)
    assert [own.name for own in instance.sellers] == ["7_1", "7_2"]


def test_a_correlation_matrix_is_matched_by_name():
    names, matrix = ["a", "b", "c"], np.array([[1, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]])
    sellers = [{"name": name, "cost": 0, "value": scipy.stats.uniform()} for name in names]
    shuffled = pandas.DataFrame(matrix, names, names).loc[["b", "c", "a"], ["c", "a", "b"]]
    assert describe(mechsolve.build(sellers, values={"correlation": shuffled}))["values"] == {
        "correlation": matrix.tolist()
    }
