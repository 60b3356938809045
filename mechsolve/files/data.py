"""The data files that an instance names."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mechsolve.core.errors import InputError
from mechsolve.files import schema
from mechsolve.files.sheet import read_sheet
from mechsolve.files.table import Columns, read_columns, reading_notes
from mechsolve.files.table_keys import ColumnKeys, FileKeys


@dataclass
class DataReader:
    """Reads the tables of one instance, and notes what the user should be told."""

    folder: Path
    notes: list[str] = field(default_factory=list)

    def column(self, keys: ColumnKeys, textual: list[str]) -> tuple[Any, Any, dict[str, list[str]]]:
        """One column's amounts, divided by another's if asked, with weights and text columns."""
        table, weights = self.table(keys, [keys.column, *filter(None, [keys.divide_by])], textual)
        amounts = table.numbers[:, 0]
        if keys.divide_by:
            with np.errstate(all="ignore"):
                amounts = amounts / table.numbers[:, 1]
            if (undefined := ~(np.abs(amounts) <= schema.LARGEST_AMOUNT)).any():
                row = table.row_numbers[undefined.argmax()]
                problem = f"{keys.file}: row {row} divides by zero in '{keys.divide_by}'"
                raise InputError(problem, "Correct or remove that row.")
        return amounts, weights, table.texts

    def table(self, keys: FileKeys, numeric: list[str], textual: list[str]) -> tuple[Columns, Any]:
        numeric = [*numeric, *filter(None, [keys.weight])]
        try:
            path = self.folder / keys.file.replace("\\", "/")  # Windows users write data\costs.csv
            sheet = read_sheet(path, [*numeric, *textual], keys.sheet, keys.encoding, keys.transpose)
            table = read_columns(sheet, numeric, textual, keys.decimal, keys.missing)
            weights = table.numbers[:, -1] if keys.weight else np.ones(len(table.numbers))
            if weights.min() < 0:
                problem = f"row {table.row_numbers[weights.argmin()]} has a negative weight in '{keys.weight}'"
                raise InputError(problem, "Weights must be 0 or more.")
            schema.weights(weights, len(weights))
        except InputError as error:
            raise error.at(keys.file) from None
        self.notes += reading_notes(keys.file, sheet, table)
        return table, weights
