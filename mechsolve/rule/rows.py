"""The scenarios that a rule was solved for, and the search for a query among them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mechsolve.core.arrays import Floats, Ints
from mechsolve.rule.document import indices, numbers


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Values (S, J) and signal numbers (S, J)."""

    values: Floats
    signals: Ints

    @classmethod
    def read(cls, part: dict[str, Any], signal_counts: list[int]) -> "Scenarios":
        values = numbers(part["values"], "scenarios", (None, len(signal_counts)))
        return cls(values, indices(part["signals"], "signals", values.shape, np.array(signal_counts)))


class RowFinder:
    """Finds rows of values and signals in a table: exactly, or else the nearest with those signals."""

    def __init__(self, values: Floats, signals: Ints) -> None:
        self._values, self._signals = values, signals
        hashes = self._hash(values, signals)
        self._order = np.argsort(hashes)
        self._hashes = hashes[self._order]

    @staticmethod
    def _hash(values: Floats, signals: Ints) -> np.ndarray:
        hashes = np.zeros(len(values), dtype=np.uint64)
        for column in (*(values + 0.0).view(np.uint64).T, *signals.astype(np.uint64).T):
            hashes = (hashes ^ column) * np.uint64(0x9E3779B97F4A7C15)
            hashes ^= hashes >> np.uint64(32)
        return hashes

    def find(self, values: Floats, signals: Ints) -> Ints:
        rows = self._order[np.searchsorted(self._hashes[:-1], self._hash(values, signals))]
        strays = np.flatnonzero(((self._values[rows] != values) | (self._signals[rows] != signals)).any(axis=1))
        step = max(1_000_000 // self._values.size, 1)
        for chunk in (strays[k : k + step] for k in range(0, len(strays), step)):
            distance = ((np.clip(values[chunk, None], -1e150, 1e150) - self._values) ** 2).sum(axis=2)
            mismatches = (signals[chunk, None] != self._signals).sum(axis=2)
            rows[chunk] = np.where(mismatches == mismatches.min(axis=1)[:, None], distance, np.inf).argmin(axis=1)
        return rows
