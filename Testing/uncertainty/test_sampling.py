import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

from robust_gamma_plan import ErrorModel, Grid, Volume
from robust_gamma_plan._anatomy.gather import gather
from robust_gamma_plan._uncertainty.drawing import draw_scenarios
from robust_gamma_plan._uncertainty.sampling import Linear, Moving, Nominal
from robust_gamma_plan._uncertainty.scenarios import index_transforms
from robust_gamma_plan._uncertainty.sobol import sobol_points
from support import values_at

CENTRE = np.array([30.0, -20, 400])


def scenarios(count, seed=0, **errors):
    return draw_scenarios(ErrorModel(**errors), count, CENTRE, np.random.default_rng(seed))


def test_errors_are_truncated_normals_about_the_centre():
    drawn = scenarios(4096, setup_sd_mm=(0.2, 0.5, 1), rotation_sd_deg=0.4, truncate_sd=2)
    shifts, shrink = drawn.moved(CENTRE[None])[:, 0] - CENTRE, stats.truncnorm(-2, 2).std()
    assert shifts.std(axis=0) == pytest.approx(shrink * np.array([0.2, 0.5, 1]), rel=0.002)
    assert np.abs(shifts).max(axis=0) == pytest.approx([0.4, 1, 2], rel=0.01)
    turns = Rotation.from_matrix(drawn.transforms[:, :, :3]).as_rotvec(degrees=True)
    assert turns.std(axis=0) == pytest.approx(0.4 * shrink / np.sqrt(3), rel=0.01)


def test_the_seed_decides_the_draw():
    assert np.array_equal(scenarios(300).transforms, scenarios(300).transforms)
    assert not np.allclose(scenarios(300).transforms, scenarios(300, seed=1).transforms)


def test_both_gathers_match_scipy(either_kernel):
    rng = np.random.default_rng(0)
    steps = Rotation.from_rotvec((0.2, 0.1, -0.4)).as_matrix() * (1, 1.5, 2)
    cloud = Volume(
        rng.random((30, 25, 20)).astype(np.float32), Grid((30, 25, 20), CENTRE - steps @ (15, 12, 10), steps)
    )
    points, drawn = CENTRE + rng.uniform(-5, 5, (1300, 3)), scenarios(70, setup_sd_mm=1, rotation_sd_deg=3)
    expected = [values_at(cloud, moved) for moved in drawn.moved(points)]
    assert np.allclose(gather(cloud.values, index_transforms(drawn, cloud.grid), points), expected, atol=2e-5)


def test_beyond_the_cloud_both_gathers_hold_its_edge(either_kernel):
    cloud = np.arange(8.0).reshape(2, 2, 2)
    assert gather(
        cloud, np.eye(3, 4)[None], np.array([[-9.0, -9, -9], [1, 1, 1], [99, 0.5, 99]])
    ).tolist() == [[0, 7, 6]]


def test_rows_are_the_matrices_that_doses_apply():
    rng = np.random.default_rng(0)
    points, drawn = CENTRE + rng.uniform(-6, 6, (50, 3)), scenarios(20, setup_sd_mm=1)
    sampling = Moving(points, drawn, 1.2)
    cloud = rng.random(len(sampling.nodes_mm))
    s, p = np.indices((20, 50)).reshape(2, -1)
    assert sampling.rows(s, p) @ cloud == pytest.approx(
        sampling.doses(cloud, np.arange(20)).ravel(), abs=1e-5
    )
    assert sampling.rows(s, p) @ sampling.nodes_mm == pytest.approx(drawn.moved(points).reshape(-1, 3))


@pytest.mark.parametrize("kind", ["moving", "linear", "at rest"])
def test_the_adjoint_is_the_transpose_of_the_rows(kind, either_kernel):
    rng = np.random.default_rng(3)
    points, drawn = rng.uniform(-4, 4, (30, 3)), draw_scenarios(ErrorModel(), 6, np.zeros(3), rng)
    kinds = {
        "moving": Moving(points, drawn, 1),
        "linear": Linear(points, drawn.moved(points) - points),
        "at rest": Nominal(points),
    }
    sampling, (slopes, curvatures) = kinds[kind], rng.random((2, 6, 30)).astype(np.float32)
    rows, out = (
        sampling.rows(*np.indices((6, 30)).reshape(2, -1)).toarray(),
        np.zeros((1, len(sampling.nodes_mm)), np.float32),
    )
    found = sampling.add_adjoint(np.arange(6), slopes, curvatures, np.zeros(6, int), out)
    assert out[0] == pytest.approx(slopes.ravel() @ rows, abs=1e-5)
    hessian = rows.T * curvatures.ravel() @ rows
    if kind == "linear":
        assert np.allclose(found.toarray(), hessian, atol=1e-5)
    else:
        assert found == pytest.approx(hessian.sum(axis=1), abs=1e-5)


def test_points_that_are_left_out_never_pass_the_level():
    rng = np.random.default_rng(4)
    sampling = Moving(rng.uniform(-9, 9, (400, 3)), draw_scenarios(ErrorModel(), 40, np.zeros(3), rng), 1.2)
    cloud = np.linalg.norm(sampling.nodes_mm, axis=1) + rng.random(len(sampling.nodes_mm))
    (part, kept), doses = sampling.beyond(cloud, 7, -1), sampling.doses(cloud, np.arange(40))
    assert len(kept) < 250 and np.delete(doses, kept, axis=1).min() >= 7
    assert np.allclose(part.doses(cloud, np.arange(40)), doses[:, kept], atol=1e-4)


def test_the_sobol_points_are_scipys():
    theirs = qmc.Sobol(6, rng=np.random.default_rng(3)).random_base2(12)
    assert np.array_equal(sobol_points(3000, np.random.default_rng(3)), theirs[:3000])
