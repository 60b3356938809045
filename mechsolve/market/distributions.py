"""Distributions of money: atoms, a continuous part, or both. A side may be unbounded if the mean is finite.

Tail masses are differences of whichever of F and 1 − F is small there, so that a cell with mass
1e-40 keeps its relative accuracy.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats, sum_by
from mechsolve.core.errors import InputError
from mechsolve.market.families import density, tails
from mechsolve.market.skeleton import Skeleton, skeleton_of


class Distribution(ABC):
    low: float
    high: float
    atoms: Floats = np.empty(0)
    atom_masses: Floats = np.empty(0)
    jumps: Floats = np.empty(0)  # where the density may jump; empty if there is no density
    observed = False  # data, which a grid may group

    @property
    def has_density(self) -> bool:
        return len(self.jumps) > 0

    @abstractmethod
    def above(self, x: Floats) -> Floats:
        """P(X > x)."""

    @abstractmethod
    def between(self, left: Floats, right: Floats) -> Floats:
        """P(left < X < right), for intervals with no atom inside."""

    @abstractmethod
    def describe(self) -> Any:
        """The distribution as an instance file would state it."""

    def density(self, x: Floats) -> Floats:
        """The density of the continuous part, away from its jumps."""
        return np.zeros(np.shape(x))

    @cached_property
    def skeleton(self) -> Skeleton:
        """Finite knots that follow the continuous part, however narrow or long-tailed it is."""
        inside = self.atoms[(self.atoms > self.jumps[0]) & (self.atoms < self.jumps[-1])]
        return skeleton_of(self.between, np.union1d(self.jumps, inside))

    def at_least(self, x: Floats) -> Floats:
        """P(X ≥ x)."""
        return self.above(np.nextafter(x, -np.inf))


class Finite(Distribution):
    """Finitely many points. Equal points are merged and impossible ones dropped."""

    def __init__(self, points: ArrayLike, weights: ArrayLike | None = None, observed: bool = False) -> None:
        distinct, labels = np.unique(np.asarray(points, dtype=float), return_inverse=True)
        masses = sum_by(labels, np.ones(len(labels)) if weights is None else np.asarray(weights, dtype=float))
        self.atoms, self.weights = distinct[masses > 0], masses[masses > 0]
        self.atom_masses = self.weights / self.weights.sum()
        self.low, self.high = float(self.atoms[0]), float(self.atoms[-1])
        self.observed = observed
        self._tail = np.append(np.cumsum(self.atom_masses[::-1])[::-1], 0.0)

    def above(self, x: Floats) -> Floats:
        return self._tail[np.searchsorted(self.atoms, x, side="right")]

    def between(self, left: Floats, right: Floats) -> Floats:
        return np.zeros(np.broadcast(left, right).shape)

    def describe(self) -> Any:
        if len(self.atoms) == 1:
            return self.low
        if self.observed:
            return {"observations": self.atoms.tolist(), "weights": self.weights.tolist()}
        return {"points": self.atoms.tolist(), "probs": self.atom_masses.tolist()}


class Continuous(Distribution):
    """A named family, conditioned on [low, high]."""

    def __init__(self, family: str, parameters: dict[str, float], low: float, high: float) -> None:
        self.family, self.parameters, self.low, self.high = family, parameters, low, high
        self.jumps = np.array([low, high])
        self._total = float(self._mass(np.array(low), np.array(high)))
        if not self._total > tolerances.EMPTY_RANGE:
            raise InputError(
                f"{family} has no probability between low = {low:g} and high = {high:g}",
                "Move the bounds to where the distribution lies, or check its parameters.",
            )
        if np.isinf(self.jumps).any():
            _ = self.skeleton  # refuses an infinite mean now, while the error can still name its key

    def _mass(self, left: Floats, right: Floats) -> Floats:
        below_left, above_left = tails(self.family, self.parameters, np.clip(left, self.low, self.high))
        below_right, above_right = tails(self.family, self.parameters, np.clip(right, self.low, self.high))
        return np.maximum(np.where(below_left < 0.5, below_right - below_left, above_left - above_right), 0)

    def above(self, x: Floats) -> Floats:
        return self.between(x, np.array(self.high))

    def between(self, left: Floats, right: Floats) -> Floats:
        return self._mass(left, right) / self._total

    def describe(self) -> Any:
        stated = {**self.parameters, "low": self.low, "high": self.high}
        return {"dist": self.family} | {key: value for key, value in stated.items() if np.isfinite(value)}

    def density(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = density(self.family, self.parameters, x) / self._total
        return np.where((x > self.low) & (x < self.high), found, 0.0)


class Mixture(Distribution):
    def __init__(self, parts: Sequence[Distribution], weights: Sequence[float]) -> None:
        self._parts = [(w / sum(weights), part) for w, part in zip(weights, parts, strict=True) if w > 0]
        self.low = min(part.low for _, part in self._parts)
        self.high = max(part.high for _, part in self._parts)
        self.jumps = np.unique(np.concatenate([part.jumps for _, part in self._parts]))
        self.atoms, labels = np.unique(np.concatenate([p.atoms for _, p in self._parts]), return_inverse=True)
        self.atom_masses = sum_by(labels, np.concatenate([w * part.atom_masses for w, part in self._parts]))
        self.observed = any(part.observed for _, part in self._parts)

    def above(self, x: Floats) -> Floats:
        return np.sum([weight * part.above(x) for weight, part in self._parts], axis=0)

    def between(self, left: Floats, right: Floats) -> Floats:
        return np.sum([weight * part.between(left, right) for weight, part in self._parts], axis=0)

    def density(self, x: Floats) -> Floats:
        return np.sum([weight * part.density(x) for weight, part in self._parts], axis=0)

    def describe(self) -> Any:
        described = [(weight, part.describe()) for weight, part in self._parts]
        return {"mixture": [{"weight": w, **(d if isinstance(d, dict) else {"points": [d]})} for w, d in described]}


class Minimum(Distribution):
    """The lowest of independent draws: the cost of a merged seller."""

    def __init__(self, parts: Sequence[Distribution]) -> None:
        self._parts = list(parts)
        self.low, self.high = min(part.low for part in parts), min(part.high for part in parts)
        self.observed = any(part.observed for part in parts)
        if any(part.has_density and part.jumps[0] < self.high for part in parts):
            self.jumps = np.unique(np.minimum(np.concatenate([part.jumps for part in parts]), self.high))
        points = np.unique(np.concatenate([part.atoms for part in parts]))
        own = [sum_by(np.searchsorted(points, part.atoms), part.atom_masses, len(points)) for part in parts]
        masses = self._lowest_within(own, [part.above(points) for part in parts])
        self.atoms, self.atom_masses = points[masses > 0], masses[masses > 0]

    @staticmethod
    def _lowest_within(within: list[Floats], beyond: list[Floats]) -> Floats:
        """P(no draw is below a set and some draw is in it), as a sum of positive terms."""
        some, none = within[0], beyond[0]
        for inside, past in zip(within[1:], beyond[1:], strict=True):
            some, none = some * (inside + past) + none * inside, none * past
        return some

    def above(self, x: Floats) -> Floats:
        return np.prod([part.above(x) for part in self._parts], axis=0)

    def between(self, left: Floats, right: Floats) -> Floats:
        within = [part.between(left, right) for part in self._parts]
        return self._lowest_within(within, [part.at_least(right) for part in self._parts])

    def density(self, x: Floats) -> Floats:
        beyond = np.array([part.above(x) for part in self._parts])
        others = (np.delete(beyond, k, axis=0).prod(axis=0) for k in range(len(beyond)))
        return np.sum([part.density(x) * rest for part, rest in zip(self._parts, others, strict=True)], axis=0)

    def describe(self) -> Any:
        return {"min_of": [part.describe() for part in self._parts]}
