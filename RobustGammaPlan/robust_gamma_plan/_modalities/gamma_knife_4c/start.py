"""Where the shots start: along the skeleton, and by the semi-random fallback (Lim's 3.3.2 and 3.3.3)."""

import numpy as np
from scipy import ndimage

from ..._anatomy.grid import Grid
from ..._anatomy.structure import Structure
from ..._arrays import Bools, Floats, Ints
from .skeleton import branches, skeleton

MOST_SHOTS = 25
ACCEPTABLE_SHARE, TRIES = 0.2, 5


class Packing:
    """Shots as balls, and the voxels of the target that none covers yet."""

    def __init__(self, target: Structure, sizes_mm: tuple[int, ...]) -> None:
        low, high = target.bounds_mm
        self._step_mm = float(np.clip(np.cbrt(target.volume_cc) / 2, 0.25, 1.5))
        room = 2 * self._step_mm
        self._grid = Grid.covering(low - room, high + room, self._step_mm, through=target.samples_mm()[0])
        self._points_mm = self._grid.points_mm().reshape(*self._grid.shape, 3)
        self._target = target.contains(self._grid.points_mm()).reshape(self._grid.shape)
        self._left, self._radii_mm = self._target.copy(), np.array(sizes_mm) / 2
        self._heights_mm = ndimage.distance_transform_edt(self._target, self._step_mm)
        self.centres_mm: list[Floats] = []
        self.helmets: list[int] = []

    def along_skeleton(self) -> "Packing":
        """Place shots until what is left has no skeleton. Their number is the suggested shot count."""
        while len(self.helmets) < MOST_SHOTS and (bones := skeleton(self._left)).any():
            # A ball's skeleton has no branch; its deepest point stands in.
            deepest = np.argwhere(bones)[[self._heights_mm[bones].argmax()]]
            before = len(self.helmets)
            for path in branches(bones):
                self._place_on(path)
            if len(self.helmets) == before:
                self._place_on(deepest)
        return self

    def semi_random(self, count: int, rng: np.random.Generator) -> "Packing":
        """Fill up to `count`: of a few random tries, the largest that hits enough of the target."""
        while len(self.helmets) < count:
            centres = rng.choice(self._points_mm[self._left if self._left.any() else self._target], TRIES)
            helmets = rng.integers(len(self._radii_mm), size=TRIES)
            hits = [(self._ball(c, h) & self._target).sum() for c, h in zip(centres, helmets, strict=True)]
            shares = np.array(hits) * self._step_mm**3 / (4 / 3 * np.pi * self._radii_mm[helmets] ** 3)
            best = np.where(shares >= ACCEPTABLE_SHARE, 10 + helmets, shares).argmax()
            self._place(centres[best], int(helmets[best]))
        return self

    @property
    def covered_share(self) -> float:
        return 1 - float(self._left.sum() / self._target.sum())

    def _place_on(self, path: Ints) -> None:
        """At the point and size at which spread from the end, depth and radius agree best."""
        path = path[self._left[tuple(path.T)]]
        if len(path) and len(self.helmets) < MOST_SHOTS:
            height, radius = self._heights_mm[tuple(path.T)][:, None], self._radii_mm
            spread = (
                np.linalg.norm(path - path[0], axis=1)[:, None] * self._step_mm if len(path) > 1 else height
            )
            merit = ((spread - height) ** 2 + (spread - radius) ** 2 + (height - radius) ** 2) / 3
            merit = merit + (radius.max() - radius) ** 2 / 2
            voxel, helmet = np.unravel_index(merit.argmin(), merit.shape)
            self._place(self._points_mm[tuple(path[voxel])], int(helmet))

    def _place(self, centre_mm: Floats, helmet: int) -> None:
        self.centres_mm.append(centre_mm)
        self.helmets.append(helmet)
        self._left &= ~self._ball(centre_mm, helmet)

    def _ball(self, centre_mm: Floats, helmet: int) -> Bools:
        return np.linalg.norm(self._points_mm - centre_mm, axis=-1) <= self._radii_mm[helmet]
