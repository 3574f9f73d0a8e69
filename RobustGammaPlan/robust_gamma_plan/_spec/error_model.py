"""How far out of place the patient, or a contour, may be. All kinds of error add up."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Triple
from .._errors import InputError, require_within
from .._records import conform_fields
from .gamma_knife import Row

MEASURED_GAMMA_KNIFE = "gamma-knife"


def _three_sizes(record: Any, name: str, what: str) -> None:
    sizes = getattr(record, name)
    object.__setattr__(record, name, sizes if isinstance(sizes, tuple) else (sizes,) * 3)
    for size in getattr(record, name):
        require_within(what, size, 0, 10, "mm")


@dataclass(frozen=True, kw_only=True)
class Move:
    """One row of a user's table: an LPS matrix, then a shift. Probabilities need not sum to 1."""

    shift_mm: Triple = (0, 0, 0)
    matrix: tuple[Row, Row, Row, Row] | None = None
    probability: float = 1
    range_percent: float = 0  # added to all depths of protons

    def __post_init__(self) -> None:
        conform_fields(self)
        require_within("A move's probability", self.probability, 1e-6, 100)
        require_within("A move's range error", self.range_percent, -30, 30, "%")
        require_within("A move's shift", float(np.linalg.norm(self.shift_mm)), 0, 50, "mm")
        if self.matrix and not np.allclose(np.array(self.matrix)[:, :3], np.eye(4, 3), atol=0.3):
            raise InputError(
                "A move's matrix is far from the identity; give a small error, not a registration."
            )


@dataclass(frozen=True, kw_only=True)
class StructureErrors:
    """Systematic errors of one structure: its own motion, and doubt about its contour."""

    name: str
    shift_sd_mm: Triple | float = 0
    rotation_sd_deg: float = 0
    boundary_sd_mm: float = 0
    boundary_length_mm: float = 10
    octant_sd: float = 0
    other_contours: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        conform_fields(self)
        _three_sizes(self, "shift_sd_mm", f"The shift of {self.name!r}")
        require_within(f"The rotation of {self.name!r}", self.rotation_sd_deg, 0, 20, "degrees")
        require_within("boundary_length_mm", self.boundary_length_mm, 2, 200, "mm")
        require_within("boundary_sd_mm", self.boundary_sd_mm, 0, self.boundary_length_mm / 4, "mm")
        require_within("octant_sd", self.octant_sd, 0, 0.25)


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """Normal errors, cut off at `truncate_sd` standard deviations. The defaults are those of a frame.

    Sizes in mm are along L, P and S; one number serves all three. `setup_sd_mm` is systematic and
    `random_sd_mm` new in each fraction. docs/reference.md describes every field.
    """

    setup_sd_mm: Triple | float = (0.3, 0.3, 0.3)
    rotation_sd_deg: Triple | float = 0.3  # about L, P and S; one number is one angle about a random axis
    rotation_centre_mm: Triple | None = None
    truncate_sd: float = 3.0
    random_sd_mm: Triple | float = (0, 0, 0)
    random_sd_factors: tuple[float, ...] = (1,)
    random_sd_bounds: tuple[float, float] = (1, 1)
    range_sd_percent: float | None = None
    moves: tuple[Move, ...] = ()
    random_moves: tuple[Move, ...] = ()
    landmarks: str | None = None
    structures: tuple[StructureErrors, ...] = ()

    def __post_init__(self) -> None:
        conform_fields(self)
        _three_sizes(self, "setup_sd_mm", "The setup error")
        _three_sizes(self, "random_sd_mm", "The random error")
        for angle in np.ravel(self.rotation_sd_deg):
            require_within("The rotation error", angle, 0, 5, "degrees")
        require_within("The range error", self.range_sd_percent or 0, 0, 10, "%")
        require_within("The number of moves", len(self.moves), 0, 100_000)
        require_within("truncate_sd", self.truncate_sd, 1, 6)
        require_within("The number of random_sd_factors", len(self.random_sd_factors), 1, 10)
        for factor in self.random_sd_factors:
            require_within("A factor on the random error", factor, 0, 5)
        require_within("The lower of random_sd_bounds", self.random_sd_bounds[0], 0, 1)
        require_within("The upper of random_sd_bounds", self.random_sd_bounds[1], 1, 1e6)
        require_within("The number of random_moves", len(self.random_moves), 0, 30)
        if any(move.matrix or move.range_percent for move in self.random_moves):
            raise InputError("random_moves are shifts only; remove their matrices and range errors.")

    @property
    def _turns_deg(self) -> Floats:
        """The SD about each of L, P and S."""
        given = self.rotation_sd_deg
        return np.array(given) if isinstance(given, tuple) else np.full(3, given / np.sqrt(3))

    @property
    def range_reach(self) -> float:
        """The share of its depth by which a proton's range is likely to be off, at most."""
        listed = max((abs(move.range_percent) for move in self.moves), default=0)
        return (2 * (self.range_sd_percent or 0) + listed) / 100

    @property
    def varies_by_fraction(self) -> bool:
        return bool(np.any(self.random_sd_mm) or self.random_moves)
