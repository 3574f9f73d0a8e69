"""Times, escapes and hidden cells, stored as ECMA-376 says."""

import zipfile
from xml.sax.saxutils import quoteattr

import pytest

from robust_gamma_plan import InputError, read_goals
from robust_gamma_plan._io.shot_sheet import read_shots

SECOND, MINUTE, HOUR = 1 / 86_400, 1 / 1440, 1 / 24


def write(path, rows, code="", hidden_row=0, columns=""):
    """A float has the number format `code`, which is text or the number of a built-in one."""

    def cell(value):
        if isinstance(value, float):
            return f'<c s="1"><v>{value!r}</v></c>'
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>'

    data = "".join(
        f'<row hidden="{int(n == hidden_row)}">{"".join(map(cell, row))}</row>'
        for n, row in enumerate(rows, 1)
    )
    own = f'<numFmts><numFmt numFmtId="164" formatCode={quoteattr(str(code))}/></numFmts>'
    styles = f'<cellXfs><xf/><xf numFmtId="{code if isinstance(code, int) else 164}"/></cellXfs>'
    links = "".join(f'<Relationship Id="{n}" Type="x/{n}" Target="{n}.xml"/>' for n in ("styles", "sheet"))
    parts = {
        "_rels/workbook.xml.rels": links,
        "workbook.xml": '<sheets xmlns:r="r"><sheet name="Plan" r:id="sheet"/></sheets>',
        "styles.xml": own + styles,
        "sheet.xml": f"<cols>{columns}</cols><sheetData>{data}</sheetData>",
    }
    with zipfile.ZipFile(path, "w") as packed:
        for name, text in parts.items():
            packed.writestr(f"xl/{name}", f"<root>{text}</root>")
    return path


def shot(folder, title, stored, code):
    rows = [["X", "Y", "Z", "Collimator", title, "Gap (min)"], [100, 100, 100, 8, stored, stored]]
    return read_shots(write(folder / "shots.xlsx", rows, code)).shots[0]


@pytest.mark.parametrize(
    ("title", "stored", "code", "minutes"),
    [
        ("Time", 4.75 * HOUR, 20, 4.75),  # typed as 4:45
        ("Time (min)", 4.75 * HOUR, "[$-409]hh:mm;@", 4.75),
        ("Time", 7 * MINUTE, "[m]", 7),
        ("Minutes", 7.25 * MINUTE, '[mm] "min"', 7.25),
        ("Time", 75.5 * MINUTE, "[mm]:ss", 75.5),
        ("Time", 100.2 * SECOND, 47, 1.67),
        ("Time", 3.5 * MINUTE, 21, 3.5),
        ("Time", 3.5 * MINUTE, 20, 3.5),
        ("Time", 61.5 * MINUTE, 46, 61.5),
        ("Time", 2.2, '[Magenta]0.0 "min"', 2.2),
    ],
)
def test_a_time_is_the_one_that_is_shown(tmp_path, title, stored, code, minutes):
    found = shot(tmp_path, title, stored, code)
    assert (found.minutes, found.gap_min) == pytest.approx((minutes, minutes))


@pytest.mark.parametrize(
    ("stored", "code", "words"),
    [
        (4.75 * HOUR, "hh:mm:ss", "4 minutes or 4 hours"),
        (4.75 * HOUR, 45, "hidden hours"),
        (4.75 * HOUR, "h:mm AM/PM", "a date"),
        (46_146.0, "mmm", "a date"),
    ],
)
def test_a_doubtful_time_is_refused(tmp_path, stored, code, words):
    with pytest.raises(InputError, match=words):
        shot(tmp_path, "Minutes", stored, code)


def test_a_row_of_sums_is_no_shot_wherever_its_label_stands(tmp_path):
    rows = [["", "X", "Y", "Z", "Collimator", "Minutes"], *2 * [["", 60, 70, 50, 4, 3]]]
    path = write(tmp_path / "shots.xlsx", [*rows, ["Summe:", 120, 140, 100, 8, 6]])
    assert [one.minutes for one in read_shots(path).shots] == [3, 3]


def test_escaped_characters_are_decoded_once(tmp_path):
    rows = [["Structure_x000D_\n", "Goal"], ["A_x005F_x0041__xD835__xDEFC_", "Dmax ≤ 9 Gy_x000d_"]]
    assert read_goals(write(tmp_path / "goals.xlsx", rows)) == ("A_x0041_\U0001d6fc: Dmax ≤ 9 Gy",)


def test_hidden_cells_are_read_and_named(tmp_path):
    rows = [["Lens", "Dmax ≤ 2 Gy"], ["Cord", "Dmax ≤ 9 Gy"]]
    path = write(tmp_path / "goals.xlsx", rows, hidden_row=2, columns='<col min="2" max="9" hidden="true"/>')
    with pytest.warns(UserWarning, match=r"'Plan' hides row 2, column B\."):
        assert len(read_goals(path)) == 2


def test_a_hidden_shot_is_named_in_the_plans_warnings(tmp_path):
    rows = [["X", "Y", "Z", "Collimator", "Minutes"], [100, 100, 100, 8, 2], [100, 100, 104, 4, 1]]
    (warning,) = read_shots(write(tmp_path / "shots.xlsx", rows, hidden_row=3)).warnings
    assert "hides row 3" in warning
