import numpy as np
import pydicom
import pytest

from robust_gamma_plan import Case, Grid, InputError, PlanSpec, Structure, Volume, read_case
from robust_gamma_plan._anatomy.image_kind import has_ct
from robust_gamma_plan._anatomy.matter import Matter
from robust_gamma_plan._anatomy.obstacles import Obstacles
from robust_gamma_plan._anatomy.outline import find_body, head_outline
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._planning.matter import matter_for
from support import water_of

AXES = np.vstack([np.eye(3), -np.eye(3)])
GRID = Grid.covering(np.full(3, -81), np.full(3, 81), 2, through=1)
RADIUS = np.linalg.norm(GRID.points_mm(), axis=1).reshape(GRID.shape)


def layered(air, scalp, bone, brain):
    return np.select([RADIUS > 70, RADIUS > 64, RADIUS > 56], [air, scalp, bone], brain)


def sphere_case(kind):
    if kind == "body":
        return Case([ellipsoid("BODY", 0, 70, spacing_mm=1.3)])
    if kind == "ct":
        return Case([], Volume(layered(-1000, 0, 1000, 0).astype(np.int16), GRID))
    mr = layered(0, 500, 0, 300) + np.random.default_rng(0).rayleigh(15, GRID.shape)
    mr[1:3, 40, :] = 900  # a frame's marker
    return Case([], Volume(mr, GRID))


def cut_off(case, point):
    return Obstacles(water_of(case), case.image, has_ct(case)).cut_off(point, AXES)


@pytest.mark.parametrize("kind", ["body", "ct", "mr"])
def test_depths_in_a_sphere(kind):
    outline, point = head_outline(sphere_case(kind)), np.array([20.0, -10, 5])
    along = AXES @ point
    exact = np.sqrt(70**2 - point @ point + along**2) - along
    assert Matter.water(outline).depths_mm(point, AXES) == pytest.approx(exact, abs=1.1)
    assert not cut_off(sphere_case(kind), point).any()


def test_ct_density_adds_the_bone():
    case, spec = sphere_case("ct"), PlanSpec(targets=(), gamma_knife={"density": "ct"})
    depths = matter_for(case, spec, head_outline(case), None).depths_mm(np.zeros(3), AXES)
    assert depths == pytest.approx(70 + 8 * 0.52, abs=1)
    with pytest.raises(InputError, match="needs a CT"):
        matter_for(sphere_case("mr"), spec, head_outline(case), None)


@pytest.mark.parametrize("as_image", [True, False])
def test_only_rays_through_a_cut_are_flagged(as_image):
    cut = Volume(layered(-1000, 0, 0, 0)[:, :, :60], GRID.window((0, 0, 0), (*GRID.shape[:2], 60)))
    case = Case([], cut) if as_image else Case([Structure("Body", Volume(cut.values == 0, cut.grid))])
    assert cut_off(case, np.zeros(3)).tolist() == [False, False, True, False, False, False]


def test_a_skull_of_bone_is_no_outline():
    assert find_body(Case([Structure("Skull", Volume(layered(0, 0, 1, 0), GRID))])) is None
    assert find_body(Case([Structure("*Skull", Volume(RADIUS < 70, GRID))])).name == "*Skull"


def test_the_outline_of_a_real_mr_follows_the_clinics(data):
    case = read_case(data / "vs-001/labels.seg.nrrd", data / "vs-001/mr.nrrd")
    contours = pydicom.dcmread(data / "vs-001/dicom/rtstruct.dcm")
    number = next(roi.ROINumber for roi in contours.StructureSetROISequence if roi.ROIName == "*Skull")
    roi = next(roi for roi in contours.ROIContourSequence if roi.ReferencedROINumber == number)
    skin = np.concatenate([np.reshape(c.ContourData, (-1, 3)) for c in roi.ContourSequence]).astype(float)
    centre = case.structure("Tumour").centre_mm
    rays = skin[(skin[:, 2] > centre[2]) & (skin[:, 2] < 80)][::20] - centre
    lengths = np.linalg.norm(rays, axis=1)
    errors = water_of(case).depths_mm(centre, rays / lengths[:, None]) - lengths
    assert abs(errors.mean()) < 1
    assert np.quantile(np.abs(errors), 0.9) < 3
