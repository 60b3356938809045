import shutil
import subprocess

import pytest

import mechsolve
from mechsolve.report.latex import escape
from tests.markets import UNIFORM, grid

NAMES = ["A&B_50%", "[1]{x}#$~^\\input", "*é ß α≤ 株 a--b <|>"]


@pytest.fixture(scope="module")
def solution():
    sellers = [{"name": name, "cost": UNIFORM | {"low": -k / 9}, "value": UNIFORM} for k, name in enumerate(NAMES)]
    return mechsolve.solve(mechsolve.build(sellers, grid=grid(3)))


def compiles(source, folder):
    (folder / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{source}\end{{document}}"
    )
    return not subprocess.run(
        ["pdflatex", "-interaction=batchmode", "a.tex"], cwd=folder, capture_output=True
    ).returncode


def test_text_is_escaped(solution):
    assert escape("A&B_50% é") == r"A\&B\_50\% \'{e}"
    assert r"A\&B\_50\%: profit &" in solution.to_latex()
    assert r"$-0.1111" in solution.to_latex("types")
    with pytest.raises(mechsolve.InputError, match="cannot be a LaTeX key"):
        solution.to_latex(label="a}b")


def test_a_caveat_goes_with_its_table(solution):
    assert "relative width" in solution.to_latex().partition(r"\bottomrule")[2]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_tables_compile(solution, tmp_path):
    tables = [solution.to_latex(caption="50% & more", label="tab:a_b"), *map(solution.to_latex, ("types", "sellers"))]
    assert compiles("\n".join([*tables, mechsolve.inspect(solution, ranges=False).to_latex("pooling")]), tmp_path)
    assert not compiles(NAMES[0], tmp_path)


def test_commands_print_latex_and_nothing_else(cli):
    for command in (["solve", "uniform"], ["verify", "results/uniform"], ["inspect", "results/uniform", "--no-ranges"]):
        run = cli(*command, "--latex")
        assert (run.status, run.out[:15], run.out[-14:]) == (0, r"\begin{tabular}", "\\end{tabular}\n")
    assert cli("solve", "uniform", "--latex", "--json").status == 2
