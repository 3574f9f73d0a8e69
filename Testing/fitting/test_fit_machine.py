import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from beam_phantoms import dose_at, square_field
from benchmarks.measured_beams import crossings, table, widths
from robust_gamma_plan import GammaKnifeSettings, InputError, fit_machine
from robust_gamma_plan._cli.main import main
from robust_gamma_plan._fitting.scans import read_scans
from robust_gamma_plan._modalities.gamma_knife.dose import Isocentre
from robust_gamma_plan._modalities.gamma_knife.setup import dose_engine
from robust_gamma_plan._modalities.photon import machine as linac
from robust_gamma_plan._modalities.proton import machine as scanning


def sheet(path, header, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in (header.split(), *rows)))
    return path


def test_the_command_fits_a_perfexion_to_measured_scans(data, tmp_path, capsys):
    assert main(["fit-machine", str(data / "gk-microdiamond/scans.csv"), "--out", str(tmp_path / "fit")]) == 0
    assert (
        "Warning" not in capsys.readouterr().out
        and (tmp_path / "fit/fit.html").read_text().count("<svg") == 9
    )
    engine, offsets = (
        dose_engine(GammaKnifeSettings(machine_file=str(tmp_path / "fit/machine.json"))),
        np.arange(-20, 20, 0.1),
    )
    centre = Isocentre(np.zeros(3), np.full(engine.directions.shape[:3], 80))
    shots = engine.sector_rates([centre], np.outer(offsets, (0, 0, 1))).reshape(8, 3, -1).sum(axis=0)
    # The measured penumbras along z, which the built-in machine has 0.2 mm wider.
    assert [widths(offsets, shot)[1] for shot in shots] == pytest.approx([1.44, 2.16, 2.41], abs=0.13)


def test_a_column_for_each_profile_is_read_too(data):
    scans = read_scans(data / "gk-profiles/profiles.csv")
    assert len(scans) == 9 and scans[-1].title == "z, collimator_mm 16"
    assert scans[-1].readings == pytest.approx(table("gk-profiles/profiles.csv")["16mm_z"])


def test_a_harder_beam_with_a_wider_penumbra_is_followed(tmp_path):
    depths, offsets = np.arange(2, 300, 3.0), np.arange(-80, 81, 1.0)
    pdd = (1 - 0.8 * np.exp(-depths / 6)) * np.exp(-0.0024 * depths) * (1000 / (1000 + depths)) ** 2
    profile = sum(
        share * (ndtr((offsets + 50) / s) - ndtr((offsets - 50) / s)) for share, s in ((0.8, 4), (0.2, 35))
    )
    rows = [("pdd", 1000, d, 0, 7 * r) for d, r in zip(depths, pdd, strict=True)]
    rows += [("<b>cross</b>", 900, 100, x + 3, r) for x, r in zip(offsets, profile, strict=True)]
    summary = fit_machine(
        sheet(tmp_path / "s.csv", "scan ssd_mm depth_mm offset_mm reading", rows), tmp_path / "fit"
    )
    machine = linac.read_machine(tmp_path / "fit/machine.json")
    ours = dose_at(replace(square_field(), machine=machine), np.outer(depths, (0, 1, 0)))
    assert ours[1:] / ours.max() == pytest.approx(pdd[1:] / pdd.max(), abs=0.012) and not summary["warnings"]
    across = dose_at(replace(square_field(None, 100), machine=machine), [(x, 100, 0) for x in offsets])
    assert widths(offsets, across) == pytest.approx(widths(offsets, profile), abs=0.4)
    assert "<b>cross" not in (tmp_path / "fit/fit.html").read_text()


def test_proton_ranges_and_spots_are_followed_between_the_measured_energies(tmp_path):
    """The curves are the stopping power of a power law, blurred. Ranges are 3 mm short of PSTAR's."""
    rows, offsets = [], np.arange(-25, 25.1, 1)
    for mev, range_mm, sigma_mm in ((100, 74.2, 6), (110, 88.4, 5.6)):
        depths, ends = np.arange(0.5, range_mm + 12), np.arange(range_mm - 8, range_mm + 8, 0.02)
        left = np.maximum(ends[:, None] - np.append(depths - 0.5, depths[-1] + 0.5), 0) ** (1 / 1.77)
        curve = np.exp(-(((ends - range_mm) / 1.8) ** 2) / 2) @ -np.diff(left) * (1 - 0.001 * depths)
        rows += [("idd", mev, d, 0, r) for d, r in zip(depths, curve, strict=True)]
        rows += [("profile", mev, 0, x, np.exp(-((x / sigma_mm) ** 2) / 2)) for x in offsets]
    summary = fit_machine(
        sheet(tmp_path / "s.csv", "scan energy_mev depth_mm offset_mm reading", rows), tmp_path / "fit"
    )
    energies, depths = (
        scanning.read_machine(tmp_path / "fit/machine.json").energies,
        np.arange(-30, 100, 0.05),
    )
    assert [one.mev for one in energies] == list(range(100, 111)) and not summary["warnings"]
    assert crossings(depths, energies[5].bragg_curve(depths), 0.8)[1] == pytest.approx(81.2, abs=0.3)
    assert energies[5].spot_sigma_mm == pytest.approx(5.8, abs=0.1)
    # All the energy that the protons bring, but for what neutrons and photons carry off.
    assert 0.9 < energies[5].bragg_curve(depths[depths > 0]).sum() * 0.05 / (105 * 160.2) < 1


