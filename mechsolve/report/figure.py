"""The Figure that results return, and the last touches to it."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D


class ResultFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def finish(drawn: Sequence[Any]) -> None:
    """Pin the style's colours, which matplotlib would otherwise look up again when the figure is saved."""
    for part in drawn:
        for line in part.findobj(Line2D):
            if isinstance(colour := line.get_color(), str) and colour.startswith("C"):
                line.set_color(to_rgba(colour))
