"""Scores for a continuum of costs, under which the best sale bounds the Lagrangian.

Any Q that falls with cost is a mixture of cutoffs x. With μ on obedience, the costs up to x are charged

    K(x) = x·R(x) + s·∫c dF,   R(x) = ∫(b + μ − m) dF,   both integrals over c ≤ x,

where b, m and s weigh the buyer, margins and the sellers' own profit. If ∫φ dF stays under K, then
(b + μ)·v − φ is a valid score. Here φ is constant on fine cells, and K is lowered at their edges by the most
that it can sag between them.
"""

from dataclasses import dataclass

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats, Ints
from mechsolve.core.money import Money
from mechsolve.lp.ceiling.multipliers import Multipliers
from mechsolve.lp.ironing import iron
from mechsolve.market.cells import Cells

_LEEWAY = 0.05  # money scales


@dataclass(frozen=True, eq=False)
class FineCosts:
    """Fine cells in normalised break-even prices, without those above every value, which cannot trade.

    An endless cell stands at its finite end, and `tails` holds its mass times the distance that this moves its mean.
    """

    stated: Cells  # the same in the user's money
    low: Floats
    high: Floats
    mean: Floats
    tails: Floats
    origin: float  # of money, in money scales

    @classmethod
    def of(cls, cells: Cells, commission: float, money: Money, highest_value: float) -> "FineCosts":
        kept = 1 - commission
        live = cells[
            np.where(cells.low == cells.high, cells.low <= kept * highest_value, cells.low < kept * highest_value)
        ]
        low = np.where(np.isfinite(live.low), live.low, live.high)
        high = np.where(np.isfinite(live.high), live.high, low)
        mean = np.clip(live.mean, low, high)
        tails = live.mass * np.abs(live.mean - mean) / kept / money.scale
        ends = [(amounts / kept - money.origin) / money.scale for amounts in (low, high, mean)]
        return cls(live, ends[0], ends[1], ends[2], tails, money.origin / money.scale)


@dataclass(frozen=True, eq=False)
class Scores:
    """A cost in fine cell i, which has `masses[i]`, scores slopes[i]·v − charges[i]. `allowance` is added to W."""

    masses: Floats
    slopes: Floats
    charges: Floats
    allowance: float = 0.0
    unpaid: float = 0.0  # −R at the dearest cost: the weight that is left on her profit

    def only(self, chosen: np.ndarray) -> "Scores":
        return Scores(self.masses[chosen], self.slopes[chosen], self.charges[chosen])


def continuous_scores(
    costs: FineCosts, multipliers: Multipliers, buyer: float, margin: float, turnover: float
) -> Scores:
    mass, low, high = costs.stated.mass, costs.low, costs.high
    if not len(mass):
        return Scores(mass, mass, mass)
    parent: Ints = np.searchsorted(multipliers.cells.boundaries(), costs.stated.mean, side="right")
    slopes = buyer + multipliers.obedience[parent]
    rate, own = slopes - margin, margin - turnover
    relieved = np.append(0, np.cumsum(multipliers.guarantees))
    before, after = (
        relieved[np.searchsorted(multipliers.guaranteed, ends, side="right")]
        for ends in (costs.stated.low, costs.stated.high)
    )
    total = np.cumsum(rate * mass)
    opening, closing = np.append(0, total[:-1]) - before, total - after

    within = (high - low) * opening + mass * (rate * high + own * costs.mean - turnover * costs.origin)
    across = np.append(low[1:] - high[:-1], 0) * closing  # over a gap in the support, up to the next cost
    most = (high - low) * (np.abs(opening) + 2 * mass * (np.abs(rate) + abs(own)))
    kinked = (np.diff(slopes) != 0) | (np.diff(before) != 0)
    sag = np.minimum(_sag(within / mass, mass, high > low, low[1:] == high[:-1], kinked), most)
    # In a long tail the cells widen so fast that a sag would undo all the rent before it. But while R ≥ 0 a cell's
    # charge is at least that of its cheapest cost with no rent, and then only its upper edge need be lowered.
    rent = (high - low) * opening
    steep = (sag > 0.3 * np.append(np.inf, rent[:-1])) & (np.minimum(opening, closing) >= 0)
    excess = within - mass * (np.minimum((rate + own) * low, (rate + own) * high) - turnover * costs.origin)
    at_low, at_high = np.where(steep, 0.0, sag), np.where(steep, np.maximum(excess, 0), sag)
    lowered = np.maximum(at_high, np.append(at_low[1:], 0) - across)
    rises = within + np.append(0, across[:-1])
    if multipliers.scores is not None:
        lowered = np.maximum(lowered, np.cumsum(rises + mass * multipliers.scores[parent]))
    charges = (rises - np.diff(lowered, prepend=sag[0])) / mass
    if multipliers.scores is None:
        charges = iron(charges, mass)
    allowance = sag[0] + costs.tails @ (np.abs(slopes) + 2 * np.abs(rate) + abs(own))
    # Lowering K can give a very rare cost a huge score. Raising its charge again costs at most mass × rise.
    floor = np.minimum(rises / mass, charges[mass > tolerances.RARE_COST * mass.max()].min()) - _LEEWAY
    allowance += mass @ np.maximum(floor - charges, 0)
    return Scores(mass, slopes, np.maximum(charges, floor), allowance, max(-closing[-1], 0.0))


def _sag(slopes: Floats, mass: Floats, continuous: np.ndarray, touching: np.ndarray, kinked: np.ndarray) -> Floats:
    """How far K can lie under each chord, if it bends one way: the neighbouring chords, extended, stay below it.

    `touching` and `kinked` say of each edge whether the cells meet there, and whether a multiplier jumps.
    """
    bends = np.where(touching & continuous[1:] & continuous[:-1], np.diff(slopes), np.inf)
    sides = np.array([np.append(np.inf, bends), np.append(bends, np.inf)])
    convex = 1 / np.maximum((1 / np.maximum(sides, tolerances.TINY)).sum(axis=0), tolerances.EMPTY_RANGE)
    # Where K turns down on one side, only a smooth turn up on the other shows that it may sag at all.
    smooth = np.isfinite(sides) & ~np.array([np.append(True, kinked), np.append(kinked, True)])
    one_sided = np.where(smooth.any(axis=0), np.where(smooth, np.maximum(sides, 0), 0).max(axis=0), np.inf)
    return (
        continuous
        * mass
        * np.where((sides <= 0).any(axis=0), np.minimum(one_sided, 1 / tolerances.EMPTY_RANGE), convex)
    )
