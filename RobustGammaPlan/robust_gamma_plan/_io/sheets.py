"""Workbooks, and CSV files as spreadsheets save them, in any locale."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from .._errors import InputError
from .._records import read_bytes
from .workbook import Worksheet, read_workbook

T = TypeVar("T")
Rows = list[tuple[int, list[str]]]  # each with its line number
Warn = Callable[[str], object]

CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
    "big5",
    "mac_roman",
    "cp850",
)
SEPARATORS = "\t;,|"
TOTAL = re.compile(r"(grand|sub)?(totals?|sum|summe|gesamt|totale|totaal|somme|suma)(score|points)?:?")


class NotThisSheet(InputError):
    """The rows hold nothing of what was looked for, as on a workbook's cover."""


def read_sheet(path: Path, understand: Callable[[Rows], T], warn: Warn = warnings.warn) -> T:
    """What `understand` makes of the rows that are not empty.

    A file declares neither its code page nor its separator, so those are tried until one makes sense.
    """
    raw, errors = read_bytes(path), []
    if raw.startswith(b"PK\3\4"):
        try:
            return _understood_worksheet(read_workbook(raw), understand, warn)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from error
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path.name} is an .xls or locked workbook; save it as CSV UTF-8, or as plain .xlsx."
        )
    for text in _decodings(raw):
        declared = re.match(r'"?sep=(.)"?\s*\n', text)
        text = re.sub(r"\r\n?", "\n", text).replace(declared[0].rstrip(), "", 1) if declared else text
        tables = [_rows(text, separator, path) for separator in (declared[1] if declared else SEPARATORS)]
        # The likeliest separator is the first that parts most rows.
        tables.sort(key=lambda rows: -sum(len(cells) > 1 for _, cells in rows))
        for rows in tables:
            try:
                return understand(rows)
            except InputError as error:
                errors.append(error)
    raise InputError(f"{path.name}: {errors[0] if errors else 'it is not text; save it as CSV UTF-8.'}")


def _understood_worksheet(worksheets: dict[str, Worksheet], understand: Callable[[Rows], T], warn: Warn) -> T:
    """Several that make sense may be alternatives, so none is chosen for the user."""
    found = {}
    for name, (rows, _) in worksheets.items():
        try:
            if rows:
                found[name] = understand(rows)
        except NotThisSheet:
            continue
        except InputError as error:
            raise InputError(f"worksheet {name!r}, {error}") from error
    if len(found) > 1:
        raise InputError(
            f"the worksheets {', '.join(map(repr, found))} could each be meant; hide all but one."
        )
    for name in found:
        if hidden := worksheets[name].hidden:
            listed = ", ".join(hidden[:10]) + (f" and {len(hidden) - 10} more" if len(hidden) > 10 else "")
            warn(
                f"The worksheet {name!r} hides {listed}. Hidden cells are read like the rest; delete those "
                "that should not count."
            )
    return next(iter(found.values())) if found else understand([])


def _decodings(raw: bytes) -> Iterator[str]:
    unicode = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        unicode = "utf-16"
    elif b"\0" in raw[:200]:
        unicode = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    for encoding in (unicode, *CODE_PAGES):
        try:
            yield raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == unicode:
            return


def _rows(text: str, separator: str, path: Path) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip().strip("\ufeff\u200b\x1a") for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}); save it as CSV UTF-8.") from error
    return [(line, cells) for line, cells in rows if any(cells)]
