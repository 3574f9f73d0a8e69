"""Odd RTSTRUCTs, with volumes known from geometry."""

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from dicom_files import FRAME, circle, item, rectangle, write_series, write_structures
from robust_gamma_plan import InputError, read_case
from support import slow

BODY = [circle(40, z) for z in np.arange(-30, 31, 2.5)]


def length_mm(case, name, radius):
    return case.structure(name).volume_cc * 1000 / (np.pi * radius**2)


def lens_area(radius, apart):
    """Of what two equal circles share."""
    return 2 * radius**2 * np.arccos(apart / 2 / radius) - apart / 2 * np.sqrt(4 * radius**2 - apart**2)


def turned(radius, corners):
    """A circle of other corners, going round the other way."""
    angles = 1 - np.linspace(0, 2 * np.pi, corners, endpoint=False)
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


@pytest.mark.parametrize(
    ("plane", "closed", "area"),
    [
        ([circle(9, 0), turned(9, 77)], "CLOSED_PLANAR", np.pi * 81),
        ([circle(9, 0), circle(9, 0, (0.01, 0)), circle(9, 0)], "CLOSED_PLANAR", np.pi * 81),
        ([circle(9, 0), circle(9, 0, (3, 4))], "CLOSED_PLANAR", 2 * np.pi * 81 - lens_area(9, 5)),
        ([circle(9, 0), circle(4, 0), turned(9, 90), turned(4, 90)], "CLOSED_PLANAR", np.pi * 65),
        ([circle(1, 0), circle(7, 0), circle(12, 0), circle(4, 0)], "CLOSED_PLANAR", np.pi * 110),
        ([circle(9, 0), circle(4, 0, (5.02, 0))], "CLOSED_PLANAR", np.pi * 65),  # a hole at the very edge
        ([circle(30, 0), circle(29, 0)], "CLOSED_PLANAR", np.pi * 59),  # a thin wall is no repeat
        (  # a hole in one of two that overlap, half covered by the other
            [rectangle(0, 12, 0, 12, 0), rectangle(3, 9, 3, 9, 0), rectangle(6, 20, 1, 11, 0)],
            "CLOSED_PLANAR",
            144 - 18 + 80,
        ),
        ([circle(9, 0), circle(9, 0, (3, 4))], "CLOSEDPLANAR_XOR", 2 * np.pi * 81 - 2 * lens_area(9, 5)),
        ([circle(9, 0), circle(9, 0), circle(3, 0)], "CLOSEDPLANAR_XOR", np.pi * 9),
    ],
)
def test_what_the_contours_of_a_plane_enclose(tmp_path, plane, closed, area):
    rois = {"ROI": [one + np.array([0, 0, z]) for z in (0, 1.25, 2.5) for one in plane]}
    case = read_case(write_structures(tmp_path / "rs", rois, closed=closed))
    assert case.structure("ROI").volume_cc == pytest.approx(area * 3.75 / 1000, rel=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_overlapping_rectangles_are_their_union(tmp_path, seed):
    """Each is wider and shallower than the one before, so none lies within another."""
    rng, painted, plane = np.random.default_rng(seed), np.zeros((40, 40), bool), []
    for width in range(4, 20, 2):
        x, y = rng.integers(0, 15, 2)
        painted[x : x + width, y : y + 22 - width] = True
        plane.append((x, x + width, y, y + 22 - width))
    case = read_case(
        write_structures(tmp_path / "rs", {"ROI": [rectangle(*r, z) for r in plane for z in (0, 3)]})
    )
    centres = np.argwhere(np.ones((40, 40, 1))) + 0.5
    assert (case.structure("ROI").contains(centres) == painted.ravel()).all()


@pytest.mark.parametrize(
    ("planes", "length", "warning"),
    [
        ([-25, -10, 5, 20], 10, "4 separate planes"),
        ([-7.5, 0, 7.5], 7.5, "3 separate planes"),
        ([0, 5], 5, "2 separate planes"),
        ([-12.5, -10, -7.5, 0, 7.5, 10], 15, ""),
        ([-20, -15, -10, -5], 20, ""),  # drawn on every other slice
        ([0.4, 1.2, 2.0, 9.2, 10.0], 4, ""),  # on planes of its own
    ],
)
@pytest.mark.parametrize("has_image", [False, True])
def test_islands_stay_apart(tmp_path, planes, length, warning, has_image):
    path = write_structures(tmp_path / "rs", {"Nodes": [circle(4, z) for z in planes], "Body": BODY})
    write_series(tmp_path / "ct", heights=np.arange(-30, 31, 2.5))
    case = read_case(path, tmp_path / "ct" if has_image else None)
    assert length_mm(case, "Nodes", 4) == pytest.approx(length, rel=0.005)
    assert warning in " ".join(case._source.warnings)


def test_skipped_slices_are_bridged_with_a_warning_unless_the_contours_lie_apart(tmp_path):
    write_series(tmp_path / "ct")
    rois = {
        "Sparse": [circle(5, z) for z in (-8, -4, 0, 4)],
        "Scattered": [circle(2, z, (3 * z, 0)) for z in (-4, 0, 4)],
    }
    case = read_case(write_structures(tmp_path / "rs", rois), tmp_path / "ct")
    assert (length_mm(case, "Sparse", 5), length_mm(case, "Scattered", 2)) == pytest.approx(
        (16, 6), rel=0.005
    )
    assert "'Sparse' is drawn on planes 4 mm apart, and is taken to be solid" in case._source.warnings[0]


def test_far_planes_are_islands_with_nothing_else_to_go_by(tmp_path):
    case = read_case(write_structures(tmp_path / "rs", {"Seeds": [circle(4, z) for z in (0, 17, 34)]}))
    assert length_mm(case, "Seeds", 4) == pytest.approx(3, rel=0.005)
    assert "each taken to be 1 mm thick" in case._source.warnings[0]


@pytest.mark.parametrize("image", [None, "ct", "ct.nrrd"])
@pytest.mark.parametrize("turn", [*slow((0, 0, 0)), (0.3, -0.2, 0.5)])
def test_finer_planes_of_other_rois_change_no_thickness(tmp_path, image, turn):
    rois = {
        "Fine": [circle(6, z, (15, 0)) for z in np.arange(-20, 20, 0.625)],
        "Finer": [circle(3, z, (-15, 0)) for z in np.arange(-20, 20, 0.25)],
        "One": [circle(4, 5)],
        "Two": [circle(4, -5), circle(4, -2.5)],
        "Body": BODY,
    }
    axes = Rotation.from_rotvec(turn).as_matrix()
    write_series(tmp_path / "ct", axes.T[:2].ravel(), heights=np.arange(-30, 31, 2.5))
    sideways = sitk.Image((25, 9, 9), sitk.sitkInt16)  # its slices lie along its first axis
    sideways.SetSpacing((2.5, 1, 1))
    sideways.SetDirection(axes[:, [2, 0, 1]].ravel())
    sideways.SetOrigin(axes @ (0, 0, -30))
    sitk.WriteImage(sideways, tmp_path / "ct.nrrd")
    path = write_structures(
        tmp_path / "rs", {name: [one @ axes.T for one in own] for name, own in rois.items()}
    )
    case = read_case(path, image and tmp_path / image)
    lengths = [length_mm(case, *roi) for roi in (("One", 4), ("Two", 4), ("Fine", 6), ("Finer", 3))]
    assert lengths == pytest.approx([2.5, 5, 40, 40], rel=0.005)
    assert len(case._source.warnings) == (0 if image else 1)


def test_a_roi_on_the_thick_slices_of_an_uneven_series(tmp_path):
    write_series(tmp_path / "ct", heights=[-4, -2, 0, 2, 8, 14, 20, 26])
    rois = {"Two": [circle(4, 14), circle(4, 20)], "One": [circle(4, 14)], "Thin": [circle(4, -2)]}
    case = read_case(write_structures(tmp_path / "rs", rois), tmp_path / "ct")
    assert [length_mm(case, name, 4) for name in rois] == pytest.approx([12, 6, 2], rel=0.005)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ([circle(5, 0), circle(5, 0)[:, ::-1]], "parallel planes"),
        ([circle(5, 0).ravel()[:-1]], "not a list of points"),
        ([circle(5, 0), circle(5, 1e5)], "metres wide"),
    ],
)
def test_a_bad_roi_is_left_out_by_name_until_it_is_needed(tmp_path, bad, cause):
    case = read_case(write_structures(tmp_path / "rs", {"Old PTV": bad, "Body": BODY}))
    assert length_mm(case, "Body", 40) == pytest.approx(62.5, rel=0.005)
    (warning,) = case._source.warnings
    assert warning.startswith("'Old PTV' is left out") and cause in warning
    with pytest.raises(InputError, match=f"'Old PTV' is needed but could not be read.*{cause}"):
        case.structure("old_ptv")


