"""A course that the patient has had before."""

from dataclasses import dataclass

from .._errors import require_within
from .grid import Volume


@dataclass(frozen=True, eq=False)
class PriorCourse:
    dose: Volume  # Gy over that course, on a grid that is registered to today's patient
    fractions: int | None  # None for a dose that is in EQD2 already
    recovery_percent: float = 0  # of its EQD2, which no longer counts
    error_sd_mm: float = 0  # of the registration, along each axis
    error_sd_deg: float = 0  # and about each, through the outline's centre

    def __post_init__(self) -> None:
        if self.fractions is not None:
            require_within("The prior course's number of fractions", self.fractions, 1, 100)
        require_within("The prior course's recovery", self.recovery_percent, 0, 100, "%")
        require_within("The registration's error", self.error_sd_mm, 0, 10, "mm")
        require_within("The registration's error", self.error_sd_deg, 0, 5, "degrees")
