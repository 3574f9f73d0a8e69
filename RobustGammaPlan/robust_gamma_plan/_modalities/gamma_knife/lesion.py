"""A target as the Gamma Knife's optimiser sees it: its points, and the shell of tissue around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._anatomy.grid import Grid
from ..._anatomy.point_samples import importance_sample
from ..._anatomy.structure import Structure
from ..._arrays import Floats
from ..._evaluate.job import Job
from ..._evaluate.metrics import measure
from ..._optimize.plan_costs import Shell
from ..._optimize.terms import Region
from ..._spec.goals import Goal
from . import defaults

USUAL_RADIUS_MM = 9


def site_groups(job: Job) -> list[list[int]]:
    """The targets' indices, grouped where their boxes nearly touch."""
    low, high = np.array([target.bounds_mm for target in job.targets]).transpose(1, 0, 2)
    gaps = np.linalg.norm(np.maximum(np.maximum(low[:, None] - high, low - high[:, None]), 0), axis=-1)
    count, site_of = connected_components(gaps < defaults.SITE_GAP_MM)
    return [np.flatnonzero(site_of == site).tolist() for site in range(count)]


@dataclass(frozen=True, eq=False)
class PlannedLesion:
    structure: Structure  # with its margin, if it has one
    prescription_gy: float
    overshoot_mm: float  # how far outside it the prescription isodose is expected

    @staticmethod
    def of(job: Job, target: Structure) -> "PlannedLesion":
        dose_gy, margin_mm = job.prescription.doses_gy[target.name], job.margin_mm(target)
        if job.spec.uses_scenarios:
            return PlannedLesion(job.extent(target), dose_gy, 0.9 * margin_mm)
        return PlannedLesion(
            target if job.spec.robustness == "none" else job.extent(target).expanded(margin_mm), dose_gy, 0
        )

    @property
    def radius_mm(self) -> float:
        return float(np.cbrt(750 * self.structure.volume_cc / np.pi))

    @cached_property
    def samples_mm(self) -> Floats:
        return self.structure.samples_mm()

    @property
    def lattice_mm(self) -> float:
        return float(np.clip(self.radius_mm / USUAL_RADIUS_MM, 0.6, 2))

    @property
    def halving_mm(self) -> float:
        """Over this distance a good plan's dose falls to half."""
        return 1 + 0.3 * self.radius_mm

    @property
    def shell_mm(self) -> float:
        return self.overshoot_mm + 2.2 * self.halving_mm

    def points(self, usual: int) -> int:
        return int(usual * np.clip(self.radius_mm / USUAL_RADIUS_MM, 0.35, 1.5))

    def likely_dose(self, distance_mm: Floats) -> Floats:
        """A rough dose at a distance from the surface, to choose points by before there is a plan."""
        beyond = (distance_mm - self.overshoot_mm) / self.halving_mm
        return self.prescription_gy * np.minimum(1 / np.maximum(1 + 0.55 * beyond, 0.1) ** 1.6, 1.6)

    def region(self, job: Job, rng: np.random.Generator) -> Region:
        """Densest at the rim, where coverage is lost."""
        structure, count, moves = self.structure, self.points(defaults.TARGET_POINTS), job.spec.uses_scenarios
        points, volumes_cc = structure.weighted_samples(rng, 6 * count)
        deforms = moves and structure.name in job.ensemble.scenarios.own
        rim_mm = 1.2 + 1.5 * self.overshoot_mm + (2 * self.radius_mm if deforms else 0)
        importance = np.exp(2 * structure.distance_mm(points, 1.5 * rim_mm) / rim_mm)
        kept, volumes_cc = importance_sample(volumes_cc, importance, count, rng)
        return Region(structure.name, points[kept], volumes_cc, moves, self.lattice_mm)


