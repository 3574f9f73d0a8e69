"""What a plan reaches of a goal, in the goal's own unit. A coverage is a share."""

from .._evaluate.dose_field import DoseField
from .._evaluate.indices import Isodoses
from .._evaluate.job import Job
from .._evaluate.structure_dose import StructureDose
from .._evaluate.summed_dose import SummedField
from .._modalities.delivery import Delivery
from .._spec.goals import Goal, Metric


def reached(job: Job, goal: Goal, field: DoseField, delivery: Delivery) -> float:
    """In a plan that has not been evaluated."""
    asked = job.prescription
    if goal.metric.kind == "time":
        return float(delivery.facts()["beam_on_min"])
    structure = asked.held_in(goal)
    own = SummedField.within(structure, field, asked.tolerance(goal.structure)) if goal.is_eqd2 else field
    dose = StructureDose(structure, own, goal.structure in asked.prescribed_gy, job.points_seed("report"))
    if goal.metric.kind != "Paddick":
        return reached_by(job, goal, dose)
    dose_gy = asked.doses_gy[goal.structure]
    isodose = Isodoses(field, job.targets, job.in_tissue).of(job.targets.index(structure), dose_gy)
    coverage = dose.nominal(Metric("V", dose_gy)) / 100
    return coverage**2 * structure.volume_cc / isodose.volume_cc if isodose.volume_cc else 0


def reached_by(job: Job, goal: Goal, dose: StructureDose) -> float:
    """As planned, or at the goal's confidence."""
    metric, unit = (Metric("V", goal.bound), 100) if goal.is_coverage else (goal.metric, 1)
    if goal.confidence is None:
        return dose.nominal(metric) / unit
    share = goal.confidence if goal.at_most else 1 - goal.confidence
    return dose.quantile(metric, job.scenarios("report"), share)[0] / unit
