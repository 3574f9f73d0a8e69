"""The Perfexion and the Icon, and what all Gamma Knives share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..._anatomy.case import Case
from ..._anatomy.grid import Grid
from ..._anatomy.image_kind import has_ct
from ..._anatomy.materials import DENSITY_CURVE, DensityScale
from ..._compute import map_each
from ..._errors import InputError
from ..._evaluate.dose_field import DoseField
from ..._evaluate.evaluation import Evaluation
from ..._evaluate.indices import nearest_target
from ..._evaluate.job import Job, Progress
from ..._evaluate.maps import DoseMaps
from ..._evaluate.prescription import Prescription
from ..._spec.goals import LIMIT_RANK, MAXIMUM, Goal
from ..._spec.plan_spec import DefaultGoals, PlanSpec, Style
from ..delivery import Delivery
from ..modality import Caveats, Extras, Modality
from . import defaults
from .bed import with_bed
from .delivery import GammaKnifeDelivery
from .dose import DoseEngine
from .dose_grids import dose_field, written_grid
from .first_sites import first_site, given_isocentres, resumed_site, shot_budgets
from .in_the_way import caveats
from .lesion import site_groups
from .mixing import mixed
from .optimiser import GammaKnifeOptimiser, Search
from .plan_goals import plan_goals
from .setup import dose_engine
from .site import Site
from .tables import gammaplan_score, long_session_warnings, scenario_dose_check

LARGEST_TARGET_CC = 200
FURTHEST_ISOCENTRE_MM = 20


class GammaKnife(Modality[GammaKnifeDelivery]):
    name: ClassVar[str] = "gamma-knife"
    settings = ("gamma_knife", "scenario_dose", "priorities.beam_on_time")
    scenarios = defaults.SCENARIOS
    has_peaked_dose = True
    delivery_figure = "time"
    replans = defaults.REPLANS
    is_mixable = True
    target_maximum_percent: ClassVar[float] = defaults.TARGET_MAXIMUM_PERCENT

    def optimiser(self, job: Job, start: Delivery | None, progress: Progress) -> GammaKnifeOptimiser:
        groups, settings = site_groups(job), job.spec.gamma_knife
        check(job, groups)
        engine, budgets = self.engine(job.spec), shot_budgets(job, groups)
        may_move = settings.placement == "dense" and not settings.isocentres_mm
        job.warnings.extend(other_dose_rate(job, engine, start))

        def placed(index: int) -> tuple[Site, bool]:
            resumed = None
            if may_move and isinstance(start, GammaKnifeDelivery):
                resumed = resumed_site(job, engine, groups[index], start)
            return resumed or first_site(job, engine, groups[index], budgets[index]), resumed is not None

        progress("Placing isocentres", 0)
        sites, are_warm = zip(*map_each(placed, range(len(groups))), strict=True)
        if job.spec.uses_scenarios:
            rounds = defaults.WARM_ROBUST_ROUNDS if all(are_warm) else defaults.ROBUST_ROUNDS
        else:
            rounds = defaults.WARM_ROUNDS if all(are_warm) else defaults.ROUNDS
        warm_start = start.warm_start if all(are_warm) and isinstance(start, GammaKnifeDelivery) else {}
        search = Search(
            rounds=rounds, shot_budgets=budgets, may_move=may_move, may_switch=True, warm_start=warm_start
        )
        return GammaKnifeOptimiser(job, sites, search)

    def mixed(self, job: Job, parts: Sequence[GammaKnifeDelivery]) -> GammaKnifeDelivery:
        return mixed(job, parts)

    def engine(self, spec: PlanSpec) -> DoseEngine:
        return dose_engine(spec.gamma_knife, spec.fractions)

    def field(self, job: Job, delivery: GammaKnifeDelivery) -> DoseField:
        return dose_field(job, site_groups(job), delivery)

    def mapping(self, job: Job, field: DoseField) -> tuple[Grid, None]:
        return written_grid(job, field, len(site_groups(job))), None

    def load(self, data: dict[str, Any]) -> GammaKnifeDelivery:
        return GammaKnifeDelivery.from_plain(data)

    def density_scale(self, case: Case, spec: PlanSpec) -> DensityScale:
        if spec.gamma_knife.density != "ct":
            return DensityScale()
        if not has_ct(case):
            raise InputError("CT density needs a CT in Hounsfield units; give one, or plan in water.")
        return DensityScale(hu_table=DENSITY_CURVE)

    def caveats(self, job: Job, delivery: GammaKnifeDelivery) -> Caveats:
        return caveats(job, delivery)

    def default_goals(self, spec: PlanSpec, style: Style) -> DefaultGoals:
        usual = super().default_goals(spec, style)
        is_bounded = usual.target_maximum_percent and not spec.gamma_knife.isodose_percent
        return replace(
            usual,
            target_maximum_percent=self.target_maximum_percent if is_bounded else 0,
            conformity_percent=defaults.CONFORMITY_PERCENT,
            time_percent=defaults.TIME_PERCENT,
        )

    def plan_goals(self, job: Job, percents: DefaultGoals) -> list[Goal]:
        return plan_goals(job, percents, self.engine(job.spec).dose_rate_gy_per_min)

    def plans_lesions(self, spec: PlanSpec, asked: Prescription) -> bool:
        """Not where some would be left without a shot."""
        settings, lesions = spec.gamma_knife, [lesion.structure for lesion in asked.lesions]
        if settings.isocentres_mm and len(
            set(nearest_target(np.array(settings.isocentres_mm), lesions))
        ) < len(lesions):
            return False
        return spec.automatic and (settings.max_shots or len(lesions)) >= len(lesions)

    def limits(self, spec: PlanSpec, doses_gy: dict[str, float]) -> list[Goal]:
        """Bounds on the prescription isodose are bounds on each target's maximum."""
        (low, high), limits = spec.gamma_knife.isodose_percent or (0, 100), []
        for name, dose_gy in doses_gy.items():
            for percent, relation in ((low, "<="), (high, ">=")):
                if 0 < percent < 100:
                    bound_gy = 100 * dose_gy / percent
                    text = f"{name}: Dmax {relation} {bound_gy:.2f} Gy (the {percent:g} % isodose)"
                    limit = Goal(text, name, MAXIMUM, relation == "<=", bound_gy, rank=LIMIT_RANK)
                    limits.append(replace(limit, is_as_planned=True))
        return limits

    def unused(self, spec: PlanSpec) -> Iterator[tuple[str, str]]:
        if spec.gamma_knife.isocentres_mm:
            yield "gamma_knife.placement", "the isocentres are given"
        yield from (
            (f"gamma_knife.{key}", "the machine has sectors") for key in ("helmets_mm", "max_helmets")
        )
        if not spec.gamma_knife.bed:
            yield "gamma_knife.gap_s", "bed is off"
        if not spec.automatic:
            yield from ((f"priorities.{key}", "automatic is off") for key in ("selectivity", "fall_off"))

    def extras(
        self, job: Job, delivery: GammaKnifeDelivery, field: DoseField, evaluation: Evaluation, maps: DoseMaps
    ) -> Extras:
        minutes = delivery.beam_on_min / len(evaluation.targets) / job.spec.fractions
        score = np.mean([gammaplan_score(target, minutes) for target in evaluation.targets.values()])
        tables = {"scenario-dose": scenario_dose_check(job, field, delivery)} if job.spec.analysis else {}
        warnings = long_session_warnings(delivery)
        found = Extras(maps, tables, {}, {"gammaplan_score": float(score)}, warnings)
        return with_bed(found, job, delivery, field) if job.spec.gamma_knife.bed else found


