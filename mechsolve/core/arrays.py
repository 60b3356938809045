"""Array types, and the array operations that several layers need."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# glibc hands freed memory back to the system until it has seen one large block freed, so every chunk of a
# long loop would fault its pages in afresh. This block, never touched, makes large tables twice as fast.
np.empty(4_000_000)


def label_rows(table: NDArray) -> tuple[Ints, Ints]:
    """Number the distinct rows of an (N, K) table in lexicographic order.

    Returns each row's label (N,) and, for each label, the first row that carries it.
    """
    order = np.lexsort(table.T[::-1])
    ordered = table[order]
    fresh = np.ones(len(table), dtype=bool)
    fresh[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    labels = np.empty(len(table), dtype=np.int64)
    labels[order] = np.cumsum(fresh) - 1
    return labels, order[fresh]


def in_order(given: Any, names: Sequence[str]) -> Any:
    """A dict, DataFrame or Series that is labelled with exactly these names, put in their order."""
    if not hasattr(given, "keys") or set(given.keys()) != set(names):
        return given
    return np.array([given[name] for name in names]).T


def sum_by(labels: NDArray, amounts: NDArray, size: int = 0) -> Floats:
    """Add up the amounts that share a label."""
    return np.bincount(labels.ravel(), amounts.ravel(), size).astype(np.float64, copy=False)
