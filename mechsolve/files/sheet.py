"""A CSV, TSV or xlsx file as rows of raw cells, and the search for its header."""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mechsolve.core import limits
from mechsolve.core.errors import InputError, suggest
from mechsolve.files.amounts import parse, tidy
from mechsolve.files.text import decode, is_guessed, read_bytes
from mechsolve.files.workbook import opened

_HEADER_DEPTH = 100
_NO_DELIMITER = "\x1f"


@dataclass(frozen=True)
class Sheet:
    """The header, and the rows below it that are not blank, with their numbers as a spreadsheet shows them."""

    header: list[str]
    rows: list[list[Any]]
    numbers: list[int]
    delimiter: str | None  # None for a workbook
    row_word: str
    guessed_encoding: bool
    notes: list[str]

    def position(self, name: str) -> int:
        exact = [k for k, title in enumerate(self.header) if title == name]
        matches = exact or [k for k, title in enumerate(self.header) if fold(title) == fold(name)]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are called '{name}'", "Rename all but one of them.")
        if not matches:
            remedy = suggest(name, filter(None, self.header))
            if not (name + "".join(self.header)).isascii():
                remedy += " If letters look garbled, set the `encoding` key."
            raise InputError(f"no column '{name}'", remedy)
        return matches[0]

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.header)


def fold(title: Any) -> str:
    """A column name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", tidy(cell_text(title)).casefold())


def cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else unicodedata.normalize("NFC", str(cell).strip())


def read_sheet(
    path: Path, wanted: list[str], sheet: str | None = None, encoding: str | None = None, transpose: bool = False
) -> Sheet:
    """Read a table. Its header is the first row that names the most of the `wanted` columns."""
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or an encrypted workbook", "Save it as .xlsx or CSV.")
    delimiter = None
    notes: list[str] = []
    if data.startswith(b"PK\x03\x04"):
        rows, notes = _workbook_rows(data, sheet, wanted, transpose)
    else:
        rows, delimiter = _text_rows(decode(data, encoding), wanted, transpose)
    rows = _transposed(rows) if transpose else rows
    if not any(map(_filled, rows)):
        raise InputError("the table is empty", "It needs a header and at least one row.")
    top = _find_header(rows, wanted)[1]
    header = [cell_text(cell) for cell in rows[top]]
    # Pasted tables repeat their header; but a row equal to a header of numbers is data.
    repeat = rows[top] if any(title and parse(title, ".") is None for title in header) else None
    kept = [k for k in range(top + 1, len(rows)) if _filled(rows[k]) and rows[k] != repeat]
    if not kept:
        raise InputError("the table has no rows below its header", "Add data, or check `sheet` and `transpose`.")
    if delimiter and not transpose and _has_row_names(header, [rows[k] for k in kept]):
        header.insert(0, "")
    guessed = delimiter is not None and encoding is None and is_guessed(data)
    return Sheet(
        header,
        [rows[k] for k in kept],
        [k + 1 for k in kept],
        delimiter,
        "column" if transpose else "row",
        guessed,
        notes,
    )


def _filled(row: list[Any]) -> bool:
    return any(cell is not None and str(cell).strip() for cell in row)


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R's write.table leaves the first column, of distinct row names, without a heading."""
    if not all(len(row) == len(header) + 1 and row[-1].strip() for row in rows):
        return False
    names = [row[0].strip() for row in rows]
    counted = names == [str(k + 1) for k in range(len(rows))]
    return len(set(names)) == len(names) and (counted or not any(name.lstrip("-").isdigit() for name in names))


def _transposed(rows: list[list[Any]]) -> list[list[Any]]:
    width = max(map(len, rows), default=0)
    _require_rows(width)
    limits.require_at_most(width * len(rows), limits.SCENARIO_VALUES, "cells", "Keep only the rows in use.")
    return [list(column) for column in itertools.zip_longest(*rows, fillvalue="")]


def _find_header(rows: list[list[Any]], wanted: list[str]) -> tuple[int, int]:
    """How many of the wanted names the header holds, and its position."""
    names = set(map(fold, wanted))
    head = rows[:_HEADER_DEPTH]
    widths = [sum(bool(cell_text(cell)) for cell in row) for row in head]
    usual = Counter(width for width in widths if width).most_common(1)
    # A title may repeat a column's name, but it is narrower than the table.
    ranks = [
        (len(names.intersection(map(fold, row))), bool(usual) and width >= max(usual[0][0] - 1, min(usual[0][0], 2)))
        for row, width in zip(head, widths, strict=True)
    ]
    best = max(ranks, default=(0, False))
    return best[0], ranks.index(best) if ranks else 0


def _text_rows(text: str, wanted: list[str], transpose: bool) -> tuple[list[list[Any]], str]:
    _require_rows(text.count("\n") - _HEADER_DEPTH)

    def split(source: str, delimiter: str, strict: bool = False) -> Any:
        return csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True, strict=strict)

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            head = list(itertools.islice(split(text[:1_000_000], delimiter), _HEADER_DEPTH))
        except csv.Error:
            return -1, 0
        head = _transposed([row[:_HEADER_DEPTH] for row in head]) if transpose else head
        found, top = _find_header(head, wanted)
        return found, len(head[top]) if head else 0

    declared = re.match(r'"?sep=([,;\t|])"?.*\n', text)
    if declared:
        text, delimiter = "\n" + text[declared.end() :], declared[1]
    else:
        # A lone column comes first, so that its decimal commas are not taken for delimiters.
        delimiter = max((_NO_DELIMITER, "\t", ";", ",", "|"), key=merit)
    reader = split(text, delimiter)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be parsed ({error})", "Look for an unclosed quote.") from None
    if reader.line_num > len(rows):  # some cell spans lines, which an unclosed quote would also cause
        try:
            all(True for _ in split(text, delimiter, strict=True))
        except csv.Error:
            line = next(k for k, row in enumerate(rows) if any("\n" in cell for cell in row)) + 1
            raise InputError(f"a quote opened near row {line} is never closed", "Close or remove it.") from None
    return rows, delimiter


def _workbook_rows(
    data: bytes, sheet: str | None, wanted: list[str], transpose: bool
) -> tuple[list[list[Any]], list[str]]:
    """The rows of the named sheet, or of the first with the most of the wanted columns; and notes on that choice."""
    with opened(data) as book:
        titles, notes = book.titles, []
        if sheet is not None:
            titles = [title for title in titles if fold(title) == fold(sheet)]
            if not titles:
                raise InputError(f"no sheet '{sheet}'", suggest(sheet, book.titles))
        heads = {title: book.rows(title, _HEADER_DEPTH) for title in titles}
        found = {title: _find_header(_transposed(h) if transpose else h, wanted)[0] for title, h in heads.items()}
        best = [title for title in titles if found[title] == max(found.values())]
        if len(best) > 1:
            notes.append(f"has these columns on several sheets; '{best[0]}' was read. Set `sheet` to choose.")
        rows = book.rows(best[0], 2**20 + 1)
        _require_rows(sum(map(bool, rows)) - _HEADER_DEPTH)
        book.require_computed(best[0], [k for k, row in enumerate(rows) if row and not _filled(row)])
    return rows, notes


def _require_rows(count: int) -> None:
    if count > limits.TABLE_ROWS:
        remedy = "Merge equal rows into one with a `weight` column, or use a sample."
        limits.require_at_most(count + _HEADER_DEPTH, limits.TABLE_ROWS, "rows", remedy)
