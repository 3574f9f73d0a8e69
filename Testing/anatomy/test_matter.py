"""Overrides, bolus and couch. Expected depths are the layers' thicknesses times their densities."""

from dataclasses import replace

import numpy as np
import pytest

from robust_gamma_plan import BeamSettings, Case, Grid, InputError, PlanSpec, Structure, Target, Volume
from robust_gamma_plan._anatomy.materials import DensityScale
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._anatomy.source import Source
from robust_gamma_plan._planning.preparation import prepare
from robust_gamma_plan._spec.plan_spec import spec_from_plain, spec_to_plain

GRID = Grid((70, 84, 20), (-69, -83, -28.5), np.diag([2, 2, 3]))
X, Y, Z = GRID.points_mm().T.reshape(3, *GRID.shape)
LEFT, FRONT, BACK = np.array([[[1.0, 0, 0]], [[0, -1, 0]], [[0, 1, 0]]])


def block(name, low, high):
    """On its own fine grid, as contours are."""
    spacing = np.array([1, 0.5, 3])
    shape = tuple(np.subtract(high, low) / spacing)
    grid = Grid(shape, low + spacing / 2, np.diag(spacing))
    return Structure(name, Volume(np.ones(grid.shape, bool), grid))


def layer(name, front, back):
    return block(name, (-30, front, -24), (30, back, 24))


BODY, TARGET = block("Body", (-50, -41, -30), (50, 41, 30)), ellipsoid("T", 0, 6)
GAS, BONE = block("Gas", (14, -20, -18), (38, 20, 18)), block("Bone", (20, -9, -9), (27, 9, 9))


def ct_of(*layers):
    hu = np.full(GRID.shape, -1000.0)
    for structure, value in layers:
        low, high = structure.bounds_mm
        shares = [
            (np.minimum(c + step / 2, b) - np.maximum(c - step / 2, a)).clip(0) / step
            for c, a, b, step in zip((X, Y, Z), low, high, GRID.spacing_mm, strict=True)
        ]
        hu += np.prod(shares, axis=0) * value
    return Volume(hu, GRID)


def job_of(*structures, image=None, types=None, stored=None, **settings):
    properties = {name: {"REL_ELEC_DENSITY": value} for name, value in (stored or {}).items()}
    source = Source(roi_types=types or {}, roi_properties=properties)
    spec = PlanSpec(**{"targets": [Target("T", 20)], "modality": "imrt", "automatic": False} | settings)
    return prepare(Case([BODY, TARGET, *structures], image, _source=source), spec)


def depth(job, direction):
    return job.matter.depths_mm(np.zeros(3), direction)[0]


def about(mm):
    return pytest.approx(mm, abs=0.4)


def test_an_override_takes_the_place_of_the_ct():
    image = ct_of((BODY, 1000), (GAS, -1000))
    assert depth(job_of(GAS, image=image), LEFT) == about(50 - 24)
    assert depth(job_of(GAS, image=image, stored={"Gas": 0.8}), LEFT) == about(26 + 24 * 0.8)
    assert depth(job_of(GAS, image=image, stored={"Gas": 0.8}, densities={"gas": 1.5}), LEFT) == about(62)
    assert depth(job_of(GAS, image=image, stored={"Gas": 0.8}, densities={"Gas": "ct"}), LEFT) == about(26)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("modality", ["imrt", "gamma-knife"])
def test_the_smaller_override_wins_and_needs_no_ct(order, modality):
    job = job_of(*[GAS, BONE][::order], stored={"Body": 1.1, "Gas": 0.3, "Bone": 2}, modality=modality)
    assert depth(job, LEFT) == pytest.approx(26 * 1.1 + 17 * 0.3 + 7 * 2, abs=0.5)


def test_an_override_of_the_body_leaves_nothing_of_the_ct():
    job = job_of(image=ct_of((BODY, 1900), (GAS, -1000)), stored={"Body": 1.02})
    assert depth(job, FRONT) == about(41 * 1.02) and depth(job, LEFT) == about(51)


