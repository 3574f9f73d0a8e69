"""The 201-source unit: Lim's method places the shots, which are then timed like any others."""

from functools import partial

import numpy as np

from ..._modalities.gamma_knife.delivery import GammaKnifeDelivery
from ..._modalities.gamma_knife.dose import DoseEngine
from ..._modalities.gamma_knife.lim.method import SPARE_LOCATIONS, LimMethod
from ..._modalities.gamma_knife.lim.shot_model import ShotModel, fit_shot_model
from ..._modalities.gamma_knife.lim.start import MOST_SHOTS, Packing
from ..job import Job, Progress
from ..wishes import Wishes, site_groups
from .finishing import finish
from .planner import STEPS, check_gamma_knife, given_isocentres, shot_budgets
from .site import Site


def plan_helmet_shots(job: Job, progress: Progress) -> tuple[GammaKnifeDelivery, float | None]:
    groups = site_groups(job)
    engine, settings = check_gamma_knife(job, groups), job.spec.gamma_knife
    model, budgets, sites = fit_shot_model(engine), shot_budgets(job, groups), list[Site]()
    for group, budget in zip(groups, budgets, strict=True):
        progress("Placing shots", 0.7 * len(sites) / len(groups))
        wishes = Wishes(job, group)
        if settings.isocentres_mm:
            given = [engine.aim(position, job.outline) for position in given_isocentres(job, group)]
            sites.append(Site(engine, wishes, given, job.spec.priorities.beam_on_time))
            sites[-1].optimise(0.05, 4 * STEPS)
        else:
            sites.append(_placed(job, engine, model, wishes, budget))
    # Lim's program knows no errors, so only a robust plan's shots may still change.
    is_free = job.spec.uses_scenarios and not settings.isocentres_mm
    budgets = [
        min(budget, int(np.count_nonzero(site.sector_minutes)))
        for budget, site in zip(budgets, sites, strict=True)
    ]
    return finish(job, groups, sites, budgets, progress, may_switch=is_free, may_move=is_free)


def _placed(job: Job, engine: DoseEngine, model: ShotModel, wishes: Wishes, budget: int) -> Site:
    settings, rng = job.spec.gamma_knife, job.rng("points", wishes.targets[0], 0, 0)
    isodose = float(np.clip(50, *(settings.isodose_percent or (0, 100)))) / 100
    isocentres, minutes = [], []
    for lesion in wishes.lesions:
        target = lesion.structure.expanded(lesion.overshoot_mm)
        start = Packing(target, engine.machine.sizes_mm).along_skeleton()
        shots = (
            min(budget // len(wishes.lesions), MOST_SHOTS)
            if settings.max_shots
            else max(len(start.helmets), 5)
        )
        method = LimMethod(engine, model, target, isodose, rng)
        layout, conformity = method.free_shots(start.semi_random(shots + SPARE_LOCATIONS, rng), shots)
        found = method.fixed_shots(layout, shots, conformity, partial(engine.aim, outline=job.outline))
        isocentres += found.isocentres
        minutes.append(found.minutes * lesion.prescription_gy / isodose)
    site = Site(engine, wishes, isocentres, job.spec.priorities.beam_on_time)
    site.sector_minutes = np.concatenate(minutes)
    wishes.adapt(site.cloud())
    return site
