"""The one place where results reach up to files and reports. Each import waits until it is needed."""

from pathlib import Path
from typing import Any


def save_solution(solution: Any, folder: str | Path, report: bool) -> Path:
    from mechsolve.core.folder import write_folder
    from mechsolve.files.results import solution_files

    files = solution_files(solution)
    if report:
        from mechsolve.report.html import report_files

        files |= report_files(solution.summary, solution.table("constraints"), solution.rule, solution.grid)
    return write_folder(folder, "solve", files)


def solution_text(solution: Any) -> str:
    from mechsolve.report.solution import screen
    from mechsolve.report.terminal import as_text

    return as_text(screen(solution.summary))


def solution_html(solution: Any) -> str:
    from mechsolve.report.html import notebook_summary

    return notebook_summary(solution.summary)
