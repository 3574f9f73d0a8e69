"""A margin of nothing on one side leaves no film of the parent's surface behind."""

import numpy as np
import pytest

from robust_gamma_plan import Case
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._planning.derivation import derived


@pytest.mark.parametrize("margin", ["3 mm (superior 0 mm)", "(3, 3, 0) mm"])
def test_a_shrunk_ball_keeps_its_distance_from_the_surface_within_each_slice(margin):
    core = derived(Case([ellipsoid("Ball", 0, 7, spacing_mm=1)]), f"Core = Ball - {margin}", ())
    x, y, z = core.surface_mm.T
    # A disc of 3 mm about each of its points lies within the ball.
    assert np.hypot(np.hypot(x, y) + 3, z).max() == pytest.approx(7, abs=0.3)
