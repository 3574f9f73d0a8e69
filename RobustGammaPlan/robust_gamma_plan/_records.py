"""Frozen dataclasses to and from JSON, checked against their annotations."""

import codecs
import dataclasses
import difflib
import json
import math
import re
import types
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from ._errors import InputError

T = TypeVar("T")

MAX_TEXT_BYTES = 64 * 2**20
Cell = str | float


@dataclasses.dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest choice, or else all of them."""
    choices = list(choices)
    near = difflib.get_close_matches(word, choices, n=1)
    return f"did you mean {near[0]!r}?" if near else f"use one of {', '.join(map(repr, choices))}."


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MB; check that it is the right file.")
    return raw


def read_text(path: Path) -> str:
    """A text file in UTF-8, or in whatever its byte-order mark declares."""
    raw = read_bytes(path)
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not Unicode text; save it as UTF-8.") from error


def parse_json(text: str, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise InputError(f"{source} gives {key!r} twice; keep one.")
            found[key] = value
        return found

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{source} is not valid JSON ({error.msg}); mend line {error.lineno}.") from error
    except RecursionError as error:
        raise InputError(f"{source} is nested too deeply; check that it is the right file.") from error


def read_json(path: Path) -> Any:
    return parse_json(read_text(path), str(path))


def without_version(data: Any, newest: int, source: str) -> dict[str, Any]:
    """A stored object less its `format_version`, which must be one that this release knows."""
    if not isinstance(data, Mapping):
        raise InputError(f"{source} must hold a JSON object; put its settings between {{ and }}.")
    version = data.get("format_version", 1)
    whole = re.fullmatch(r"([1-9]\d{0,8})(\.0+)?", str(version).strip())  # editors make 1.0 or "1" of it
    if not whole:
        raise InputError(f"{source} has the format version {version!r:.60}; give a whole number, such as 1.")
    if int(whole[1]) > newest:
        raise InputError(
            f"{source} has format version {whole[1]} and this release reads up to {newest}; "
            "update RobustGammaPlan."
        )
    return {key: value for key, value in data.items() if key != "format_version"}


def to_plain(value: Any) -> Any:
    """Dicts, lists, text and numbers only."""
    if dataclasses.is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


@cache
def _annotations(record: Any) -> dict[str, Any]:
    return get_type_hints(record)


def conform_fields(record: Any) -> None:
    """Make a new record's fields the types it declares, so that scripts are checked as files are."""
    for name, kind in _annotations(record.__class__).items():
        object.__setattr__(record, name, _conform(kind, getattr(record, name), name))


def from_plain(record: type[T], data: Any, where: str) -> T:
    return _conform(record, data, where)


def _conform(kind: Any, value: Any, where: str) -> Any:
    origin, args = get_origin(kind), get_args(kind)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if origin in (Union, types.UnionType):
        if value is None and type(None) in args:
            return None
        options = [arg for arg in args if arg is not type(None)]
        if any(
            get_origin(arg) is Literal and isinstance(value, str) and value in get_args(arg)
            for arg in options
        ):
            return value
        is_list = isinstance(value, list | tuple)
        fitting = [arg for arg in options if (get_origin(arg) is tuple) == is_list]
        return _conform((fitting or options)[0], value, where)
    if origin is Literal:
        if value not in args:
            raise InputError(f"{where} cannot be {value!r}; {suggestion(str(value), map(str, args))}")
        return value
    if origin is tuple:
        return _conform_list(args, value, where)
    if origin is dict and isinstance(value, Mapping):
        return {key: _conform(args[1], item, f"{where}.{key}") for key, item in value.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return value if isinstance(value, kind) else _conform_record(kind, value, where)
    return _conform_scalar(kind, value, where)


def _conform_scalar(kind: Any, value: Any, where: str) -> Any:
    if kind is str and isinstance(value, str | Path):
        return str(value)
    if isinstance(value, bool):
        if kind is bool:
            return value
    elif kind is int and isinstance(value, Integral):
        return int(value)
    elif isinstance(value, Real) and math.isfinite(value) and kind in (int, float) and kind(value) == value:
        return kind(value)
    wanted = {str: "text", bool: "true or false", int: "a whole number", float: "a finite number"}
    raise InputError(f"{where} is {value!r:.60}; give {wanted.get(kind, 'an object')}.")


def _conform_list(kinds: tuple[Any, ...], value: Any, where: str) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"{where} is {value!r:.60}; give a list.")
    if kinds[-1] is Ellipsis:
        kinds = kinds[:1] * len(value)
    if len(kinds) != len(value):
        raise InputError(f"{where} has {len(value)} values; give {len(kinds)}.")
    return tuple(_conform(kinds[i], item, f"{where}[{i}]") for i, item in enumerate(value))


def _conform_record(record: Any, data: Any, where: str) -> Any:
    if not isinstance(data, Mapping):
        raise InputError(f"{where} is {data!r:.60}; give an object with {', '.join(_annotations(record))}.")
    kinds = _annotations(record)
    for key in data:
        if key not in kinds:
            raise InputError(f"{where} has the unknown key {key!r}; {suggestion(str(key), kinds)}")
    for field in dataclasses.fields(record):
        required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        if required and field.name not in data:
            raise InputError(f"{where} lacks {field.name!r}; add it.")
    return record(**{key: _conform(kinds[key], value, f"{where}.{key}") for key, value in data.items()})


def plain_name(name: str) -> str:
    """A name without the case, spaces and underscores that people vary."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())
