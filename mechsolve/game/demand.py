"""What a seller sells at each price, when her rivals post their equilibrium prices."""

import math
from dataclasses import dataclass

import numpy as np

from mechsolve.core.arrays import Floats, Ints, sum_by
from mechsolve.grid.model import Grid, product_rows
from mechsolve.rule.menus import PRICE_TOLERANCE, Menu
from mechsolve.rule.rule import Rule
from mechsolve.rule.scores import CHUNK, contest


@dataclass(frozen=True, eq=False)
class Demand:
    """For one seller and signal: at each price, P(recommended) and E[(v − origin)·1{recommended}]."""

    prices: Floats  # the menu first
    recommended: Floats
    value: Floats


def trial_prices(menu: Menu, rule: Rule) -> Floats:
    """The menu, and just above each of its prices both within and past the matching tolerance.

    Demand is a step function, so the best deviation is at the top of one of its steps.
    """
    nudge = PRICE_TOLERANCE * rule.money.scale
    ends = [rule.money.origin, rule.money.origin + 2 * rule.money.scale]
    return np.concatenate([menu.prices, menu.prices[-1:] + 0.99 * nudge, menu.prices + 4 * nudge, ends])


def entry_masses(grid: Grid, j: int, menu: Menu) -> Floats:
    return sum_by(menu.posted, grid.sellers[j].costs.mass, len(menu.prices) + 1)


def query_cost(rule: Rule) -> int:
    """Roughly how much work one call of the rule takes per query."""
    if rule.scores is None:
        return len(rule.sellers)
    widths = [int(rule.scores.members[k].sizes.max()) for k in rule.kind_of]
    return len(rule.scores.weights) * sum(widths) * (1 if max(widths) == 1 else len(widths))


def enumeration_size(rule: Rule, grid: Grid) -> int:
    return 2 * len(grid.sellers) * grid.scenario_count * math.prod(rule.table_shape) * query_cost(rule)


def ask(rule: Rule, grid: Grid, scenarios: list[Ints], prices: Floats) -> Floats:
    """`recommend`, as a user would call it, at each seller's scenario numbers."""
    pairs = list(zip(grid.sellers, scenarios, strict=True))
    values, signals = np.column_stack([seller.value[rows] for seller, rows in pairs]), None
    if any(kind.signal_source == "given" for kind in rule.kinds):
        signals = np.column_stack([np.array(s.signal_labels, dtype=object)[s.signal[rows]] for s, rows in pairs])
    return rule.recommend(values, prices, signals)


