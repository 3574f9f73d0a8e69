"""What a plan reaches of a goal, in the goal's own unit. A coverage is a share."""

from functools import partial

from .._evaluate.dose_field import DoseField
from .._evaluate.indices import Isodoses
from .._evaluate.job import Job
from .._evaluate.structure_dose import StructureDose
from .._evaluate.summed_dose import SummedField
from .._modalities.delivery import Delivery, for_each_fraction
from .._spec.goals import Goal, Metric


def reached(job: Job, goal: Goal, field: DoseField, delivery: Delivery) -> float:
    """In a plan that has not been evaluated."""
    asked = job.prescription
    if goal.metric.is_of_delivery:
        return for_each_fraction(delivery.facts(), job.spec.fractions)[goal.metric.kind]
    structure = asked.held_in(goal)
    own = SummedField.within(structure, field, asked.tolerance(goal.structure)) if goal.is_eqd2 else field
    dose = StructureDose(structure, own, goal.structure in asked.covered_gy, job.points_seed("report"))
    if goal.is_on_dose:
        return reached_by(job, goal, dose)
    peers = (
        job.targets if structure in job.targets else [asked.by_name[one.name] for one in asked.given_targets]
    )
    isodose = partial(Isodoses(field, peers, job.in_tissue).of, peers.index(structure))
    dose_gy = asked.covered_gy[structure.name]
    full_cc = isodose(dose_gy).volume_cc or 1e-9
    if goal.metric.kind == "Paddick":
        return (dose.nominal(Metric("V", dose_gy)) / 100) ** 2 * structure.volume_cc / full_cc
    return (isodose(dose_gy / 2).volume_cc or 0) / (
        full_cc if goal.metric.kind == "GI" else structure.volume_cc
    )


def reached_by(job: Job, goal: Goal, dose: StructureDose) -> float:
    """As planned, or at the goal's confidence."""
    metric, unit = (Metric("V", goal.bound), 100) if goal.is_coverage else (goal.metric, 1)
    if goal.confidence is None:
        return dose.nominal(metric) / unit
    share = goal.confidence if goal.at_most else 1 - goal.confidence
    return dose.quantile(metric, job.scenarios("report"), share)[0] / unit
