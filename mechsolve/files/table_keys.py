"""The keys that say how to read a table."""

import datetime
import numbers
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from mechsolve.core.errors import InputError
from mechsolve.core.labels import is_missing, labelled
from mechsolve.files import schema
from mechsolve.files.schema import Flag, Keys, Table, Text, Vector, Whole


def _several(given: Any) -> list[Any]:
    """One entry, or any collection of them, as a list of Python's own objects."""
    if hasattr(given, "tolist"):
        given = given.tolist()
    entries = list(given) if isinstance(given, list | tuple | set | frozenset | range) else [given]
    return [entry.item() if isinstance(entry, np.generic) else entry for entry in entries]


def _refusal(cause: str, remedy: str) -> ValueError:
    return ValueError(InputError(cause, remedy))  # pydantic lets only this class through


def _choices(given: Any) -> list[Any]:
    entries = _several(given)
    if not entries or not all(isinstance(e, str | numbers.Real | datetime.date) and e == e for e in entries):
        remedy = 'Give what the cell must hold, as in "small" or 2024, or a list of them.'
        raise _refusal(f"{repr(given)[:40]} cannot be looked for in a cell", remedy)
    return entries


def _place(given: Any) -> int | str:
    """A row's number, or a column's letters."""
    if isinstance(given, str) and given.isascii() and given.isalpha() and len(given) <= 3:
        return given.upper()
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not 1 <= float(given) < 1e15 or given % 1:
        raise _refusal(f"{repr(given)[:40]} is not the number of a row", "Count rows from 1, as in skip = [2, 3].")
    return int(float(given))


def _label_columns(given: Any) -> Any:
    if (found := labelled(given)) is None:
        return given
    columns = {str(name): _several(column) for name, column in zip(*found, strict=True)}
    for name, column in columns.items():
        if (row := next((k for k, entry in enumerate(column) if is_missing(entry)), None)) is not None:
            remedy = 'Leave that buyer out, or give her a label such as "unknown".'
            raise _refusal(f"entry {row + 1} of '{name}' is missing", remedy)
    return {name: [str(e) if isinstance(e, bool | datetime.date) else e for e in own] for name, own in columns.items()}


Names = Annotated[list[Text], BeforeValidator(_several), Field(min_length=1)]
Labels = Annotated[dict[str, list[Text]], BeforeValidator(_label_columns)]


class LongKeys(Keys):
    buyer: Names
    product: Text
    value: Text


class LongQueryKeys(LongKeys):
    price: Text = "price"
    signal: Text | None = None


def _nested(model: type[Keys]) -> BeforeValidator:
    """Read an inner table with the messages of an outer one."""

    def validate(given: Any) -> Any:
        try:
            return None if given is None else schema.read(model, given)
        except InputError as error:
            raise ValueError(error) from None

    return BeforeValidator(validate)


class ReadingKeys(Keys):
    weight: Text | None = None
    sheet: Text | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None
    missing: Literal["error", "drop"] = "error"
    transpose: Flag = False
    where: dict[Text, Annotated[list[Any], BeforeValidator(_choices)]] = Field(default_factory=dict)
    long: Annotated[LongKeys | None, _nested(LongKeys)] = None
    skip: Annotated[list[Annotated[int | str, BeforeValidator(_place)]], BeforeValidator(_several)] = Field(
        default_factory=list
    )
    last_row: Whole | None = None


class FileKeys(ReadingKeys):
    file: Text


class QueryKeys(FileKeys):
    long: Annotated[LongQueryKeys | None, _nested(LongQueryKeys)] = None


class ColumnKeys(FileKeys):
    column: Text
    divide_by: Text | None = None
    smooth: Flag = False


class BuyersFileKeys(FileKeys):
    columns: Names
    labels: Labels = Field(default_factory=dict)


class BuyersFrameKeys(ReadingKeys):
    rows: Any
    columns: Names
    labels: Labels = Field(default_factory=dict)


class RowsKeys(Keys):
    rows: Table
    probs: Vector = None
    labels: Labels = Field(default_factory=dict)
