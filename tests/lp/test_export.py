"""Exported files, read back by HiGHS, CBC and GLPK."""

import shutil
import subprocess

import highspy
import numpy as np
import pytest
from pytest import approx

import mechsolve
from tests.lp.kinds import MANY_KINDS, RIVALS
from tests.markets import grid


def by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue(), dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))


def by_cbc(path):
    subprocess.run(["cbc", path, "solve", "solution", out := path.with_suffix(".txt")], capture_output=True, timeout=60)
    status, *rows = out.read_text().splitlines()
    assert status.startswith("Optimal")
    return float(status.split()[-1]), {row.split()[1]: float(row.split()[2]) for row in rows}


def by_glpk(path):
    form, out = "--lp" if path.suffix == ".lp" else "--freemps", path.with_suffix(".txt")
    subprocess.run(["glpsol", form, path, "-o", out], capture_output=True, timeout=60, check=True)
    words = out.read_text().split()
    assert words[words.index("Status:") + 1] == "OPTIMAL"  # and not INTEGER OPTIMAL
    values = {word: float(words[k + 2]) for k, word in enumerate(words) if word.startswith(("Q_", "q_"))}
    return float(words[words.index("Objective:") + 3]), values


@pytest.mark.parametrize(("name", "minimise"), [("m.lp", False), ("m.lp", True), ("m.mps", True)])
@pytest.mark.parametrize(("program", "reader"), [(None, by_highs), ("cbc", by_cbc), ("glpsol", by_glpk)])
def test_three_solvers_find_one_allocation(tmp_path, program, reader, name, minimise):
    if program and not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    instance = mechsolve.build(RIVALS, grid=grid(3))
    solution = mechsolve.solve(instance)
    assert mechsolve.export(instance, tmp_path / name, minimise=minimise)["notes"] == []
    value, columns = reader(tmp_path / name)
    assert value == approx(-solution.objective if minimise else solution.objective)
    found = [[columns.get(f"Q_{seller}_{i}", 0) for i in range(3)] for seller in "ab"]
    assert np.array(found) == approx(np.array([own.trade[0] for own in solution.play.sellers]), abs=1e-5)


def test_the_command_warns_of_an_mps_file_that_maximises(cli):
    assert "export with --minimise" in cli("export", "uniform", "--grid", 3, "m.mps").err
    run = cli("export", "uniform", "--grid", 3, "m.mps", "--minimise", "--json")
    assert (run.err, run.json["objective"]) == ("", "minimise -W")


@pytest.mark.parametrize("name", MANY_KINDS)
def test_every_kind_of_market_exports_its_optimum(tmp_path, name):
    instance = mechsolve.build(**MANY_KINDS[name], grid=grid(4))
    mechsolve.export(instance, tmp_path / "m.mps")
    assert by_highs(tmp_path / "m.mps")[0] == approx(mechsolve.solve(instance, "full").objective)
