import zipfile
from xml.sax.saxutils import escape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from robust_gamma_plan import Case, InputError, read_goals
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._spec.goal_text import parse_goal
from support import goal_of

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
    goals = [goal_of(goal) for goal in read_goals(path, CASE)]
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
        (b"Structure,Goal\n,Dmax < 4 Gy", "line 2: its structure is empty"),
        (b"Volume,Goal\nGTV_1,Dmax < 4 Gy", "no column is titled Structure"),
        (b"Structure,Metric,Type,Limit (cGy)\nGTV_1,Dmax[Gy],max,4", "two different units"),
        (b"Structure,Goal\nGTV_1,Dmax < 4 Gy\nTotal,Dmax < 9 Gy", "line 3: No structure is named 'Total'"),
        (b"\xd0\xcf\x11\xe0 an old workbook", r"is an \.xls"),
        (b"PK\3\4 a workbook", "save it as CSV"),
    ],
)
def test_a_doubtful_sheet_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "goals.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_goals(tmp_path / "goals.csv", CASE)


def bounds(path):
    return [(goal.bound, goal.metric.unit, goal.confidence) for goal in map(goal_of, read_goals(path, CASE))]


@pytest.mark.parametrize(
    "content",
    [
        "GTV_1;Dmean <= 3.25E+00 Gy\nGTV_1;D2e-2cc < 1,250E+03 cGy",
        "GTV_1: Dmean <= 325e-2 Gy\nGTV_1: Dmax <= 1.250E+03 cGy",
        "ROI;Metric;Type;Limit;Score\n;-;;[cGy];points\nGTV_1;Mean;max;325;5\nGTV_1;Max;max;12.5 Gy;7\n"
        "Total;;;;12",
        "ROI;;Metric;Type;Limit (Gy);\n-;;-;-;-\nGTV_1;;Mean;max;3,25;\nGTV_1;;Max;max;12,5;\n;;Sum:;;15,75;",
        ";GTV_1;;Dmean;<=;3.25;Gy\n;GTV_1:;;Dmax;<=;12.5 Gy;Gy",
    ],
)
def test_exponents_units_empty_columns_and_totals(tmp_path, content):
    (tmp_path / "goals.csv").write_text(content)
    assert bounds(tmp_path / "goals.csv") == [(3.25, "Gy", None), (12.5, "Gy", None)]


def write_workbook(path, sheets, after=""):
    """A cell is text, or a stored number and its style: 1 and 2 are percentages, 3 and 4 units, 5 a date."""
    office, texts = "http://schemas.openxmlformats.org/officeDocument/2006/relationships", []
    main = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'

    def cell(place, value):
        if isinstance(value, tuple):
            return f'<c r="{place}" s="{value[1]}"><v>{value[0]}</v></c>'
        texts.append(f"<si><r><t>{escape(value[:1])}</t></r><r><t>{escape(value[1:])}</t></r></si>")
        return f'<c r="{place}" t="s"><v>{len(texts) - 1}</v></c>'

    parts, listed, links = {}, "", {"styles": "styles", "sharedStrings": "sharedStrings"}
    for n, (name, rows) in enumerate(sheets.items()):
        data = ""
        for r, row in enumerate(rows, 3):
            cells = [
                cell(f"{column}{r}", one)
                for column, one in zip(("B", "C", "E", "Z", "AA", "AB"), row, strict=False)
                if one
            ]
            data += f'<row r="{r}">{"".join(cells)}</row>'
        parts[f"s{n}"], links[f"s{n}"] = (
            f"<worksheet {main}><sheetData>{data}</sheetData>{after}</worksheet>",
            "worksheet",
        )
        listed += f'<sheet name="{name}" state="{"hidden" if name == "Old" else "visible"}" r:id="s{n}"/>'
    codes = ["[Blue]0.0%", "0&quot;%&quot;", r"0.0\ &quot;cGy&quot;"]
    formats = "".join(f'<numFmt numFmtId="{n}" formatCode="{code}"/>' for n, code in enumerate(codes, 164))
    styles = "".join(f'<xf numFmtId="{n}"/>' for n in (0, 9, 164, 165, 166, 16))
    parts["styles"] = (
        f"<styleSheet {main}><numFmts>{formats}</numFmts><cellXfs>{styles}</cellXfs></styleSheet>"
    )
    parts["sharedStrings"] = f"<sst {main}>{''.join(texts)}</sst>"
    parts["workbook"] = f'<workbook {main} xmlns:r="{office}"><sheets>{listed}</sheets></workbook>'
    related = "".join(
        f'<Relationship Id="{n}" Type="{office}/{kind}" Target="{n}.xml"/>' for n, kind in links.items()
    )
    with zipfile.ZipFile(path, "w") as packed:
        packed.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{related}</Relationships>")
        for name, text in parts.items():
            packed.writestr(f"xl/{name}.xml", text)
    return path


