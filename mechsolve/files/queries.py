"""A table of queries for a rule: a value and a price for every seller, and signals where needed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.core.errors import InputError
from mechsolve.files import schema
from mechsolve.files.sheet import Sheet, read_sheet
from mechsolve.files.table import read_columns, reading_notes
from mechsolve.files.table_keys import FileKeys


@dataclass(frozen=True, eq=False)
class Queries:
    values: Floats
    prices: Floats
    signals: np.ndarray | None
    rows: list[int]
    dropped: int
    notes: list[str]


def read_queries(path: Path, sellers: tuple[str, ...], options: dict[str, Any]) -> Queries:
    """Columns are `value_NAME`, `price_NAME` and `signal_NAME`. Her position from 1 may stand for NAME."""
    spellings = {
        (role, j): [
            f"{role}_{name}",
            f"{name}_{role}",
            f"{role}_{j + 1}",
            f"{role[0]}{j + 1}",
            *[role] * (len(sellers) == 1),
        ]
        for role in ("value", "price", "signal")
        for j, name in enumerate(sellers)
    }
    keys = schema.read(FileKeys, options | {"file": path})
    try:
        sheet = read_sheet(
            path, [name for names in spellings.values() for name in names], keys.sheet, keys.encoding, keys.transpose
        )
        values, prices = (
            [_required(sheet, spellings[role, j]) for j in range(len(sellers))] for role in ("value", "price")
        )
        signals = [next(filter(sheet.has, spellings["signal", j]), None) for j in range(len(sellers))]
        table = read_columns(
            sheet, values + prices, list(filter(None, signals)), keys.decimal, keys.missing, infinite=prices
        )
    except InputError as error:
        raise error.at(str(path)) from None
    stated = None
    if any(signals):
        stated = np.array(
            [table.texts[name] if name else [None] * len(table.numbers) for name in signals], dtype=object
        ).T
    return Queries(
        table.numbers[:, : len(sellers)],
        table.numbers[:, len(sellers) :],
        stated,
        table.row_numbers,
        table.dropped,
        reading_notes(str(path), sheet, table),
    )


def _required(sheet: Sheet, spellings: list[str]) -> str:
    for name in spellings:
        if sheet.has(name):
            return name
    found = ", ".join(filter(None, sheet.header[:12]))
    raise InputError(f"no column '{spellings[0]}' among {found}", "Give each seller columns value_NAME and price_NAME.")
