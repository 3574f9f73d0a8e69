"""What a plan reaches of a goal, in the goal's own unit. A coverage is a share."""

from .._evaluate.dose_field import DoseField
from .._evaluate.job import Job
from .._evaluate.structure_dose import StructureDose
from .._evaluate.summed_dose import SummedField
from .._modalities.delivery import Delivery, for_each_fraction
from .._optimize.check import isodose_figure
from .._spec.goals import Goal, Metric


def reached(job: Job, goal: Goal, field: DoseField, delivery: Delivery) -> float:
    """In a plan that has not been evaluated."""
    asked = job.prescription
    if goal.metric.is_of_delivery:
        return for_each_fraction(delivery.facts(), job.spec.fractions)[goal.metric.kind]
    if goal.metric.is_of_isodoses:
        return isodose_figure(job, goal, field)
    structure = asked.held_in(goal)
    own = SummedField.within(structure, field, asked.tolerance(goal.structure)) if goal.is_eqd2 else field
    dose = StructureDose(structure, own, goal.structure in asked.covered_gy, job.points_seed("report"))
    return reached_by(job, goal, dose)


def reached_by(job: Job, goal: Goal, dose: StructureDose) -> float:
    """As planned, or at the goal's confidence."""
    metric, unit = (Metric("V", goal.bound), 100) if goal.is_coverage else (goal.metric, 1)
    if goal.confidence is None:
        return dose.nominal(metric) / unit
    share = goal.confidence if goal.at_most else 1 - goal.confidence
    return dose.quantile(metric, job.scenarios("report"), share)[0] / unit
