"""Sellers' own scenarios as one joint table, and the states in it that differ only by swapping sellers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mechsolve.core.arrays import Floats, Ints, label_rows, product_rows
from mechsolve.grid.seller import SellerGrid
from mechsolve.market.cells import margins
from mechsolve.market.values.scenarios import multiplied_out

Groups = tuple[tuple[int, ...], ...]


def multiply_out(sellers: tuple[SellerGrid, ...], factor: Floats | None) -> tuple[SellerGrid, ...]:
    if factor is None:
        rows = product_rows([len(seller.weight) for seller in sellers])
        weight = np.prod([seller.weight[own] for seller, own in zip(sellers, rows, strict=True)], axis=0)
        return tuple(seller.on_rows(own, weight) for seller, own in zip(sellers, rows, strict=True))
    masses, moments = ([np.asarray(getattr(s, name)) for s in sellers] for name in ("node_weight", "node_moment"))
    weight, means, rows = multiplied_out(factor, masses, moments)
    joint = []
    for seller, mean, own in zip(sellers, means, rows, strict=True):
        seller = seller.on_rows(own, weight)
        if seller.value_cells:
            held = seller.value_cells[seller.level]
            margin = margins(seller.value_cells.low, seller.value_cells.high)[seller.level]
            seller = replace(seller, value=np.clip(mean, held.low + margin, held.high - margin))
        joint.append(seller)
    return tuple(joint)


def orbits(codes: Ints, groups: Groups) -> tuple[Ints, Ints]:
    """Label states (N, J) up to swaps within groups.

    Returns a label per state (N,) and per seller in a state (N, J). Swapped copies share labels.
    """
    states, _ = label_rows(np.hstack([np.sort(codes[:, group], axis=1) for group in groups]))
    roles = np.empty_like(codes)
    for number, group in enumerate(groups):
        roles[:, group] = codes[:, group] * len(groups) + number
    keys = states[:, None] * (roles.max() + 1) + roles
    return states, np.unique(keys, return_inverse=True)[1].reshape(codes.shape)


def equalise(sellers: Sequence[SellerGrid], groups: Groups) -> tuple[SellerGrid, ...]:
    """Give swapped scenarios bit-equal values, so that quadrature noise cannot break ties unevenly."""
    _, roles = orbits(np.column_stack([seller.outcome for seller in sellers]), groups)
    shared = np.empty(roles.max() + 1)
    shared[roles] = np.column_stack([seller.value for seller in sellers])
    return tuple(replace(seller, value=shared[roles[:, j]]) for j, seller in enumerate(sellers))
