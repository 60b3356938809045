"""Lemma 1: from a direct mechanism to an algorithm.

Type i posts T_i/Q_i, and the rule at a price profile is the mean of q over the types that post it.
"""

import math

import numpy as np

from mechsolve.core.arrays import Floats, sum_by
from mechsolve.grid.mechanism import Interim, Mechanism, ScoreLottery, StateTable
from mechsolve.grid.model import Grid, SellerGrid, product_rows
from mechsolve.grid.signals import signalled
from mechsolve.market.instance import Instance, Signal
from mechsolve.rule.menus import Kind
from mechsolve.rule.prices import Terms, make_menu
from mechsolve.rule.rule import Persuasion, Rule, Scenarios, Scores
from mechsolve.rule.scores import Members


def convert(instance: Instance, grid: Grid, mechanism: Mechanism, terms: Terms) -> Rule:
    kinds: list[Kind] = []
    kind_of, group_of = [0] * len(grid.sellers), []
    for number, (group, interim) in enumerate(zip(grid.groups, mechanism.interim, strict=True)):
        made: dict[tuple, int] = {}
        for j in group:  # equivalent sellers may still come by their signals in different ways
            signal = instance.sellers[j].signal
            if (key := (_signal_source(signal), signal.cuts)) not in made:
                made[key] = len(kinds)
                kinds.append(_kind(grid, grid.sellers[j], signal, interim, terms))
                group_of.append(number)
            kind_of[j] = made[key]

    allocation = mechanism.allocation
    table = scores = scenarios = persuasion = None
    if isinstance(allocation, StateTable):
        table = _pooled_table(grid.as_joint(), allocation, [kinds[k] for k in kind_of])
    else:
        members = [
            _members(grid, allocation, g, kind, mechanism.interim[g]) for kind, g in zip(kinds, group_of, strict=True)
        ]
        scores = Scores(allocation.weights, tuple(members))
    if table is not None or instance.correlation is not None:
        joint = grid.as_joint().sellers
        scenarios = Scenarios(np.column_stack([s.value for s in joint]), np.column_stack([s.signal for s in joint]))
    if not grid.gatekeeping:
        values, levels = np.unique(grid.sellers[0].value, return_inverse=True)
        persuasion = Persuasion(values, sum_by(levels, grid.sellers[0].weight))
    names, about = zip(*((s.name, signalled(instance, j)) for j, s in enumerate(grid.sellers)), strict=True)
    return Rule(names, tuple(kinds), tuple(kind_of), about, grid.money, scenarios, table, scores, persuasion)


def _signal_source(signal: Signal) -> str:
    return "given" if signal.kind == "column" or signal.likelihood is not None else signal.kind


def _kind(grid: Grid, seller: SellerGrid, signal: Signal, interim: Interim, terms: Terms) -> Kind:
    outcomes = zip(interim.trade, interim.value, interim.revenue, strict=True)
    menus = tuple(make_menu(seller.costs, *outcome, grid.money, terms) for outcome in outcomes)
    cells = seller.value_cells
    bins = (cells.boundaries(), cells.mean) if cells else (np.empty(0), np.empty(0))
    cuts = np.array(signal.cuts, dtype=float)
    return Kind(seller.costs.low, seller.costs.high, menus, seller.signal_labels, _signal_source(signal), cuts, *bins)


def _shares(seller: SellerGrid, kind: Kind) -> Floats:
    """Each type's probability given her signal and menu entry, (signals, costs)."""
    mass = seller.costs.mass
    return np.array([mass / sum_by(menu.posted, mass)[menu.posted] for menu in kind.menus])


def _pooled_table(grid: Grid, table: StateTable, kinds: list[Kind]) -> Floats:
    profiles = product_rows([len(seller.costs) for seller in grid.sellers])
    position = np.arange(grid.scenario_count)[:, None]
    weight, sold, sizes = np.ones(1), table.probabilities.copy(), []
    for j, (seller, kind) in enumerate(zip(grid.sellers, kinds, strict=True)):
        offered = np.array([len(menu.prices) for menu in kind.menus])
        entries = np.array([menu.posted for menu in kind.menus])[seller.signal][:, profiles[j]]
        sold[:, :, j] *= entries < offered[seller.signal, None]
        sizes.append(int(offered.max()) + 1)
        position = position * sizes[-1] + entries
        weight = weight * _shares(seller, kind)[seller.signal][:, profiles[j]]
    size = grid.scenario_count * math.prod(sizes)
    return np.minimum(np.column_stack([sum_by(position, weight * sold[:, :, j], size) for j in range(len(kinds))]), 1)


def _members(grid: Grid, lottery: ScoreLottery, group: int, kind: Kind, interim: Interim) -> Members:
    seller = grid.sellers[grid.groups[group][0]]
    draws = len(lottery.weights)
    intercepts, slopes = (lottery.intercepts[group].reshape(draws, -1), lottery.slopes[group].reshape(draws, -1))
    slot = np.concatenate([start + menu.posted for start, menu in zip(kind.first_slot, kind.menus, strict=False)])
    share, trade = _shares(seller, kind).ravel(), interim.trade.ravel()

    # Types that never win have no score. Inactive types that did win keep theirs: the sale is then lost,
    # for if it passed to a rival, her incentives would change.
    coefficients = np.vstack([intercepts, slopes]) * (trade > 0)
    if draws == 1:
        # Under one rule with one slope, types that trade equally often win in the same states, and the
        # dearest can stand for them all. A state that rounding hides must be rare for rivals' types too.
        first = np.flatnonzero(np.diff(slot, prepend=-1))
        last = np.append(first[1:], len(slot)) - 1
        doubt = np.maximum.reduceat(trade, first) * (1 + 2e-16) - np.minimum.reduceat(trade, first)
        one_slope = np.maximum.reduceat(slopes[0], first) == np.minimum.reduceat(slopes[0], first)
        rarest = min(s.type_mass.min() for s in grid.sellers) if len(grid.sellers) > 1 else 1.0
        alike = np.repeat(one_slope & (doubt <= 1e-9 * rarest), last - first + 1)
        coefficients[:, alike] = coefficients[:, np.repeat(last, last - first + 1)[alike]]

    fresh = np.append(True, (np.diff(slot) != 0) | (np.diff(coefficients) != 0).any(axis=0))
    slot, share, coefficients = (slot[fresh], np.add.reduceat(share, np.flatnonzero(fresh)), coefficients[:, fresh])
    unused = np.setdiff1d(np.arange(kind.first_slot[-1]), slot)  # "no offer", where every type makes one
    where = np.searchsorted(slot, unused)
    coefficients = np.insert(coefficients, where, 0.0, axis=1)
    return Members(
        np.insert(slot, where, unused), np.insert(share, where, 1.0), coefficients[:draws], coefficients[draws:]
    )
