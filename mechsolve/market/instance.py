"""A market and what to ask of it: sellers, the buyer's values, signals, objective and grid."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.core.errors import InputError, suggest
from mechsolve.market.distributions import Distribution, Minimum
from mechsolve.market.objective import Objective


@dataclass(frozen=True)
class Signal:
    """What a seller learns of the buyer before she posts a price."""

    kind: Literal["none", "value", "cuts", "column"] = "none"
    cuts: tuple[float, ...] = ()
    likelihood: tuple[tuple[float, ...], ...] | None = None
    of: str | None = None  # the seller whose value is signalled, if not her own
    column: str | None = None


@dataclass(frozen=True)
class Seller:
    name: str
    cost: Distribution
    value: Distribution | None  # None: the instance's joint values say
    signal: Signal = Signal()


@dataclass(frozen=True, eq=False)
class Buyers:
    """A joint table of values: rows (N, J), weights (N,), and text columns for signals."""

    rows: Floats
    weights: Floats
    labels: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class GridSettings:
    costs: int = 50
    values: int = 50
    scheme: str = "cells"
    spacing: str = "width"
    value_edges: tuple[float, ...] = ()


@dataclass(frozen=True)
class Source:
    """The document that an instance was read from, kept so that its keys can be varied."""

    document: dict[str, Any]
    folder: Path
    label: str


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A market with its objective and grid. Make one with `mechsolve.load` or `mechsolve.build`.

    Only `name` is public.
    """

    name: str
    sellers: tuple[Seller, ...]
    objective: Objective
    grid: GridSettings
    gatekeeping: bool = True
    common: Distribution | None = None
    buyers: Buyers | None = None
    correlation: Floats | None = None
    source: Source | None = None
    notes: tuple[str, ...] = ()  # what reading its data turned up

    def __post_init__(self) -> None:
        if self.gatekeeping:
            return
        if len(self.sellers) > 1:
            problem = f"is solved for one seller only, and this market has {len(self.sellers)}"
        elif self.segmented:
            problem = "cannot be combined with a signal: the LP is not exact there"
        elif self.objective.buyer < 0:
            problem = "needs an objective whose weight on the buyer is not negative: the LP is not exact otherwise"
        else:
            return
        raise InputError(f"gatekeeping = false {problem}", "Change that, or set gatekeeping = true.")

    def __repr__(self) -> str:
        return f"<Instance {self.name!r}: {len(self.sellers)} seller(s), {self.objective}>"

    @property
    def segmented(self) -> bool:
        return any(seller.signal.kind != "none" for seller in self.sellers)

    def position(self, name: str) -> int:
        names = [seller.name for seller in self.sellers]
        if name not in names:
            raise InputError(f"no seller is called '{name}'", suggest(name, names))
        return names.index(name)

    def without_signals(self) -> "Instance":
        return self.changed(sellers=tuple(replace(seller, signal=Signal()) for seller in self.sellers))

    def changed(self, **fields: Any) -> "Instance":
        """A copy that no longer claims to be what its document says."""
        return replace(self, source=None, **fields)


def merge(instance: Instance, first: str, second: str) -> Instance:
    """The market after two sellers merge: one seller, with the first's product and the lower of their costs."""
    kept, gone = instance.position(first), instance.position(second)
    if kept == gone:
        raise InputError(f"'{first}' cannot merge with herself", "Name two different sellers.")
    sellers = list(instance.sellers)
    name = f"{first}+{second}"
    if any(seller.name == name for seller in sellers):
        raise InputError(f"the merged seller's name, '{name}', is taken", "Rename the seller who has it.")
    sellers[kept] = replace(sellers[kept], name=name, cost=Minimum([sellers[kept].cost, sellers[gone].cost]))
    del sellers[gone]
    if any(seller.signal.of == second for seller in sellers):
        raise InputError(f"a signal is about the product of '{second}'", "Name that seller first in the merger.")
    sellers = [replace(s, signal=replace(s.signal, of=name)) if s.signal.of == first else s for s in sellers]
    buyers, correlation = instance.buyers, instance.correlation
    if buyers is not None:
        buyers = replace(buyers, rows=np.delete(buyers.rows, gone, axis=1))
    if correlation is not None:
        correlation = np.delete(np.delete(correlation, gone, axis=0), gone, axis=1) if len(sellers) > 1 else None
    return instance.changed(sellers=tuple(sellers), buyers=buyers, correlation=correlation)
