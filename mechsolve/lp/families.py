"""The constraints on interim outcomes, one builder per family.

Type i has costs in [low_i, high_i], trade probability Q_i, delivered value V_i and revenue T_i. Every
row reads `terms ≥ floor`. Rows are not weighted by probability, so that a rare type's constraints hold
as tightly as a common type's.
"""

from dataclasses import dataclass

import numpy as np

from mechsolve.core.arrays import Floats, Ints, sum_by
from mechsolve.grid.model import Grid
from mechsolve.lp.types import Types


@dataclass(frozen=True, eq=False)
class Family:
    """Rows (N,) with K terms each: `columns` and `coefficients` are (N, K). Type −1 means the whole market."""

    name: str
    types: Ints
    columns: Ints
    coefficients: Floats
    floor: Floats


def _rows(name: str, types: Ints, *terms: tuple[Ints, Floats | float], floor: Floats | None = None) -> Family:
    columns = np.column_stack([column for column, _ in terms])
    coefficients = np.column_stack([np.broadcast_to(c, len(types)) for _, c in terms]).astype(float)
    return Family(name, types, columns, coefficients, np.zeros(len(types)) if floor is None else floor)


def monotonicity(t: Types) -> Family:
    """Q_i ≥ Q_{i+1}."""
    i = np.flatnonzero(~t.is_dearest)
    return _rows("monotonicity", i, (t.Q[i], 1), (t.Q[i + 1], -1))


def incentive_up(t: Types) -> Family:
    """T_i − high_i·Q_i ≥ T_{i+1} − high_i·Q_{i+1}: no type gains by posing as the next dearer one."""
    i = np.flatnonzero(~t.is_dearest)
    return _rows("incentive_up", i, (t.T[i], 1), (t.Q[i], -t.high[i]), (t.T[i + 1], -1), (t.Q[i + 1], t.high[i]))


def incentive_down(t: Types) -> Family:
    """T_i − low_i·Q_i ≥ T_{i−1} − low_i·Q_{i−1}: nor as the next cheaper one."""
    i = np.flatnonzero(~t.is_dearest) + 1
    return _rows("incentive_down", i, (t.T[i], 1), (t.Q[i], -t.low[i]), (t.T[i - 1], -1), (t.Q[i - 1], t.low[i]))


def participation(t: Types) -> Family:
    """T_n ≥ high_n·Q_n for the dearest type."""
    i = np.flatnonzero(t.is_dearest)
    return _rows("participation", i, (t.T[i], 1), (t.Q[i], -t.high[i]))


def obedience(t: Types) -> Family:
    """V_i ≥ T_i: what is recommended at a type's price is worth that price on average."""
    return _rows("obedience", np.arange(t.count), (t.V, 1), (t.T, -1))


def buyer_participation(t: Types) -> Family:
    """BS ≥ 0 ex ante: all that a direct mechanism owes the buyer."""
    columns, coefficients = np.append(t.V, t.T), np.append(t.mass, -t.mass)
    return Family("buyer_participation", np.array([-1]), columns[None], coefficients[None], np.zeros(1))


def guarantee(t: Types, grid: Grid, end: str) -> Family:
    """Without the gate: T_i − c·Q_i ≥ the profit that cost c can secure, at one end of each cell."""
    cost = t.low if end == "low" else t.high
    return _rows(f"guarantee_{end}", np.arange(t.count), (t.T, 1), (t.Q, -cost), floor=secured_profit(grid, cost))


def secured_profit(grid: Grid, costs: Floats) -> Floats:
    """max_p (p − c)·q_min(p), against persuasion that minimises the chance of a sale.

    Talking the lowest share x of buyers out of a purchase takes a price of their mean value. While x runs
    through value v that mean is v − d/x, with d constant, so (v − d/x − c)(1 − x) peaks at √(d/(v − c)).
    """
    seller = grid.sellers[0]
    values, levels = np.unique(grid.money.normalise(seller.value), return_inverse=True)
    masses = sum_by(levels, seller.weight)
    upper = np.cumsum(masses)
    lower = np.append(0, upper[:-1])
    shortfall = np.cumsum(np.diff(values, prepend=values[0]) * lower)
    profits = np.empty(len(costs))
    for i, cost in enumerate(costs):
        share = np.clip(np.sqrt(shortfall / np.maximum(values - cost, 1e-200)), np.maximum(lower, 1e-200), upper)
        profits[i] = ((values - shortfall / share - cost) * np.maximum(1 - share, 0)).max()
    return np.where(profits > 1e-12, profits, 0.0)
