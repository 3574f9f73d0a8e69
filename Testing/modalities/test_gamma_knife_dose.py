import json

import numpy as np
import pytest

from benchmarks.measured_beams import crossings, perfexion_widths, table, widths
from robust_gamma_plan import Case, GammaKnifeSettings, InputError
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._modalities.gamma_knife.machine import PERFEXION, read_machine
from robust_gamma_plan._modalities.gamma_knife.setup import dose_engine
from support import water_of

LEFT, POSTERIOR, SUPERIOR = np.eye(3)
SPHERE = water_of(Case([ellipsoid("Body", 0, 80, spacing_mm=1)]))
FWHM_MM = {"4mm": (6.16, 5.04), "8mm": (11.06, 9.80), "16mm": (21.75, 17.44)}  # GammaPlan's, x or y and z


def rates(points, focus=(0, 0, 0), outline=SPHERE, **settings):
    """Gy/min, [sector, collimator, point]."""
    engine = dose_engine(GammaKnifeSettings(**settings))
    isocentre = engine.aim(np.array(focus, float), outline)
    return engine.sector_rates([isocentre], np.array(points, float).reshape(-1, 3)).reshape(8, 3, -1)


def test_dose_rate_and_output_factors_in_the_calibration_sphere(either_kernel):
    assert rates([0, 0, 0]).sum(axis=0)[:, 0] == pytest.approx(3 * np.array([0.8140, 0.9001, 1]), rel=0.002)


def test_widths_are_gammaplans():
    offsets = np.arange(-30, 30, 0.1)
    for axis, direction in enumerate(np.eye(3)):
        for profile, known in zip(
            rates(np.outer(offsets, direction)).sum(axis=0), FWHM_MM.values(), strict=True
        ):
            assert widths(offsets, profile)[0] == pytest.approx(known[axis == 2], abs=0.2)


def test_the_nine_profiles_pass_gamma(data):
    """Within 2 % of the peak or 0.3 mm."""
    known, shifts = table("gk-profiles/profiles.csv"), np.linspace(-0.3, 0.3, 61)[:, None]
    offsets = known["offset_mm"]
    for axis, direction in zip("xyz", np.eye(3), strict=True):
        for size, profile in zip(FWHM_MM, rates(np.outer(offsets, direction)).sum(axis=0), strict=True):
            centred = offsets - crossings(offsets, profile, 0.5).mean()
            difference = (
                np.interp(offsets + shifts, centred, profile / profile.max()) - known[f"{size}_{axis}"]
            )
            assert np.mean(np.hypot(shifts / 0.3, difference / 0.02).min(axis=0) <= 1) >= 0.98


@pytest.mark.parametrize("size_mm", [4, 8, 16])
@pytest.mark.parametrize("axis", "xyz")
def test_widths_and_penumbras_are_the_microdiamonds(data, size_mm, axis):
    ours, measured = perfexion_widths(size_mm, axis)
    assert (np.abs(ours - measured) <= (0.2, 0.3)).all()


def test_both_kernels_match_the_formula_written_out(either_kernel):
    engine, rng = dose_engine(GammaKnifeSettings()), np.random.default_rng(0)
    isocentre = engine.aim(np.array([30.0, -20, 10]), SPHERE)
    points = isocentre.position_mm + rng.normal(size=(700, 3)) * rng.uniform(0, 25, (700, 1))
    machine, sector, size = engine.machine, 2, 1
    collimator, expected = machine.collimators[size], 0
    for source, ring in enumerate(machine.source_rings):
        distance, axis = collimator.ring_source_distances_mm[ring], engine.directions[sector, size, source]
        from_source = points - (isocentre.position_mm + distance * axis)
        travelled = -from_source @ axis
        off_axis = np.linalg.norm(np.cross(from_source, axis), axis=1) * distance / travelled
        depth = np.maximum(isocentre.depths_mm[sector, size, source] + travelled - distance, 0)
        share = collimator.ring_outputs[ring] / np.dot(collimator.ring_outputs, machine.ring_sources)
        expected += (
            share * collimator.profile(off_axis) * (distance / travelled) ** 2 * np.exp(0.0063 * (80 - depth))
        )
    found = engine.sector_rates([isocentre], points)[3 * sector + size]
    assert found == pytest.approx(3 * 0.9001 * expected, abs=1e-3 * float(found.max()))


def test_sectors_are_numbered_from_anterior_toward_left_and_shine_from_the_crown():
    for sector, side in ((0, -POSTERIOR), (2, LEFT), (4, POSTERIOR), (6, -LEFT)):
        entry, mirrored, across = (
            40 * side + 14 * SUPERIOR,
            40 * side - 14 * SUPERIOR,
            np.cross(40 * side, SUPERIOR),
        )
        on_entry, on_exit, below, beside = rates([entry, -entry, mirrored, across])[sector, 2]
        assert on_entry > 1.5 * on_exit > 5 * max(below, beside)


def test_an_off_centre_focus_gets_more_from_the_thin_sides():
    anterior, _, left, _, posterior, _, right, _ = rates([40, -20, 0], focus=(40, -20, 0))[:, 2, 0]
    assert left > anterior > posterior > right
    assert rates([0, 0, 30], focus=(0, 0, 30)).sum() > 1.1 * rates([0, 0, -30], focus=(0, 0, -30)).sum()


def test_a_raised_chin_tilts_the_beams_toward_the_forehead():
    axis = dose_engine(GammaKnifeSettings(gamma_angle_deg=70)).directions.mean(axis=(0, 1, 2))
    assert axis / np.linalg.norm(axis) == pytest.approx([0, -np.sin(np.radians(20)), np.cos(np.radians(20))])
    with pytest.raises(InputError, match="use one of 70, 90, 110"):
        dose_engine(GammaKnifeSettings(gamma_angle_deg=80))


def test_the_sources_decay():
    aged = rates(
        [0, 0, 0], dose_rate_gy_per_min=3.5, calibration_date="2020-01-01", treatment_date="2025-04-09"
    )
    assert aged[:, 2].sum() == pytest.approx(1.75, rel=0.002)


def test_a_machine_file_can_be_replaced_and_is_checked(tmp_path):
    machine, path = json.loads(PERFEXION.read_text()), tmp_path / "ours.json"
    path.write_text(json.dumps(machine | {"dose_rate_gy_per_min": 2}))
    assert rates([0, 0, 0], machine_file=path)[:, 2].sum() == pytest.approx(2, rel=0.002)
    machine["collimators"][0]["ring_outputs"].pop()
    path.write_text(json.dumps(machine))
    with pytest.raises(InputError, match="4 mm collimator does not match the rings"):
        read_machine(path)
