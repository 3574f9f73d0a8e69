"""The gamma index in 3D. Low et al., Med Phys 25:656 (1998)."""

import numpy as np

from .._anatomy.gather import gather
from .._anatomy.grid import Volume
from .._compute import blocks, map_blocks
from .._errors import require_within
from .._uncertainty.scenarios import index_transforms, rigid

STEPS, HIGHEST = 10, 2


def gamma_index(
    reference: Volume,
    evaluated: Volume,
    *,
    percent: float = 2,
    distance_mm: float = 1,
    cutoff_percent: float = 10,
) -> Volume:
    """Global gamma on the reference's grid, capped at 2. NaN below the cutoff and outside the other dose."""
    require_within("The dose difference", percent, 0.01, 100, "%")
    require_within("The distance to agreement", distance_mm, 0.01, 100, "mm")
    highest_gy, points = float(reference.values.max()), reference.grid.points_mm()
    require_within("The reference's highest dose", highest_gy, 1e-9, np.inf, "Gy")
    wanted = reference.values.ravel()
    counted = np.flatnonzero(
        (wanted >= highest_gy * cutoff_percent / 100) & (evaluated.grid.clearance_mm(points) > -1e-6)
    )
    offsets = np.argwhere(np.ones((2 * HIGHEST * STEPS + 1,) * 3)) / STEPS - HIGHEST
    offsets = offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")]
    squared = (offsets**2).sum(axis=1)
    moves = index_transforms(rigid(offsets * distance_mm, 0 * offsets, np.zeros(3)), evaluated.grid)
    cloud, result = np.ascontiguousarray(evaluated.values, np.float32), np.full(len(points), np.nan)

    def search(part: slice) -> None:
        voxels, best = counted[part], np.full(part.stop - part.start, float(HIGHEST**2))
        for shell in blocks(len(offsets), 32):
            open_ = np.flatnonzero(best > squared[shell.start])  # further out, nothing can do better
            if not len(open_):
                break
            misses = (gather(cloud, moves[shell], points[voxels[open_]]) - wanted[voxels[open_]]) * (
                100 / percent / highest_gy
            )
            best[open_] = np.minimum(best[open_], (misses**2 + squared[shell, None]).min(axis=0))
        result[voxels] = np.sqrt(best)

    map_blocks(search, len(counted), 16_384)
    return Volume(result.reshape(reference.grid.shape), reference.grid)
