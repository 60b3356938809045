"""When to keep scores on a lattice, and how fine. On one, no pass needs to sort, or to multiply out a factor."""

import math
from dataclasses import replace

import numpy as np

from mechsolve.grid.model import Grid

_MANY_SCORES = 300_000  # score comparisons, past which a sort is slower than a convolution
_FINEST = 2**15  # steps up to the highest score. Rounding then costs about 1e-9 of the money scale
_MOST_STEPS = 2**18
_STEPS_PER_CELL = 4


def with_resolution(grid: Grid, one_slope: bool, loosely: bool) -> Grid:
    """`one_slope` says that a single score rule is expected to serve, and `loosely` that the grid is ours."""
    leaders = [grid.sellers[group[0]] for group in grid.groups]
    scores = len(leaders) * sum(len(s.weight) * len(s.costs) for s in leaders)
    plain = all(s.value_cells and s.shape[0] == 1 for s in leaders)
    if grid.joint or (grid.factor is None and not (one_slope and plain and scores > _MANY_SCORES)):
        return grid
    top = max(max(float(grid.money.normalise(s.value).max()) for s in leaders), 1.0)
    step = top / _FINEST
    if widths := [_typical_width(s.value_cells.mean, s.value_cells.mass) for s in leaders if s.value_cells]:
        per_cell = min(widths) / grid.money.scale / _STEPS_PER_CELL
        step = per_cell if loosely or grid.factor is not None else min(step, per_cell)
    if grid.factor is None and top / step > _MOST_STEPS and scores < 100 * _MANY_SCORES:
        return grid
    # A power of two, so that sums of steps are exact and ties are the same for everyone who computes them.
    return replace(grid, resolution=2.0 ** math.floor(math.log2(max(step, top / _MOST_STEPS))))


def _typical_width(means: np.ndarray, masses: np.ndarray) -> float:
    """The distance between neighbouring cells that a quarter of the probability stays under."""
    if len(means) < 2:
        return math.inf
    widths = np.gradient(means)
    order = np.argsort(widths)
    return float(widths[order][np.searchsorted(np.cumsum(masses[order]), 0.25)])
