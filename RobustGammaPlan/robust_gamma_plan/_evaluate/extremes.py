"""Where in a structure the dose is highest or lowest.

An interpolated dose has its extremes at its own nodes, or else on the structure's surface. The best of those
places are refined by a shrinking search.
"""

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Floats
from .dose_field import DoseField

STARTS, TRIES, ROUNDS = 24, 48, 10
FIRST_REACH_MM, SHRINKING = 1.0, 0.55


def extreme(structure: Structure, field: DoseField, sign: int, likely_mm: Floats) -> tuple[float, Floats]:
    """The highest (`sign` 1) or lowest (−1) dose, and its place. `likely_mm` are good points inside."""
    points = np.concatenate([likely_mm, structure.surface_mm])
    values = sign * field.at(points)
    if len(nodes := _nodes_beyond(structure, field, sign, float(values.max()))):
        points, values = np.concatenate([points, nodes]), np.concatenate([values, sign * field.at(nodes)])
    best = np.argpartition(-values, min(STARTS, len(values) - 1))[:STARTS]
    points, values, rng = points[best], values[best], np.random.default_rng(0)
    for turn in range(ROUNDS):
        tries = points[:, None] + FIRST_REACH_MM * SHRINKING**turn * rng.uniform(
            -1, 1, (len(points), TRIES, 3)
        )
        flat = tries.reshape(-1, 3)
        found = np.where(structure.contains(flat), sign * field.at(flat), -np.inf).reshape(-1, TRIES)
        gains = np.flatnonzero(found.max(axis=1) > values)
        points[gains], values[gains] = tries[gains, found[gains].argmax(axis=1)], found[gains].max(axis=1)
    return float(sign * values.max()), points[values.argmax()]


def _nodes_beyond(structure: Structure, field: DoseField, sign: int, level: float) -> Floats:
    low, high = structure.bounds_mm
    corners, found = np.where(np.argwhere(np.ones((2, 2, 2))), low, high), []
    for patch in field.patches:
        indices = patch.grid.to_indices(corners)
        first, stop = (np.floor(indices.min(axis=0)).clip(0).astype(int), indices.max(axis=0).clip(0) + 2)
        part = patch.values[tuple(map(slice, first, stop.astype(int)))]
        found.append(patch.grid.to_mm(first + np.argwhere(sign * part > level)))
    nodes = np.concatenate(found)
    return nodes[structure.contains(nodes)]
