"""A sheet of shots: our own shots.csv, or one typed from a printout."""

import re
from pathlib import Path

from .._arrays import Triple, triple
from .._errors import InputError, require_within
from .._modalities.gamma_knife.given_shots import GivenShot, GivenShots
from .._records import plain_name
from .columns import Row, titled_rows
from .dicom import files
from .dicom.plan import read_plan_shots
from .sheets import TOTAL, Rows, read_sheet

TITLES = {
    "shot": r"shot(no|number|id|name)?|no|run",
    **{f"{axis}_mm": rf"{axis}(mm)?" for axis in "lps"},
    **{f"leksell_{axis}_mm": rf"(leksell)?{axis}(mm)?" for axis in "xyz"},
    **{f"sector_{number}": rf"(sector|sec|s){number}(mm)?|{number}" for number in range(1, 33)},
    "collimator": r"(collimators?|coll|helmet|sectors?)(size|s?1(to)?8)?(mm)?",
    "gamma_angle_deg": r"(gamma|γ)(angle)?(deg|degrees)?",
    "minutes": r"minutes",
    "minutes_per_fraction": r"(minutes|time)(min)?perfraction(min)?|eachfraction(min)?",
    "time_min": r"(shot|beamon)?(time|duration)min(utes)?",
    "time_s": r"(shot|beamon)?(time|duration)s(ec|econds)?|seconds",
    "time": r"(shot|beamon)?(time|duration)",
    "gap_s": r"(gap|pause)(after)?(s|sec|seconds)",
    "gap_min": r"(gap|pause)(after)?min(utes)?",
    "dose_rate_gy_per_min": r"doserate(gy(per)?min)?",
}
HINTS = {"gamma|γ|angle": "Gamma angle", "gap|pause|break": "Gap (min)", "dose.?rate": "Dose rate (Gy/min)"}
PLACES = tuple(f"{axis}_mm" for axis in "lps"), tuple(f"leksell_{axis}_mm" for axis in "xyz")
BLOCKED = ("b", "blocked", "block", "x", "-", "–")
LONGEST_MIN, MOST_SHOTS = 600, 2000


def read_shots(path: Path) -> GivenShots:
    """From a sheet, or from an RTPLAN, which holds no sectors."""
    if files.is_dicom(path):
        return read_plan_shots(path)
    warnings: list[str] = []
    rows = read_sheet(path, _checked_rows, warnings.append)
    rates = {
        row.number("dose_rate_gy_per_min", units=("gy/min",))
        for row in rows
        if row.text("dose_rate_gy_per_min")
    }
    if len(rates) > 1:
        raise InputError(f"{path.name} gives several dose rates; give the one in the calibration sphere.")
    for rate in rates:
        require_within(f"The dose rate in {path.name}", rate, 0.3, 10, "Gy/min")
    is_ambiguous = not {"minutes", "minutes_per_fraction"} & set(rows[0].cells)
    return GivenShots(
        list(map(_shot, rows)),
        files.checksum([path]),
        min(rates, default=None),
        "",
        is_ambiguous,
        tuple(warnings),
    )


def _key(title: str) -> str | None:
    return next((key for key, titles in TITLES.items() if re.fullmatch(titles, title)), None)


def _is_header(keys: set[str]) -> bool:
    return any(keys >= set(place) for place in PLACES)


def _checked_rows(rows: Rows) -> list[Row]:
    found = titled_rows(rows, _key, _is_header, "the columns X, Y and Z, or l_mm, p_mm and s_mm", HINTS)
    # The label of a row of sums may stand in a column that has no title.
    totals = {line for line, cells in rows if TOTAL.fullmatch(plain_name(next(filter(None, cells), "")))}
    found = [row for row in found if row.line not in totals]
    found = [row for row in found if not re.match(r"(total|sum)\b", row.text("shot"), re.IGNORECASE)]
    if not 0 < len(found) <= MOST_SHOTS:
        raise InputError(f"it has {len(found)} shots; give 1 to {MOST_SHOTS}.")
    shots = list(map(_shot, found))
    names = [
        (row.text("shot"), shot.position_mm, shot.leksell_mm) for row, shot in zip(found, shots, strict=True)
    ]
    for row, name in zip(found, names, strict=True):
        if name[0] and names.count(name) > 1:
            raise InputError(
                f"line {row.line} has the shot {name[0]!r}, which comes twice; remove or rename one."
            )
    return found


