"""The result of `validate`."""

from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Validation(Study):
    """Each rule's W on the data that it was fitted to, and on held-out data. Its tables are "rows" and "folds"."""

    topic = "validation"

    name: str
    folds: int
    seed: int
    data: Rows
    rows: Rows
    solves: Rows
    timed_out: bool
    notes: list[str]

    def tables(self) -> dict[str, Rows]:
        return {
            "rows": [{key: row[key] for key in row if key != "by_fold"} for row in self.rows],
            "folds": [
                {"rule": row["rule"], "fold": fold, "held_out": objective}
                for row in self.rows
                for fold, objective in enumerate(row["by_fold"], 1)
            ],
        }
