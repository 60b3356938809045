"""A joint table of buyers, inline or from a file."""

from typing import Any

import numpy as np

from mechsolve.core import limits
from mechsolve.core.arrays import Floats, in_order
from mechsolve.core.errors import InputError
from mechsolve.files import schema
from mechsolve.files.data import DataReader
from mechsolve.files.schema import under
from mechsolve.files.table_keys import BuyersFileKeys, RowsKeys


def read_buyers(
    given: dict[str, Any],
    reader: DataReader,
    names: list[str],
    entries: list[tuple[str | None, int]],
    wanted: list[str],
) -> tuple[Floats, Floats, dict[str, list[str]]]:
    """Rows (N, J), weights (N,) and the `wanted` text columns. `entries` has each [[sellers]] name and count."""
    counts = [count for _, count in entries]
    if "rows" in given:
        inline = schema.read(RowsKeys, given | {"rows": in_order(given["rows"], names)})
        rows, labels = inline.rows, inline.labels
        with under("probs"):
            weights = schema.probabilities(inline.probs, len(rows))
    else:
        keys = schema.read(BuyersFileKeys, given)
        if keys.columns != names and sorted(keys.columns) == sorted(names):
            reader.notes.append("`columns` has the sellers' names in another order, and goes by position: check it.")
        table, weights = reader.table(keys, keys.columns, [name for name in wanted if name not in keys.labels])
        rows, labels = table.numbers[:, : len(keys.columns)], keys.labels | table.texts
    limits.require_at_most(len(rows), limits.TABLE_ROWS, "rows", "Merge equal rows, or use a sample.")
    for name, column in labels.items():
        if len(column) != len(rows):
            raise InputError(f"labels.{name} has {len(column)} entries for {len(rows)} rows", "Give one for each.")
    if rows.shape[1] not in (sum(counts), len(counts)):
        raise InputError(f"{rows.shape[1]} columns for {sum(counts)} sellers", "Give one column per seller, in order.")
    limits.require_at_most(len(rows) * sum(counts), limits.SCENARIO_VALUES, "values (rows × sellers)", "Use fewer.")
    return rows if rows.shape[1] == sum(counts) else np.repeat(rows, counts, axis=1), weights, labels
