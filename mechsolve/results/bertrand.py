"""The result of `bertrand`."""

from typing import Any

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
    timed_out: bool
    sellers: Rows
    algorithm: dict[str, Any]
    trades: dict[str, Any]
    merged: list[str] | None
    before: dict[str, Any] | None

    def tables(self) -> dict[str, Rows]:
        prices = [
            {
                "seller": own["name"],
                "signal": own["signals"][k] if "signals" in own else None,
                "cost": cost,
                "price": price,
                "trade_probability": sales,
            }
            for own in self.sellers
            for k, (cost, price, sales) in enumerate(zip(own["costs"], own["prices"], own["sales"], strict=True))
        ]
        return {"prices": prices}
