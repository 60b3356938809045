"""The result of `inspect`."""

from typing import Any

from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Inspection(Study):
    """A solution's LP in economic terms. Its tables are "constraints", "pooling" and "excluded"."""

    topic = "inspection"

    name: str
    status: str
    method: str
    objective: float
    bound: float
    rows: dict[str, int]
    columns: dict[str, int]
    residuals: dict[str, float]
    obedience_cost: float | None
    optimum: dict[str, Any] | None
    optima: dict[str, Any] | None
    pooling: Rows
    excluded: Rows
    constraints: Rows

    def tables(self) -> dict[str, Rows]:
        return {name: self[name] for name in ("constraints", "pooling", "excluded")}
