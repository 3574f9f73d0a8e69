import numpy as np
import pytest

from robust_gamma_plan import Case, Grid, InputError, PlanSpec, Structure, Target, Volume, evaluate
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._anatomy.pieces import pieces_of
from robust_gamma_plan._planning.derivation import derived, with_derived


def ball_cc(*radii_mm):
    return np.pi / 750 * np.prod(np.resize(radii_mm, 3))


def balls(name, *pairs, spacing_mm=0.5):
    grid = Grid.covering((-40, -12, -12), (40, 12, 12), spacing_mm)
    inside = np.any([np.linalg.norm(grid.points_mm() - (x, 0, 0), axis=1) <= r for x, r in pairs], axis=0)
    return Structure(name, Volume(inside.reshape(grid.shape), grid))


LENS_CC = np.pi * (4 * 8 + 6) * (2 * 8 - 6) ** 2 / 12_000  # of two balls of 8 mm, 6 mm apart
CASE = Case(
    [
        ellipsoid("GTV", (0, 0, 0), 8, spacing_mm=0.4),
        ellipsoid("GTV - old", (6, 0, 0), 8, spacing_mm=0.4),
        ellipsoid("Brain", (0, 0, 0), 40, spacing_mm=2),
        balls("Mets", (-30, 3), (30, 3), spacing_mm=0.3),
    ]
)


@pytest.mark.parametrize(
    ("text", "volume_cc"),
    [
        ("GTV + 2 mm", ball_cc(10)),
        ("gtv+0,5mm", ball_cc(8.5)),
        ("GTV - 0.3 cm", ball_cc(5)),
        ("Mets + 1 mm", 2 * ball_cc(4)),
        ("ring(GTV, 2 to 5 mm)", ball_cc(13) - ball_cc(10)),
        ("(GTV + 5 mm) - (GTV + 2 mm)", ball_cc(13) - ball_cc(10)),
        ("GTV & GTV - old", LENS_CC),
        ('"GTV" - "GTV - old"', ball_cc(8) - LENS_CC),
        ("GTV + GTV - old", 2 * ball_cc(8) - LENS_CC),
        ("GTV + 0, 0, 4 mm", ball_cc(8) + np.pi * 64 * 8 / 1000),
        ("GTV + 2, 2, 0 mm", ball_cc(8) + np.pi * (2 * np.pi * 64 + 4 * 16) / 1000),
        ("Mets & GTV", 0),
    ],
)
def test_volumes_are_those_of_geometry(text, volume_cc):
    assert derived(CASE, f"New = {text}", []).volume_cc == pytest.approx(volume_cc, rel=0.035)


def test_a_margin_differs_along_l_p_and_s():
    low, high = derived(CASE, "New = GTV + (1, 3, 6) mm", []).bounds_mm
    assert (high - low) / 2 == pytest.approx([9, 11, 14], abs=0.3)


def test_small_targets_are_cut_out_of_a_coarse_brain():
    spec = PlanSpec(targets=[Target("PTV", 20)], derived=["PTV = Mets + 1 mm", "Normal = Brain - targets"])
    case = with_derived(CASE, spec)
    points = np.array([[30, 0, 3.5], [30, 0, 4.6], [-30, 3.4, 0], [0, 0, 41]])
    assert case.structure("Normal").contains(points).tolist() == [False, True, False, False]
    assert with_derived(case, spec) is case


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("GTV + 2 mm", "write it like"),
        ("New = GTV + 2", "No structure is named '2'"),
        ("New = GVT + 2 mm", "No structure is named 'GVT'"),
        ("New = (GTV + 2 mm", "a closing bracket"),
        ("New = GTV + 1.0, 2 mm", "two sizes"),
        ("New = GTV + 90 mm", "from 0 to 50"),
        ("New = Brain - targets", "needs the targets"),
    ],
)
def test_a_definition_that_cannot_be_read_says_why(text, words):
    with pytest.raises(InputError, match=words):
        with_derived(CASE, PlanSpec(targets=[], derived=[text]))


def test_pieces_come_largest_first_and_a_crumb_stays_with_its_neighbour():
    found = pieces_of(balls("Mets", (-20, 3), (10, 8), (19.6, 0.7)))
    assert [round(one.centre_mm[0]) for one in found] == [10, -20]


@pytest.mark.slow
def test_small_holes_in_a_coarse_structure_keep_their_size():
    case = Case(
        [ellipsoid("Brain", 0, 68, spacing_mm=1), ellipsoid("Met", (0.3, 0.2, 0.7), 2.5, spacing_mm=0.2)]
    )
    grid = Grid.covering((-70, -70, -70), (70, 70, 70), 0.7)
    radii = np.linalg.norm(grid.points_mm() - (0.3, 0.2, 0.7), axis=1).reshape(grid.shape)
    goals = ["Normal: V12Gy <= 1 cc", "Normal: Dmax <= 30 Gy"]
    spec = PlanSpec(targets=[], derived=["Normal = Brain - Met"], goals=goals, scenarios=2)
    found = evaluate(case, spec, Volume((32 - 4 * radii).clip(0), grid)).summary["goals"]
    assert [goal["nominal"] for goal in found] == pytest.approx([ball_cc(5) - ball_cc(2.5), 22], rel=0.03)
