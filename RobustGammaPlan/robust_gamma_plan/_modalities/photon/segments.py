"""What a linac delivers: one opening of the leaves, perhaps with a wedge."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from ..._arrays import Floats
from ..gantry.smallest import with_room
from .beam import PhotonBeam
from .machine import PhotonMachine

Wedge = Literal["none", "west", "east", "south", "north"]  # the side of the heel: −X, +X, −Y, +Y
WEDGES: tuple[Wedge, ...] = get_args(Wedge)


@dataclass(frozen=True)
class Segment:
    """For each leaf pair, the beamlets from `first` to just before `stop` are open."""

    first: tuple[int, ...]
    stop: tuple[int, ...]
    mu: float  # over the whole course
    wedge: Wedge = "none"

    def fluence(self, beam: PhotonBeam) -> Floats:
        """For one MU, [a, b]. The wedge's transmission rises evenly across the field: Lim's (4.1)."""
        columns = np.arange(beam.is_on.shape[1])[:, None]
        is_open = (columns >= self.first) & (columns < self.stop)
        passed = np.where(is_open, 1.0, beam.machine.leaf_transmission)  # the jaws close around the grid
        if self.wedge == "none":
            return passed
        axis, is_reversed = divmod(WEDGES.index(self.wedge) - 1, 2)
        shares = ((np.indices(is_open.shape)[axis] + 0.5) / is_open.shape[axis] - is_reversed) * (
            -1
        ) ** is_reversed
        return passed * np.interp(shares, (0, 1), beam.machine.wedge_transmissions)


def whole_field(beam: PhotonBeam, wedge: Wedge = "none", mu: float = 1) -> Segment:
    first = beam.is_on[0].argmax(axis=0)
    return Segment(tuple(first.tolist()), tuple((first + beam.is_on[0].sum(axis=0)).tolist()), mu, wedge)


def sequence(fluence: Floats, levels: int) -> list[Segment]:
    """Step-and-shoot segments that give the fluence rounded to so many levels, in the fewest MU.

    The leaves sweep across: each unit opens where the profile rises and closes where it falls.
    """
    if (unit := float(fluence.max()) / levels) <= 0:
        return []
    steps = np.diff(np.rint(fluence / unit).astype(int), axis=0, prepend=0, append=0)
    risen, fallen = np.cumsum(steps.clip(0), axis=0), np.cumsum((-steps).clip(0), axis=0)
    segments = []
    for start, end in itertools.pairwise(np.unique([0, *risen.ravel(), *fallen.ravel()]).tolist()):
        first, stop = (np.minimum((counts <= start).sum(axis=0), len(fluence)) for counts in (risen, fallen))
        segments.append(Segment(tuple(first.tolist()), tuple(stop.tolist()), unit * (end - start)))
    return segments


def sweep_mu(fluence: Floats) -> float:
    """The leaves sweep it in as many MU as its most uneven row rises by in all."""
    return float(np.diff(fluence, axis=0, prepend=0).clip(0).sum(axis=0).max())


def leakage(fluence: Floats, transmission: float) -> float:
    """What passes through the leaves while they sweep this fluence, which it is a part of."""
    leak = 0.0
    for _ in range(3):
        leak = transmission / (1 - transmission) * sweep_mu(np.maximum(fluence - leak, 0))
    return leak


def machine_sequence(machine: PhotonMachine, fluence: Floats, levels: int, fractions: int) -> list[Segment]:
    """With the leakage allowed for, and in no more levels than leave each a segment that can be given."""
    transmission, smallest = machine.leaf_transmission, with_room(fractions * machine.smallest_segment_mu)
    opened = np.maximum(fluence - leakage(fluence, transmission), 0) / (1 - transmission)
    return sequence(opened, int(np.clip(opened.max() / smallest, 1, levels)) if smallest else levels)


def with_weights(segments: Sequence[Segment], change: Callable[[Floats], Floats]) -> list[Segment]:
    mu = change(np.array([one.mu for one in segments], float)).tolist()
    return [replace(one, mu=own) for one, own in zip(segments, mu, strict=True) if own > 0]


def without_opposed_wedges(beam: PhotonBeam, segments: Sequence[Segment]) -> list[Segment]:
    """The same fluence from a beam's whole fields. Two opposed wedges add up to `heel + toe` of open beam."""
    mu = {wedge: sum(one.mu for one in segments if one.wedge == wedge) for wedge in WEDGES}
    for pair in (WEDGES[1:3], WEDGES[3:]):
        both = min(mu[wedge] for wedge in pair)
        mu |= {wedge: mu[wedge] - both for wedge in pair}
        mu["none"] += both * sum(beam.machine.wedge_transmissions)
    return [replace(whole_field(beam, wedge), mu=float(own)) for wedge, own in mu.items() if own > 0]
