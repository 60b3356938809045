"""The ceiling, and the sellers' surplus at the allocation that attains it."""

from dataclasses import dataclass

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats
from mechsolve.lp.ceiling.expectation import Bidder, expected_best
from mechsolve.lp.ceiling.multipliers import Multipliers
from mechsolve.lp.ceiling.scores import FineCosts, Scores, continuous_scores
from mechsolve.lp.program import Goal, Program
from mechsolve.market.cells import cut_along
from mechsolve.market.distributions import Distribution
from mechsolve.market.instance import Instance
from mechsolve.market.spacing import subdivided
from mechsolve.market.values.scenarios import once_each

_LEAST_CELLS = 160
_COST_PIECES, _VALUE_PIECES = 4, 3
_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class Ceiling:
    """`value` is in the user's money. `costs` and `scores` are by seller."""

    value: float
    costs: list[FineCosts]
    scores: list[Scores]


class ContinuousMarket:
    """A market cut several times finer than its grid, ready to be bounded under any multipliers."""

    def __init__(self, instance: Instance, program: Program) -> None:
        self._grid = grid = program.grid
        cuts, everyone = grid.partition.cuts, range(len(grid.sellers))
        axes = [(axis, cut.values) for axis, cut in zip(instance.values.axes, cuts, strict=True)]
        edges = once_each(lambda own: _finer(*own, _VALUE_PIECES), axes, lambda own: (id(own[0]), own[1].tobytes()))
        self._values = values = instance.values.spread(edges)
        self._points = once_each(lambda own: (own - grid.money.origin) / grid.money.scale, values.points, id)
        self._group = {j: number for number, group in enumerate(grid.groups) for j in group}

        def fine_costs(j: int) -> FineCosts:
            cost, cells = instance.sellers[j].cost, grid.sellers[j].costs
            fine = _finer(
                cost, np.append(cells.low, cells.high), _COST_PIECES, self.highest_cost(j), instance.alpha is None
            )
            return FineCosts.of(cut_along(cost, _graded(fine)), grid.commission, grid.money, values.highest[j])

        self.costs = once_each(
            fine_costs, everyone, lambda j: (id(instance.sellers[j].cost), self._group[j], values.highest[j])
        )
        cut_costs = max(int((seller.costs.high > seller.costs.low).sum()) for seller in grid.sellers)
        self.cells = max(*map(len, edges), _COST_PIECES * cut_costs, _LEAST_CELLS)

    def highest_cost(self, j: int) -> float:
        """No cost above it can trade."""
        return (1 - self._grid.commission) * self._values.highest[j]

    def ceiling(self, goal: Goal, multipliers: list[Multipliers], shift: float = 0.0) -> Ceiling:
        """`multipliers` are by group. `shift` is added to the weight on the sellers, in units of the objective."""
        grid, values, (buyer, margin) = self._grid, self._values, goal.weights
        margin += shift * (1 - grid.commission)

        def scored(j: int) -> Scores:
            return continuous_scores(self.costs[j], multipliers[self._group[j]], buyer, margin, goal.on_turnover)

        scores = once_each(scored, range(len(self.costs)), lambda j: id(self.costs[j]))
        masses = values.masses or [None] * len(scores)
        alike: dict[tuple, list[int]] = {}
        for j, own in enumerate(scores):
            alike.setdefault((id(own), id(masses[j]), hash(self._points[j].tobytes())), []).append(j)
        bidders = [Bidder(scores[j], self._points[j], masses[j], 1 + len(rest)) for j, *rest in alike.values()]
        total = expected_best(values.weights, bidders, self.cells + _LEAST_CELLS)
        steepest = max(np.abs(own.slopes).max(initial=0) for own in scores)
        total += (
            values.slack
            / grid.money.scale
            * min(steepest, sum(float(own.masses @ np.abs(own.slopes)) for own in scores))
        )
        total += sum(
            own.allowance + self._on_profits(j, own, multipliers[self._group[j]]) for j, own in enumerate(scores)
        )
        return Ceiling((total + tolerances.ROUNDING) * grid.money.scale * goal.objective.size, self.costs, scores)

    def _on_profits(self, j: int, scores: Scores, multipliers: Multipliers) -> float:
        """The Lagrangian's terms in profits that no score carries: the dearest cost's, and the secured ones."""
        if not len(scores.masses) or not (scores.unpaid or len(multipliers.guarantees)):
            return 0.0
        values, money, points = self._values, self._grid.money, self._points[j]
        masses = values.weights if values.masses is None else values.weights @ values.masses[j]
        slack = values.slack / money.scale
        # By obedience, no cost earns more than the surplus that it could create.
        total = scores.unpaid * (masses @ np.maximum(points - self.costs[j].high[-1], 0) + slack)
        # Values that are spread out give the adviser more to work with, so the seller secures less.
        if (advice := self._grid.regime.off_menu(points, masses)) is not None:
            costs = (multipliers.guaranteed / (1 - self._grid.commission) - money.origin) / money.scale
            total -= multipliers.guarantees @ np.maximum(advice.secured_profit(costs) - slack, 0)
        return float(total)

    def seller_surplus(self, goal: Goal, multipliers: list[Multipliers], at: Ceiling) -> float:
        """The slope of the ceiling in the weight on the sellers, which is their surplus at its allocation.

        The step moves a cutoff across several fine cells, so that the grain of those cells averages out.
        """
        (buyer, margin), size = goal.weights, goal.objective.size

        def moved(shift: float) -> float:
            return (self.ceiling(goal, multipliers, shift).value - at.value) / size

        values = self._values
        # Many rows, or the nodes of a factor, average it out by themselves.
        if len(values.weights) > (2_000 if values.masses is None else 50):
            return moved(-tolerances.TILT) / -tolerances.TILT
        step = min(6 / self.cells, 0.02) * buyer
        if buyer - margin >= step:
            return (moved(step) - moved(-step)) / (2 * step)
        return (moved(-2 * step) - 4 * moved(-step)) / (2 * step)


def _graded(edges: Floats) -> Floats:
    """Halve the first cell again and again: its sag is owed even where no cutoff is near, so no loss points to it."""
    if len(edges) < 2 or np.isinf(edges[1] - edges[0]):
        return edges
    return np.union1d(edges, edges[0] + (edges[1] - edges[0]) / 2.0 ** np.arange(1, _HALVINGS + 1))


def _finer(
    distribution: Distribution | None, edges: Floats, pieces: int, stop: float = np.inf, evenly: bool = False
) -> Floats:
    """Every cell up to `stop` in several pieces, with more where the grid is coarse, and the tails followed out."""
    if distribution is None or not distribution.has_density:
        return np.empty(0)
    start, end = distribution.jumps[[0, -1]]
    edges = np.unique(np.clip(np.concatenate([edges, distribution.jumps, [stop]]), start, max(min(end, stop), start)))
    fine = subdivided(distribution, edges, np.full(len(edges) - 1, pieces), _LEAST_CELLS, evenly)
    knots, finite = distribution.skeleton.knots, fine[np.isfinite(fine)]
    outside = (knots < finite[0]) | ((knots > finite[-1]) & (knots < stop))
    return np.union1d(fine, knots[outside])
