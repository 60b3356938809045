import csv
import re
from pathlib import Path

import pytest
from matplotlib.text import Text
from pytest import approx

import mechsolve
from mechsolve.report import solution_figures
from mechsolve.report.canvas import plot
from mechsolve.report.saved_figures import render
from tests.markets import UNIFORM, grid

NAMES = ["<script>alert(1)</script>", "=1+1", "[bold]$\\frac$[/x]", "_x\x1b[2J"]


@pytest.fixture(scope="module")
def solution():
    sellers = [{"name": name, "cost": UNIFORM | {"high": 1 + k / 9}, "value": UNIFORM} for k, name in enumerate(NAMES)]
    return mechsolve.solve(mechsolve.build(sellers, grid=grid(5), name="<b>$x^$"))


def test_the_report_is_self_contained_and_names_stay_text(solution, tmp_path):
    solution.save(tmp_path, report=True)
    page = (tmp_path / "report.html").read_text()
    for html in (page, solution._repr_html_()):
        assert "&lt;script&gt;" in html
        assert not re.search("<script|<b>", html)
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 5
    assert len(list(tmp_path.glob("*.pdf"))) == len(list(tmp_path.glob("*.png"))) == 5
    assert "'=1+1" in {row["seller"] for row in csv.DictReader((tmp_path / "types.csv").read_text().splitlines())}
    solution.save(tmp_path)
    assert not (tmp_path / "report.html").exists()  # it would describe an earlier solve


def test_names_stay_text_in_the_terminal(solution, cli):
    solution.save("o")
    for shown in (
        str(solution),
        cli("inspect", "o").out,
        cli("recommend", "o", "--values", "1,1,1,1", "--prices", "0,0,0,0").out,
    ):
        assert all(name in shown for name in NAMES[:3])
        assert "\x1b" not in shown


def test_names_stay_text_in_figures(solution):
    view = solution_figures.View(solution.to_dict(), solution.table("constraints"), solution.rule, solution.grid)
    labels = {text.get_text() for text in plot(solution_figures.demand, view).findobj(Text)}
    assert {"=1+1", NAMES[0], "[bold]\\$\\frac\\$[/x]", " _x\\x1b[2J"} <= labels
    assert render({"a": solution_figures.demand}, view) == render({"a": solution_figures.demand}, view)


@pytest.mark.parametrize("name", ["no_gate", "noisy_signal", "segmented", "seller_optimal", "known_costs"])
def test_each_kind_of_market_gets_a_report(cli, name):
    assert cli("solve", name, "--grid", 6, "--report").status == 0
    assert "Equilibrium verified" in Path("results", name, "report.html").read_text()


def test_a_market_without_trade_gets_a_report(tmp_path):
    mechsolve.solve(mechsolve.build([{"cost": 2, "value": 1, "count": 2}])).save(tmp_path, report=True)
    assert "none" in (tmp_path / "report.html").read_text()


def test_tables_convert_to_dataframes():
    solution = mechsolve.solve(mechsolve.load("noisy_signal"))
    assert solution.to_dataframe().groupby("seller")["mass"].sum().tolist() == approx([1, 1])
    paid = solution.to_dataframe("transaction_prices").groupby(["seller", "low"])["probability"].sum()
    assert paid.to_numpy() == approx(1)
    with pytest.raises(mechsolve.InputError, match="Did you mean 'interim'"):
        solution.table("interm")
