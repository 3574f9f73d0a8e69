"""The 201-source unit: Lim's method places the shots, which are then timed like any others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._evaluate.job import Job, Progress
from ..._spec.plan_spec import PlanSpec
from ..delivery import Delivery
from ..gamma_knife import defaults
from ..gamma_knife.dose import DoseEngine
from ..gamma_knife.first_sites import first_site, lesions_of, shot_budgets, site_of
from ..gamma_knife.lesion import site_groups
from ..gamma_knife.modality import GammaKnife, check
from ..gamma_knife.optimiser import GammaKnifeOptimiser, Search
from ..gamma_knife.setup import dose_engine
from ..gamma_knife.site import Site
from .method import SPARE_LOCATIONS, LimMethod
from .shot_model import ShotModel, fit_shot_model
from .start import MOST_SHOTS, Packing

MACHINE = Path(__file__).with_name("4c.json")
ISODOSE_PERCENT = 50  # Lim's
FEWEST_SHOTS = 5


class GammaKnife4c(GammaKnife):
    name = "gamma-knife-4c"
    goals = replace(defaults.GOALS, target_maximum_percent=100 * 100 / ISODOSE_PERCENT)

    def engine(self, spec: PlanSpec) -> DoseEngine:
        engine = dose_engine(spec.gamma_knife, spec.fractions, MACHINE)
        if engine.machine.sectors > 1:
            raise InputError(
                f"The machine {engine.machine.name!r} has sectors, not helmets; use the modality gamma-knife."
            )
        return engine

    def optimiser(self, job: Job, start: Delivery | None, progress: Progress) -> GammaKnifeOptimiser:
        groups, is_given = site_groups(job), bool(job.spec.gamma_knife.isocentres_mm)
        check(job, groups)
        engine, budgets, sites = self.engine(job.spec), shot_budgets(job, groups), []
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
        return GammaKnifeOptimiser(job, sites, search)

    def unused(self, spec: PlanSpec) -> Iterator[tuple[str, str]]:
        yield "gamma_knife.placement", f"the modality is {self.name}"


def _placed(job: Job, engine: DoseEngine, model: ShotModel, group: Sequence[int], budget: int) -> Site:
    settings, rng, lesions = job.spec.gamma_knife, job.rng("points", group[0], 0, 0), lesions_of(job, group)
    isodose = float(np.clip(ISODOSE_PERCENT, *(settings.isodose_percent or (0, 100)))) / 100
    isocentres, minutes = [], []
    for lesion in lesions:
        target = lesion.structure.expanded(lesion.overshoot_mm)
        start = Packing(target, engine.machine.sizes_mm).along_skeleton()
        shots = (
            min(budget // len(lesions), MOST_SHOTS)
            if settings.max_shots
            else max(len(start.helmets), FEWEST_SHOTS)
        )
        method = LimMethod(engine, model, target, isodose, rng)
        layout, conformity = method.free_shots(start.semi_random(shots + SPARE_LOCATIONS, rng), shots)
        found = method.fixed_shots(layout, shots, conformity, partial(engine.aim, outline=job.outline))
        isocentres += found.isocentres
        minutes.append(found.minutes * lesion.prescription_gy / isodose)
    return site_of(job, engine, lesions, isocentres, np.concatenate(minutes))
