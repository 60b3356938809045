"""A screen as HTML."""

from html import escape
from typing import Any

from rich.table import Table

from mechsolve.report import terminal

_LOOKS = {
    terminal.BAD: "color: #d03a2f; font-weight: bold",
    terminal.NOTE: "font-style: italic",
    terminal.TITLE: "font-size: 1.2em; font-weight: bold",
}


def fragment(screen: Any) -> str:
    """A screen as HTML that needs no style sheet, for a notebook."""
    parts = []
    for piece in terminal.pieces(screen):
        if isinstance(piece, Table):
            parts.append(_table(piece))
        elif piece.plain:
            parts.append(f'<p style="margin: 0.3em 0; {_LOOKS.get(str(piece.style), "")}">{escape(piece.plain)}</p>')
    return "\n".join(["<div>", *parts, "</div>"])


def _table(table: Table) -> str:
    def line(tag: str, row: Any) -> str:
        # A number never breaks across lines; a table that is too wide scrolls.
        looks = (
            f"text-align: {c.justify}" + "; white-space: nowrap" * (c.justify == "right" and tag == "td")
            for c in table.columns
        )
        written = (f'<{tag} style="{look}">{escape(cell)}</{tag}>' for look, cell in zip(looks, row, strict=True))
        return f"<tr>{''.join(written)}</tr>"

    header, rows = terminal.cells(table)
    head = f"<thead>{line('th', header)}</thead>" if any(header) else ""
    body = "\n".join(line("td", row) for row in rows)
    return f'<div style="overflow-x: auto"><table>{head}<tbody>\n{body}\n</tbody></table></div>'
