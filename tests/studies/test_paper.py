import json
from pathlib import Path

from pytest import approx

from mechsolve.rule import prices

COMMITTED = Path(__file__).parents[2] / "results" / "paper"


def test_every_result_holds_and_matches_the_committed_table(cli):
    run = cli("paper", "--json")
    claims, committed = run.json["claims"], json.loads((COMMITTED / "claims.json").read_text())["claims"]
    assert [row for row in claims if not row["holds"]] == []
    assert run.status == 0
    names = {
        "Claim 1",
        "Claim 2",
        "Lemma 1 (direct)",
        "Lemma 1 (converse)",
        "Lemma 2",
        "Theorem 1",
        "Corollary 1",
        "Corollary 2",
        "Example 1",
    }
    assert {row["claim"] for row in claims} == names | {f"Proposition {k}" for k in range(1, 13)}
    assert [row["statement"] for row in claims] == [row["statement"] for row in committed]
    assert [row["computed"] for row in claims] == approx([row["computed"] for row in committed], abs=1e-4)
    assert {path.name for path in Path("results/paper").iterdir()} == {path.name for path in COMMITTED.iterdir()}


def test_a_broken_converter_fails_rows(cli, monkeypatch):
    envelope = prices._envelope_prices
    monkeypatch.setattr(prices, "_envelope_prices", lambda *given: 0.98 * envelope(*given))
    run = cli("paper", "--json")
    failed = {row["claim"] for row in run.json["claims"] if not row["holds"]}
    assert run.status == 1
    assert {"Lemma 1 (direct)", "Lemma 2", "Theorem 1", "Example 1", "Proposition 11"} <= failed
    assert "Proposition 1" not in failed  # it rests on the LP alone
