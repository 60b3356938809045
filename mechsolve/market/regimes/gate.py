"""The paper's main model: the buyer can buy only what is recommended."""

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.market.objective import Objective
from mechsolve.market.regimes.base import Regime


class Gate(Regime):
    gatekeeping = True

    def require(self, sellers: int, segmented: bool, objective: Objective) -> None:
        """Every market will do."""

    def off_menu(self, values: Floats, masses: Floats) -> None:
        return None

    def unadvised_gain(self, gain_from_buying: Floats, gain_when_advised: Floats) -> Floats:
        return np.zeros_like(gain_when_advised)
