"""The hot loop of protons and photons: a beam's cloud read at moved points, and the transpose of that."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute import Kernel, blocks
from ..._uncertainty.scenarios import Scenarios
from .geometry import Places
from .pencils import Pencils

_CACHED_POINTS = 512


class _Part(NamedTuple):
    """One reading of some of the points. Both arrays have one row, or one for each scenario."""

    points: Floats  # [row, LPS, point]
    reading: Floats  # [row, index or gain, point]
    which: Ints | None  # None if it is of all points


class LookUp:
    """Points as one beam sees them in each scenario."""

    def __init__(self, pencils: Pencils, places: Places, scenarios: Scenarios) -> None:
        view, points = pencils.geometry.view, places.offsets.reshape(3, *places.shape).swapaxes(0, 1)
        whole, *further = (
            np.array(one, np.float32).reshape(2, *places.shape).swapaxes(0, 1)
            for one in pencils.readings(places)
        )
        self._parts = [_Part(np.ascontiguousarray(points), np.ascontiguousarray(whole), None)]
        for own in further:  # few points have another reading
            which = np.flatnonzero(own[:, 1].any(axis=0))
            self._parts.append(_Part(points.take(which, axis=2), own.take(which, axis=2), which))
        step_mm = pencils.x_mm[1] - pencils.x_mm[0]
        self._axis = (-np.array([pencils.x_mm[0], pencils.y_mm[0]]) / step_mm).astype(np.float32)
        to_beam = view.axes * np.array([[1 / step_mm], [1 / step_mm], [view.divergence_per_mm]])
        moves = np.array([fraction.transforms for fraction in scenarios.fractions()])
        moves[..., 3] += moves[..., :3] @ places.origin_mm - view.isocentre_mm
        self._moves = (to_beam @ moves).astype(np.float32)
        factors = scenarios.range_factors if pencils.has_range else None
        self._factors = (np.ones(len(scenarios)) if factors is None else factors).astype(np.float32)

    @staticmethod
    def joined(lookups: Sequence["LookUp"]) -> "LookUp":
        """Of one beam in the same scenarios. Each call of the loop has its overhead."""
        if len(lookups) == 1:
            return lookups[0]
        firsts, all_ = (
            np.cumsum([0] + [one._parts[0].points.shape[2] for one in lookups[:-1]]),
            copy(lookups[0]),
        )
        all_._parts = []
        for parts in zip(*(one._parts for one in lookups), strict=True):
            points, readings, which = zip(*parts, strict=True)
            moved = (
                None
                if which[0] is None
                else np.concatenate([own + first for own, first in zip(which, firsts, strict=True)])
            )
            all_._parts.append(_Part(np.concatenate(points, axis=2), np.concatenate(readings, axis=2), moved))
        return all_

    @property
    def fractions(self) -> int:
        return len(self._moves)

    def add_doses(self, cloud: Floats, out: Floats, part: slice = slice(None)) -> None:
        """Add each fraction's reading of the whole course's cloud to `out`, [scenario, point]."""
        for points, reading, which in self._parts:
            rows = part if len(points) > 1 else slice(None)
            found = out if which is None else np.zeros((len(out), len(which)), np.float32)
            for moves in self._moves[:, part]:
                look_up(
                    cloud, moves, self._factors[part], self._axis, points[rows], reading[rows], found, False
                )
            if which is not None:
                for total, own in zip(out, found, strict=True):
                    total[which] += own

    def add_adjoint(self, gradients: Floats, cloud: Floats) -> None:
        for points, reading, which in self._parts:
            own = gradients if which is None else gradients.take(which, axis=1)
            look_up(cloud, self._moves[0], self._factors, self._axis, points, reading, own, True)


def _look_up_numpy(
    cloud: Floats,
    moves: Floats,
    factors: Floats,
    axis: Floats,
    points: Floats,
    readings: Floats,
    values: Floats,
    backward: bool,
) -> None:
    last, flat = np.array(cloud.shape, np.float32)[:, None, None] - 1, cloud.reshape(-1)
    row, layer = cloud.shape[2], cloud.shape[1] * cloud.shape[2]
    for part in blocks(len(moves), max(2**17 // max(points.shape[2], 1), 1)):
        own = part if len(points) > 1 else slice(None)
        depths, strengths = readings[own].swapaxes(0, 1)
        x, y, height = (moves[part, :, :3] @ points[own] + moves[part, :, 3:]).swapaxes(0, 1)
        spread = 1 / np.maximum(1 - height, 0.2)
        position = np.array(
            [np.minimum(depths * factors[part, None], last[0]), x * spread + axis[0], y * spread + axis[1]]
        )
        gain = strengths * spread**2 * ((position >= 0) & (position <= last)).all(axis=0)
        below = np.clip(np.floor(position), 0, last - 1)
        u, v, w = ((1 - share, share) for share in position - below)
        corner = below[0].astype(np.intp) * layer + (below[1] * row + below[2]).astype(np.intp)
        for i, j, k in np.ndindex(2, 2, 2):
            nodes, shares = corner + (i * layer + j * row + k), gain * u[i] * v[j] * w[k]
            if backward:
                np.add.at(flat, nodes.ravel(), (shares * values[part]).ravel())
            else:
                values[part] += shares * flat.take(nodes)


def _look_up_loops(
    cloud: Floats,
    moves: Floats,
    factors: Floats,
    axis: Floats,
    points: Floats,
    readings: Floats,
    values: Floats,
    backward: bool,
) -> None:
    f4, flat, one = np.float32, cloud.ravel(), np.uint64(1)
    rows, columns = np.uint32(cloud.shape[1]), np.uint32(cloud.shape[2])
    row, layer = np.uint64(columns), np.uint64(rows * columns)
    last_z, last_x, last_y = f4(cloud.shape[0] - 1), f4(rows - 1), f4(columns - 1)
    corners, gains = np.empty(_CACHED_POINTS, np.uint32), np.empty(_CACHED_POINTS, f4)
    us, vs, ws = np.empty(_CACHED_POINTS, f4), np.empty(_CACHED_POINTS, f4), np.empty(_CACHED_POINTS, f4)
    x0, y0 = axis[0], axis[1]
    for start in range(0, points.shape[2], _CACHED_POINTS):
        stop = min(start + _CACHED_POINTS, points.shape[2])
        for s in range(len(moves)):
            own, reading, factor = points[s % len(points)], readings[s % len(points)], factors[s]
            px, py, pz = own[0, start:stop], own[1, start:stop], own[2, start:stop]
            depths, strengths = reading[0, start:stop], reading[1, start:stop]
            (xa, xb, xc, xd), (ya, yb, yc, yd), (ha, hb, hc, hd) = moves[s, 0], moves[s, 1], moves[s, 2]
            for p in range(stop - start):  # vectorised, which the look-ups below cannot be
                spread = f4(1) / max(f4(1) - (ha * px[p] + hb * py[p] + hc * pz[p] + hd), f4(0.2))
                x = (xa * px[p] + xb * py[p] + xc * pz[p] + xd) * spread + x0
                y = (ya * px[p] + yb * py[p] + yc * pz[p] + yd) * spread + y0
                z = min(depths[p] * factor, last_z)
                is_inside = min(min(z, x), min(y, min(last_x - x, last_y - y))) >= f4(0)
                gains[p] = strengths[p] * spread * spread if is_inside else f4(0)
                i = np.int32(max(min(z, last_z - f4(1)), f4(0)))
                j = np.int32(max(min(x, last_x - f4(1)), f4(0)))
                k = np.int32(max(min(y, last_y - f4(1)), f4(0)))
                us[p], vs[p], ws[p] = z - f4(i), x - f4(j), y - f4(k)
                corners[p] = (np.uint32(i) * rows + np.uint32(j)) * columns + np.uint32(k)
            found = values[s, start:stop]
            for p in range(stop - start):
                gain = gains[p] * found[p] if backward else gains[p]
                if gain == 0:
                    continue
                v, w, n = vs[p], ws[p], np.uint64(corners[p])
                for share in (gain - gain * us[p], gain * us[p]):
                    far = share * v
                    near = share - far
                    if backward:
                        flat[n] += near - near * w
                        flat[n + one] += near * w
                        flat[n + row] += far - far * w
                        flat[n + row + one] += far * w
                    else:
                        found[p] += near * (flat[n] + w * (flat[n + one] - flat[n])) + far * (
                            flat[n + row] + w * (flat[n + row + one] - flat[n + row])
                        )
                    n += layer


look_up = Kernel(_look_up_loops, _look_up_numpy)
