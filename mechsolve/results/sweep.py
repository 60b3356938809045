"""The result of `sweep`."""

from mechsolve.results.checks import flat
from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Sweep(Study):
    """One solve for each combination of some keys. Its table is "rows"."""

    topic = "sweep"

    name: str
    varied: list[str]
    reused: int
    failed: int
    rows: Rows

    def tables(self) -> dict[str, Rows]:
        bracket = ("lower", "upper", "buyer_surplus_error", "seller_surplus_error", "accuracy_met")
        return {"rows": [flat(row, bracket) for row in self.rows]}
