"""Pieces of terminal output. All text goes through `plain`, so that no name can act as markup or a control code."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from mechsolve.core.printable import printable


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style)


def amount(value: Any, scale: float = 0.0, digits: int = 6) -> str:
    """A number for reading. Rounding noise relative to `scale` shows as 0."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if abs(value) <= 1e-11 * scale:
        return "0"
    return f"{value:,.0f}" if 10.0**digits <= abs(value) < 1e15 else f"{value + 0.0:.{digits}g}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1, scale: float = 0.0) -> Table:
    """A borderless table whose first `left` columns are text."""
    result = Table(box=None, pad_edge=False, header_style="dim", show_header=any(header))
    for k, title in enumerate(header):
        result.add_column(plain(title), justify="left" if k < left else "right", overflow="fold")
    for row in rows:
        result.add_row(*(plain(amount(cell, scale)) for cell in row))
    return result


def page(*blocks: RenderableType | list[Any] | None) -> Group:
    """Blocks with a blank line between them. A list is one block, and strings in it are plain text."""
    parts: list[RenderableType] = []
    for block in blocks:
        lines = [line for line in (block if isinstance(block, list) else [block]) if line is not None]
        if lines:
            parts += [Text(), *(plain(line) if isinstance(line, str) else line for line in lines)]
    return Group(*parts[1:])


def verdict(good: bool, text: str) -> Text:
    return plain(text, "green" if good else "bold red")


def as_text(renderable: RenderableType, width: int = 100) -> str:
    output = io.StringIO()
    Console(file=output, width=width, color_system=None, force_jupyter=False).print(renderable)
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines())
