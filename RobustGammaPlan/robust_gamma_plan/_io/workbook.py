"""The cells of an .xlsx workbook, as text. Slicer has no library for it."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .._errors import InputError
from .._records import MAX_TEXT_BYTES
from .places import ZIP_DAMAGE

Cells = dict[int, dict[int, str]]  # by row and column, from 1

MAX_COLUMNS = 256
UNCALCULATED = "(a formula never calculated)"  # scripts write formulas without their values
# The number formats that are built in and change what a number means: percentages, dates and times.
BUILT_IN_FORMATS = dict.fromkeys([*range(14, 23), *range(27, 37), *range(50, 59)], "d") | {
    9: "0%", 10: "0%", 20: "h:mm", 21: "h:mm:ss", 45: "mm:ss", 46: "[h]:mm:ss", 47: "mm:ss.0",
}  # fmt: skip
DATE = "(a date)"


class Worksheet(NamedTuple):
    rows: list[tuple[int, list[str]]]  # those that are not empty, with their numbers
    hidden: list[str]  # those of its rows and columns that are filled but not shown, like "row 4"


def read_workbook(raw: bytes) -> dict[str, Worksheet]:
    """The visible worksheets."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as packed:
            if (
                sum(one.file_size for one in packed.infolist() if one.filename.endswith((".xml", ".rels")))
                > MAX_TEXT_BYTES
            ):
                raise InputError(
                    f"it unpacks to over {MAX_TEXT_BYTES >> 20} MB; check that it is the right file."
                )
            return _worksheets(packed)
    except InputError:
        raise
    except (*ZIP_DAMAGE, ElementTree.ParseError, LookupError) as error:
        raise InputError("it is not a whole .xlsx workbook; save it as CSV UTF-8, or as .xlsx.") from error


def _worksheets(packed: zipfile.ZipFile) -> dict[str, Worksheet]:
    def part(target: str) -> Element:
        text = packed.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))
        if b"<!DOCTYPE" in text.replace(b"\0", b""):  # its entities could expand without bound
            raise ValueError("no workbook declares a document type")
        return ElementTree.fromstring(text)

    links = [link.attrib for link in part("_rels/workbook.xml.rels")]
    by_id = {link["Id"]: link["Target"] for link in links}
    by_kind = {link["Type"].rpartition("/")[2]: link["Target"] for link in links}
    texts = [_text(one) for one in part(by_kind["sharedStrings"])] if "sharedStrings" in by_kind else []
    formats = _formats(part(by_kind["styles"])) if "styles" in by_kind else []
    found = {}
    for sheet in part("workbook.xml").iterfind("{*}sheets/{*}sheet"):
        if sheet.get("state", "visible") == "visible":
            link = [value for key, value in sheet.items() if key.endswith("}id")]
            content = part(by_id["".join(link)])
            cells = _cells(content, texts, formats)
            found[_unescaped(sheet.attrib["name"])] = Worksheet(_rows(cells), _hidden(content, cells))
    return found


def _text(item: Element) -> str:
    """Plain or in runs of several fonts, without the phonetic guides of Japanese."""
    return "".join(
        _unescaped(run.text or "") for run in [*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t")]
    )


def _unescaped(text: str) -> str:
    """What XML cannot hold is written as UTF-16 codes, like _x000D_ for a carriage return."""
    text = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text)
    return re.sub(r"\r\n?", "\n", text.encode("utf-16", "surrogatepass").decode("utf-16", "replace"))


