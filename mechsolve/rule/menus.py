"""How a rule reads what it is shown: values into cells, signals into labels, prices into menu entries."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mechsolve.core.arrays import Floats, Ints
from mechsolve.core.errors import InputError, suggest

PRICE_TOLERANCE = 1e-9  # of the money scale: a typed 0.375 is the stored 0.37499999999999994


def nearest(ascending: Floats, x: Floats) -> Ints:
    return np.searchsorted((ascending[:-1] + ascending[1:]) / 2, x, side="left")


@dataclass(frozen=True, eq=False)
class Menu:
    """The prices posted after one signal, ascending. Entry `len(prices)` stands for no offer."""

    prices: Floats
    posted: Ints  # each cost type's entry

    def entries(self, prices: Floats, tolerance: float, exact: bool = False) -> Ints:
        """The nearest menu price if it is within the tolerance; else the next one up, unless `exact`."""
        if not len(self.prices):
            return np.zeros(len(prices), dtype=np.int64)
        upper = np.searchsorted(self.prices, prices)
        padded = np.concatenate([[-np.inf], self.prices, [np.finfo(float).max]])
        finite = np.clip(prices, -1e300, 1e300)
        under, over = finite - padded[upper], padded[upper + 1] - finite
        entries = upper - ((under <= tolerance) & (under < over))
        return np.where(np.minimum(under, over) <= tolerance, entries, len(self.prices)) if exact else entries

    @property
    def type_prices(self) -> Floats:
        return np.append(self.prices, np.inf)[self.posted]


@dataclass(frozen=True, eq=False)
class Kind:
    """What the rule knows of a seller. Identical sellers share one kind."""

    cost_low: Floats
    cost_high: Floats
    menus: tuple[Menu, ...]  # one per signal label
    signal_labels: tuple[Any, ...]
    signal_source: str  # "none", "value", "cuts", or "given" where the values do not reveal it
    cuts: Floats
    value_boundaries: Floats
    value_means: Floats  # empty if values are taken as they are

    @cached_property
    def first_slot(self) -> Ints:
        """Slots number the entries of all menus in turn; this is where each menu starts."""
        return np.cumsum([0, *(len(menu.prices) + 1 for menu in self.menus)])

    def binned(self, values: Floats) -> Floats:
        if not len(self.value_means):
            return values
        return self.value_means[np.searchsorted(self.value_boundaries, values, side="right")]

    def entries(self, prices: Floats, signals: Ints, tolerance: float, exact: bool = False) -> Ints:
        if len(self.menus) == 1:
            return self.menus[0].entries(prices, tolerance, exact)
        entries = np.empty(len(prices), dtype=np.int64)
        order = np.argsort(signals, kind="stable")
        present, starts = np.unique(signals[order], return_index=True)
        for signal, rows in zip(present, np.split(order, starts[1:]), strict=False):
            entries[rows] = self.menus[signal].entries(prices[rows], tolerance, exact)
        return entries

    def revealed_signals(self, values: Floats) -> Ints:
        """The signals that these values imply."""
        seen = np.searchsorted(self.cuts, values, side="right") if self.signal_source == "cuts" else self.binned(values)
        return nearest(np.array(self.signal_labels, dtype=float), seen.astype(float))

    def stated_signals(self, stated: np.ndarray) -> Ints:
        if self.signal_source == "value":
            try:
                amounts = stated.astype(float)
            except (TypeError, ValueError):
                amounts = np.array([np.nan])
            if not np.isfinite(amounts).all():
                raise InputError("this signal is a value, so it must be a number", "Pass the value that she saw.")
            return self.revealed_signals(amounts)
        known = {str(label): k for k, label in enumerate(self.signal_labels)}
        texts, index = np.unique(stated.astype(str), return_inverse=True)
        found = [known.get(text, known.get(text.removesuffix(".0"))) for text in texts.tolist()]
        if None in found:
            unknown = str(texts[found.index(None)])
            raise InputError(f"unknown signal '{unknown}'", suggest(unknown, known))
        return np.array(found, dtype=np.int64)[index]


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
