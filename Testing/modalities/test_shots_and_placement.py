import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from robust_gamma_plan import Grid, Structure, Volume
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._modalities.gamma_knife.machine import read_machine
from robust_gamma_plan._modalities.gamma_knife.placement import grassfire, spread_through
from robust_gamma_plan._modalities.gamma_knife.shots import BLOCKED, Shots, sequence


@given(arrays(float, (2, 8, 3), elements=st.one_of(st.just(0), st.floats(0, 5))))
def test_sequencing_keeps_every_sector_time_and_wastes_none(minutes):
    shots = sequence(minutes)
    assert shots.sector_minutes(minutes.shape) == pytest.approx(minutes, abs=1e-5)
    assert shots.minutes @ shots.settings(minutes.shape) == pytest.approx(minutes.ravel(), abs=1e-5)
    assert shots.minutes.sum() == pytest.approx(minutes.sum(axis=2).max(axis=1).sum(), abs=1e-5)


def test_one_large_sector_lengthens_the_shortest_shot():
    shots = Shots(np.zeros(2, int), np.array([[0, 1] + [BLOCKED] * 6, [2] + [0] * 7]), np.ones(2))
    assert 60 * shots.shortest_minutes(read_machine()) == pytest.approx([5.5, 8.8])


def test_grassfire_packs_a_snowman_largest_sphere_first():
    grid = Grid.covering((-10, -10, -10), (20, 10, 10), 0.5)
    points = grid.points_mm()
    inside = (np.linalg.norm(points, axis=1) < 8.6) | (np.linalg.norm(points - (12.5, 0, 0), axis=1) < 4.7)
    found = grassfire(Structure("T", Volume(inside.reshape(grid.shape), grid)), (4, 8, 16))
    assert found == pytest.approx(np.array([[0, 0, 0], [12.5, 0, 0]]), abs=0.6)


def test_a_target_smaller_than_any_sphere_still_gets_an_isocentre():
    assert grassfire(ellipsoid("T", (3, 4, 5), 1.2), (4, 8, 16)) == pytest.approx(np.array([[3, 4, 5]]))


def test_dense_isocentres_fill_the_target():
    target = ellipsoid("T", 0, (12, 6, 6))
    centres = spread_through(target, 20, np.random.default_rng(0))
    assert target.contains(centres).all()
    assert np.linalg.norm(target.samples_mm()[:, None] - centres, axis=2).min(axis=1).max() < 5
