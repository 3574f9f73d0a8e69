"""The Gamma Knife's table and spline against the sums that they stand for."""

import numpy as np
import pytest

from robust_gamma_plan import Grid
from robust_gamma_plan._modalities.gamma_knife.delivery import GammaKnifeDelivery
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine
from robust_gamma_plan._modalities.gamma_knife.fine_dose import dose_on_grid
from robust_gamma_plan._modalities.gamma_knife.machine import read_machine
from robust_gamma_plan._modalities.gamma_knife.sector_table import SectorTable
from robust_gamma_plan._modalities.gamma_knife.shots import sequence
from support import small_case, water_of

ENGINE, RNG = DoseEngine(read_machine(), 3), np.random.default_rng(0)
CENTRE, *OTHERS = (
    ENGINE.aim(mm, water_of(small_case())) for mm in np.array([(20.0, -12, 8), (26, -9, 4), (15, -16, 12)])
)
MINUTES = RNG.random((2, 8, 3))


def test_the_table_gives_each_sectors_rate(either_kernel):
    points = CENTRE.position_mm + np.append(
        RNG.normal(0, 6, (3000, 3)), RNG.uniform(-70, 70, (300, 3)), axis=0
    )
    table, true = SectorTable(ENGINE, CENTRE, 60), ENGINE.sector_rates(OTHERS, points)
    errors = (table.sector_rates(OTHERS, points) - true) / true.max(axis=1, keepdims=True)
    assert np.sqrt(np.mean(errors**2)) < 0.01
    shifted = table.doses(OTHERS, MINUTES)(points + 0.4, np.full(3, 0.4)).sum(axis=0)
    assert shifted == pytest.approx(MINUTES.ravel() @ true, abs=0.015 * float(shifted.max()))


def test_the_tails_of_far_shots_are_interpolated_without_harm():
    water, points = water_of(small_case()), Grid.covering((8, -24, -3), (32, 0, 19), 0.5).points_mm()
    isocentres = [CENTRE, *(ENGINE.aim(mm, water) for mm in np.array([(-10.0, -12, 12), (10, 40, -10)]))]
    minutes = RNG.random((3, 8, 3))
    true = ENGINE.dose(isocentres, minutes, points)
    found = GammaKnifeDelivery(ENGINE, isocentres, sequence(minutes)).dose_at(points)
    assert 1e-5 < np.abs(found - true).max() / true.max() < 3e-4


def test_a_spline_is_used_only_where_it_is_true():
    grid, asked = Grid.covering((8, -24, -3), (32, 0, 19), 0.5), []

    def shots(points):
        asked.append(len(points))
        return ENGINE.dose(OTHERS, MINUTES, points)

    def ripple(points):
        return 2 + np.sin(3 * points[:, 0])

    splined = dose_on_grid(shots, grid).values.ravel()
    assert sum(asked) < grid.size / 3
    assert np.abs(splined - shots(grid.points_mm())).max() < 0.003 * splined.max()
    assert np.array_equal(dose_on_grid(ripple, grid).values.ravel(), ripple(grid.points_mm()))
