"""The pricing problem with scores on a lattice: no sorting, and one pass for each node of a shared factor.

With one slope a score is a value's step plus a cost's, so its distribution is a convolution, and Q and V are
correlations.
"""

import numpy as np

from mechsolve.core.arrays import Floats, Ints, fft_length, sum_by
from mechsolve.core.threads import in_threads, slices
from mechsolve.grid.model import Grid
from mechsolve.grid.seller import SellerGrid
from mechsolve.lp.pricing import tie_split
from mechsolve.lp.types import Types

_CHUNK = 200_000


def on_lattice(intercepts: Floats, resolution: float) -> Floats:
    """Intercepts at the middle of their step, so that no score is zero and rounding favours neither side."""
    return (np.floor(intercepts / resolution) + 0.5) * resolution


class _Steps:
    """One seller's scores, as whole steps above zero. Level 0 holds those that cannot win."""

    def __init__(self, seller: SellerGrid, grid: Grid, intercepts: Floats, slopes: Floats) -> None:
        self.seller, money = seller, grid.money
        values = money.normalise(seller.value)
        self.weight = seller.weight[None] if seller.node_weight is None else seller.node_weight
        moment = seller.node_moment
        self.moment = self.weight * values if moment is None else (moment - money.origin * self.weight) / money.scale
        # Whole numbers, but floats: a very rare type can have a score too large for an integer.
        self.costs = np.ceil(intercepts / grid.resolution)
        self.separable = seller.shape[0] == 1 and np.ptp(slopes) == 0
        slopes = slopes[:1, :1] if self.separable else slopes[seller.signal]
        self.values = np.rint(slopes * values[:, None] / grid.resolution)
        self.top = max(int(self.values.max() + self.costs.max() if self.separable else self.table().max()), 0)

    def table(self) -> Floats:
        return np.maximum(self.values + self.costs[self.seller.signal], 0)


class _Convolved:
    def __init__(self, steps: _Steps, size: int) -> None:
        self._steps, self._size, top = steps, size, steps.top
        self._length = fft_length(2 * top + 2)
        # Both parts are measured down from their best, and dropped where they alone rule out a sale.
        self._value, self._cost = (
            np.minimum(own.max() - own.ravel(), top).astype(int) for own in (steps.values, steps.costs)
        )
        self._spectrum = np.fft.rfft(sum_by(self._cost, steps.seller.costs.mass, top + 1), self._length)

    def _transformed(self, amounts: Floats) -> np.ndarray:
        width = self._steps.top + 1
        placed = sum_by(self._value + width * np.arange(len(amounts))[:, None], amounts, width * len(amounts))
        return np.fft.rfft(placed.reshape(-1, width), self._length)

    def masses(self, nodes: slice) -> Floats:
        top, weight = self._steps.top, self._steps.weight[nodes]
        at = np.zeros((len(weight), self._size))
        at[:, top:0:-1] = np.maximum(np.fft.irfft(self._transformed(weight) * self._spectrum, self._length)[:, :top], 0)
        at[:, 0] = np.maximum(1 - at.sum(axis=1), 0)
        return at

    def outcome(self, nodes: slice, wins: Floats) -> Floats:
        top = self._steps.top
        spectrum = np.fft.rfft(wins[:, top:0:-1], self._length)
        sums = [
            (spectrum * self._transformed(own[nodes]).conj()).sum(axis=0)
            for own in (self._steps.weight, self._steps.moment)
        ]
        return np.fft.irfft(sums, self._length)[:, None, self._cost] * (self._cost < top)


class _Counted:
    def __init__(self, steps: _Steps, levels: Ints, size: int) -> None:
        self._steps, self._levels, self._size = steps, levels, size

    def masses(self, nodes: slice) -> Floats:
        costs = self._steps.seller.costs.mass
        return np.array([sum_by(self._levels, np.outer(row, costs), self._size) for row in self._steps.weight[nodes]])

    def outcome(self, nodes: slice, wins: Floats) -> Floats:
        steps, seller = self._steps, self._steps.seller
        won = np.zeros((2, *self._levels.shape))
        for weight, moment, row in zip(steps.weight[nodes], steps.moment[nodes], wins, strict=True):
            won += np.array([weight, moment])[:, :, None] * row[self._levels]
        total = np.zeros((2, *seller.shape))
        np.add.at(total.swapaxes(0, 1), seller.signal, won.swapaxes(0, 1))
        return total


class LatticePricer:
    def __init__(self, grid: Grid, types: Types) -> None:
        self._grid, self._types = grid, types

    def outcome(self, intercepts: Floats, slopes: Floats) -> Floats:
        """[Q | V] of every type under one score rule, whose intercepts are `on_lattice`."""
        grid, types = self._grid, self._types
        leaders = [grid.sellers[group[0]] for group in grid.groups]
        steps = [
            _Steps(s, grid, a, b) for s, a, b in zip(leaders, types.split(intercepts), types.split(slopes), strict=True)
        ]
        size, items = max(own.top for own in steps) + 1, max(len(s.weight) * len(s.costs) for s in leaders)
        sellers: list[_Convolved | _Counted]
        if all(own.separable for own in steps) and 4 * size < items:
            sellers = [_Convolved(own, size) for own in steps]
        else:
            tables = [own.table() for own in steps]
            used = np.unique(np.concatenate([[0], *(np.unique(own) for own in tables)]))
            size = len(used)
            sellers = [
                _Counted(own, np.searchsorted(used, table), size) for own, table in zip(steps, tables, strict=True)
            ]
        copies, weights = (
            np.array([len(group) for group in grid.groups]),
            np.ones(1) if grid.factor is None else grid.factor,
        )

        def at_nodes(nodes: slice) -> Floats:
            at = np.array([own.masses(nodes) for own in sellers])
            below = np.cumsum(at, axis=2) - at
            wins = tie_split(below.reshape(len(at), -1), at.reshape(len(at), -1), copies).reshape(at.shape)
            wins *= weights[nodes, None]
            wins[:, :, 0] = 0
            parts = [
                own.outcome(nodes, won) / s.signal_mass[:, None]
                for own, won, s in zip(sellers, wins, leaders, strict=True)
            ]
            return np.concatenate([part.reshape(2, -1) for part in parts], axis=1)

        total = sum(
            in_threads(at_nodes, slices(len(weights), _CHUNK // (size * len(sellers)))), np.zeros((2, types.count))
        )
        total[0] = np.maximum(total[0], 0)
        return total.ravel()
