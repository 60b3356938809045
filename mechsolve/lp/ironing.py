"""Ironing, as the multipliers on monotonicity do it. The theory has its own, which checks this one."""

import numpy as np

from mechsolve.core.arrays import Floats


def iron(costs: Floats, masses: Floats) -> Floats:
    """The closest nondecreasing sequence, by pooling adjacent violators."""
    # Only an entry that is out of order with some other can be pooled.
    involved = (costs < np.maximum.accumulate(costs)) | (costs > np.minimum.accumulate(costs[::-1])[::-1])
    if not involved.any():
        return costs
    pools: list[tuple[float, float, int]] = []
    for cost, mass in zip(costs[involved].tolist(), masses[involved].tolist(), strict=True):
        size = 1
        while pools and pools[-1][0] > cost:
            last_cost, last_mass, last_size = pools.pop()
            cost = (cost * mass + last_cost * last_mass) / (mass + last_mass)
            mass, size = mass + last_mass, size + last_size
        pools.append((cost, mass, size))
    ironed = costs.copy()
    ironed[involved] = np.repeat([cost for cost, _, _ in pools], [size for _, _, size in pools])
    return ironed
