"""Composite shots: what the machine delivers. Each sector holds one state for the whole shot."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats, Ints
from .machine import Machine

BLOCKED = -1


@dataclass(frozen=True, eq=False)
class Shots:
    """One entry of each array per shot. A state is a collimator's index in the machine, or BLOCKED."""

    isocentres: Ints
    states: Ints  # [shot, sector]
    minutes: Floats

    def __len__(self) -> int:
        return len(self.minutes)

    def __getitem__(self, which: Ints | Bools) -> "Shots":
        return Shots(self.isocentres[which], self.states[which], self.minutes[which])

    def settings(self, shape: tuple[int, ...]) -> Floats:
        """1 where a shot uses a setting: [shot, isocentre × sector × collimator], given that shape."""
        used = np.zeros((len(self), *shape), np.float32)
        shot, sector = np.nonzero(self.states != BLOCKED)
        used[shot, self.isocentres[shot], sector, self.states[shot, sector]] = 1
        return used.reshape(len(self), int(np.prod(shape)))

    def sector_minutes(self, shape: tuple[int, ...]) -> Floats:
        minutes = np.zeros(shape)
        shot, sector = np.nonzero(self.states != BLOCKED)
        np.add.at(minutes, (self.isocentres[shot], sector, self.states[shot, sector]), self.minutes[shot])
        return minutes

    def shortest_minutes(self, machine: Machine, fractions: int = 1) -> Floats:
        """The shortest time that the machine can give each shot, summed over the fractions."""
        seconds = np.array([collimator.shortest_shot_s for collimator in machine.collimators] + [0])
        return fractions * seconds[self.states].max(axis=1) / 60

    def merged(self) -> "Shots":
        """Equal shots as one, and none that is all blocked."""
        keys, index = np.unique(np.column_stack([self.isocentres, self.states]), axis=0, return_inverse=True)
        index = index.ravel()  # NumPy 2.0.0 gives a column
        shots = Shots(keys[:, 0], keys[:, 1:], np.bincount(index, self.minutes).astype(float))
        return shots[(shots.states != BLOCKED).any(axis=1)]


def sequence(sector_minutes: Floats) -> Shots:
    """Shots that give exactly these times, [isocentre, sector, collimator], in the least beam-on time.

    All sectors start together on their largest collimator and step down; every change ends a shot.
    """
    isocentres, states, minutes = [], [], []
    for isocentre, times in enumerate(sector_minutes):
        ends = np.cumsum(times[:, ::-1], axis=1).round(6)
        changes = np.unique(np.append(ends, 0))
        for start, end in itertools.pairwise(changes):
            isocentres.append(isocentre)
            states.append(times.shape[1] - 1 - (ends <= start).sum(axis=1))
            minutes.append(end - start)
    shape = len(minutes), sector_minutes.shape[1]
    return Shots(np.array(isocentres, int), np.array(states, int).reshape(shape), np.array(minutes))
