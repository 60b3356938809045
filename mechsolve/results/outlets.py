"""The one place where results reach up to files and reports. Each import waits until it is needed.

A result's `topic` names a module of mechsolve.report, which has:

- `screen(result)`, built with report.terminal. The HTML view is made from it.
- `FIGURES`, a dict of functions `draw(canvas, result)` by name. The first is the main one.
- optionally `exhibit(result)`, the table for LaTeX, if that is not the screen's first.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from mechsolve.core.errors import InputError, suggest


def report_of(result: Any) -> ModuleType:
    return import_module(f"mechsolve.report.{result.topic}")


def screen(result: Any) -> Any:
    return report_of(result).screen(result)


def text(result: Any) -> str:
    from mechsolve.report.terminal import as_text

    return as_text(screen(result))


def html(result: Any) -> str:
    from mechsolve.report.html import fragment

    return fragment(screen(result))


def latex(result: Any, name: str | None, caption: str | None, label: str | None) -> str:
    from mechsolve.report import latex, terminal

    shown, report = screen(result), report_of(result)
    if name is not None:
        table = terminal.table_of(result.table(name))
    elif hasattr(report, "exhibit"):
        table = report.exhibit(result)
    else:
        table = terminal.first_table(shown) or terminal.table_of(result.table())
    return latex.booktabs(table, terminal.bad_news(shown), caption, label)


def plot(result: Any, name: str | None, ax: Any) -> Any:
    from mechsolve.report.canvas import plot

    if result.topic == "solution":  # its figures ask the rule and the market, through a view of their own
        from mechsolve.report.solution_figures import FIGURES
        from mechsolve.report.view import View

        figures, result = FIGURES, View.of(result)
    else:
        figures = report_of(result).FIGURES
    if name is not None and name not in figures:
        raise InputError(f"there is no figure '{name}'", suggest(str(name), figures))
    return plot(figures[name or next(iter(figures))], result, ax)


def save_solution(solution: Any, folder: str | Path, report: bool) -> Path:
    from mechsolve.core.folder import write_folder
    from mechsolve.files.results import solution_files

    files = solution_files(solution)
    if report:
        from mechsolve.report.page import report_files

        files |= report_files(solution)
    return write_folder(folder, "solve", files)
