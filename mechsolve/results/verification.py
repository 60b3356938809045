"""The result of `verify`."""

from typing import Any

from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Verification(Study):
    """A saved rule, played again. Its table is "payoffs", which sets them beside those that were saved."""

    topic = "verification"

    verified: bool
    problems: list[str]
    equilibrium: dict[str, Any]
    objective: float | None
    buyer_surplus: float | None
    seller_surplus: float | None
    platform_revenue: float | None

    def tables(self) -> dict[str, Rows]:
        saved = self.extras["saved"]
        return {"payoffs": [{"payoff": key, "played": self.get(key), "saved": saved[key]} for key in saved]}
