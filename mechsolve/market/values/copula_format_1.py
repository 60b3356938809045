"""The copula as format 1 integrated it, which is needed to hold such a folder against its own summary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats
from mechsolve.market.cells import Cells, cut_along
from mechsolve.market.spacing import partition
from mechsolve.market.values.copula import Copula, gathered, normal_scores, passed
from mechsolve.market.values.scenarios import Marginal


class CopulaOfFormat1(Copula):
    """Each value is taken to be the plain mean of its eighth of a cell."""

    def _eighths(self, j: int, edges: Floats) -> tuple[Cells, Cells]:
        cells = cut_along(self.own[j], edges)
        return cells, partition(self.own[j], 8 * len(cells), np.append(cells.low, cells.high))

    def marginal(self, j: int, edges: Floats, centres: Floats, weights: Floats, order: int) -> Marginal:
        from scipy.special import ndtr

        cells, pieces = self._eighths(j, edges)
        noise = max(self.factors.noise[j], tolerances.ROUNDING)
        masses = -np.diff(ndtr((centres[:, None] - normal_scores(*passed(pieces))) / noise))
        return gathered(cells, pieces, weights, masses, masses * pieces.mean)

    def stretches(self, edges: Sequence[Floats]) -> tuple[Floats, list[Cells], list[Cells]]:
        ranks, cells, stretches = super().stretches(edges)
        for j, loading in enumerate(self.factors.loadings[:, 0]):
            pieces = self._eighths(j, edges[j])[1]
            moments = np.append(0, np.cumsum(pieces.mass * pieces.mean))
            shares = ranks if loading > 0 else 1 - ranks
            means = np.diff(np.interp(shares, passed(pieces)[0], moments)) / np.diff(shares)
            stretches[j] = replace(stretches[j], mean=means)
        return ranks, cells, stretches
