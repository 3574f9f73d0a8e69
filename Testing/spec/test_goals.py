import pytest
from hypothesis import given
from hypothesis import strategies as st

from robust_gamma_plan import InputError
from robust_gamma_plan._spec.goal_text import parse_goal
from robust_gamma_plan._spec.goals import MAXIMUM, MEAN, MINIMUM, Metric
from support import goal_of


@pytest.mark.parametrize(
    ("demand", "metric", "at_most", "bound"),
    [
        ("Dmean <= 4 Gy", MEAN, True, 4),
        ("max<12,5gy", MAXIMUM, True, 12.5),
        ("DMIN ≥ 90 %", MINIMUM, False, 18),
        ("D95% >= 12 Gy", Metric("D", 95), False, 12),
        ("D0.03cc ≤ 1500 cGy", Metric("D", 0.03, "cc"), True, 15),
        ("D99%[Gy] > 11", Metric("D", 99), False, 11),
        ("V12Gy<5cc", Metric("V", 12, "cc"), True, 5),
        ("V95%[%] >= 98", Metric("V", 19), False, 98),
    ],
)
def test_goals_as_people_write_them(demand, metric, at_most, bound):
    goal = goal_of(f"Met 1: left : {demand}", prescription_gy=20)
    assert (goal.structure, goal.metric, goal.at_most, goal.bound) == ("Met 1: left", metric, at_most, bound)


def test_a_confidence():
    assert goal_of("Stem: Dmax <= 12 Gy in 90 % of treatments").confidence == 0.9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Dmean <= 4 Gy", "Cannot read"),
        ("A: Dmean = 4 Gy", "Cannot read"),
        ("A: Dmean <= 1 2 Gy", "Cannot read"),
        ("A: Dmean <= 4", "no unit of dose"),
        ("A: V12Gy <= 4 Gy", "no unit of volume"),
        ("A: Dmax <= 1,500 cGy", "thousands or decimals"),
        ("A: D120% <= 4 Gy", "from 0 to 100"),
        ("A: Dmax <= 1300 Gy", "from 0 to 400"),
        ("A: Dmax[Gy] <= 1300 cGy", "two different units"),
        ("A: Dmax <= 50 %", "no single prescription"),
    ],
)
def test_unclear_goals_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        goal_of(text)


@given(
    st.floats(0.01, 99),
    st.floats(0.01, 99),
    st.sampled_from([str.upper, str.lower]),
    st.sampled_from(".,"),
    st.sampled_from(["", " ", "\xa0"]),
)
def test_spelling_does_not_change_a_goal(volume, dose, case, point, space):
    goal = goal_of(
        case(f"A:{space}D{volume:.2f}{space}cc{space}<={space}{dose:.2f}{space}Gy").replace(".", point)
    )
    assert (goal.metric, goal.bound) == (Metric("D", round(volume, 2), "cc"), round(dose, 2))


@pytest.mark.parametrize(
    ("text", "metric", "at_most", "bound"),
    [
        ("Plan: time <= 25 min", Metric("time"), True, 25),
        ("plan: Beam-on time < 42,5 minutes", Metric("time"), True, 42.5),
        ("Plan: time[min] ≤ 25", Metric("time"), True, 25),
        ("Plan: MU <= 600", Metric("MU"), True, 600),
        ("Plan: Monitor units <= 1200 MU rank 2", Metric("MU"), True, 1200),
        ("A: Paddick >= 0.9", Metric("Paddick"), False, 0.9),
        ("A: Paddick CI ≥ 0,850", Metric("Paddick"), False, 0.85),
        ("A: Gradient index < 2.6 as planned", Metric("GI"), True, 2.6),
        ("A: R50% <= 4.6", Metric("R50"), True, 4.6),
        ("A: gEUD8 <= 50 Gy", Metric("EUD", 8), True, 50),
        ("A: gEUD (a = −10) >= 1900 cGy", Metric("EUD", -10), False, 19),
        ("A: Dmean <= 26 Gy(RBE)", MEAN, True, 26),
        ("A: Dmax[Gy (RBE)] <= 54", MAXIMUM, True, 54),
        ("A: V20GyE <= 30 %", Metric("V", 20), True, 30),
        ("A: Dmax <= 5400 cGy_RBE EQD2", MAXIMUM, True, 54),
    ],
)
def test_figures_of_a_plan_and_further_units(text, metric, at_most, bound):
    goal = goal_of(text)
    assert (goal.metric, goal.at_most, goal.bound) == (metric, at_most, bound)


@pytest.mark.parametrize(
    ("demand", "metric", "bound", "marks"),
    [
        ("D2cm <= 50 %", MAXIMUM, 27, {"is_far": True}),
        ("D2cm3 <= 50 %", Metric("D", 2, "cc"), 27, {}),
        ("D 2 cm³ <= 20 Gy", Metric("D", 2, "cc"), 20, {}),
        ("Dmin >= 20 Gy in 95 %", MINIMUM, 20, {}),
        ("CV15Gy >= 700 cc", Metric("V", 15, "cc"), 700, {"is_critical_volume": True}),
        ("D95% >= 100 Gy BED10", Metric("D", 95), 100, {"is_bed": True, "alpha_beta_gy": 10}),
        ("Dmax (BED₂,₅) <= 90 Gy rank 1", MAXIMUM, 90, {"is_bed": True, "alpha_beta_gy": 2.5}),
        ("V60Gy BED <= 5 cc in 90 %", Metric("V", 60, "cc"), 5, {"is_bed": True}),
    ],
)
def test_what_only_a_case_can_settle_is_marked(demand, metric, bound, marks):
    written = parse_goal(f"Tumour bed: {demand}", prescription_gy=54)
    found = {key: value for key, value in vars(written).items() if value and key not in ("goal", "has_rank")}
    assert (written.goal.metric, written.goal.bound, found) == (metric, bound, marks)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Plan: time <= 25", "in min"),
        ("Plan: time <= 25 Gy", "in min"),
        ("Plan: time <= 1 h", "Cannot read"),
        ("Plan: time >= 25 min", "worse plan"),
        ("Plan: time <= 0 min", "from 0.1"),
        ("A: time <= 25 min", "begin it with 'Plan:'"),
        ("Plan: MU <= 1,200", "thousands"),
        ("Plan: MU <= 12.000", "thousands"),
        ("A: Paddick >= 90 %", "without a unit"),
        ("A: Paddick >= 1.2", "from 0.01 to 1"),
        ("A: Paddick <= 0.9", "worse plan"),
        ("A: Paddick >= 0.9 in 95 %", "remove its confidence"),
        ("A: CI <= 1.2", "Cannot read"),  # there are several, of both directions
        ("A: D2cm >= 20 Gy", "worse plan"),
        ("A: Dmax <= 25 min", "no unit of dose"),
        ("A: CV15Gy >= 700", "no unit of volume"),
        ("A: gEUD <= 50 Gy", "Cannot read"),
        ("A: gEUD0 <= 50 Gy", "exponent"),
        ("A: gEUD8 <= 50 Gy EQD2", "cannot be in EQD2"),
        ("A: GI <= 3 BED10", "cannot be in BED"),
        ("A: D95% >= 100 % BED10", "no share"),
        ("A: Dmax <= 90 Gy BED100", "α/β"),
        ("A: Dmax <= 90 Gy (BED1.2.3)", "Cannot read"),
        ("A: Dmax <= 90 Gy BED3 EQD2", "Cannot read"),
        ("A: Dmax <= 90 Gy BED3 BED10", "Cannot read"),
    ],
)
def test_unclear_figures_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        goal_of(text, prescription_gy=20)
