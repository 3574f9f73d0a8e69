"""Settings that only the Gamma Knife has."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

import numpy as np

from .._arrays import Triple
from .._errors import InputError, require_within
from .._records import conform_fields

Row = tuple[float, float, float, float]
LEKSELL_SIGNS = np.array([1, -1, -1])  # X runs left, Y anterior and Z inferior


@dataclass(frozen=True, kw_only=True)
class GammaKnifeSettings:
    """The machine, where its isocentres go, and bounds on the shots. See docs/reference.md."""

    machine_file: str | None = None
    dose_rate_gy_per_min: float | None = None
    calibration_date: str | None = None
    treatment_date: str | None = None
    gamma_angle_deg: float = 90
    density: Literal["water", "ct"] = "water"
    placement: Literal["dense", "grassfire"] = "dense"
    isocentres_mm: tuple[Triple, ...] = ()
    max_shots: int | None = None
    helmets_mm: tuple[int, ...] = ()
    max_helmets: int | None = None
    isodose_percent: tuple[float, float] | None = None
    lps_to_leksell: tuple[Row, Row, Row, Row] | None = None
    bed: bool = False
    gap_s: float = 6  # between shots

    def __post_init__(self) -> None:
        conform_fields(self)
        if self.dose_rate_gy_per_min is not None:
            require_within("The dose rate", self.dose_rate_gy_per_min, 0.3, 10, "Gy/min")
        require_within("The time since calibration", self.years_of_decay, 0, 15, "years")
        require_within("The number of isocentres", len(self.isocentres_mm), 0, 500)
        require_within("The gap between shots", self.gap_s, 0, 3600, "s")
        if self.max_shots is not None:
            require_within("The most shots", self.max_shots, 1, 10_000)
        if self.max_helmets is not None:
            require_within("The most helmets", self.max_helmets, 1, 8)
        if self.isodose_percent is not None:
            low, high = self.isodose_percent
            require_within("The lowest prescription isodose", low, 20, 95, "%")
            require_within("The highest prescription isodose", high, low + 2, 100, "%")
        if self.lps_to_leksell is not None:
            matrix = np.array(self.lps_to_leksell)
            turn = matrix[:3, :3]
            is_rigid = np.allclose(turn @ turn.T, np.eye(3), atol=0.01) and np.linalg.det(turn) > 0
            if not is_rigid or not np.allclose(matrix[3], (0, 0, 0, 1)):
                raise InputError("lps_to_leksell is not a rotation and a shift; give a rigid 4 × 4 matrix.")
            if (turn.diagonal() * LEKSELL_SIGNS).min() < 0.7:
                raise InputError(
                    "lps_to_leksell turns the frame by over 45 degrees; "
                    "give a matrix from LPS to X left, Y anterior and Z inferior."
                )

    @property
    def years_of_decay(self) -> float:
        if self.calibration_date is None and self.treatment_date is None:
            return 0
        if self.calibration_date is None or self.treatment_date is None:
            raise InputError("Decay needs both calibration_date and treatment_date; give each as YYYY-MM-DD.")
        start = _date("calibration_date", self.calibration_date)
        return (_date("treatment_date", self.treatment_date) - start).days / 365.25


def _date(key: str, text: str) -> date:
    """Only the year first is read, since elsewhere the order of day and month depends on the country."""
    with suppress(ValueError):
        return datetime.fromisoformat(text.strip()).date()
    with suppress(ValueError):
        return datetime.strptime(re.sub("[/.]", "-", text.strip()), "%Y-%m-%d").date()
    parts = re.fullmatch(r"(\d\d?)[/.-](\d\d?)[/.-](\d\d|\d{4})", text.strip())
    if parts and int(parts[1]) != int(parts[2]) and max(int(parts[1]), int(parts[2])) <= 12:
        raise InputError(
            f"{key} {text!r} is ambiguous, since the day or the month may come first; give it as YYYY-MM-DD."
        )
    raise InputError(f"{key} is {text!r:.60}; give a date as YYYY-MM-DD.")
