"""One patient: an image, if there is one, and structures, found by name."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._records import plain_name
from .grid import Volume
from .prior_course import PriorCourse
from .source import Source, digest
from .structure import Structure

MAX_STRUCTURES = 1000
PATIENT_POSITIONS = ("HFS", "HFP", "FFS", "FFP", "HFDL", "HFDR", "FFDL", "FFDR")


@dataclass(frozen=True, eq=False)
class Case:
    """Structures, and the CT (in HU) or MR they belong to. The image may be left out if one is the body."""

    structures: Sequence[Structure]
    image: Volume | None = None
    patient_position: str = field(default="HFS", kw_only=True)  # as DICOM spells it
    _source: Source = field(default_factory=Source, kw_only=True, repr=False)
    _prior_courses: tuple[PriorCourse, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self.patient_position not in PATIENT_POSITIONS:
            choices = ", ".join(PATIENT_POSITIONS)
            raise InputError(
                f"The patient position {self.patient_position!r} is unknown; use one of {choices}."
            )
        if len(self.structures) > MAX_STRUCTURES:
            raise InputError(f"There are over {MAX_STRUCTURES} structures; keep those that matter.")
        object.__setattr__(self, "structures", tuple(self.structures))
        names = [structure.name for structure in self.structures]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"Two structures are named {name!r}; rename one.")
        if self.image is not None:
            if self.image.values.dtype.kind not in "buif":
                raise InputError("The image's voxels are not real numbers; give a CT or MR magnitude image.")
            if self.image.values.dtype.kind == "f" and not np.isfinite(self.image.values).all():
                raise InputError("The image holds NaN or infinite voxels; replace them by the value of air.")

    @cached_property
    def _checksums(self) -> dict[str, str]:
        """Of the files that it was read from, or else of its voxels."""
        found = dict(self._source.checksums)
        if "structures 1" not in found:
            found["structures' voxels"] = digest([structure.mask for structure in self.structures])
        if self.image is not None and "image" not in found:
            found["image's voxels"] = digest([self.image])
        for number, course in enumerate(self._prior_courses, 1):
            found[f"prior dose {number}, as registered"] = digest([course.dose])
        return found

    def structure(self, name: str) -> Structure:
        """The structure of that name, regardless of case, spaces and underscores."""
        found = [s for s in self.structures if s.name == name]
        for skipped, cause in self._source.skipped.items():
            if not found and plain_name(skipped) == plain_name(name):
                raise InputError(f"{skipped!r} is needed but could not be read. {cause}")
        found = found or [s for s in self.structures if plain_name(s.name) == plain_name(name)]
        if len(found) == 1:
            return found[0]
        if not self.structures:
            raise InputError(f"There are no structures, so none is named {name!r}; contour it first.")
        names = ", ".join(repr(s.name) for s in found or self.structures)
        cause = "Several structures match" if found else "No structure is named"
        raise InputError(f"{cause} {name!r}; use one of {names}.")
