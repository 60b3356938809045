"""Split value scenarios by what each seller learns."""

from dataclasses import replace
from typing import Any

import numpy as np

from mechsolve.core.arrays import Ints
from mechsolve.grid.model import SellerGrid, multiply_out, require_scenarios
from mechsolve.market.instance import Instance


def signalled(instance: Instance, j: int) -> int:
    """The seller whose value seller j's signal is about."""
    name = instance.sellers[j].signal.of
    return j if name is None else instance.position(name)


def add_signals(
    instance: Instance, sellers: tuple[SellerGrid, ...], joint: bool, columns: dict[str, np.ndarray]
) -> tuple[tuple[SellerGrid, ...], bool]:
    """The sellers with their signals, and whether their scenarios are now joint."""
    if not joint and any(signalled(instance, j) != j for j in range(len(sellers))):
        sellers, joint = multiply_out(sellers), True
    result = list(sellers)
    for j, seller in enumerate(instance.sellers):
        signal, about = seller.signal, result[signalled(instance, j)]
        if signal.kind == "value":
            result[j] = _observing(result[j], about.value_cells.mean[about.level] if about.value_cells else about.value)
        elif signal.kind == "column":
            result[j] = _observing(result[j], columns[str(signal.column)])
        elif signal.kind == "cuts":
            result[j] = replace(result[j], signal=np.searchsorted(signal.cuts, about.value, side="right"))
    # Noise comes last, because it splits the rows that `columns` is aligned with.
    for j, seller in enumerate(instance.sellers):
        if seller.signal.likelihood is not None:
            likelihood = np.array(seller.signal.likelihood)
            require_scenarios(len(result[j].weight) * likelihood.shape[1], len(result) if joint else 1)
            weights = result[j].weight[:, None] * likelihood[result[j].signal]
            rows, heard = np.nonzero(weights)
            for k in range(len(result)) if joint else [j]:
                result[k] = result[k].on_rows(rows, weights[rows, heard])
            result[j] = _observing(result[j], heard)
        elif seller.signal.kind == "cuts":
            result[j] = _observing(result[j], result[j].signal)
    return tuple(result), joint


def _observing(seller: SellerGrid, observations: Any) -> SellerGrid:
    labels, index = np.unique(observations, return_inverse=True)
    signal: Ints = index.astype(np.int64)
    return replace(seller, signal=signal, signal_labels=tuple(labels.tolist()))
