"""The change of units between the user's money and the solver's."""

from dataclasses import dataclass

import numpy as np

from mechsolve.core.arrays import Floats


@dataclass(frozen=True)
class Money:
    """`origin` is the lowest cost, and `scale` the distance from there to the highest value."""

    origin: float
    scale: float
    rounded: bool = True

    def normalise(self, amounts: Floats) -> Floats:
        normalised = (amounts - self.origin) / self.scale
        # Rounding makes a market give the same program in any units, so ties break the same way.
        return np.round(normalised, 13) if self.rounded else normalised
