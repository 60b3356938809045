"""The closed forms of the paper's Example 1: one seller, with cost and value uniform on [0, 1]."""

import numpy as np

from mechsolve.core.arrays import Floats


def buyer_surplus(alpha: float) -> float:
    return alpha / (3 * (1 + alpha) ** 2)


def seller_surplus(alpha: float) -> float:
    return 1 / (6 * (1 + alpha) ** 2)


def price(alpha: float, cost: Floats) -> Floats:
    """For the active costs, up to 1/(1 + α)."""
    return 1 / (2 * (1 + alpha)) + cost / 2


def threshold(alpha: float, prices: Floats) -> Floats:
    """The lowest value that is recommended at each price."""
    return np.clip(2 * (1 + alpha) * prices - 1, 0, 1)


def myopic_price(cost: Floats) -> Floats:
    return (1 + cost) / 2


def payoff_boundary(points: int) -> Floats:
    """(BS, SS) along BS = √(2·SS/3) − 2·SS, counter-clockwise from no trade to the efficient point."""
    seller = np.linspace(0, 1, points) ** 2 / 6
    return np.column_stack([np.sqrt(2 * seller / 3) - 2 * seller, seller])
