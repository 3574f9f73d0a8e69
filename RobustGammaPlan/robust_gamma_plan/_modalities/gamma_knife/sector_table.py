"""Sector dose rates looked up instead of summed, for the search among isocentres.

Near one another, isocentres give the same dose but for a shift and their depth. The table is within about 1 %
of a sector's peak, and no reported dose comes from it.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..._anatomy.gather import interpolate
from ..._anatomy.grid import Grid
from ..._arrays import Floats, Ints
from ..._compute import Kernel, map_blocks
from ..._records import to_plain
from ..._uncertainty.scatter import CORNERS
from .dose import DoseEngine, Isocentre

HALF_NODES, WANTED_MM = (14, 20), 1.2  # the fewest and most from a lattice's centre to its edge; their step
FINEST_MM, COARSEST_MM = 0.45, 0.65
LONGEST_REACH_MM, ROOM = 50, 1.05
_CACHED_POINTS = 128


class SectorTable:
    """Two lattices about one isocentre: a fine one over the shots' edges, and one that reaches `reach_mm`."""

    def __init__(self, engine: DoseEngine, centre: Isocentre, reach_mm: float) -> None:
        self._engine, self._focus_rates = engine, engine.focus_rates(centre)
        self._centre_mm, self._reach_mm = centre.position_mm, min(ROOM * reach_mm, LONGEST_REACH_MM)
        reach_mm = self._reach_mm
        self._half = half = int(np.clip(reach_mm / WANTED_MM, *HALF_NODES))
        fine_mm = np.clip(reach_mm / half / 3, FINEST_MM, COARSEST_MM)
        self._steps_mm = np.array([fine_mm, max(reach_mm / half, fine_mm)], np.float32)
        nodes = Grid.covering(np.full(3, -half), np.full(3, half), 1).points_mm()
        self._tables = np.array(
            [engine.sector_rates([centre], centre.position_mm + step * nodes).T for step in self._steps_mm],
            order="C",
        )

    def serves(self, engine: DoseEngine, centre_mm: Floats, reach_mm: float) -> bool:
        is_near = (
            np.linalg.norm(centre_mm - self._centre_mm) < 5
            and min(reach_mm, LONGEST_REACH_MM) <= self._reach_mm
        )
        return bool(is_near) and to_plain(engine) == to_plain(self._engine)

    def sector_rates(self, isocentres: Sequence[Isocentre], points_mm: Floats) -> Floats:
        rates, points = (
            np.empty((len(isocentres), self._tables.shape[2], len(points_mm)), "f4"),
            np.ascontiguousarray(points_mm.T, "f4"),
        )

        def fill(one: slice) -> None:
            isocentre, out = isocentres[one.start], rates[one.start]
            far = self._read(self._tables, points, isocentre.position_mm, self._gains(isocentre), out)
            if len(far):
                out[:, far] = self._engine.sector_rates([isocentre], points_mm[far])

        map_blocks(fill, len(isocentres), 1)
        return rates.reshape(-1, len(points_mm))

    def doses(
        self, isocentres: Sequence[Isocentre], sector_minutes: Floats
    ) -> Callable[[Floats, Floats], Floats]:
        """A function from points and the isocentres' shifts to the doses, [isocentre, point]."""
        weights = np.array(
            [self._gains(i) * own.ravel() for i, own in zip(isocentres, sector_minutes, strict=True)], "f4"
        )
        tables = (weights @ self._tables.reshape(-1, weights.shape[1]).T).reshape(len(weights), 2, -1, 1)

        def at(points_mm: Floats, shifts_mm: Floats) -> Floats:
            doses, points = (
                np.empty((len(isocentres), len(points_mm)), "f4"),
                np.ascontiguousarray(points_mm.T, "f4"),
            )
            shifts_mm = np.broadcast_to(shifts_mm, (len(isocentres), 3))

            def fill(one: slice) -> None:
                isocentre, shift_mm = isocentres[one.start], shifts_mm[one.start]
                far = self._read(
                    tables[one.start], points, isocentre.position_mm + shift_mm, np.ones(1, "f4"), doses[one]
                )
                if len(far):
                    doses[one, far] = self._engine.dose(
                        [isocentre], sector_minutes[one], points_mm[far] - shift_mm
                    )

            map_blocks(fill, len(isocentres), 1)
            return doses

        return at

    def _gains(self, isocentre: Isocentre) -> Floats:
        return (self._engine.focus_rates(isocentre) / self._focus_rates).ravel().astype(np.float32)

    def _read(self, tables: Floats, points: Floats, focus_mm: Floats, gains: Floats, out: Floats) -> Ints:
        """Of points indexed [LPS, point]. Returns those that lie beyond the table."""
        offsets = points - focus_mm.astype(np.float32)[:, None]
        read_table(tables, self._half, self._steps_mm, offsets, gains, out)
        return np.flatnonzero(np.abs(offsets).max(axis=0) > self._reach_mm)