def check(job: Job, groups: Sequence[Sequence[int]]) -> None:
    settings = job.spec.gamma_knife
    if job.spec.beams.gantry_deg:
        raise InputError("The Gamma Knife has no gantry; remove the angles, or choose another modality.")
    for target in job.targets:
        if target.volume_cc > LARGEST_TARGET_CC:
            raise InputError(
                f"The target {target.name!r} is {target.volume_cc:.0f} cc, too large for the Gamma Knife; "
                "check that it is the right structure."
            )
    for position in settings.isocentres_mm:
        distance = min(target.distance_mm(np.array([position]))[0] for target in job.targets)
        if distance > FURTHEST_ISOCENTRE_MM:
            raise InputError(
                f"The isocentre at LPS {np.round(position, 1).tolist()} is {distance:.0f} mm from the "
                "nearest target; move it there or remove it."
            )
    for group in groups:
        if settings.isocentres_mm and not len(given_isocentres(job, group)):
            raise InputError(f"No isocentre is near {job.targets[group[0]].name!r}; add one there.")
    if settings.max_shots is not None and settings.max_shots < len(job.targets):
        raise InputError(f"{len(job.targets)} targets need a shot each; allow at least that many shots.")


def other_dose_rate(job: Job, engine: DoseEngine, start: Delivery | None) -> list[str]:
    if job.spec.gamma_knife.dose_rate_gy_per_min or not isinstance(start, GammaKnifeDelivery):
        return []
    then, now = start.engine.dose_rate_gy_per_min, engine.dose_rate_gy_per_min
    text = (
        f"The earlier plan was for {then:g} Gy/min, but these times are for {now:g}; give today's dose rate."
    )
    return [text] if then != now else []
