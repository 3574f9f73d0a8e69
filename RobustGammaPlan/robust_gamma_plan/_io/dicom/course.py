"""What the RTPLAN that a dose refers to says of its course."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ..._anatomy.source import StatedCourse
from ..._errors import InputError
from ..places import MAX_FILES
from . import files

Finder = Callable[[str], Any]  # from a SOP Instance UID to that file's header, or None
Part = tuple[int, int]  # fraction group and beam; beam 0 is the whole group


class StoredPlan(NamedTuple):
    fractions: dict[int, int]  # by fraction group; 0 where it does not say
    beams: dict[int, set[int]]  # by fraction group: those that treat, or its application setups
    prescriptions_gy: dict[str, float]
    is_of_photons: bool

    def lacking(self, parts: Collection[Part]) -> list[str]:
        """What a dose of these parts leaves out."""
        found = []
        for group, beams in self.beams.items():
            held = {beam for own, beam in parts if own == group}
            if not held:
                found.append(f"fraction group {group}")
            elif 0 not in held:
                where = f" of fraction group {group}" if len(self.beams) > 1 else ""
                found += [f"beam {beam}{where}" for beam in sorted(beams - held)]
        return found


def finder_among(headers: Iterable[Any], folders: Iterable[Path] = ()) -> Finder:
    """Looks among these headers, and then at the files that lie directly in these folders."""
    known = _by_instance(headers)
    places, lying_in = list(dict.fromkeys(folders)), cache(_lying_in)
    return lambda uid: known.get(uid) or next(filter(None, (lying_in(one).get(uid) for one in places)), None)


def _by_instance(headers: Iterable[Any]) -> dict[str, Any]:
    return {
        str(header.get("SOPInstanceUID")): header
        for header in headers
        if header.get("Modality") in ("RTPLAN", "RTSTRUCT")
    }


def _lying_in(folder: Path) -> dict[str, Any]:
    """Nobody asked for these files, so one that is damaged is passed over."""
    found: dict[str, Any] = {}
    with suppress(OSError):
        for path in sorted(islice(folder.iterdir(), MAX_FILES)):
            with suppress(InputError), files.reading(path):
                if path.is_file() and files.is_dicom(path):
                    found |= _by_instance([files.open_dataset(path, headers_only=True)])
    return found


def find_plans(uids: Collection[str], find: Finder) -> list[StoredPlan]:
    """All of them, or none if one is missing or damaged."""
    plans = []
    with suppress(InputError):
        for header in filter(None, map(find, sorted(uids))):
            with files.reading(header.filename):
                plans.append(_stored(header, find))
    return plans if len(plans) == len(uids) else []


def stated_course(plans: Collection[StoredPlan], groups: Collection[int]) -> StatedCourse:
    """Of these fraction groups, or of all if none is named."""
    counts = [n for plan in plans for group, n in plan.fractions.items() if not groups or group in groups]
    is_whole = len(plans) == 1 and len(counts) == sum(len(plan.fractions) for plan in plans)
    is_told = all(plan.fractions for plan in plans) and all(n > 0 for n in counts) and sum(counts) <= 100
    return StatedCourse(
        tuple(counts) if is_told else (),
        next(iter(plans)).prescriptions_gy if is_whole else {},
    )


def _stored(plan: Any, find: Finder) -> StoredPlan:
    beams = [*(plan.get("BeamSequence") or ()), *(plan.get("IonBeamSequence") or ())]
    idle = {int(beam.BeamNumber) for beam in beams if not treats(beam)}
    groups = {
        int(one.get("FractionGroupNumber") or 0): one for one in plan.get("FractionGroupSequence") or ()
    }
    return StoredPlan(
        {number: int(group.get("NumberOfFractionsPlanned") or 0) for number, group in groups.items()},
        {number: set(beams_of(group)) - idle for number, group in groups.items()},
        dict(_prescriptions(plan, find)),
        bool(plan.get("BeamSequence")) and all(beam.get("RadiationType") == "PHOTON" for beam in beams),
    )


def treats(beam: Any) -> bool:
    return beam.get("TreatmentDeliveryType") in (None, "", "TREATMENT")


def beams_of(group: Any) -> list[int]:
    """The numbers of a fraction group's beams, or of its application setups."""
    beams = [one.get("ReferencedBeamNumber") for one in group.get("ReferencedBeamSequence") or ()]
    setups = group.get("ReferencedBrachyApplicationSetupSequence") or ()
    numbers = beams or [one.get("ReferencedBrachyApplicationSetupNumber") for one in setups]
    return [int(number or 0) for number in numbers]


def _prescriptions(plan: Any, find: Finder) -> Iterator[tuple[str, float]]:
    """To volumes and sites. The dose at a point is no target's prescription."""
    for one in plan.get("DoseReferenceSequence") or ():
        is_of_volume = one.get("DoseReferenceStructureType") in ("VOLUME", "SITE")
        if is_of_volume and one.get("DoseReferenceType") == "TARGET" and one.get("TargetPrescriptionDose"):
            name = _roi_name(plan, one.get("ReferencedROINumber"), find) or one.get(
                "DoseReferenceDescription"
            )
            name = str(name or "").strip() or f"dose reference {one.get('DoseReferenceNumber')}"
            if 0 < (dose_gy := float(one.TargetPrescriptionDose)) < float("inf"):
                yield name, dose_gy


def _roi_name(plan: Any, number: int | None, find: Finder) -> str:
    for reference in plan.get("ReferencedStructureSetSequence") or () if number is not None else ():
        contours = find(str(reference.get("ReferencedSOPInstanceUID"))) or {}
        for roi in contours.get("StructureSetROISequence") or ():
            if roi.get("ROINumber") == number:
                return str(roi.get("ROIName") or "")
    return ""
