"""All courses together, as a volume and as DVHs in EQD2."""

from dataclasses import replace

import numpy as np

from .._anatomy.grid import Volume
from .._evaluate.dose_field import BoundedField, DoseField
from .._evaluate.evaluation import dvh_axis, dvh_of
from .._evaluate.structure_dose import StructureDose
from .._evaluate.summed_dose import SummedField, Tolerance, prior_field
from .._evaluate.wide_dose import box_reaching, fitting_grid
from .._records import Cell, Table
from .._spec.goals import MAXIMUM, MEAN
from .result import DoseResult

SUMMED = "dose-summed-eqd2"
MOST_VOXELS, SHOWN = 4_000_000, 0.2  # the volume holds where a prior dose is above this share of its maximum


def summed_dose(result: DoseResult, name: str) -> StructureDose:
    """With nothing beyond the doses' grids."""
    job = result._job
    structure, is_target = job.prescription.by_name[name], name in job.prescription.covered_gy
    field = SummedField.within(structure, result._field, job.prescription.tolerance(name))
    return StructureDose(structure, field, is_target, job.points_seed("report"))


def with_summed_dose(result: DoseResult) -> DoseResult:
    job, found = result._job, result._evaluation
    if not (job.case._prior_courses or found.summed):
        return result
    doses = {name: found.summed.get(name) or summed_dose(result, name) for name in found.structures}
    step_gy, levels = dvh_axis(max(float(dose.doses.max()) for dose in doses.values()))
    dvhs = {name: dvh_of(dose, step_gy, levels, job.scenarios("report")) for name, dose in doses.items()}
    header = ("structure", "alpha_beta_gy", "mean_gy", "max_gy", "is_complete")
    return replace(
        result,
        _tables=result._tables
        | {"summed-eqd2": Table(header, [_row(result, dose) for dose in doses.values()])},
        _volumes=result._volumes | {SUMMED: _volume(result)},
        _summed_dvhs=dvhs,
    )


def _row(result: DoseResult, dose: StructureDose) -> tuple[Cell, ...]:
    """Blank where part of the structure lies beyond a dose's grid."""
    name, tolerance = dose.structure.name, result._job.prescription.tolerance(dose.structure.name)
    fields = [result._field.around(dose.structure), *(field for _, field in tolerance.courses)]
    if not all(one.covers(dose.structure) for one in fields):
        return name, tolerance.alpha_beta_gy, "", "", "no"
    return name, tolerance.alpha_beta_gy, round(dose.nominal(MEAN), 3), round(dose.nominal(MAXIMUM), 3), "yes"


def _volume(result: DoseResult) -> Volume:
    """Where structures with their own α/β overlap, the smallest counts."""
    job, present = result._job, result.dose
    courses = [(course, prior_field(course)) for course in job.case._prior_courses]
    if courses and not isinstance(result._field, BoundedField):
        boxes = [box_reaching(course.dose, SHOWN * course.dose.values.max()) for course, _ in courses]
        low, high = result._field.patches[-1].grid.bounds_mm
        corners = np.concatenate([present.grid.bounds_mm, *boxes]).clip(low, high)
        grid = fitting_grid(corners, float(present.grid.spacing_mm[0]), present.grid.origin_mm, MOST_VOXELS)
        present = DoseField(result._field.patches).on(grid)
    points, doses = present.grid.points_mm(), present.values.ravel()
    tolerance = Tolerance(job.spec.alpha_beta_gy, job.spec.fractions, courses)
    summed = tolerance.summed(doses, tolerance.prior_at(points))
    named = {job.case.structure(name).name for name in job.spec.alpha_beta_by_structure}
    for structure in sorted(job.prescription.structures, key=lambda one: -one.volume_cc):
        own = job.prescription.tolerance(structure.name)
        if structure.name in named and (inside := structure.contains(points)).any():
            summed[inside] = own.summed(doses[inside], own.prior_at(points[inside]))
    return Volume(summed.astype(np.float32).reshape(present.grid.shape), present.grid)
