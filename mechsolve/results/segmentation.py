"""The result of `segment`."""

from typing import Any

from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Segmentation(Study):
    """One market under two information structures. Its table is "transaction_prices"."""

    topic = "segmentation"

    name: str
    neutral: bool
    payoff_difference: float
    spread: bool
    reverse_spread: bool
    buyer_spread_violation: float
    type_spread_violation: float
    tolerance: float
    structure: dict[str, Any]
    against: dict[str, Any]

    def tables(self) -> dict[str, Rows]:
        return {"transaction_prices": self.extras["transaction_prices"]}
