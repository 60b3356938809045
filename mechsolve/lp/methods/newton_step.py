"""One Newton step on the smoothed dual: the least of its quadratic model over multipliers of the right sign.

A row touches one type or two neighbours, so the model's own part is a band matrix. Rivals add a part of low
rank. An interior-point method solves the model, with revenues T as the multipliers of the balance equations.
"""

from dataclasses import dataclass

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats
from mechsolve.core.errors import SolverError
from mechsolve.lp.methods.smoothing import DEGREE, Response
from mechsolve.lp.program import Goal, Program

_MOST_ITERATIONS = 60
_TO_BOUNDARY = 0.995


@dataclass(frozen=True, eq=False)
class Step:
    change: Floats  # in the multipliers
    revenue: Floats


class Rows:
    """The rows of an algorithm's LP. Where two cells touch, their two incentive rows are one equation."""

    def __init__(self, program: Program, goal: Goal, least_mass: float) -> None:
        """Rarer types are weighed as if they had `least_mass`, for their scores are multipliers over masses."""
        from scipy import sparse

        t, span = program.types, program.span
        self.program, self.mass = program, np.maximum(t.mass, least_mass)
        self.gains = program.gains(goal) * np.tile(self.mass / t.mass, 3)
        inner = ~t.is_dearest
        self._touch = (t.of_next(t.low) - t.high)[inner] <= tolerances.ROUNDING
        kept, free = np.isfinite(program.floors(goal)), np.zeros(program.row_count, dtype=bool)
        kept[span["incentive_down"]], free[span["incentive_up"]] = ~self._touch, self._touch
        self._kept, self.bounded = np.flatnonzero(kept), ~free[kept]
        types = np.concatenate([family.types for family in program.families])
        least = self.mass[types]
        least[span["monotonicity"]] = np.minimum(self.mass, t.of_next(self.mass))[inner]
        either_side = np.minimum(t.sum_cheaper(self.mass), t.sum_dearer(self.mass))
        for name in ("incentive_up", "incentive_down", "participation"):
            least[span[name]] = either_side[types[span[name]]]
        self._least = least[kept]
        # By type, with her revenue after her rows, the equations form a band.
        self.place = np.argsort(np.argsort(np.append(types[kept], np.arange(t.count)), kind="stable"))

        def matrix(values: Floats, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
            return sparse.csr_array((values, (rows, columns)), shape=(program.row_count, 3 * t.count))[self._kept]

        self.exact = self.matrix = matrix(program.coefficients, program.rows, program.columns)
        numbers = np.arange(program.row_count)
        self._sales = [
            matrix(np.ones(t.count), numbers[span["obedience"]], t.Q),
            matrix(np.ones(inner.sum()), numbers[span["monotonicity"]], t.Q[inner] + 1),
        ]

    def typical(self, y: Floats) -> Floats:
        """The size by which a change in each multiplier is measured."""
        return np.maximum(np.abs(y), self._least)

    def tighten(self, y: Floats, trade: Floats, budget: float) -> None:
        """Ask obedience and monotonicity for a margin per sale, which costs about `budget` in all.

        A point that nearly meets the tightened rows then meets the true ones exactly.
        """
        self.matrix = self.exact
        for sales in self._sales:
            worth = float(y @ (sales[:, : len(trade)] @ trade))
            self.matrix = self.matrix - budget / 2 / max(worth, 0.5) * sales

    def from_program(self, multipliers: Floats) -> Floats:
        y, span = multipliers.copy(), self.program.span
        y[span["obedience"]] *= self.mass / self.program.types.mass
        y[span["incentive_up"]] -= y[span["incentive_down"]] * self._touch
        return y[self._kept]

    def to_program(self, y: Floats) -> Floats:
        """Those on incentives are left for `Program.balanced` to set."""
        multipliers = np.zeros(self.program.row_count)
        multipliers[self._kept] = y
        return multipliers

    def scores(self, y: Floats) -> Floats:
        """Intercepts and slopes, (2, types)."""
        return (self.gains + self.matrix.T @ y).reshape(3, -1)[:2] / self.mass


class _Equations:
    """The model's optimality conditions, in changes of y over their typical sizes, and T."""

    def __init__(self, rows: Rows, typical: Floats, response: Response, damping: Floats) -> None:
        from scipy import sparse

        t = rows.program.types
        own = response.against_rivals[0] + response.against_zero + damping * response.nearness
        own[[0, 2]] += damping * tolerances.LEAST_CURVATURE
        blocks = [sparse.diags_array(part / rows.mass) for part in own]
        curvature = sparse.block_array([blocks[:2], blocks[1:]])
        on_outcome, on_revenue = rows.matrix[:, : 2 * t.count], rows.matrix[:, 2 * t.count :]
        sized = sparse.diags_array(typical)
        self.balance_size = abs(on_revenue).T @ typical
        balance = sparse.diags_array(1 / self.balance_size) @ on_revenue.T @ sized
        self._matrix = sparse.block_array(
            [[on_outcome @ curvature @ on_outcome.T @ sized, on_revenue], [balance, None]]
        )
        entries = self._matrix.tocoo()
        self._matrix, self._place = self._matrix.tocsr(), rows.place
        i, k = rows.place[entries.row], rows.place[entries.col]
        self._reach = int(np.abs(i - k).max())
        self._band = np.zeros((3 * self._reach + 1, len(rows.place)), order="F")
        self._band[2 * self._reach + i - k, k] = entries.data

        basis, coupling = _rivalry(rows, response)
        pushed = np.vstack([on_outcome @ basis, np.zeros((t.count, len(coupling)))])
        self._left = pushed
        self._right = np.einsum("rs,ns->rn", coupling, pushed * np.append(typical, np.zeros(t.count))[:, None])

    def times(self, x: Floats) -> Floats:
        return self._matrix @ x + np.einsum("nr,r->n", self._left, np.einsum("rn,n->r", self._right, x))

    def factor(self, diagonal: Floats) -> None:
        from scipy.linalg import lapack

        band = self._band.copy(order="F")
        band[2 * self._reach, self._place] += diagonal
        self._lu, self._pivots, failed = lapack.dgbtrf(band, self._reach, self._reach, overwrite_ab=True)
        if failed:
            raise np.linalg.LinAlgError
        self._through = self._banded(self._left)
        self._core = np.linalg.inv(np.eye(len(self._right)) + np.einsum("rn,ns->rs", self._right, self._through))

    def solve(self, sides: Floats) -> Floats:
        plain = self._banded(sides[:, None])[:, 0]
        return plain - np.einsum("nr,r->n", self._through, self._core @ np.einsum("rn,n->r", self._right, plain))

    def _banded(self, sides: Floats) -> Floats:
        from scipy.linalg import lapack

        ordered = np.empty(sides.shape, order="F")
        ordered[self._place] = sides
        return lapack.dgbtrs(self._lu, self._reach, self._reach, ordered, self._pivots)[0][self._place]


def _rivalry(rows: Rows, response: Response) -> tuple[Floats, Floats]:
    """The Hessian's part between rivals, as basis·coupling·basisᵀ.

    A shift of scores is seen through its fit by a polynomial in the score, for each group. What all groups
    share moves no sale between them, and what sets them apart counts twice if there are two sellers.
    """
    t, groups, size = rows.program.types, rows.program.grid.groups, DEGREE + 1
    basis = np.zeros((2, t.count, len(groups), size))
    powers = np.add.outer(np.arange(size), np.arange(size))
    grams = []
    for g, (first, last) in enumerate(zip(t.starts, t.starts[1:], strict=False)):
        rates = response.against_rivals[:, :2, first:last]
        basis[:, first:last, g] = rates[:size].transpose(1, 2, 0)
        grams.append(np.einsum("kn,n->k", rates[:, 0], rows.mass[first:last])[powers])
    shares = np.array([gram[0, 0] for gram in grams])
    alike = ((shares / max(shares.sum(), tolerances.TINY)) ** 2 / [len(group) for group in groups]).sum()
    apart = alike / max(1 - alike, alike, tolerances.TINY)

    def inverse(gram: Floats) -> Floats:
        return np.asarray(np.linalg.pinv(gram, tolerances.NOISE, hermitian=True), dtype=float)

    coupling = -(1 + apart) * np.tile(inverse(np.sum(grams, axis=0)), (len(groups), len(groups)))
    for g, gram in enumerate(grams):
        coupling[g * size : (g + 1) * size, g * size : (g + 1) * size] += apart * inverse(gram)
    return basis.reshape(2 * t.count, -1), coupling


def newton_step(rows: Rows, y: Floats, response: Response, damping: Floats, precision: float) -> Step:
    """Solved until the rows' residuals, and each multiplier times its slack, are under `precision`.

    Raises:
        SolverError: The equations are singular.
    """
    try:
        with np.errstate(all="raise", under="ignore"):
            return _interior_point(rows, y, response, damping, precision)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise SolverError("the Newton equations are singular", "Try another grid.") from None


def _interior_point(rows: Rows, y: Floats, response: Response, damping: Floats, precision: float) -> Step:
    count, typical = rows.program.types.count, rows.typical(y)
    equations = _Equations(rows, typical, response, damping)
    imbalance = (rows.gains + rows.matrix.T @ y)[2 * count :] / equations.balance_size
    constant = np.append(rows.matrix[:, : 2 * count] @ response.outcome.ravel(), imbalance)
    bounded = np.flatnonzero(rows.bounded)
    start = (y / typical)[bounded]
    level, slack = np.maximum(start, 0.1), np.full(len(bounded), 0.01)
    x, diagonal = np.zeros((2, len(constant)))
    x[bounded] = level - start
    left = 1.0  # the share of the first residual that remains
    for _ in range(_MOST_ITERATIONS):
        centre = float((level * slack).mean())
        if max(centre, left) < precision:
            break
        residual = constant + equations.times(x)
        diagonal[bounded] = slack / level
        equations.factor(diagonal)
        target = np.zeros(len(bounded))
        for corrector in (False, True):  # Mehrotra's
            sides = -residual
            sides[bounded] += target / level
            move = equations.solve(sides)
            up, loosen = move[bounded], (target - slack * move[bounded]) / level - slack
            length = _TO_BOUNDARY / max((-up / level).max(), (-loosen / slack).max(), _TO_BOUNDARY)
            if not corrector:
                reached = float(((level + length * up) * (slack + length * loosen)).mean())
                target = (reached / centre) ** 3 * centre - length * up * loosen
        x, level, slack = x + length * move, level + length * up, slack + length * loosen
        left *= 1 - length
    return Step(x[: len(y)] * typical, x[len(y) :])
