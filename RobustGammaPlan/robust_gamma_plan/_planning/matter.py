"""The matter in the room for a modality, and what the user is told of it."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._anatomy.case import Case
from .._anatomy.matter import Matter, matter_of
from .._anatomy.outline import Outline
from .._anatomy.overrides import DEVICE_TYPES, lost_overrides, overrides_of
from .._anatomy.structure import Structure
from .._evaluate.evaluation import Evaluation
from .._evaluate.job import Job
from .._modalities.modality import Caveats
from .._modalities.registry import has_gantry, modality_of
from .._spec.plan_spec import PlanSpec

OUTSIDE_SHARE = 0.02  # of an organ; less is a rim that two contours disagree on
BESIDE_MM, NOTABLE_DOSE = 10, 0.05  # a part outside matters if this near to this share of the highest dose
MOST_POINTS = 20_000


def matter_for(case: Case, spec: PlanSpec, outline: Outline, earlier: Job | None) -> Matter:
    scale = modality_of(spec).density_scale(case, spec)
    overrides = overrides_of(case, spec.densities, outline, scale, has_couch=has_gantry(spec))
    known = earlier and earlier.matter
    if known and (known.outline, known.scale, known.overrides) == (outline, scale, overrides):
        return known
    return matter_of(outline, case.image, scale, overrides)


def matter_caveats(job: Job) -> Caveats:
    found, matter = Caveats([], []), job.matter
    if has_gantry(job.spec) and matter.scale.hu_table is None and not job.spec.beams.in_water:
        but = ", where no density is set" if matter.overrides else ""
        found.warnings.append(f"There is no CT, so the patient is taken to be water{but}.")
    for one in matter.overrides:
        name = one.structure.name
        is_in_doubt = one.origin == "assumed" or matter.scale.hu_table is None
        if one.density is None and one.is_device and is_in_doubt and not _is_matter(one.structure, matter):
            # The Gamma Knife's dose in water leaves out the frame or the mask by design.
            (found.doubts if has_gantry(job.spec) or matter.scale.hu_table else found.warnings).append(
                f"{name} has no density, and none comes from a CT, so beams pass it unhindered; give its "
                "density."
            )
        elif one.density is not None and one.origin == "assumed":
            found.warnings.append(f"The bolus {name} has no density, so it is taken to be water.")
        elif one.density and not one.is_device and (share := _share_outside(one.structure, matter)):
            found.warnings.append(
                f"{share:.0%} of {name} lies outside the patient's outline, where its density does not "
                "count. If that part is matter, such as a bolus, make it a structure of its own."
            )
    found.doubts.extend(
        f"The density of {name} is left out, since its contours could not be read."
        for name in lost_overrides(job.case, job.spec.densities)
    )
    return found


def _share_outside(structure: Structure, matter: Matter) -> float:
    """0 for a mere rim."""
    if matter.outline.source == f"structure {structure.name}":
        return 0
    points = structure.samples_mm(count=2000)
    shares = matter.outline.occupancy.at(points)
    return float(np.mean(shares < 0.5)) if np.mean(shares == 0) >= OUTSIDE_SHARE else 0


def _is_matter(structure: Structure, matter: Matter) -> bool:
    points = structure.samples_mm(count=2000)
    points = points[matter.outline.occupancy.at(points) == 0]
    return not len(points) or bool(matter.density.at(points).mean() > 0.01)


def matter_facts(matter: Matter) -> dict[str, Any]:
    """Its keys of summary.json."""
    overrides = [
        {
            "structure": one.structure.name,
            "density": None if one.density is None else round(one.density, 4),
            "origin": one.origin,
            "is_device": one.is_device,
        }
        for one in matter.overrides
    ]
    return {"density_quantity": matter.scale.quantity, "density_overrides": overrides}


def organs_outside(job: Job, evaluation: Evaluation) -> Caveats:
    """A gantry's dose, and most planning systems', ends at the outline, though an organ may go on."""
    asked, found = job.prescription, Caveats([], [])
    has_goal = {goal.structure for goal in (*asked.goals, *asked.limits)}
    devices = {one.structure.name for one in job.matter.overrides if one.is_device} - has_goal
    devices |= {name for name, kind in job.case._source.roi_types.items() if kind in DEVICE_TYPES}
    highest_gy = max(float(dose.doses.max(initial=0)) for dose in evaluation.doses.values())
    for structure in asked.structures:
        name = structure.name
        if name in asked.covered_gy or name in devices:
            continue
        dose = evaluation.doses[name]
        some = slice(None, None, len(dose.doses) // MOST_POINTS + 1)
        points, doses, volumes_cc = dose.points_mm[some], dose.doses[some], dose.volumes_cc[some]
        is_lost = (doses == 0) & (job.outline.occupancy.at(points) == 0)
        share = volumes_cc[is_lost].sum() / volumes_cc.sum()
        if share < OUTSIDE_SHARE or (is_lost.all() and name not in has_goal):  # such as a couch or a marker
            continue
        matters = name in has_goal
        if matters and not is_lost.all():
            # A ring, or an organ with a margin, may reach into the air without losing any tissue.
            is_lost[is_lost] = job.obstacles.may_be_patient(points[is_lost])
            lit = points[doses > NOTABLE_DOSE * highest_gy]
            gaps_mm = KDTree(points[is_lost]).query(lit, distance_upper_bound=BESIDE_MM)[0]
            is_much = volumes_cc[is_lost].sum() >= OUTSIDE_SHARE * volumes_cc.sum()
            matters = is_much and np.isfinite(gaps_mm).any()
        (found.doubts if matters else found.warnings).append(
            f"{share:.0%} of {name} lies outside the patient's outline, where no dose is computed, so its "
            "doses may be too low. Extend the body structure over it, or crop it."
        )
    return found
