"""The full LP as a file for other solvers, with readable names and the user's units."""

import re
import tempfile
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np

from mechsolve.core import limits
from mechsolve.core.money import Money
from mechsolve.grid.model import Grid
from mechsolve.lp.methods.full import States, assemble, require_small
from mechsolve.lp.program import Goal, Program


def safe_names(names: list[str]) -> list[str]:
    """Distinct names of ASCII letters and digits. One bad or repeated name makes HiGHS discard them all."""
    result: list[str] = []
    for j, name in enumerate(names):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        safe = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")[:40] or f"seller_{j + 1}"
        while safe in result:
            safe += f"_{j + 1}"
        result.append(safe)
    return result


def export_bytes(grid: Grid, goal: Goal, suffix: str) -> tuple[bytes, int, int]:
    """The file's content, and its numbers of rows and columns.

    Every seller keeps her own rows. Money is in the user's units from zero, and so is the objective.
    """
    require_small(grid, limits.FULL_COLUMNS, "an exported LP")
    program = Program(replace(grid.without_symmetry(), money=Money(0.0, 1.0, rounded=False)), only=goal)
    states = States(program)
    lp = assemble(program, states)
    lp.set_objective(program.gains(goal) * goal.objective.size, program.floors(goal))

    names = safe_names([seller.name for seller in grid.sellers])
    types = [
        f"{name}_{i}" for name, seller in zip(names, grid.sellers, strict=True) for i in range(seller.type_mass.size)
    ]
    rows = [f"{f.name}_{types[i]}" if i >= 0 else f.name for f in program.families for i in f.types.tolist()]
    rows += [f"interim_{symbol}_{name}" for symbol in "QV" for name in types]
    rows += [f"supply_{state}" for state in range(states.supply_count)]
    owners = np.searchsorted(program.types.starts, states.type, side="right") - 1
    columns = [f"{symbol}_{name}" for symbol in "QVT" for name in types]
    columns += [f"q_{names[j]}_s{state}" for j, state in zip(owners.tolist(), states.supply_row.tolist(), strict=True)]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"model{suffix}")
        lp.write(path, columns, rows)
        return path.read_bytes(), len(rows), len(columns)
