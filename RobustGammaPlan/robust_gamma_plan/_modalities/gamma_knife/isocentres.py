"""Better isocentres: move those in use, drop idle ones, and add those that the dual prices favour."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._anatomy.point_samples import importance_sample
from ..._anatomy.structure import Structure
from ..._arrays import Floats
from ..._compute import side_by_side
from ..._optimize.hessian import CloudDerivatives
from .dose import Isocentre
from .site import Site

NUDGE_MM = 0.15
LONGEST_MOVE_MM = 1.0
CANDIDATES = 100
PRICED_NODES = 2500
CLOSEST_MM = 1.5


def usual_isocentres(target: Structure) -> int:
    """They go with the area of the surface."""
    return int(min(5 + 14 * target.volume_cc ** (2 / 3), 60))


def moved(site: Site, derivatives: CloudDerivatives) -> tuple[list[Isocentre], Floats]:
    """The isocentres and times after a damped Gauss-Newton step in each one's position and weight.

    They keep their depths, which change by a fraction of a percent; the planner traces them anew later.
    """
    isocentres, minutes, problem = site.isocentres, site.sector_minutes, site.problem
    felt, doses_at = np.flatnonzero(derivatives.gradient), site.rough_doses
    rates: Floats = np.zeros((4, len(isocentres), len(site.nodes_mm)), np.float32)
    owners = np.repeat(np.arange(len(minutes)), minutes[0].size)
    by_isocentre = sparse.csr_array((minutes.ravel().astype(np.float32), (owners, np.arange(minutes.size))))
    by_isocentre.eliminate_zeros()
    rates[0] = by_isocentre @ site.rates
    for rate, axis in zip(rates[1:], np.eye(3), strict=True):  # only the felt nodes bear on the step
        rate[:, felt] = (doses_at(site.nodes_mm[felt], NUDGE_MM * axis) - rates[0][:, felt]) / NUDGE_MM
    rates = rates.reshape(-1, len(site.nodes_mm))
    durations = minutes.sum(axis=2).max(axis=1)
    gradient = rates @ derivatives.gradient
    gradient[: len(minutes)] += site.time_weight * durations
    hessian, before = derivatives.hessian(rates), problem.value(minutes.ravel())
    scales = np.diag(hessian.diagonal() + 1e-3 * hessian.diagonal().mean() + 1e-12)
    for damping in (0.01, 0.2, 4):
        step = -np.linalg.solve(hessian + damping * scales, gradient).reshape(4, -1)
        step /= np.maximum(np.linalg.norm(step[1:], axis=0) / LONGEST_MOVE_MM, 1)
        weights, shifts_mm = np.maximum(1 + step[0], 0.1), step[1:].T
        cloud = (weights @ doses_at(site.nodes_mm, shifts_mm) + site.background_gy).astype(np.float32)
        if problem.cost.total(problem.cost.values(cloud)) + site.time_weight * durations @ weights < before:
            shifted = [
                replace(i, position_mm=i.position_mm + mm)
                for i, mm in zip(isocentres, shifts_mm, strict=True)
            ]
            return shifted, minutes * weights[:, None, None]
    return isocentres, minutes


def promising(
    site: Site, derivatives: CloudDerivatives, count: int, rng: np.random.Generator
) -> list[Isocentre]:
    """Up to `count` new isocentres at which a minute would gain more than it costs."""
    lesions = site.lesions
    positions = np.concatenate(
        [rng.choice(one.samples_mm, CANDIDATES // len(lesions) + 1) for one in lesions]
    )
    distances, nearest = KDTree([i.position_mm for i in site.isocentres]).query(positions)
    candidates = [
        Isocentre(position, site.isocentres[index].depths_mm)
        for position, index, distance in zip(positions, nearest, distances, strict=True)
        if distance > CLOSEST_MM
    ]
    if not candidates or count <= 0:
        return []
    priced = np.flatnonzero(derivatives.gradient)
    kept, prices = importance_sample(
        np.abs(derivatives.gradient[priced]), np.ones(len(priced)), PRICED_NODES, rng
    )
    priced, prices = priced[kept], (prices * np.sign(derivatives.gradient[priced[kept]])).astype(np.float32)
    gradient = site.table.sector_rates(candidates, site.nodes_mm[priced]) @ prices
    gains = site.beam_on.gains(gradient)
    chosen: list[Isocentre] = []
    for index in np.argsort(-gains):
        gaps = [np.linalg.norm(candidates[index].position_mm - other.position_mm) for other in chosen]
        if (
            gains[index] > site.time_weight
            and len(chosen) < count
            and min(gaps, default=np.inf) > 2 * CLOSEST_MM
        ):
            chosen.append(candidates[index])
    return chosen


def improve_isocentres(
    site: Site, derivatives: CloudDerivatives, most: int, rng: np.random.Generator
) -> None:
    """One round of adding, moving and dropping, which leaves at most `most` isocentres."""
    durations = site.sector_minutes.sum(axis=2).max(axis=1)
    is_busy = durations >= min(site.engine.machine.collimators[0].shortest_shot_s / 60, durations.max())
    room = min(most - is_busy.sum(), 2 + most // 6)
    step, added = side_by_side(
        lambda: moved(site, derivatives), lambda: promising(site, derivatives, room, rng)
    )
    isocentres, minutes = step
    kept = [isocentre for isocentre, busy in zip(isocentres, is_busy, strict=True) if busy]
    site.place(kept + added, np.pad(minutes[is_busy], ((0, len(added)), (0, 0), (0, 0))))
