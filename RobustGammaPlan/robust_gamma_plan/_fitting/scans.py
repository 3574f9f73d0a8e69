"""Scans as a sheet holds them, and what a fit makes of each."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._io.columns import Row, titled_rows
from .._io.sheets import Rows, read_sheet

TITLES = {
    "scan": "scan|axis",
    "reading": "reading|dose|currentpa",
    "depth_mm": "depthmm",
    "offset_mm": "offsetmm|shotleksellmm",
    "ssd_mm": "ssdmm",
    "field_mm": "fieldmm",
    "energy_mev": "energymev",
    "collimator_mm": "collimatormm",
}
HINTS = {word: f"{word}_mm" for word in ("depth", "ssd", "field", "collimator")} | {
    "energy.*mev": "energy_mev"
}
SETTINGS = ("collimator_mm", "energy_mev", "field_mm", "ssd_mm", "depth_mm")
RUNS_ALONG = {"pdd": "depth_mm", "idd": "depth_mm", "idd-gy-mm2": "depth_mm", "output": "field_mm"}
FEWEST_POINTS = 5
_WIDE = re.compile(r"(\d+)mm([xyz])")  # a column for each collimator and axis


@dataclass(frozen=True, eq=False)
class Scan:
    kind: str
    settings: dict[str, float]  # what is held
    places_mm: Floats  # rising
    readings: Floats

    @property
    def along(self) -> str:
        return RUNS_ALONG.get(self.kind, "offset_mm")

    @property
    def title(self) -> str:
        return ", ".join([self.kind, *(f"{key} {value:g}" for key, value in self.settings.items())])

    def setting(self, key: str) -> float:
        if key not in self.settings:
            raise InputError(f"The scan {self.title!r} lacks {key}; add that column.")
        return self.settings[key]

    def centred(self) -> "Scan":
        """About the midpoint of its half-maximum points, with a maximum of 1."""
        if max(self.readings[[0, -1]]) >= self.readings.max() / 2:
            raise InputError(f"The scan {self.title!r} does not fall to half on both sides; scan further.")
        middle_mm = np.mean(edges_mm(self.places_mm, self.readings))
        return Scan(self.kind, self.settings, self.places_mm - middle_mm, self.readings / self.readings.max())


@dataclass(frozen=True, eq=False)
class Fitted:
    """A scan, and the new machine's values at its places, on one scale."""

    scan: Scan
    model: Floats
    is_logarithmic: bool = False  # its tails are the point
    doubt: str = ""  # a warning, however well the model follows it

    @property
    def differences_percent(self) -> Floats:
        """Of the scan's maximum."""
        return 100 * (self.model - self.scan.readings) / self.scan.readings.max()


def edges_mm(places_mm: Floats, profile: Floats, level: float = 0.5) -> tuple[float, float]:
    """Where it crosses that share of its maximum."""
    level *= profile.max()
    first, last = np.flatnonzero(profile >= level)[[0, -1]].clip(1, len(profile) - 2)
    low = np.interp(level, profile[[first - 1, first]], places_mm[[first - 1, first]])
    high = np.interp(level, profile[[last + 1, last]], places_mm[[last + 1, last]])
    return float(low), float(high)


def scaled_to(model: Floats, readings: Floats) -> Floats:
    return model * (model @ readings) / (model @ model)


def read_scans(path: Path) -> list[Scan]:
    return read_sheet(path, _scans)


def _key(title: str) -> str | None:
    known = next((key for key, titles in TITLES.items() if re.fullmatch(titles, title)), None)
    return title if _WIDE.fullmatch(title) else known


def _is_header(keys: set[str]) -> bool:
    return keys >= {"scan", "reading"} or ("offset_mm" in keys and any(map(_WIDE.fullmatch, keys)))


def _scans(rows: Rows) -> list[Scan]:
    points = defaultdict[tuple[str, tuple[tuple[str, float], ...]], list[tuple[float, float]]](list)
    for whole in titled_rows(
        rows, _key, _is_header, "the columns scan and reading, with depth_mm or offset_mm", HINTS
    ):
        for row in _long(whole):
            kind = row.text("scan").lower()
            if not kind:
                raise InputError(f"line {row.line} does not say which scan it belongs to; fill in that cell.")
            along = RUNS_ALONG.get(kind, "offset_mm")
            held = [key for key in SETTINGS if key != along and row.text(key)]
            settings = tuple((key, row.number(key, units=("mm", "mev"))) for key in held)
            points[kind, settings].append((row.number(along), row.number("reading", units=())))
    if not points:
        raise InputError("it has no readings; add rows below the titles.")
    return [_scan(kind, dict(settings), np.array(own)) for (kind, settings), own in points.items()]


def _long(row: Row) -> list[Row]:
    wide = [(found, cell) for key, cell in row.cells.items() if (found := _WIDE.fullmatch(key))]
    return [
        Row(row.line, {**row.cells, "collimator_mm": found[1], "scan": found[2], "reading": cell})
        for found, cell in wide
        if cell
    ] or [row]


def _scan(kind: str, settings: dict[str, float], points: Floats) -> Scan:
    """Readings that were repeated are averaged."""
    places_mm, which = np.unique(points[:, 0], return_inverse=True)
    scan = Scan(kind, settings, places_mm, np.bincount(which, points[:, 1]) / np.bincount(which))
    if len(places_mm) < (2 if kind == "output" else FEWEST_POINTS) or not scan.readings.max() > 0:
        raise InputError(f"the scan {scan.title!r} has too few readings above zero; check its rows.")
    return scan
