"""A run is done again whenever anything that it reads has changed, whatever the files' names and dates."""

import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

from dicom_files import write_series
from robust_gamma_plan._cohort import runs
from robust_gamma_plan._cohort.runs import Run, attempt


def write(path, values):
    image = sitk.GetImageFromArray(values)
    image.SetSpacing((2, 2, 2))
    image.SetOrigin((-15, -15, -15))
    sitk.WriteImage(image, path)


def cube(side):
    return np.pad(np.ones((side,) * 3, np.uint8), (4, 12 - side))


def overwrite(path, data):
    """As a copy that keeps dates does."""
    before = path.stat()
    path.write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def audit(folder, suffix=".nrrd"):
    write(folder / f"Organ{suffix}", cube(5))
    write(folder / f"dose{suffix}", np.full((16, 16, 16), 7, np.float32))
    return Run("a", "b", (str(folder / f"Organ{suffix}"),), "", (), "", str(folder / f"dose{suffix}"))


@pytest.fixture
def audits(monkeypatch):
    done, evaluate = [], runs.evaluate
    monkeypatch.setattr(runs, "evaluate", lambda *given: done.append(1) or evaluate(*given))
    return done


@pytest.mark.parametrize("suffix", [".mhd", ".nhdr"])
def test_the_data_behind_a_header_counts(tmp_path, audits, suffix):
    run = audit(tmp_path, suffix)
    for _ in range(2):
        assert attempt(run, tmp_path / "out")["structures"]["Organ"]["mean_gy"] == pytest.approx(7)
    assert len(audits) == 1
    overwrite(tmp_path / "dose.raw", np.full(16**3, 9, np.float32).tobytes())
    assert attempt(run, tmp_path / "out")["structures"]["Organ"]["mean_gy"] == pytest.approx(9)
    overwrite(tmp_path / "Organ.raw", cube(8).tobytes())
    assert attempt(run, tmp_path / "out")["structures"]["Organ"]["volume_cc"] == pytest.approx(
        1.6**3, rel=0.05
    )


@pytest.mark.parametrize("by_one_slice", [False, True])
def test_every_slice_of_a_series_counts(tmp_path, audits, by_one_slice):
    write_series(tmp_path / "ct")
    first, *_, last = sorted((tmp_path / "ct").iterdir())
    run = replace(audit(tmp_path), image=str(first if by_one_slice else tmp_path / "ct"))
    attempt(run, tmp_path / "out")
    (tmp_path / "ct/notes.txt").write_text("not read")
    attempt(run, tmp_path / "out")
    assert len(audits) == 1
    overwrite(last, last.read_bytes()[:-2] + b"\1\1")
    assert "structures" in attempt(run, tmp_path / "out") and len(audits) == 2


def test_a_file_that_the_spec_names_counts(tmp_path, audits):
    def landmarks(shift_mm):
        rows = [f"1,{x},{y},{z},{x + shift_mm},{y},{z}" for x, y, z in np.eye(4, 3, dtype=int) * 20]
        return "\n".join(["set,l,p,s,moved_l,moved_p,moved_s", *rows]).encode()

    (tmp_path / "marks.csv").write_bytes(landmarks(1))
    (tmp_path / "spec.json").write_text(json.dumps({"errors": {"landmarks": "marks.csv"}}))
    run = replace(audit(tmp_path), spec=str(tmp_path / "spec.json"))
    attempt(run, tmp_path / "out")
    overwrite(tmp_path / "marks.csv", landmarks(2))
    assert "structures" in attempt(run, tmp_path / "out") and len(audits) == 2


def test_a_zip_is_the_same_wherever_it_is_unpacked(tmp_path, audits):
    write_series(tmp_path / "ct", heights=[*range(-20, 0, 2), *range(0, 21, 4)])  # which gives a warning
    run = replace(audit(tmp_path), image=shutil.make_archive(tmp_path / "ct", "zip", tmp_path / "ct"))
    assert attempt(run, tmp_path / "out")["structures"] == attempt(run, tmp_path / "out")["structures"]
    assert len(audits) == 1