def _formats(styles: Element) -> list[str]:
    """Each cell style's number format."""
    own = {int(one.attrib["numFmtId"]): one.attrib["formatCode"] for one in styles.iterfind("{*}numFmts/*")}
    codes = BUILT_IN_FORMATS | own
    return [codes.get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/*")]


def _numbered_rows(sheet: Element) -> Iterator[tuple[int, Element]]:
    number = 0
    for row in sheet.iterfind("{*}sheetData/{*}row"):
        number = int(row.get("r", number + 1))
        yield number, row


def _hidden(sheet: Element, cells: Cells) -> list[str]:
    def is_hidden(line: Element, size: str) -> bool:
        return line.get("hidden") in ("1", "true") or float(line.get(size, 1)) == 0

    rows = [number for number, row in _numbered_rows(sheet) if number in cells and is_hidden(row, "ht")]
    spans = [
        range(int(one.attrib["min"]), int(one.attrib["max"]) + 1)
        for one in sheet.iterfind("{*}cols/*")
        if is_hidden(one, "width")
    ]
    filled = sorted({column for row in cells.values() for column in row})
    columns = [column for column in filled if any(column in span for span in spans)]
    return [*(f"row {number}" for number in rows), *(f"column {_letters(column)}" for column in columns)]


def _letters(column: int) -> str:
    before, last = divmod(column - 1, 26)
    return (_letters(before) if before > 0 else "") + chr(ord("A") + last)


def _cells(sheet: Element, texts: list[str], formats: list[str]) -> Cells:
    found: Cells = {}
    for number, row in _numbered_rows(sheet):
        column = 0
        for cell in row.iterfind("{*}c"):
            column = _place(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if text := _value(cell, texts, formats).strip():
                found.setdefault(number, {})[column] = text
    # A structure's name is often merged down the rows of its goals.
    for merged in sheet.iterfind("{*}mergeCells/*"):
        first, _, last = merged.attrib["ref"].partition(":")
        (top, column), (bottom, _) = _place(first), _place(last or first)
        if text := found.get(top, {}).get(column, ""):
            for number in found.keys() & range(top, min(bottom, max(found)) + 1):
                found[number][column] = text
    return found


def _place(reference: str) -> tuple[int, int]:
    """The row and column of a cell such as AB12."""
    letters = reference.rstrip("0123456789")
    column = sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))
    return int(reference[len(letters) :]), column


def _value(cell: Element, texts: list[str], formats: list[str]) -> str:
    kind, value = cell.get("t", "n"), cell.findtext("{*}v") or ""
    if kind == "inlineStr":
        return "".join(_text(one) for one in cell.iterfind("{*}is"))
    if not value:
        return "" if kind == "str" or cell.find("{*}f") is None else UNCALCULATED
    if kind == "s":
        return texts[int(value)]
    if kind == "b":
        return "TRUE" if value == "1" else "FALSE"
    if kind == "n":
        return _number(float(value), formats[int(cell.get("s", 0))] if formats else "")
    return _unescaped(value)


def _number(value: float, code: str) -> str:
    """With all its digits, and with the unit that its format shows."""
    literal = r'"[^"]*"|\\.'
    code = re.sub(r"(?i)\[(h+|m+|s+)\]", r"{\1}", code)  # elapsed time, the one bracket that matters
    code = re.sub(rf"({literal})|\[[^\]]*\]|[_*].", r"\1", code).partition(";")[0]  # less colours and padding
    signs = re.sub(literal, "", code).lower().replace("general", "")
    if "%" in signs:  # 95 % is stored as 0.95
        return f"{100 * value:.12g} %"
    if re.search("[dmyhs]", signs):
        return _duration(value, signs)
    unit = re.sub(r'["\\\s]', "", "".join(re.findall(literal, code)))
    is_known = re.fullmatch(r"(?i)c?gy(\(rbe\))?|%|cc|[cm]m[3³]|ml|min|s|mu", unit)
    return f"{value:.12g} {unit}" if is_known else f"{value:.12g}"


def _duration(days: float, signs: str) -> str:
    """As it is shown, for a spreadsheet takes a typed 2:30 for hours whatever was meant."""
    is_elapsed, fields = "{" in signs, "".join(dict.fromkeys(re.findall("[a-z]", signs)))
    if not 0 <= days < (1000 if is_elapsed else 1):
        return DATE
    seconds = round(days * 86_400, 3)
    hours, minutes, rest = int(seconds // 3600), int(seconds // 60 % 60), f"{seconds % 60:06.3f}"
    rest = rest.rstrip("0").rstrip(".")
    if is_elapsed and fields in ("h", "m", "s"):
        return f"{seconds:.12g} s" if fields == "s" else f"{seconds / 60:.12g} min"
    if fields == "ms":
        return f"{60 * hours + minutes}:{rest}" if is_elapsed or not hours else "(a time with hidden hours)"
    if fields == "hm" and rest == "00":
        return f"{hours}:{minutes:02}"
    # Else a typed 4.5 has become the fourth of May.
    return f"{hours}:{minutes:02}:{rest}" if fields in ("hm", "hms") else DATE


def _rows(cells: Cells) -> list[tuple[int, list[str]]]:
    columns = sorted({column for row in cells.values() for column in row})
    if len(columns) > MAX_COLUMNS:
        raise InputError(f"it has over {MAX_COLUMNS} columns; check that it is the right file.")
    return [(number, [row.get(column, "") for column in columns]) for number, row in sorted(cells.items())]
