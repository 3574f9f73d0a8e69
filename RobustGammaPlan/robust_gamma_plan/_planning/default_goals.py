"""The goals that nobody should have to ask for, as each modality and the user's spec have them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._anatomy.outline import Outline
from .._anatomy.structure import Structure
from .._evaluate.prescription import Prescription
from .._spec.goals import DEFAULT_RANK, HIGHEST_BOUND_GY, HOT_SPOT_RANK, Goal, parse_goal
from .._spec.plan_spec import DefaultGoals, PlanSpec

CLEAR_MM = 10.0  # so far from a higher target, a lower one's dose can be its own
LEAST_SHARE, MOST_BOX_VOXELS = 0.05, 300_000
BODY = "The body"


def with_default_goals(
    asked: Prescription, spec: PlanSpec, usual: DefaultGoals, outline: Outline, build_up_mm: float
) -> Prescription:
    """So near to the skin, or beyond it, the beams cannot give a target its dose."""
    given = {name: percent for name, percent in vars(spec.default_goals).items() if percent is not None}
    percents, goals, derived = replace(usual, **given), list[Goal](), list[Structure]()
    body = Structure(BODY, Volume(outline.occupancy.values >= 0.5, outline.occupancy.grid))

    def add(
        structure: Structure | None, label: str, percent: float | None, dose_gy: float, rank: int
    ) -> None:
        if percent and structure:
            text = f"{structure.name}: {label} {min(percent / 100 * dose_gy, HIGHEST_BOUND_GY):.4g} Gy"
            goals.append(replace(parse_goal(text, rank=rank), structure=structure.name))
            if structure not in (*asked.structures, *asked.target_structures, *derived):
                derived.append(structure)

    add(body, "Dmax <=", percents.hot_spot_percent, max(asked.doses_gy.values()), HOT_SPOT_RANK)
    for target, dose_gy in zip(asked.target_structures, asked.doses_gy.values(), strict=True):
        deep = _part(target, "below the skin", [(body, -build_up_mm)] if build_up_mm else [])
        add(deep, "Dmin >=", percents.cold_spot_percent, dose_gy, DEFAULT_RANK)
        higher = [asked.by_name[name] for name, gy in asked.doses_gy.items() if gy > dose_gy]
        clear = _part(
            target, "away from higher targets", [(one, CLEAR_MM) for one in higher if _are_near(one, target)]
        )
        add(clear, "D2% <=", percents.evenness_percent, dose_gy, DEFAULT_RANK)
        add(clear, "Dmax <=", percents.target_maximum_percent, dose_gy, DEFAULT_RANK)
    # A user's own goal or limit on the same figure takes its place.
    given_goals = [goal for goal in (*asked.goals, *asked.limits) if not goal.is_eqd2]
    own = {(goal.structure, goal.metric, goal.at_most) for goal in given_goals}
    wholes = {lesion.structure.name: lesion.target.name for lesion in asked.lesions}
    goals = [
        goal
        for goal in goals
        if (wholes.get(goal.structure, goal.structure), goal.metric, goal.at_most) not in own
    ]
    return replace(asked, default_goals=goals, derived=derived)


def _are_near(first: Structure, second: Structure) -> bool:
    (low, high), (other_low, other_high) = first.bounds_mm, second.bounds_mm
    return bool(((other_low < high + CLEAR_MM) & (other_high > low - CLEAR_MM)).all())


def _part(target: Structure, label: str, clearances: Sequence[tuple[Structure, float]]) -> Structure | None:
    """What lies so far outside each structure (inside, if negative). None if that is next to nothing."""
    if not clearances:
        return target
    low, high = target.bounds_mm
    grid = Grid.covering(low, high, max(float(np.cbrt(np.prod(high - low) / MOST_BOX_VOXELS)), 0.3))
    kept = inside = np.flatnonzero(target.contains(points := grid.points_mm()))
    for other, mm in clearances:
        kept = kept[other.distance_mm(points[kept], abs(mm)) == mm]
    if len(kept) == len(inside):
        return target
    mask = np.zeros(grid.shape, bool)
    mask.flat[kept] = True
    return (
        Structure(f"{target.name}, {label}", Volume(mask, grid))
        if len(kept) > LEAST_SHARE * len(inside)
        else None
    )
