from dataclasses import replace

import numpy as np
import pytest

from beam_phantoms import MACHINE, direct_moments, rough_protons, water_tank
from robust_gamma_plan import ErrorModel, Grid, Volume
from robust_gamma_plan._modalities.gantry.geometry import BeamGeometry, View, beam_axes, stored_density
from robust_gamma_plan._modalities.gantry.influence import BeamLookUps, SamplePoints
from robust_gamma_plan._modalities.proton.beam import ProtonBeam, air_gaps_mm
from robust_gamma_plan._modalities.proton.delivery import ProtonDelivery
from robust_gamma_plan._modalities.proton.modes import Modes
from robust_gamma_plan._modalities.proton.moments import covariance, dose_moments
from robust_gamma_plan._uncertainty.scenarios import rigid

PSTAR_MM = {70: 40.80, 100: 77.18, 150: 157.7, 200: 259.6, 250: 379.4}
POINTS = np.random.default_rng(0).uniform(-22, 22, (200, 3))


def one_layer(mev, density, gantry_deg=0, shifter=False):
    line = np.arange(-30.0, 31, 3)
    geometry = BeamGeometry(
        View(gantry_deg, 0, "HFS", np.zeros(3), 0), line, line, 60, stored_density(density), 1.5
    )
    beam = ProtonBeam(geometry, MACHINE, (MACHINE.energies[mev - 70],), shifter, np.ones((1, 21, 21), bool))
    return ProtonDelivery([beam], [beam.is_on * 1.0], 1)


def range_mm(delivery):
    depths = np.arange(0, 410, 0.05)
    doses = delivery.dose_at(np.outer(depths, (0, 1, 0)))
    return depths[doses >= 0.8 * doses.max()][-1]


@pytest.mark.parametrize(("mev", "pstar_mm"), PSTAR_MM.items())
def test_ranges_in_water_are_pstars(mev, pstar_mm):
    assert range_mm(one_layer(mev, water_tank())) == pytest.approx(pstar_mm, abs=max(1, 0.01 * pstar_mm))


def test_the_entrance_dose_is_fluence_times_stopping_power():
    # PSTAR: 7.29 MeV cm²/g at 100 MeV. Nuclear interactions add a little.
    electronic_gy = 1.1 * 1e9 / 0.3**2 * 7.29 * 1.602e-10
    assert 1 < one_layer(100, water_tank()).dose_at(np.array([[0, 2.0, 0]]))[0] / electronic_gy < 1.06


def test_bone_and_the_range_shifter_pull_the_peak_back():
    tank = water_tank()
    in_water, shifted = range_mm(one_layer(150, tank)), range_mm(one_layer(150, tank, shifter=True))
    tank.values[:, 10:20] = 1.6
    assert in_water - range_mm(one_layer(150, tank)) == pytest.approx(20 * 0.6, abs=0.2)
    assert in_water - shifted == pytest.approx(MACHINE.range_shifter_mm, abs=0.2)


@pytest.mark.parametrize(
    ("gantry", "couch", "position", "source"),
    [
        (0, 0, "HFS", (0, -1, 0)),
        (90, 0, "HFS", (1, 0, 0)),
        (90, 0, "FFS", (-1, 0, 0)),
        (0, 0, "HFP", (0, 1, 0)),
        (90, 0, "HFP", (-1, 0, 0)),
        (90, 0, "FFP", (1, 0, 0)),
        (0, 0, "HFDL", (-1, 0, 0)),
        (90, 0, "HFDR", (0, 1, 0)),
        (90, 270, "HFS", (0, 0, 1)),
    ],
)
def test_sources_are_where_iec_61217_puts_them(gantry, couch, position, source):
    axes = beam_axes(gantry, couch, position)
    assert axes[2] == pytest.approx(source, abs=1e-12) and np.linalg.det(axes) == pytest.approx(1)


def test_a_beam_from_90_degrees_enters_the_patients_left():
    grid = Grid.covering((-99, -60, -60), (59, 60, 60), 2, through=1)
    line = np.outer(np.arange(-90, 58), (1, 0, 0))
    doses = one_layer(100, Volume(np.ones(grid.shape), grid), 90).dose_at(line)
    assert line[doses.argmax(), 0] == pytest.approx(60 - 76, abs=1.5) and doses[0] < 1e-3 * doses[-1]


def test_the_cloud_is_the_plain_sum_over_spots(either_kernel):
    delivery = rough_protons()
    direct = [direct_moments(delivery, point, 0, 0, "beam")[0] for point in POINTS[:25]]
    assert delivery.dose_at(POINTS[:25]) == pytest.approx(direct, abs=0.005 * max(direct))


