import numpy as np
import pydicom
import pytest

from dicom_files import circle, item, ramp, write_dose, write_series, write_structures
from robust_gamma_plan import InputError, PlanSpec, evaluate, read_case, read_dose

POINTS = np.random.default_rng(0).uniform(-8, 8, (50, 3))
ROD = {"Rod": [circle(8, z + 0.3) for z in range(-6, 7, 2)]}


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"orientation": (-1, 0, 0, 0, 1, 0), "PatientPosition": "FFS"},
        {"orientation": (-1, 0, 0, 0, -1, 0), "PatientPosition": "HFP"},
        {"orientation": (0, 1, 0, 0, 0, -1), "Modality": "MR"},
        {"orientation": (0.8, 0.6, 0, -0.48, 0.64, 0.6)},
        {
            "orientation": (1, 0, 0, 0, 0.96, -0.28),
            "advance": (0, 0, 1),
            "heights": [-20, -15, -10, -2, 0, 1, 9, 20],
        },
    ],
)
def test_every_voxel_of_a_series_is_in_its_place(tmp_path, layout):
    write_series(tmp_path, **layout)
    (tmp_path / "notes.txt").write_text("not DICOM")
    case = read_case(write_structures(tmp_path / "rs.dcm", ROD, series="9.9"), tmp_path)
    assert case.image.at(POINTS) == pytest.approx(ramp(POINTS), abs=0.1)
    assert case.image.values.min() == pytest.approx(0 if "Modality" in layout else -1000)
    assert case.patient_position == layout.get("PatientPosition", "HFS")
    assert bool(case._source.warnings) == ("heights" in layout)
    assert case.structure("rod").volume_cc == pytest.approx(np.pi * 64 * 14 / 1000, rel=0.003)


def test_only_contours_in_a_single_plane_have_their_thickness_guessed(tmp_path):
    assert not read_case(write_structures(tmp_path / "rs", ROD))._source.warnings
    lone = read_case(write_structures(tmp_path / "rs", {"Disc": ROD["Rod"][:1]}))
    assert "taken to be 1 mm thick" in lone._source.warnings[0]


def test_of_several_series_the_contours_or_a_file_choose(tmp_path):
    first, second = write_series(tmp_path), write_series(tmp_path, heights=range(5), SeriesDescription="T2")
    assert read_case(write_structures(tmp_path / "rs", ROD, series=second), tmp_path).image.grid.shape[2] == 5
    with pytest.raises(InputError, match=r"holds 2 series.*T2"):
        read_case(write_structures(tmp_path / "rs", ROD), tmp_path)
    assert read_case(tmp_path, tmp_path / f"{first[-9:]}-3").image.grid.shape[2] == 21


def test_another_frame_of_reference_is_refused_by_name(tmp_path):
    write_series(tmp_path)
    contours = write_structures(tmp_path / "rs", ROD, frame="1.9.9")
    with pytest.raises(InputError, match=r"contours \(1\.9\.9\).*image \(1\.2\.3\.4\)"):
        read_case(contours, tmp_path)
    with pytest.raises(InputError, match=r"dose \(1\.2\.3\.4\).*contours \(1\.9\.9\)"):
        evaluate(read_case(contours), PlanSpec(targets=()), read_dose(write_dose(tmp_path / "rd")))


@pytest.mark.parametrize(
    ("charset", "name"), [("ISO_IR 100", "Nervé"), ("ISO_IR 144", "Ствол"), ("GB18030", "脑干")]
)
def test_names_empty_rois_and_points(tmp_path, charset, name):
    rois = {name: ROD["Rod"], "Empty": [], "Point": [np.ones((1, 3))], "Thin": [circle(5, 0.3)]}
    case = read_case(write_structures(tmp_path / "rs", rois, SpecificCharacterSet=charset))
    assert [(s.name, s.is_empty) for s in case.structures] == list(zip(rois, (0, 1, 1, 0), strict=True))
    assert case.structure("Thin").volume_cc == pytest.approx(np.pi * 25 * 2 / 1000, rel=0.003)


@pytest.mark.parametrize(
    "layout",
    [
        {"orientation": (-1, 0, 0, 0, 1, 0)},
        {"orientation": (-1, 0, 0, 0, -1, 0), "step": -2},
        {"orientation": (0, 1, 0, -1, 0, 0)},
        {"orientation": (0.8, 0.6, 0, -0.48, 0.64, 0.6)},
        {"absolute": True},
        {"meta": False},
    ],
)
def test_every_voxel_of_a_dose_is_in_its_place(tmp_path, layout):
    dose = read_dose(write_dose(tmp_path / "rd", **layout))
    for volume in (dose, dose.along_lps()):
        assert volume.at(POINTS) == pytest.approx(ramp(POINTS) / 50, abs=1e-3)


def test_a_relative_dose_needs_its_scale_and_an_ion_dose_is_known(tmp_path):
    plans = [item(ReferencedSOPClassUID=pydicom.uid.RTIonPlanStorage)]
    path = write_dose(tmp_path / "rd", DoseUnits="RELATIVE", ReferencedRTPlanSequence=plans)
    with pytest.raises(InputError, match="RELATIVE units"):
        read_dose(path)
    result = evaluate(
        read_case(write_structures(tmp_path / "rs", ROD)), PlanSpec(targets=()), read_dose(path, scale=2)
    )
    assert result.summary["structures"]["Rod"]["mean_gy"] == pytest.approx(ramp((0, 0, 0.3)) / 25, abs=0.01)
    assert any("proton or ion dose" in text for text in result.warnings)


def test_truncated_mistaken_and_enormous_files_are_refused(tmp_path):
    write_series(tmp_path / "ct")
    dose, contours = write_dose(tmp_path / "rd"), write_structures(tmp_path / "rs", ROD)
    with pytest.raises(InputError, match="is RTDOSE, not RTSTRUCT"):
        read_case(dose)
    with pytest.raises(InputError, match="declares over"):
        read_dose(write_dose(tmp_path / "huge", Rows=60_000, Columns=60_000))
    readers = {
        next((tmp_path / "ct").iterdir()): lambda p: read_case([], p.parent),
        dose: read_dose,
        contours: read_case,
    }
    for path, read in readers.items():
        whole = path.read_bytes()
        for size in np.linspace(len(whole) // 3, len(whole) - 3, 12).astype(int):
            path.write_bytes(whole[:size])
            with pytest.raises(InputError, match="damaged or incomplete"):
                read(path)
