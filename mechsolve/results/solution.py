"""The frozen result of a solve, and its result folder."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mechsolve.core.errors import InputError, suggest
from mechsolve.game.play import Play
from mechsolve.grid.model import Grid
from mechsolve.lp import record
from mechsolve.market.instance import Instance
from mechsolve.results import outlets
from mechsolve.results import summary as summaries
from mechsolve.results.optimum import Bracket
from mechsolve.rule.rule import Rule

_TYPE_COLUMNS = {
    "types": ("signal", "low", "high", "mean", "mass", "trade_probability", "price"),
    "interim": ("signal", "trade_probability", "value", "revenue", "profit", "regret"),
}
TABLES = (*_TYPE_COLUMNS, "transaction_prices", "constraints")


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """An optimal algorithm with its played equilibrium. Amounts are in the instance's own units."""

    instance: Instance
    rule: Rule
    status: str
    method: str
    objective: float
    bound: float
    buyer_surplus: float
    seller_surplus: float
    platform_revenue: float
    total_surplus: float
    trade_probability: float
    verified: bool
    optimum: Bracket
    summary: dict[str, Any]
    grid: Grid
    play: Play
    record: Callable[[], dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """The summary, as in summary.json."""
        return copy.deepcopy(self.summary)

    def table(self, name: str = "types") -> list[dict[str, Any]]:
        """One of "types", "interim", "transaction_prices" and "constraints", as a list of rows."""
        sellers = self.summary["sellers"]
        if name == "constraints":
            return record.constraint_rows(self.record(), list(self.rule.sellers))
        if name == "transaction_prices":
            return self._transaction_prices()
        if name not in _TYPE_COLUMNS:
            raise InputError(f"there is no table '{name}'", suggest(name, TABLES))
        return [
            {"seller": seller["name"], "type": index} | {key: row[key] for key in _TYPE_COLUMNS[name]}
            for seller in sellers
            for index, row in enumerate(seller["types"])
        ]

    def to_dataframe(self, name: str = "types") -> Any:
        """A table as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise InputError("pandas is not installed", "Install it, or use table() for plain rows.") from None
        return pandas.DataFrame(self.table(name))

    def save(self, folder: str | Path, report: bool = False) -> Path:
        """Write a result folder that stands alone; with `report`, figures and report.html too."""
        return outlets.save_solution(self, folder, report)

    def __repr__(self) -> str:
        return outlets.solution_text(self)

    def _repr_html_(self) -> str:
        return outlets.solution_html(self)

    def _transaction_prices(self) -> list[dict[str, Any]]:
        """For each cost type, the distribution of her price given that she trades."""
        rows = []
        for seller, own in zip(self.grid.sellers, self.play.sellers, strict=True):
            for i, (low, high) in enumerate(zip(seller.costs.low.tolist(), seller.costs.high.tolist(), strict=True)):
                paid = summaries.price_distribution(own.price[:, i], seller.signal_mass * own.trade[:, i])
                rows += [
                    {"seller": seller.name, "low": low, "high": high, "price": price, "probability": probability}
                    for price, probability in zip(paid["prices"], paid["probabilities"], strict=True)
                ]
        return rows
