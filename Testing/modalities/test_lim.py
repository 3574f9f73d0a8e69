import itertools

import numpy as np
import pytest
from scipy import ndimage

from calibration.fit_4c import misfit
from robust_gamma_plan import GammaKnifeSettings, InputError, plan
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._modalities.gamma_knife.dose import Isocentre
from robust_gamma_plan._modalities.gamma_knife.machine import PERFEXION
from robust_gamma_plan._modalities.gamma_knife.setup import dose_engine
from robust_gamma_plan._modalities.gamma_knife_4c.modality import MACHINE
from robust_gamma_plan._modalities.gamma_knife_4c.programs import Programs, fixed_locations
from robust_gamma_plan._modalities.gamma_knife_4c.shot_model import fit_shot_model
from robust_gamma_plan._modalities.gamma_knife_4c.skeleton import CORNERS, branches, skeleton
from robust_gamma_plan._modalities.gamma_knife_4c.start import Packing
from support import small_case, small_spec

ENGINE = dose_engine(GammaKnifeSettings(gamma_angle_deg=110), built_in=MACHINE)
MODEL, SIZES = fit_shot_model(ENGINE), ENGINE.machine.sizes_mm
CENTRE = Isocentre(np.zeros(3), np.full((1, 4, 201), 80.0))


def test_the_unit_has_its_measured_output_factors_and_customary_shots():
    assert ENGINE.sector_rates([CENTRE], np.zeros((1, 3)))[:, 0] == pytest.approx(
        3 * np.array([0.870, 0.951, 0.984, 1]), rel=1e-3
    )
    for collimator in ENGINE.machine.collimators:
        assert np.sqrt(np.mean(misfit(ENGINE.machine, collimator) ** 2)) < 0.03
    with pytest.raises(InputError, match="has sectors"):
        plan(small_case(), small_spec(modality="gamma-knife-4c", gamma_knife={"machine_file": PERFEXION}))


@pytest.mark.parametrize("helmet", range(4))
def test_the_ellipsoids_follow_the_tilted_physical_shot_off_their_axes_too(helmet):
    points = np.random.default_rng(0).normal(0, SIZES[helmet] / 2, (2000, 3))
    rates = ENGINE.sector_rates([CENTRE], np.vstack([np.zeros(3), points]))[helmet]
    assert np.std(MODEL.at(np.zeros((1, 3)), points)[0][0, helmet] - rates[1:] / rates[0]) < 0.05


def test_the_programs_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    programs = Programs(MODEL, rng.normal(0, 7, (200, 3)), np.full(200, 1 / 200), 0.5, 5000)
    x, way = np.append(rng.normal(0, 0.3, 9), rng.uniform(0.05, 0.4, 12)), rng.normal(size=21)
    values, gradients = programs.measures(x)
    assert values.all()
    up, down = (programs.measures(x + step * way)[0] for step in (1e-7, -1e-7))
    assert gradients @ way == pytest.approx((up - down) / 2e-7, rel=1e-4)


def test_the_mixed_integer_step_matches_enumeration():
    doses, shares = np.random.default_rng(1).random((6, 40)) ** 3, np.full(40, 1 / 40)

    def underdose(rows, shots):
        exposures = fixed_locations(rows, shares, 0.5, shots=shots)
        assert np.count_nonzero(exposures) <= shots and (exposures @ rows).max() < 1 + 1e-6
        return np.maximum(0.5 - exposures @ rows, 0).mean()

    best = min(underdose(doses[list(chosen)], 3) for chosen in itertools.combinations(range(6), 3))
    assert underdose(doses, 3) == pytest.approx(best, rel=0.02)


def test_a_bars_skeleton_is_its_axis():
    bar = np.pad(np.ones((21, 5, 5), bool), 2)
    bones = skeleton(bar)
    assert np.argwhere(bones[4:21]).tolist() == [[i, 4, 4] for i in range(17)]  # the ends fork to the corners
    bones[:4] = bones[21:] = False
    assert sorted(path[0, 0] for path in branches(bones)) == [4, 20]
    bar[2:7, 2:7, 2:7] = bar[:, 3:6, 3:6] = True
    bar[9:13, [2, 6]] = bar[[0, 1, -2, -1]] = False
    assert ndimage.label(skeleton(bar), CORNERS)[1] == 1


def test_longer_targets_suggest_more_shots_and_thin_ones_fall_back():
    short, long = (Packing(ellipsoid("T", 0, (length, 8, 8)), SIZES).along_skeleton() for length in (8, 30))
    assert 1 <= len(short.helmets) < len(long.helmets)
    sheet = ellipsoid("T", 0, (12, 12, 0.3))
    packing = Packing(sheet, SIZES).along_skeleton()
    assert packing.helmets == []
    assert (
        sheet.contains(np.array(packing.semi_random(4, np.random.default_rng(0)).centres_mm)).tolist()
        == [True] * 4
    )


@pytest.mark.slow
def test_a_plan_keeps_its_shot_count_and_isodose_and_can_be_made_robust():
    settings = {"modality": "gamma-knife-4c", "gamma_knife": GammaKnifeSettings(max_shots=4)}
    plain, robust = (plan(small_case(), small_spec(robustness=r, **settings)) for r in ("none", "cvar"))
    for result in (plain, robust):
        assert len(result.shots) <= 4 and {shot.sectors_mm for shot in result.shots} <= {
            (size,) for size in SIZES
        }
        assert result.summary["targets"]["Tumour"]["prescription_isodose_percent"] >= 49.5
    assert plain.summary["targets"]["Tumour"]["coverage"] >= 0.98
    assert plain.summary["targets"]["Tumour"]["paddick"] > 0.7
    assert robust.summary["targets"]["Tumour"]["coverage_probability"] == pytest.approx(0.955, abs=0.012)