HEADER = ["Structure", "Metric", "Relation", "Value", "Unit", "Confidence"]


def test_a_workbook_means_what_its_cells_show(tmp_path):
    rows = [
        HEADER,
        ["Ствол", "V12Gy", ">=", (0.97, 1), "%", (0.9, 2)],
        ["", "V20Gy", "<", ("7.0000000000000007E-2", 2)],
        ["GTV 1", "V9Gy", "<", (35, 3)],
        ["GTV 1", "Dmax", "<=", (1250, 4)],
        ["GTV 1", "Dmean", "<=", ("4.0999999999999996", 0), "Gy"],
    ]
    sheets = {"Cover": [["Protocol 7"]], "Old": [["GTV_1: Dmax < 1 Gy"]], "Goals": rows, "Empty": []}
    path = write_workbook(
        tmp_path / "goals.xlsx", sheets, '<mergeCells><mergeCell ref="B4:B5"/></mergeCells>'
    )
    assert bounds(path) == [
        (97, "%", 0.9),
        (7, "%", None),
        (35, "%", None),
        (12.5, "Gy", None),
        (4.1, "Gy", None),
    ]
    assert read_goals(path)[1] == "Ствол: V20Gy < 7 %"


@pytest.mark.parametrize(
    ("sheets", "cause"),
    [
        ({"A": [HEADER, ["GTV_1", "V9Gy", "<", (45416, 5), "cc"]]}, "worksheet 'A', line 4: .*a date"),
        ({"A": [HEADER, ["GTV_1", "Dmax", "<", (0.5, 1), "Gy"]]}, "line 4: Cannot read"),
        ({"1 fx": [["GTV_1: Dmax < 9 Gy"]], "3 fx": [["GTV_1: Dmax < 18 Gy"]]}, "'1 fx', '3 fx' could each"),
        ({"A": [["GTV_1: Dmax < 9 Gy"]], "B": [["GTV_1: Dmax < 9"]]}, "worksheet 'B'"),
        ({"A": []}, "no goals"),
    ],
)
def test_a_doubtful_workbook_is_refused_with_its_cause(tmp_path, sheets, cause):
    with pytest.raises(InputError, match=cause):
        read_goals(write_workbook(tmp_path / "goals.xlsx", sheets), CASE)


@pytest.mark.parametrize(
    "text",
    [
        "Structure,Goal (EQD2)\nGTV_1,Dmax <= 54 Gy",
        "Structure,Goal \uff08EQD\u2082\uff09\nGTV_1,Dmax <= 54 Gy",
        "Structure,Goal in EQD2\nGTV_1,Dmax <= 54 Gy EQD2",
        "Structure,Metric,Relation,Limit (Gy EQD2)\nGTV_1,Dmax,<=,54",
    ],
)
def test_eqd2_in_a_title_holds_for_its_column(tmp_path, text):
    (tmp_path / "goals.csv").write_text(text, "utf-8")
    (goal,) = (goal_of(one, prescription_gy=1) for one in read_goals(tmp_path / "goals.csv"))
    assert goal.is_eqd2 and goal.bound == 54


FIGURES = [
    ("Plan", "time", True, 25),
    ("Plan", "MU", True, 600),
    ("GTV_1", "Paddick", False, 0.9),
    ("GTV_1", "EUD", True, 50),
]


def figures(path):
    return [(g.structure, g.metric.kind, g.at_most, g.bound) for g in map(goal_of, read_goals(path, CASE))]


@pytest.mark.parametrize(
    "content",
    [
        "Plan: time <= 25 min\nPlan: MU <= 600\nGTV_1: Paddick >= 0.9\nGTV_1: gEUD8 <= 50 Gy(RBE)",
        "Plan,time,<=,25,min\nPlan,MU,<=,600,MU\nGTV_1,Paddick,>=,0.9,\nGTV_1,gEUD8,<=,50 Gy(RBE),Gy(RBE)",
        "ROI;Metric;Type;Limit;Unit;Confidence\n;Beam-on time;max;25 min;min;-\n-;MU;max;600;MU;\n"
        "GTV_1;Paddick;min;0,9;-;\nGTV_1;gEUD8;max;50;Gy (RBE);",
        "ROI,Metric,Type,Limit (Gy(RBE))\nPlan,Time [min],max,25\nPlan,MU,Max.,600\nGTV_1,Paddick,min,0.9\n"
        "GTV_1,gEUD8,max,50",
        "ROI,Metric,Type,Limit (min)\nPlan,time,max,25\n\nROI,Metric,Type,Limit [MU]\nPlan,MU,max,600\n"
        "ROI,Metric,Type,Limit\n,,,[GyE]\nGTV_1,Paddick,min,0.9\nGTV_1,gEUD8,max,50",
    ],
)
def test_figures_of_a_plan_whole_or_in_columns(tmp_path, content):
    (tmp_path / "goals.csv").write_text(content)
    assert figures(tmp_path / "goals.csv") == FIGURES


