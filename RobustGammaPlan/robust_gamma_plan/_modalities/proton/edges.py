"""Along an edge of bone or air, protons scatter across it, which a pencil beam leaves out."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..._anatomy.grid import Volume
from ..._arrays import Floats
from ..gantry.geometry import read
from .beam import ProtonBeam

ACROSS_MM = 3.0  # about how far protons stray from their ray
STEP_MM, SHARE = 8.0, 0.05  # of water-equivalent depth over that distance; of the targets' volume


def edge_warnings(beams: Sequence[ProtonBeam], target_mm: Floats) -> list[str]:
    density = beams[0].geometry.density
    # Only what differs from water counts: a slanting skin is no edge, since nothing scatters before it.
    excess = np.where(ndimage.maximum_filter(density.values == 0, 3), 0, density.values - 1)
    angles = [
        f"{beam.geometry.view.gantry_deg:g}°"
        for beam in beams
        if excess.any() and share_behind_edges(beam, Volume(excess, density.grid), target_mm) > SHARE
    ]
    if not angles:
        return []
    return [
        f"The beams from {', '.join(angles)} run along an edge of bone or air on their way to the targets. "
        "Scatter across it is not modelled, so there may be hot and cold streaks behind it. Choose other "
        "angles, or check the plan by Monte Carlo."
    ]


def share_behind_edges(beam: ProtonBeam, excess: Volume, target_mm: Floats) -> float:
    paths, seen = beam.geometry.path_lengths(excess), beam.geometry.view.project(target_mm)
    slopes = [read(paths, seen + half) - read(paths, seen - half) for half in ACROSS_MM / 2 * np.eye(3)[:2]]
    return float(np.mean(np.hypot(*slopes) > STEP_MM))
