"""The Figure that results return, and the last touches to it."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from mechsolve.report.fonts import fallbacks


class ResultFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def finish(drawn: Sequence[Any]) -> None:
    """Add the fonts that names need, and pin the style's colours, which would be looked up again at saving."""
    for part in drawn:
        for axes in part.findobj(Axes):
            axes.get_xticklabels(), axes.get_yticklabels()  # ticks have no text until asked
        for label in part.findobj(Text):
            if more := fallbacks(label.get_text()):
                label.set_fontfamily([*label.get_fontfamily(), *more])
        for line in part.findobj(Line2D):
            if isinstance(colour := line.get_color(), str) and colour.startswith("C"):
                line.set_color(to_rgba(colour))
