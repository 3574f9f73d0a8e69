"""The optimiser's map from weights to the expected dose and its modes."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..._arrays import Floats
from ..._compute import map_blocks
from ..gantry.influence import Probe, by_beam
from .modes import Modes, course_share
from .moments import BeamModes


class ModeInfluence:
    """A moving probe gets the expectation and the course's modes; one at rest, the expectation alone."""

    def __init__(self, modes: Modes, probes: Sequence[Probe], fractions: int) -> None:
        self._beams, self._probes = modes.beams, probes
        self._clouds = [
            (band.order, derivative) for band in modes.bands for derivative in band.derivatives
        ] or [(0, (0, 0))]
        count, blocks = len(modes.beams), []
        for band in modes.bands:
            scaled = np.sqrt(course_share(band.persistence, fractions))[:, None] * band.mixing
            blocks.append(
                scaled.reshape(len(scaled), count, len(band.derivatives))
                .swapaxes(1, 2)
                .reshape(len(scaled), band.mixing.shape[1])
            )
        mean = np.arange(count * len(self._clouds)) < count
        self._mixing = np.vstack([mean, *(block_diag(*blocks) if blocks else ())]).astype(np.float32)
        # Two lattices: many clouds around the moving points, and one over all the rest.
        self._groups = [
            [i for i, probe in enumerate(probes) if (len(probe.scenarios) > 1) == moves]
            for moves in (True, False)
        ]
        self._readers = [
            [
                BeamModes(modes, beam, np.concatenate([probes[i].points_mm for i in group]))
                for beam in modes.beams
            ]
            for group in self._groups
        ]

    @property
    def rows(self) -> int:
        return len(self._mixing)

    def doses(self, weights: Floats) -> list[Floats]:
        arrays, (moving, resting) = by_beam(self._beams, weights), self._readers

        def of_cloud(one: slice) -> Floats:
            cloud, beam = divmod(one.start, len(arrays))
            return moving[beam].mode(*self._clouds[cloud], arrays[beam])

        together = (
            self._mixing @ np.array(map_blocks(of_cloud, self._mixing.shape[1], 1)),
            np.sum(
                map_blocks(lambda one: resting[one.start].mode(0, (0, 0), arrays[one.start]), len(arrays), 1),
                axis=0,
            )[None],
        )
        found: dict[int, Floats] = {}
        for group, rows in zip(self._groups, together, strict=True):
            ends = np.cumsum([len(self._probes[i].points_mm) for i in group])[:-1]
            found |= dict(zip(group, np.split(rows, ends, axis=1), strict=True))
        return [probe.pooled(found[index]) for index, probe in enumerate(self._probes)]

    def gradient(self, slopes: Sequence[Floats]) -> Floats:
        on_modes, on_mean = (
            np.hstack([self._probes[i].unpooled(slopes[i]) for i in group]) for group in self._groups
        )
        on_clouds, count = self._mixing.T @ on_modes, len(self._beams)

        def of_cloud(one: slice) -> Floats:
            cloud, beam = divmod(one.start, count)
            if cloud == len(self._clouds):
                return self._readers[1][beam].pulled(0, (0, 0), on_mean[0])
            return self._readers[0][beam].pulled(*self._clouds[cloud], on_clouds[one.start])

        parts = map_blocks(of_cloud, len(on_clouds) + count, 1)
        return np.concatenate(
            [np.sum(parts[b::count], axis=0)[beam.is_on] for b, beam in enumerate(self._beams)], dtype=float
        )
