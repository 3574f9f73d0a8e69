"""The hot loop of the static dose cloud and of ray tracing: trilinear interpolation at moved points."""

import numpy as np

from .._arrays import Floats
from .._compute import Kernel, blocks

_CACHED_POINTS = 512


def gather(cloud: Floats, transforms: Floats, points_mm: Floats) -> Floats:
    """Values, [scenario, point], of a cloud at least two nodes thick, held constant beyond its edges."""
    out = np.empty((len(transforms), len(points_mm)), np.float32)
    if out.size:
        # Offsets from one of the points keep float32 exact enough far from the origin.
        local = transforms.copy()
        local[:, :, 3] += transforms[:, :, :3] @ points_mm[0]
        offsets = np.subtract(points_mm.T, points_mm[:1].T, order="C").astype(np.float32)
        interpolate(np.ascontiguousarray(cloud, np.float32), local.astype(np.float32), offsets, out)
    return out


def _interpolate_numpy(cloud: Floats, transforms: Floats, points: Floats, out: Floats) -> None:
    last = np.array(cloud.shape, np.float32)[:, None, None] - 1
    row, layer, flat = cloud.shape[2], cloud.shape[1] * cloud.shape[2], cloud.ravel()
    for part in blocks(len(transforms), max(2**16 // points.shape[1], 1)):
        by_axis = transforms[part].transpose(1, 0, 2)
        position = np.clip(by_axis[..., :3] @ points + by_axis[..., 3:], 0, last)
        below = np.minimum(np.floor(position), last - 1)
        position -= below
        i, j, k = below.astype(np.int32)
        corner = (i * layer + j * row + k).astype(np.intp)
        values = [
            flat[a + b + c :].take(corner, mode="wrap") for a in (0, layer) for b in (0, row) for c in (0, 1)
        ]
        for share in position[::-1]:
            for lower, upper in zip(values[::2], values[1::2], strict=True):
                upper -= lower
                upper *= share
                lower += upper
            values = values[::2]
        out[part] = values[0]


def _interpolate_loops(cloud: Floats, transforms: Floats, points: Floats, out: Floats) -> None:
    f4, flat, one = np.float32, cloud.ravel(), np.uint64(1)
    row, layer = np.uint64(cloud.shape[2]), np.uint64(cloud.shape[1] * cloud.shape[2])
    corners, shares = np.empty(_CACHED_POINTS, np.uint32), np.empty((3, _CACHED_POINTS), np.float32)
    for start in range(0, points.shape[1], _CACHED_POINTS):
        stop = min(start + _CACHED_POINTS, points.shape[1])
        x, y, z = points[0, start:stop], points[1, start:stop], points[2, start:stop]
        for s in range(len(transforms)):
            corners[:] = 0
            for axis in range(3):  # vectorised, which the look-ups below cannot be
                a, b, c, d = transforms[s, axis]
                size, share = np.uint32(cloud.shape[axis]), shares[axis]
                last = f4(cloud.shape[axis] - 1)
                for p in range(stop - start):
                    position = min(max(a * x[p] + b * y[p] + c * z[p] + d, f4(0)), last)
                    below = np.int32(min(position, last - f4(1)))
                    share[p] = position - f4(below)
                    corners[p] = corners[p] * size + np.uint32(below)
            result = out[s, start:stop]
            for p in range(stop - start):
                u, v, w = shares[0, p], shares[1, p], shares[2, p]
                n = np.uint64(corners[p])
                near = flat[n] + w * (flat[n + one] - flat[n])
                near += v * (flat[n + row] + w * (flat[n + row + one] - flat[n + row]) - near)
                n += layer
                far = flat[n] + w * (flat[n + one] - flat[n])
                far += v * (flat[n + row] + w * (flat[n + row + one] - flat[n + row]) - far)
                result[p] = near + u * (far - near)


interpolate = Kernel(_interpolate_loops, _interpolate_numpy)
