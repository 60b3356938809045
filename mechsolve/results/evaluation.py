"""The result of `evaluate`."""

from typing import Any

from mechsolve.results.study import Study
from mechsolve.results.views import Rows
from mechsolve.rule.rule import Rule


class Evaluation(Study):
    """A rule's equilibrium in a market, and its loss against the optimum. Its table is "prices"."""

    topic = "evaluation"

    name: str
    rule: dict[str, Any]
    tick: float | None
    objective: float
    buyer_surplus: float
    seller_surplus: float
    platform_revenue: float
    total_surplus: float
    trade_probability: float
    refusal_probability: float
    mean_price: float | None
    equilibrium: dict[str, Any]
    optimum: dict[str, Any]
    loss: dict[str, float] | None
    share_of_optimum: float | None
    algorithm: dict[str, Any]
    sellers: Rows
    notes: list[str]

    @property
    def ranking(self) -> Rule | None:
        """The rule, ready to `recommend`, if it is a linear ranking."""
        return self.extras.get("ranking")

    def tables(self) -> dict[str, Rows]:
        return {"prices": price_rows(self.sellers)}


def price_rows(sellers: Rows) -> Rows:
    return [
        {
            "seller": own["name"],
            "signal": own["signals"][k] if "signals" in own else None,
            "cost": cost,
            "price": own["prices"][k],
            "trade_probability": own["sales"][k],
            "rank": own["ranks"][k],
        }
        for own in sellers
        for k, cost in enumerate(own["costs"])
    ]
