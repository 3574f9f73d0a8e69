"""The hot loop of the dose calculation: a sum of narrow, diverging, attenuated beams.

A point lies `along` a beam toward its source and `across` from its axis. With
`spread = 1 / (1 - along / source_distance)` the beam gives it

    strength * profile(across * spread) * spread**2 * exp(-attenuation * max(depth - along, 0))
"""

import itertools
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
_LEAST_HEIGHT = 0.2  # no patient is nearer to a source than this share of its distance
_CACHED_POINTS, _CACHED_PAIRS = 512, 2**16


@dataclass(frozen=True, eq=False)
class Beams:
    """One entry of each array per beam."""

    frames: Floats  # [beam, 3, 4]: from a point to its two distances `across` and its distance `along`
    source_distances_mm: Floats
    depths_mm: Floats  # of the focus
    strengths_gy: Floats  # at the focus, were there no attenuation
    profiles: Ints  # row in the profile table
    rows: Ints  # row of the result that the beam adds to

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Bools | Ints) -> "Beams":
        return Beams(*(values[which] for values in vars(self).values()))

    def clearances_mm(self, low_mm: Floats, high_mm: Floats) -> Floats:
        """Each axis passes at least this far from a box."""
        across = self.frames[:, :2] @ np.append((low_mm + high_mm) / 2, 1)
        distances = np.hypot(*across.T)
        toward = np.einsum("ba,bax->bx", across, self.frames[:, :2, :3])
        return distances - np.abs(toward) @ (high_mm - low_mm) / (2 * distances + 1e-9)


def beam_axes(directions: Floats) -> Floats:
    """[..., 3, LPS]: two unit vectors across each direction, and then itself."""
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=-1)])
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return np.stack([first, np.cross(directions, first), directions], axis=-2)


def beam_doses(
    beams: Beams, profiles: Floats, attenuation_per_mm: float, points_mm: Floats, rows: int
) -> Floats:
    """Dose, [row, point]."""
    result = np.zeros((rows, len(points_mm)), np.float32)
    if not (len(beams) and len(points_mm)):
        return result
    # Offsets from one of the points keep float32 exact enough far from the origin.
    origin_mm, order = points_mm[len(points_mm) // 2], np.argsort(beams.profiles, kind="stable")
    x, y, along = beams.frames.swapaxes(0, 1)
    height = (0, 0, 0, 1) - along / beams.source_distances_mm[:, None]  # one over `spread`
    exponent = attenuation_per_mm * (along - np.outer(beams.depths_mm, (0, 0, 0, 1)))
    planes = np.stack([x, y, height, exponent], axis=1)
    planes[..., 3] += planes[..., :3] @ origin_mm
    packed = (
        planes.astype(np.float32)[order],
        beams.strengths_gy.astype(np.float32)[order],
        beams.profiles[order],
        beams.rows[order],
    )

    def fill(part: slice) -> None:
        out = np.zeros((rows, part.stop - part.start), np.float32)
        offsets = np.subtract(points_mm[part].T, origin_mm[:, None], order="C").astype(np.float32)
        add_beams(offsets, *packed, profiles, out)
        result[:, part] = out

    map_blocks(fill, len(points_mm), 2048 if len(points_mm) < 20_000 else 8192)
    return result


def _add_beams_numpy(
    offsets: Floats, planes: Floats, strengths: Floats, kinds: Ints, rows: Ints, profiles: Floats, out: Floats
) -> None:
    """All that is a polynomial in the point's place is one matrix product."""
    centre, planes = offsets.mean(axis=1), planes.astype(float)
    planes[..., 3] += planes[..., :3] @ centre
    linear = np.vstack([offsets - centre[:, None], np.ones(offsets.shape[1], np.float32)])
    first, second = np.triu_indices(4)
    quadratic = linear[first] * linear[second]
    x2, y2, height2 = (planes[:, :3, first] * planes[:, :3, second] * (2 - (first == second))).swapaxes(0, 1)
    polynomials = np.array([x2 + y2 + 2 * height2, height2], np.float32)
    exponents, size = planes[:, 3].astype(np.float32), max(_CACHED_PAIRS // offsets.shape[1], 1)
    least_height = (planes[:, 2, 3] - np.abs(planes[:, 2, :3]) @ np.abs(linear[:3]).max(axis=1)).min()
    work, indices = (
        np.empty((3, size, offsets.shape[1]), np.float32),
        np.empty((size, offsets.shape[1]), np.intp),
    )
    zeros = np.zeros_like(work[0])  # an array is several times quicker to compare with than a number
    runs = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1) | np.diff(rows, prepend=-1, append=-1))
    for start, stop in itertools.pairwise(runs.tolist()):
        for own in blocks(stop - start, size):
            part, count = slice(start + own.start, start + own.stop), own.stop - own.start
            (squares, heights, dose), index = work[:, :count], indices[:count]
            np.matmul(polynomials[:, part], quadratic, out=work[:2, :count])
            if least_height < _LEAST_HEIGHT:
                np.maximum(heights, _LEAST_HEIGHT**2, out=heights)
            squares /= heights
            np.matmul(exponents[part], linear, out=dose)
            np.exp(np.minimum(dose, zeros[:count], out=dose), out=dose)
            dose /= heights
            bits = squares.view(np.int32)
            bits -= _FIRST_BITS
            bits >>= _DROPPED_BITS
            index[:] = bits
            dose *= profiles[kinds[start]].take(index, out=heights, mode="clip")
            out[rows[start]] += strengths[part] @ dose


