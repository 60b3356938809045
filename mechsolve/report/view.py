"""What the figures of a solution draw from: arrays that pickle, and the choice of which sellers and ranges to show."""

from dataclasses import dataclass

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats
from mechsolve.grid.model import Grid
from mechsolve.market.cells import Cells
from mechsolve.report.canvas import COLOURS, text
from mechsolve.report.market import Portrait, group_name
from mechsolve.results.solution import Solution
from mechsolve.rule.policy import Policy

MOST_LINES = len(COLOURS)
_TAIL = 0.005  # the probability that an axis leaves out at a long end


@dataclass(frozen=True, eq=False)
class View:
    """Arrays are each seller's, over her (signal, cost) types."""

    grid: Grid
    policy: Policy
    prices: list[Floats]  # inf where she stays out
    trades: list[Floats]
    leaders: list[int]  # one seller of each group that is drawn: all, or those that sell most
    slack: dict[int, Floats]  # in each leader's obedience rows
    duals: dict[int, Floats]
    portrait: Portrait
    one_axis: bool  # whether one product's value fixes the others'

    @classmethod
    def of(cls, solution: Solution) -> "View":
        grid, played = solution.grid, solution.play.sellers
        sales = [float((seller.type_mass * own.trade).sum()) for seller, own in zip(grid.sellers, played, strict=True)]
        leaders = sorted(sorted(map(min, grid.groups), key=lambda j: (-sales[j], j))[:MOST_LINES])
        blocks = [block for block in solution.record()["blocks"] if block["family"] == "obedience"]
        rows = {j: next(block for block in blocks if grid.sellers[j].name in block["sellers"]) for j in leaders}
        slack, duals = (
            {j: np.reshape(rows[j][key], grid.sellers[j].shape) for j in leaders} for key in ("slack", "dual")
        )
        prices, trades = [own.price for own in played], [own.trade for own in played]
        portrait, one_axis = Portrait.of(solution.instance, leaders), solution.instance.values.one_axis
        return cls(grid, solution.rule.policy, prices, trades, leaders, slack, duals, portrait, one_axis)

    def name(self, j: int, alone: bool = False) -> str:
        """A label for seller j, and unless `alone` for those like her."""
        group = [j] if alone else sorted(next(group for group in self.grid.groups if j in group))
        if len(group) == len(self.grid.sellers) > 1:
            return f"each of the {len(group)} sellers"
        return text(group_name([self.grid.sellers[k].name for k in group]), f"seller {j + 1}")

    def lines(self, sellers: list[int] | None = None, most: int = MOST_LINES) -> list[tuple[int, int, str]]:
        """The sellers and signals to draw, with labels. Of many signals, some across their probability."""
        lines = []
        for j in sellers or self.leaders:
            seller, room = self.grid.sellers[j], max(most // len(self.leaders), 1)
            spread = np.searchsorted(np.cumsum(seller.signal_mass), (np.arange(room) + 0.5) / room)
            for signal in range(seller.shape[0]) if seller.shape[0] <= room else np.unique(spread).tolist():
                label = seller.signal_labels[signal]
                parts = [self.name(j)] * (label is None or len(self.grid.groups) > 1)
                lines.append((j, signal, ", ".join(parts if label is None else [*parts, f"signal {text(label)}"])))
        return lines

    def value_range(self, j: int) -> tuple[float, float]:
        seller = self.grid.sellers[j]
        if seller.value_cells:
            return _bulk(seller.value_cells)
        order = np.argsort(seller.value)
        values = seller.value[order]
        low, high = _bulk(Cells(values, values, seller.weight[order], values))
        return low - 0.04 * (high - low), high + 0.04 * (high - low)

    def cost_range(self, j: int) -> tuple[float, float]:
        """The costs that trade, and as far again beyond them."""
        seller = self.grid.sellers[j]
        costs, sales = seller.costs, (seller.type_mass * self.trades[j]).sum(axis=0)
        low, high = _bulk(costs)
        if not sales.any():
            return low, high
        first, last = _bulk(Cells(costs.low, costs.high, sales, costs.mean)[sales > 0])
        low = first if not np.isfinite(costs.low[0]) else min(low, first)
        return low, high if last <= low else max(last, min(high, 2 * last - low))

    def is_flat(self, low: float, high: float) -> bool:
        return high - low < tolerances.PRICE_MATCH * self.grid.money.scale


def _bulk(cells: Cells) -> tuple[float, float]:
    """From end to end, less any tail that would crowd out the rest."""
    low, high = cells.finite_ends
    passed = np.cumsum(cells.mass) / cells.mass.sum()
    first, last = np.minimum(np.searchsorted(passed, [_TAIL, 1 - _TAIL]), len(cells) - 1)
    start, end = float(low[first]), float(high[last])
    reach = (end - start) or np.inf
    return (
        float(cells.low[0]) if start - cells.low[0] < reach else start,
        float(cells.high[-1]) if cells.high[-1] - end < reach else end,
    )
