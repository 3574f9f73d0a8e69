"""What is reported, against what the files show."""

import numpy as np
import pytest

from robust_gamma_plan import (
    BeamSettings,
    Case,
    ErrorModel,
    Grid,
    PlanSpec,
    Structure,
    Target,
    Volume,
    evaluate,
    plan,
    read_case,
    read_dose,
    with_prior_course,
    write_result,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._evaluate.as_written import WrittenGrid
from robust_gamma_plan._evaluate.dose_field import RecomputedField
from robust_gamma_plan._evaluate.evaluation import evaluate_dose
from robust_gamma_plan._evaluate.whole_dose import whole_dose
from robust_gamma_plan._planning.asking import ask
from robust_gamma_plan._planning.preparation import prepare
from robust_gamma_plan._uncertainty.scenarios import NOMINAL
from support import small_case, small_spec, values_at

HEAD = ellipsoid("Body", 0, (45, 52, 48), 2.5)


def tail_gy(points_mm):
    return (30 * 2 ** (-points_mm[:, 0] / 2)).astype(np.float32)


def on(grid, dose_at):
    return Volume(dose_at(grid.points_mm()).reshape(grid.shape), grid)


def in_voxels(structure):
    """Points all through its voxels, with their faces and corners."""
    offsets = np.argwhere(np.ones((5, 5, 5))) / 4 - 0.5
    return structure.mask.grid.to_mm((np.argwhere(structure.mask.values)[:, None] + offsets).reshape(-1, 3))


@pytest.mark.parametrize("written_to_mm", [20, 0])
def test_a_limit_is_reported_at_the_written_dose_between_its_nodes(written_to_mm):
    """The organ begins near x = 3 mm, where the chord between nodes of 15 and 7.5 Gy is 6 % over the tail."""
    voxels = Grid((4, 4, 4), (3.5, 0, 0), np.eye(3))
    organ = Structure("Nerve", Volume(np.ones(voxels.shape, bool), voxels))
    around = Grid.covering((-20, -20, -20), (20, 20, 20), 4)
    case = with_prior_course(Case([organ]), Volume(np.full(around.shape, 10.0), around), 5)
    spec = PlanSpec(targets=[], limits=["Nerve: Dmax <= 11 Gy", "Nerve: Dmax <= 60 Gy EQD2"])
    written = WrittenGrid.of(Grid.covering((-4, -8, -8), (written_to_mm, 8, 8), 2))
    field = RecomputedField(
        [on(written, tail_gy), on(around, tail_gy)],
        lambda points_mm, _: lambda part: tail_gy(points_mm)[None][part],
        beams=1,
    )
    plain, summed = evaluate_dose(field, ask(case, spec), NOMINAL).goals
    nearest_mm = min(organ.dense_surface(0.1)[0][:, 0].min(), 3)  # the smooth surface bulges past the voxels
    assert plain.nominal == pytest.approx(15 - 3.75 * (nearest_mm - 2), rel=0.005)
    assert summed.nominal == pytest.approx(plain.nominal * (plain.nominal + 2) / 4 + 10, rel=0.002)


def test_the_whole_dose_keeps_the_fine_nodes_and_reaches_every_structure():
    def dose_at(points_mm):
        return (20 / (1 + (points_mm**2).sum(axis=1) / 4) ** 1.5).astype(np.float32)

    case = Case([ellipsoid("T", 0, 3), ellipsoid("Lens", (38, 0, 0), 3), HEAD])
    errors = ErrorModel(setup_sd_mm=4, rotation_sd_deg=0)
    spec = PlanSpec(targets=[Target("T", 3)], goals=["Lens: Dmax <= 1 Gy"], errors=errors)
    fine = on(Grid.covering((-12, -12, -12), (12, 12, 12), np.array([1, 1, 1.5]), 0.3), dose_at)
    whole = whole_dose(prepare(case, spec, is_audit=True), [fine], lambda grid: on(grid, dose_at))
    points = np.random.default_rng(0).uniform(-11, 11, (1000, 3))
    assert values_at(whole, points) == pytest.approx(values_at(fine, points), rel=1e-4)
    far = np.array([(41 + 3 * 4, 0, 0), (0, -52, 0), (0, 0, 48)])
    assert values_at(whole, far) == pytest.approx(dose_at(far), rel=0.02)


def lesions():
    parts = [
        ellipsoid("A", (22, -20, 12), (5, 4.5, 5)),
        ellipsoid("B", (-18, 24, -8), (6, 5, 5)),
        ellipsoid("Chiasm", (0, -25, -25), (6, 2, 2)),
    ]
    spec = PlanSpec(
        targets=[Target("A", 20), Target("B", 18)],
        goals=["Chiasm: Dmax <= 8 Gy"],
        errors=ErrorModel(setup_sd_mm=0.3),
    )
    return Case([*parts, HEAD]), spec


def photons():
    parts = [ellipsoid("T", (10, -6, 4), (11, 9, 10), 1), ellipsoid("Stem", (-18, 0, 0), (5, 5, 16), 1)]
    spec = PlanSpec(
        targets=[Target("T", 30)],
        goals=["Stem: Dmax <= 14 Gy in 95 %", "Body: Dmax <= 45 Gy"],
        modality="imrt",
        errors=ErrorModel(setup_sd_mm=1),
    )
    return Case([*parts, HEAD]), spec


@pytest.mark.slow
@pytest.mark.parametrize("request_of", [lesions, photons])
def test_the_exported_dose_passes_its_plans_audit(tmp_path, request_of):
    case, spec = request_of()
    result = plan(case, spec)
    assert result.summary["verdict"]["findings"] == []
    write_result(result, tmp_path, export=["dicom"])
    assert (tmp_path / "rtdose-fine.dcm").exists() == (request_of is lesions)
    for contours in (case, read_case(tmp_path / "rtstruct.dcm")):
        audit = evaluate(contours, spec, read_dose(tmp_path / "rtdose.dcm")).summary
        assert audit["verdict"]["findings"] == []
        for name, target in result.summary["targets"].items():
            chance = audit["targets"][name]["coverage_probability"]
            assert chance == pytest.approx(target["coverage_probability"], abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("modality", ["gamma-knife", "imrt", "protons"])
def test_a_limit_on_a_maximum_holds_in_the_files(tmp_path, modality):
    beams = BeamSettings() if modality == "gamma-knife" else BeamSettings(spacing_mm=2.5)
    spec = small_spec(limits=["Nerve: Dmax <= 8.5 Gy"], robustness="none", modality=modality, beams=beams)
    result = plan(small_case(), spec)
    write_result(result, tmp_path, export=["dicom"])
    for name in ("dose.nrrd", "rtdose.dcm"):
        highest_gy = values_at(read_dose(tmp_path / name), in_voxels(small_case().structure("Nerve"))).max()
        assert highest_gy - 1e-3 <= result.summary["goals"][0]["nominal"] <= 8.5
