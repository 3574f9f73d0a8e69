"""Where in a structure the dose is highest or lowest.

An interpolated dose has its extremes at its own nodes, or else on the structure's surface. The best of those
places are refined by a shrinking search.
"""

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Floats
from .dose_field import DoseField

LIKELY, STARTS, TRIES, ROUNDS = 1000, 40, 40, 9
# So many times the starts in the first rounds, where a sharp peak may lie between nodes.
WIDER, WIDE_ROUNDS = 4, 2
FIRST_REACH_MM, SHRINKING = 1.5, 0.55
NEAR = 0.03  # a recomputed dose may peak so much higher between its nodes
SURFACE_POINTS = 30_000


def peaks(
    structure: Structure, field: DoseField, sign: int, likely_mm: Floats, written: DoseField | None = None
) -> tuple[Floats, Floats]:
    """The highest (`sign` 1) or lowest (−1) doses, the extreme first, and their places.

    `likely_mm` are further points inside to try, for a field whose patches are rough. Where the dose is
    `written` otherwise than the field gives it, the worse of the two counts.
    """
    points = np.concatenate(
        [likely_mm, structure.surface_mm[:: len(structure.surface_mm) // SURFACE_POINTS + 1]]
    )
    values = sign * field.at(points)
    if len(nodes := _nodes_beyond(structure, field, sign, float(values.max() - NEAR * abs(values.max())))):
        points, values = np.concatenate([points, nodes]), np.concatenate([values, sign * field.at(nodes)])
    doses, places = _refined(structure, field, sign, points, values)
    if written:
        points = np.concatenate([places, points[np.argsort(-values)[: WIDER * LIKELY]]])
        more_doses, more_places = _refined(structure, written, sign, points, sign * written.at(points))
        doses, places = np.concatenate([doses, more_doses]), np.concatenate([places, more_places])
    order = np.argsort(-doses)[:STARTS]
    return sign * doses[order], places[order]


def _refined(
    structure: Structure, field: DoseField, sign: int, points: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """The peaks near the best of these points. All values carry the sign."""
    # The best of each neighbourhood, so that no one peak takes all the starts.
    wider = WIDER if field.effort > 1 else 1
    best = np.argsort(-values)[: wider * LIKELY]
    firsts = np.unique(points[best] // (2 * FIRST_REACH_MM), axis=0, return_index=True)[1]
    best = best[np.sort(firsts)[: wider * STARTS]]
    points, values, rng = points[best], values[best], np.random.default_rng(0)
    for turn in range(ROUNDS):
        if turn == WIDE_ROUNDS:
            kept = np.sort(np.argsort(-values)[:STARTS])
            points, values = points[kept], values[kept]
        tries = points[:, None] + FIRST_REACH_MM * SHRINKING**turn * rng.uniform(
            -1, 1, (len(points), TRIES, 3)
        )
        flat = tries.reshape(-1, 3)
        found = np.where(structure.contains(flat), sign * field.at(flat), -np.inf).reshape(-1, TRIES)
        gains = np.flatnonzero(found.max(axis=1) > values)
        points[gains], values[gains] = tries[gains, found[gains].argmax(axis=1)], found[gains].max(axis=1)
    return values, points


def _nodes_beyond(structure: Structure, field: DoseField, sign: int, level: float) -> Floats:
    low, high = structure.bounds_mm
    corners, found = np.where(np.argwhere(np.ones((2, 2, 2))), low, high), []
    for patch in field.patches:
        indices = patch.grid.to_indices(corners)
        first, stop = (np.floor(indices.min(axis=0)).clip(0).astype(int), indices.max(axis=0).clip(0) + 2)
        part = patch.values[tuple(map(slice, first, stop.astype(int)))]
        beyond = sign * part > level
        nodes, values = patch.grid.to_mm(first + np.argwhere(beyond)), sign * part[beyond]
        inside = np.flatnonzero(structure.contains(nodes))
        found.append(nodes[inside[np.argsort(-values[inside])[:LIKELY]]])
    return np.concatenate(found)
