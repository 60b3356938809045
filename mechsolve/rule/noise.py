"""A contest in which each score is first lowered by an independent draw, uniform from 0 to `noise`."""

import itertools

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats, gauss


def noisy_contest(scores: list[Floats], masses: list[Floats], copies: list[int], noise: float) -> list[Floats]:
    """The chance that each score ends as the highest positive one.

    In every row, entrant l draws from scores[l] with masses[l], independently, and has copies[l] copies.
    """
    # Rank the two ends of each score's range. Between neighbouring ends, every entrant's density is constant.
    tops = np.maximum(np.hstack(scores), 0)
    rows, bids = tops.shape
    ends = np.hstack([tops, np.maximum(tops - noise, 0)])
    order = np.argsort(-ends, axis=1)
    ranked = np.take_along_axis(ends, order, axis=1)
    rank = np.empty_like(order)
    np.put_along_axis(rank, order, np.arange(2 * bids)[None], axis=1)
    covered = np.cumsum(np.where(order < bids, 1, -1), axis=1)[:, :-1] > 0
    lengths = (ranked[:, :-1] - ranked[:, 1:]) * covered
    spans = np.where(tops > noise, np.maximum(tops - ends[:, bids:], tolerances.TINY), noise)

    row, cuts = np.arange(rows)[:, None], np.cumsum([0, *(own.shape[1] for own in scores)])
    columns = [slice(first, last) for first, last in itertools.pairwise(cuts)]
    upper, lower = rank[:, :bids], rank[:, bids:]
    within, below = np.empty((2, len(scores), rows, 2 * bids - 1))
    for entrant, (own, mass) in enumerate(zip(columns, masses, strict=True)):
        density, jumps = mass / spans[:, own] * (tops[:, own] > 0), np.zeros((rows, 2 * bids))
        jumps[row, upper[:, own]], jumps[row, lower[:, own]] = density, -density
        within[entrant] = np.cumsum(jumps[:, :-1], axis=1) * lengths
        out = (mass * np.maximum(1 - tops[:, own] / noise, 0)).sum(axis=1, keepdims=True)
        below[entrant] = out + np.cumsum(within[entrant, :, ::-1], axis=1)[:, ::-1] - within[entrant]

    # Along a stretch, the chance of beating all rivals is a polynomial, which these nodes integrate exactly.
    beats = np.zeros_like(below)
    for node, weight in zip(*gauss((sum(copies) + 1) // 2), strict=True):
        each = np.maximum(below + node * within, tolerances.TINY)
        everyone = np.full(lengths.shape, weight)
        for chance, count in zip(each, copies, strict=True):
            everyone *= chance**count
        beats += everyone / each
    wins = []
    for entrant, own in enumerate(columns):
        area = np.zeros((rows, 2 * bids))
        area[:, :-1] = np.cumsum((beats[entrant] * lengths)[:, ::-1], axis=1)[:, ::-1]
        wins.append(np.clip((area[row, upper[:, own]] - area[row, lower[:, own]]) / spans[:, own], 0, 1))
    return wins