def test_figures_of_a_plan_in_a_workbook(tmp_path):
    rows = [
        HEADER,
        ["Plan", "time", "max", (25, 0), "min"],
        ["", "MU", "max", (600, 0)],
        ["GTV_1", "Paddick", "min", ("0.90000000000000002", 0)],
        ["GTV_1", "gEUD8", "max", (50, 0), "Gy(RBE)"],
    ]
    assert figures(write_workbook(tmp_path / "goals.xlsx", {"Goals": rows})) == FIGURES


@pytest.mark.parametrize(
    "text",
    [
        "Structure,Goal (BED10)\nGTV_1,D95% >= 100 Gy\nGTV_1,R50 <= 4",
        "Structure,Metric,Type,Limit (Gy BED₁₀)\nGTV_1,D95%,min,100\nGTV_1,R50,max,4",
        "Structure,Metric,Type,Limit,Unit\nGTV_1,D95%,min,100,Gy BED10\nGTV_1,R50,max,4,",
    ],
)
def test_bed_in_a_title_or_a_unit_holds_for_the_doses(tmp_path, text):
    (tmp_path / "goals.csv").write_text(text, "utf-8")
    found = map(parse_goal, read_goals(tmp_path / "goals.csv"))
    assert [(one.goal.bound, one.alpha_beta_gy) for one in found] == [(100, 10), (4, None)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("ROI,Metric,Type,Limit (Gy)\nPlan,time,max,25", "in min"),
        ("ROI,Metric,Type,Limit\nPlan,time,min,25 min", "worse plan"),
        ("ROI,Metric,Type,Limit (min)\nGTV_1,Dmean,min,25", "no unit of dose"),
        ("ROI,Metric,Type,Limit\n,Paddick,min,0.9", "its structure is empty"),
        ("ROI,Goal (BED10)\nGTV_1,D95% >= 100 %", "no share"),
    ],
)
def test_a_doubtful_figure_is_refused_with_its_line(tmp_path, content, cause):
    (tmp_path / "goals.csv").write_text(content)
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_goals(tmp_path / "goals.csv", CASE)


def sheet_of(tmp_path, *lines):
    (tmp_path / "goals.csv").write_text("\n".join(lines), "utf-8")
    return read_goals(tmp_path / "goals.csv")


@pytest.mark.parametrize("title", ["α/β", "alpha/beta (Gy)", "a/b"])
def test_a_bed_takes_the_alpha_beta_of_its_row(tmp_path, title):
    rows = [
        "PTV,D95% >= 100 Gy BED,10",
        "Cord,Dmax <= 50 Gy BED3,3",
        "Lung,Dmean <= 9 Gy,3",
        "Eye,Dmax < 9 Gy BED,-",
    ]
    goals = sheet_of(tmp_path, f"Structure,Goal,{title}", *rows)
    assert [parse_goal(text).alpha_beta_gy for text in goals] == [10, 3, None, None]


def test_an_alpha_beta_that_cannot_count_is_not_dropped_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="not read for goals in EQD2; give it for Cord"):
        sheet_of(tmp_path, "Structure,Goal,α/β", "Cord,Dmax <= 50 Gy EQD2,3")
    with pytest.raises(InputError, match="line 2: '10' cannot be the α/β"):
        sheet_of(tmp_path, "Structure,Goal,α/β", "Cord,Dmax <= 50 Gy BED3,10")


def test_ranks_survive_dashes_and_a_total(tmp_path):
    rows = ["Cord,Dmax <= 50 Gy,1", "Lung,Dmean <= 9 Gy,-", "Eye,Dmax <= 9 Gy,5", "Total,,6"]
    assert [parse_goal(text).goal.rank for text in sheet_of(tmp_path, "Structure,Goal,Rank", *rows)] == [
        1,
        4,
        5,
    ]
