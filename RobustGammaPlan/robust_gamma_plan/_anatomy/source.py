"""Where a case or a dose came from."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from .._errors import InputError
from .grid import Volume


@dataclass(frozen=True)
class StatedCourse:
    """What the RTPLAN of a dose says. It is empty where there is none."""

    groups: tuple[int, ...] = ()  # the number of fractions of each fraction group in the dose
    prescriptions_gy: dict[str, float] = field(default_factory=dict)  # by the plan's name for the target

    @property
    def fractions(self) -> int:
        return sum(self.groups)


@dataclass(frozen=True, kw_only=True)
class Source:
    """What files said beyond their voxels. Only exported DICOM ever repeats `identity`."""

    checksums: dict[str, str] = field(default_factory=dict)  # by role, since file names can name patients
    frame_uid: str = ""
    identity: dict[str, str] = field(default_factory=dict)  # DICOM's patient and study attributes
    series_uid: str = ""
    images: tuple[tuple[str, str], ...] = ()  # each slice's SOP class and instance
    is_ion_dose: bool = False
    may_be_eqd2: bool = False  # a dose that is marked as effective, and not as one of ions
    course: StatedCourse = field(default_factory=StatedCourse)
    body_name: str = ""  # the ROI of type EXTERNAL
    roi_types: dict[str, str] = field(default_factory=dict)  # by structure: DICOM's PTV, BOLUS, SUPPORT...
    # By structure, the overrides of an RTSTRUCT: each ROI Physical Property, such as REL_ELEC_DENSITY.
    roi_properties: dict[str, dict[str, float]] = field(default_factory=dict)
    image_modality: str = ""  # "CT" or "MR", where a file says so
    is_position_known: bool = False  # a file or the user stated the patient's position
    skipped: dict[str, str] = field(default_factory=dict)  # why each structure that was left out is unusable
    derived: tuple[str, ...] = ()  # the definitions of the structures that were added
    warnings: tuple[str, ...] = ()

    def joined(self, other: "Source", ours: str, theirs: str) -> "Source":
        """Both as one, if they share their coordinates. `ours` and `theirs` name them in the error."""
        if self.frame_uid and other.frame_uid and self.frame_uid != other.frame_uid:
            raise InputError(
                f"The frame of reference of {theirs} ({other.frame_uid}) is not that of {ours} "
                f"({self.frame_uid}); export them from one study, or register them in Slicer."
            )
        return Source(
            checksums=self.checksums | other.checksums,
            frame_uid=self.frame_uid or other.frame_uid,
            identity=self.identity or other.identity,
            series_uid=self.series_uid or other.series_uid,
            images=self.images or other.images,
            is_ion_dose=self.is_ion_dose or other.is_ion_dose,
            may_be_eqd2=self.may_be_eqd2 or other.may_be_eqd2,
            course=other.course if self.course == StatedCourse() else self.course,
            body_name=self.body_name or other.body_name,
            roi_types=self.roi_types | other.roi_types,
            roi_properties=self.roi_properties | other.roi_properties,
            image_modality=self.image_modality or other.image_modality,
            is_position_known=self.is_position_known or other.is_position_known,
            skipped=self.skipped | other.skipped,
            derived=self.derived or other.derived,
            warnings=tuple(dict.fromkeys(self.warnings + other.warnings)),
        )

    def warned(self, *warnings: str) -> "Source":
        return replace(self, warnings=(*self.warnings, *warnings))

    def without(self, skipped: dict[str, str]) -> "Source":
        """With a record of structures that could not be read, and a warning for each."""
        warnings = [f"{name!r} is left out. {cause}" for name, cause in skipped.items()]
        return replace(self, skipped=self.skipped | skipped).warned(*warnings)


@dataclass(frozen=True, eq=False)
class SourcedVolume(Volume):
    source: Source = field(default_factory=Source)


def digest(volumes: Iterable[Volume]) -> str:
    found = hashlib.sha256()
    for volume in volumes:
        for array in (volume.grid.origin_mm, volume.grid.steps_mm, volume.values.T):
            found.update(array.tobytes())
    return found.hexdigest()
