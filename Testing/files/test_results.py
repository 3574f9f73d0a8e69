import csv
import json

import pytest

from robust_gamma_plan import InputError, recompute_dose, write_result
from robust_gamma_plan._io.images import read_image
from robust_gamma_plan._io.tables import write_csv
from robust_gamma_plan._output import results
from robust_gamma_plan._records import Table


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_plan_json_alone_gives_the_dose(small_plan, tmp_path):
    write_result(small_plan, tmp_path / "out")
    written, again = read_image(tmp_path / "out/dose.nrrd"), recompute_dose(tmp_path / "out/plan.json")
    assert again.grid.origin_mm == pytest.approx(written.grid.origin_mm)
    assert again.values == pytest.approx(written.values, rel=1e-3)


def test_the_tables_agree_with_the_summary(small_plan, tmp_path):
    write_result(small_plan, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    shots, dvh = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("shots.csv", "dvh.csv")
    )
    assert len(shots) == summary["shots"]
    assert sum(float(shot["minutes"]) for shot in shots) == pytest.approx(summary["beam_on_min"])
    (row,) = (row for row in dvh if row["structure"] == "Tumour" and float(row["dose_gy"]) == 14)
    assert float(row["volume_percent"]) == pytest.approx(
        100 * summary["targets"]["Tumour"]["coverage"], abs=0.01
    )


def test_results_are_replaced_only_by_force_and_a_users_files_never(small_plan, tmp_path):
    write_result(small_plan, tmp_path / "out")
    (tmp_path / "out/notes.txt").write_text("mine")
    (tmp_path / "out/dvh.csv").write_text("old")
    with pytest.raises(InputError, match="--force"):
        write_result(small_plan, tmp_path / "out")
    write_result(small_plan, tmp_path / "out", force=True)
    assert contents(tmp_path / "out")["notes.txt"] == b"mine"
    assert contents(tmp_path / "out")["dvh.csv"].startswith(b"structure")
    with pytest.raises(InputError, match="other files"):
        write_result(small_plan, tmp_path, force=True)


@pytest.mark.parametrize(
    ("fault", "seen"), [(OSError(28, "No space left"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_write_leaves_earlier_results_whole(small_plan, tmp_path, monkeypatch, fault, seen):
    def fail(*_):
        raise fault

    write_result(small_plan, tmp_path / "out")
    before = contents(tmp_path / "out")
    monkeypatch.setattr(results, "write_csv", fail)
    for name in ("out", "new"):
        with pytest.raises(seen):
            write_result(small_plan, tmp_path / name, force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert contents(tmp_path / "out") == before


def test_a_name_is_no_formula(tmp_path):
    write_csv(Table(["name", "x"], [["=1+1", -2.0], ['a,"b', 1]]), tmp_path / "a.csv")
    assert list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))[1:] == [
        ["'=1+1", "-2.0"],
        ['a,"b', "1"],
    ]
