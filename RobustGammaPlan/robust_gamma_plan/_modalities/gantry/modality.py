"""What the modalities with a gantry share: their default goals, and the grids of their dose."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..._anatomy.grid import Grid
from ..._evaluate.dose_field import DoseField, RecomputedField
from ..._evaluate.job import Job
from ..._evaluate.verdict import EVEN_DOSE, Usual
from ..._spec.plan_spec import DefaultGoals, PlanSpec
from ..modality import Modality
from . import defaults
from .fields import Fields

D = TypeVar("D", bound=Any)
MOST_VOXELS, NEAR_MM, FAINT, PROBE_MM = 3_000_000, 15, 0.01, 6


class GantryModality(Modality[D]):
    build_up_mm = defaults.BUILD_UP_MM
    has_static_dose: ClassVar[bool]  # it hardly changes under a shift, so the maps need not recompute it
    weighs_spill: ClassVar[bool] = False  # even without the automatic costs

    def default_goals(self, spec: PlanSpec) -> DefaultGoals:
        return defaults.GOALS

    def usual(self, job: Job) -> Usual:
        return EVEN_DOSE

    def unused(self, spec: PlanSpec) -> Iterator[tuple[str, str]]:
        if spec.beams.in_water:
            yield "beams.hu_table", "the patient is taken to be water"
        if not spec.automatic and not self.weighs_spill:
            yield "priorities.selectivity", "automatic is off"

    def field(self, job: Job, delivery: Fields[Any]) -> DoseField:
        """On one grid, as fine as the smallest target needs, over all that gets 1 % of the highest dose."""
        coarse = delivery.dose_on(Grid.covering(*job.outline.occupancy.grid.bounds_mm, PROBE_MM))
        lit = coarse.grid.to_mm(np.argwhere(coarse.values >= FAINT * coarse.values.max()))
        corners = np.concatenate([lit, *(target.bounds_mm for target in job.targets)])
        low, high = corners.min(axis=0) - PROBE_MM, corners.max(axis=0) + PROBE_MM
        wanted_mm = np.clip(np.cbrt(min(target.volume_cc for target in job.targets)) / 3, 0.5, 2.5)
        spacing_mm = np.ceil(2 * max(wanted_mm, np.cbrt(np.prod(high - low) / MOST_VOXELS))) / 2
        # On a coarse image, its voxels' centres are nodes, so that the dose there is exact.
        image = job.case.image.grid if job.case.image and not job.case.image.grid.is_oblique else None
        spacings_mm, through_mm = np.full(3, spacing_mm), job.targets[0].mask.grid.origin_mm
        if image and (steps_mm := np.abs(image.steps_mm).sum(axis=1)).min() >= spacing_mm:
            spacings_mm, through_mm = steps_mm / np.rint(steps_mm / spacing_mm), image.origin_mm
        grid = Grid.covering(low, high, spacings_mm, through_mm)
        return RecomputedField([delivery.dose_on(grid)], delivery.sampler, len(delivery.beams))

    def mapping(self, job: Job, field: DoseField) -> tuple[Grid, DoseField]:
        """The maps are worked out as finely as the dose around the targets, and more coarsely elsewhere."""
        dose, corners = field.patches[0], np.concatenate([target.bounds_mm for target in job.targets])
        near = dose.grid.part_within(corners.min(axis=0) - NEAR_MM, corners.max(axis=0) + NEAR_MM)[1]
        far = Grid.covering(*dose.grid.bounds_mm, 2 * dose.grid.spacing_mm, dose.grid.origin_mm)
        patches = [dose.resampled(near), dose.resampled(far)]
        return dose.grid, DoseField(patches) if self.has_static_dose else replace(field, patches=patches)
