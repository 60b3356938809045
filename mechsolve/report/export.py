"""The screen and figure of `export`."""

from rich.console import Group

from mechsolve.report.canvas import BLUE, Canvas
from mechsolve.report.terminal import page
from mechsolve.results.export import Export


def screen(result: Export) -> Group:
    return page(f"Wrote {result.file}: {result.rows:,} rows and {result.columns:,} columns, to {result.objective}.")


def draw(canvas: Canvas, result: Export) -> None:
    (axes,) = canvas.panels(1, height=1.6)
    axes.bar_label(axes.barh(["columns", "rows"], [result.columns, result.rows], color=BLUE), fmt="{:,.0f}", padding=3)
    axes.set(title="The size of the LP")
    axes.margins(x=0.2)


FIGURES = {"size": draw}
