"""The one place that talks to HiGHS."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import highspy
import numpy as np

from mechsolve.core.arrays import Floats, Ints
from mechsolve.core.errors import SolverError
from mechsolve.lp.answer import OutOfTime

Result = TypeVar("Result")

OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
_DUAL, _PRIMAL = 1, 4
# Tried in turn. Presolve finds little in these programs, and takes five times as long as simplex. A master
# starts at the second: it stays feasible as it gains columns, which suits primal simplex, and scaling would
# magnify the noise in its entries until simplex stalls.
SETTINGS: list[dict[str, Any]] = [
    *(
        {"solver": "simplex", "presolve": "off", "simplex_strategy": strategy, "simplex_scale_strategy": scaling}
        for strategy, scaling in ((_DUAL, 2), (_PRIMAL, 0), (_DUAL, 0), (_DUAL, 4), (_PRIMAL, 2))
    ),
    {"solver": "ipm", "presolve": "on"},
]
_QUICK_NONZEROS = 5_000


@dataclass(frozen=True, eq=False)
class Matrix:
    """Sparse entries with no position repeated."""

    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def stack(cls, *blocks: tuple[Any, Any, Any]) -> "Matrix":
        parts = [[np.ravel(array) for array in np.broadcast_arrays(*block)] for block in blocks]
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def by_column(self, count: int) -> tuple[Any, Any, Floats]:
        kept = np.flatnonzero(np.abs(self.values) > OPTIONS["small_matrix_value"])
        kept = kept[np.argsort(self.columns[kept], kind="stable")]
        if len(kept) >= 2**31:
            raise SolverError("the LP has more entries than HiGHS can index", "Use a coarser grid.")
        starts = np.searchsorted(self.columns[kept], np.arange(count))
        return starts.astype(np.int32), self.rows[kept].astype(np.int32), self.values[kept].astype(float)


class LinearProgram:
    """Maximise gains·x over lower ≤ x ≤ upper and floors ≤ A·x ≤ ceilings. Keeps its basis between solves."""

    def __init__(self, matrix: Matrix, lower: Floats, upper: Floats, floors: Floats, ceilings: Floats) -> None:
        self._highs = highspy.Highs()
        self._stop = threading.Event()
        self._listening = False
        self._ceilings = ceilings
        self._set(output_flag=False, threads=1, **OPTIONS)
        count = len(lower)
        starts, rows, values = matrix.by_column(count)
        column_wise, maximise = 1, -1
        _check(
            self._highs.passModel(
                count, len(floors), len(values), column_wise, maximise, 0.0, np.zeros(count), lower,
                upper, floors, ceilings, starts, rows, values, np.zeros(count, dtype=np.int32),
            )
        )  # fmt: skip

    def set_objective(self, gains: Floats, floors: Floats) -> None:
        """Replace the leading objective coefficients and the leading row floors."""
        rows = np.arange(len(floors), dtype=np.int32)
        _check(self._highs.changeColsCost(len(gains), np.arange(len(gains), dtype=np.int32), gains))
        _check(self._highs.changeRowsBounds(len(rows), rows, floors, self._ceilings[rows]))

    def add_columns(self, matrix: Matrix, count: int) -> None:
        """Append nonnegative columns that carry no gain of their own."""
        starts, rows, values = matrix.by_column(count)
        zeros = np.zeros(count)
        _check(self._highs.addCols(count, zeros, zeros, zeros + np.inf, len(values), starts, rows, values))

    def delete_columns(self, columns: Ints) -> None:
        _check(self._highs.deleteCols(len(columns), columns.astype(np.int32)))

    def optima(self, seconds: float, master: bool = False) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yields x, its reduced costs, and the gain from lowering each row's floor, from each setting that works.

        Masses of 1e-12 and less can defeat any one setting, so a caller who rejects an optimum gets the next.
        """
        patience = min(20 * (self._highs.getNumRow() + self._highs.getNumCol()) + 1_000, 2**31 - 1)
        # HiGHS's clock runs on across solves.
        self._set(time_limit=self._highs.getRunTime() + max(seconds, 0.0), simplex_iteration_limit=patience)
        for setting in SETTINGS[master:]:
            self._set(**setting)
            self._run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kTimeLimit:
                raise OutOfTime
            if status == highspy.HighsModelStatus.kOptimal:
                found = self._highs.getSolution()
                yield np.array(found.col_value), np.array(found.col_dual), -np.array(found.row_dual)
            self._highs.clearSolver()
        raise no_accurate_optimum()

    def write(self, path: Path, column_names: list[str], row_names: list[str]) -> None:
        model = self._highs.getLp()
        model.col_names_, model.row_names_ = column_names, row_names
        _check(self._highs.passModel(model))
        if self._highs.writeModel(str(path)) == highspy.HighsStatus.kError:
            raise OSError(f"HiGHS could not write {path.name}")

    def _run(self) -> None:
        if self._highs.getNumNz() < _QUICK_NONZEROS:
            self._highs.run()
            return
        if not self._listening:
            stop, self._listening = self._stop, True
            for hook in (self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt):
                hook.subscribe(lambda event: event.interrupt(stop.is_set()))
        interruptibly(self._highs.run, self._stop.set)

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value))


def no_accurate_optimum() -> SolverError:
    remedy = "Try --method decomposed or another grid, or narrow the distributions' bounds."
    return SolverError("HiGHS found no accurate optimum with any of its settings", remedy)


def interruptibly(work: Callable[[], Result], cancel: Callable[[], None] = lambda: None) -> Result:
    """Run native code on a thread, so that Ctrl-C reaches Python at once."""
    results: list[Result] = []
    failures: list[Exception] = []
    done = threading.Event()

    def run() -> None:
        try:
            results.append(work())
        except Exception as error:
            failures.append(error)
        finally:
            done.set()

    threading.Thread(target=run, daemon=True).start()
    try:
        while not done.wait(0.1):
            pass
    except KeyboardInterrupt:
        cancel()
        done.wait(0.5)
        raise
    if failures:
        raise failures[0]
    return results[0]


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS rejected the model", "Check for amounts that differ by 15 orders of magnitude.")
