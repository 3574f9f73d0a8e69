import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from beam_phantoms import dose_at, slab_case, square_field, water_tank
from robust_gamma_plan import ConformalSettings, PlanSpec, Target
from robust_gamma_plan._modalities.conformal.angles import AngleProgram, Choice, choose_angles
from robust_gamma_plan._modalities.conformal.modality import angle_program
from robust_gamma_plan._modalities.gantry.influence import BeamLookUps, SamplePoints
from robust_gamma_plan._modalities.photon.modality import photon_beams
from robust_gamma_plan._modalities.photon.segments import (
    WEDGES,
    sequence,
    whole_field,
    without_opposed_wedges,
)
from robust_gamma_plan._planning.preparation import prepare
from support import slow

FIELD = square_field()


def test_100_monitor_units_give_1_gy_at_the_best_depth(either_kernel):
    assert dose_at(square_field(isocentre_depth_mm=15), [(0, 15, 0)])[0] == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("depth_mm", [15, 100, 200])
@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 0, 1)])
def test_the_field_diverges_to_its_geometric_width(depth_mm, axis):
    doses = dose_at(FIELD, np.outer(np.arange(-90, 90, 0.05), axis) + np.array([0, depth_mm, 0]))
    assert 0.05 * np.sum(doses >= doses.max() / 2) == pytest.approx(100 + depth_mm / 10, abs=1)


def test_bone_attenuates_like_so_much_more_water():
    tank = water_tank()
    tank.values[:, 10:35] = 1.6
    deeper = dose_at(FIELD, [(0, 130, 0)])[0] * (1130 / 1100) ** 2
    assert dose_at(square_field(tank), [(0, 100, 0)])[0] == pytest.approx(deeper, rel=0.002)


def test_a_wedges_heel_is_on_its_named_side():
    sides = [(-35, 50, 0), (35, 50, 0), (0, 50, -35), (0, 50, 35)]
    assert [dose_at(FIELD, sides, wedge).argmin() for wedge in WEDGES[1:]] == [0, 1, 2, 3]


def fluence(beam, segments):
    return sum((one.mu * one.fluence(beam) for one in segments), np.zeros(beam.is_on.shape[1:]))


@given(st.tuples(*[st.floats(0, 100)] * 5))
def test_opposed_wedges_merge_into_the_open_beam(mu):
    segments = [whole_field(FIELD, wedge, own) for wedge, own in zip(WEDGES, mu, strict=True)]
    merged = without_opposed_wedges(FIELD, segments)
    assert fluence(FIELD, merged) == pytest.approx(fluence(FIELD, segments))
    assert not any({one.wedge for one in merged} >= set(pair) for pair in (WEDGES[1:3], WEDGES[3:]))


def test_the_universal_wedge_makes_any_thinner_one():
    (heel, toe), thin = FIELD.machine.wedge_transmissions, (0.6, 0.9)
    thinner = replace(FIELD, machine=replace(FIELD.machine, wedge_transmissions=thin))
    wedged = (thin[1] - thin[0]) / (toe - heel)
    pair = [whole_field(FIELD, "west", wedged), whole_field(FIELD, "none", thin[0] - wedged * heel)]
    assert fluence(FIELD, pair) == pytest.approx(whole_field(thinner, "west").fluence(thinner))


@given(arrays(np.int64, (20, 20), elements=st.integers(0, 9)))
def test_segments_give_the_fluence_in_the_fewest_monitor_units(levels):
    segments = sequence(levels * 2.0, max(levels.max(), 1))
    tight = replace(FIELD, machine=replace(FIELD.machine, leaf_transmission=0))
    assert fluence(tight, segments) == pytest.approx(2 * levels)
    assert sum(one.mu for one in segments) == pytest.approx(
        2 * np.diff(levels, axis=0, prepend=0).clip(0).sum(axis=0).max()
    )


def test_the_gradient_is_the_transpose(either_kernel):
    rng = np.random.default_rng(0)
    model, weights, slopes = (
        BeamLookUps([FIELD]).influence([SamplePoints(rng.uniform(0, 70, (99, 3)))]),
        rng.random(400),
        rng.random((1, 1, 99)),
    )
    assert np.vdot(model.doses(weights), slopes) == pytest.approx(model.gradient(slopes) @ weights, rel=1e-5)


@pytest.fixture(scope="module")
def program():
    spec = PlanSpec(
        targets=[Target("Tumour", 50)],
        goals=["Organ: Dmax <= 10 Gy"],
        modality="conformal",
        robustness="none",
    )
    job = prepare(slab_case(), spec)
    whole = angle_program(job, photon_beams(job, range(10, 360, 45)), WEDGES)
    return replace(
        whole,
        target=whole.target[::8],
        organs=whole.organs[::4],
        normal=whole.normal[::10],
        hot_tissue=whole.hot_tissue[::20],
    )


@pytest.mark.parametrize("norm", ["l1", *slow("mixed", "max")])
def test_chosen_angles_match_enumeration(program, norm):
    program = replace(program, settings=ConformalSettings(norm=norm, hot=1.02, cold=0.99, scheme="full"))
    best = min(
        program.value(program.weigh(np.array(three)).weights) for three in itertools.combinations(range(8), 3)
    )
    full = choose_angles(program, 3)[0]
    phased = choose_angles(replace(program, settings=replace(program.settings, scheme="three-phase")), 3)[0]
    assert len(full.angles) <= 3 and program.value(full.weights) == pytest.approx(best, rel=0.01)
    assert phased.bound <= best * (1 + 1e-6) and program.value(phased.weights) == pytest.approx(
        best, rel=0.02
    )


def test_squares_are_weighed_as_squares_and_a_time_limit_still_gives_a_plan(program):
    squares = replace(program, settings=ConformalSettings(norm="l2", time_limit_s=0.1))
    choice = choose_angles(squares, 3)[0]
    linear = replace(program, settings=ConformalSettings(norm="l1")).weigh(choice.angles)
    assert 0 < len(choice.angles) <= 3 and squares.value(choice.weights) < squares.value(linear.weights)


def test_a_search_that_only_reached_the_empty_plan_still_gives_beams(program, monkeypatch):
    solve = AngleProgram.solve

    def hurried(self, most, candidates, seconds):
        choice = solve(self, most, candidates, seconds)
        return choice if most >= len(candidates) else Choice(0 * choice.weights, 0)

    monkeypatch.setattr(AngleProgram, "solve", hurried)
    choice = choose_angles(program, 3)[0]
    assert 0 < len(choice.angles) <= 3
    assert program.value(choice.weights) < program.value(0 * choice.weights) / 2
