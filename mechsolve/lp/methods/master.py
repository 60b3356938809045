"""The restricted master: the best lottery over the score rules found so far."""

import numpy as np

from mechsolve.core import tolerances
from mechsolve.core.arrays import Floats
from mechsolve.lp.dual import Column
from mechsolve.lp.highs import LinearProgram, Matrix
from mechsolve.lp.methods.full import interim_blocks
from mechsolve.lp.program import Goal, Program

_SCALE = 1e3  # keeps reduced costs well above HiGHS's absolute tolerance


class Master:
    def __init__(self, program: Program, goal: Goal) -> None:
        self._program = program
        self.columns: list[Column] = []
        self._seen: set[bytes] = set()
        count = program.types.count
        floors = np.concatenate([program.floors(goal), np.zeros(2 * count), [-np.inf]])
        ceilings = np.concatenate([np.full(program.row_count, np.inf), np.zeros(2 * count), [1.0]])
        free = np.full(3 * count, np.inf)
        self._lp = LinearProgram(Matrix.stack(*interim_blocks(program)), -free, free, floors, ceilings)
        self._lp.set_objective(_SCALE * program.gains(goal), program.floors(goal))
        self._reduced = np.empty(0)

    def add(self, columns: list[Column]) -> int:
        """Offer score rules. Returns how many were new."""
        fresh = {key: column for column in columns if (key := column.outcome.tobytes()) not in self._seen}
        if fresh:
            entries = np.array([np.append(-column.outcome, 1.0) for column in fresh.values()])
            rows = self._program.row_count + np.arange(entries.shape[1])
            self._lp.add_columns(Matrix.stack((rows, np.arange(len(fresh))[:, None], entries)), len(fresh))
            self._seen.update(fresh)
            self.columns += fresh.values()
        return len(fresh)

    def solve(self, seconds: float) -> tuple[Floats, Floats, Floats]:
        """Returns the lottery's weights, the revenues T, and the multipliers."""
        x, reduced, y = next(self._lp.optima(seconds, master=True))
        first = 3 * self._program.types.count
        self._reduced = reduced[first:]
        return x[first:], x[self._program.types.T], y[: self._program.row_count] / _SCALE

    def prune(self, spare: int) -> None:
        """Right after a solve, drop all but the most promising of the unused rules."""
        unused = np.flatnonzero(self._reduced < -tolerances.UNUSED_RULE)
        dropped = np.sort(unused[np.argsort(-self._reduced[unused])[spare:]])
        if len(dropped):
            self._lp.delete_columns(3 * self._program.types.count + dropped)
            for k in dropped[::-1]:
                self._seen.discard(self.columns.pop(k).outcome.tobytes())
