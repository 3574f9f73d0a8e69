"""Shots, shot budgets, hard limits and several targets."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from robust_gamma_plan import Case, ErrorModel, GammaKnifeSettings, LimitsError, Target, plan
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from support import ball_points, ring_case, small_case, small_spec, values_at, water_head

TUMOUR, NERVE, _ = small_case().structures


def conventional(case=None, limits=(), **settings):
    spec = small_spec(robustness="none", limits=limits, gamma_knife=GammaKnifeSettings(**settings))
    return plan(case or small_case(), spec)


def test_shots_can_be_delivered_and_give_the_reported_dose(small_plan):
    for shot in small_plan.shots:
        assert 60 * shot.minutes >= (8.8 if 16 in shot.sectors_mm else 5.5)
        assert np.round(shot.position_mm, 1) == pytest.approx(shot.position_mm, abs=1e-9)
    engine, points, dose = small_plan._delivery.engine, TUMOUR.voxel_centres_mm(), 0
    for shot in small_plan.shots:
        isocentre = engine.aim(np.array(shot.position_mm), small_plan._job.matter)
        rates = engine.sector_rates([isocentre], points).reshape(8, 3, -1)
        dose += shot.minutes * sum(
            rates[i, (4, 8, 16).index(size)] for i, size in enumerate(shot.sectors_mm) if size
        )
    assert values_at(small_plan.dose, points) == pytest.approx(dose, rel=1e-3)


@pytest.mark.parametrize(
    ("most", "paddick"),
    [pytest.param(1, 0.6, marks=pytest.mark.rough), pytest.param(4, 0.8, marks=pytest.mark.slow)],
)
def test_the_shot_budget_is_obeyed(most, paddick):
    summary = conventional(max_shots=most).summary
    assert summary["shots"] <= most
    assert summary["targets"]["Tumour"]["coverage"] >= 0.98
    assert summary["targets"]["Tumour"]["paddick"] > paddick


@pytest.mark.slow
def test_a_rings_hole_stays_cold():
    result = conventional(ring_case())
    assert result.summary["targets"]["Tumour"]["paddick"] > 0.9
    assert values_at(result.dose, np.zeros((1, 3)))[0] < 7


@pytest.mark.slow
def test_searching_for_isocentres_beats_keeping_those_of_grassfire():
    searched, fixed = conventional(), conventional(placement="grassfire")
    assert (
        searched.summary["targets"]["Tumour"]["paddick"]
        > fixed.summary["targets"]["Tumour"]["paddick"] + 0.03
    )


@pytest.mark.parametrize(("low", "high"), [(70, 80), (30, 36)])
@pytest.mark.rough
def test_the_prescription_isodose_keeps_its_bounds(low, high):
    result = conventional(isodose_percent=(low, high))
    assert low <= 100 * 14 / result.dose.values.max() * 1.005 and 100 * 14 / result.dose.values.max() <= high
    assert low <= result.summary["targets"]["Tumour"]["prescription_isodose_percent"] <= high


@pytest.mark.rough
def test_a_tilted_frame_gives_leksell_positions_and_tilts_the_beams():
    frame = np.eye(4)
    frame[:3, :3] = np.diag([1, -1, -1]) @ Rotation.from_euler("x", 12, degrees=True).as_matrix()
    frame[:3, 3] = (100.03, 100, 100)
    result = conventional(lps_to_leksell=frame, max_shots=3)
    for shot in result.shots:
        assert frame[:3] @ (*shot.position_mm, 1) == pytest.approx(shot.leksell_mm, abs=1e-3)
    assert "leksell_z_mm" in result._delivery.table()[1].header
    axis = frame[:3, :3] @ result._delivery.engine.directions.mean(axis=(0, 1, 2))
    assert axis / np.linalg.norm(axis) == pytest.approx([0, 0, -1], abs=1e-9)


@pytest.mark.rough
def test_limits_of_every_kind_hold_on_the_written_dose():
    limits = [
        "Nerve: Dmax <= 5 Gy",
        "Nerve: D0.01cc <= 3 Gy",
        "Nerve: Dmean <= 2.2 Gy",
        "Tumour: Dmin >= 12 Gy",
    ]
    result = conventional(limits=limits)
    inner = ball_points((20, -12, 8), np.subtract((4.5, 3.5, 3.8), 0.15), 20_000)  # the mask tells no more
    nerve = np.sort(values_at(result.dose, ball_points((27.5, -12, 8), (1.6, 3, 1.6), 20_000)))[::-1]
    assert nerve[0] <= 5 and nerve[int(0.01 / NERVE.volume_cc * len(nerve))] <= 3 and nerve.mean() <= 2.2
    assert values_at(result.dose, inner).min() >= 12
    assert result.summary["targets"]["Tumour"]["coverage"] >= 0.98
    assert result.summary["limit_costs"] == []


@pytest.mark.slow
def test_a_limit_holds_at_its_confidence():
    (limit,) = plan(small_case(), small_spec(limits=["Nerve: Dmax <= 7 Gy in 90 %"])).summary["goals"]
    assert limit["met"] and limit["pass_probability"] >= 0.9


@pytest.mark.rough
def test_a_clash_names_the_limit_that_costs_coverage():
    inner = ellipsoid("Inner", (24, -12, 8), 1.6)
    result = conventional(
        Case([*small_case().structures, inner]), ["Inner: Dmax <= 9 Gy", "Nerve: Dmax <= 12 Gy"]
    )
    assert values_at(result.dose, inner.samples_mm()).max() <= 9
    (cost,) = result.summary["limit_costs"]
    assert (cost["limit"], cost["target"]) == ("Inner: Dmax <= 9 Gy", "Tumour")
    assert 0.75 < cost["coverage"] == result.summary["targets"]["Tumour"]["coverage"] < 0.97
    assert cost["coverage_without"] >= 0.98
    assert any("yields to the limit 'Inner: Dmax <= 9 Gy'" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "limits",
    [["Nerve: Dmax <= 0 Gy"], ["Tumour: Dmax <= 5 Gy"], ["Tumour: Dmin >= 14 Gy", "Nerve: Dmax <= 0.2 Gy"]],
)
@pytest.mark.rough
def test_impossible_limits_are_named(limits):
    with pytest.raises(LimitsError, match=limits[-1]):
        conventional(limits=limits, placement="grassfire")


@pytest.mark.slow
def test_each_target_gets_its_own_dose_and_distant_ones_feel_rotation_more():
    places = {"Centre": (0, 0, 0), "Neighbour": (0, 11, 0), "Far": (0, -60, 15)}
    case = Case([*(ellipsoid(name, place, 3) for name, place in places.items()), water_head()])
    targets = [Target(name, dose_gy) for name, dose_gy in zip(places, (20, 14, 20), strict=True)]
    errors = ErrorModel(setup_sd_mm=0.1, rotation_sd_deg=0.6)
    result = plan(
        case, small_spec(targets=targets, errors=errors, gamma_knife=GammaKnifeSettings(max_shots=12))
    )
    found = result.summary["targets"]
    assert len(result.shots) <= 12
    for target in targets:
        assert found[target.name]["coverage_probability"] > 0.94
        assert found[target.name]["paddick"] > 0.4
    assert found["Far"]["prescription_volume_cc"] > 1.3 * found["Centre"]["prescription_volume_cc"]
    whole_cc = np.sum(result.dose.values >= 12) * result.dose.grid.voxel_cc
    assert sum(target["v12gy_cc"] for target in found.values()) == pytest.approx(whole_cc, rel=0.03)
    # Cross-dose is counted: the written dose is that of all shots, worked out with no short cut.
    delivery, points = result._delivery, case.structure("Far").voxel_centres_mm()
    minutes = delivery.shots.sector_minutes((len(delivery.isocentres), 8, 3))
    assert values_at(result.dose, points) == pytest.approx(
        delivery.engine.dose(delivery.isocentres, minutes, points), rel=2e-3
    )
