"""What the verdict says of cut edges, metal, couches, fields and organs, and which beams are chosen."""

from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import (
    BeamSettings,
    Case,
    ErrorModel,
    Grid,
    PlanSpec,
    Structure,
    Target,
    Volume,
    evaluate,
    plan,
    read_case,
)
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._modalities.gamma_knife.in_the_way import _beyond_the_head
from robust_gamma_plan._modalities.photon.delivery import PhotonDelivery
from robust_gamma_plan._modalities.photon.modality import photon_beams
from robust_gamma_plan._modalities.photon.segments import whole_field
from robust_gamma_plan._modalities.proton.delivery import ProtonDelivery
from robust_gamma_plan._modalities.proton.modality import proton_beams
from robust_gamma_plan._modalities.registry import modality_of
from robust_gamma_plan._planning.preparation import prepare
from robust_gamma_plan._report.page import report

GRID = Grid((60, 60, 24), (-118, -118, -46), np.diag([4, 4, 4]))
X, Y, Z = GRID.points_mm().T.reshape(3, *GRID.shape)
TRUNK, WIDE_TRUNK = ((X / half_mm) ** 2 + (Y / 64) ** 2 < 1 for half_mm in (90, 150))
HIP = (abs(X + 50) < 9) & (abs(Y) < 13) & (abs(Z) < 20)
STILL = ErrorModel(setup_sd_mm=0, rotation_sd_deg=0, range_sd_percent=0)


def ct(*layers):
    hu = np.full(GRID.shape, -1000, np.int16)
    for mask, value in layers:
        hu[mask] = value
    return Volume(hu, GRID)


def job_of(image, modality, gantry_deg=(), *structures, radii_mm=8, **settings):
    settings.setdefault("beams", BeamSettings(gantry_deg=gantry_deg))
    spec = PlanSpec(targets=[Target("T", 40)], modality=modality, automatic=False, errors=STILL, **settings)
    return prepare(Case([ellipsoid("T", 0, radii_mm, spacing_mm=2), *structures], image), spec)


def told(job, weights=(1, 1, 1)):
    """Of open beams with these weights."""
    if job.spec.modality == "protons":
        beams = proton_beams(job)
        delivery = ProtonDelivery(beams, [w * b.is_on for b, w in zip(beams, weights, strict=False)], 1)
    else:
        beams = photon_beams(job, ())
        fields = [[whole_field(b, "none", 100 * w)] for b, w in zip(beams, weights, strict=False)]
        delivery = PhotonDelivery.of(beams, fields, 1)
    return modality_of(job.spec).caveats(job, delivery)


@pytest.mark.parametrize("modality", ["protons", "imrt"])
def test_a_beam_through_a_cut_flank_fails_if_it_carries_dose(modality):
    job = job_of(ct((WIDE_TRUNK, 0)), modality, (0, 270))
    (doubt,) = told(job).doubts
    assert doubt.startswith("The beams from 270° enter through a cut edge")
    assert told(job, (1, 0)) == ([], [])


@pytest.mark.parametrize("padding", [-1000, -3024])
def test_the_scanners_circle_is_a_cut_edge_too(padding):
    slanted = ((X + Y) / 200) ** 2 + ((X - Y) / 80) ** 2 < 1
    job = job_of(ct((slanted, 0), (np.hypot(X, Y) > 120, padding)), "imrt", (45, 135))
    assert told(job).doubts[0].startswith("The beams from 135° enter through a cut edge")


def test_a_body_that_the_user_has_completed_is_not_cut():
    body = ellipsoid("Body", 0, (150, 64, 150), spacing_mm=4)
    assert told(job_of(ct((WIDE_TRUNK, 0)), "imrt", (90,), body)) == ([], [])


@pytest.mark.parametrize(("hu", "table"), [(2976, ()), (1700, ((-1000, 0), (0, 1), (1500, 1.8)))])
def test_metal_or_values_beyond_the_table_fail_until_they_are_given_a_density(hu, table):
    image, hip = ct((TRUNK, 0), (HIP, hu)), Structure("Hip", Volume(HIP, GRID))
    beams = BeamSettings(gantry_deg=(90, 270), hu_table=table)
    assert (
        told(job_of(image, "imrt", (), hip, beams=beams)).doubts[0].startswith("The beams from 270° cross m")
    )
    assert told(job_of(image, "imrt", (), hip, beams=beams, densities={"Hip": 3.7})) == ([], [])


def test_a_light_couch_is_named_and_fails_protons_until_it_is_counted():
    foam = abs(Y - 96) < 24
    image, couch = ct((TRUNK, 0), (foam, -875)), Structure("Couch", Volume(foam, GRID))
    (warning,) = told(job_of(image, "imrt", (0, 180))).warnings
    assert warning.startswith("The beams from 180° cross up to 6 mm")  # 48 mm at 0.125
    assert "couch" in told(job_of(image, "protons", (180,))).doubts[0]
    assert told(job_of(image, "protons", (180,), couch, densities={"Couch": "ct"})) == ([], [])


