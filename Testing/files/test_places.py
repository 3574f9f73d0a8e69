"""Zips, discs and folders of masks."""

import shutil
import tempfile
import zipfile

import numpy as np
import pytest
import SimpleITK as sitk
from pydicom import uid

from dicom_files import circle, item, ramp, save, write_dose, write_series, write_structures
from robust_gamma_plan import InputError, read_case, read_dose
from robust_gamma_plan._io import places

POINTS = np.random.default_rng(1).uniform(-9, 9, (30, 3))


@pytest.fixture
def export(tmp_path):
    write_series(tmp_path / "export/ct")
    write_structures(tmp_path / "export/rt/rs", {"Rod": [circle(7, z) for z in range(-4, 5, 2)]})
    write_dose(tmp_path / "export/rt/rd")
    return tmp_path / "export"


@pytest.fixture
def masks(tmp_path):
    folder = tmp_path / "Jane Doe"
    folder.mkdir()
    values = np.zeros((12, 14, 16), "u1")
    values[2:5, 3:7, 4:9] = 1
    grainy = np.random.default_rng(0).integers(0, 200, values.shape).astype("u1")
    volumes = {"Lens L.nii.gz": values, "Skin.mha": 1 - values, "t1.nrrd": grainy, "dose.nrrd": grainy / 7}
    for name, own in volumes.items():
        sitk.WriteImage(sitk.GetImageFromArray(own), folder / name)
    for name in ("._Skin.mha", "notes.txt", "Broken.nrrd"):
        (folder / name).write_text("no volume")
    return folder


def zipped(folder):
    return shutil.make_archive(folder, "zip", folder.parent, folder.name)


def check_export(place):
    case = read_case(place, place)
    assert case.structure("Rod").volume_cc == pytest.approx(np.pi * 49 * 10 / 1000, rel=0.003)
    assert case.image.at(POINTS) == pytest.approx(ramp(POINTS), abs=0.1)
    assert read_dose(place).at(POINTS) == pytest.approx(ramp(POINTS) / 50, abs=1e-3)
    return case


def test_a_zip_reads_as_its_folder_and_leaves_nothing_behind(export, tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    assert check_export(zipped(export))._checksums == check_export(export)._checksums
    write_structures(export / "rt/boost", {"Boost": []})
    with pytest.raises(InputError, match=r"export\.zip holds 2 RTSTRUCT.*export\.zip.export.rt.boost"):
        read_case(zipped(export))
    assert read_case(tmp_path / "export.zip/export/rt/boost").structures[0].name == "Boost"
    assert not list((tmp_path / "temporary").iterdir())


def test_a_dicomdir_gives_only_the_files_that_it_lists(export):
    for number, path in enumerate(sorted((export / "ct").iterdir())):
        path.rename(path.with_name(f"im{number}"))
    paths = [path.relative_to(export) for path in export.rglob("*") if path.is_file()]
    records = [item(ReferencedFileID=[part.upper() for part in path.parts]) for path in paths]
    records.insert(0, item(DirectoryRecordType="PATIENT"))
    index = save(export / "DICOMDIR", uid.MediaStorageDirectoryStorage, DirectoryRecordSequence=records)
    write_structures(export / "stray", {"Other": []})
    check_export(index)
    (export / "rt/rd").unlink()
    with pytest.raises(InputError, match="lists RT/RD, which is missing"):
        read_dose(index)


@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_folder_of_masks_with_other_things_in_it(masks, is_zipped):
    place = f"{zipped(masks)}/{masks.name}" if is_zipped else masks
    case = read_case(place, f"{place}/t1.nrrd")
    assert {one.name: one.volume_cc for one in case.structures} == pytest.approx(
        {"Lens L": 0.06, "Skin": 2.628}
    )
    assert list(case._source.skipped) == ["Broken", "dose"]
    assert "Jane" not in " ".join(case._source.warnings)
    with pytest.raises(InputError, match=r"'t1' is needed but could not be read.*looks like an image"):
        read_case(place).structure("t1")
    with pytest.raises(InputError, match="5 other volumes; give one"):
        read_dose(place)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["../beside.nrrd"], "leads out of it"),
        (["a\\..\\..\\beside.nrrd"], "leads out of it"),
        (["a/b.nrrd", "a\\b.nrrd"], "twice"),
        (["a", "b", "c", "d"], "over 3 files"),
        (["notes.txt"], "holds no RTSTRUCT, DICOM SEG or masks"),
    ],
)
def test_a_bad_zip_is_refused_with_its_cause(tmp_path, monkeypatch, names, cause):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(places, "MAX_FILES", 3)
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as packed:
        for name in names:
            packed.writestr(name, "text")
    with pytest.raises(InputError, match=cause):
        read_case(tmp_path / "in.zip")
    assert [path.name for path in tmp_path.iterdir()] == ["in.zip"]


def test_a_cut_off_or_enormous_zip_is_refused(export, tmp_path, monkeypatch):
    zipped(export)
    (tmp_path / "cut.zip").write_bytes((tmp_path / "export.zip").read_bytes()[:-500])
    with pytest.raises(InputError, match=r"Cannot unpack .*cut\.zip"):
        read_dose(tmp_path / "cut.zip")
    monkeypatch.setattr(places, "MAX_UNPACKED_BYTES", 50_000)
    with pytest.raises(InputError, match="give one patient's export"):
        read_dose(tmp_path / "export.zip")
