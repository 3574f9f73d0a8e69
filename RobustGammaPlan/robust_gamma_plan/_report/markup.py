"""Pieces of a page that loads nothing and runs nothing. All text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from .wording import UNKNOWN


def page(parts: Iterable[str]) -> str:
    """In ASCII, which survives any store."""
    head = Path(__file__).with_name("head.html").read_text("ascii")
    return "\n".join([head, *parts, "</body></html>\n"]).encode("ascii", "xmlcharrefreplace").decode()


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        text = UNKNOWN if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)
        return f"<td>{escape(text)}</td>"

    head = "".join(f"<th>{escape(title)}</th>" for title in header)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>\n" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead>{body}</table>" if rows else ""


def listed(title: str, lines: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<h2>{title}</h2><ul>{items}</ul>" if lines else ""
