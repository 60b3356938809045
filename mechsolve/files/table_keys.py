"""The keys that say how to read a table."""

from typing import Literal

from pydantic import Field, StrictBool

from mechsolve.files.schema import Keys, Table, Text, Vector


class FileKeys(Keys):
    file: Text
    weight: Text | None = None
    sheet: Text | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None
    missing: Literal["error", "drop"] = "error"
    transpose: StrictBool = False


class ColumnKeys(FileKeys):
    column: Text
    divide_by: Text | None = None


class BuyersFileKeys(FileKeys):
    columns: list[Text] = Field(min_length=1)
    labels: dict[str, list[Text]] = Field(default_factory=dict)


class RowsKeys(Keys):
    rows: Table
    probs: Vector = None
    labels: dict[str, list[Text]] = Field(default_factory=dict)
