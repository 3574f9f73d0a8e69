"""The even margin that a lesion would need, if the prescription's isodose followed it."""

import numpy as np

from .._anatomy.grid import Grid, Volume
from .._anatomy.structure import Structure
from .._arrays import Floats
from .._uncertainty.scenarios import Scenarios
from .dose_field import DoseField
from .prescription import Lesion, Prescription

SCENARIOS, POINTS, VOXELS = 1024, 3000, 60_000
PENUMBRA_MM, SHELLS, HALVINGS = 15.0, 60, 9


def needed_margin_mm(
    lesion: Lesion, field: DoseField, asked: Prescription, scenarios: Scenarios
) -> float | None:
    """None if it depends on the fall-off of a dose that has no such isodose around the lesion."""
    structure, fractions = lesion.structure, scenarios.distinct_fractions
    reach_mm = scenarios.reach_mm(*structure.bounds_mm) + 0.5
    if reach_mm.max() == 0.5:
        return 0.0
    outside = _distances(structure, reach_mm)
    points_mm = structure.samples_mm(count=POINTS // min(fractions, 5))

    def at_confidence(misses: Floats) -> float:
        found = DoseField([Volume(misses.astype(np.float32), outside.grid)]).sampler(points_mm, scenarios)
        return float(
            np.quantile(np.quantile(found(slice(SCENARIOS)), asked.coverage, axis=1), asked.confidence)
        )

    if fractions == 1:  # geometry alone
        return max(at_confidence(outside.values), 0)
    # What one fraction misses, the others may make up for. How far depends on the dose's shape.
    distances_mm, doses = _fall_off(field, _distances(structure, reach_mm + PENUMBRA_MM))
    if not doses[-1] < (dose_gy := asked.covered_gy[lesion.structure.name]) < doses[0]:
        return None
    distances_mm = distances_mm - np.interp(dose_gy, doses[::-1], distances_mm[::-1])
    low, high = 0.0, float(np.linalg.norm(reach_mm))
    for _ in range(HALVINGS):
        margin_mm = (low + high) / 2
        is_short = at_confidence(dose_gy - np.interp(outside.values - margin_mm, distances_mm, doses)) > 0
        low, high = (margin_mm, high) if is_short else (low, margin_mm)
    return high


def _distances(structure: Structure, reach_mm: Floats) -> Volume:
    low, high = structure.bounds_mm
    spacing_mm = float(np.cbrt(np.prod(high - low + 2 * reach_mm) / VOXELS))
    grid = Grid.covering(low - reach_mm, high + reach_mm, spacing_mm)
    distances = structure.distance_mm(grid.points_mm(), 2 * float(reach_mm.max()))
    return Volume(distances.reshape(grid.shape), grid)


def _fall_off(field: DoseField, outside: Volume) -> tuple[Floats, Floats]:
    """The median dose in shells around the lesion, from the highest outward, and never rising."""
    distances, doses = outside.values.ravel(), field.at(outside.grid.points_mm())
    edges = np.linspace(distances.min(), distances.max() / 2, SHELLS)
    shells = np.digitize(distances, edges)
    found = [
        (np.median(distances[shells == shell]), np.median(doses[shells == shell]))
        for shell in np.unique(shells[shells < SHELLS])
    ]
    distances_mm, medians = np.transpose(found)
    peak = int(np.argmax(medians))
    return distances_mm[peak:], np.minimum.accumulate(medians[peak:])
