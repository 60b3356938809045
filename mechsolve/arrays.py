"""Private. Array types, and the one array operation that numpy does too slowly."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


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


def sum_by(labels: NDArray, amounts: NDArray, size: int = 0) -> Floats:
    """Add up the amounts that share a label."""
    return np.bincount(labels.ravel(), amounts.ravel(), size).astype(np.float64, copy=False)
