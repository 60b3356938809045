"""The result of `compare`."""

from typing import Any

from mechsolve.results.study import Study
from mechsolve.results.views import Rows
from mechsolve.rule.rule import Rule


class Comparison(Study):
    """The optimal algorithm and other rules, each at its own equilibrium. Its table is "rows"."""

    topic = "comparison"

    name: str
    rows: Rows
    optimum: dict[str, Any]
    algorithm: dict[str, Any]
    notes: list[str]

    @property
    def ranking(self) -> Rule | None:
        """The tuned linear ranking, ready to `recommend`."""
        return self.extras.get("ranking")

    def tables(self) -> dict[str, Rows]:
        names = dict.fromkeys(key for row in self.rows for key in row["parameters"])
        flat = [{key: row[key] for key in row if key != "parameters"} for row in self.rows]
        pairs = zip(flat, self.rows, strict=True)
        return {"rows": [own | {key: row["parameters"].get(key) for key in names} for own, row in pairs]}
