"""What the modalities with a gantry share: their default goals, and the grids of their dose."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from ..._anatomy.case import Case
from ..._anatomy.grid import Grid
from ..._anatomy.image_kind import has_ct
from ..._anatomy.materials import DENSITY_CURVE, DensityScale
from ..._evaluate.dose_field import DoseField, RecomputedField
from ..._evaluate.job import Job
from ..._spec.plan_spec import PlanSpec
from ..modality import Modality
from . import defaults
from .dose_grid import PROBE_MM, dose_grid, near_targets
from .fields import Fields

D = TypeVar("D", bound=Any)


class GantryModality(Modality[D]):
    build_up_mm = defaults.BUILD_UP_MM
    has_static_dose: ClassVar[bool]  # it hardly changes under a shift, so the maps need not recompute it
    weighs_normal_tissue: ClassVar[bool] = False  # even without the automatic costs

    def density_scale(self, case: Case, spec: PlanSpec) -> DensityScale:
        is_water = spec.beams.in_water or not has_ct(case)
        return DensityScale(hu_table=None if is_water else spec.beams.hu_table or DENSITY_CURVE)

    def unused(self, spec: PlanSpec) -> Iterator[tuple[str, str]]:
        if spec.beams.in_water:
            yield "beams.hu_table", "the patient is taken to be water"
        if not spec.automatic and not self.weighs_normal_tissue:
            yield "priorities.selectivity", "automatic is off"

    def field(self, job: Job, delivery: Fields[Any]) -> DoseField:
        grid = dose_grid(job, delivery.dose_on(Grid.covering(*job.matter.density.grid.bounds_mm, PROBE_MM)))
        return RecomputedField([delivery.dose_on(grid)], delivery.sampler, len(delivery.beams))

    def mapping(self, job: Job, field: DoseField) -> tuple[Grid, DoseField]:
        """The maps are worked out as finely as the dose around the targets, and more coarsely elsewhere."""
        dose = field.patches[0]
        near = near_targets(job, dose.grid)
        far = Grid.covering(*dose.grid.bounds_mm, 2 * dose.grid.spacing_mm, dose.grid.origin_mm)
        patches = [dose.resampled(near), dose.resampled(far)]
        return dose.grid, DoseField(patches) if self.has_static_dose else replace(field, patches=patches)
