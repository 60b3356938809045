"""A correlation matrix as independent noise around shared normal factors, and nodes to integrate over those."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats

_MOST_NODES = 2**14
_REACH = 7.5  # standard deviations


@dataclass(frozen=True, eq=False)
class Factors:
    """The matrix is loadings·loadingsᵀ + diag(noise²), with loadings (J, factors)."""

    loadings: Floats
    noise: Floats

    @classmethod
    def of(cls, correlation: Floats) -> "Factors":
        eigenvalues, vectors = np.linalg.eigh(correlation)
        variance = eigenvalues[0] * (eigenvalues[0] > tolerances.EIGENVALUE)
        shared = eigenvalues - variance > tolerances.EIGENVALUE
        if shared.sum() > 1 and (single := _one_factor(correlation)) is not None:
            return cls(single[:, None], np.sqrt(1 - single**2))
        loadings = vectors[:, shared] * np.sqrt(eigenvalues[shared] - variance)
        return cls(loadings.round(15), np.full(len(correlation), math.sqrt(variance)))

    @property
    def perfect(self) -> bool:
        """Whether one draw fixes every value."""
        return self.loadings.shape[1] == 1 and not self.noise.any()

    def nodes(self, offset: float) -> tuple[Floats, Floats, bool]:
        """The normal scores' means (Z, J) at each node, the nodes' weights, and whether they are only a sample."""
        # The trapezoid rule converges geometrically once its step is below the integrand's narrowest bump.
        sharpness = 1 + ((self.loadings / np.maximum(self.noise, tolerances.ROUNDING)[:, None]) ** 2).sum(axis=0)
        halves = [math.ceil(_REACH / 0.8 * math.sqrt(own)) for own in sharpness]
        if math.prod(2 * half + 1 for half in halves) <= _MOST_NODES:
            axes = [(np.arange(-half, half + 1) + offset) * _REACH / half for half in halves]
            nodes = np.array(list(itertools.product(*axes)))
            weights = np.exp(-(nodes**2).sum(axis=1) / 2)
            kept = weights > tolerances.QUADRATURE_FLOOR
            return nodes[kept] @ self.loadings.T, weights[kept] / weights[kept].sum(), False
        from scipy.special import ndtri
        from scipy.stats import qmc

        nodes = ndtri(qmc.Sobol(len(halves), scramble=False).random(_MOST_NODES) + 0.5 / _MOST_NODES)
        return nodes @ self.loadings.T, np.full(_MOST_NODES, 1 / _MOST_NODES), True


def _one_factor(correlation: Floats) -> Floats | None:
    """Loadings l with correlation = l_j·l_k off the diagonal, if there are such."""
    pairs = correlation - np.eye(len(correlation))
    a, b = np.unravel_index(np.abs(pairs).argmax(), pairs.shape)
    third = np.abs(pairs[a] * pairs[b]).argmax()
    squared = pairs[a, b] * pairs[a, third] / pairs[b, third] if pairs[b, third] * pairs[a, third] else abs(pairs[a, b])
    if squared <= 0:
        return None
    loadings = pairs[a] / math.sqrt(squared)
    loadings[a] = math.sqrt(squared)
    fits = np.abs(np.outer(loadings, loadings) - np.diag(loadings**2) - pairs).max() <= tolerances.EIGENVALUE
    return loadings if fits and np.abs(loadings).max() < 1 - tolerances.MASS_CHECK else None
