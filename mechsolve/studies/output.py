"""Save a study: its result as JSON, its main table as CSV, and its figures."""

from pathlib import Path
from typing import TypeVar

from mechsolve.core.folder import json_bytes, write_folder
from mechsolve.files.csv_output import csv_bytes
from mechsolve.results.outlets import report_of
from mechsolve.results.study import FORMAT, Study

Result = TypeVar("Result", bound=Study)


def save_study(out: str | Path | None, result: Result) -> Result:
    """Stamp the result with its format number and, if `out` is given, write TOPIC.json, TOPIC.csv and the figures."""
    result = type(result)({"format": FORMAT, **result}, **result.extras)
    if out is not None:
        files = {f"{result.topic}.json": json_bytes(result, indent=1), f"{result.topic}.csv": csv_bytes(result.table())}
        write_folder(out, result.topic, files | figure_files(result))
    return result


def figure_files(result: Study) -> dict[str, bytes]:
    """NAME.png and NAME.pdf for each of the result's figures."""
    from mechsolve.report.saved_figures import render

    return render(report_of(result).FIGURES, result)
