"""From sites with sector times to one deliverable plan."""

from collections.abc import Sequence

import numpy as np

from ..._anatomy.grid import Volume
from ..._evaluate.dose_field import DoseField
from ..._modalities.gamma_knife.delivery import GammaKnifeDelivery
from ..calibration import coverage_factor
from ..job import Job, Progress
from .dose_grids import target_grid
from .isocentres import moved
from .sequencing import ShotTimer
from .site import FINAL_GAP, Site

POLISHING_ROUNDS = 4
LARGEST_QUIET_GAP = 0.01


def finish(
    job: Job,
    groups: Sequence[Sequence[int]],
    sites: Sequence[Site],
    budgets: Sequence[int],
    progress: Progress,
    *,
    may_switch: bool = False,
    may_move: bool = False,
) -> tuple[GammaKnifeDelivery, float | None]:
    """Shots made of the settings in use and timed anew, and the optimality gap of those times.

    Where the budget cuts deep, sectors may switch and isocentres move to make up for the lost shots.
    """
    parts, gaps, headroom = [], [], []
    for index, (site, budget) in enumerate(zip(sites, budgets, strict=True)):
        progress("Making shots", 0.7 + 0.3 * index / len(sites))
        count_other_sites(site, sites)
        timer = ShotTimer(site)
        timer.reduce(budget)
        for _ in range(POLISHING_ROUNDS if len(timer.shots) == budget and may_switch else 0):
            timer.switch_sectors()
            slope = timer.retime(0.02, 8).slope
            cloud = site.cloud()
            if may_move:
                timer.place(moved(site, slope)[0])
            site.wishes.adapt(cloud)
        engine = site.engine
        timer.fix([engine.aim(engine.reachable(i.position_mm), job.outline) for i in site.isocentres])
        site.wishes.use_all_scenarios()
        for turn in range(site.wishes.settling_rounds):
            timer.retime(0.02, 8, deliverable=True)
            if turn == 0 and job.prescription.goals and len(sites) == 1:
                site.wishes.expect_scaling(_likely_factor(job, groups[0], site))
            site.wishes.check_limits(site.delivery().dose_at)
            site.wishes.adapt(site.cloud(), settle=True)
        gaps.append(timer.retime(FINAL_GAP, 100, deliverable=True).gap)
        headroom.append(site.wishes.headroom(site.cloud()))
        parts.append(GammaKnifeDelivery(engine, site.isocentres, timer.shots, [site.table]))
    delivery = GammaKnifeDelivery.joined(_balanced(job, groups, parts, headroom))
    _warn_of_cut_off_beams(job, delivery)
    if all(site.wishes.cost.is_convex for site in sites):
        if max(gaps) > LARGEST_QUIET_GAP:
            job.warnings.append(
                f"The optimiser stopped up to {max(gaps):.1%} above the best times for these shots."
            )
        return delivery, max(gaps)
    job.warnings.append("Some objectives are not convex, so the optimum is local and no gap is claimed.")
    return delivery, None


def _likely_factor(job: Job, group: Sequence[int], site: Site) -> float:
    """About what calibration will find, from the table and a quarter of its scenarios."""
    grid = target_grid(job, group)
    doses = site.table.doses(site.isocentres, site.sector_minutes)(grid.points_mm(), np.zeros(3)).sum(axis=0)
    field = DoseField([Volume(doses.reshape(grid.shape), grid)])
    return max(coverage_factor(job, field, target, most_scenarios=512) for target in group)


def count_other_sites(site: Site, sites: Sequence[Site]) -> None:
    if len(sites) > 1:
        others = GammaKnifeDelivery.joined([other.delivery() for other in sites if other is not site])
        site.background_gy = others.dose_at(site.nodes_mm)


def _balanced(
    job: Job, groups: Sequence[Sequence[int]], parts: list[GammaKnifeDelivery], headroom: list[float]
) -> list[GammaKnifeDelivery]:
    """Each site scaled to its own coverage, so that the hardest does not set the dose for all."""
    if len(parts) == 1:
        return parts
    scales, scaled = np.ones(len(parts)), parts
    for most in (256, None):
        delivery = GammaKnifeDelivery.joined(scaled)
        for index, group in enumerate(groups):
            field = DoseField([delivery.dose_on(target_grid(job, group))])
            scales[index] *= max(coverage_factor(job, field, target, most) for target in group)
        scales = np.minimum(scales, headroom)
        scaled = [part.scaled(scale) for part, scale in zip(parts, scales, strict=True)]
    return scaled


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
