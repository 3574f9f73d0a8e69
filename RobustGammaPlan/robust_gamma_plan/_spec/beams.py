"""Settings of protons and photons. docs/reference.md describes every field."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.linalg import toeplitz

from .._arrays import Floats, Triple
from .._errors import InputError, require_within
from .._records import conform_fields

MOST_BEAMS = 72


@dataclass(frozen=True, kw_only=True)
class BeamSettings:
    """What all beams from a gantry share. Angles are those of IEC 61217."""

    gantry_deg: tuple[float, ...] = ()
    couch_deg: tuple[float, ...] = ()
    isocentre_mm: Triple | None = None
    machine_file: str | None = None
    in_water: bool = False
    hu_table: tuple[tuple[float, float], ...] = ()
    spacing_mm: float = 5
    voxel_mm: float | None = None
    voxel_mm_by_structure: dict[str, float] = field(default_factory=dict)
    boundary_sampling: bool = True
    dose_aggregation: bool = False

    def __post_init__(self) -> None:
        conform_fields(self)
        require_within("The number of beams", len(self.gantry_deg), 0, MOST_BEAMS)
        if self.couch_deg and len(self.couch_deg) != len(self.gantry_deg):
            raise InputError("The couch and gantry angles differ in number; give one of each for every beam.")
        for angle in self.gantry_deg + self.couch_deg:
            require_within("A beam's angle", angle, -360, 360, "degrees")
        if len({(gantry % 360, couch % 360) for gantry, couch in self.angles_deg}) < len(self.gantry_deg):
            raise InputError("Two beams come from the same direction; remove one.")
        if len(self.hu_table) == 1 or any(
            a[0] >= b[0] or a[1] > b[1] for a, b in itertools.pairwise(self.hu_table)
        ):
            raise InputError(
                "hu_table must rise; give two or more rows of [HU, value relative to water] in order."
            )
        for _, value in self.hu_table:
            require_within("A value of hu_table", value, 0, 20)
        require_within("spacing_mm", self.spacing_mm, 2, 20, "mm")
        for size in (2 if self.voxel_mm is None else self.voxel_mm, *self.voxel_mm_by_structure.values()):
            require_within("A voxel size", size, 0.5, 30, "mm")

    @property
    def angles_deg(self) -> list[tuple[float, float]]:
        return list(itertools.zip_longest(self.gantry_deg, self.couch_deg, fillvalue=0.0))


def isocentre_mm(settings: BeamSettings, boxes: Sequence[tuple[Floats, Floats]]) -> Floats:
    """The given one, or else the middle of the targets' boxes."""
    if settings.isocentre_mm:
        return np.array(settings.isocentre_mm)
    corners = np.concatenate(boxes)
    return ((corners.min(axis=0) + corners.max(axis=0)) / 2).round(1)


@dataclass(frozen=True, kw_only=True)
class ProtonSettings:
    layer_spacing_mm: float = 3
    air_gap_mm: float = 50  # from the range shifter to the skin
    correlation: Literal["patient", "beam", "ray", "spot"] = "patient"
    correlation_matrix: tuple[tuple[float, ...], ...] = ()  # between a beam's lines of spots

    def __post_init__(self) -> None:
        conform_fields(self)
        require_within("layer_spacing_mm", self.layer_spacing_mm, 1, 20, "mm")
        require_within("air_gap_mm", self.air_gap_mm, 0, 400, "mm")
        rows = self.correlation_matrix
        if not rows:
            return
        require_within("The size of correlation_matrix", len(rows[0]), 2, 500)
        if len(rows) > 1 and any(len(row) != len(rows) for row in rows):
            raise InputError(
                "correlation_matrix is not square; give all its rows, or the first of a Toeplitz one."
            )
        matrix = self.line_correlations
        assert matrix is not None
        is_symmetric = np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
        if not is_symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-3:
            raise InputError(
                "correlation_matrix is no correlation; give a symmetric, positive semidefinite one with ones "
                "on its diagonal."
            )

    @property
    def line_correlations(self) -> Floats | None:
        """A single row is the first of a Toeplitz matrix."""
        rows = self.correlation_matrix
        return None if not rows else toeplitz(rows[0]) if len(rows) == 1 else np.array(rows)


@dataclass(frozen=True, kw_only=True)
class ImrtSettings:
    smoothing: float = 1
    levels: int = 15
    program: Literal["penalties", "worst-voxel"] = "penalties"
    # Of the worst-voxel program: two bounds on a target as shares of its prescription, and the weights.
    hot: float = 1.03
    fraction_cold: float = 0.9
    cold_weight: float = 6
    hot_weight: float = 2
    fraction_weight: float = 1
    organ_weight: float = 0.5
    volume_weight: float = 0.5

    def __post_init__(self) -> None:
        conform_fields(self)
        require_within("smoothing", self.smoothing, 0, 1e4)
        require_within("The number of fluence levels", self.levels, 2, 100)
        require_within("hot", self.hot, 1, 2)
        require_within("fraction_cold", self.fraction_cold, 0, 1)
        require_within("cold_weight", self.cold_weight, 0.01, 100)
        for name in ("hot_weight", "fraction_weight", "organ_weight", "volume_weight"):
            require_within(name, getattr(self, name), 0, 100)


@dataclass(frozen=True, kw_only=True)
class ConformalSettings:
    """Lim's program. `cold`, `hot` and `ceiling` are shares of the prescription."""

    angles: int | None = None
    wedges: bool = True
    norm: Literal["mixed", "l1", "l2", "max"] = "mixed"
    cold: float = 0.95
    hot: float = 1.07
    ceiling: float = 1.15
    scheme: Literal["three-phase", "full"] = "three-phase"
    time_limit_s: float = 60

    def __post_init__(self) -> None:
        conform_fields(self)
        if self.angles is not None:
            require_within("The number of angles", self.angles, 1, MOST_BEAMS)
        require_within("cold", self.cold, 0.5, 1)
        require_within("hot", self.hot, 1, 2)
        require_within("ceiling", self.ceiling, self.hot, 3)
        require_within("time_limit_s", self.time_limit_s, 0.1, 86_400, "s")
