"""RTSTRUCT and RTDOSE out, with the empty RTPLAN that a dose must refer to. All are marked as research."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.tag import Tag

from ..._anatomy.case import Case
from ..._anatomy.grid import Volume
from ..._anatomy.outline import find_body
from ..._anatomy.source import Source
from ..._anatomy.structure import Structure
from ..._evaluate.wide_dose import reaches_down
from ..._version import NOTICE, VERSION
from .files import IDENTITY

LABEL = "RESEARCH ONLY"
STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
CODE_STRING = re.compile("[A-Z0-9_ ]{1,16}")


def write_dicom(
    folder: Path,
    source: Source,
    structures: Sequence[Structure],
    doses: Mapping[str, tuple[str, Volume]],
    is_effective: bool,
    fractions: int = 1,
) -> None:
    """`doses` has a title and a dose for each file. A case not from DICOM gets a new, nameless patient."""
    known = {key: value for key, value in source.identity.items() if value}
    common = dict.fromkeys(IDENTITY, "") | {"StudyInstanceUID": uid.generate_uid()} | known
    common["FrameOfReferenceUID"] = source.frame_uid or uid.generate_uid()
    contours = _structure_set(common, source, structures)
    plan = _instance(common, "RTPLAN", uid.RTPlanStorage, "no delivery")
    plan.update(
        _item(
            RTPlanLabel=LABEL,
            RTPlanDescription=NOTICE,
            RTPlanDate=plan.InstanceCreationDate,
            RTPlanTime=plan.InstanceCreationTime,
            PlanIntent="RESEARCH",
            RTPlanGeometry="PATIENT",
            ReferencedStructureSetSequence=[_reference(contours)],
            FractionGroupSequence=[
                _item(
                    FractionGroupNumber=1,
                    NumberOfFractionsPlanned=fractions,
                    NumberOfBeams=0,
                    NumberOfBrachyApplicationSetups=0,
                )
            ],
            ApprovalStatus="UNAPPROVED",
        )
    )
    datasets = {"rtstruct": contours, "rtplan": plan}
    for name, (title, dose) in doses.items():
        datasets[name] = _dose(common, dose.along_lps(), title, plan, is_effective)
    for name, dataset in datasets.items():
        # Explicit VR cannot hold a long contour.
        dataset.save_as(
            folder / f"{name}.dcm", implicit_vr=True, little_endian=True, enforce_file_format=True
        )


def dose_files(planned: Volume, fine: Volume, expected: Volume) -> dict[str, tuple[str, Volume]]:
    """By file name. Other systems take one dose, so `planned` is whole; `fine` may be a part of it."""
    doses = {"rtdose": ("planned dose", planned), "rtdose-expected": ("expected dose", expected)}
    if planned is not fine and not reaches_down(fine):
        doses["rtdose-fine"] = "planned dose near targets", fine
    return doses


def with_roi_types(case: Case, targets: Collection[str], body_name: str | None) -> Source:
    """The case's source, with a type for each target and for the body where its files gave none."""
    types = dict(case._source.roi_types)
    body = case.structure(body_name) if body_name else find_body(case)
    if body and all(types.get(structure.name) != "EXTERNAL" for structure in case.structures):
        types.setdefault(body.name, "EXTERNAL")
    for name in targets:
        named = re.search("[GCP]TV", name.upper())
        types.setdefault(name, named[0] if named else "PTV")
    return replace(case._source, roi_types=types)


def _item(**attributes: Any) -> Any:
    item: Any = Dataset()
    item.update(attributes)
    return item


def _reference(dataset: Any) -> Any:
    return _item(ReferencedSOPClassUID=dataset.SOPClassUID, ReferencedSOPInstanceUID=dataset.SOPInstanceUID)


def _decimals(values: Any) -> list[str]:
    return [f"{value:.9g}" for value in np.ravel(values)]


def _instance(common: dict[str, str], modality: str, sop_class: str, title: str) -> Any:
    now = datetime.now()
    return _item(
        SpecificCharacterSet="ISO_IR 192",
        **common,
        PositionReferenceIndicator="",
        SOPClassUID=sop_class,
        SOPInstanceUID=uid.generate_uid(),
        InstanceCreationDate=f"{now:%Y%m%d}",
        InstanceCreationTime=f"{now:%H%M%S}",
        InstanceNumber=1,
        Modality=modality,
        SeriesInstanceUID=uid.generate_uid(),
        SeriesNumber=9000,
        SeriesDescription=f"{LABEL}, UNAPPROVED: {title}",
        OperatorsName="",
        Manufacturer="RobustGammaPlan",
        SoftwareVersions=VERSION,
    )


