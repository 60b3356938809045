"""Where a market is cut. It is saved with the rule, so that placing cells better changes no format."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.market.cells import Cells, cut_along
from mechsolve.market.distributions import Distribution


@dataclass(frozen=True, eq=False)
class Cut:
    """One seller's edges in costs and in values. `starts` holds the lowest cost of each group of observations."""

    costs: Floats
    values: Floats
    starts: Floats | None = None

    def cost_cells(self, cost: Distribution) -> Cells:
        cells = cut_along(cost, self.costs)
        return cells if self.starts is None else cells.merged(self.starts)

    @property
    def cost_key(self) -> tuple[bytes, bytes | None]:
        return self.costs.tobytes(), None if self.starts is None else self.starts.tobytes()


@dataclass(frozen=True, eq=False)
class Partition:
    cuts: tuple[Cut, ...]  # one per seller
    refined: bool = False  # whether it was placed by solving, and not by the grid settings

    @property
    def value_edges(self) -> list[Floats]:
        return [cut.values for cut in self.cuts]

    def to_document(self) -> dict[str, Any]:
        def listed(edges: Floats | None) -> list[float] | None:
            return None if edges is None else edges[np.isfinite(edges)].tolist()

        keys = [(cut.cost_key, cut.values.tobytes()) for cut in self.cuts]
        distinct = dict(zip(keys, self.cuts, strict=True))
        cuts = [{name: listed(edges) for name, edges in vars(cut).items()} for cut in distinct.values()]
        return {"cuts": cuts, "cut_of": list(map(list(distinct).index, keys))}
