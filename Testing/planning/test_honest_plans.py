"""What a plan writes and claims is true, or is not claimed."""

import numpy as np
import pytest

from beam_phantoms import slab_case
from robust_gamma_plan import (
    Case,
    ErrorModel,
    LimitsError,
    PlanSpec,
    Target,
    evaluate,
    plan,
    read_dose,
    write_result,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._planning.preparation import prepare
from support import ball_points, small_case, small_spec, values_at


@pytest.mark.slow
def test_the_written_dose_reaches_down_to_two_percent_and_its_audit_agrees(small_plan, tmp_path):
    write_result(small_plan, tmp_path, export=["dicom"])
    for name in ("dose-wide.nrrd", "rtdose.dcm"):
        gy = read_dose(tmp_path / name).values
        assert max(gy.take([0, -1], axis).max() for axis in range(3)) <= 0.02 * gy.max()
    far = ball_points((20, 10, 8), 4, 2000)
    true_gy = small_plan._delivery.dose_at(far).mean()
    assert values_at(small_plan.wide_dose, far).mean() == pytest.approx(true_gy, abs=0.002 * float(gy.max()))
    audit = evaluate(small_case(), small_plan.spec, read_dose(tmp_path / "rtdose.dcm"))
    ours, theirs = (result.summary["targets"]["Tumour"] for result in (small_plan, audit))
    for key in ("coverage", "coverage_probability", "paddick", "gradient_index", "v12gy_cc"):
        assert theirs[key] == pytest.approx(ours[key], rel=0.01)


@pytest.mark.slow
def test_coverage_is_that_of_the_shape_and_not_of_the_optimisers_points():
    axes = (6.1, 4.4, 5.3)
    case = Case([ellipsoid("Tumour", (0.2, 0.1, 0), axes, 0.4), small_case().structure("Body")])
    result = plan(case, small_spec(robustness="none"))
    covered = np.mean(values_at(result.dose, ball_points((0.2, 0.1, 0), axes, 200_000)) >= 14)
    assert result.summary["targets"]["Tumour"]["coverage"] == pytest.approx(covered, abs=0.004)


@pytest.mark.rough
def test_a_plan_that_breaks_a_limit_is_no_plan():
    with pytest.raises(LimitsError, match="D5% <= 15 Gy"):
        plan(
            small_case(),
            small_spec(robustness="none", limits=["Tumour: D99% >= 14.9 Gy", "Tumour: D5% <= 15 Gy"]),
        )


@pytest.mark.slow
def test_the_closed_form_sigma_counts_a_rotation():
    case = Case([ellipsoid("T", (0, 0, 30), 8, 1), ellipsoid("Body", 0, (50, 45, 60), 2.5)])
    errors = ErrorModel(
        setup_sd_mm=0, rotation_sd_deg=2, rotation_centre_mm=(0, 0, 0), range_sd_percent=0, truncate_sd=6
    )
    settings = {"modality": "protons", "robustness": "analytic", "beams": {"gantry_deg": [0], "voxel_mm": 2}}
    result = plan(case, PlanSpec(targets=[Target("T", 20)], errors=errors, **settings))
    # Across the beam, the turn moves the target by 30 mm × 2° / √3, through the dose's slope.
    line = np.outer(np.arange(5, 25, 0.5), (1, 0, 0)) + np.array([0, 0, 30])
    slope = np.abs(np.gradient(values_at(result.dose, line), 0.5)).max()
    sigma = values_at(result._volumes["dose-sigma-systematic"], line).max()
    assert sigma == pytest.approx(slope * 30 * np.radians(2) / np.sqrt(3), rel=0.12)
    assert any("rotation" in warning for warning in result.warnings)


@pytest.mark.slow
def test_least_squares_angles_claim_no_gap():
    beams, conformal = (
        {"gantry_deg": [0, 60, 120, 240], "voxel_mm": 5},
        {"norm": "l2", "angles": 3, "wedges": False},
    )
    spec = PlanSpec(
        targets=[Target("Tumour", 50)],
        modality="conformal",
        robustness="none",
        beams=beams,
        conformal=conformal,
    )
    summary = plan(slab_case(), spec).summary
    assert summary["optimality_gap"] is None and any("no gap" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"protons": {"layer_spacing_mm": 4}}, "protons.layer_spacing_mm"),
        ({"modality": "protons", "scenario_dose": "linear"}, "scenario_dose"),
        ({"modality": "imrt", "gamma_knife": {"max_shots": 3}}, "gamma_knife.max_shots"),
        ({"modality": "protons", "protons": {"correlation": "ray"}}, "protons.correlation"),
        ({"robustness": "expected", "cvar_percent": 20}, "cvar_percent"),
        ({"errors": {"truncate_sd": 2, "structures": [{"name": "Nerve", "octant_sd": 0.1}]}}, "truncate_sd"),
        ({"errors": {"range_sd_percent": 3}}, "range error"),
    ],
)
def test_a_setting_that_does_not_apply_is_named(settings, named):
    warnings = prepare(small_case(), small_spec(**settings)).warnings
    (warning,) = [text for text in warnings if "no CT" not in text]
    assert named in warning
