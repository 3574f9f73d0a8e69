"""Where the search sets out from: isocentres spread through the targets, or those of an earlier plan."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._evaluate.indices import nearest_target
from ..._evaluate.job import Job
from ..._optimize.optimiser import LEAST_COST
from . import defaults
from .delivery import GammaKnifeDelivery
from .dose import DoseEngine, Isocentre
from .isocentres import usual_isocentres
from .lesion import PlannedLesion
from .placement import grassfire, spread_through
from .sector_table import SectorTable
from .site import Site

NEAR_MM = 3.0  # an earlier isocentre this near to a target is one of its own
ORGAN_REACH_MM = 12.0  # beyond the shell: the table serves organs so far out


def given_isocentres(job: Job, group: Sequence[int]) -> Floats:
    positions = np.array(job.spec.gamma_knife.isocentres_mm)
    return positions[np.isin(nearest_target(positions, job.targets), group)]


def shot_budgets(job: Job, groups: Sequence[Sequence[int]]) -> list[int]:
    """The shots allowed at each site: one for each target, and the rest shared by need."""
    most = job.spec.gamma_knife.max_shots or 10**6
    needs = np.cumsum([sum(usual_isocentres(job.targets[t]) for t in group) for group in groups])
    spare = np.diff(np.rint((most - len(job.targets)) * needs / needs[-1]), prepend=0)
    return [len(group) + int(extra) for group, extra in zip(groups, spare, strict=True)]


def lesions_of(job: Job, group: Sequence[int]) -> list[PlannedLesion]:
    return [PlannedLesion.of(job, job.targets[target]) for target in group]


def first_site(job: Job, engine: DoseEngine, group: Sequence[int], budget: int) -> Site:
    settings, lesions = job.spec.gamma_knife, lesions_of(job, group)
    structures = [lesion.structure for lesion in lesions]
    if settings.isocentres_mm:
        positions = given_isocentres(job, group)
    elif settings.placement == "grassfire":
        positions = np.concatenate(
            [grassfire(structure, engine.machine.sizes_mm) for structure in structures]
        )
    else:
        counts = np.array([usual_isocentres(job.targets[target]) for target in group])
        counts = np.maximum(counts * min(budget / counts.sum(), 1), 1).astype(int)
        rng = job.rng("points", group[0], 0, 0)
        positions = np.concatenate(
            [spread_through(s, n, rng) for s, n in zip(structures, counts, strict=True)]
        )
    minutes = np.zeros((len(positions), *engine.settings_shape))
    minutes[:, :, minutes.shape[2] // 2] = 1
    return site_of(
        job, engine, lesions, [engine.aim(position, job.matter) for position in positions], minutes
    )


def resumed_site(
    job: Job, engine: DoseEngine, group: Sequence[int], start: GammaKnifeDelivery
) -> Site | None:
    """None if the earlier plan has no isocentre in one of these targets."""
    positions = np.array([isocentre.position_mm for isocentre in start.isocentres])
    is_near = np.array([job.targets[t].distance_mm(positions, 2 * NEAR_MM) < NEAR_MM for t in group])
    if not is_near.any(axis=1).all() or start.engine.machine != engine.machine:
        return None
    own = np.flatnonzero(is_near.any(axis=0) & np.isin(nearest_target(positions, job.targets), group))
    isocentres = [engine.aim(position, job.matter) for position in positions[own]]
    minutes = start.shots.sector_minutes((len(positions), *engine.settings_shape))[own]
    return site_of(job, engine, lesions_of(job, group), isocentres, minutes, start.tables)


def site_of(
    job: Job,
    engine: DoseEngine,
    lesions: Sequence[PlannedLesion],
    isocentres: Sequence[Isocentre],
    minutes: Floats,
    tables: Sequence[SectorTable] = (),
) -> Site:
    """With the times scaled to about cover the lesions. One of `tables` saves working out another."""
    positions = np.array([isocentre.position_mm for isocentre in isocentres])
    centre = isocentres[int(np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin())]
    size_mm = np.ptp(np.concatenate([lesion.structure.bounds_mm for lesion in lesions]), axis=0).max()
    has_organs = job.prescription.goals or job.prescription.limits or job.spec.objectives or job.spec.spare
    reach_mm = size_mm + max(lesion.shell_mm for lesion in lesions) + (ORGAN_REACH_MM if has_organs else 1)
    known = (table for table in tables if table.serves(engine, centre.position_mm, reach_mm))
    weight = defaults.TIME_WEIGHT * (defaults.ROBUST_TIME if job.spec.uses_scenarios else 1)
    weight = weight if job.spec.automatic else LEAST_COST * defaults.TIME_WEIGHT
    price = weight * job.spec.priorities.beam_on_time * engine.dose_rate_gy_per_min
    table = next(known, None) or SectorTable(engine, centre, reach_mm)
    site = Site(
        engine, lesions, isocentres, minutes, table, price / max(one.prescription_gy for one in lesions)
    )
    site.sector_minutes = minutes * max(_covering_factor(site, lesion) for lesion in lesions)
    return site


def _covering_factor(site: Site, lesion: PlannedLesion) -> float:
    """At which most of the surface gets the prescription."""
    surface = lesion.structure.surface_mm
    return lesion.prescription_gy / float(
        np.quantile(site.rough_dose_at(surface[:: len(surface) // 500 + 1]), 0.3)
    )
