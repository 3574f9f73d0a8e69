import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from robust_gamma_plan import Case, Grid, InputError, Structure, Volume
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._anatomy.point_samples import importance_sample

OBLIQUE = Rotation.from_rotvec((0.3, -0.5, 0.2)).as_matrix() * (0.4, 0.6, -1.1)


def test_a_cochlea_on_an_oblique_left_handed_grid_keeps_its_size_and_place():
    grid = Grid((30, 24, 12), np.array([5, 6, 7]) - OBLIQUE @ (15, 12, 6), OBLIQUE)
    inside = np.linalg.norm(grid.points_mm() - (5, 6, 7), axis=1) < 2.43
    cochlea = Structure("Cochlea", Volume(inside.reshape(grid.shape), grid))
    assert cochlea.volume_cc == pytest.approx(0.060, rel=0.05)
    assert cochlea.centre_mm == pytest.approx([5, 6, 7], abs=0.01)
    samples = cochlea.samples_mm()
    assert len(samples) >= 4000
    assert cochlea.contains(samples).all()
    assert samples.mean(axis=0) == pytest.approx([5, 6, 7], abs=0.02)


@pytest.mark.parametrize("spacing_mm", [0.5, 1, 2])
def test_a_mask_stands_for_the_smooth_shape_behind_it(spacing_mm):
    ball = ellipsoid("T", (0.3, -0.1, 0.2), 11, spacing_mm)
    misses_mm = np.linalg.norm(ball.surface_mm - (0.3, -0.1, 0.2), axis=1) - 11
    assert np.sqrt(np.mean(misses_mm**2)) < 0.1 * spacing_mm  # the voxels' faces miss by three times that
    assert ball.contains(ball.voxel_centres_mm()).all()


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 9), (9, 1, 7), (6, 4, 2)])
def test_a_thin_mask_keeps_its_volume(shape):
    block = Structure("B", Volume(np.ones(shape), Grid(shape, np.zeros(3), np.eye(3))))
    points = np.random.default_rng(0).uniform(-2, np.add(shape, 1), (400_000, 3))
    assert block.contains(points).mean() * np.prod(np.add(shape, 3)) == pytest.approx(
        np.prod(shape), rel=0.05
    )


@pytest.mark.parametrize("margin_mm", [0.3, 0.8, 2])
def test_a_margin_grows_a_sphere_by_that_much(margin_mm):
    grown = ellipsoid("T", (1, 2, 3), (7, 7, 7)).expanded(margin_mm)
    assert np.cbrt(750 * grown.volume_cc / np.pi) == pytest.approx(7 + margin_mm, abs=0.15)


def test_distance_is_negative_inside():
    distances = ellipsoid("T", 0, (7, 7, 7)).distance_mm(np.array([[0.0, 0, 4], [0, 12, 0], [40, 0, 0]]), 9)
    assert distances == pytest.approx([-3, 5, 9], abs=0.3)


def test_binning_and_resampling_keep_a_linear_field_in_place():
    grid = Grid((12, 12, 12), (3, -4, 5), np.diag([0.5, 0.5, 1.0]))
    ramp = Volume((grid.points_mm() @ (1, 2, 3)).reshape(grid.shape), grid)
    for volume in (ramp.binned(2), ramp.resampled(Grid.covering((4, -3, 6), (7, 0, 12), 0.3))):
        assert volume.values.ravel() == pytest.approx(volume.grid.points_mm() @ (1, 2, 3), abs=1e-4)


def test_an_importance_sample_keeps_sums():
    x = np.linspace(0, 1, 50_000)
    kept, volumes = importance_sample(np.full(len(x), 2.0), 0.01 + x**8, 2000, np.random.default_rng(0))
    assert len(kept) == pytest.approx(2000, rel=0.05)
    assert volumes.sum() == pytest.approx(100_000)
    assert volumes @ x[kept] == pytest.approx(50_000, rel=0.005)


def test_names_match_loosely_but_never_ambiguously():
    case = Case([ellipsoid(name, 0, 2) for name in ("Brain Stem", "GTV_1", "gtv 1")])
    assert case.structure(" BRAIN_STEM").name == "Brain Stem"
    assert case.structure("gtv 1").name == "gtv 1"
    with pytest.raises(InputError, match="Several structures match 'GTV1'; use one of 'GTV_1', 'gtv 1'"):
        case.structure("GTV1")
    with pytest.raises(InputError, match="Two structures are named 'A'"):
        Case([ellipsoid("A", 0, 2)] * 2)