def enumerated(rule: Rule, grid: Grid, j: int, signal: int, prices: Floats) -> Demand:
    """Demand by asking the rule at every scenario and every profile of rivals' prices, on a joint grid."""
    seller = grid.sellers[j]
    rivals = []
    for k in range(len(grid.sellers)):
        if k != j:
            menus = rule.kind(k).menus
            width = max(int(menu.posted.max()) for menu in menus) + 1
            posted, masses = np.full((len(menus), width), np.inf), np.zeros((len(menus), width))
            for s, menu in enumerate(menus):
                posted[s, : len(menu.prices)] = menu.prices[:width]
                masses[s] = sum_by(menu.posted, grid.sellers[k].costs.mass, width)
            rivals.append((k, posted, masses))
    own, *profile = product_rows([len(prices), *(posted.shape[1] for _, posted, _ in rivals)])

    recommended, value = np.zeros((2, len(prices)))
    scenarios = np.flatnonzero(seller.signal == signal)
    step = max(CHUNK // (len(own) * len(grid.sellers)), 1)
    for rows in (scenarios[k : k + step] for k in range(0, len(scenarios), step)):
        posting = np.empty((len(rows), len(own), len(grid.sellers)))
        posting[:, :, j] = prices[own]
        weight = seller.weight[rows, None] / seller.signal_mass[signal]
        for (k, posted, masses), entries in zip(rivals, profile, strict=True):
            heard = grid.sellers[k].signal[rows, None]
            posting[:, :, k] = posted[heard, entries]
            weight = weight * masses[heard, entries]
        shares = ask(
            rule, grid, [np.repeat(rows, len(own))] * len(grid.sellers), posting.reshape(-1, len(grid.sellers))
        )
        sold = weight * shares[:, j].reshape(len(rows), -1)
        recommended += sum_by(own, sold.sum(axis=0))
        value += sum_by(own, (seller.value[rows] - grid.money.origin) @ sold)
    return Demand(prices, recommended, value)


def by_independence(rule: Rule, grid: Grid) -> list[list[Demand]]:
    """Exact demand under a score rule, from the independence of the sellers' costs. By seller and signal."""
    assert rule.scores is not None
    lanes: dict[tuple[int, int], list[int]] = {}
    for number, lane in enumerate(grid.lanes):
        for j in lane:
            lanes.setdefault((number, rule.kind_of[j]), []).append(j)
    if grid.joint:
        columns = (np.column_stack([getattr(s, name) for s in grid.sellers]) for name in ("value", "signal"))
        scored = list(rule.scored_values(*columns).T)
    else:
        scored = [rule.money.normalise(rule.kind(j).binned(s.value)) for j, s in enumerate(grid.sellers)]
    entrants = [_Entrant(rule, grid, lane[0], scored[lane[0]]) for lane in lanes.values()]
    copies = [len(lane) for lane in lanes.values()]

    step = max(CHUNK // (len(entrants) * sum(entrant.index.shape[1] for entrant in entrants)), 1)
    chunks = [slice(k, k + step) for k in range(0, grid.scenario_count, step)] if grid.joint else [slice(None)]
    for draw, chance in enumerate(rule.scores.weights):
        for rows in chunks:
            scores, masses = zip(*(entrant.draws(draw, rows) for entrant in entrants), strict=True)
            if not grid.joint:
                scores, masses = (tuple(array.reshape(1, -1) for array in arrays) for arrays in (scores, masses))
            for entrant, won in zip(entrants, contest(list(scores), list(masses), copies), strict=True):
                entrant.record(rows, chance * won)
    demands = {
        j: own
        for lane, entrant in zip(lanes.values(), entrants, strict=True)
        for own in [entrant.demands()]
        for j in lane
    }
    return [demands[j] for j in range(len(grid.sellers))]


class _Entrant:
    """One seller's members, signal by signal, and the sales that they have won so far."""

    def __init__(self, rule: Rule, grid: Grid, j: int, scored: Floats) -> None:
        assert rule.scores is not None
        self.rule, self.j, self.seller, self.scored, self.joint = rule, j, grid.sellers[j], scored, grid.joint
        self.kind, self.members = rule.kind(j), rule.scores.members[rule.kind_of[j]]
        bounds = self.members.starts[self.kind.first_slot]
        self.index, self.share = self.members.within(bounds[:-1], np.diff(bounds))
        slot_mass = np.concatenate([entry_masses(grid, j, menu) for menu in self.kind.menus])
        self.mass = self.share * slot_mass[self.members.slot[self.index]]
        self.surplus = self.seller.value - grid.money.origin
        self.totals = np.zeros((2, len(slot_mass)))

    def draws(self, draw: int, rows: slice) -> tuple[Floats, Floats]:
        signal = self.seller.signal[rows]
        intercepts, slopes = self.members.intercepts[draw, self.index], self.members.slopes[draw, self.index]
        scores = intercepts[signal] + slopes[signal] * self.scored[rows, None]
        return scores, self.mass[signal] * (1.0 if self.joint else self.seller.weight[:, None])

    def record(self, rows: slice, won: Floats) -> None:
        signal = self.seller.signal[rows]
        weight = self.seller.weight[rows] / self.seller.signal_mass[signal]
        sold = won.reshape(len(signal), -1) * self.share[signal] * weight[:, None]
        slots = self.members.slot[self.index][signal]
        self.totals[0] += sum_by(slots, sold, self.totals.shape[1])
        self.totals[1] += sum_by(slots, sold * self.surplus[rows, None], self.totals.shape[1])

    def demands(self) -> list[Demand]:
        demands = []
        for signal, menu in enumerate(self.kind.menus):
            prices = trial_prices(menu, self.rule)
            entries = self.rule.entries(self.j, prices, np.full(len(prices), signal))
            recommended, value = self.totals[:, self.kind.first_slot[signal] + entries] * (entries < len(menu.prices))
            demands.append(Demand(prices, recommended, value))
        return demands
