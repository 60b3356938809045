"""The recommendation rule: a function of values and prices, for all real values and prices."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mechsolve.core.arrays import Floats, Ints, in_order
from mechsolve.core.errors import InputError
from mechsolve.core.money import Money
from mechsolve.rule.menus import PRICE_TOLERANCE, Kind, RowFinder, nearest
from mechsolve.rule.scores import Members, lottery_shares


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The values (S, J) and signal numbers (S, J) that a rule was solved for."""

    values: Floats
    signals: Ints


@dataclass(frozen=True, eq=False)
class Scores:
    weights: Floats
    members: tuple[Members, ...]  # one per kind


@dataclass(frozen=True, eq=False)
class Persuasion:
    """Without the gate, a price off the menu meets the advice that sells least."""

    values: Floats
    masses: Floats

    def advise(self, values: Floats, prices: Floats) -> Floats:
        """Say "do not buy" to the largest group of lowest values whose mean is at most the price."""
        upper = np.cumsum(self.masses)
        lower = np.append(0, upper[:-1])
        excess = self.values - self.values[0]  # measured from the lowest value, to keep precision
        total = np.cumsum(self.masses * excess)
        price = np.minimum(prices - self.values[0], excess[-1])
        marginal = np.searchsorted(total / upper, price, side="right")
        k = np.minimum(marginal, len(upper) - 1)
        room = price * lower[k] - np.append(0, total)[k]
        deterred = room / np.maximum((excess[k] - price) * self.masses[k], 1e-200)
        own = nearest(self.values, values)
        return np.where(own == marginal, 1 - np.clip(deterred, 0, 1), own > marginal)


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """A price-contingent recommendation algorithm. Its public parts are `sellers` and `recommend`."""

    sellers: tuple[str, ...]
    kinds: tuple[Kind, ...]
    kind_of: tuple[int, ...]
    signal_about: tuple[int, ...]
    money: Money
    scenarios: Scenarios | None  # for a table, and for scores on a copula's conditional means
    table: Floats | None  # (scenarios, entries of seller 1, ..., entries of seller J) flattened, by J
    scores: Scores | None
    persuasion: Persuasion | None

    def __repr__(self) -> str:
        return f"<Rule for {', '.join(self.sellers)}>"

    def recommend(self, values: ArrayLike, prices: ArrayLike, signals: Any = None) -> Floats:
        """The probability of recommending each seller. What they leave of 1 is "recommend nothing".

        `values` and `prices` are (J,) or (N, J), and so is the result. A price of `math.inf` is no offer.
        A dict, Series or DataFrame labelled with the sellers' names is matched by name.
        In a segmented market `signals` holds each seller's signal as the summary labels it; it may be
        left out where the values reveal it.
        """
        values, prices = self._amounts(values, "values"), self._amounts(prices, "prices")
        if not np.isfinite(values).all() or not (prices > -np.inf).all():
            raise InputError("a value or price is NaN or infinite", "Only a price may be inf, for no offer.")
        try:
            stated = None if signals is None else np.asarray(in_order(signals, self.sellers), dtype=object)
            if stated is not None and len(self.sellers) == 1 and stated.ndim == 0:
                stated = stated.reshape(1)
            if stated is not None and (stated.ndim not in (1, 2) or stated.shape[-1] != len(self.sellers)):
                raise ValueError
            shape = np.broadcast_shapes(values.shape, prices.shape, () if stated is None else stated.shape)
        except ValueError:
            remedy = f"Give each query {len(self.sellers)} of each, one per seller."
            raise InputError("values, prices and signals do not have matching shapes", remedy) from None

        def rows(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(array, shape).reshape(-1, len(self.sellers))

        values, prices = rows(values), rows(prices)
        return self.apply(values, prices, self._signals(values, None if stated is None else rows(stated))).reshape(
            shape
        )

    def apply(self, values: Floats, prices: Floats, signals: Ints) -> Floats:
        """`recommend` after its checks, with signals by number. All arrays are (N, J)."""
        kinds = [self.kind(j) for j in range(len(self.sellers))]
        entries = np.column_stack([self.entries(j, prices[:, j], signals[:, j]) for j in range(len(kinds))])
        slots = np.column_stack([kind.first_slot[signals[:, j]] for j, kind in enumerate(kinds)]) + entries
        offers = slots + 1 < np.column_stack([kind.first_slot[signals[:, j] + 1] for j, kind in enumerate(kinds)])
        if self.scores is not None:
            members = [self.scores.members[k] for k in self.kind_of]
            return lottery_shares(self.scores.weights, members, slots, self.scored_values(values, signals)) * offers
        shares = self._from_table(values, prices, signals, entries, offers)
        if self.persuasion is not None:
            return np.where(offers, shares, self.persuasion.advise(self._binned(values), prices))
        return shares

    def kind(self, j: int) -> Kind:
        return self.kinds[self.kind_of[j]]

    def entries(self, j: int, prices: Floats, signals: Ints) -> Ints:
        tolerance = PRICE_TOLERANCE * self.money.scale
        return self.kind(j).entries(prices, signals, tolerance, exact=self.persuasion is not None)

    def scored_values(self, values: Floats, signals: Ints) -> Floats:
        """The normalised values that enter the scores."""
        binned = self._binned(values)
        if self.scenarios is not None:
            binned = self.scenarios.values[self._finder.find(binned, signals)]
        return self.money.normalise(np.clip(binned, -1e150, 1e150))

    @cached_property
    def table_shape(self) -> tuple[int, ...]:
        return tuple(max(len(menu.prices) for menu in self.kinds[k].menus) + 1 for k in self.kind_of)

    @cached_property
    def _finder(self) -> RowFinder:
        assert self.scenarios is not None
        return RowFinder(self._binned(self.scenarios.values), self.scenarios.signals)

    def _binned(self, values: Floats) -> Floats:
        return np.column_stack([self.kind(j).binned(values[:, j]) for j in range(len(self.sellers))])

    def _from_table(self, values: Floats, prices: Floats, signals: Ints, entries: Ints, offers: np.ndarray) -> Floats:
        assert self.table is not None
        position = self._finder.find(self._binned(values), signals)
        for j, size in enumerate(self.table_shape):
            # Where every type makes an offer, the table has no entry for none: use the dearest.
            last = np.array([menu.posted.max() for menu in self.kind(j).menus])
            position = position * size + np.minimum(entries[:, j], last[signals[:, j]])
        shares = self.table[position]
        # That seller's share then goes to the best remaining deal. This never happens in equilibrium.
        freed = (shares * ~offers).sum(axis=1)
        shares *= offers
        rows = np.flatnonzero(freed)
        net = np.where(offers[rows], values[rows] - prices[rows], -np.inf)
        best = (net == net.max(axis=1, keepdims=True)) & (net > 0)
        shares[rows] += freed[rows, None] * best / np.maximum(best.sum(axis=1, keepdims=True), 1)
        return shares

    def _amounts(self, given: ArrayLike, what: str) -> Floats:
        remedy = f"Give one number for each of {', '.join(self.sellers)}, in that order."
        try:
            amounts = np.atleast_1d(np.asarray(in_order(given, self.sellers), dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"the {what} are not numbers", remedy) from None
        if amounts.ndim > 2 or amounts.shape[-1] != len(self.sellers):
            raise InputError(f"{what}: {amounts.shape[-1]} per query, where {len(self.sellers)} are needed", remedy)
        return amounts

    def _signals(self, values: Floats, stated: np.ndarray | None) -> Ints:
        signals = np.zeros(values.shape, dtype=np.int64)
        for j, name in enumerate(self.sellers):
            kind = self.kind(j)
            if kind.signal_source == "none":
                continue
            if stated is not None and (kind.signal_source == "given" or any(s is not None for s in stated[:, j])):
                try:
                    signals[:, j] = kind.stated_signals(stated[:, j])
                except InputError as error:
                    raise error.at(name) from None
            elif kind.signal_source == "given":
                labels = ", ".join(map(str, kind.signal_labels[:10]))
                raise InputError(f"the rule needs the signal that {name} saw", f"Pass signals; hers are {labels}.")
            else:
                signals[:, j] = kind.revealed_signals(values[:, self.signal_about[j]])
        return signals
