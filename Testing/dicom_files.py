"""DICOM files written by hand, sharing no code with the reader or the exporter."""

import numpy as np
from pydicom import Dataset, uid

FRAME = "1.2.3.4"


def item(**attributes):
    dataset = Dataset()
    dataset.update(attributes)
    return dataset


def decimals(values):
    return [f"{value:.6f}" for value in np.ravel(values)]


def save(path, kind, meta=True, **attributes):
    common = {"PatientName": "Phantom^Secret", "PatientID": "ID4711", "StudyInstanceUID": "1.2.3"}
    dataset = item(SOPClassUID=kind, SOPInstanceUID=uid.generate_uid(), **common | attributes)
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, implicit_vr=True, little_endian=True, enforce_file_format=meta)
    return path


def pixels(values):
    bits = 8 * values.itemsize
    return {
        "Rows": values.shape[-2],
        "Columns": values.shape[-1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": bits,
        "BitsStored": bits,
        "HighBit": bits - 1,
        "PixelRepresentation": int(values.dtype.kind == "i"),
        "PixelData": values.tobytes(),
    }


def ramp(points_mm):
    """A different slope along each axis gives any mix-up away."""
    return 500 + np.asarray(points_mm) @ (1, 2, 3)


def plane_points(corner, orientation):
    """30 rows 2 mm apart, of 40 columns 1.5 mm apart."""
    row, column = np.indices((30, 40))[..., None]
    return corner + 1.5 * column * orientation[:3] + 2 * row * orientation[3:]


def write_series(folder, orientation=(1, 0, 0, 0, 1, 0), advance=None, heights=range(-20, 21, 2), **changes):
    orientation, series = np.array(orientation, float), uid.generate_uid()
    advance = np.cross(orientation[:3], orientation[3:]) if advance is None else np.array(advance)
    for number, height in enumerate(np.random.default_rng(0).permutation(list(heights))):
        corner = height * advance - 30 * (orientation[:3] + orientation[3:])
        stored = np.rint(10 * (ramp(plane_points(corner, orientation)) + 100)).astype("<i2")
        stored[0, 0] = 20_000
        attributes = {
            "Modality": "CT",
            "SeriesInstanceUID": series,
            "FrameOfReferenceUID": FRAME,
            "ImagePositionPatient": decimals(corner),
            "ImageOrientationPatient": decimals(orientation),
            "PixelSpacing": [2, 1.5],
            "RescaleSlope": 0.1,
            "RescaleIntercept": -100,
            "PixelPaddingValue": 20_000,
        }
        save(folder / f"{series[-9:]}-{number}", uid.CTImageStorage, **attributes | changes, **pixels(stored))
    return series


def circle(radius, z, centre=(0, 0)):
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    return np.column_stack(
        [centre[0] + radius * np.cos(angles), centre[1] + radius * np.sin(angles), 0 * angles + z]
    )


def rectangle(left, right, front, back, z):
    return np.array([(left, front, z), (right, front, z), (right, back, z), (left, back, z)], float)


def write_structures(path, rois, frame=FRAME, series=None, closed="CLOSED_PLANAR", **more):
    numbered = list(enumerate(rois.items(), 1))
    if series:
        study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID=series)])
        more["ReferencedFrameOfReferenceSequence"] = [item(RTReferencedStudySequence=[study])]
    return save(
        path,
        uid.RTStructureSetStorage,
        Modality="RTSTRUCT",
        StructureSetROISequence=[
            item(ROINumber=n, ROIName=name, ReferencedFrameOfReferenceUID=frame) for n, (name, _) in numbered
        ],
        ROIContourSequence=[
            item(
                ReferencedROINumber=n,
                ContourSequence=[
                    item(
                        ContourGeometricType=closed if len(c) > 1 else "POINT",
                        ContourData=decimals(c),
                    )
                    for c in contours
                ],
            )
            for n, (_, contours) in numbered[::-1]
        ],
        **more,
    )


def of_plan(plan, *beams, group=1):
    """The attributes of a plan's dose, or of that of some of its beams."""
    reference = item(ReferencedSOPClassUID=uid.RTPlanStorage, ReferencedSOPInstanceUID=plan)
    if beams:
        listed = [item(ReferencedBeamNumber=beam) for beam in beams]
        reference.ReferencedFractionGroupSequence = [
            item(ReferencedFractionGroupNumber=group, ReferencedBeamSequence=listed)
        ]
    return {"DoseSummationType": "BEAM" if beams else "PLAN", "ReferencedRTPlanSequence": [reference]}


def write_dose(path, orientation=(1, 0, 0, 0, 1, 0), step=2.5, absolute=False, share=1, shift=0, **changes):
    """A fiftieth of the ramp, or a share of that. `shift` moves the grid, and not the dose."""
    orientation, offsets = np.array(orientation, float), step * np.arange(21)
    normal = np.cross(orientation[:3], orientation[3:])
    corner = -30 * (orientation[:3] + orientation[3:]) - offsets[10] * normal + shift
    dose_gy = np.array([ramp(plane_points(corner + offset * normal, orientation)) / 50 for offset in offsets])
    attributes = {
        "Modality": "RTDOSE",
        "FrameOfReferenceUID": FRAME,
        "ImagePositionPatient": decimals(corner),
        "ImageOrientationPatient": decimals(orientation),
        "PixelSpacing": [2, 1.5],
        "NumberOfFrames": len(offsets),
        "GridFrameOffsetVector": decimals(offsets + absolute * corner[2]),
        "DoseUnits": "GY",
        "DoseGridScaling": f"{share}e-6",
    }
    return save(
        path, uid.RTDoseStorage, **attributes | pixels(np.rint(dose_gy * 1e6).astype("<u4")) | changes
    )
