import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation

from dicom_files import circle
from robust_gamma_plan import Grid, InputError, Structure, Volume
from robust_gamma_plan._anatomy.contours import rasterise, trace

NO_SLICES = np.zeros((0, 3))


def filled(polygons, slices=NO_SLICES):
    return Structure("ROI", rasterise("ROI", polygons, np.array(slices)))


@given(
    radii=st.lists(st.floats(2, 30), min_size=4, max_size=25),
    step=st.floats(0.4, 5),
    turn=st.tuples(*[st.floats(-2, 2)] * 3),
    clockwise=st.booleans(),
)
def test_a_prism_keeps_its_volume_and_centre_in_any_orientation(radii, step, turn, clockwise):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False) * (-1 if clockwise else 1)
    x, y = radii * np.cos(angles), radii * np.sin(angles)
    cross = x * np.roll(y, -1) - y * np.roll(x, -1)
    centre = [(v + np.roll(v, -1)) @ cross / (3 * cross.sum()) for v in (x, y)] + [1.5 * step]
    place = Rotation.from_rotvec(turn).apply
    found = filled([place(np.column_stack([x, y, 0 * x + k * step])) + 70 for k in (2, 0, 3, 1)])
    assert found.volume_cc == pytest.approx(abs(cross.sum()) / 2 * 4 * step / 1000, rel=0.004)
    assert found.centre_mm == pytest.approx(place(centre) + 70, abs=0.02 * max(radii))


@given(arrays(bool, (6, 5, 3)).filter(lambda mask: mask.any(axis=(0, 1)).all()))
def test_any_mask_survives_being_traced_and_filled(values):
    grid = Grid(values.shape, (5, -7, 3), np.diag([-2, 3, 1.5]))
    assert (filled(list(trace(Volume(values, grid)))).contains(grid.points_mm()) == values.ravel()).all()


def test_holes_keyholes_islands_and_repeats():
    outer, inner, island = circle(10, 0), circle(5, 0), circle(2, 0)
    keyhole = np.vstack([outer, outer[:1], inner[:1], inner[::-1]])
    for plane, area in (
        ([outer, inner], 75),
        ([keyhole], 75),
        ([outer, inner, island], 79),
        ([outer, outer], 100),
    ):
        found = filled([polygon + np.array([0, 0, z]) for polygon in plane for z in (0, 2)])
        assert found.volume_cc == pytest.approx(np.pi * area * 4 / 1000, rel=0.003)
        assert found.contains(np.array([[3.5, 0, 0], [0, 0, 0]])).tolist() == [area == 100, area != 75]


@pytest.mark.parametrize(
    ("planes", "slices", "length_mm"),
    [
        ([0, 1, 2, 10, 11], [], 5),
        ([0, 1, 2, 5, 8, 11], [], 13),
        ([4], [0, 2, 4, 6], 2),
        ([0, 6], [0, 2, 4, 6], 4),
        ([0, 4, 8], [0, 2, 4, 6, 8], 12),
    ],
)
def test_gaps_uneven_slices_and_single_planes(planes, slices, length_mm):
    found = filled([circle(10, z) for z in planes], np.outer(slices, (0, 0, 1)))
    assert found.volume_cc == pytest.approx(np.pi * length_mm / 10, rel=0.01)


def test_nonsense_is_refused_and_lines_are_empty():
    assert filled([np.array([[0.0, 0, 0], [1, 1, 0], [2, 2, 0]])]).is_empty
    for polygons in ([circle(1e7, 0)], [circle(np.nan, 0)], [circle(9, 0), circle(5, 0)[:, ::-1]]):
        with pytest.raises(InputError, match="contours of 'ROI'"):
            filled(polygons)
