"""The designer's objective: W = buyer·BS + seller·SS."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Objective:
    buyer: float
    seller: float

    @classmethod
    def from_alpha(cls, alpha: float) -> "Objective":
        """α·BS + (1 − α)·TS."""
        return cls(1.0, 1.0 - alpha)

    @classmethod
    def from_lambda(cls, weight: float) -> "Objective":
        """(1 − λ)·TS + λ·SS."""
        return cls(1.0 - weight, 1.0)

    @property
    def alpha(self) -> float | None:
        """The α with the same maximisers, or None if the objective is not buyer-aligned."""
        return 1 - self.seller / self.buyer if self.buyer > 0 and self.seller <= self.buyer else None

    @property
    def size(self) -> float:
        return max(abs(self.buyer), abs(self.seller))

    @property
    def favours_sellers(self) -> bool:
        return self.seller > self.buyer

    def of(self, buyer_surplus: float, seller_surplus: float) -> float:
        return self.buyer * buyer_surplus + self.seller * seller_surplus

    def tilted(self, angle: float) -> "Objective":
        """Turned slightly from the BS axis towards the SS axis, to pick one end of a set of optima."""
        return Objective(self.buyer - angle * self.seller, self.seller + angle * self.buyer)

    def __str__(self) -> str:
        if self.buyer == 1 and self.seller <= 1:
            return f"alpha = {1 - self.seller:g}"
        if self.seller == 1 and 0 <= self.buyer < 1:
            return f"lambda = {1 - self.buyer:g}"
        return f"{self.buyer:g} BS {'-' if self.seller < 0 else '+'} {abs(self.seller):g} SS"
