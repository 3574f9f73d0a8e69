"""The beam models against measurements, and against figures of MCsquare and ompMC."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from beam_phantoms import LINAC, MACHINE, dose_at, square_field, water_tank
from benchmarks.measured_beams import (
    beside_the_field,
    dcpt_mean_errors,
    depth_dose_points,
    output_factor,
    widths,
)
from benchmarks.monte_carlo.compare import BONE_HU, block, lung
from robust_gamma_plan import (
    BeamSettings,
    PlanSpec,
    ProtonSettings,
    Target,
    plan,
    recompute_dose,
    write_result,
)
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine, Isocentre
from robust_gamma_plan._modalities.gamma_knife.machine import read_machine
from robust_gamma_plan._modalities.gamma_knife_4c.modality import MACHINE as UNIT_4C
from robust_gamma_plan._modalities.gantry.geometry import BeamGeometry, View, stored_density
from robust_gamma_plan._modalities.gantry.smallest import none_too_small
from robust_gamma_plan._modalities.photon.delivery import PhotonDelivery
from robust_gamma_plan._modalities.photon.segments import Segment, machine_sequence
from robust_gamma_plan._modalities.proton.beam import ProtonBeam
from robust_gamma_plan._modalities.proton.delivery import ProtonDelivery
from robust_gamma_plan._modalities.proton.modality import proton_beams
from robust_gamma_plan._planning.preparation import prepare

VERSION_1 = Path(__file__).parents[1] / "compatibility/version-1"


def test_6_mv_is_the_microdiamonds(data, either_kernel):
    assert np.abs(depth_dose_points()).max() < 1
    assert beside_the_field("crossplane") == pytest.approx(1, abs=0.1)
    assert beside_the_field("inplane") == pytest.approx(1, abs=0.2)  # not among the fitted


def test_output_factors_are_tg_71s():
    assert [output_factor(40), output_factor(200)] == pytest.approx([0.866, 1.102], rel=0.015)


def test_a_narrow_field_loses_dose_in_lung_and_builds_up_behind_it(either_kernel):
    """ompMC: a 2 cm field through 80 mm of 0.26 g/cc, over the same in water."""
    depths_mm, known = (37, 49, 70, 100, 117, 125, 133, 170), (0.99, 0.83, 0.81, 0.92, 0.99, 1.23, 1.3, 1.31)
    tank, across = water_tank(200), np.arange(-4, 5, 2)
    points = np.stack(np.meshgrid(across, depths_mm, across, indexing="ij"), axis=-1).reshape(-1, 3)
    in_water = dose_at(square_field(tank, 100, 20), points).reshape(5, -1, 5).mean(axis=(0, 2))
    tank.values[:, 20:60] = 0.26
    in_lung = dose_at(square_field(tank, 100, 20), points).reshape(5, -1, 5).mean(axis=(0, 2))
    assert in_lung / in_water == pytest.approx(known, rel=0.07)


def test_closed_leaves_pass_their_transmission():
    beam = square_field()
    closed = PhotonDelivery.of([beam], [[Segment((0,) * 20, (0,) * 20, 100)]], 1).dose_at(
        np.array([[0, 50.0, 0]])
    )
    assert closed / dose_at(beam, [(0, 50, 0)]) == pytest.approx(0.01)


def test_sequencing_allows_for_the_leakage():
    beam, wanted = square_field(), np.where(np.arange(20) % 4 < 2, 300.0, 30)[:, None].repeat(20, 1)
    given = sum(one.mu * one.fluence(beam) for one in machine_sequence(LINAC, wanted, 100, 1))
    assert given == pytest.approx(wanted, abs=1.5)  # and 14 MU leak


def test_small_weights_are_gathered_and_not_lost():
    weights = np.random.default_rng(0).exponential(1, 1000)
    rounded = none_too_small(weights, 0.8)
    assert rounded[rounded > 0].min() >= 0.8 and np.abs(np.cumsum(rounded - weights)).max() < 0.5
    assert np.array_equal(rounded[weights >= 0.8], weights[weights >= 0.8])


@pytest.mark.parametrize("plan_name", ["plan01", "plan06"])
def test_spread_out_peaks_are_topas_and_shield_hits(data, plan_name):
    before_mm, errors = dcpt_mean_errors(plan_name)
    assert np.abs(errors).max() < 0.025 and before_mm.min() < 5


def spot(mev, air_gap_mm=None, x_mm=0):
    line, view = np.array([x_mm, x_mm + 5.0]), View(0, 0, "HFS", np.zeros(3), 1 / MACHINE.source_distance_mm)
    geometry, weights = (
        BeamGeometry(view, line, line - x_mm, 100, stored_density(water_tank(240)), 3),
        np.zeros((1, 2, 2)),
    )
    weights[0, 0, 0] = 1
    beam = ProtonBeam(
        geometry, MACHINE, (MACHINE.energies[mev - 70],), air_gap_mm is not None, weights > 0, air_gap_mm or 0
    )
    return ProtonDelivery([beam], [weights], 1)


@pytest.mark.parametrize(("air_gap_mm", "sigma_mm"), [(50, 5.23), (150, 6.91)])
def test_the_air_gap_widens_a_spot_as_in_mcsquare(air_gap_mm, sigma_mm):
    offsets = np.arange(-30, 30, 0.1)
    profile = spot(100, air_gap_mm).dose_at(np.column_stack([offsets, 12.5 + 0 * offsets, 0 * offsets]))
    assert widths(offsets, profile)[0] / 2.355 == pytest.approx(sigma_mm, rel=0.03)


def test_a_spot_diverges_from_the_magnets():
    offsets = np.arange(70, 100, 0.05)
    profile = spot(190, x_mm=80).dose_at(np.column_stack([offsets, 200 + 0 * offsets, 0 * offsets]))
    assert offsets[profile.argmax()] == pytest.approx(80 * 2450 / 2250, abs=0.3)


def test_the_201_source_units_tail_is_monte_carlos():
    engine = DoseEngine(read_machine(UNIT_4C), 1)
    centre = Isocentre(np.zeros(3), np.full(engine.directions.shape[:3], 80))
    middle, *ends = engine.sector_rates([centre], np.array([[0, 0, 0], [0, 0, 30.0], [0, 0, -30]]))[-1]
    assert np.mean(ends) / middle == pytest.approx(0.0077, rel=0.15)


def spec_of(modality, gantry_deg=(0,), machine_file=None, **settings):
    beams = BeamSettings(gantry_deg=gantry_deg, machine_file=machine_file)
    return PlanSpec(
        targets=[Target("Target", 60)], modality=modality, robustness="none", beams=beams, **settings
    )


@pytest.mark.parametrize(("gantry_deg", "is_warned"), [(0, True), (90, False), (45, False)])
@pytest.mark.rough
def test_a_beam_along_an_edge_of_bone_is_warned_of(gantry_deg, is_warned):
    case = block(10, 60, (lambda x, y, z: (abs(y + 35) < 15) & (x > 0) & (x < 8), BONE_HU), half_mm=60)
    job = prepare(case, spec_of("protons", (gantry_deg,)))
    proton_beams(job)
    assert any("edge of bone" in warning for warning in job.warnings) == is_warned


@pytest.mark.rough
def test_no_spot_is_too_small_and_the_gap_is_stored(tmp_path):
    result = plan(
        block(8, 20, half_mm=40), spec_of("protons", fractions=60, protons=ProtonSettings(air_gap_mm=20))
    )
    assert 0.001 <= min(row["gigaprotons_per_fraction"] for row in result.tables["spots"]) < 0.0011
    assert result.summary["targets"]["Target"]["coverage"] >= 0.98
    write_result(result, tmp_path / "out")
    assert recompute_dose(tmp_path / "out/plan.json").values == pytest.approx(result.dose.values, abs=0.06)
    assert result.summary["beams"][0]["air_gap_mm"] == 20


@pytest.mark.parametrize(
    ("hu", "is_doubted"),
    [pytest.param(-740, False, marks=pytest.mark.slow), pytest.param(-900, True, marks=pytest.mark.rough)],
)
def test_no_segment_is_too_small_and_light_lung_fails_the_verdict(hu, is_doubted):
    result = plan(block(6, 70, lung(6, hu), half_mm=70), spec_of("imrt", (0, 120, 240), fractions=30))
    assert min(row["mu_per_fraction"] for row in result.tables["segments"]) >= 2
    assert any("escape into lung" in text for text in result.summary["verdict"]["findings"]) == is_doubted


@pytest.mark.parametrize(
    ("modality", "words"), [("protons", "no nuclear halo"), ("imrt", "no electron transport")]
)
@pytest.mark.rough
def test_a_version_1_machine_file_still_plans_and_says_what_it_lacks(tmp_path, modality, words):
    machine = json.loads((VERSION_1 / f"{modality}.json").read_text())["delivery"]["machine"]
    (tmp_path / "old.json").write_text(json.dumps({"format_version": 1, **machine}))
    spec = replace(spec_of(modality, (0, 120), str(tmp_path / "old.json")), automatic=False)
    assert any(words in warning for warning in plan(block(5, 50, half_mm=30), spec).warnings)
