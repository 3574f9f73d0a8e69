"""A goal's figure in any mixture of the anchors, quickly enough for a slider."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._evaluate.job import FRESH_SCENARIOS
from ..._evaluate.metrics import measure
from ..._evaluate.structure_dose import StructureDose
from ..._optimize.check import CHANCE_ERRORS, standard_error
from ..._optimize.loop import QUICK
from ..._spec.goals import Goal
from ..drafting import Draft

SCENARIOS, RECOMPUTED_SCENARIOS = 512, 128
TARGET_POINTS, ORGAN_POINTS, ISODOSE_POINTS = 2000, 1000, 60_000
STILL_FACTOR = 10  # so many times more points, where there is but one scenario
ISODOSE_REACH_MM, ISODOSE_REACH = 8, 0.4  # beyond a target: so far, and this share of its size
EVEN_STEPS = 1.2207440846 ** -np.arange(1.0, 4)  # Roberts's sequence fills a box more evenly than chance
VOLUME_POWER = 2.5  # an isodose's volume goes about as this power of the dose


@dataclass(frozen=True, eq=False)
class Figure:
    """It is counted on a few points and scenarios, and corrected by what those are off by in the anchors."""

    goal: Goal
    in_anchors: Floats  # the evaluator's values, at the goal's confidence
    doses: Floats  # [anchor, scenario, point]; for an index of isodoses, in prescriptions
    volumes_cc: Floats  # of the points; for an index of isodoses, in target volumes

    @property
    def label(self) -> str:
        """Its goal's text up to the relation, as "Cochlea: Dmean"."""
        name, _, demand = self.goal.text.rpartition(":")
        return f"{name}: {re.split('[<>=≤≥⩽⩾≦≧]', demand)[0].strip()}"

    def in_scenarios(self, weights: Floats) -> Floats:
        """Its value in each scenario of a mixture, or one value if errors do not count."""
        if self.goal.metric.is_of_delivery:
            return np.array([weights @ self.in_anchors])
        used = np.flatnonzero(weights)
        doses = sum(np.float32(weights[anchor]) * self.doses[anchor] for anchor in used)
        return self._counted(np.asarray(doses)) + self._corrections @ weights / weights.sum()

    def assured(self, values: Floats, confidence: float) -> Floats:
        """What the values along the last axis are no worse than. `confidence` is the plan's."""
        goal = self.goal
        share = confidence if goal.follows_plan and goal.confidence else goal.confidence or 0.5
        if goal.is_coverage:  # with the room for sampling error that the normalisation leaves
            share = min(share + CHANCE_ERRORS * standard_error(share, FRESH_SCENARIOS), 1)
        return np.quantile(values, share if goal.at_most else 1 - share, axis=-1)

    def in_scaled_anchors(self, factors: Floats, confidence: float) -> Floats:
        """Exact for a dose, a time or MU, and near enough to choose a mixture by for a volume."""
        if self.goal.metric.is_of_delivery:
            return factors * self.in_anchors
        if self.goal.metric.is_of_isodoses:
            return self.in_anchors / factors ** (VOLUME_POWER if self.goal.metric.kind == "Paddick" else 0)
        return factors * (self.assured(self._own_values, confidence) + self._corrections)

    def _counted(self, doses: Floats) -> Floats:
        if self.goal.metric.is_of_isodoses:
            full, half = (np.maximum((doses >= level) @ self.volumes_cc, 1e-9) for level in (1, 0.5))
            return 1 / full if self.goal.metric.kind == "Paddick" else half / full
        return measure(self.goal.metric, doses, self.volumes_cc)

    @cached_property
    def _own_values(self) -> Floats:
        return np.array([self._counted(own) for own in self.doses])

    @cached_property
    def _corrections(self) -> Floats:
        return self.in_anchors - self.assured(self._own_values, self.goal.confidence or 0.5)


def figure_of(goal: Goal, anchors: Sequence[Draft], in_anchors: Sequence[float]) -> Figure:
    first, values = anchors[0], np.array(in_anchors, float)
    job, rng = first.job, first.job.rng("points", 4)
    if goal.metric.is_of_delivery:
        return Figure(goal, values, np.zeros((len(anchors), 1, 0), np.float32), np.zeros(0))
    if goal.metric.is_of_isodoses:
        return _on_isodose(goal, anchors, values, rng)
    structure = job.prescription.by_name[goal.structure]
    count = TARGET_POINTS // min(len(job.targets), 4) if goal.is_coverage else ORGAN_POINTS
    count *= 1 if goal.confidence else STILL_FACTOR
    points_mm, volumes_cc = StructureDose(structure, first.field, goal.is_coverage, share=QUICK).some_points(
        count
    )
    if not goal.confidence:
        return Figure(goal, values, np.array([one.field.at(points_mm)[None] for one in anchors]), volumes_cc)
    scenarios = job.scenarios("calibrate")[: SCENARIOS if first.field.effort == 1 else RECOMPUTED_SCENARIOS]
    doses = [one.field.sampler(points_mm, scenarios)(slice(None)) for one in anchors]
    return Figure(goal, values, np.array(doses, np.float32), volumes_cc)


def _on_isodose(goal: Goal, anchors: Sequence[Draft], values: Floats, rng: np.random.Generator) -> Figure:
    asked = anchors[0].job.prescription
    parts = asked.planned_parts(goal.structure) or asked.target_structures
    reaches_mm = [ISODOSE_REACH_MM + ISODOSE_REACH * np.ptp(one.bounds_mm, axis=0).min() for one in parts]
    boxes = [one.bounds_mm + np.array([[-mm], [mm]]) for one, mm in zip(parts, reaches_mm, strict=True)]
    count = ISODOSE_POINTS // min(len(parts), 4)
    shares = np.mod(rng.random(3) + np.outer(np.arange(count), EVEN_STEPS), 1)
    points_mm = np.concatenate([low + (high - low) * shares for low, high in boxes])
    volumes_cc = np.repeat([np.ptp(box, axis=0).prod() / 1000 / count for box in boxes], count)
    doses = np.array([one.field.at(points_mm) for one in anchors]) / asked.covered_gy[goal.structure]
    is_near = doses.max(axis=0) > (0.7 if goal.metric.kind == "Paddick" else 0.35)  # the others never count
    volumes = volumes_cc[is_near] / asked.by_name[goal.structure].volume_cc
    return Figure(goal, values, doses[:, None, is_near].astype(np.float32), volumes)
