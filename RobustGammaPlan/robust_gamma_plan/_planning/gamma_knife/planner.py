"""The Gamma Knife's part of the pipeline: from a job to deliverable shots."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..._evaluate.indices import nearest_target
from ..._modalities.delivery import Delivery
from ..._modalities.gamma_knife.delivery import GammaKnifeDelivery
from ..._modalities.gamma_knife.dose import DoseEngine
from ..._modalities.gamma_knife.placement import grassfire, spread_through
from ..._modalities.gamma_knife.setup import dose_engine
from ..job import Job, Progress
from ..wishes import Wishes, site_groups
from .finishing import count_other_sites, finish
from .isocentres import improve_isocentres
from .site import Site

ROUNDS = 6
STEPS = 4
SETTLED = 0.1  # a warm start whose cost falls by less than this needs no new isocentres
NEAR_MM = 3.0
LARGEST_TARGET_CC = 200
FURTHEST_ISOCENTRE_MM = 20


def check_gamma_knife(job: Job, groups: Sequence[Sequence[int]]) -> DoseEngine:
    """Refuse what cannot be planned, before any long work."""
    settings = job.spec.gamma_knife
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
    return dose_engine(settings, job.spec.modality, job.spec.fractions)


def plan_gamma_knife(
    job: Job, progress: Progress, start: Delivery | None = None
) -> tuple[GammaKnifeDelivery, float | None]:
    """The shots, and the optimality gap of their times. A similar plan to start from halves the work."""
    groups = site_groups(job)
    engine, settings = check_gamma_knife(job, groups), job.spec.gamma_knife
    budgets = shot_budgets(job, groups)
    may_move = settings.placement == "dense" and not settings.isocentres_mm
    sites, is_warm = list[Site](), True
    for group, budget in zip(groups, budgets, strict=True):
        progress("Placing isocentres", 0.1 * len(sites) / len(groups))
        resumed = (
            _resumed_site(job, engine, group, start)
            if isinstance(start, GammaKnifeDelivery) and may_move
            else None
        )
        sites.append(resumed or _first_site(job, engine, group, budget))
        is_warm &= resumed is not None

    rounds = ROUNDS // 2 if is_warm else ROUNDS
    for turn in range(rounds):
        is_settled = is_warm
        for index, site in enumerate(sites):
            progress("Optimising", 0.1 + 0.6 * (turn + index / len(sites)) / rounds)
            if turn == (0 if is_warm else 2):
                count_other_sites(site, sites)
            before = site.problem.value(site.sector_minutes.ravel()) if is_warm else np.inf
            solution = site.optimise(0.1, 2 * STEPS if turn == 0 and not is_warm else STEPS)
            if turn == rounds - 1 or solution.value > (1 - SETTLED) * before:
                continue
            cloud, is_settled = site.cloud(), False
            if may_move:
                most = min(sum(_usual_isocentres(job, target) for target in groups[index]), budgets[index])
                improve_isocentres(site, solution.slope, most, job.rng("points", index, turn))
            site.wishes.adapt(cloud)
        if is_settled:
            break
    return finish(job, groups, sites, budgets, progress, may_switch=True, may_move=may_move)


def given_isocentres(job: Job, group: Sequence[int]) -> Floats:
    positions = np.array(job.spec.gamma_knife.isocentres_mm)
    return positions[np.isin(nearest_target(positions, job.targets), group)]


def _usual_isocentres(job: Job, target: int) -> int:
    return int(min(5 + 14 * job.targets[target].volume_cc ** (2 / 3), 60))


def shot_budgets(job: Job, groups: Sequence[Sequence[int]]) -> list[int]:
    """The shots allowed at each site: one for each target, and the rest shared by need."""
    most = job.spec.gamma_knife.max_shots or 10**6
    needs = np.cumsum([sum(_usual_isocentres(job, t) for t in group) for group in groups])
    spare = np.diff(np.rint((most - len(job.targets)) * needs / needs[-1]), prepend=0)
    return [len(group) + int(extra) for group, extra in zip(groups, spare, strict=True)]


def _first_site(job: Job, engine: DoseEngine, group: Sequence[int], budget: int) -> Site:
    settings, wishes = job.spec.gamma_knife, Wishes(job, group)
    structures = [lesion.structure for lesion in wishes.lesions]
    if settings.isocentres_mm:
        positions = given_isocentres(job, group)
    elif settings.placement == "grassfire":
        positions = np.concatenate(
            [grassfire(structure, engine.machine.sizes_mm) for structure in structures]
        )
    else:
        counts = np.array([_usual_isocentres(job, target) for target in group])
        counts = np.maximum(counts * min(budget / counts.sum(), 1), 1).astype(int)
        rng = job.rng("points", group[0], 0, 0)
        positions = np.concatenate(
            [spread_through(s, n, rng) for s, n in zip(structures, counts, strict=True)]
        )
    isocentres = [engine.aim(position, job.outline) for position in positions]
    return Site(engine, wishes, isocentres, job.spec.priorities.beam_on_time)


def _resumed_site(
    job: Job, engine: DoseEngine, group: Sequence[int], start: GammaKnifeDelivery
) -> Site | None:
    """None if the earlier plan has no isocentre in one of these targets."""
    positions = np.array([isocentre.position_mm for isocentre in start.isocentres])
    is_near = np.array([job.targets[t].distance_mm(positions, 2 * NEAR_MM) < NEAR_MM for t in group])
    if not is_near.any(axis=1).all() or start.engine.machine != engine.machine:
        return None
    own = np.flatnonzero(is_near.any(axis=0) & np.isin(nearest_target(positions, job.targets), group))
    isocentres = [engine.aim(position, job.outline) for position in positions[own]]
    site = Site(engine, Wishes(job, group), isocentres, job.spec.priorities.beam_on_time, start.tables)
    site.sector_minutes = start.shots.sector_minutes((len(positions), *engine.settings_shape))[own]
    site.wishes.adapt(site.cloud())
    return site
