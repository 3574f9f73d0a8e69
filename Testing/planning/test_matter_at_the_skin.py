"""Bolus, overrides and organs that straddle the skin, and organs on a dose's last slice."""

import numpy as np
import pytest

from robust_gamma_plan import Case, ErrorModel, Grid, PlanSpec, Structure, Target, Volume, evaluate
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._anatomy.source import Source
from robust_gamma_plan._modalities.gamma_knife.in_the_way import _beyond_the_head
from robust_gamma_plan._planning.preparation import prepare

pytestmark = pytest.mark.few_scenarios

GRID = Grid((20, 24, 10), (-47.5, -57.5, -22.5), np.diag([5, 5, 5]))
X, Y, Z = GRID.points_mm().T.reshape(3, *GRID.shape)
TRUNK = (abs(X) < 40) & (abs(Y) < 35)
BODY, FRONT = Structure("Body", Volume(TRUNK, GRID)), np.array([[0, -1.0, 0]])
STILL = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0, range_sd_percent=0)


def ct(metal=False):
    return Volume(np.where(metal, 3071, np.where(TRUNK, 0, -1000)), GRID)


def layer(name, front_mm, back_mm):
    shape = (8, back_mm - front_mm, 6)
    grid = Grid(shape, (-14, front_mm + 0.5, -10), np.diag([4, 1, 4]))
    return Structure(name, Volume(np.ones(shape, bool), grid))


def job_of(*structures, image=None, kind="", modality="imrt", **settings):
    source = Source(roi_types={structures[-1].name: kind})
    case = Case([ellipsoid("T", 0, 6, spacing_mm=2), *structures], image, _source=source)
    return prepare(case, PlanSpec(targets=[Target("T", 20)], modality=modality, automatic=False, **settings))


@pytest.mark.parametrize(("front_mm", "back_mm"), [(-39, -35), (-41, -27)])
def test_a_drawn_bolus_is_not_taken_for_the_skin_that_the_ct_shows_in_it(front_mm, back_mm):
    job = job_of(BODY, layer("Wax", front_mm, back_mm), image=ct(), kind="BOLUS")
    assert job.matter.depths_mm(np.zeros(3), FRONT) == pytest.approx(-front_mm, abs=0.4)


@pytest.mark.parametrize(
    ("front_mm", "density", "is_told"), [(-45, 1, True), (-45, 0, False), (-36, 1, False)]
)
def test_the_part_of_an_override_that_does_not_count_is_told_of(front_mm, density, is_told):
    job = job_of(BODY, layer("Pad", front_mm, -20), densities={"Pad": density})
    shares = [int(text.partition("%")[0]) for text in job.warnings if "of Pad lies outside" in text]
    assert shares == pytest.approx([40] * is_told, abs=3)  # 10 of its 25 mm


@pytest.mark.parametrize(("front_mm", "densities"), [(-25, {"Body": 1}), (-55, {})])
def test_metal_that_is_taken_from_the_ct_is_still_metal(front_mm, densities):
    rod, image = layer("Rod", front_mm, front_mm + 10), ct((abs(Y - front_mm - 5) < 5) & (abs(X) < 10))
    for density, metal_mm in (("ct", 10), (3.7, 0)):
        job = job_of(BODY, rod, image=image, densities=densities | {"Rod": density})
        assert job.obstacles.on_rays(np.zeros(3), FRONT).metal_mm == pytest.approx(metal_mm, abs=1)


def test_a_mask_does_not_fail_a_gamma_knife_in_water():
    job = job_of(BODY, layer("Mask", -44, -41), image=ct(), kind="FIXATION", modality="gamma-knife")
    assert not job.doubts and any(text.startswith("Mask has no density") for text in job.warnings)


@pytest.mark.parametrize(("top_mm", "fits"), [(200, True), (380, False)])
def test_a_slim_trunk_does_not_fit_the_gamma_knife(top_mm, fits):
    body = ellipsoid("Body", (0, 0, top_mm - 250), (100, 70, 250), spacing_mm=8)
    assert (not _beyond_the_head(job_of(body, modality="gamma-knife"))) == fits


@pytest.mark.parametrize(
    ("skin_mm", "image", "fails"), [(-35, None, False), (-35, ct(), False), (-20, ct(), True)]
)
def test_an_organ_fails_for_tissue_outside_the_outline_but_not_for_air(skin_mm, image, fails):
    inside = TRUNK & (skin_mm < Y)
    case = Case([Structure("Body", Volume(inside, GRID)), layer("PRV", skin_mm - 14, skin_mm + 14)], image)
    spec = PlanSpec(targets=(), errors=STILL, goals=["PRV: Dmax <= 12 Gy"])
    result = evaluate(case, spec, Volume(9.0 * inside, GRID))
    assert any("of PRV lies outside the patient's outline" in text for text in result.warnings)
    assert result.summary["verdict"]["passes"] != fails


def test_an_organ_on_the_last_slice_of_an_audited_dose_is_known_until_errors_move_it():
    grid = Grid((21, 21, 12), (-20, -20, 0), np.diag([2, 2, 3]))
    x, y, _ = grid.points_mm().T.reshape(3, *grid.shape)
    case, dose = Case([Structure("Cord", Volume(np.hypot(x, y) < 7, grid))]), Volume(24 + 0 * x, grid)
    goals = ["Cord: Dmax <= 25 Gy", "Cord: Dmax <= 31 Gy EQD2"]
    still = evaluate(case, PlanSpec(targets=(), errors=STILL, goals=goals, fractions=8), dose).summary
    assert [goal["nominal"] for goal in still["goals"]] == pytest.approx([24, 24 * (3 + 2) / 4])
    assert still["structures"]["Cord"]["min_gy"] == pytest.approx(24) and still["verdict"]["passes"]
    errors = ErrorModel(setup_sd_mm=1, rotation_sd_deg=0)
    (moved,) = evaluate(case, PlanSpec(targets=(), errors=errors, goals=goals[:1]), dose).summary["goals"]
    assert moved["nominal"] == pytest.approx(24) and moved["pass_probability"] is None
