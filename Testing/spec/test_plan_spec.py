import json

import pytest

from robust_gamma_plan import ErrorModel, GammaKnifeSettings, InputError, PlanSpec, Target, read_spec
from robust_gamma_plan._spec.plan_spec import spec_from_plain, spec_to_plain


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_spec_survives_its_file(tmp_path, encoding):
    spec = PlanSpec(
        targets=[Target("Tumör", 13)],
        goals=["Cochlea: Dmean ≤ 4 Gy"],
        errors=ErrorModel(setup_sd_mm=0.5),
        gamma_knife=GammaKnifeSettings(isocentres_mm=[(1, 2, 3)], max_shots=9),
    )
    (tmp_path / "spec.json").write_text(json.dumps(spec_to_plain(spec), ensure_ascii=False), encoding)
    assert read_spec(tmp_path / "spec.json") == spec
    assert spec.errors.setup_sd_mm == (0.5, 0.5, 0.5)


@pytest.mark.parametrize(
    ("plain", "cause"),
    [
        ({"robustnes": "none"}, "did you mean 'robustness'"),
        ({"errors": {"setup_sd": 1}}, "did you mean 'setup_sd_mm'"),
        ({"robustness": "worstcase"}, "did you mean 'worst-case'"),
        ({"errors": {"setup_sd_mm": [1, 2]}}, "has 2 values; give 3"),
        ({"errors": {"setup_sd_mm": -1}}, "from 0 to 10 mm"),
        ({"targets": [{"name": "T"}]}, "lacks 'prescription_gy'"),
        ({"targets": [{"name": "T", "prescription_gy": "13"}]}, "give a finite number"),
        ({"targets": [{"name": "T", "prescription_gy": float("nan")}]}, "give a finite number"),
        ({"goals": "A: Dmax < 1 Gy"}, "give a list"),
        ({"seed": True}, "give a whole number"),
        ({"scenarios": 2.5}, "give a whole number"),
        ({"coverage_percent": 0.98}, "from 50 to 100 %"),
        ({"margin_mm": 1}, "takes no margin"),
        ({"gamma_knife": {"calibration_date": "2024-01-01"}}, "needs both"),
        ({"format_version": 2}, "update RobustGammaPlan"),
        ([], "must hold a JSON object"),
    ],
)
def test_a_bad_spec_names_its_fault(plain, cause):
    with pytest.raises(InputError, match=cause):
        spec_from_plain(plain)


def test_a_key_given_twice_is_refused(tmp_path):
    (tmp_path / "spec.json").write_text('{"seed": 1, "seed": 2}')
    with pytest.raises(InputError, match="'seed' twice"):
        read_spec(tmp_path / "spec.json")
