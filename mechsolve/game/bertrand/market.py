"""The Bertrand game's own view of a market: fine cells, each taken to be uniform inside."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from mechsolve.core import limits
from mechsolve.core.arrays import Floats, sum_by
from mechsolve.core.errors import InputError
from mechsolve.grid.discretise import discretise
from mechsolve.grid.model import Grid
from mechsolve.market.cells import Cells
from mechsolve.market.distributions import Distribution
from mechsolve.market.instance import GridSettings, Instance
from mechsolve.market.spacing import group_starts, partition, root_steps
from mechsolve.market.values.copula import Copula

_FINE, _MEDIUM, _COARSE = 2_000, 800, 200


@dataclass(frozen=True, eq=False)
class Market:
    """Exactly one of `common`, `independent` and `rows` describes the values."""

    costs: list[Cells]
    scale: float
    common: Cells | None = None
    premiums: Floats | None = None  # (J,): what each product is worth above the common value
    independent: list[Cells] | None = None
    rows: Floats | None = None  # (S, J), with `weights`
    weights: Floats | None = None
    widths: Floats | None = None  # (S, J): the cell around each value, under a copula

    @cached_property
    def tie(self) -> float:
        """Offers closer than this are equal."""
        return 1e-11 * self.scale + 8 * float(np.spacing(max(abs(own.high[-1]) for own in self.costs)))

    def values(self, j: int) -> Cells:
        """Seller j's values, where they are not a table."""
        if self.independent is not None:
            return self.independent[j]
        assert self.common is not None and self.premiums is not None
        return shifted(self.common, self.premiums[j])

    def value_atoms(self, j: int, most: int) -> Floats:
        """Where seller j's demand drops abruptly; evenly ranked ones if there are too many."""
        if self.rows is None:
            own = self.values(j)
            atoms = own.low[own.low == own.high]
        else:
            atoms = np.unique(self.rows[:, j] if self.widths is None else self.rows[self.widths[:, j] == 0, j])
        return atoms[np.unique(np.linspace(0, len(atoms) - 1, min(most, len(atoms))).astype(int))]

    def top_value(self, j: int) -> float:
        if self.rows is None:
            return float(self.values(j).high[-1])
        return float((self.rows[:, j] + (0 if self.widths is None else self.widths[:, j] / 2)).max())

    @cached_property
    def _bulk(self) -> float:
        """The distance from the lowest cost to where nine in ten values have ended."""
        if self.rows is not None and self.weights is not None:
            best = self.rows.max(axis=1)
            top = _ninth_decile(Cells(best, best, self.weights, best)[np.argsort(best)])
        else:
            top = max(map(_ninth_decile, self.independent or [self.values(0)]))
        return top - min(float(own.low[0]) for own in self.costs)

    def lattice(self, start: float, stop: float, count: int) -> Floats:
        """Trial amounts, which thin out past the bulk of the values."""
        return _stretched(start, max(stop, start), self._bulk, count)

    def repeats(self, j: int, strategies: list[Floats]) -> bool:
        """Whether seller j is in the very position of the one before her."""
        if j == 0 or self.rows is not None or self.costs[j] is not self.costs[j - 1]:
            return False
        own, previous = self.values(j), self.values(j - 1)
        same_values = np.array_equal([own.low, own.high, own.mass], [previous.low, previous.high, previous.mass])
        return same_values and np.array_equal(strategies[j], strategies[j - 1])

    def affordable(self, budget: float, least: int, most: int) -> int:
        """How many prices demand can be evaluated at, within a budget of operations."""
        return most if self.rows is None else int(np.clip(budget / (self.rows.size * len(self.costs)), least, most))


def _ninth_decile(cells: Cells) -> float:
    # Equal masses sum to exactly 0.9 at an edge, where the processor's rounding must not pick the cell.
    return float(cells.high[np.searchsorted(np.cumsum(cells.mass), 0.9 - 1e-9)])


def _stretched(start: float, stop: float, bulk: float, count: int) -> Floats:
    """Equally spaced points; or, if the range dwarfs its bulk, points whose spacing grows smoothly beyond it."""
    if not 0 < bulk < (stop - start) / 3:
        return np.linspace(start, stop, count)
    return start + bulk * np.sinh(np.linspace(0, np.arcsinh((stop - start) / bulk), count))


def _tail_edges(instance: Instance, count: int) -> tuple[float, ...]:
    """Extra edges for the value cells, where equal widths would spend most of them on a long tail."""
    marginals = set(filter(None, instance.values.axes))
    if not any(value.has_density for value in marginals):
        return ()
    low, high = min(value.low for value in marginals), max(value.high for value in marginals)
    bulk = max(_ninth_decile(partition(value, 20, spacing="mass")) for value in marginals) - low
    return tuple(_stretched(low, high, bulk, count).tolist()) if bulk < (high - low) / 3 else ()