def _add_beams_loops(
    offsets: Floats, planes: Floats, strengths: Floats, kinds: Ints, rows: Ints, profiles: Floats, out: Floats
) -> None:
    f4 = np.float32  # one float64 constant would halve the vector width
    index = np.empty(_CACHED_POINTS, np.uint32)
    axial, lateral = np.empty(_CACHED_POINTS, np.float32), np.empty(_CACHED_POINTS, np.float32)
    for start in range(0, offsets.shape[1], _CACHED_POINTS):
        stop = min(start + _CACHED_POINTS, offsets.shape[1])
        x, y, z = offsets[0, start:stop], offsets[1, start:stop], offsets[2, start:stop]
        for b in range(len(planes)):
            (ua, ub, uc, ud), (va, vb, vc, vd) = planes[b, 0], planes[b, 1]
            (ha, hb, hc, hd), (ea, eb, ec, ed), strength = planes[b, 2], planes[b, 3], strengths[b]
            # Arithmetic and look-ups are separate loops so that the arithmetic is vectorised.
            for p in range(stop - start):
                u, v = ua * x[p] + ub * y[p] + uc * z[p] + ud, va * x[p] + vb * y[p] + vc * z[p] + vd
                height = max(ha * x[p] + hb * y[p] + hc * z[p] + hd, f4(_LEAST_HEIGHT))
                gain = f4(1) / (height * height)
                square = f4(min((u * u + v * v) * gain + f4(2), f4(_LARGEST_SQUARE)))
                bits = np.uint32(square.view(np.uint32) - np.uint32(_FIRST_BITS))
                index[p] = bits >> np.uint32(_DROPPED_BITS)
                # exp() would not vectorise: take the series for its fourth root, to the fourth power.
                e = min(ea * x[p] + eb * y[p] + ec * z[p] + ed, f4(0)) * f4(0.25)
                e = f4(1) + e * (f4(1) + e * (f4(1 / 2) + e * (f4(1 / 6) + e * f4(1 / 24))))
                e *= e
                axial[p] = strength * gain * e * e
            profile, row = profiles[kinds[b]], out[rows[b], start:stop]
            for p in range(stop - start):
                lateral[p] = profile[index[p]]
            for p in range(stop - start):
                row[p] += axial[p] * lateral[p]


add_beams = Kernel(_add_beams_loops, _add_beams_numpy)
