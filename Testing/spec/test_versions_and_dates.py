import pytest

from robust_gamma_plan import GammaKnifeSettings, InputError
from robust_gamma_plan._spec.plan_spec import spec_from_plain


@pytest.mark.parametrize("version", [1, 1.0, "1", "1.0"])
def test_version_one_however_it_is_spelled(version):
    assert spec_from_plain({"format_version": version, "seed": 5}).seed == 5


@pytest.mark.parametrize(
    ("version", "cause"),
    [("99", "update"), (99.0, "update"), (1.5, "whole number"), (True, "whole number"), (0, "whole number")],
)
def test_any_other_version_is_refused(version, cause):
    with pytest.raises(InputError, match=cause):
        spec_from_plain({"format_version": version})


@pytest.mark.parametrize(
    "text", ["2024-03-09", "20240309", "2024/3/9", " 2024.03.09", "2024-03-09T14:30:00Z"]
)
def test_a_date_with_its_year_first_is_read(text):
    settings = GammaKnifeSettings(calibration_date="2024-02-08", treatment_date=text)
    assert settings.years_of_decay == pytest.approx(30 / 365.25)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("09/03/2024", "ambiguous"),
        ("9.3.24", "ambiguous"),
        ("2024-02-30", "treatment_date is '2024-02-30'"),
        (None, "both"),
    ],
)
def test_a_doubtful_date_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        GammaKnifeSettings(calibration_date="2024-02-08", treatment_date=text)
