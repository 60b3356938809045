"""Pricing when every score gets an independent uniform noise, which makes Q and V continuous in the rule.

A seller's score then has a piecewise linear distribution function, with corners at the ends of the noise's
ranges. One sort of those ends gives each score's chance of the sale, and the rate at which that chance rises.
"""

from dataclasses import dataclass

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats, Ints, gauss, sum_by
from mechsolve.core.threads import in_threads, slices
from mechsolve.grid.model import Grid
from mechsolve.lp.types import Types

DEGREE = 2  # of the polynomials in the score through which rivals are seen to interact
_CHUNK = 20_000  # scores times rivals; larger arrays cost as much to allocate as to fill


@dataclass(frozen=True, eq=False)
class Response:
    """What a noisy score rule yields, and how that changes with the rule. The last axis of each array is the type.

    A *rate* is the derivative of a score's chance of the sale. Each array sums over a type's values.
    """

    outcome: Floats  # (2, types): Q and V
    against_rivals: Floats  # (2·DEGREE + 1, 3, types): the rate of passing rivals, times score^k, times v^m
    against_zero: Floats  # (3, types): the rate of passing zero, times v^m
    nearness: Floats  # (3, types): 1/(|score| + noise), times v^m; the measure of a step's length


class NoisyPricer:
    def __init__(self, grid: Grid, types: Types, stride: int = 1) -> None:
        """With a `stride` above 1 it prices a sample of the scenarios, which is good for a first guess."""
        self._joint, self._types = grid.joint, types
        self._sellers = [grid.sellers[peers[0]] for peers in grid.peers]
        if stride > 1:
            picks = [np.arange(min(stride, len(s.weight)) // 2, len(s.weight), stride) for s in self._sellers]
            pairs = zip(self._sellers, picks, strict=True)
            self._sellers = [s.on_rows(rows, s.weight[rows] / s.weight[rows].sum()) for s, rows in pairs]
        self._values = [grid.money.normalise(seller.value) for seller in self._sellers]
        self._copies = np.array([len(peers) for peers in grid.peers])
        self._group = [next(g for g, group in enumerate(grid.groups) if peers[0] in group) for peers in grid.peers]
        self._weights = [
            len(peers) / len(grid.groups[g]) * s.weight / s.signal_mass[s.signal] * values ** np.arange(3)[:, None]
            for peers, g, s, values in zip(grid.peers, self._group, self._sellers, self._values, strict=True)
        ]
        masses = [s.costs.mass if grid.joint else np.outer(s.weight, s.costs.mass).ravel() for s in self._sellers]
        self._mass = np.concatenate(masses)
        self._owner = np.repeat(np.arange(len(masses)), [len(mass) for mass in masses])
        self._starts = np.cumsum([len(mass) for mass in masses])[:-1]
        step = _CHUNK // (len(self._mass) * len(masses))
        self._chunks = slices(len(self._values[0]), step) if grid.joint else [slice(None)]

    def response(self, intercepts: Floats, slopes: Floats, noise: float) -> Response:
        a, b = self._types.split(intercepts), self._types.split(slopes)
        sums = np.zeros((2 * DEGREE + 4, 3, self._types.count))
        totals = self._types.split(sums)
        for parts in in_threads(lambda rows: self._sums(a, b, noise, rows), self._chunks):
            for group, own in zip(self._group, parts, strict=True):
                totals[group] += own
        return Response(sums[0, :2], sums[3:], sums[1], sums[2])

    def _sums(self, a: list[Floats], b: list[Floats], noise: float, rows: slice) -> list[Floats]:
        scores = [
            a[g][seller.signal[rows]] + b[g][seller.signal[rows]] * values[rows, None]
            for g, seller, values in zip(self._group, self._sellers, self._values, strict=True)
        ]
        packed = np.hstack([own if self._joint else own.reshape(1, -1) for own in scores])
        found = np.split(_chances(packed, noise, self._mass, self._owner, self._copies), self._starts, axis=2)
        sums = []
        for seller, weights, own, parts in zip(self._sellers, self._weights, scores, found, strict=True):
            won, at_zero, rate = (part.reshape(own.shape) for part in parts)
            amounts = [won, at_zero, 1 / (np.abs(own) + noise), rate]
            for _ in range(2 * DEGREE):
                amounts.append(amounts[-1] * own)
            signal = seller.signal[rows]
            sums.append(np.array([_by_signal(weights[:, rows], each, signal, seller.shape[0]) for each in amounts]))
        return sums


def _by_signal(weights: Floats, amounts: Floats, signal: Ints, signals: int) -> Floats:
    if signals == 1:
        return np.einsum("ks,sn->kn", weights, amounts)[:, None]
    slots = signal[:, None] * amounts.shape[1] + np.arange(amounts.shape[1])
    size = signals * amounts.shape[1]
    return np.stack([sum_by(slots, own[:, None] * amounts, size).reshape(signals, -1) for own in weights])


def _chances(scores: Floats, noise: float, mass: Floats, owner: Ints, copies: Ints) -> Floats:
    """For scores (rows, items): the chance of the sale, and its rates against zero and against rivals."""
    found = np.zeros((3, *scores.shape))
    rows, sellers = len(scores), len(copies)
    positive = np.clip(scores / (2 * noise) + 0.5, 0, 1)
    losing = np.add.reduceat((1 - positive) * mass, np.searchsorted(owner, np.arange(sellers)), axis=1).T
    live = np.flatnonzero(positive.any(axis=0))
    if not len(live):
        return found
    scores, mass, owner, items = scores[:, live], mass[live], owner[live], len(live)
    ends = np.hstack([scores - noise, scores + noise])
    width = np.maximum(ends[:, items:] - ends[:, :items], noise)  # 2·noise, as rounding has left it
    np.maximum(ends, 0, out=ends)
    order = np.argsort(ends, axis=1)
    picks = order + 2 * items * np.arange(rows)[:, None]
    density = mass / width * (ends[:, items:] > 0)
    jumps, owners = np.hstack([density, -density]).ravel()[picks], np.tile(owner, 2)[order]
    # Across a stretch that no score covers, what rounding left of the densities must not be integrated.
    lengths = np.diff(ends.ravel()[picks], axis=1) * (np.cumsum(np.where(order < items, 1, -1), axis=1)[:, :-1] > 0)

    rise = np.cumsum(jumps * (owners == np.arange(sellers)[:, None, None]), axis=2)[:, :, :-1] * lengths
    below = np.zeros((sellers, rows, 2 * items))
    np.cumsum(rise, axis=2, out=below[:, :, 1:])
    below += losing[:, :, None]
    sellers = int(copies.sum())
    nodes = (sellers + 1) // 2
    if nodes > 2 and rise.max() * sellers < tolerances.LIGHT_STRETCH:
        nodes = 2
    mean = sum(w * _rivals_below(below[:, :, :-1] + u * rise, copies) for u, w in zip(*gauss(nodes), strict=True))
    area = np.zeros_like(below)
    np.cumsum(mean * lengths, axis=2, out=area[:, :, 1:])
    height = _rivals_below(below, copies).ravel()

    place = np.empty(order.size, dtype=np.int64)
    place[picks.ravel()] = np.arange(order.size)
    first, last = np.moveaxis(place.reshape(rows, 2, items) + owner * order.size, 1, 0)
    found[0][:, live] = (area.ravel()[last] - area.ravel()[first]) / width
    found[1][:, live] = height[first] * (np.abs(scores) < noise) / width
    found[2][:, live] = np.maximum(height[last] - height[first], 0) / width
    return found


def _rivals_below(below: Floats, copies: Ints) -> Floats:
    """For each set of peers, the chance that all the rivals of one of them score lower."""
    if len(copies) == 1:
        return below ** (copies[0] - 1)
    below = np.maximum(below, tolerances.TINY)
    return np.prod(below if copies.max() == 1 else below ** copies[:, None, None], axis=0) / below