def _read_numpy(
    tables: Floats, half_nodes: int, steps_mm: Floats, offsets: Floats, gains: Floats, out: Floats
) -> None:
    size, count = 2 * half_nodes + 1, offsets.shape[1]
    is_far = np.abs(offsets).max(axis=0) >= half_nodes * steps_mm[0]
    position = np.clip(offsets * (1 / steps_mm).take(is_far) + np.float32(half_nodes), 0, size - 1.001)
    position[0] += np.float32(size) * is_far  # the two lattices lie one after the other
    if len(gains) == 1:
        interpolate(tables.reshape(-1, size, size), np.eye(3, 4, dtype="f4")[None], position, out)
        out *= gains
        return
    below, strides = np.floor(position), np.array([size**2, size, 1], np.float32)
    u, v, w = (np.array([1 - share, share]) for share in position - below)
    corners = (strides @ below).astype(np.int32) + (CORNERS @ strides).astype(np.int32)[:, None]
    shares = (u[:, None, None] * v[:, None] * w).ravel()
    matrix = sparse.csr_array(
        (shares.reshape(8, -1).T.ravel(), corners.T.ravel(), np.arange(0, 8 * count + 1, 8, dtype=np.int32)),
        shape=(count, 2 * size**3),
    )
    np.matmul(np.diag(gains), (matrix @ tables.reshape(-1, len(gains))).T, out=out)  # a quick transpose


def _read_loops(
    tables: Floats, half_nodes: int, steps_mm: Floats, offsets: Floats, gains: Floats, out: Floats
) -> None:
    f4, u8, size, flat = np.float32, np.uint64, 2 * half_nodes + 1, tables.ravel()
    last, half, count = f4(size - 1.001), f4(half_nodes), u8(len(gains))
    fine, coarse = f4(1) / steps_mm[0], f4(1) / steps_mm[1]
    corners, shares = np.empty(_CACHED_POINTS, np.int32), np.empty((3, _CACHED_POINTS), f4)
    scales, found = np.empty(_CACHED_POINTS, f4), np.empty((_CACHED_POINTS, len(gains)), f4)

    def interpolated(
        a: np.uint64, step: np.uint64, u: np.float32, v: np.float32, w: np.float32
    ) -> np.float32:
        row, layer = u8(size) * step, u8(size * size) * step
        b, c, d = a + row, a + layer, a + row + layer
        fa, fb = flat[a] + w * (flat[a + step] - flat[a]), flat[b] + w * (flat[b + step] - flat[b])
        fc, fd = flat[c] + w * (flat[c + step] - flat[c]), flat[d] + w * (flat[d + step] - flat[d])
        near, far = fa + v * (fb - fa), fc + v * (fd - fc)
        return f4(near + u * (far - near))

    for start in range(0, offsets.shape[1], _CACHED_POINTS):
        stop = min(start + _CACHED_POINTS, offsets.shape[1])
        x, y, z = offsets[0, start:stop], offsets[1, start:stop], offsets[2, start:stop]
        # Arithmetic and look-ups are separate loops so that the arithmetic is vectorised.
        for p in range(stop - start):
            is_far = max(abs(x[p]), abs(y[p]), abs(z[p])) * fine >= half
            corners[p] = is_far
            scales[p] = coarse if is_far else fine
        for axis in range(3):
            along, share = offsets[axis, start:stop], shares[axis]
            for p in range(stop - start):
                position = min(max(along[p] * scales[p] + half, f4(0)), last)
                below = np.int32(position)
                share[p] = position - f4(below)
                corners[p] = corners[p] * np.int32(size) + below
        if count == 1:  # a loop over one column would take most of the time
            for p in range(stop - start):
                found[p, 0] = interpolated(u8(corners[p]), u8(1), shares[0, p], shares[1, p], shares[2, p])
        else:
            for p in range(stop - start):
                first, own = u8(corners[p]) * count, found[p]
                u, v, w = shares[0, p], shares[1, p], shares[2, p]
                for column in range(count):
                    own[column] = interpolated(first + u8(column), count, u, v, w)
        for index in range(len(gains)):
            line, gain = out[index, start:stop], gains[index]
            for p in range(stop - start):
                line[p] = gain * found[p, index]


read_table = Kernel(_read_loops, _read_numpy)
