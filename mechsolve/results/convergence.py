"""The result of `converge`."""

from typing import Any

from mechsolve.results.checks import flat
from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Convergence(Study):
    """Solves on a ladder of grids, and where they lead. Its table is "rows"."""

    topic = "convergence"

    name: str
    order: float | None
    limit: float | None
    error_estimate: float | None
    regular: bool
    verdict: str
    buyer_surplus: dict[str, float | None]
    seller_surplus: dict[str, float | None]
    optimum: dict[str, float]
    true_objective: float | None
    price_reference: str | None
    schemes: dict[str, dict[str, Any]]
    rows: Rows

    def tables(self) -> dict[str, Rows]:
        return {"rows": [flat(row, ("lower", "upper")) for row in self.rows]}
