"""Limbs, couches, and images that lack the skin. Expected values are those of the shapes' geometry."""

import numpy as np
import pytest
from scipy import ndimage

from robust_gamma_plan import BeamSettings, Case, Grid, PlanSpec, Structure, Target, Volume, read_case
from robust_gamma_plan._anatomy.image_kind import has_ct
from robust_gamma_plan._anatomy.matter import Matter
from robust_gamma_plan._anatomy.outline import find_body, head_outline
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._anatomy.source import Source
from robust_gamma_plan._modalities.photon.delivery import PhotonDelivery
from robust_gamma_plan._modalities.photon.modality import photon_beams
from robust_gamma_plan._modalities.photon.segments import whole_field
from robust_gamma_plan._modalities.registry import modality_of
from robust_gamma_plan._planning.preparation import prepare
from support import water_of

GRID = Grid.covering((-170, -105, -90), (170, 105, 90), 2.4, through=0.7)
X, Y, Z = GRID.points_mm().T.reshape(3, *GRID.shape)
LEFT, BACK = np.eye(3)[:1], np.eye(3)[1:2]


def noise(sd):
    return np.random.default_rng(3).normal(0, sd, GRID.shape)


def ct(*parts):
    """Each part is a mask and its HU; the first lies on top."""
    return Volume(np.select(*zip(*parts, strict=True), -1000) + noise(12), GRID)


def as_case(kind, body):
    if kind == "structure":
        return Case([Structure("External", Volume(body, GRID))])
    return Case([], ct((body, 25)) if kind == "ct" else Volume(np.abs(620 * body + noise(20)), GRID))


