"""Save a study: its result as JSON, its table as CSV, and its figure."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mechsolve.core.folder import json_bytes, write_folder
from mechsolve.files.csv_output import csv_bytes

FORMAT = 1


def save_study(
    out: str | Path | None, name: str, result: dict[str, Any], rows: Sequence[Mapping[str, Any]], *drawn_from: Any
) -> dict[str, Any]:
    """Stamp the result with its format number and, if `out` is given, write NAME.json, .csv, .png and .pdf."""
    result = {"format": FORMAT, **result}
    if out is not None:
        from mechsolve.report import study_figures
        from mechsolve.report.canvas import render

        draw: Callable[..., Any] = getattr(study_figures, name)
        files = {f"{name}.json": json_bytes(result, indent=1), f"{name}.csv": csv_bytes(rows)}
        write_folder(out, name, files | render(name, draw, result, *drawn_from))
    return result
