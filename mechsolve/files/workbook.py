"""An xlsx workbook, through openpyxl."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mechsolve.core import limits
from mechsolve.core.errors import InputError


class Workbook:
    def __init__(self, data: bytes) -> None:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.require_at_most(unpacked, limits.WORKBOOK_UNPACKED_BYTES, "bytes once unpacked", "Save it as CSV.")
        self._data, self._results = data, _pages(data, results=True)
        self.titles = sorted(self._results, key=lambda title: self._results[title].sheet_state != "visible")

    def rows(self, title: str, most: int) -> list[list[Any]]:
        return [list(row) for row in itertools.islice(self._results[title].iter_rows(values_only=True), most)]

    def require_computed(self, title: str, blank_rows: list[int]) -> None:
        """A program can save formulas without their results, and a row of those would pass for an empty one."""
        if not blank_rows:
            return
        blank = set(blank_rows)
        both = zip(self._results[title].iter_rows(), _pages(self._data, results=False)[title].iter_rows(), strict=True)
        for k, (results, formulas) in enumerate(itertools.islice(both, max(blank) + 1)):
            # A formula whose result is empty text is saved with the type of text.
            if k in blank and any(a.data_type + b.data_type == "nf" for a, b in zip(results, formulas, strict=True)):
                raise InputError(
                    f"row {k + 1} has formulas with no saved results", "Open and save it in a spreadsheet."
                )


@contextmanager
def opened(data: bytes) -> Iterator[Workbook]:
    """Sheets are parsed as they are read, so damage can surface anywhere inside the block."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield Workbook(data)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets zip, XML and key errors through
        raise InputError(f"not a readable .xlsx workbook ({error})", "Save it again, as .xlsx or CSV.") from None


def _pages(data: bytes, results: bool) -> dict[str, Any]:
    import openpyxl

    pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results).worksheets
    for page in pages:
        page.reset_dimensions()  # writers often record them wrongly
    return {page.title: page for page in pages}
