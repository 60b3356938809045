"""The result of `bertrand`."""

from typing import Any

from mechsolve.results.evaluation import price_rows
from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Bertrand(Study):
    """The equilibrium with no algorithm, beside the optimal algorithm. Its table is "prices"."""

    topic = "bertrand"

    name: str
    objective: float
    buyer_surplus: float
    seller_surplus: float
    platform_revenue: float
    total_surplus: float
    trade_probability: float
    mean_price: float | None
    seller_regret: float
    tolerance: float
    verified: bool
    mixed: bool
    timed_out: bool
    others: Rows
    sellers: Rows
    algorithm: dict[str, Any]
    trades: dict[str, Any]
    merged: list[str] | None
    before: dict[str, Any] | None

    def tables(self) -> dict[str, Rows]:
        return {"prices": price_rows(self.sellers)}
