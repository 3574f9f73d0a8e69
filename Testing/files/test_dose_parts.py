"""Doses that come in several files. All are shares of a linear ramp, which interpolation keeps exactly."""

import shutil

import numpy as np
import pytest
import SimpleITK as sitk
from pydicom import uid

from dicom_files import FRAME, decimals, of_plan, pixels, plane_points, ramp, save, write_dose
from robust_gamma_plan import InputError, read_dose


def share_of_ramp(dose):
    """The same at every voxel, which shows that none lies beyond the grid of a part."""
    shares = dose.values.ravel() / (ramp(dose.grid.points_mm()) / 50)
    assert np.ptp(shares) < 1e-4
    return pytest.approx(shares.mean(), abs=1e-4)


def said(dose):
    return " ".join(dose.source.warnings)


def write_planes(folder, heights, share=1, **more):
    for number, z in enumerate(np.random.default_rng(3).permutation(heights)):
        corner, scaling = np.array([-20, -30, z]), 1e-3 * (number + 1) / 4
        stored = np.rint(1000 * ramp(plane_points(corner, np.array([1, 0, 0, 0, 1, 0]))) / 50 / scaling)
        save(
            folder / f"{number}.dcm",
            uid.RTDoseStorage,
            Modality="RTDOSE",
            FrameOfReferenceUID=FRAME,
            ImagePositionPatient=decimals(corner),
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=[2, 1.5],
            DoseUnits="GY",
            DoseGridScaling=f"{share * scaling / 1000:.6e}",
            **pixels(stored.astype("<u4")) | more,
        )


def test_beams_on_one_grid_are_summed_whole_and_a_copy_counts_once(tmp_path):
    for beam, share in ((4, 0.25), (7, 0.15), (9, 0.5)):
        write_dose(tmp_path / f"beam{beam}", share=share, **of_plan("1.5", beam))
    shutil.copy(tmp_path / "beam4", tmp_path / "beam4 (copy)")
    save(tmp_path / "dvh", uid.RTDoseStorage, Modality="RTDOSE", **of_plan("1.5"))
    dose = read_dose(tmp_path)
    assert (share_of_ramp(dose), dose.grid.shape) == (0.9, (40, 30, 21))
    assert dose.source.warnings == ("The dose is the sum of those of 3 beams; check that none is missing.",)
    assert share_of_ramp(read_dose([tmp_path / "beam7", tmp_path / "beam9", tmp_path / "beam7"])) == 0.65


def test_beams_on_other_grids_are_summed_where_all_reach(tmp_path):
    write_dose(tmp_path / "a", share=0.4, **of_plan("1.5", 1))
    write_dose(tmp_path / "b", share=0.3, step=1.25, shift=(10.2, -6.7, 0), **of_plan("1.5", 2, 3))
    dose = read_dose(tmp_path)
    assert share_of_ramp(dose) == 0.7 and "all reach" in said(dose)
    low, high = dose.grid.bounds_mm
    assert low == pytest.approx((-19.8, -30, -12.5), abs=2) and high == pytest.approx(
        (28.5, 21.3, 12.5), abs=2
    )

    write_dose(tmp_path / "c", (0.8, 0.6, 0, -0.48, 0.64, 0.6), share=0.2, **of_plan("1.5", 4))
    dose = read_dose(tmp_path)
    assert share_of_ramp(dose) == 0.9 and dose.grid.clearance_mm(np.zeros(3)) > 8

    write_dose(tmp_path / "d", shift=(0, 0, 200), **of_plan("1.5", 5))
    with pytest.raises(InputError, match="no region in common"):
        read_dose(tmp_path)


def test_the_dose_of_a_fraction_group_or_of_the_plan_wins_over_its_beams(tmp_path):
    write_dose(tmp_path / "a", share=0.1, **of_plan("1.5", 1))
    write_dose(tmp_path / "b", share=0.2, **of_plan("1.5", 2))
    for group, share in ((1, 0.35), (2, 0.45)):
        marks = of_plan("1.5", 1, group=group) | {"DoseSummationType": "FRACTION"}
        del marks["ReferencedRTPlanSequence"][0].ReferencedFractionGroupSequence[0].ReferencedBeamSequence
        write_dose(tmp_path / f"group{group}", share=share, **marks)
    assert share_of_ramp(read_dose(tmp_path)) == 0.8
    write_dose(tmp_path / "plan", share=1.1, **of_plan("1.5"))
    for dose in (read_dose(tmp_path), read_dose([tmp_path / "plan", tmp_path / "a"])):
        assert share_of_ramp(dose) == 1.1 and not said(dose)


@pytest.mark.parametrize(
    ("second", "share", "warning"),
    [
        (of_plan("1.6", 2), 0.9, "not marked as parts of one plan"),
        (of_plan("1.6"), 0.9, "not marked as parts of one plan"),
        (of_plan("1.5", 1), 0.6, "only the last is used"),
        (of_plan("1.5", 2) | {"DoseType": "EFFECTIVE"}, 0.6, "only the last is used"),
    ],
)
def test_doses_that_are_not_parts_of_one_plan_are_never_summed_silently(tmp_path, second, share, warning):
    paths = [
        write_dose(tmp_path / "a", share=0.3, **of_plan("1.5", 1)),
        write_dose(tmp_path / "b", share=0.6, **second),
    ]
    with pytest.raises(InputError, match="2 doses that are not parts of one plan"):
        read_dose(tmp_path)
    dose = read_dose(paths)
    assert share_of_ramp(dose) == share and warning in said(dose)


def test_volumes_given_one_by_one_are_summed_with_a_warning(tmp_path):
    for name, gy in (("a.nrrd", 3.0), ("b.nii.gz", 4.5)):
        sitk.WriteImage(sitk.GetImageFromArray(np.full((4, 5, 6), gy)), tmp_path / name)
    dose = read_dose([tmp_path / "a.nrrd", tmp_path / "b.nii.gz"], scale=2)
    assert dose.values == pytest.approx(np.full((6, 5, 4), 15)) and "sum of the 2" in said(dose)


def test_planes_are_stacked_beam_by_beam(tmp_path):
    write_planes(tmp_path / "one", np.arange(-6, 9, 1.5), 0.55, **of_plan("1.5", 1))
    write_planes(tmp_path / "two", np.arange(-6, 9, 1.5), 0.2, **of_plan("1.5", 2))
    assert share_of_ramp(read_dose(tmp_path / "one")) == 0.55
    dose = read_dose(tmp_path)
    assert (share_of_ramp(dose), dose.grid.shape) == (0.75, (40, 30, 10))
    with pytest.raises(InputError, match="give the folder of all its planes"):
        read_dose(tmp_path / "one/0.dcm")


def test_a_missing_plane_is_named(tmp_path):
    write_planes(tmp_path, [0, 3, 6, 12, 15])
    dose = read_dose(tmp_path)
    assert share_of_ramp(dose) == 1 and "none is missing" in said(dose)
