"""Joint cell probabilities and conditional means under a Gaussian copula.

Write the correlation matrix as σ²·I + L·Lᵀ, with σ² its least eigenvalue. Given the factors that L
loads on, the values are independent, so the joint table is a quadrature over products of marginals.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from mechsolve.core.arrays import Floats, sum_by
from mechsolve.market.cells import Cells, partition
from mechsolve.market.distributions import Distribution

_SUBCELLS = 8
_MOST_NODES = 2**14


def copula_table(
    marginals: Sequence[Distribution], cells: Sequence[Cells], correlation: Floats
) -> tuple[Floats, Floats]:
    """Weights (S,) and conditional means (S, J) of the product of the cells, in row-major order."""
    from scipy.special import ndtr, ndtri

    pieces = [
        partition(marginal, _SUBCELLS * len(own), np.append(own.low, own.high))
        for marginal, own in zip(marginals, cells, strict=True)
    ]
    thresholds = []
    for piece in pieces:
        below, above = np.append(0, np.cumsum(piece.mass)), np.append(np.cumsum(piece.mass[::-1])[::-1], 0)
        thresholds.append(np.where(below < 0.5, 1, -1) * ndtri(np.minimum(below, above)))
    centres, node_weights, noise = _factor_nodes(correlation, thresholds)

    masses, moments = [], []
    for own, piece, threshold, centre in zip(cells, pieces, thresholds, centres.T, strict=True):
        z = (threshold - centre[:, None]) / noise
        mass = np.where(z[:, :-1] < 0, np.diff(ndtr(z)), -np.diff(ndtr(-z)))
        parent = np.searchsorted(own.boundaries(), piece.mean, side="right")
        slots = np.arange(len(mass))[:, None] * len(own) + parent
        masses.append(sum_by(slots, mass, len(mass) * len(own)).reshape(len(mass), -1))
        moments.append(sum_by(slots, mass * piece.mean, len(mass) * len(own)).reshape(len(mass), -1))

    weights = _integrate(node_weights, masses)
    means = np.column_stack(
        [_integrate(node_weights, [*masses[:j], moment, *masses[j + 1 :]]) for j, moment in enumerate(moments)]
    )
    return weights, means / np.maximum(weights, 1e-300)[:, None]


def _factor_nodes(correlation: Floats, thresholds: list[Floats]) -> tuple[Floats, Floats, float]:
    """Conditional means (Z, J) of the normal scores at each node, node weights (Z,), and σ."""
    from scipy.special import ndtr, ndtri

    eigenvalues, vectors = np.linalg.eigh(correlation)
    variance = max(eigenvalues[0], 1e-24)
    factors = eigenvalues - variance > 1e-10
    loadings = vectors[:, factors] * np.sqrt(eigenvalues[factors] - variance)
    if not factors.any():
        return np.zeros((1, len(correlation))), np.ones(1), 1.0
    if variance < 1e-10 and factors.sum() == 1:
        # Perfect dependence: one node between each two thresholds is exact.
        signed = [t * np.sign(loading) for t, loading in zip(thresholds, loadings[:, 0], strict=True)]
        levels = np.unique(ndtr(np.concatenate(signed)).round(14))
        return ndtri((levels[:-1] + levels[1:]) / 2)[:, None] * loadings.T, np.diff(levels), 1e-14
    # The trapezoid rule converges geometrically once its step is below the integrand's narrowest bump.
    halves = [math.ceil(7.5 / (0.8 * math.sqrt(variance / e))) for e in eigenvalues[factors]]
    if math.prod(2 * half + 1 for half in halves) <= _MOST_NODES:
        axes = np.meshgrid(*(np.linspace(-7.5, 7.5, 2 * half + 1) for half in halves), indexing="ij")
        nodes = np.column_stack([axis.ravel() for axis in axes])
        weights = np.exp(-(nodes**2).sum(axis=1) / 2)
    else:
        from scipy.stats import qmc

        nodes = ndtri(qmc.Sobol(len(halves), scramble=False).random(_MOST_NODES) + 0.5 / _MOST_NODES)
        weights = np.ones(_MOST_NODES)
    return nodes @ loadings.T, weights / weights.sum(), math.sqrt(variance)


def _integrate(node_weights: Floats, tables: list[Floats]) -> Floats:
    """Σ_z weight_z · (tables[0][z] ⊗ tables[1][z] ⊗ ...), flattened."""

    def outer(left: Floats, right: Floats) -> Floats:
        return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)

    half = len(tables) // 2
    total = np.zeros(math.prod(table.shape[1] for table in tables))
    for start in range(0, len(node_weights), 256):
        chunk = [table[start : start + 256] for table in tables]
        left = reduce(outer, chunk[:half], node_weights[start : start + 256, None])
        total += (left.T @ reduce(outer, chunk[half:])).ravel()
    return total
