"""The hot loop of the dose calculation: a sum of narrow, diverging, attenuated beams.

A point lies `along` a beam toward its source and `across` from its axis. With
`spread = 1 / (1 - along / source_distance)` the beam gives it

    strength * profile(across * spread) * spread**2 * exp(-attenuation * max(depth - along, 0))
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._compute import Kernel, blocks, map_blocks

# A profile is tabulated over the leading bits of the float 2 + r², in steps of under 0.1 % of r. That needs
# neither a square root nor interpolation.
_DROPPED_BITS, _ENTRIES, _FIRST_BITS = 14, 7680, int(np.float32(2).view(np.uint32))
_LARGEST_SQUARE = 65_000.0
PROFILE_RADII_MM = np.sqrt(
    (_FIRST_BITS + (np.arange(_ENTRIES) + 0.5) * 2**_DROPPED_BITS)
    .astype(np.uint32)
    .view(np.float32)
    .astype(float)
    - 2
)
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

    def __getitem__(self, which: Bools) -> "Beams":
        return Beams(self.focus_mm, *(values[which] for values in list(vars(self).values())[1:]))

    def clearances_mm(self, low_mm: Floats, high_mm: Floats) -> Floats:
        """Each axis passes at least this far from a box."""
        offset = (low_mm + high_mm) / 2 - self.focus_mm
        across = offset - self.directions * (self.directions @ offset)[:, None]
        distances = np.linalg.norm(across, axis=1)
        return distances - np.abs(across) @ (high_mm - low_mm) / (2 * distances + 1e-9)


def beam_doses(
    bundles: list[Beams], profiles: Floats, attenuation_per_mm: float, points_mm: Floats, rows: int
) -> Floats:
    """Dose, [row, point], from all the bundles."""
    bundles = [bundle for bundle in bundles if len(bundle.rows)]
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
        gain = 1 / np.square(np.maximum(1 - along * inverse_distance, 0.2))
        squares = np.minimum(np.abs(squared_distance - along * along) * gain + 2, _LARGEST_SQUARE)
        index = (squares.view(np.int32) - _FIRST_BITS) >> _DROPPED_BITS
        index += (kinds[part, None] * profiles.shape[1]).astype(np.int32)
        dose = np.exp(np.minimum(attenuation * along - optical_depth, 0))
        dose *= gain
        dose *= profiles.take(index, mode="wrap")
        used, row_of = np.unique(rows[part], return_inverse=True)
        out[used] += ((row_of == np.arange(len(used))[:, None]) * strength.T) @ dose


def _add_beams_loops(
    offsets: Floats, beams: Floats, kinds: Ints, rows: Ints, profiles: Floats, attenuation: float, out: Floats
) -> None:
    f4 = np.float32  # one float64 constant would halve the vector width
    mu = f4(attenuation)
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
                gain = spread * spread
                square = f4(min(abs(squared_distance[p] - along * along) * gain + f4(2), f4(_LARGEST_SQUARE)))
                index[p] = np.uint32(square.view(np.uint32) - np.uint32(_FIRST_BITS)) >> np.uint32(
                    _DROPPED_BITS
                )
                # exp() would not vectorise: take the series for its fourth root, to the fourth power.
                e = min(mu * along - optical_depth, f4(0)) * f4(0.25)
                e = f4(1) + e * (f4(1) + e * (f4(1 / 2) + e * (f4(1 / 6) + e * f4(1 / 24))))
                e *= e
                axial[p] = strength * gain * e * e
            profile, row = profiles[kinds[b]], out[rows[b], start:stop]
            for p in range(stop - start):
                lateral[p] = profile[index[p]]
            for p in range(stop - start):
                row[p] += axial[p] * lateral[p]


add_beams = Kernel(_add_beams_loops, _add_beams_numpy)
