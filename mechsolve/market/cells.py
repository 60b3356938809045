"""Cut a distribution into intervals with exact masses and conditional means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mechsolve.core.arrays import Floats, sum_by
from mechsolve.core.errors import InputError
from mechsolve.market.distributions import Distribution

NEGLIGIBLE_MASS = 1e-100  # products of such masses would underflow

# Five-point Lobatto rule on [0, 1]. It samples both ends, so no step of a monotone function escapes it.
_NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


@dataclass(frozen=True, eq=False)
class Cells:
    """Ascending intervals [low, high], each with its mass and conditional mean. An atom has low = high."""

    low: Floats
    high: Floats
    mass: Floats
    mean: Floats

    def __len__(self) -> int:
        return len(self.mass)

    def __getitem__(self, chosen: Any) -> "Cells":
        return Cells(self.low[chosen], self.high[chosen], self.mass[chosen], self.mean[chosen])

    def as_points(self) -> "Cells":
        return Cells(self.mean, self.mean, self.mass, self.mean)

    def boundaries(self) -> Floats:
        """Thresholds such that `searchsorted(boundaries, x, "right")` is the cell that holds x, or is nearest."""
        middle = (self.high[:-1] + self.low[1:]) / 2
        after_atom = (self.low == self.high)[:-1] & (middle == self.high[:-1])
        return np.where(after_atom, np.nextafter(middle, np.inf), middle)


def partition(distribution: Distribution, count: int, pins: ArrayLike = (), spacing: str = "width") -> Cells:
    """About `count` cells over the continuous part, with an edge at every pin, and the atoms as they are."""
    atoms = distribution.atoms
    cells = Cells(atoms, atoms, distribution.atom_masses, atoms)
    if distribution.has_density:
        edges = _edges(distribution, count, np.asarray(pins, dtype=float), spacing)
        spans = measure(distribution, edges)
        low, high = np.append(atoms, spans.low), np.append(atoms, spans.high)
        cells = Cells(low, high, np.append(cells.mass, spans.mass), np.append(atoms, spans.mean))
        cells = cells[np.lexsort((high, low))]
    cells = cells[cells.mass > NEGLIGIBLE_MASS]
    if not (abs(cells.mass.sum() - 1) < 1e-6 and np.isfinite(cells.mean).all()):
        raise InputError(
            "a distribution cannot be evaluated accurately between its bounds",
            "Check its parameters, and keep low and high close to where it lies.",
        )
    return Cells(cells.low, cells.high, cells.mass / cells.mass.sum(), cells.mean)


def measure(distribution: Distribution, edges: Floats) -> Cells:
    """The continuous part between consecutive edges, which must include every atom in their range."""
    mass = distribution.between(edges[:-1], edges[1:])
    kept = mass > NEGLIGIBLE_MASS
    low, high, mass = edges[:-1][kept], edges[1:][kept], mass[kept]
    position = np.clip(_mean_position(distribution, low, high, mass), 1e-9, 1 - 1e-9)
    return Cells(low, high, mass, low + position * (high - low))


def group(cells: Cells, count: int, pins: Floats) -> Cells:
    """Merge neighbours into about `count` intervals, none across a pin, keeping masses and means exact.

    The boundaries take equal steps in Σ √(mass × spacing), which serves heavy tails better than
    equal widths or equal masses do.
    """
    if len(cells) <= count:
        return cells
    steps = np.sqrt(cells.mass * np.gradient(cells.mean))
    labels = ((np.cumsum(steps) - steps / 2) / steps.sum() * max(count - len(pins), 1) * (1 - 1e-12)).astype(int)
    first = np.flatnonzero(np.diff(labels + np.searchsorted(pins, cells.high), prepend=-1))
    low, high = cells.low[first], np.maximum.reduceat(cells.high, first)
    mass = np.add.reduceat(cells.mass, first)
    return Cells(low, high, mass, np.clip(np.add.reduceat(cells.mass * cells.mean, first) / mass, low, high))


def _edges(distribution: Distribution, count: int, pins: Floats, spacing: str) -> Floats:
    start, end = distribution.jumps[[0, -1]]
    fixed = np.concatenate([distribution.jumps, distribution.atoms, pins])
    fixed = np.unique(fixed[(fixed >= start) & (fixed <= end)])
    masses = distribution.between(fixed[:-1], fixed[1:])
    # Lay equal cells along the support with its empty stretches closed up, then move the nearest edge
    # onto each fixed point.
    lengths = masses if spacing == "mass" else np.diff(fixed) * (masses > 0)
    marks = np.append(0, np.cumsum(lengths)) / (lengths.sum() or 1) * count
    free = np.setdiff1d(np.arange(count + 1), np.rint(marks))
    stretch = np.clip(np.searchsorted(marks, free) - 1, 0, len(lengths) - 1)
    share = (free - marks[stretch]) / np.maximum(np.diff(marks)[stretch], 1e-300)
    left, right = fixed[stretch], fixed[stretch + 1]
    if spacing == "width":
        return np.union1d(fixed, left + share * (right - left))
    for _ in range(60):
        middle = (left + right) / 2
        short = distribution.between(fixed[stretch], middle) < share * masses[stretch]
        left, right = np.where(short, middle, left), np.where(short, right, middle)
    return np.union1d(fixed, right)


def _mean_position(distribution: Distribution, low: Floats, high: Floats, mass: Floats) -> Floats:
    """∫₀¹ P(X > low + t·width | cell) dt for all cells at once, halving where two rules disagree.

    Written out because importing scipy.integrate takes longer than a typical solve.
    """

    def rule(cell: Any, start: Floats, length: float) -> Floats:
        x = low[cell, None] + (start[:, None] + length * _NODES) * (high - low)[cell, None]
        top = high[cell, None]
        return distribution.between(np.minimum(x, top), top) @ _WEIGHTS * length / mass[cell]

    position = np.zeros(len(mass))
    cell, start, length = np.arange(len(mass)), np.zeros(len(mass)), 1.0
    whole = rule(cell, start, length)
    while len(cell):
        length /= 2
        left, right = rule(cell, start, length), rule(cell, start + length, length)
        # Past this many pieces, what is being refined is the rounding noise of the distribution function.
        unsettled = (np.abs(left + right - whole) > 1e-12) & (len(cell) < 4 * len(mass) + 500)
        position += sum_by(cell[~unsettled], (left + right)[~unsettled], len(mass))
        cell = np.tile(cell[unsettled], 2)
        start = np.append(start[unsettled], start[unsettled] + length)
        whole = np.append(left[unsettled], right[unsettled])
    return position
