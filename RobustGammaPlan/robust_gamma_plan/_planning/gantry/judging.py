"""The dose of protons or photons on grids, and its evaluation."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._anatomy.grid import Grid
from ..._evaluate.dose_field import DoseField, RecomputedField
from ..._modalities.gantry.fields import Fields
from ..assessment import assess
from ..job import Job, Progress
from ..result import DoseResult

MOST_VOXELS, NEAR_MM, FAINT = 3_000_000, 15, 0.01


def recomputed_field(job: Job, delivery: Fields[Any]) -> DoseField:
    """On one grid, as fine as the smallest target needs, over all that gets 1 % of the highest dose."""
    body = job.outline.occupancy.grid
    coarse = delivery.dose_on(Grid.covering(*body.bounds_mm, 6))
    lit = coarse.grid.to_mm(np.argwhere(coarse.values >= FAINT * coarse.values.max()))
    corners = np.concatenate([lit, *(target.bounds_mm for target in job.targets)])
    low, high = corners.min(axis=0) - 6, corners.max(axis=0) + 6
    wanted_mm = np.clip(np.cbrt(min(target.volume_cc for target in job.targets)) / 3, 0.5, 2.5)
    spacing_mm = np.ceil(2 * max(wanted_mm, np.cbrt(np.prod(high - low) / MOST_VOXELS))) / 2
    grid = Grid.covering(low, high, spacing_mm, job.targets[0].mask.grid.origin_mm)
    return RecomputedField([delivery.dose_on(grid)], delivery.sampler, len(delivery.beams))


def two_patches(job: Job, field: DoseField) -> DoseField:
    """The same dose for the maps: as fine as before around the targets, and coarser elsewhere."""
    dose, corners = field.patches[0], np.concatenate([target.bounds_mm for target in job.targets])
    near = dose.grid.part_within(corners.min(axis=0) - NEAR_MM, corners.max(axis=0) + NEAR_MM)[1]
    far = Grid.covering(*dose.grid.bounds_mm, 2 * dose.grid.spacing_mm[0], dose.grid.origin_mm)
    return replace(field, patches=[dose.resampled(near), dose.resampled(far)])


def assess_protons(job: Job, delivery: Fields[Any], field: DoseField, progress: Progress) -> DoseResult:
    return assess(job, field, field.patches[0].grid, progress, two_patches(job, field))


def assess_photons(job: Job, delivery: Fields[Any], field: DoseField, progress: Progress) -> DoseResult:
    """Their dose hardly changes under a shift, so the maps take it to be static; the metrics do not."""
    return assess(job, field, field.patches[0].grid, progress, DoseField(two_patches(job, field).patches))
