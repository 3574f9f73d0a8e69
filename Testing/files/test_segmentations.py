"""DICOM SEG: blocks of voxels on an oblique grid, whose sizes and centres are known."""

import numpy as np
import pytest
from pydicom import uid

from dicom_files import FRAME, decimals, item, pixels, save, write_series
from robust_gamma_plan import InputError, read_case

ACROSS, DOWN, CORNER = np.array([0.8, 0.6, 0]), np.array([-0.48, 0.64, 0.6]), np.array([11.0, -7, 30])
NORMAL = np.cross(ACROSS, DOWN)
VOXEL_CC = 0.6 * 0.9 * 2.4 / 1000


def write_seg(path, kind, frames, advance=2.4 * NORMAL, measures=None, **more):
    """Each frame is a segment's number, a slice's number, and 7 rows of 9 values: not whole bytes of bits."""
    frames = [frames[n] for n in np.random.default_rng(2).permutation(len(frames))]
    values = np.array([own for *_, own in frames], "u1")
    stored = pixels(values)
    if kind == "BINARY":
        bits = np.packbits(values, bitorder="little").tobytes()
        stored |= {"BitsAllocated": 1, "BitsStored": 1, "HighBit": 0, "PixelData": bits}
    names = dict(enumerate(["Background", "Tumour", "Nodes"]))
    per_frame = []
    for number, layer, _ in frames:
        per_frame.append(
            item(PlanePositionSequence=[item(ImagePositionPatient=decimals(CORNER + layer * advance))])
        )
        if kind != "LABELMAP":
            per_frame[-1].SegmentIdentificationSequence = [item(ReferencedSegmentNumber=number)]
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=decimals([ACROSS, DOWN]))],
        PixelMeasuresSequence=[item(PixelSpacing=[0.9, 0.6], **measures or {"SpacingBetweenSlices": 2.4})],
    )
    return save(
        path,
        uid.SegmentationStorage,
        Modality="SEG",
        SegmentationType=kind,
        NumberOfFrames=len(frames),
        SegmentSequence=[
            item(SegmentNumber=n, SegmentLabel=names[n]) for n in names if n or kind == "LABELMAP"
        ],
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=per_frame,
        **{"FrameOfReferenceUID": FRAME} | stored | more,
    )


def block(rows, columns):
    values = np.zeros((7, 9), "u1")
    values[slice(*rows), slice(*columns)] = 1
    return values


TUMOUR, NODE = block((1, 4), (2, 7)), block((5, 7), (0, 2))
BINARY = [(1, layer, TUMOUR) for layer in (3, 4)] + [(2, layer, NODE) for layer in (0, 4, 11)]


@pytest.mark.parametrize("advance", [2.4 * NORMAL, 2.4 * NORMAL + 0.7 * DOWN])
@pytest.mark.parametrize(
    ("kind", "frames", "more"),
    [
        ("BINARY", BINARY, {}),
        ("FRACTIONAL", [(n, k, 40 + 20 * own) for n, k, own in BINARY], {"MaximumFractionalValue": 100}),
        ("LABELMAP", [(0, 0, 2 * NODE), (0, 3, TUMOUR), (0, 4, TUMOUR + 2 * NODE), (0, 11, 2 * NODE)], {}),
    ],
)
def test_each_segment_has_its_size_and_place(tmp_path, kind, frames, more, advance):
    write_seg(tmp_path / "seg", kind, frames, advance, **more)
    case = read_case(tmp_path)
    tumour, nodes = case.structures
    assert (tumour.name, nodes.name, case._source.warnings) == ("Tumour", "Nodes", ())
    assert [tumour.volume_cc, nodes.volume_cc] == pytest.approx([30 * VOXEL_CC, 12 * VOXEL_CC], rel=1e-4)
    assert tumour.centre_mm == pytest.approx(CORNER + 2.4 * ACROSS + 1.8 * DOWN + 3.5 * advance, abs=1e-3)
    assert nodes.centre_mm == pytest.approx(CORNER + 0.3 * ACROSS + 4.95 * DOWN + 5 * advance, abs=1e-3)


@pytest.mark.parametrize(
    ("layers", "measures", "is_warned"),
    [
        ([5], {"SliceThickness": 2.4}, False),
        ([0, 3, 6], {"SliceThickness": 2.4}, False),
        ([0, 1, 2, 3, 9], {"SliceThickness": 1.2}, False),  # slices with gaps between them
        ([0, 1, 2, 3], {"SpacingBetweenSlices": 1.2}, True),
    ],
)
def test_the_thickness_of_the_frames(tmp_path, layers, measures, is_warned):
    case = read_case(
        write_seg(tmp_path / "seg", "BINARY", [(1, k, TUMOUR) for k in layers], measures=measures)
    )
    assert case.structure("Tumour").volume_cc == pytest.approx(15 * len(layers) * VOXEL_CC, rel=1e-4)
    assert bool(case._source.warnings) == is_warned


def test_uneven_frames_and_another_frame_of_reference_are_refused(tmp_path):
    with pytest.raises(InputError, match="not evenly stacked"):
        read_case(write_seg(tmp_path / "seg", "BINARY", [(1, k, TUMOUR) for k in (0, 1, 2, 3.4, 4.8)]))
    write_series(tmp_path, heights=range(3))
    with pytest.raises(InputError, match="frame of reference"):
        read_case(write_seg(tmp_path / "seg", "BINARY", BINARY, FrameOfReferenceUID="1.9"), tmp_path)