def shifted(cells: Cells, amount: float) -> Cells:
    return Cells(cells.low + amount, cells.high + amount, cells.mass, cells.mean + amount)


def nodes(costs: Cells) -> Floats:
    """The costs at which a strategy is stated. Between them, prices are interpolated."""
    return np.unique([costs.low, costs.high])


def price_cells(costs: Cells, prices: Floats) -> Cells:
    """The distribution of a seller's price, from her nondecreasing prices at the nodes."""
    at = nodes(costs)
    low, high = prices[np.searchsorted(at, costs.low)], prices[np.searchsorted(at, costs.high)]
    return Cells(low, high, costs.mass, (low + high) / 2)


def segments(instance: Instance) -> list[tuple[object, float, Market]]:
    """The market after each signal, with the signal's label and probability."""
    sellers = instance.sellers
    if instance.segmented and len(sellers) > 1:
        raise InputError("Bertrand competition with signals is solved for one seller only", "Remove the signals.")
    cells = 2 * _FINE if len(sellers) == 1 or instance.values.one_axis else _MEDIUM
    if sellers[0].signal.kind == "value":
        settings = replace(instance.grid, costs=1)
    elif isinstance(instance.values, Copula):
        cells = int(np.clip((40_000 / len(sellers) ** 2) ** (1 / len(sellers)), 3, 60))
        settings = GridSettings(costs=1, values=cells, spacing=instance.grid.spacing)
    else:
        edges = _tail_edges(instance, cells)
        settings = GridSettings(costs=1, values=1 if edges else cells, value_edges=edges)
    grid = discretise(instance.changed(grid=settings))
    if not instance.segmented:
        return [(None, 1.0, _market(instance, grid))]
    own, costs = grid.sellers[0], _costs(instance, _COARSE)
    return [
        (
            label,
            float(own.signal_mass[s]),
            Market(costs, grid.money.scale, _marginal(instance, grid, 0, s), np.zeros(1)),
        )
        for s, label in enumerate(own.signal_labels)
    ]


def _costs(instance: Instance, count: int) -> list[Cells]:
    @cache
    def cut(cost: Distribution) -> Cells:
        # Equal widths and equal masses together follow both thin tails and spikes in the density.
        cells = partition(cost, count, partition(cost, count // 4, spacing="mass").high)
        return (
            cells.merged(group_starts(cells, count, np.empty(0), root_steps(cells)))
            if cost.observed and len(cells) > count
            else cells
        )

    return [cut(seller.cost) for seller in instance.sellers]


def _marginal(instance: Instance, grid: Grid, j: int, signal: int = 0) -> Cells:
    seller = grid.sellers[j]
    rows = seller.signal == signal
    levels, first, index = np.unique(seller.level[rows], return_index=True, return_inverse=True)
    mass, value = sum_by(index, seller.weight[rows]) / seller.signal_mass[signal], seller.value[rows][first]
    if seller.value_cells is None or instance.sellers[j].signal.kind == "value":
        return Cells(value, value, mass, value)
    return replace(seller.value_cells[levels], mass=mass)


def _market(instance: Instance, grid: Grid) -> Market:
    scale, count = grid.money.scale, len(grid.sellers)
    if count == 1 or instance.values.one_axis:
        return Market(_costs(instance, _FINE), scale, _marginal(instance, grid, 0), np.zeros(count))
    smooth = any(seller.value_cells for seller in grid.sellers)
    if not grid.joint and grid.factor is None and (smooth or math.prod(len(s.weight) for s in grid.sellers) > 2_000):
        return Market(
            _costs(instance, _COARSE), scale, independent=[_marginal(instance, grid, j) for j in range(count)]
        )
    grid = grid.as_joint()
    rows = np.column_stack([seller.value for seller in grid.sellers])
    premiums = rows - rows[:, :1]
    if not smooth and np.ptp(premiums, axis=0).max() <= 1e-12 * scale:
        return Market(_costs(instance, _FINE), scale, _marginal(instance, grid, 0), premiums[0])
    what = "comparisons in the table of buyers (rows × sellers²)"
    limits.require_at_most(rows.size * count, limits.BERTRAND_TABLE_WORK, what, "Use a sample of the rows.")
    widths = None
    if smooth:
        spans = [
            (s.value_cells.high - s.value_cells.low)[s.level] if s.value_cells else 0 * s.value for s in grid.sellers
        ]
        widths = np.column_stack(spans)
    return Market(_costs(instance, _COARSE), scale, rows=rows, weights=grid.sellers[0].weight, widths=widths)
