"""The row of a table that is nearest to a query, with scipy's k-d tree where it is installed."""

from functools import cached_property
from typing import Any

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats, Ints

_AT_ONCE = 1_000_000  # distances held in memory
_WORTH_A_TREE = 100_000  # differences; fewer are taken faster than scipy is imported


class Nearest:
    """Of equally near rows the first is taken, so the answer is the same with and without scipy."""

    def __init__(self, rows: Floats) -> None:
        self._rows = rows

    def find(self, points: Floats) -> Ints:
        points = np.clip(points, -1e150, 1e150)
        if len(self._rows) < 3 or len(points) * self._rows.size < _WORTH_A_TREE or self._tree is None:
            return self._compare_all(points)
        found, doubtful = np.empty(len(points), dtype=np.int64), np.arange(len(points))
        for count in (2, 16):
            distances, candidates = self._tree.query(points[doubtful], k=min(count, len(self._rows)))
            candidates = np.sort(np.minimum(candidates, len(self._rows) - 1), axis=1)
            best = squared_distance(points[doubtful, None], self._rows[candidates]).argmin(axis=1)
            found[doubtful] = candidates[np.arange(len(doubtful)), best]
            # The tree breaks ties its own way, so it must have returned every row that is as near.
            doubtful = doubtful[~(distances[:, -1] > distances[:, 0] * (1 + tolerances.ROUNDING))]
            if not len(doubtful):
                return found
        found[doubtful] = self._compare_all(points[doubtful])
        return found

    @cached_property
    def _tree(self) -> Any:
        try:
            from scipy.spatial import KDTree
        except ImportError:
            return None
        return KDTree(self._rows, balanced_tree=False)

    def _compare_all(self, points: Floats) -> Ints:
        found, step = np.empty(len(points), dtype=np.int64), max(_AT_ONCE // len(self._rows), 1)
        for k in range(0, len(points), step):
            found[k : k + step] = squared_distance(points[k : k + step, None], self._rows).argmin(axis=1)
        return found


def squared_distance(points: Floats, rows: Floats) -> Floats:
    total = (points[..., 0] - rows[..., 0]) ** 2
    for j in range(1, rows.shape[-1]):
        total += (points[..., j] - rows[..., j]) ** 2
    return total
