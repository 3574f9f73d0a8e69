"""What must not change a figure: where the case lies, how it is stored, and what things are called."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robust_gamma_plan import Case, ErrorModel, Grid, PlanSpec, Structure, Target, Volume, evaluate
from robust_gamma_plan._anatomy.phantoms import ellipsoid

GRID = Grid.covering((-24, -24, -24), (24, 24, 24), 1)
DOSE = Volume(30 * np.exp(-((GRID.points_mm() - 0.4) ** 2 @ (0.010, 0.016, 0.013))).reshape(GRID.shape), GRID)
SHAPES = ellipsoid("T", (0.2, 0, 0.3), (6.5, 5, 5.5), 0.6), ellipsoid("O", (11, 2, -1), (3, 4, 6), 0.6)


def figures(structures, dose, names=("T", "O")):
    target, organ = names
    spec = PlanSpec(
        targets=[Target(target, 16)],
        goals=[f"{organ}: Dmax <= 19 Gy", f"{organ}: V8Gy <= 50 %"],
        errors=ErrorModel(setup_sd_mm=0.6, rotation_sd_deg=0),
    )
    summary = evaluate(Case(structures), spec, dose).summary
    records = summary["targets"][target], *(summary["structures"][name] for name in names), *summary["goals"]
    found = {(n, key): v for n, own in enumerate(records) for key, v in own.items() if isinstance(v, float)}
    return found | {"findings": len(summary["verdict"]["findings"])}


@pytest.fixture(scope="module")
def usual():
    return pytest.approx(figures(SHAPES, DOSE), rel=0.006, abs=0.015)


@settings(max_examples=4)
@given(
    st.tuples(*[st.floats(-900, 900)] * 3),
    st.permutations(range(3)),
    st.tuples(*[st.sampled_from((1, -1))] * 3),
)
@pytest.mark.slow
def test_moving_turning_and_mirroring(usual, shift, order, signs):
    turn = np.eye(3)[order] * signs

    def moved(volume):
        grid = volume.grid
        return Volume(volume.values, Grid(grid.shape, turn @ grid.origin_mm + shift, turn @ grid.steps_mm))

    assert figures([Structure(s.name, moved(s.mask)) for s in SHAPES], moved(DOSE)) == usual


@pytest.mark.slow
def test_a_finer_grid_of_the_same_dose(usual):
    assert figures(SHAPES, DOSE.resampled(Grid.covering(*GRID.bounds_mm, 0.5))) == usual


@pytest.mark.few_scenarios
def test_other_names_in_another_order():
    renamed = [Structure("Ä organ", SHAPES[1].mask), Structure("z:1", SHAPES[0].mask)]
    assert figures(renamed, DOSE, ("z:1", "Ä organ")) == figures(SHAPES, DOSE)