def shell_around(job: Job, lesion: PlannedLesion, rng: np.random.Generator) -> Shell:
    points, each_cc = _around(lesion, job.targets, rng)
    distance = lesion.structure.distance_mm(points, lesion.shell_mm)
    points, distance = points[distance < lesion.shell_mm], distance[distance < lesion.shell_mm]
    likely = lesion.likely_dose(distance) / lesion.prescription_gy
    importance = 0.3 + 6 * np.exp(-(((likely - 1) / 0.15) ** 2)) + np.exp(-(((likely - 0.5) / 0.12) ** 2))
    count = lesion.points(defaults.SHELL_POINTS)
    kept, volumes_cc = importance_sample(np.full(len(points), each_cc), importance, count, rng)
    priorities = job.spec.priorities
    fall_off = priorities.fall_off * (defaults.ROBUST_FALL_OFF if job.spec.uses_scenarios else 1)
    return Shell(
        Region("", points[kept], volumes_cc),
        volumes_cc,
        lesion.structure.volume_cc,
        lesion.prescription_gy,
        likely[kept] * lesion.prescription_gy,
        (priorities.selectivity, fall_off) if job.spec.automatic else (0, 0),
    )


def _around(
    lesion: PlannedLesion, targets: Sequence[Structure], rng: np.random.Generator
) -> tuple[Floats, float]:
    """Points in a box around the lesion, outside all targets, and the cc of each."""
    low, high = lesion.structure.bounds_mm + np.outer((-1, 1), np.full(3, lesion.shell_mm))
    spacing = float(np.cbrt(np.prod(high - low) / lesion.points(10 * defaults.SHELL_POINTS)))
    grid = Grid.covering(low, high, spacing)
    points = grid.points_mm() + spacing * rng.uniform(-0.5, 0.5, (grid.size, 3))
    for structure in (lesion.structure, *targets):
        if (structure.bounds_mm[0] < high).all() and (structure.bounds_mm[1] > low).all():
            points = points[~structure.contains(points)]
    return points, grid.voxel_cc


def goal_region(
    structure: Structure,
    moves: bool,
    lesions: Sequence[PlannedLesion],
    goal: Goal | None,
    count: int,
    rng: np.random.Generator,
) -> Region:
    """Points where a goal on a point or a volume is likely to bite; without one, where the dose is high."""
    boxes = [lesion.structure.bounds_mm for lesion in lesions]

    def gaps_mm(points_mm: Floats) -> Floats:
        return np.array([np.linalg.norm(points_mm - points_mm.clip(*box), axis=1) for box in boxes])

    def nearness(points_mm: Floats) -> Floats:
        gaps = gaps_mm(points_mm).min(axis=0)
        return 1 / (8 + gaps - gaps.min()) ** 3

    points, volumes_cc = structure.weighted_samples(rng, 12 * count, nearness)
    likely = np.zeros(len(points))
    for lesion, gaps in zip(lesions, gaps_mm(points), strict=True):
        near = gaps < lesion.shell_mm
        gaps[near] = np.maximum(
            lesion.structure.distance_mm(points[near], lesion.shell_mm), -lesion.halving_mm
        )
        likely = np.maximum(likely, lesion.likely_dose(gaps))
    importance = likely
    if goal:
        # Where the dose is at its bound if nothing is spared, and where that isodose has to be moved to.
        levels_gy = np.clip(
            [goal.bound, *measure(goal.metric, likely[None], volumes_cc)], likely.min(), likely.max()
        )
        bands = [0.01 * likely / gy + np.exp(-((np.log(likely / gy) / 0.3) ** 2)) for gy in levels_gy]
        importance = np.sum([band / (band @ volumes_cc) for band in bands], axis=0)
    kept, volumes_cc = importance_sample(volumes_cc, importance, count, rng)
    # A large structure's lattice is coarse, or its nodes would outnumber all others.
    finest_mm = float(np.cbrt(structure.volume_cc / (100 if goal else 8)))
    return Region(
        structure.name,
        points[kept],
        volumes_cc,
        moves,
        max(min(one.lattice_mm for one in lesions), finest_mm),
    )