@pytest.mark.parametrize("is_scanned", [False, True])
@pytest.mark.parametrize("stored", [{}, {"Wax": 1.0}])
def test_a_bolus_counts_once_and_is_not_patient(is_scanned, stored):
    wax = layer("Wax", -48, -41)
    image = ct_of((BODY, 1000), (wax, 1000 * is_scanned))
    job = job_of(wax, image=image, types={"Wax": "BOLUS"}, stored=stored)
    assert depth(job, FRONT) == pytest.approx(48, abs=0.6) and depth(job, BACK) == about(41)
    assert not job.in_tissue(np.array([[0, -45.0, 0]]))[0]
    assert any("taken to be water" in text for text in job.warnings) == (not is_scanned and not stored)


def test_the_shell_and_the_core_of_a_couch_count_but_not_in_a_gamma_knife():
    couch = [layer("Surface", 44, 97), layer("Interior", 46.5, 94.5)]
    given = {"types": dict.fromkeys(("Surface", "Interior"), "SUPPORT")}
    given["stored"] = {"Surface": 0.7, "Interior": 0.04}
    assert depth(job_of(*couch, **given), BACK) == about(41 + 5 * 0.7 + 48 * 0.04)
    assert depth(job_of(*couch, **given, modality="gamma-knife"), BACK) == about(41)


def test_a_mask_outside_the_patient_is_a_device_and_an_artefact_ends_at_the_skin():
    job = job_of(layer("Pad", -55, -45), layer("Streak", 20, 47), densities={"Pad": 0.5, "Streak": 1})
    assert depth(job, FRONT) == about(46) and depth(job, BACK) == about(41)


def test_a_couch_takes_the_cts_values_and_is_a_finding_where_nothing_tells_its_density():
    couch, types = layer("Couch", 50, 74), {"Couch": "SUPPORT"}
    shown = job_of(couch, image=ct_of((BODY, 1000), (couch, 250)), types=types)
    assert depth(shown, BACK) == about(41 + 24 * 0.25) and not shown.doubts
    assert "Couch has no density" in job_of(couch, types=types).doubts[0]


def test_gas_that_is_set_to_water_is_tissue():
    image, point = ct_of((BODY, 1000), (GAS, -1000)), np.array([[26.0, 0, 0]])
    assert not job_of(GAS, image=image).in_tissue(point)[0]
    assert job_of(GAS, image=image, densities={"Gas": 1}).in_tissue(point)[0]


@pytest.mark.parametrize(
    ("properties", "electrons", "stopping"),
    [
        # PSTAR at 150 MeV, in MeV cm²/g: water 5.445, PMMA 5.299, titanium 3.830.
        ({"REL_ELEC_DENSITY": 1.156, "MEAN_EXCI_ENERGY": 74}, 1.156, 1.19 * 5.299 / 5.445),
        ({"REL_MASS_DENSITY": 4.54}, 3.76, 4.54 * 3.83 / 5.445),
        ({"REL_STOP_RATIO": 3.2}, 3.73, 3.2),
    ],
)
def test_each_modality_takes_its_own_quantity(properties, electrons, stopping):
    assert DensityScale().of_properties(properties) == pytest.approx(electrons, rel=0.02)
    assert DensityScale("stopping power").of_properties(properties) == pytest.approx(stopping, rel=0.02)


def test_other_properties_are_no_override():
    assert DensityScale().of_properties({"EFFECTIVE_Z": 7}) is None


def test_water_replaces_the_ct_but_not_the_overrides():
    job = job_of(GAS, image=ct_of((BODY, 1800)), densities={"Gas": 0}, beams=BeamSettings(in_water=True))
    assert depth(job, LEFT) == about(26)


def test_densities_are_stored_and_bad_ones_are_named():
    spec = PlanSpec(targets=(), densities={"Gas": 1, "Couch": "ct"})
    assert spec_from_plain(spec_to_plain(spec)) == spec
    for densities in ({"Gas": 1000}, {"Gas": -1}, {"Gas": "steel"}):
        with pytest.raises(InputError, match="Gas"):
            replace(spec, densities=densities)
    with pytest.raises(InputError, match="No structure is named 'Gaz'"):
        job_of(GAS, densities={"Gaz": 1})
    with pytest.raises(InputError, match="'Gas' a density of 1200"):
        job_of(GAS, stored={"Gas": 1200})
