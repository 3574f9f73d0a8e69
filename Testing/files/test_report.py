"""How the report looks."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image

from robust_gamma_plan import Case, Grid, Volume, evaluate
from robust_gamma_plan._report.page import report
from support import small_case, small_spec


def first_picture(page):
    data = base64.b64decode(re.search(r"base64,([^\"]+)", page)[1])
    return np.asarray(Image.open(io.BytesIO(data))).astype(int), int(re.search(r"(\d+) mm across", page)[1])


@pytest.mark.few_scenarios
def test_isodoses_lie_at_their_doses_and_unknown_dose_is_hatched():
    grid = Grid.covering((6, -32, -12), (40, 8, 28), 0.5)
    radii_mm = np.linalg.norm(grid.points_mm() - (20, -12, 8), axis=1).reshape(grid.shape)
    dose = Volume(np.maximum(26.5 - 2.5 * radii_mm, 0), grid)  # 14 Gy at 5 mm, and 7 Gy at 7.8 mm
    page = report(evaluate(Case(small_case().structures[:1]), small_spec(), dose))
    picture, width_mm = first_picture(page)
    for label, radius_mm in (("14 Gy", 5), ("7 Gy", 7.8), ("3.5 Gy", 9.2)):
        colour = list(bytes.fromhex(re.search(rf'#(\w+)"></i>{label}', page)[1]))
        line = np.argwhere((picture == colour).all(axis=2)) / (len(picture) - 1) - 0.5
        assert np.linalg.norm(line, axis=1) * width_mm == pytest.approx(radius_mm, abs=0.35)
    assert re.findall(r"<span>([\d.]+) Gy", page)[:5] == ["0", "8", "16", "24", "32"]
    assert np.ptp(picture[:, 3]) > 50 and np.ptp(picture[:, -3]) == 0  # the grid ends 14 mm to the right


def test_a_plan_has_titles_in_words_its_default_goals_and_a_wash_without_an_edge(small_data):
    titles = re.findall(r"<th>(.*?)</th>", small_data.report)
    assert {"L (mm)", "Sectors 1 to 8 (mm)", "Time (min)"} <= set(titles) and "_" not in "".join(titles)
    assert "(default)" in small_data.report
    picture, _ = first_picture(small_data.report)
    outer_rows = picture[:80]  # beyond the outlines and the isodoses
    assert np.abs(np.diff(outer_rows, axis=0)).max() <= 3 and np.ptp(outer_rows[..., 2]) > 5
