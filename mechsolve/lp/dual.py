"""The Lagrangian dual: any balanced multipliers give a score rule, and E[max score] is a proven bound."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats
from mechsolve.lp.ironing import iron
from mechsolve.lp.lattice import LatticePricer, on_lattice
from mechsolve.lp.pricing import Pricer
from mechsolve.lp.program import Goal, Program


@dataclass(frozen=True, eq=False)
class Column:
    """A score rule over the flat list of types, with its outcome [Q | V]."""

    intercepts: Floats
    slopes: Floats
    outcome: Floats


@dataclass(frozen=True, eq=False)
class DualPoint:
    multipliers: Floats
    bound: float
    column: Column


class Lagrangian:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._pricer = (LatticePricer if program.grid.resolution else Pricer)(program.grid, program.types)
        self._recent: deque[Column] = deque(maxlen=4)

    def column(self, intercepts: Floats, slopes: Floats) -> Column:
        if self.program.grid.resolution:
            intercepts = on_lattice(intercepts, self.program.grid.resolution)
        # The LPs with and without obedience start from one rule, and its multipliers give it back but for rounding.
        for known in self._recent:
            if np.abs(known.intercepts - intercepts).max() + np.abs(known.slopes - slopes).max() <= tolerances.SPECK:
                return known
        self._recent.append(Column(intercepts, slopes, self._pricer.outcome(intercepts, slopes)))
        return self._recent[-1]

    def at(self, multipliers: Floats, goal: Goal) -> DualPoint:
        program = self.program
        y = program.balanced(multipliers, goal)
        prices = program.prices(y, goal)[:2]
        column = self.column(*(prices / program.types.mass))
        return DualPoint(y, float(prices.ravel() @ column.outcome - y @ program.floor), column)

    def virtual_cost_start(self, goal: Goal) -> tuple[Column, Floats]:
        """The ironed virtual-cost rule, and the multipliers under which it is best if obedience is free."""
        program, t = self.program, self.program.types
        buyer, seller = goal.weights
        levy = max(0.0, seller - buyer, -buyer)  # the least price on buyer surplus that stops rents growing
        y = np.zeros(program.row_count)
        y[program.span["obedience"]] = levy * t.mass
        y[program.span["buyer_participation"]] = levy

        rent_weight = buyer + levy - seller
        cheaper = t.sum_cheaper(t.cost_mass) - t.cost_mass
        rent = t.high - t.mean + np.diff(t.high, prepend=0.0) * cheaper / t.cost_mass
        virtual = rent_weight * (t.mean + rent) - program.trade_gains(goal)
        by_group = zip(t.split(virtual), t.split(t.cost_mass), strict=True)
        ironed = t.join([np.tile(iron(costs[0], masses[0]), len(costs)) for costs, masses in by_group])
        y[program.span["monotonicity"]] = t.sum_cheaper(t.mass * (virtual - ironed))[~t.is_dearest]
        return self.column(-ironed, np.full(t.count, buyer + levy)), y