def test_a_field_that_reaches_past_the_machines_fails():
    body = ellipsoid("Body", (0, 0, 0), (60, 60, 150), spacing_mm=4)
    for isocentre_mm, fails in (((0, 0, 140), False), ((145, 0, 0), True)):
        beams = BeamSettings(gantry_deg=(0,), isocentre_mm=isocentre_mm)
        assert (
            any("field" in text for text in told(job_of(None, "protons", (), body, beams=beams)).doubts)
            == fails
        )


def test_default_directions_avoid_metal_and_cut_edges_and_given_ones_stay():
    def angles(job):
        return [beam.geometry.view.gantry_deg for beam in proton_beams(job)]

    assert angles(job_of(ct((TRUNK, 0)), "protons")) == [90, 270]
    job = job_of(ct((TRUNK, 0), (HIP, 3071)), "protons")
    left, right = angles(job)
    # The hip's near corner and the target's rim hide 17° + 10° on each side.
    assert left == 90 and abs(right - 270) == 30 and told(job) == ([], [])
    assert any(text.startswith("The usual beams from 270° are avoided") for text in job.warnings)
    assert told(job_of(ct((WIDE_TRUNK, 0)), "protons")) == ([], [])
    assert angles(job_of(ct((WIDE_TRUNK, 0)), "protons", (90, 270))) == [90, 270]


@pytest.mark.parametrize(("radii_mm", "is_head"), [((85, 110, 120), True), ((160, 100, 200), False)])
def test_a_trunk_does_not_fit_the_gamma_knife(radii_mm, is_head):
    job = job_of(None, "gamma-knife", (), ellipsoid("Body", (30, 0, 0), radii_mm, spacing_mm=5))
    assert (not _beyond_the_head(job)) == is_head


def test_an_organ_that_leaves_the_outline_is_told_of():
    body, gullet = (
        Structure("Body", Volume(TRUNK & (Z > -8), GRID)),
        ellipsoid("Gullet", (0, 20, -8), (6, 6, 24)),
    )
    case, dose = Case([body, gullet]), Volume(30.0 * (TRUNK & (Z > -8)), GRID)
    spec = PlanSpec(targets=(), errors=STILL)
    assert "of Gullet lies outside the patient's outline" in " ".join(evaluate(case, spec, dose).warnings)
    verdict = evaluate(case, replace(spec, goals=["Gullet: Dmean <= 20 Gy"]), dose).summary["verdict"]
    (finding,) = [text for text in verdict["findings"] if "outline" in text]
    assert 42 <= int(finding.partition("%")[0]) <= 50  # half, less what the dose's last voxel reaches


@pytest.mark.rough
def test_a_plan_under_a_bolus_needs_the_energies_of_that_depth_and_shows_it():
    wax = Structure("Wax <b>", Volume((abs(X) < 40) & (Y > -80) & (Y < -64), GRID))
    case = Case([ellipsoid("T", (0, -8, 0), 6), Structure("Body", Volume(TRUNK, GRID)), wax])
    beams = BeamSettings(gantry_deg=(0,))
    spec = PlanSpec(
        targets=[Target("T", 40)], modality="protons", robustness="none", beams=beams, errors=STILL
    )
    result = plan(case, replace(spec, densities={"Wax <b>": 1.3}))
    spots = result.tables["spots"]
    # The centre is 56 + 1.3 × 16 = 77 mm deep, which is PSTAR's range at 100 MeV; unshielded it needs 84 MeV.
    mean_mev = np.average([one["energy_mev"] for one in spots], weights=[one["gigaprotons"] for one in spots])
    assert 99 < mean_mev < 106
    assert result.summary["density_overrides"] == [
        {"structure": "Wax <b>", "density": 1.3, "origin": "given", "is_device": True}
    ]
    assert result._all_volumes["density"].at([[0, -72, 0]]) == pytest.approx(1.3)
    assert "<td>Wax &lt;b&gt;</td><td>1.300</td>" in report(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "target", "modality", "densities"),
    [
        ("raystation-protons", "Cube101010", "protons", {"External": 1.0, "PMMA": 1.16}),
        ("sliding-window-breast", "Tumor Bed", "imrt", {"Scar": 0.6}),
    ],
)
def test_vendors_overrides_are_applied(data, folder, target, modality, densities):
    case = read_case(data / "vendor-plans" / folder / "rtstruct.dcm")
    job = prepare(case, PlanSpec(targets=[Target(target, 10)], modality=modality, automatic=False))
    assert {one.structure.name: one.density for one in job.matter.overrides} == pytest.approx(
        densities, abs=0.01
    )