def _shot(row: Row) -> GivenShot:
    minutes, each = _minutes(row), _duration_min(row, "minutes_per_fraction", "min")
    if minutes is None and each is None:
        raise InputError(f"line {row.line} has no time; give one in a column titled minutes.")
    gap_min = _duration_min(row, "gap_s", "s") if row.text("gap_s") else _duration_min(row, "gap_min", "min")
    for value in (minutes, each, gap_min):
        require_within(f"a time in line {row.line}", value or 0, 0, LONGEST_MIN, "min")
    position, leksell = (_place(row, keys) for keys in PLACES)
    if not (position or leksell):
        raise InputError(f"line {row.line} has no position; give all three coordinates.")
    return GivenShot(
        label=f"line {row.line}",
        position_mm=position,
        leksell_mm=leksell,
        sectors_mm=_sectors(row),
        minutes=minutes,
        minutes_per_fraction=each,
        gamma_angle_deg=_optional(row, "gamma_angle_deg", "°", "deg"),
        gap_min=gap_min,
    )


def _optional(row: Row, key: str, *units: str) -> float | None:
    return row.number(key, units=units) if row.text(key) else None


def _place(row: Row, keys: tuple[str, ...]) -> Triple | None:
    return triple(map(row.number, keys)) if any(map(row.text, keys)) else None


def _minutes(row: Row) -> float | None:
    for key, unit in {"minutes": "min", "time_min": "min", "time_s": "s", "time": ""}.items():
        if row.text(key):
            return _duration_min(row, key, unit)
    return None


def _duration_min(row: Row, key: str, unit: str) -> float | None:
    """In its column's unit, or else in its own; or as m:ss or h:mm:ss."""
    if not (text := row.text(key).lower()):
        return None
    if clock := re.fullmatch(r"(?:(\d{1,4}):(?=[0-5]\d:))?(\d{1,4}):([0-5]\d(?:[.,]\d+)?)(?:\s*min)?", text):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
        if hours and not seconds:  # as a spreadsheet completes a typed 2:30
            raise InputError(
                f"line {row.line} has the time {text}, which may mean {hours:g} minutes or {hours:g} hours; "
                "give it as a number of minutes."
            )
        return 60 * hours + minutes + seconds / 60
    unit = unit or next((own for own in ("min", "s") if text.endswith(own)), "")
    if not unit:
        raise InputError(f"line {row.line} has a time with no unit; title its column Time (min) or Time (s).")
    return row.number(key, units=(unit,)) / (60 if unit == "s" else 1)


def _sectors(row: Row) -> tuple[int, ...]:
    numbers = [number for number in range(1, 33) if f"sector_{number}" in row.cells]
    texts = [row.text(f"sector_{number}") for number in range(1, max(numbers, default=0) + 1)]
    if not any(texts):
        cell = re.sub(r"\s*mm", "", row.text("collimator").lower())
        texts = [cell] if re.fullmatch(r"\d+[.,]0+", cell) else re.findall(r"[^\s,;/|\[\]()]+", cell)
    if not texts or not all(texts):
        raise InputError(
            f"line {row.line} lacks a collimator; give each sector its size in mm, or B if blocked."
        )
    sizes = [
        0 if text.lower() in BLOCKED else Row(row.line, {"a sector": text}).number("a sector")
        for text in texts
    ]
    if any(size != int(size) for size in sizes):
        raise InputError(f"line {row.line} has a collimator that is no whole number; give its size in mm.")
    return tuple(map(int, sizes))
