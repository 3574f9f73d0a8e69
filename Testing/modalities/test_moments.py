import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz

from beam_phantoms import direct_moments, rough_protons, sampled_moments
from robust_gamma_plan import ErrorModel, Grid, Volume, gamma_index
from robust_gamma_plan._evaluate.normal_doses import NormalDoses, beta_quantile, normal_quantile
from robust_gamma_plan._modalities.gantry.influence import SamplePoints
from robust_gamma_plan._modalities.proton.mode_influence import ModeInfluence
from robust_gamma_plan._modalities.proton.modes import Modes
from robust_gamma_plan._modalities.proton.moments import covariance, dose_moments
from robust_gamma_plan._optimize.expectations import ExpectedSquare
from robust_gamma_plan._uncertainty.scenarios import rigid
from support import slow

ERRORS = ErrorModel(setup_sd_mm=1, random_sd_mm=2, range_sd_percent=3.5, rotation_sd_deg=0, truncate_sd=6)
POINTS = np.random.default_rng(0).uniform(-22, 22, (16, 3))


@pytest.fixture(scope="module")
def delivery():
    return rough_protons()


@pytest.mark.parametrize("correlation", ["beam", *slow("ray", "spot", toeplitz(0.8 ** np.arange(40)))])
def test_moments_are_wahls_sums_over_pairs_of_spots(delivery, correlation):
    name, lines = (correlation, None) if isinstance(correlation, str) else ("beam", correlation)
    modes = Modes(delivery.beams, ERRORS, name, 0.002, lines)
    (expected, one), (_, many) = (
        np.transpose([direct_moments(delivery, point, 5**0.5, 0.035, correlation, rho) for point in POINTS])
        for rho in (1, 0.2)
    )
    found = dose_moments(modes, delivery.weights, POINTS)
    assert found.expected == pytest.approx(expected, abs=0.007 * expected.max())
    for fractions in (1, 5, 1e9):
        sigma = np.sqrt(many + (one - many) / fractions)
        assert found.sigma(fractions) == pytest.approx(sigma, abs=0.03 * sigma.max())
        diagonal = covariance(modes, delivery.weights, POINTS, fractions).diagonal()
        assert np.sqrt(diagonal) == pytest.approx(sigma, abs=0.02 * sigma.max())


@pytest.mark.parametrize("fractions", [1, 5, *slow(30)])
def test_moments_are_those_of_simulated_courses(delivery, fractions):
    grid = Grid.covering((-34, -34, -6), (34, 34, 6), 3)
    found = dose_moments(Modes(delivery.beams, ERRORS, "patient", 0.002), delivery.weights, grid.points_mm())
    sampled = sampled_moments(delivery, ERRORS, grid.points_mm(), 1024, fractions)
    for ours, theirs in zip((found.expected, found.sigma(fractions)), sampled, strict=True):
        gamma = gamma_index(
            *(Volume(v.reshape(grid.shape), grid) for v in (theirs, ours)), percent=3, distance_mm=3
        ).values
        assert np.mean(gamma[~np.isnan(gamma)] <= 1) >= 0.99
        assert ours.mean() == pytest.approx(theirs.mean(), rel=0.025)


def test_the_optimisers_modes_have_that_covariance_and_a_true_transpose(delivery):
    modes, rng = Modes(delivery.beams, ERRORS, "patient", 0.02), np.random.default_rng(0)
    model = ModeInfluence(
        modes, [SamplePoints(POINTS[:4]), SamplePoints(POINTS, rigid(*np.zeros((2, 2, 3)), np.zeros(3)))], 5
    )
    weights = np.concatenate(
        [own[beam.is_on] for beam, own in zip(delivery.beams, delivery.weights, strict=True)]
    )
    doses, wanted = model.doses(weights), covariance(modes, delivery.weights, POINTS, 5)
    assert doses[1][1:].T @ doses[1][1:] == pytest.approx(wanted, abs=0.04 * wanted.max())
    slopes = [rng.random(own.shape) for own in doses]
    assert sum(map(np.vdot, doses, slopes)) == pytest.approx(model.gradient(slopes) @ weights, rel=1e-4)


RNG = np.random.default_rng(3)
ROWS = np.vstack([RNG.normal(50, 2, 30), RNG.normal(0.6, 1, (3, 30))])
SAMPLES, SHARES = ROWS[0] + RNG.normal(size=(200_000, 3)) @ ROWS[1:], RNG.dirichlet(np.full(30, 5))


@pytest.mark.parametrize("sign", [-1, 0, 1])
def test_expected_squares_match_samples_and_differences(sign):
    objective, step = ExpectedSquare(50.5, SHARES, sign), 1e-6 * RNG.normal(size=ROWS.shape)
    excess = np.maximum(sign * (SAMPLES - 50.5), 0) if sign else SAMPLES - 50.5
    assert objective.values(ROWS)[0] == pytest.approx(np.mean(excess**2 @ SHARES), rel=0.01)
    change = objective.values(ROWS + step) - objective.values(ROWS - step)
    assert change[0] == pytest.approx(2 * np.vdot(objective.derivatives(ROWS).gradient, step), rel=1e-5)


def test_dvh_and_eud_moments_match_samples():
    doses, levels = NormalDoses(ROWS[0], ROWS[1:].T @ ROWS[1:], SHARES), np.array([40, 47, 50, 53.0])
    volumes = np.array([(level <= SAMPLES) @ SHARES for level in levels])
    mean, sd = doses.dvh(levels)
    assert mean == pytest.approx(volumes.mean(axis=1), abs=0.002) and sd == pytest.approx(
        volumes.std(axis=1), abs=0.002
    )
    for exponent in (1, -10, 8):
        euds = (SAMPLES**exponent @ SHARES) ** (1 / exponent)
        assert doses.eud(exponent) == pytest.approx((euds.mean(), euds.std()), abs=0.08)


def test_quantile_dvhs_are_those_of_the_distribution_with_these_moments():
    for quantile, known in ((beta_quantile, stats.beta(9, 1.5)), (normal_quantile, stats.norm(0.5, 0.1))):
        assert quantile(np.array([known.mean()]), np.array([known.std()]), 0.05) == pytest.approx(
            known.ppf(0.05)
        )
