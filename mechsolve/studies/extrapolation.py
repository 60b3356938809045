"""Observed order and Richardson limit of a sequence of grid results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mechsolve.core import tolerances

NO_CLAIM: dict[str, Any] = {"order": None, "limit": None, "error_estimate": None, "regular": False}


def extrapolate(grids: Sequence[int], values: Sequence[float], noise: float) -> dict[str, Any]:
    """`order`, `limit` and `error_estimate`, each None unless the sequence supports it, and a `verdict`.

    The order p solves (W₁ − W₂)/(W₂ − W₃) = (h₁ᵖ − h₂ᵖ)/(h₂ᵖ − h₃ᵖ) on the last three grids. It is claimed
    if the three before give nearly the same, or, with three grids only, if it is close to 1 or 2.
    """
    widths, results = 1 / np.array(grids, dtype=float), np.array(values)
    if len(results) < 3:
        return NO_CLAIM | {"verdict": "An order takes at least three grids."}
    if np.ptp(results[-3:]) <= noise:
        verdict = "The last three grids agree to solver accuracy, so there is no order to observe."
        return NO_CLAIM | {"limit": float(results[-1]), "error_estimate": noise, "verdict": verdict}
    order = _order(widths[-3:], results[-3:], noise)
    earlier = [_order(widths[-4:-1], results[-4:-1], noise)] if len(results) > 3 else [1.0, 2.0]
    if order is None or not any(other is not None and abs(order - other) <= tolerances.SAME_ORDER for other in earlier):
        return NO_CLAIM | {"verdict": "The sequence is not yet regular, so no order is claimed. Add finer grids."}

    limit = _fit(widths[-2:], results[-2:], [order])
    rivals = [_fit(widths[-3:-1], results[-3:-1], [earlier[0]])] if len(results) > 3 and earlier[0] else []
    if abs(order - round(order)) <= tolerances.SAME_ORDER:
        # A whole order licenses the next term of the expansion too.
        powers = [round(order), round(order) + 1]
        plain, limit = limit, _fit(widths[-3:], results[-3:], powers)
        rivals = [plain, *([_fit(widths[-4:-1], results[-4:-1], powers)] if len(results) > 3 else [])]
    estimate = max(abs(limit - rival) for rival in rivals) + noise
    return {
        "order": order,
        "limit": limit,
        "error_estimate": estimate,
        "regular": True,
        "verdict": "The sequence is regular.",
    }


def held_against(found: dict[str, Any], lower: float, upper: float, scale: float) -> dict[str, Any]:
    """An extrapolation, if a bracket on the true limit bears it out; otherwise no claim.

    A trend must account for the room that the bracket leaves above the best grid. Grids that agree account for
    none, so their common value is a limit only if the bracket is narrow, and its error is then the bracket's.
    """
    limit, estimate = found["limit"], found["error_estimate"]
    if limit is None:
        return found
    slack = 3 * estimate + max(tolerances.EQUIVALENCE * abs(upper), tolerances.CLOSED_BRACKET * scale)
    if not lower - slack <= limit <= upper + slack:
        return NO_CLAIM | {"verdict": "The grids lead to a value outside the bracket, so no order or limit is claimed."}
    if upper - limit > 3 * max(limit - lower, 0) + slack and upper - lower > tolerances.NARROW_BRACKET * abs(upper):
        what = "The trend stops short of the ceiling" if found["regular"] else "The grids agree, but may be a plateau"
        remedy = "Add finer grids, or let `solve` place cells with accuracy=1e-4."
        return NO_CLAIM | {"verdict": f"{what}, so no order or limit is claimed. {remedy}"}
    if not found["regular"] or upper - limit > 3 * max(limit - lower, 0) + slack:
        estimate = max(estimate, upper - limit, limit - lower)
    return found | {"limit": min(max(limit, lower), upper), "error_estimate": estimate}


def _order(widths: np.ndarray, results: np.ndarray, noise: float) -> float | None:
    from scipy.optimize import brentq

    first, second = np.diff(results)
    if first * second <= 0 or abs(second) <= 3 * noise:
        return None

    def mismatch(order: float) -> float:
        steps = np.diff((widths / widths[-1]) ** order)
        return float(steps[0] / steps[1] - first / second)

    return float(brentq(mismatch, 0.3, 6)) if mismatch(0.3) < 0 < mismatch(6) else None


def _fit(widths: np.ndarray, results: np.ndarray, powers: Sequence[float]) -> float:
    """W at h = 0, for W = limit + Σ a_k·h^power_k through these points."""
    return float(np.linalg.solve((widths / widths[-1])[:, None] ** np.array([0, *powers]), results)[0])
