"""The public rule: a policy with its sellers' names, and the checks on a user's queries."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mechsolve.core.arrays import Floats, Ints, in_order
from mechsolve.core.errors import InputError
from mechsolve.grid.partition import Partition
from mechsolve.rule.policy import Policy
from mechsolve.rule.strategies import Strategies


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """A recommendation algorithm, ready to answer queries. Get one from a solution, or with `load_rule`.

    Attributes:
        sellers: The sellers' names, in the order of `recommend`'s columns. No other attribute is public.
    """

    sellers: tuple[str, ...]
    policy: Policy
    strategies: Strategies | None = None  # the equilibrium that it was solved for
    partition: Partition | None = None  # and the cells that it was solved on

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
        return self.policy.recommend(
            values, prices, self._signals(values, None if stated is None else rows(stated))
        ).reshape(shape)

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
            code = self.policy.signal_code(j)
            if code.source == "none":
                continue
            if stated is not None and (code.source == "given" or any(s is not None for s in stated[:, j])):
                try:
                    signals[:, j] = code.stated(stated[:, j])
                except InputError as error:
                    raise error.at(name) from None
            elif code.source == "given":
                labels = ", ".join(map(str, code.labels[:10]))
                raise InputError(f"the rule needs the signal that {name} saw", f"Pass signals; hers are {labels}.")
            else:
                signals[:, j] = code.revealed(values[:, code.about])
        return signals
