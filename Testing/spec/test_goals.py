import pytest
from hypothesis import given
from hypothesis import strategies as st

from robust_gamma_plan import InputError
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
