"""Multinomial logit: v_j = her own value + scale·(ε_j − ε_0). Given ε_0 the values are independent."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mechsolve.core import limits
from mechsolve.core.arrays import Floats
from mechsolve.core.errors import InputError
from mechsolve.market.cells import Cells
from mechsolve.market.distributions import Distribution, Finite
from mechsolve.market.integrals import fine_cells, nodes, quantiles
from mechsolve.market.values.base import FOR_SOLVING, Quadrature, Statement, ValueModel
from mechsolve.market.values.scenarios import Conditional, Marginal, once_each
from mechsolve.market.values.sums import Sketch, shifted_marginal

_FIRST, _LAST = -3.6, 28.0  # a standard Gumbel draw falls outside with probability under 1e-12
_STEP = 0.3  # the trapezoid rule's error on this density is about exp(−π²/step)
_TABLE_STEP = 1 / 48


def _gumbel_nodes(offset: float) -> tuple[Floats, Floats]:
    points = np.arange(_FIRST + offset * _STEP, _LAST, _STEP)
    weights = np.exp(-points - np.exp(-points))
    return points, weights / weights.sum()


def _gumbel_tails(z: Floats) -> Floats:
    """E[(ε − z)⁺], P(ε > z) and the density, stacked."""
    from scipy.special import exp1

    y = np.exp(-np.clip(z, -6, 700))
    excess = np.where(z > 12, y - y**2 / 4, np.euler_gamma - z + exp1(y))
    return np.stack([excess, -np.expm1(-y), y * np.exp(-y)])


class _Taste:
    """The tails of her own value + scale·ε."""

    def __init__(self, own: Distribution, scale: float) -> None:
        edges = np.empty(0)
        if own.has_density:
            low, high = own.skeleton.quantiles(np.array([1e-6, 1 - 1e-6]))
            edges = np.linspace(low, high, int(min((high - low) / scale, 500)) + 2)
        (self._points, self._weights), self._scale = nodes(own, edges, 3), scale
        self._splines: list[Any] = []
        steps = (np.ptp(self._points) / scale + _LAST + 10) / _TABLE_STEP
        if len(self._points) > 3 and steps < 20_000:  # the sum is smooth, so a table stands in for it
            from scipy.interpolate import CubicHermiteSpline

            x = self._points.min() + scale * (_TABLE_STEP * np.arange(steps) - 5)
            excess, above, density = self._summed(x)
            self._splines = [CubicHermiteSpline(x, excess, -above), CubicHermiteSpline(x, above, -density)]

    def _summed(self, x: Floats) -> Floats:
        total = sum(w * _gumbel_tails((x - p) / self._scale) for p, w in zip(self._points, self._weights, strict=True))
        return np.einsum("k...,k->k...", total, [self._scale, 1, 1 / self._scale])

    def above(self, x: Floats) -> Floats:
        return self._splines[1](np.clip(x, *self._splines[1].x[[0, -1]])) if self._splines else self._summed(x)[1]

    def excess(self, x: Floats) -> Floats:
        if not self._splines:
            return self._summed(x)[0]
        first, last = self._splines[0].x[[0, -1]]
        return self._splines[0](np.clip(x, first, last)) + np.maximum(first - x, 0)


@dataclass(frozen=True, eq=False)
class Logit(ValueModel):
    own: tuple[Distribution, ...]
    scale: float

    keys = ("logit",)
    own_values = "optional"
    is_integrated = signals_reveal_rivals = True

    @classmethod
    def stated(cls, statement: Statement) -> "Logit":
        scale = statement.parameters("logit", scale=1.0)["scale"]
        if scale <= 0:
            raise InputError(f"logit.scale = {scale:g} is not positive", "For no taste shocks, remove `logit`.")
        nothing = Finite([0.0])
        return cls(tuple(value or nothing for value in statement.own), scale)

    def describe(self) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        return {"logit": {"scale": self.scale}}, [{"value": own.describe()} for own in self.own]

    def without(self, j: int) -> "Logit":
        return Logit(self.own[:j] + self.own[j + 1 :], self.scale)

    @cached_property
    def axes(self) -> tuple[Sketch, ...]:
        edges = np.concatenate([[-np.inf], np.arange(-_LAST, _LAST, 0.1), [np.inf]])
        # ε_j − ε_0 is logistic.
        masses = np.diff(1 / (1 + np.exp(-edges)))
        means = np.concatenate([edges[1:2] - 1, edges[1:-2] + 0.05, edges[-2:-1] + 1])
        shock = Cells(edges[:-1], edges[1:], masses, means).scaled(self.scale)
        return tuple(once_each(lambda own: Sketch(fine_cells(own), shock), self.own, id))

    @cached_property
    def _tastes(self) -> list[_Taste]:
        return once_each(lambda own: _Taste(own, self.scale), self.own, id)

    def cut(self, edges: Sequence[Floats], quadrature: Quadrature = FOR_SOLVING) -> Conditional:
        points, weights = _gumbel_nodes(quadrature.offset)

        def marginal(j: int) -> Marginal:
            limits.require_scenarios(len(points) * len(edges[j]), 1)
            return shifted_marginal(self._tastes[j], -self.scale * points, weights, edges[j], self.axes[j])

        found = once_each(marginal, range(len(self.own)), lambda j: (id(self.own[j]), edges[j].tobytes()))
        return Conditional(weights, tuple(found))

    def sample(self, random: np.random.Generator, count: int) -> Floats:
        own = np.column_stack([quantiles(value, random.random(count)) for value in self.own])
        return own + self.scale * (random.gumbel(size=own.shape) - random.gumbel(size=(count, 1)))
