"""The one table reader, for costs, buyers and queries: named columns as numbers or text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.core.errors import InputError
from mechsolve.files import amounts
from mechsolve.files.schema import LARGEST_AMOUNT
from mechsolve.files.sheet import Sheet, cell_text
from mechsolve.files.text import GUESS_NOTE

_TOTALS = ("total", "totals", "subtotal", "grand total", "sum", "average", "mean", "summe", "gesamt")


@dataclass(frozen=True, eq=False)
class Columns:
    numbers: Floats  # (rows, numeric columns)
    texts: dict[str, list[str]]
    row_numbers: list[int]
    dropped: int


def read_columns(
    sheet: Sheet,
    numeric: Sequence[str],
    textual: Sequence[str] = (),
    decimal: str | None = None,
    missing: Literal["error", "drop"] = "error",
    infinite: Sequence[str] = (),
) -> Columns:
    """Extract columns. `infinite` names those in which `inf` is allowed."""
    cells = {name: _cells(sheet, name) for name in (*numeric, *textual)}
    _refuse_totals(sheet)
    _require_aligned(sheet, max(map(sheet.position, cells)), dropping=missing == "drop")
    plain = {name: _plain_numbers(cells[name]) for name in numeric}
    if decimal == "," or sheet.delimiter == ";" or any(column is None for column in plain.values()):
        typed = {name: [amounts.tidy(c) if isinstance(c, str) else c for c in cells[name]] for name in numeric}
        marks = _decimal_marks(sheet, typed, decimal)
        plain = {name: _typed_numbers(sheet, name, typed[name], marks[name]) for name in numeric}
    numbers = np.column_stack([np.asarray(plain[name]) for name in numeric])
    texts = {name: [cell_text(cell) for cell in cells[name]] for name in textual}

    for k, name in enumerate(numeric):
        huge = (np.abs(numbers[:, k]) > LARGEST_AMOUNT) & ~((numbers[:, k] == np.inf) & (name in infinite))
        if huge.any():
            raise InputError(f"{_place(sheet, int(huge.argmax()), name)} is not finite", "Give a finite amount.")
    _refuse_unlabelled_total(sheet, numbers)
    # "NA" may well be a region, so only blanks and "N/A" are missing from text.
    blank = [[text.casefold() in ("", "n/a", "#n/a") for text in column] for column in texts.values()]
    absent = np.column_stack([np.isnan(numbers), *blank])
    if absent.any() and missing != "drop":
        row, column = np.argwhere(absent)[0]
        remedy = 'Fill it in, or set missing = "drop" to leave such rows out.'
        remedy += " A seller with no offer has the price inf." if infinite else ""
        raise InputError(f"{_place(sheet, row, [*numeric, *texts][column])} is empty or N/A", remedy)
    kept = np.flatnonzero(~absent.any(axis=1))
    if not len(kept):
        raise InputError("every row has a missing cell in a column in use", "Check the column names.")
    texts = {name: [column[k] for k in kept] for name, column in texts.items()}
    return Columns(numbers[kept], texts, [sheet.numbers[k] for k in kept], len(numbers) - len(kept))


def reading_notes(file: str, sheet: Sheet, table: Columns) -> list[str]:
    """What the reader guessed or left out."""
    notes = []
    if sheet.guessed_encoding and not all("".join(column).isascii() for column in table.texts.values()):
        notes.append(f"{file} {GUESS_NOTE}")
    notes += [f"{file} {note}" for note in sheet.notes]
    if table.dropped:
        notes.append(f"{file}: dropped {table.dropped} of {len(sheet.rows)} rows for missing cells.")
    return notes


def _cells(sheet: Sheet, name: str) -> list[Any]:
    position = sheet.position(name)
    return [row[position] if position < len(row) else "" for row in sheet.rows]


def _place(sheet: Sheet, row: int, name: str) -> str:
    return f"the cell of '{name}' in {sheet.row_word} {sheet.numbers[row]}"


def _require_aligned(sheet: Sheet, last_used: int, dropping: bool) -> None:
    """A stray or lost delimiter shifts cells into the wrong columns, which must not pass silently."""
    if sheet.delimiter is None:
        return
    width = max(k for k, title in enumerate(sheet.header) if title or k == 0) + 1
    # Some writers omit trailing blanks, so a short row is only suspect if the others all end in a number.
    ends = (row[width - 1] for row in sheet.rows if len(row) >= width)
    short = any(len(row) < width for row in sheet.rows)
    suspect = short and all(amounts.parse(amounts.tidy(cell), ".") is not None for cell in ends)
    for row, number in zip(sheet.rows, sheet.numbers, strict=True):
        too_long = len(row) > width and any(cell.strip() for cell in row[len(sheet.header) :])
        if too_long or (len(row) < width and (suspect if len(row) > last_used else not dropping)):
            problem = f"ragged rows: row {number} has {len(row)} cells and the header has {width}"
            raise InputError(problem, "Give every row all its cells, and quote those that contain the delimiter.")


def _refuse_totals(sheet: Sheet) -> None:
    """A row of totals would otherwise pass for one enormous buyer."""
    for row, number in zip(sheet.rows, sheet.numbers, strict=True):
        first = next((cell for cell in row if cell), "")
        if isinstance(first, str) and first.strip(" :").casefold() in _TOTALS:
            problem = f"{sheet.row_word} {number} starts with '{first}', so it looks like a summary"
            raise InputError(problem, "Delete it, or rename it if it is data.")


def _refuse_unlabelled_total(sheet: Sheet, numbers: Floats) -> None:
    unlabelled = not cell_text(sheet.rows[-1][0]) and cell_text(sheet.rows[0][0])
    if unlabelled and len(numbers) > 2 and np.allclose(np.nansum(numbers[:-1], axis=0), numbers[-1], atol=0):
        problem = f"{sheet.row_word} {sheet.numbers[-1]} has no label and is the sum of the others"
        raise InputError(problem, "Delete it, or label it if it is data.")


def _plain_numbers(cells: list[Any]) -> Floats | None:
    """The fast path, for a column that a program wrote."""
    try:
        if "_" in "".join(cells):  # float() would accept 1_0
            return None
        return np.array(list(map(float, cells)))
    except (TypeError, ValueError):
        return None


def _decimal_marks(sheet: Sheet, columns: dict[str, list[Any]], stated: str | None) -> dict[str, str]:
    if stated:
        return dict.fromkeys(columns, stated)
    written = {name: [c for c in dict.fromkeys(cells) if isinstance(c, str)] for name, cells in columns.items()}
    found = {name: amounts.evidence(cells) for name, cells in written.items()}
    elsewhere = {mark for own in found.values() for mark in own} - {"either"}
    marks = {}
    for name, own in found.items():
        if "." in own and "," in own:
            problem = f"column '{name}' mixes decimal marks: '{own['.']}' and '{own[',']}'"
            raise InputError(problem, "Write all its amounts one way.")
        settled = (own.keys() - {"either"}) or elsewhere
        if len(settled) == 1:
            marks[name] = next(iter(settled))
        elif "either" not in own or _points_by_convention(sheet, own["either"], written[name]):
            marks[name] = "."
        else:
            problem = f"column '{name}' is ambiguous: in '{own['either']}' the mark may set off thousands or decimals"
            raise InputError(problem, 'State the decimal mark with decimal = "." or decimal = ",".')
    return marks


def _points_by_convention(sheet: Sheet, doubtful: str, cells: list[str]) -> bool:
    if "," not in doubtful:
        return sheet.delimiter != ";" and not any(map(amounts.COMMA_CURRENCY.search, cells))
    # Whole numbers such as 900 beside "1,250", in a file that commas delimit, show thousands.
    return sheet.delimiter == "," and any(cell.isdigit() and len(cell) == 3 for cell in cells)


def _typed_numbers(sheet: Sheet, name: str, cells: list[Any], decimal: str) -> Floats:
    numbers, percent = np.empty(len(cells)), np.array([isinstance(cell, str) and "%" in cell for cell in cells])
    for row, cell in enumerate(cells):
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            numbers[row] = cell if abs(cell) <= LARGEST_AMOUNT else np.inf
        elif (text := cell_text(cell)).casefold() in amounts.MISSING:
            numbers[row] = np.nan
        elif text.casefold() in ("inf", "infinity", "∞"):
            numbers[row] = np.inf
        elif isinstance(cell, str) and (amount := amounts.parse(text, decimal)) is not None:
            numbers[row] = amount
        else:
            remedy = f"Correct or remove it (the decimal mark is read as '{decimal}')."
            raise InputError(f"{_place(sheet, row, name)} holds '{text[:40]}', which is not a number", remedy)
    if percent.any() and (np.abs(numbers[~percent]) > 1).any():
        problem = f"{_place(sheet, int(percent.argmax()), name)} is a percentage, among amounts that are not"
        raise InputError(problem, "Write the whole column one way.")
    return numbers
