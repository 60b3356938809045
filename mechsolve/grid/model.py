"""The finite market that the LP solves and the game plays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mechsolve.core import limits
from mechsolve.core.arrays import Floats, Ints, sum_by
from mechsolve.core.money import Money
from mechsolve.market.cells import Cells


@dataclass(frozen=True, eq=False)
class SellerGrid:
    """One seller's cost types, and the scenarios of her value and signal.

    Her types are the pairs (signal, cost); arrays over them have `shape`. The four scenario arrays are
    (S,). On a joint grid, scenario s means the same for every seller; otherwise each has her own.
    """

    name: str
    costs: Cells
    weight: Floats
    value: Floats
    level: Ints  # the value's cell or atom
    signal: Ints
    signal_labels: tuple[Any, ...] = (None,)
    value_cells: Cells | None = None  # None where the value has atoms only

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.signal_labels), len(self.costs)

    @cached_property
    def signal_mass(self) -> Floats:
        return sum_by(self.signal, self.weight, self.shape[0])

    @cached_property
    def type_mass(self) -> Floats:
        return np.outer(self.signal_mass, self.costs.mass)

    @property
    def outcome(self) -> Ints:
        """One number for each distinct pair of value level and signal."""
        return self.level * self.shape[0] + self.signal

    def on_rows(self, rows: Ints, weight: Floats) -> "SellerGrid":
        return replace(self, weight=weight, value=self.value[rows], level=self.level[rows], signal=self.signal[rows])


@dataclass(frozen=True, eq=False)
class Grid:
    sellers: tuple[SellerGrid, ...]
    joint: bool
    groups: tuple[tuple[int, ...], ...]  # interchangeable sellers, in an order that ignores their listing
    money: Money
    gatekeeping: bool

    @property
    def scenario_count(self) -> int:
        sizes = [len(seller.weight) for seller in self.sellers]
        return sizes[0] if self.joint else math.prod(sizes)

    @property
    def full_columns(self) -> int:
        """The allocation variables of the full LP: one per seller and state."""
        return len(self.sellers) * self.scenario_count * math.prod(len(s.costs) for s in self.sellers)

    @property
    def table_entries(self) -> int:
        """The most that a tabled rule can hold: every price profile, with "no offer" among the prices."""
        return len(self.sellers) * self.scenario_count * math.prod(len(s.costs) + 1 for s in self.sellers)

    def draw_scenarios(self, random: np.random.Generator, count: int) -> list[Ints]:
        """Random scenario numbers (count,) for each seller: the same for all, on a joint grid."""
        if self.joint:
            return [random.choice(self.scenario_count, count, p=self.sellers[0].weight)] * len(self.sellers)
        return [random.choice(len(seller.weight), count, p=seller.weight) for seller in self.sellers]

    def as_joint(self) -> "Grid":
        return self if self.joint else replace(self, sellers=multiply_out(self.sellers), joint=True)

    def without_symmetry(self) -> "Grid":
        return replace(self, groups=tuple((j,) for j in range(len(self.sellers))))

    @cached_property
    def lanes(self) -> tuple[tuple[int, ...], ...]:
        """Groups, split so that in any scenario the members' scores are identically distributed."""
        if not self.joint:
            return self.groups
        lanes: dict[tuple[int, bytes], list[int]] = {}
        for number, group in enumerate(self.groups):
            for j in group:
                lanes.setdefault((number, self.sellers[j].outcome.tobytes()), []).append(j)
        return tuple(map(tuple, lanes.values()))


def multiply_out(sellers: tuple[SellerGrid, ...]) -> tuple[SellerGrid, ...]:
    """Independent scenarios as one joint table."""
    rows = product_rows([len(seller.weight) for seller in sellers])
    weight = np.prod([seller.weight[own] for seller, own in zip(sellers, rows, strict=True)], axis=0)
    return tuple(seller.on_rows(own, weight) for seller, own in zip(sellers, rows, strict=True))


def product_rows(sizes: list[int]) -> list[Ints]:
    """The index along each axis of a product, in row-major order. Works past numpy's 64 axes."""
    total = math.prod(sizes)
    require_scenarios(total, len(sizes))
    flat = np.arange(total)
    return [flat // math.prod(sizes[axis + 1 :]) % size for axis, size in enumerate(sizes)]


def require_scenarios(count: int, sellers: int) -> None:
    what = "entries in the joint table of values and signals (scenarios × sellers)"
    limits.require_at_most(count * sellers, limits.SCENARIO_VALUES, what, "Lower grid.values, or use fewer rows.")
