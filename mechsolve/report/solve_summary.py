"""The screen and the LaTeX table of the solve command, which are the solution's."""

from mechsolve.report.solution import summary_exhibit as exhibit
from mechsolve.report.solution import summary_screen as screen

__all__ = ["exhibit", "screen"]
