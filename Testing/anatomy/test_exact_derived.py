"""Derived structures against geometry: of large parents, one-sided, and as contours."""

import json

import numpy as np
import pytest

from robust_gamma_plan import Case, Grid, InputError, Structure, Volume
from robust_gamma_plan._anatomy import derived as lattice
from robust_gamma_plan._anatomy.algebra import from_recipe, masks_of, recipe_of
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._anatomy.surface import WHOLE, FilledMask
from robust_gamma_plan._planning.derivation import derived

CENTRE = np.array([0.3, -0.2, 0.1])
CASE = Case(
    [
        ellipsoid("Body", CENTRE, 20, spacing_mm=0.45),
        ellipsoid("CTV", CENTRE, 6, spacing_mm=0.4),
        ellipsoid("Met", (5, 6, 7), 1.5, spacing_mm=0.15),
    ]
)


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    """The body gets voxels of 2.5 mm, as a trunk does."""
    monkeypatch.setattr(lattice, "MOST_TESTED", 4400)
    monkeypatch.setattr(lattice, "MOST_DRAWN", 8800)


def made(text, case=CASE):
    return derived(case, f"New = {text}", [])


def ball_cc(radius_mm):
    return np.pi / 750 * radius_mm**3


def test_a_skin_thinner_than_the_voxels_keeps_its_depth_volume_and_contours():
    skin = made("Body - (Body - 1.5 mm)")
    assert skin.mask.grid.spacing_mm[0] > 2.4
    assert skin.volume_cc == pytest.approx(ball_cc(20) - ball_cc(18.5), rel=0.03)
    contours = list(skin.contours_mm())
    for points in (skin.samples_mm(count=5000), skin.surface_mm, np.concatenate(contours)):
        radii = np.linalg.norm(points - CENTRE, axis=1)
        assert (radii.min(), radii.max()) == pytest.approx((18.5, 20), abs=0.25)
    heights = [polygon[0, 2].round(3) for polygon in contours]
    assert heights.count(min(heights, key=abs)) == 2


@pytest.mark.parametrize(
    ("text", "radius_mm"),
    [("Body - (Body - Met)", 1.5), ("Body - ((Body - Met) - 1 mm) & (Met + 5 mm)", 2.5)],
)
def test_what_is_smaller_than_a_voxel_is_not_lost_nor_joined_by_a_shared_surface(text, radius_mm):
    found = made(text)
    assert found.volume_cc == pytest.approx(ball_cc(radius_mm), rel=0.05)
    assert np.linalg.norm(found.surface_mm - (5, 6, 7), axis=1) == pytest.approx(radius_mm, abs=0.15)


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("CTV + 7 mm (posterior 4 mm)", (13, 13, 13), (13, 10, 13)),
        ("CTV + 0 mm (Superior 0,5 cm, right 2 mm)", (8, 6, 6), (6, 6, 11)),
        ("CTV + 1, 2, 3 mm (ant 0 mm, L: 3 mm)", (7, 6, 9), (9, 8, 9)),
        ("CTV - 1 mm (inferior 2 mm)", (5, 5, 4), (5, 5, 5)),
    ],
)
def test_a_margin_differs_on_each_side(text, low, high):
    assert np.abs(made(text).bounds_mm - CENTRE) == pytest.approx(np.array([low, high]), abs=0.2)


def test_a_one_sided_margin_crosses_a_gap_from_its_farther_side():
    grid = Grid.covering((-5, -12, -5), (5, 12, 5), 0.5, through=0.25)
    plates = Structure("Plates", Volume((np.abs(grid.points_mm()[:, 1]) > 4).reshape(grid.shape), grid))
    found = made("Plates + 6 mm (posterior 0.8 mm)", Case([plates]))
    points = np.outer([-3.6, -2.6, -1.6, 0, 12.9, 13.7], (0, 1, 0))
    assert found.contains(points).tolist() == [True, False, True, True, True, False]


def test_a_recipe_and_its_masks_give_the_same_structure():
    first = made("CTV + 2 mm (left 1 mm) - Met")
    second = from_recipe(json.loads(json.dumps(recipe_of(first))), iter(masks_of(first)))
    assert np.array_equal(first.samples_mm(count=500), second.samples_mm(count=500))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        pytest.param("(" * 3000 + "CTV" + ")" * 3000, "over 20 brackets", id="brackets"),
        pytest.param("ring(" * 21 + "CTV" + ", 1 to 2 mm)" * 21, "over 20 brackets", id="rings"),
        pytest.param("CTV" + " + 1 mm - 1 mm" * 2000, "over 100 steps", id="chain"),
        ("CTV + 2 mm (back 1 mm)", "right, anterior, inferior"),
        ("CTV + 2 mm (left 1 mm, left 3 mm)", "at most once"),
        ("CTV + 2 mm (left 6 cm)", "from 0 to 50"),
        ("CTV + 2 mm (left 1 mm", "a closing bracket"),
    ],
)
def test_a_faulty_definition_is_refused_before_anything_is_made(monkeypatch, text, words):
    monkeypatch.delattr(lattice.Derived, "by")
    with pytest.raises(InputError, match=words):
        made(text)


def test_the_shares_of_coarse_voxels_place_the_surface_within_them():
    grid = Grid.covering((-99, -99, 0), (99, 99, 240), 3)
    depths = (90.7 - np.linalg.norm(grid.points_mm()[:, :2], axis=1)).reshape(grid.shape)
    shares = Volume(np.rint(WHOLE * np.clip(depths / 3 + 0.5, 0, 1)).astype(np.uint8), grid)
    points = Structure("Trunk", FilledMask(depths > 0, grid, shares=shares)).surface_mm
    radii = np.hypot(*points[np.abs(points[:, 2] - 120) < 9, :2].T)
    assert (radii.min(), radii.max()) == pytest.approx((90.7, 90.7), abs=0.3)  # a tenth of a voxel