def rod(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


def egg(depth_mm=0):
    return np.linalg.norm([X / (61 - depth_mm), Y / (76 - depth_mm), Z / (67 - depth_mm)], axis=0) < 1


def head_mr(brain=330):
    return np.abs(np.select([egg(13), egg(6), egg()], [brain, 25, 560], 0) + noise(15))


def cropped(values, half_mm):
    part, grid = GRID.part_within(np.full(3, -half_mm), np.full(3, half_mm))
    return Volume(values[part], grid)


def inside(outline, *points_mm):
    return outline.contains(np.array(points_mm, float)).tolist()


@pytest.mark.parametrize("kind", ["structure", "ct", "mr"])
def test_both_arms_are_patient_and_the_air_beside_them_is_not(kind):
    outline = head_outline(as_case(kind, rod(0, 0, 72) | rod(128, 0, 31) | rod(-120, 10, 19)))
    assert Matter.water(outline).depths_mm(np.array([-160.0, 10, 0]), LEFT) == pytest.approx(
        38 + 142.6 + 58.7, abs=4
    )
    assert inside(outline, (128, 0, 0), (-120, 10, 0), (85, 0, 0), (-87, 5, 0)) == [True, True, False, False]
    assert outline.warnings == ()


@pytest.mark.parametrize("kind", ["structure", "ct", "mr"])
def test_the_gap_between_limbs_that_meet_twice_is_air_and_a_cavity_is_not(kind):
    loop = np.hypot(np.hypot(X / 1.5, Z) - 55, Y) < 30
    canal = (np.hypot(X - 82, Z) < 9) & (Y < 5)  # open to the front alone
    outline = head_outline(as_case(kind, loop & ~canal))
    assert inside(outline, (0, 0, 0), (30, 0, 0), (82, -10, 0), (-82, 0, 0)) == [False, False, True, True]


@pytest.mark.parametrize("kind", ["structure", "ct"])
def test_lungs_that_the_scan_cuts_at_both_ends_are_patient(kind):
    chest = (np.hypot(X / 150, Y / 95) < 1) & ~rod(65, 0, 42) & ~rod(-65, 0, 42)
    assert water_of(as_case(kind, chest)).depths_mm(np.zeros(3), LEFT) == pytest.approx(150, abs=2)


def test_the_external_contour_comes_before_names_and_a_rind_is_no_body():
    drawn = [Structure("Body", Volume(egg(20), GRID)), Structure("Contorno", Volume(egg(), GRID))]
    assert find_body(Case(drawn, _source=Source(body_name="Contorno"))).name == "Contorno"
    assert find_body(Case(drawn, _source=Source(body_name="Left out"))).name == "Body"
    assert find_body(Case([Structure("Skin", Volume(rod(0, 0, 80) & ~rod(0, 0, 74), GRID))])) is None


COUCHES = {  # the height of the top, the thickness, and HU
    "water-like plate": (75 + 0 * X, 23, 0),
    "sloping": (75 + 0.04 * X - 0.03 * Z, 13, 250),
    "dished": (75 - X**2 / 900, 18, 90),
    "beneath a foam cushion": (82 + 0 * X, 20, 40),
}


@pytest.mark.parametrize("couch", COUCHES)
@pytest.mark.parametrize("turn", [np.eye(3), np.diag([-1, -1, 1]), [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]])
def test_a_couch_is_left_out_on_whichever_side_it_lies(couch, turn):
    top, thickness_mm, hu = COUCHES[couch]
    image = ct((egg(), 30), ((np.abs(Y - top - thickness_mm / 2) < thickness_mm / 2) & (np.abs(X) < 140), hu))
    outline = head_outline(
        Case([], Volume(image.values, Grid(GRID.shape, turn @ GRID.origin_mm, turn @ GRID.steps_mm)))
    )
    assert outline.occupancy.values.sum() * GRID.voxel_cc == pytest.approx(4.189e-3 * 61 * 76 * 67, rel=0.02)
    assert Matter.water(outline).depths_mm(np.zeros(3), BACK @ np.transpose(turn)) == pytest.approx(
        76, abs=2.5
    )
    assert outline.warnings == ()


def test_a_frame_is_left_out_with_the_air_within_it():
    ring = rod(0, 0, 102) & ~rod(0, 0, 80) & (np.abs(Z + 40) < 12)
    pin = (np.hypot(Y, Z + 40) < 2) & (np.abs(X) < 90)
    outline = head_outline(Case([], ct((egg(), 30), (ring | pin, 1900))))
    assert inside(outline, (0, 0, -40), (0, 90, -40), (50, 45, -40)) == [True, False, False]


def test_a_slab_phantom_and_flat_forearms_are_no_couch():
    slab = (np.abs(X) < 150) & (np.abs(Y) < 21)
    assert water_of(as_case("ct", slab)).depths_mm(np.zeros(3), BACK) == pytest.approx(21, abs=1.5)
    forearms = (np.abs(np.abs(X) - 125) < 33) & (np.abs(Y - 55) < 15)
    trunk = (np.abs(X) < 80) & (np.abs(Y) < 70)
    assert all(inside(head_outline(as_case("ct", forearms | trunk)), (125, 55, 0), (-125, 55, 0), (0, 65, 0)))


def test_only_a_beam_through_the_couch_is_warned_of():
    case = Case([ellipsoid("Tumour", 0, 8)], ct((egg(), 30), (np.abs(Y - 87) < 12, 0)))
    beams = BeamSettings(gantry_deg=(0, 90, 180))
    job = prepare(case, PlanSpec(targets=[Target("Tumour", 20)], modality="imrt", beams=beams))
    beams = photon_beams(job, ())
    delivery = PhotonDelivery.of(beams, [[whole_field(beam)] for beam in beams], 1)
    (warning,) = [text for text in modality_of(job.spec).caveats(job, delivery).doubts if "couch" in text]
    assert warning.startswith("The beams from 180° cross up to ")
    assert 19 <= int(warning.split()[7]) <= 25  # of 24 mm, less what is within a voxel of the skin


@pytest.mark.parametrize(("air", "stripped"), [(0, True), (14, True), (0, False), (14, False)])
def test_a_skull_stripped_mr_is_warned_of_and_a_whole_head_is_not(air, stripped):
    folds = 330 + 90 * np.sin(X / 4) * np.sin(Y / 5) * np.sin(Z / 3)
    values = np.where(egg(13 if stripped else 0), head_mr(folds), np.abs(noise(air)))
    warnings = head_outline(Case([], Volume(values, GRID))).warnings
    assert ["skull-stripped" in text for text in warnings] == ([True] if stripped else [])


def test_a_real_mr_is_warned_of_only_once_it_is_stripped(data):
    whole = read_case([], data / "vs-001/mr.nrrd").image.binned(2)
    outline = head_outline(Case([], whole))
    assert outline.warnings == ()
    deep = ndimage.distance_transform_edt(outline.occupancy.values, whole.grid.spacing_mm) > 16
    (warning,) = head_outline(Case([], Volume(whole.values * deep, whole.grid))).warnings
    assert "skull-stripped" in warning


@pytest.mark.parametrize("lesion", [330, 60, 800, 5000])
def test_an_mr_of_brain_alone_is_warned_of_whatever_lies_in_it(lesion):
    image = cropped(head_mr(np.where(np.linalg.norm([X - 4, Y, Z], axis=0) < 13, lesion, 330)), 27)
    assert head_outline(Case([], image)).warnings


@pytest.mark.parametrize("half_mm", [25, 40])
def test_a_ct_without_air_is_a_ct_and_has_no_skin(half_mm):
    outline = head_outline(
        Case([], cropped(np.select([egg(13), egg(6)], [32, 800], -85) + noise(6), half_mm))
    )
    assert outline.source == "CT" and "no skin" in outline.warnings[0]


def test_an_mr_is_no_ct_though_it_is_dim_normalised_or_resampled():
    mr = head_mr()
    for values in (mr / 6, (mr - mr.mean()) / mr.std(), ndimage.shift(mr * egg() / 5, 0.5), mr + 30):
        assert not has_ct(Case([], cropped(values, 80)))


def test_a_files_word_comes_before_the_values():
    assert has_ct(Case([], Volume(0 * X, GRID), _source=Source(image_modality="CT")))
    assert not has_ct(Case([], ct((egg(), 30)), _source=Source(image_modality="MR")))
