"""A sheet of numbers under a row of titles, as people type it."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from .._errors import InputError
from .sheets import NotThisSheet, Rows

_NUMBER = re.compile(r"'?([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(.*)")


@dataclass(frozen=True)
class Row:
    line: int
    cells: Mapping[str, str]  # by the columns' keys

    def text(self, key: str) -> str:
        return self.cells.get(key, "")

    def number(self, key: str, default: float | None = None, units: tuple[str, ...] = ("mm",)) -> float:
        """With a decimal point or comma, and perhaps one of the units."""
        text = unicodedata.normalize("NFKC", self.text(key)).replace("−", "-").replace("–", "-").lower()
        if not text and default is not None:
            return default
        found = _NUMBER.fullmatch(text)
        if (
            not found
            or found[2] not in ("", *units)
            or abs(value := float(found[1].replace(",", "."))) > 1e30
        ):
            raise InputError(f"line {self.line} has {self.text(key)!r:.40} for {key}; give a number.")
        return value


def title_words(cell: str) -> str:
    """Letters and digits alone, so that "Depth (mm)" and "depth_mm" are one."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", cell).casefold())


def titled_rows(
    rows: Rows,
    key_of: Callable[[str], str | None],
    is_header: Callable[[set[str]], bool],
    wanted: str,
    hints: Mapping[str, str],
) -> list[Row]:
    """The rows below the first one whose titles make a header. Columns without a key are passed over.

    `hints` has words that show that a column matters, each with a title that is understood.
    """
    for index, (line, titles) in enumerate(rows):
        keys = [key_of(title_words(title)) for title in titles]
        known = [key for key in keys if key]
        if not is_header(set(known)):
            continue
        for title in (title for title, key in zip(titles, keys, strict=True) if not key):
            for word, hint in hints.items():
                if re.search(word, title.casefold()) and key_of(title_words(hint)) not in known:
                    raise InputError(
                        f"line {line} has the column {title!r:.40}, which is not understood; give it as "
                        f"{hint!r}, or remove it."
                    )
        if twice := next((key for key in known if known.count(key) > 1), None):
            raise InputError(f"line {line} has two columns for {twice}; keep one.")
        # Titles may come again on a second page, and a row of units has no digit.
        below = [row for row in rows[index + 1 :] if row[1] != titles and re.search(r"\d", "".join(row[1]))]
        for line, cells in below:
            if any(cells[len(titles) :]):
                raise InputError(f"line {line} has more cells than there are titles; check its commas.")
        return [Row(line, {k: c for k, c in zip(keys, cells, strict=False) if k}) for line, cells in below]
    raise NotThisSheet(f"no row has the titles; give {wanted}.")