@pytest.mark.parametrize(
    ("header", "rows", "words"),
    [
        ("depth dose", [(1, 2)], "no row has the titles"),
        ("scan depth_mm reading", [("pdd", d, "n/a") for d in range(9)], "line 2 has 'n/a' for reading"),
        ("scan depth_mm reading", [("pdd", 30 * d, 9 - d) for d in range(9)], "lacks ssd_mm"),
        (
            "scan ssd_mm depth_mm reading",
            [("pdd", 1000, d, 40 - d) for d in range(30)],
            "give its depths in mm",
        ),
        (
            "scan ssd_mm field_mm depth_mm reading",
            [("pdd", 1000, 0, 30 * d, 1) for d in range(9)],
            "field_mm",
        ),
        ("scan ssd_mm depth_mm reading", [("pdd", 1000, 300 * d, 1) for d in range(9)], "last depth_mm"),
        ("scan ssd_mm depth_mm reading", [("pdd", 1000, 30 * d, int(not d)) for d in range(9)], "no dose"),
        ("axis collimator_mm offset_mm reading", [("x", 8, x, 9 - x) for x in range(9)], "both sides"),
        (
            "axis collimator_mm offset_mm reading",
            [("x", 5, x, 1) for x in range(9)],
            "collimator of 4, 8, 14, 18",
        ),
    ],
)
def test_a_sheet_that_cannot_be_fitted_names_the_cause(tmp_path, header, rows, words):
    with pytest.raises(InputError, match=words):
        fit_machine(sheet(tmp_path / "s.csv", header, rows), tmp_path / "fit")
    assert not (tmp_path / "fit").exists()


def test_a_poor_fit_is_warned_of(tmp_path):
    rows = [("pdd", 1000, d, 1 + 0.5 * np.sin(d / 20)) for d in range(2, 300, 5)]
    fit_machine(sheet(tmp_path / "s.csv", "scan ssd_mm depth_mm reading", rows), tmp_path / "fit")
    assert "misses the scan" in json.loads((tmp_path / "fit/summary.json").read_text())["warnings"][0]


@pytest.mark.parametrize("background", [0, 0.003, -0.001])
def test_a_detectors_background_is_not_taken_for_a_halo(tmp_path, background):
    """The spot has 8 % of its dose in a halo that adds a σ of 12 mm."""
    offsets, parts = np.arange(-60, 60.1), ((0.92, 5.5**2), (0.08, 5.5**2 + 12**2))
    spot = sum(share / own * np.exp(-(offsets**2) / (2 * own)) for share, own in parts)
    rows = [("x", 120, 60, x, r + background) for x, r in zip(offsets, spot / spot.max(), strict=True)]
    path = sheet(tmp_path / "s.csv", "scan energy_mev depth_mm offset_mm reading", rows)
    warnings = fit_machine(path, tmp_path / "fit")["warnings"]
    energy = next(
        one for one in scanning.read_machine(tmp_path / "fit/machine.json").energies if one.mev == 120
    )
    (share, halo_mm), core = energy.halo(60), energy.spot_sigma_mm**2 + energy.scatter_mm(60) ** 2
    for radius_mm in (5, 10, 20):
        true, fitted = (
            sum(part * -np.expm1(-(radius_mm**2) / (2 * own)) for part, own in model)
            for model in (parts, ((1 - share, core), (share, core + halo_mm**2)))
        )
        assert fitted == pytest.approx(true, rel=0.01)
    assert [f"background of {background:.2%}" in text for text in warnings] == ([True] if background else [])


def test_a_field_in_centimetres_is_doubted(tmp_path):
    rows = [("pdd", 1000, 10, d, np.exp(-0.005 * d)) for d in range(20, 300, 5)]
    path = sheet(tmp_path / "s.csv", "scan ssd_mm field_mm depth_mm reading", rows)
    assert "not in cm" in fit_machine(path, tmp_path / "fit")["warnings"][-1]


def test_absolute_readings_must_hold_the_protons_energy(tmp_path):
    rows = [("idd-gy-mm2", 100, d, 50 if 70 < d < 77 else 10 * (d < 77)) for d in range(90)]
    with pytest.raises(InputError, match="times the energy"):
        fit_machine(sheet(tmp_path / "s.csv", "scan energy_mev depth_mm reading", rows), tmp_path / "fit")
