"""The program of Chu et al. (Phys Med Biol 50:5463, 2005), in which a structure pays for its worst voxel.

Under `chance` that is their full model; under `margin`, their deterministic one on the PTV.
"""

from ..._arrays import Bools
from ..._evaluate.job import Job
from ..._optimize.biological import LinearExcessDose
from ..._optimize.objectives import WorstExcess
from ..._optimize.terms import Region, Term
from ..._spec.beams import ImrtSettings
from ..._spec.goals import LIMIT_RANK, Goal

SOFTNESS = 0.004  # of the prescription
SETTINGS = (
    "hot",
    "fraction_cold",
    "cold_weight",
    "hot_weight",
    "fraction_weight",
    "organ_weight",
    "volume_weight",
)


def target_terms(settings: ImrtSettings, region: Region, dose_gy: float, is_own: Bools) -> list[Term]:
    """The upper bound holds where the target is not beside a higher one."""

    def worst(level: float, weight: float, sign: int, where: Bools | bool = True) -> WorstExcess:
        return WorstExcess(
            level * dose_gy, weight * region.shares * where / dose_gy, sign, SOFTNESS * dose_gy
        )

    return [
        Term(worst(1, settings.cold_weight, -1), region),
        Term(worst(settings.hot, settings.hot_weight, 1, is_own), region),
        Term(worst(settings.fraction_cold, settings.fraction_weight, -1), region, each_fraction=True),
    ]


def has_organ_term(goal: Goal) -> bool:
    """The program knows maxima and dose-volume bounds, at the plan's own confidence."""
    has_own_confidence = goal.confidence is not None and not goal.follows_plan
    is_known = goal.at_most and goal.metric.kind in ("D", "V") and not goal.is_eqd2
    return is_known and goal.rank != LIMIT_RANK and not has_own_confidence


def organ_term(job: Job, goal: Goal, region: Region) -> Term:
    settings, priority = job.spec.imrt, job.spec.priorities.goals
    dose_gy, bound = max(job.prescription.doses_gy.values()), goal.as_dose_bound()
    if goal.is_extreme:
        weights = priority * settings.organ_weight * region.shares / dose_gy
        return Term(WorstExcess(bound.bound, weights, 1, SOFTNESS * dose_gy), region)
    # His (2.16): no more excess than if the allowed volume had the structure's maximum.
    own = (
        one for one in (*job.prescription.goals, *job.prescription.limits) if one.structure == goal.structure
    )
    most_gy = min(
        (one.as_dose_bound().bound for one in own if one.at_most and one.is_extreme), default=dose_gy
    )
    share = bound.metric.at / (100 if bound.metric.volume_unit == "%" else region.volumes_cc.sum())
    level, weight = share * max(most_gy - bound.bound, 0), priority * settings.volume_weight / dose_gy
    return Term(LinearExcessDose(level, region.shares, weight, bound.bound), region)
