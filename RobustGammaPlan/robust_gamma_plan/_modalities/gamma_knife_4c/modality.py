"""The 201-source unit: Lim's method places the shots, which are then timed like any others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._evaluate.dose_field import DoseField
from ..._evaluate.evaluation import Evaluation
from ..._evaluate.job import Job, Progress
from ..._evaluate.maps import DoseMaps
from ..._optimize.terms import Term
from ..._spec.goals import Goal
from ..._spec.plan_spec import PlanSpec
from ..delivery import Delivery
from ..gamma_knife import defaults
from ..gamma_knife.delivery import GammaKnifeDelivery
from ..gamma_knife.dose import DoseEngine
from ..gamma_knife.first_sites import first_site, lesions_of, shot_budgets, site_of
from ..gamma_knife.lesion import site_groups
from ..gamma_knife.modality import GammaKnife, check, other_dose_rate
from ..gamma_knife.optimiser import GammaKnifeOptimiser, Search
from ..gamma_knife.sequencing import ShotTimer
from ..gamma_knife.setup import dose_engine
from ..gamma_knife.site import Site
from ..modality import Extras
from .helmets import best_helmets, shot_estimates, with_helmets
from .set_up import ISODOSE_PERCENT, lims_isodose, set_up
from .shot_model import ShotModel, fit_shot_model

MACHINE = Path(__file__).with_name("4c.json")


class GammaKnife4c(GammaKnife):
    name = "gamma-knife-4c"
    is_mixable = False  # a mixture would take more helmets
    target_maximum_percent = 100 * 100 / ISODOSE_PERCENT

    def engine(self, spec: PlanSpec) -> DoseEngine:
        engine = dose_engine(spec.gamma_knife, spec.fractions, MACHINE)
        if engine.machine.sectors > 1:
            raise InputError(
                f"The machine {engine.machine.name!r} has sectors, not helmets; use the modality gamma-knife."
            )
        return with_helmets(engine, spec.gamma_knife.helmets_mm or engine.machine.sizes_mm)

    def optimiser(self, job: Job, start: Delivery | None, progress: Progress) -> GammaKnifeOptimiser:
        groups, is_given = site_groups(job), bool(job.spec.gamma_knife.isocentres_mm)
        check(job, groups)
        engine, budgets, sites = self.engine(job.spec), shot_budgets(job, groups), []
        job.warnings.extend(other_dose_rate(job, engine, start))
        if job.spec.gamma_knife.max_helmets:
            progress("Choosing helmets", 0)
            engine = best_helmets(job, engine, groups, budgets)
        model = fit_shot_model(engine)
        for done, (group, budget) in enumerate(zip(groups, budgets, strict=True)):
            progress("Placing shots", done / len(groups))
            sites.append(
                first_site(job, engine, group, budget)
                if is_given
                else _placed(job, engine, model, group, budget)
            )
        if not is_given:
            budgets = [
                min(most, int(np.count_nonzero(s.sector_minutes)))
                for most, s in zip(budgets, sites, strict=True)
            ]
        # Lim's program knows neither errors nor goals, so the shots may still change to meet them.
        rounds = defaults.WARM_ROUNDS if is_given else 0
        search = Search(rounds=rounds, shot_budgets=budgets, may_move=not is_given, may_switch=not is_given)
        if _keeps_lims_exposures(job.spec):
            job.warnings.append("The shots are those of Lim's program, which knows errors only as a margin.")
            return LimsExposures(job, sites, replace(search, rounds=0))
        return GammaKnifeOptimiser(job, sites, search)

    def has_term_for(self, job: Job, goal: Goal) -> bool:
        return _keeps_lims_exposures(job.spec)

    def unused(self, spec: PlanSpec) -> Iterator[tuple[str, str]]:
        yield "gamma_knife.placement", f"the modality is {self.name}"
        if not spec.automatic:
            yield from ((f"priorities.{key}", "automatic is off") for key in ("selectivity", "fall_off"))

    def extras(
        self, job: Job, delivery: GammaKnifeDelivery, field: DoseField, evaluation: Evaluation, maps: DoseMaps
    ) -> Extras:
        found = super().extras(job, delivery, field, evaluation, maps)
        if not job.spec.gamma_knife.max_helmets:
            return found
        table = shot_estimates(job, self.engine(job.spec), delivery.engine.machine.sizes_mm)
        return replace(found, tables=found.tables | {"helmets": table})


class LimsExposures(GammaKnifeOptimiser):
    """The shots stay as Lim's program left them."""

    def solve(self, terms: Sequence[Term]) -> None:
        pass

    def make_deliverable(self, terms: Sequence[Term]) -> bool:
        for site in self._sites:
            self._timers[site] = ShotTimer(site)
            self._timers[site].fix(self._job.matter)
        return True


def _keeps_lims_exposures(spec: PlanSpec) -> bool:
    return not (spec.automatic or spec.objectives or spec.goals or spec.gamma_knife.isocentres_mm)


def _placed(job: Job, engine: DoseEngine, model: ShotModel, group: Sequence[int], budget: int) -> Site:
    rng, lesions = job.rng("points", group[0], 0, 0), lesions_of(job, group)
    isocentres, minutes, isodose = [], [], lims_isodose(job)
    for lesion in lesions:
        method, start, shots = set_up(job, engine, model, lesion, budget // len(lesions), rng)
        layout, conformity = method.free_shots(start, shots)
        found = method.fixed_shots(layout, shots, conformity, partial(engine.aim, matter=job.matter))
        isocentres += found.isocentres
        minutes.append(found.minutes * lesion.prescription_gy / isodose)
    site = site_of(job, engine, lesions, isocentres, np.concatenate(minutes))
    if _keeps_lims_exposures(job.spec):
        site.sector_minutes = np.concatenate(minutes)
    return site