def test_a_roi_of_another_image_is_left_out_and_one_in_two_items_is_whole(tmp_path):
    rois = {"Body": BODY[:10], "From MR": BODY, "Rest": BODY[10:]}
    frames = [item(FrameOfReferenceUID=FRAME)]
    dataset = pydicom.dcmread(
        write_structures(tmp_path / "rs", rois, ReferencedFrameOfReferenceSequence=frames)
    )
    dataset.StructureSetROISequence[1].ReferencedFrameOfReferenceUID = "1.9"
    dataset.ROIContourSequence[0].ReferencedROINumber = 1
    dataset.save_as(tmp_path / "rs")
    case = read_case(tmp_path / "rs")
    assert length_mm(case, "Body", 40) == pytest.approx(62.5, rel=0.005)
    assert "'From MR' is left out. It is in another frame of reference" in case._source.warnings[0]


def test_the_external_roi_and_the_modality_are_passed_on(tmp_path):
    rois = {"Vide": [], "Body": [circle(9, 0), circle(9, 2.5)], "Contour externe": BODY}
    types = [
        item(ReferencedROINumber=n, RTROIInterpretedType=kind)
        for n, kind in ((3, "EXTERNAL"), (2, "ORGAN"), (1, "EXTERNAL"))
    ]
    write_series(tmp_path, Modality="MR")
    source = read_case(
        write_structures(tmp_path / "rs", rois, RTROIObservationsSequence=types), tmp_path
    )._source
    assert (source.body_name, source.image_modality, source.warnings) == ("Contour externe", "MR", ())


@pytest.mark.parametrize(
    ("stated", "given", "position", "is_known", "is_warned"),
    [
        ("", None, "HFS", False, False),
        ("", "ffp", "FFP", True, False),
        ("HFS", None, "HFS", True, False),
        ("HFP", "HFP", "HFP", True, False),
        ("HFP", "FFS", "FFS", True, True),
    ],
)
def test_the_patients_position(tmp_path, stated, given, position, is_known, is_warned):
    write_series(tmp_path, heights=range(3), PatientPosition=stated)
    case = read_case([], tmp_path, patient_position=given)
    assert (case.patient_position, case._source.is_position_known) == (position, is_known)
    assert any("the image says HFP" in warning for warning in case._source.warnings) == is_warned
