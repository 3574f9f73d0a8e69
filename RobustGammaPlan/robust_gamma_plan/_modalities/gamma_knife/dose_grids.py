"""The grids on which a finished plan's dose is worked out, and the one on which it is written."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from ..._anatomy.grid import Grid, Volume
from ..._anatomy.structure import Structure
from ..._arrays import Floats
from ..._compute import map_each
from ..._evaluate.dose_field import DoseField
from ..._evaluate.evaluation import NECROSIS_GY
from ..._evaluate.indices import nearest_target
from ..._evaluate.job import Job
from ..._evaluate.wide_dose import FAINT, fitting_grid
from .delivery import GammaKnifeDelivery

Box = tuple[Floats, Floats]

FINE_MM, MEDIUM_MM, COARSE_MM, FAINT_MM, PROBE_MM = 0.5, 1.0, 4.0, 8.0, 12.0
LOW = 0.05  # of the maximum
MEDIUM_REACH_MM, COARSE_REACH_MM = 6.0, 12.0
MOST_PATCH_VOXELS = 4_000_000
MOST_WRITTEN_VOXELS = 40_000_000
TINY_ORGAN_BOX_CC, SMALL_ORGAN_BOX_CC = 8, 60


def dose_field(
    job: Job,
    sites: Sequence[Sequence[int]],
    delivery: GammaKnifeDelivery,
    structures: Sequence[Structure] | None = None,
) -> DoseField:
    """Fine patches that hold each site's half-prescription isodose and each small organ, in coarser ones.

    Given `structures`, it is for those alone, which takes far less work if they are all small.
    """
    targets, wanted = job.targets, structures or job.prescription.structures
    medium: list[Volume] = []

    def grid_over(box: Box, spacing_mm: float) -> Grid:
        # Starting on a node of the medium patches lets a fine one reuse their doses.
        low = _grid(job, box, max(spacing_mm, MEDIUM_MM), MOST_WRITTEN_VOXELS).origin_mm
        return _grid(job, (low, box[1]), spacing_mm, MOST_PATCH_VOXELS)

    def patch(box: Box, spacing_mm: float) -> Volume:
        return delivery.dose_on(grid_over(box, spacing_mm), medium)

    if structures and all(
        one.name in job.prescription.covered_gy or _box_cc(one.bounds_mm) < SMALL_ORGAN_BOX_CC
        for one in structures
    ):
        boxes = [
            [targets[t].bounds_mm for t in own] for own in sites if any(targets[t] in wanted for t in own)
        ]
        fine = map_each(lambda own: patch(_around(job, own), FINE_MM), boxes)
        return DoseField(_with_small_organs(job, wanted, fine, medium, patch))

    # The coarse patch holds all structures and all dose that is not low. Beyond it the dose is only written.
    probe = patch(_around(job, [job.outline.occupancy.grid.bounds_mm], 2 * PROBE_MM), PROBE_MM)
    highest_gy = max(delivery.dose_at(np.array([one.position_mm for one in delivery.isocentres])))

    def reaching(share: float, room_mm: float = 0) -> Box:
        lit = probe.grid.to_mm(np.argwhere(probe.values >= share * highest_gy))
        boxes = [structure.bounds_mm for structure in wanted] + ([_box(lit)] if len(lit) else [])
        return _around(job, boxes, COARSE_REACH_MM + room_mm)

    coarse = patch(reaching(LOW), COARSE_MM)
    faint = _near_patient(job, delivery, grid_over(reaching(0.7 * FAINT, FAINT_MM), FAINT_MM))

    def isodose_boxes(patches: Sequence[Volume], room_mm: float) -> list[Box]:
        # Low enough to hold the isodose after the last scaling too.
        levels = 0.93 * np.minimum([gy / 2 for gy in job.prescription.doses_gy.values()], NECROSIS_GY)
        nodes = np.concatenate([p.grid.to_mm(np.argwhere(p.values >= levels.min())) for p in patches])
        owners, boxes = nearest_target(nodes, targets), []
        is_within = np.concatenate([p.values[p.values >= levels.min()] for p in patches]) >= levels[owners]
        for site in sites:
            regions = [nodes[is_within & (owners == target)] for target in site]
            parts = [_box(points) for points in regions if len(points)] + [targets[t].bounds_mm for t in site]
            boxes.append(_around(job, parts, room_mm))
        return boxes

    medium += map_each(lambda box: patch(box, MEDIUM_MM), isodose_boxes([coarse], MEDIUM_REACH_MM))
    fine = map_each(lambda box: patch(box, FINE_MM), isodose_boxes([*medium, coarse], 1))
    return DoseField([*_with_small_organs(job, wanted, fine, medium, patch), coarse, faint])


def _near_patient(job: Job, delivery: GammaKnifeDelivery, grid: Grid) -> Volume:
    """Zero from a cell beyond the skin, for toward its source a beam never becomes faint."""
    points, doses = grid.points_mm(), np.zeros(grid.shape, np.float32)
    is_near = ndimage.binary_dilation(job.outline.contains(points).reshape(grid.shape), np.ones((3, 3, 3)))
    doses[is_near] = delivery.dose_at(points[is_near.ravel()])
    return Volume(doses, grid)


def _with_small_organs(
    job: Job,
    structures: Sequence[Structure],
    fine: list[Volume],
    medium: list[Volume],
    patch: Callable[[Box, float], Volume],
) -> list[Volume]:
    """The patches, finest first, with one for each small structure that none holds finely enough."""
    for structure in structures:
        box = _around(job, [structure.bounds_mm])
        spacing_mm, finer = (
            (FINE_MM, fine) if _box_cc(box) < TINY_ORGAN_BOX_CC else (MEDIUM_MM, fine + medium)
        )
        is_held = any((one.grid.clearance_mm(np.array(box)) >= 0).all() for one in finer)
        if _box_cc(structure.bounds_mm) < SMALL_ORGAN_BOX_CC and not is_held:
            (fine if spacing_mm == FINE_MM else medium).append(patch(box, spacing_mm))
    return [*fine, *medium]


def _box_cc(box: Box) -> float:
    return float(np.prod(box[1] - box[0])) / 1000


def written_grid(job: Job, field: DoseField, sites: int) -> Grid:
    """One grid over all sites' fine patches and a little more."""
    low, high = _box(np.concatenate([patch.grid.bounds_mm for patch in field.patches[:sites]]))
    spacing_mm = min(float(patch.grid.spacing_mm[0]) for patch in field.patches)
    first, last = field.patches[-1].grid.bounds_mm
    return _grid(
        job, (np.maximum(low - 4, first + 1), np.minimum(high + 4, last - 1)), spacing_mm, MOST_WRITTEN_VOXELS
    )


def _box(points_mm: Floats) -> Box:
    return points_mm.min(axis=0), points_mm.max(axis=0)


def _around(job: Job, boxes: Sequence[Box], room_mm: float = 0) -> Box:
    """The box that holds these wherever a scenario moves them."""
    low, high = _box(np.concatenate(boxes))
    reach = max(job.scenarios(purpose).reach_mm(low, high).max() for purpose in ("calibrate", "report"))
    reach += max((own.reach_mm for own in job.scenarios("report").own.values()), default=0)
    return low - reach - max(room_mm, 0.2), high + reach + max(room_mm, 0.2)


def _grid(job: Job, box: Box, spacing_mm: float, most_voxels: int) -> Grid:
    """All grids share a node with the first target's voxels, which then need no interpolation."""
    return fitting_grid(np.array(box), spacing_mm, job.targets[0].mask.grid.origin_mm, most_voxels)
