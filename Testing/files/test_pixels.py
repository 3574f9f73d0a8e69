"""Stored values are the same however they are packed, and only HU make a CT."""

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

from dicom_files import item, pixels, save, write_series
from robust_gamma_plan import Case, InputError
from robust_gamma_plan._anatomy.image_kind import has_ct
from robust_gamma_plan._io.dicom import files
from robust_gamma_plan._io.dicom.segmentation import read_segmentation
from robust_gamma_plan._io.dicom.series import find_series, read_series

SCALE = {"RescaleSlope": 0.5, "RescaleIntercept": -300}
GROUP = [item(PixelValueTransformationSequence=[item(**SCALE)])]


@pytest.mark.parametrize(
    ("kind", "dtype", "attributes"),
    [
        (uid.EnhancedCTImageStorage, "i2", {"SharedFunctionalGroupsSequence": GROUP}),
        (uid.EnhancedMRImageStorage, "u2", {"PerFrameFunctionalGroupsSequence": 3 * GROUP}),
        (uid.RTDoseStorage, "u2", {"DoseGridScaling": 0.003, **SCALE}),
        (uid.SegmentationStorage, "u1", {"PhotometricInterpretation": "MONOCHROME1"}),
    ],
)
def test_lossless_jpeg_gives_the_stored_values(tmp_path, kind, dtype, attributes):
    limits = np.iinfo(dtype)
    stored = np.random.default_rng(1).integers(limits.min // 9, limits.max // 9, (3, 20, 24), dtype)
    sitk.WriteImage(
        sitk.GetImageFromArray(stored.view(f"u{stored.itemsize}")),
        tmp_path / "jpeg.dcm",
        True,
        compressor="JPEG",
    )
    path = save(tmp_path / "image.dcm", kind, NumberOfFrames=3, **pixels(stored) | attributes)
    dataset, jpeg = pydicom.dcmread(path), pydicom.dcmread(tmp_path / "jpeg.dcm")
    assert jpeg.file_meta.TransferSyntaxUID == uid.JPEGLosslessSV1
    dataset.file_meta.TransferSyntaxUID, dataset["PixelData"] = uid.JPEGLosslessSV1, jpeg["PixelData"]
    dataset.save_as(path, implicit_vr=False, little_endian=True)
    assert np.array_equal(files.frames(files.open_dataset(path)), stored)


@pytest.mark.parametrize(("unit", "is_ct"), [("HU", True), ("", True), ("Z_EFF", False), ("MGML", False)])
def test_only_hounsfield_units_make_a_ct(tmp_path, unit, is_ct):
    write_series(tmp_path, heights=(0, 2, 4), RescaleType=unit)
    image = read_series(find_series(tmp_path)).volume
    assert has_ct(Case([], image, _source=image.source)) == is_ct
    assert [unit in warning for warning in image.source.warnings] == [True] * (not is_ct)


def write_segments(path, inside, missing_bytes=0):
    """From [segment, slice, row, column], in voxels of 1 mm."""
    segments, slices, rows, columns = inside.shape
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[1, 1], SliceThickness=1)],
        PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
    )
    own = [
        item(
            SegmentIdentificationSequence=[item(ReferencedSegmentNumber=n + 1)],
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, k])],
        )
        for n, k in np.ndindex(segments, slices)
    ]
    packed = np.packbits(inside, bitorder="little").tobytes()
    return save(
        path,
        uid.SegmentationStorage,
        Modality="SEG",
        SegmentationType="BINARY",
        SegmentSequence=[item(SegmentNumber=n + 1, SegmentLabel=f"Organ {n}") for n in range(segments)],
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=own,
        NumberOfFrames=len(own),
        Rows=rows,
        Columns=columns,
        BitsAllocated=1,
        PixelData=packed[: len(packed) - missing_bytes],
    )


def test_a_segmentation_may_have_more_frames_than_a_volume_could(tmp_path, monkeypatch):
    inside = np.random.default_rng(2).random((6, 5, 7, 9)) < 0.1  # no frame is of whole bytes
    monkeypatch.setattr(files, "MAX_VOXELS", inside[0].size)
    found = read_segmentation(write_segments(tmp_path / "seg.dcm", inside)).segments
    for structure, own in zip(found, inside, strict=True):
        assert structure.voxel_centres_mm() == pytest.approx(np.argwhere(own.T))
    with pytest.raises(InputError, match="fewer frames"):
        read_segmentation(write_segments(tmp_path / "cut.dcm", inside, missing_bytes=5))
