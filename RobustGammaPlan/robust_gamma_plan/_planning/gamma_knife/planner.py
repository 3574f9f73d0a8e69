"""The Gamma Knife's part of the pipeline: from a job to deliverable shots."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..._evaluate.indices import nearest_target
from ..._modalities.gamma_knife.delivery import GammaKnifeDelivery
from ..._modalities.gamma_knife.dose import DoseEngine
from ..._modalities.gamma_knife.placement import grassfire, spread_through
from ..._modalities.gamma_knife.setup import dose_engine
from ..calibration import coverage_factor
from ..dose_grids import target_field
from ..job import Job, Progress
from ..wishes import Wishes
from .isocentres import improve_isocentres
from .sequencing import ShotTimer
from .site import Site

ROUNDS = 6
STEPS = 8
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
        if settings.isocentres_mm and not len(_given_isocentres(job, group)):
            raise InputError(f"No isocentre is near {job.targets[group[0]].name!r}; add one there.")
    if settings.max_shots is not None and settings.max_shots < len(job.targets):
        raise InputError(f"{len(job.targets)} targets need a shot each; allow at least that many shots.")
    return dose_engine(settings)


def plan_gamma_knife(
    job: Job, groups: Sequence[Sequence[int]], progress: Progress
) -> tuple[GammaKnifeDelivery, float]:
    """The shots, and the optimality gap of their times."""
    engine, settings = check_gamma_knife(job, groups), job.spec.gamma_knife
    budgets = _shot_budgets(job, groups)
    sites: list[Site] = []
    for group, budget in zip(groups, budgets, strict=True):
        progress("Placing isocentres", 0.1 * len(sites) / len(groups))
        sites.append(_first_site(job, engine, group, budget))
    may_move = settings.placement == "dense" and not settings.isocentres_mm
    most_isocentres = [len(site.isocentres) for site in sites]

    for turn in range(ROUNDS):
        for index, site in enumerate(sites):
            progress("Optimising", 0.1 + 0.6 * (turn + index / len(sites)) / ROUNDS)
            if turn in (1, 3):
                _count_other_sites(site, sites)
            solution = site.optimise(0.05, 2 * STEPS if turn == 0 else STEPS)
            cloud = site.cloud()
            if may_move:
                improve_isocentres(
                    site, solution.slope, most_isocentres[index], job.rng("points", index, turn)
                )
            site.wishes.adapt(cloud)

    parts, gaps = [], []
    for index, (site, budget) in enumerate(zip(sites, budgets, strict=True)):
        progress("Making shots", 0.7 + 0.3 * index / len(sites))
        aimed = [engine.aim(engine.reachable(i.position_mm), job.outline) for i in site.isocentres]
        site.place(aimed, site.sector_minutes)
        _count_other_sites(site, sites)
        site.optimise(0.02, STEPS)
        timer = ShotTimer(site)
        timer.reduce(budget)
        for _ in range(2):
            timer.retime(0.01, 10, deliverable=True)
            site.wishes.adapt(site.cloud())
        gaps.append(timer.retime(1e-3, 100, deliverable=True).gap)
        parts.append(GammaKnifeDelivery(engine, site.isocentres, timer.shots))
    delivery = GammaKnifeDelivery.joined(_balanced(job, groups, parts))
    _warn_of_cut_off_beams(job, delivery)
    return delivery, max(gaps)


def _given_isocentres(job: Job, group: Sequence[int]) -> Floats:
    positions = np.array(job.spec.gamma_knife.isocentres_mm)
    return positions[np.isin(nearest_target(positions, job.targets), group)]


def _usual_isocentres(volume_cc: float) -> int:
    return int(min(5 + 14 * volume_cc ** (2 / 3), 60))


def _shot_budgets(job: Job, groups: Sequence[Sequence[int]]) -> list[int]:
    """The shots allowed at each site: one for each target, and the rest shared by need."""
    most = job.spec.gamma_knife.max_shots or 10**6
    needs = np.cumsum([sum(_usual_isocentres(job.targets[t].volume_cc) for t in group) for group in groups])
    spare = np.diff(np.rint((most - len(job.targets)) * needs / needs[-1]), prepend=0)
    return [len(group) + int(extra) for group, extra in zip(groups, spare, strict=True)]


def _first_site(job: Job, engine: DoseEngine, group: Sequence[int], budget: int) -> Site:
    settings, wishes = job.spec.gamma_knife, Wishes(job, group)
    structures = [lesion.structure for lesion in wishes.lesions]
    if settings.isocentres_mm:
        positions = _given_isocentres(job, group)
    elif settings.placement == "grassfire":
        positions = np.concatenate(
            [grassfire(structure, engine.machine.sizes_mm) for structure in structures]
        )
    else:
        counts = np.array([_usual_isocentres(job.targets[target].volume_cc) for target in group])
        counts = np.maximum(counts * min(budget / counts.sum(), 1), 1).astype(int)
        rng = job.rng("points", group[0], 0, 0)
        positions = np.concatenate(
            [spread_through(s, n, rng) for s, n in zip(structures, counts, strict=True)]
        )
    isocentres = [engine.aim(position, job.outline) for position in positions]
    return Site(engine, wishes, isocentres, job.spec.priorities.beam_on_time)


def _count_other_sites(site: Site, sites: Sequence[Site]) -> None:
    if len(sites) > 1:
        others = GammaKnifeDelivery.joined([other.delivery() for other in sites if other is not site])
        site.background_gy = others.dose_at(site.nodes_mm)


def _balanced(
    job: Job, groups: Sequence[Sequence[int]], parts: list[GammaKnifeDelivery]
) -> list[GammaKnifeDelivery]:
    """Each site scaled to its own coverage, so that the hardest does not set the dose for all."""
    if len(parts) == 1:
        return parts
    for _ in range(3):
        dose_at = GammaKnifeDelivery.joined(parts).dose_at
        fields = [target_field(job, group, dose_at) for group in groups]
        factors = [
            max(coverage_factor(job, f, t) for t in group) for f, group in zip(fields, groups, strict=True)
        ]
        parts = [part.scaled(factor) for part, factor in zip(parts, factors, strict=True)]
    return parts


def _warn_of_cut_off_beams(job: Job, delivery: GammaKnifeDelivery) -> None:
    engine = delivery.engine
    minutes = delivery.shots.sector_minutes((len(delivery.isocentres), *engine.settings_shape))
    cut = 0.0
    for isocentre, times in zip(delivery.isocentres, minutes, strict=True):
        directions = engine.directions[times > 0]
        is_cut = job.outline.cut_off(isocentre.position_mm, directions.reshape(-1, 3))
        cut += is_cut.reshape(len(directions), -1).mean(axis=1) @ times[times > 0]
    if cut > 0:
        job.warnings.append(
            f"{max(cut / minutes.sum(), 0.001):.1%} of the beams enter where the head is cut off in the "
            f"{job.outline.source}. Their depths are too small, so their dose is overestimated."
        )
