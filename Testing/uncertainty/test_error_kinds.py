import numpy as np
import pytest

from robust_gamma_plan import Case, ErrorModel, Grid, InputError, Move, StructureErrors, Volume
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._evaluate.dose_field import DoseField
from robust_gamma_plan._evaluate.histograms import split_sigma
from robust_gamma_plan._evaluate.structure_dose import StructureDose
from robust_gamma_plan._spec.goals import MEAN
from robust_gamma_plan._uncertainty.drawing import draw_scenarios
from robust_gamma_plan._uncertainty.landmarks import read_landmarks

CASE = Case(
    [ellipsoid("T", (3, 0, 0), 6), ellipsoid("Other", (5, 0, 0), 5), ellipsoid("Organ", (-6, 0, 0), 2)]
)
GRID = Grid.covering(np.full(3, -25), np.full(3, 25), 1)
RAMP = DoseField([Volume((30 + GRID.points_mm()[:, 0]).reshape(GRID.shape).astype(np.float32), GRID)])


def drawn(count=512, fractions=1, **errors):
    model = ErrorModel(**{"setup_sd_mm": 0, "rotation_sd_deg": 0, "truncate_sd": 6} | errors)
    return draw_scenarios(model, count, np.zeros(3), np.random.default_rng(0), fractions, CASE)


def mean_doses(name, scenarios):
    return StructureDose(CASE.structure(name), RAMP, name == "T").simulated([MEAN], scenarios)[0]


def test_errors_add_up_and_a_structures_own_leave_the_others_alone():
    scenarios = drawn(
        setup_sd_mm=0.3,
        random_sd_mm=0.8,
        fractions=4,
        structures=[StructureErrors(name="t", shift_sd_mm=1.2)],
    )
    assert mean_doses("Organ", scenarios).std() == pytest.approx(0.5, rel=0.07)
    assert mean_doses("T", scenarios).std() == pytest.approx(1.3, rel=0.07)
    sigmas = split_sigma(StructureDose(CASE.structure("Organ"), RAMP), scenarios)[0]
    assert sigmas.mean(axis=1) == pytest.approx([0.5, 0.3, 0.4], rel=0.1)


def test_a_table_of_moves_keeps_its_probabilities():
    moves = [
        Move(shift_mm=(2, 0, 0), probability=0.25),
        Move(matrix=np.diag([1.1, 1, 1, 1]), probability=0.75),
    ]
    doses, counts = np.unique(mean_doses("Organ", drawn(moves=moves)).round(3), return_counts=True)
    assert (doses, counts.tolist()) == (pytest.approx([23.4, 26]), [384, 128])


def test_other_contours_are_scenarios():
    doses = np.sort(
        mean_doses("T", drawn(20, structures=[StructureErrors(name="T", other_contours=["Other"])]))
    )
    assert doses == pytest.approx([33] * 10 + [35] * 10, abs=0.05)


@pytest.mark.parametrize("kind", [{"octant_sd": 0.2}, {"boundary_sd_mm": 0.7}])
def test_volume_factors_are_the_jacobians_of_the_deformation(kind):
    own = drawn(300, structures=[StructureErrors(name="T", **kind)]).own["T"]
    points = CASE.structure("T").samples_mm()[::300]
    moved, sizes = own.apply(points)
    slopes = np.stack(
        [own.apply(points + 1e-3 * axis)[0] - own.apply(points - 1e-3 * axis)[0] for axis in np.eye(3)], -1
    )
    assert np.quantile(np.abs(np.abs(np.linalg.det(slopes / 2e-3)) - sizes), 0.98) < 0.01
    assert sizes.std() > 0.03
    if "boundary_sd_mm" in kind:
        assert (moved - points).std(axis=(0, 1)) == pytest.approx(0.7, rel=0.1)


def test_the_measured_error_has_the_shifts_of_the_thesis():
    shifts = drawn(4000, landmarks="gamma-knife").transforms[:, :, 3]
    assert shifts.std(axis=0) == pytest.approx([0.22, 0.21, 0.32], abs=0.012)


@pytest.mark.parametrize(("delimiter", "point"), [(",", "."), (";", ",")])
def test_a_landmark_file_gives_the_affine_errors_that_made_it(tmp_path, delimiter, point):
    planned, errors = (
        np.vstack([np.eye(3), -np.ones(3)]) * 50,
        np.eye(3, 4) + np.array([[[0.01, 0, 0, 0.5]], [[0, 0.02, 0, -1]]]),
    )
    rows = [[f"day {n}", *p, *(e @ (*p, 1))] for n, e in enumerate(errors) for p in planned]
    lines = [
        delimiter.join(map(str, row)).replace(".", point)
        for row in [["Set", "L", "P", "S", "moved_l", "moved_p", "moved_s"], *rows]
    ]
    (tmp_path / "marks.csv").write_text("\n".join(["Our phantom", *lines]), "utf-8-sig")
    assert read_landmarks(tmp_path / "marks.csv") == pytest.approx(errors, abs=1e-9)
    (tmp_path / "marks.csv").write_text("\n".join(lines[:-1]))
    with pytest.raises(InputError, match="'day 1' lie in one plane"):
        read_landmarks(tmp_path / "marks.csv")
