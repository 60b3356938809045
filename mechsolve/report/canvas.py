"""One look for every figure, and files that come out the same each time."""

import io
import math
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from mechsolve.core.printable import printable

# The Okabe-Ito colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED, GREEN = COLOURS[:3]
GREY, INK = "#8A8A8A", "#222222"
_STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,
}


def text(name: Any) -> str:
    """A user's name as a label: never mathematics, never hidden from a legend, and of bounded length."""
    shown = printable(f"{name:.4g}" if isinstance(name, float) else str(name))
    shown = (shown if len(shown) <= 40 else shown[:39] + "…").replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def panels(count: int, columns: int = 3, width: float = 3.9, height: float = 3.5) -> tuple[Figure, list[Any]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns + 0.7, height * rows + 0.2), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def render(name: str, draw: Callable[..., Figure], *data: Any) -> dict[str, bytes]:
    """NAME.png and NAME.pdf."""
    files = {}
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Attempting to set identical|No artists with labels")
        figure = draw(*data)
        for kind, metadata in (
            ("png", {"Software": None}),
            ("pdf", dict.fromkeys(("CreationDate", "Creator", "Producer"))),
        ):
            content = io.BytesIO()
            figure.savefig(content, format=kind, dpi=150, metadata=metadata)
            files[f"{name}.{kind}"] = content.getvalue()
    return files
