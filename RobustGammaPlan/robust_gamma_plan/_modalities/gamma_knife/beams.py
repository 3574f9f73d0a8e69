"""The hot loop of the dose calculation: a sum of narrow, diverging, attenuated beams.

A point lies `along` a beam toward its source and `across` from its axis. With
`spread = 1 / (1 - along / source_distance)` the beam gives it

    strength * profile(across * spread) * spread**2 * exp(-attenuation * max(depth - along, 0))
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute import Kernel, blocks, map_blocks

PROFILE_STEP_MM = 0.01  # fine enough to be read without interpolating
PROFILE_REACH_MM = 300.0
_CACHED_POINTS = 512


@dataclass(frozen=True, eq=False)
class Beams:
    """Beams that share a focus, one entry of each array per beam."""

    focus_mm: Floats
    directions: Floats
    source_distances_mm: Floats
    depths_mm: Floats  # of the focus
    strengths_gy: Floats  # at the focus, were there no attenuation
    profiles: Ints  # row in the profile table
    rows: Ints  # row of the result that the beam adds to


def beam_doses(
    bundles: list[Beams], profiles: Floats, attenuation_per_mm: float, points_mm: Floats, rows: int
) -> Floats:
    """Dose, [row, point], from all the bundles."""
    packed = [
        np.column_stack(
            [b.directions, 1 / b.source_distances_mm, attenuation_per_mm * b.depths_mm, b.strengths_gy]
        ).astype(np.float32)
        for b in bundles
    ]
    result = np.empty((rows, len(points_mm)), np.float32)

    def fill(part: slice) -> None:
        out = np.zeros((rows, part.stop - part.start), np.float32)
        points = np.ascontiguousarray(points_mm[part].T, np.float32)
        for bundle, beams in zip(bundles, packed, strict=True):
            offsets = points - bundle.focus_mm.astype(np.float32)[:, None]
            add_beams(offsets, beams, bundle.profiles, bundle.rows, profiles, attenuation_per_mm, out)
        result[:, part] = out

    map_blocks(fill, len(points_mm), 2048 if len(points_mm) < 100_000 else 8192)
    return result


def _add_beams_numpy(
    offsets: Floats, beams: Floats, kinds: Ints, rows: Ints, profiles: Floats, attenuation: float, out: Floats
) -> None:
    squared_distance = (offsets**2).sum(axis=0)
    for part in blocks(len(beams), max(2**17 // offsets.shape[1], 1)):
        inverse_distance, optical_depth, strength = beams[part, 3:].T[:, :, None]
        along = beams[part, :3] @ offsets
        spread = 1 / np.maximum(1 - along * inverse_distance, 0.2)
        across = np.sqrt(np.abs(squared_distance - along * along))
        across *= spread
        index = np.minimum(across * (1 / PROFILE_STEP_MM) + 0.5, profiles.shape[1] - 1).astype(np.int32)
        index += (kinds[part, None] * profiles.shape[1]).astype(np.int32)
        dose = np.exp(np.minimum(attenuation * along - optical_depth, 0))
        dose *= spread
        dose *= spread
        dose *= profiles.take(index, mode="wrap")
        used, row_of = np.unique(rows[part], return_inverse=True)
        out[used] += ((row_of == np.arange(len(used))[:, None]) * strength.T) @ dose


def _add_beams_loops(
    offsets: Floats, beams: Floats, kinds: Ints, rows: Ints, profiles: Floats, attenuation: float, out: Floats
) -> None:
    f4 = np.float32  # one float64 constant would halve the vector width
    last, per_mm, mu = f4(profiles.shape[1] - 1), f4(1 / PROFILE_STEP_MM), f4(attenuation)
    index = np.empty(_CACHED_POINTS, np.uint32)
    axial, lateral = np.empty(_CACHED_POINTS, np.float32), np.empty(_CACHED_POINTS, np.float32)
    for start in range(0, offsets.shape[1], _CACHED_POINTS):
        stop = min(start + _CACHED_POINTS, offsets.shape[1])
        x, y, z = offsets[0, start:stop], offsets[1, start:stop], offsets[2, start:stop]
        squared_distance = x * x + y * y + z * z
        for b in range(len(beams)):
            u, v, w = beams[b, 0], beams[b, 1], beams[b, 2]
            inverse_distance, optical_depth, strength = beams[b, 3], beams[b, 4], beams[b, 5]
            # Arithmetic and look-ups are separate loops so that the arithmetic is vectorised.
            for p in range(stop - start):
                along = u * x[p] + v * y[p] + w * z[p]
                spread = f4(1) / max(f4(1) - along * inverse_distance, f4(0.2))
                across = np.sqrt(abs(squared_distance[p] - along * along)) * spread
                index[p] = np.int32(min(across * per_mm + f4(0.5), last))
                # exp() would not vectorise: take the series for its eighth root, to the eighth power.
                e = min(mu * along - optical_depth, f4(0)) * f4(0.125)
                e = f4(1) + e * (f4(1) + e * (f4(1 / 2) + e * (f4(1 / 6) + e * f4(1 / 24))))
                e *= e
                e *= e
                e *= spread
                axial[p] = strength * e * e
            profile, row = profiles[kinds[b]], out[rows[b], start:stop]
            for p in range(stop - start):
                lateral[p] = profile[index[p]]
            for p in range(stop - start):
                row[p] += axial[p] * lateral[p]


add_beams = Kernel(_add_beams_loops, _add_beams_numpy)
