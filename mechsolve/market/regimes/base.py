"""What every regime answers."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from mechsolve.core.arrays import Floats
from mechsolve.market.objective import Objective


class OffMenuAdvice(Protocol):
    """What one seller meets at a price that no type of hers should post."""

    def advise(self, values: Floats, prices: Floats) -> Floats: ...

    def secured_profit(self, costs: Floats) -> Floats: ...


class Regime(ABC):
    gatekeeping: ClassVar[bool]  # the instance key, and whether Theorem 1 applies

    @abstractmethod
    def require(self, sellers: int, segmented: bool, objective: Objective) -> None:
        """Refuse a market whose LP would not be exact under this regime."""

    @abstractmethod
    def off_menu(self, values: Floats, masses: Floats) -> OffMenuAdvice | None:
        """The advice that sells least to buyers with these values. None if a deviator can simply be shut out.

        What a seller can secure against it becomes the LP's `guarantee` rows.
        """

    @abstractmethod
    def unadvised_gain(self, gain_from_buying: Floats, gain_when_advised: Floats) -> Floats:
        """What the buyer gains by a purchase after "do not buy", from her gains over all and over advised cases."""