def test_a_scenario_is_the_dose_recomputed_in_a_moved_denser_patient():
    delivery, shift = rough_protons(), np.array([3, -4.5, 1.5])
    scenario = replace(rigid(shift[None], np.zeros((1, 3)), np.zeros(3)), range_factors=np.array([1.05]))
    density = delivery.beams[0].geometry.density
    moved = Volume(1.05 * density.values, replace(density.grid, origin_mm=density.grid.origin_mm + shift))
    beams = [replace(beam, geometry=replace(beam.geometry, density=moved)) for beam in delivery.beams]
    again = replace(delivery, beams=beams).dose_at(POINTS + shift)
    errors = np.abs(
        [delivery.sampler(POINTS, scenario)(slice(None))[0], delivery.dose_at(POINTS + shift)] - again
    )
    recomputed, static = errors.mean(axis=1) / again.max()
    assert recomputed < 0.002 and static > 0.03


def test_the_gradient_is_the_transpose(either_kernel):
    beams, rng = rough_protons().beams, np.random.default_rng(2)
    scenarios = replace(
        rigid(*rng.normal(0, [[[3]], [[0.02]]], (2, 4, 3)), np.zeros(3)), range_factors=rng.normal(1, 0.03, 4)
    )
    model = BeamLookUps(beams).influence(
        [SamplePoints(POINTS, scenarios), SamplePoints(POINTS + rng.normal(size=(4, 200, 3)), scenarios)]
    )
    weights, slopes = rng.random(sum(beam.is_on.sum() for beam in beams)), rng.random((2, 4, 200))
    assert np.vdot(model.doses(weights), slopes) == pytest.approx(model.gradient(slopes) @ weights, rel=1e-5)


def stepped_tank(step_mm):
    """The half toward the left begins so much deeper."""
    tank = water_tank(depth_mm=200)
    tank.values[39:, : step_mm // 2] = 0
    return stored_density(tank)


def shifted_spots(density, gaps_mm=None):
    line, view = np.array([-60.0, 0, 60]), View(0, 0, "HFS", np.zeros(3), 0)
    geometry, is_on = BeamGeometry(view, line, line, 60, density, 1.5), np.ones((2, 3, 3), bool)
    is_on[:, 1] = False
    gaps_mm = air_gaps_mm(geometry, is_on[0], 50) if gaps_mm is None else gaps_mm
    beam = ProtonBeam(geometry, MACHINE, (MACHINE.energies[30], MACHINE.energies[40]), True, is_on, gaps_mm)
    weights = np.zeros(is_on.shape)
    weights[0, [0, 2], 1] = 1
    return ProtonDelivery([beam], [weights], 1)


def test_under_a_flat_range_shifter_each_spot_has_its_own_air_gap():
    delivery = shifted_spots(stepped_tank(100))
    assert delivery.beams[0].air_gap_mm[[0, 2], 1].tolist() == [50, 150]
    offsets = np.arange(-30, 30, 0.1)
    # MCsquare's widths of 100 MeV, 12.5 mm deep, behind gaps of 50 and 150 mm.
    for x_mm, skin_mm, sigma_mm in ((-60, 0, 5.23), (60, 100, 6.91)):
        profile = delivery.dose_at(np.array([x_mm, skin_mm + 12.5, 0]) + np.outer(offsets, (0, 0, 1)))
        assert np.ptp(offsets[profile > profile.max() / 2]) / 2.355 == pytest.approx(sigma_mm, rel=0.04)


def test_air_gaps_are_stored_and_have_a_gradient_and_moments():
    delivery, rng = shifted_spots(stepped_tank(80)), np.random.default_rng(3)
    points = np.array([[-58, 15, 2.0], [63, 95, -4], [55, 100, 0], [-66, 22, 1]])
    doses = delivery.dose_at(points)
    assert ProtonDelivery.from_plain(delivery.to_plain()).dose_at(points) == pytest.approx(doses, rel=1e-5)
    model = BeamLookUps(delivery.beams).influence([SamplePoints(points)])
    weights, slopes = rng.random(12), rng.random((1, 1, 4))
    assert np.vdot(model.doses(weights), slopes) == pytest.approx(model.gradient(slopes) @ weights, rel=1e-5)
    errors = ErrorModel(setup_sd_mm=2, rotation_sd_deg=0, range_sd_percent=3)
    for correlation in ("beam", "ray", "spot"):
        # The spots are far apart, so each side is that of a beam with one gap for all.
        found = []
        for one in (delivery, *(shifted_spots(stepped_tank(80), gap_mm) for gap_mm in (50, 130))):
            modes = Modes(one.beams, errors, correlation, 0.01)
            exact = np.sqrt(covariance(modes, one.weights, points, 1).diagonal())
            found.append([dose_moments(modes, one.weights, points).sigma(1), exact])
        assert found[0] == pytest.approx(np.where(points[:, 0] < 0, *found[1:]), rel=0.05)
