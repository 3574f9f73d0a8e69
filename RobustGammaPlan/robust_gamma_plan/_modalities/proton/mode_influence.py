"""The optimiser's map from weights to the expected dose and its modes."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..._arrays import Floats
from ..._compute import map_blocks
from ..gantry.influence import SamplePoints, by_beam
from .modes import Modes, Orders, course_share
from .moments import BeamModes


def _clouds(modes: Modes) -> list[tuple[int, Orders]]:
    return [(band.order, derivative) for band in modes.bands for derivative in band.derivatives] or [
        (0, (0, 0))
    ]


def course_modes(modes: Modes, fractions: int) -> Floats:
    """From the clouds of all beams to the expected dose, and then to each mode of a course."""
    count, blocks = len(modes.beams), []
    for band in modes.bands:
        scaled = np.sqrt(course_share(band.persistence, fractions))[:, None] * band.mixing
        by_beam_first = scaled.reshape(len(scaled), count, len(band.derivatives))
        blocks.append(by_beam_first.swapaxes(1, 2).reshape(len(scaled), band.mixing.shape[1]))
    mean = np.arange(count * len(_clouds(modes))) < count
    return np.vstack([mean, *(block_diag(*blocks) if blocks else ())]).astype(np.float32)


class ModeInfluence:
    """Its rows are the expected dose and the course's modes."""

    def __init__(self, modes: Modes, samples: Sequence[SamplePoints], fractions: int) -> None:
        self._beams, self._samples = modes.beams, samples
        self._clouds, self._mixing = _clouds(modes), course_modes(modes, fractions)
        points_mm = np.concatenate([points.points_mm for points in samples])
        self._readers = [BeamModes(modes, beam, points_mm) for beam in modes.beams]

    def doses(self, weights: Floats) -> list[Floats]:
        arrays = by_beam(self._beams, weights)

        def of_cloud(one: slice) -> Floats:
            cloud, beam = divmod(one.start, len(arrays))
            return self._readers[beam].mode(*self._clouds[cloud], arrays[beam])

        rows = self._mixing @ np.array(map_blocks(of_cloud, self._mixing.shape[1], 1))
        parts = np.split(rows, np.cumsum([len(points.points_mm) for points in self._samples])[:-1], axis=1)
        return [points.pooled(part) for points, part in zip(self._samples, parts, strict=True)]

    def gradient(self, gradients: Sequence[Floats]) -> Floats:
        on_modes = np.hstack(
            [points.unpooled(own) for points, own in zip(self._samples, gradients, strict=True)]
        )
        on_clouds, count = self._mixing.T @ on_modes, len(self._beams)

        def of_cloud(one: slice) -> Floats:
            cloud, beam = divmod(one.start, count)
            return self._readers[beam].adjoint(*self._clouds[cloud], on_clouds[one.start])

        parts = map_blocks(of_cloud, len(on_clouds), 1)
        return np.concatenate(
            [np.sum(parts[b::count], axis=0)[beam.is_on] for b, beam in enumerate(self._beams)], dtype=float
        )