def _dose(common: dict[str, str], dose: Volume, title: str, plan: Any, is_effective: bool) -> Any:
    grid, scaling = dose.grid, f"{max(float(dose.values.max()), 1e-3) / 65_000:.8e}"
    dataset = _instance(common, "RTDOSE", uid.RTDoseStorage, title)
    dataset.update(
        _item(
            ImagePositionPatient=_decimals(grid.origin_mm),
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=_decimals(grid.spacing_mm[1::-1]),
            SliceThickness=_decimals(grid.spacing_mm[2])[0],
            GridFrameOffsetVector=_decimals(grid.spacing_mm[2] * np.arange(grid.shape[2])),
            FrameIncrementPointer=Tag("GridFrameOffsetVector"),
            Columns=grid.shape[0],
            Rows=grid.shape[1],
            NumberOfFrames=grid.shape[2],
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            BitsAllocated=16,  # 32 bits crash the dciodvfy checker
            BitsStored=16,
            HighBit=15,
            PixelRepresentation=0,
            DoseUnits="GY",
            DoseType="EFFECTIVE" if is_effective else "PHYSICAL",
            DoseComment=f"{LABEL}, not for treatment: {title}",
            DoseSummationType="PLAN",
            DoseGridScaling=scaling,
            ReferencedRTPlanSequence=[_reference(plan)],
        )
    )
    stored = np.empty(grid.shape, "<u2")
    for layer, values in zip(stored, dose.values, strict=True):  # in layers, to save memory
        layer[:] = np.rint(values.clip(0) / np.float64(scaling))
    dataset.add_new("PixelData", "OW", stored.T.tobytes())
    return dataset


def _structure_set(common: dict[str, str], source: Source, structures: Sequence[Structure]) -> Any:
    frame = _item(FrameOfReferenceUID=common["FrameOfReferenceUID"])
    if source.images:
        images = [
            _item(ReferencedSOPClassUID=kind, ReferencedSOPInstanceUID=one) for kind, one in source.images
        ]
        frame.RTReferencedStudySequence = [
            _item(
                ReferencedSOPClassUID=STUDY_CLASS,
                ReferencedSOPInstanceUID=common["StudyInstanceUID"],
                RTReferencedSeriesSequence=[
                    _item(SeriesInstanceUID=source.series_uid, ContourImageSequence=images)
                ],
            )
        ]
    dataset, numbered = (
        _instance(common, "RTSTRUCT", uid.RTStructureSetStorage, "contours"),
        list(enumerate(structures, 1)),
    )
    dataset.update(
        _item(
            StructureSetLabel=LABEL,
            StructureSetDescription=NOTICE,
            StructureSetDate=dataset.InstanceCreationDate,
            StructureSetTime=dataset.InstanceCreationTime,
            ReferencedFrameOfReferenceSequence=[frame],
            StructureSetROISequence=[
                _item(
                    ROINumber=number,
                    ReferencedFrameOfReferenceUID=frame.FrameOfReferenceUID,
                    ROIName=_long_string(structure.name),
                    ROIGenerationAlgorithm="",
                )
                for number, structure in numbered
            ],
            ROIContourSequence=[_contours(number, structure) for number, structure in numbered],
            RTROIObservationsSequence=[_observation(n, structure.name, source) for n, structure in numbered],
            ApprovalStatus="UNAPPROVED",
        )
    )
    return dataset


def _observation(number: int, name: str, source: Source) -> Any:
    kind = source.roi_types.get(name, "")
    seen = _item(
        ObservationNumber=number,
        ReferencedROINumber=number,
        RTROIInterpretedType=kind if CODE_STRING.fullmatch(kind) else "",
        ROIInterpreter="",
    )
    properties = [
        _item(ROIPhysicalProperty=key, ROIPhysicalPropertyValue=_decimals(value)[0])
        for key, value in source.roi_properties.get(name, {}).items()
        # An elemental fraction is invalid without its list of elements, which is not kept.
        if CODE_STRING.fullmatch(key) and key != "ELEM_FRACTION" and np.isfinite(value)
    ]
    if properties:
        seen.ROIPhysicalPropertiesSequence = properties
    return seen


def _long_string(text: str) -> str:
    """At most 64 bytes, with no backslash, which parts values, and no control character."""
    plain = "".join(letter if letter.isprintable() and letter != "\\" else "_" for letter in text)
    return plain.encode()[:64].decode(errors="ignore")


def _contours(number: int, structure: Structure) -> Any:
    contours = []
    for polygon in structure.contours_mm():
        contours.append(_item(ContourGeometricType="CLOSED_PLANAR", NumberOfContourPoints=len(polygon)))
        text = "\\".join(f"{value:.4f}" for value in polygon.ravel().tolist()).encode()
        text += b" " * (len(text) % 2)
        contours[-1][Tag("ContourData")] = RawDataElement(
            Tag("ContourData"), "DS", len(text), text, 0, True, True
        )
    colour = [round(255 * part) for part in structure.colour or (1, 0, 0)]
    return _item(ReferencedROINumber=number, ROIDisplayColor=colour, ContourSequence=contours)
