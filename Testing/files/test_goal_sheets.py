import pytest
from hypothesis import given
from hypothesis import strategies as st

from robust_gamma_plan import Case, InputError, read_goals
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._spec.goals import parse_goal

CASE = Case([ellipsoid(name, (0, 0, 0), 2) for name in ("Nerv Ü", "Ствол", "GTV_1")])
LAYOUTS = [
    ["{name}: Dmean <= {n} Gy", "gtv 1: V12Gy >= 98 %"],
    ["{name}|Dmean <= {n} Gy", "gtv 1|V12Gy >= 98 %"],
    ["Structure|Goal|Comment", "{name}|Dmean <= {n} Gy|hearing", "gtv 1|V12Gy >= 98 %|"],
    ["|Unit|Value|Operator|ROI name|Metric", "|Gy|{n}|<=|{name}|mean", "|%|98|>=|gtv 1|V12Gy"],
    [
        "Structure Name|Query|Metric Type|Target|Tolerance",
        "{name}|Mean[Gy] |max|{n}|9",
        "gtv 1|V12Gy[%]|Min|98|9",
    ],
]
ENCODINGS = [("utf-8", "Ствол"), ("utf-8-sig", "Nerv Ü"), ("utf-16", "Ствол"), ("utf-16-le", "Nerv Ü")]


@given(
    layout=st.sampled_from(LAYOUTS),
    locale=st.sampled_from([(",", "4.5"), (";", "4,5"), ("\t", "4,5")]),
    text=st.sampled_from([*ENCODINGS, ("cp1252", "Nerv Ü"), ("cp1251", "Ствол"), ("mac_roman", "Nerv Ü")]),
    top=st.sampled_from([[], ["sep=|"], ["Clinical goals, version 2||", "||", ""]]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_a_sheet_means_the_same_however_it_was_saved(tmp_path_factory, layout, locale, text, top, end):
    path = tmp_path_factory.mktemp("sheet") / "goals.csv"
    lines = [
        line.replace("|", locale[0]).format(name=text[1], n=locale[1]) for line in [*top, *layout, "||", ""]
    ]
    path.write_bytes(end.join(lines).encode(text[0]))
    goals = [parse_goal(goal) for goal in read_goals(path, CASE)]
    assert [(g.structure, g.metric.kind, g.at_most, g.bound) for g in goals] == [
        (text[1], "mean", True, 4.5),
        ("gtv 1", "V", False, 98),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"Structure,Goal\nGTV_1,Dmean <= 4 Gy\nGTV_1,Dmean ? 4 Gy", "line 3: Cannot read the goal"),
        (b"GTV_1,Dmean = 4 Gy\nGTV_1,Dmean <= 4 Gy", "line 1: Cannot read the goal"),
        (b"GTV_2;Dmean <= 4 Gy", "No structure is named 'GTV_2'; use one of"),
        (b"GTV_1;Dmax <= 1.500 cGy", "thousands"),
        (b"Structure,Metric,Operator,Unit,Value\nGTV_1,Dmean,<=,Gy,4,5", "line 2"),
        (b"", "no goals"),
        (b"PK\3\4 a workbook", "save it as CSV"),
    ],
)
def test_a_doubtful_sheet_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "goals.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_goals(tmp_path / "goals.csv", CASE)
