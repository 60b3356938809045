"""One seller and no gate: a table on her menu, and off it the advice that sells least."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats, Ints
from mechsolve.market.regimes.no_gate import Persuasion
from mechsolve.rule.document import fits, numbers, plain, possible
from mechsolve.rule.listing import silent
from mechsolve.rule.policies.table import TablePolicy


@dataclass(frozen=True, eq=False)
class UngatedPolicy(TablePolicy):
    persuasion: Persuasion

    encoding = "ungated"

    def recommend(self, values: Floats, prices: Floats, signals: Ints | None = None) -> Floats:
        counted = self.read_prices(prices, silent(values, signals))[1]
        on_menu = np.abs(counted - np.minimum(prices, 1e300)) <= self.price_tolerance
        off_menu = self.persuasion.advise(self.catalogue.binned(values), prices)
        return np.where(on_menu, super().recommend(values, prices, signals), off_menu)

    def to_document(self) -> dict[str, Any]:
        return super().to_document() | {"persuasion": plain(self.persuasion, "values", "masses")}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "UngatedPolicy":
        tabled, part = TablePolicy.from_document(document), document["persuasion"]
        values = numbers(part["values"], "persuasion", (None,))
        masses = numbers(part["masses"], "masses", values.shape)
        fits(len(tabled.catalogue) == 1 and len(values) > 0, "persuasion")
        proper = (masses > tolerances.NEGLIGIBLE_MASS / 2).all() and (np.diff(values) > 0).all()
        possible(proper, "its persuasion is not a distribution")
        return cls(tabled.catalogue, tabled.table, Persuasion(values, masses))
