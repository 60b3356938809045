"""The paper's algorithm: a function from values and prices to the chance of recommending each seller."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from mechsolve.core.arrays import Floats, Ints
from mechsolve.rule.signals import SignalCode


class Policy(ABC):
    """All that the game, the figures and `Rule` may ask of an algorithm. Only `recommend` is required."""

    encoding: ClassVar[str]  # its name in rule.json; see `rule.policies.POLICIES`

    @abstractmethod
    def recommend(self, values: Floats, prices: Floats, signals: Ints | None = None) -> Floats:
        """Probabilities (N, J) from checked arrays (N, J). A price of inf is no offer; signals go by number."""

    def signal_code(self, j: int) -> SignalCode:
        """How seller j's signal is numbered. By default the policy ignores signals."""
        return SignalCode()

    def menu(self, j: int, signal: int) -> Floats | None:
        """The ascending prices of seller j that the policy tells apart, or None if it tells all apart."""
        return None

    @property
    def price_tolerance(self) -> float:
        """A price this close to a menu price is read as it."""
        return 0.0

    @property
    def query_cost(self) -> int:
        """Roughly how many operations one query takes."""
        return 10

    def to_document(self) -> dict[str, Any]:
        """Its part of rule.json."""
        raise NotImplementedError(f"a {type(self).__name__} cannot be saved")

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Policy":
        """The policy in a rule.json. KeyError, TypeError and ValueError are reported as damage."""
        raise NotImplementedError(f"a {cls.__name__} cannot be loaded")
