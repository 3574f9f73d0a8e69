from dataclasses import replace

import numpy as np
import pydicom
import pytest
from scipy.spatial.transform import Rotation

from robust_gamma_plan import Case, Grid, Structure, Volume, read_case
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._anatomy.source import Source
from robust_gamma_plan._io.dicom.export import with_roi_types, write_dicom


def exported(folder, case, targets=(), body=None):
    write_dicom(folder, with_roi_types(case, targets, body), case.structures, {}, is_effective=False)
    return read_case(folder / "rtstruct.dcm")


def balls(*names):
    return [ellipsoid(name, (3 * n, 0, 0), 3 + n, 1) for n, name in enumerate(names)]


@pytest.mark.parametrize("turn_deg", [(0, 0, 0), (0, 0, 25), (0, 180, 0), (90, 0, 0)])
def test_a_ball_is_exported_round_and_not_in_steps(turn_deg):
    steps = 1.5 * Rotation.from_rotvec(turn_deg, degrees=True).as_matrix()
    grid = Grid((21, 21, 21), steps @ (-10.2, -9.9, -10.4), steps)
    inside = np.linalg.norm(grid.points_mm(), axis=1).reshape(grid.shape) < 13
    vertices = np.concatenate(list(Structure("Ball", Volume(inside, grid)).contours_mm()))
    # The voxels' corners are up to 1 mm off.
    assert np.abs(np.linalg.norm(vertices, axis=1) - 13).max() < 0.45


@pytest.mark.parametrize("kind", ["voxel", "tube", "crumbs"])
def test_the_contours_hold_the_same_voxels_and_volume(tmp_path, kind):
    grid = Grid((14, 14, 5), (4, -9, 30), np.diag([2, 2.5, 3]))
    across = np.hypot(*(np.indices(grid.shape)[:2] - 6.0))
    inside = {
        "voxel": across == 0,
        "tube": (across > 2.5) & (across < 5.5),
        "crumbs": np.random.default_rng(3).random(grid.shape) < 0.4,
    }[kind]
    (back,) = exported(tmp_path, Case([Structure("It", Volume(inside, grid))])).structures
    assert back.volume_cc == pytest.approx(0.015 * inside.sum(), rel=0.01)
    assert np.mean(back.contains(grid.points_mm()) == inside.ravel()) > 0.995


def test_types_and_overrides_are_written_back(tmp_path):
    source = Source(
        body_name="Haut",
        roi_types={"Boost": "CTV", "Wax": "BOLUS", "Haut": "EXTERNAL", "Gas": "ÜBRIG"},
        roi_properties={"Wax": {"REL_MASS_DENSITY": 0.93, "REL_ELEC_DENSITY": 0.95}},
    )
    case = replace(Case(balls("Boost", "Wax", "Gas", "Haut", "Body")), _source=source)
    back = exported(tmp_path, case, ["Boost"], "Body")._source
    assert back.roi_types == {"Boost": "CTV", "Wax": "BOLUS", "Haut": "EXTERNAL"}
    assert (back.body_name, back.roi_properties) == ("Haut", source.roi_properties)


@pytest.mark.parametrize(("body", "types"), [(None, ["", "EXTERNAL"]), ("Shell", ["EXTERNAL", ""])])
def test_targets_and_the_body_get_types_where_they_had_none(tmp_path, body, types):
    exported(tmp_path, Case(balls("Lesion", "gtv_2", "Shell", "Body")), ["Lesion", "gtv_2"], body)
    seen = pydicom.dcmread(tmp_path / "rtstruct.dcm").RTROIObservationsSequence
    assert [one.RTROIInterpretedType for one in seen] == ["PTV", "GTV", *types]
