"""Normal errors as Hermite modes, which turn Wahl's sums over pairs of spots into sums of squares.

With a standard normal error ξ, any dose is `Σ c_n He_n(ξ) / √n!`. So `c_0` is its expectation and the
other `c_n²` sum to its variance. Two fractions whose errors correlate by ρ have the covariance `Σ ρⁿ c_n²`
(Mehler's formula). For Gaussian pencils each `c_n` is a derivative of the blurred dose: in closed form, and a
cloud like any other.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..._arrays import Floats
from ..._spec.error_model import ErrorModel
from .beam import ProtonBeam

HIGHEST_LATERAL, HIGHEST_RANGE = 8, 24
Orders = tuple[int, int]  # of the derivatives along a beam's X and Y


@dataclass(frozen=True, eq=False)
class Band:
    """The modes of one order in the range error."""

    order: int
    derivatives: list[Orders]  # the same for each beam
    mixing: Floats  # [mode, beam × derivative]
    persistence: Floats  # the share of each mode's variance that all fractions have in common


@dataclass(frozen=True, eq=False)
class Modes:
    """An error is shared by the whole "patient", a "beam", a "ray" (in range only), or a single "spot"."""

    beams: Sequence[ProtonBeam]
    errors: ErrorModel
    correlation: str
    tolerance: float  # modes with less than about this share of the variance are left out
    lines: Floats | None = None  # within a "beam", how the errors of its lines of spots correlate

    def line_correlations(self, beam: ProtonBeam, order: int) -> list[Floats]:
        """Of the modes of this total order, along X and along Y. Two rays correlate by their product."""
        assert self.lines is not None
        return [self.lines[:count, :count] ** order for count in beam.is_on.shape[1:]]

    @property
    def range_sd(self) -> float:
        return (self.errors.range_sd_percent or 0) / 100

    def lateral(self, beam: ProtonBeam | None = None) -> tuple[Floats, Floats]:
        """One fraction's SD, and the systematic share of its variance: along X and Y, or L, P and S."""
        weights = np.eye(3) if beam is None else beam.geometry.view.axes[:2] ** 2
        systematic, random = (
            weights @ np.square(sd) for sd in (self.errors.setup_sd_mm, self.errors.random_sd_mm)
        )
        return np.sqrt(systematic + random), systematic / np.maximum(systematic + random, 1e-12)

    @cached_property
    def bands(self) -> list[Band]:
        """Each further order is smaller by the error's share of the narrowest blurred Gaussian's variance."""
        shift = max(self.lateral(beam)[0].max() / beam.widths_mm[0] for beam in self.beams)
        slip = max((self.range_sd * beam.curves[1] / beam.curves[2]).max() for beam in self.beams)
        across, along = shift**2 / (1 + shift**2), slip**2 / (1 + slip**2)
        bands = []
        for order in range(HIGHEST_RANGE + 1):
            size = along**order / max(order, 1) ** 1.5 / max(across, along, 1e-12)
            totals = [n for n in range(HIGHEST_LATERAL + 1) if size * across**n / max(n, 1) > self.tolerance]
            if totals:
                derivatives = [(i, n - i) for n in totals for i in range(n + 1)]
                build = self._shared if self.correlation == "patient" else self._by_beam
                bands.append(Band(order, derivatives, *build(derivatives, order)))
        return bands

    def _by_beam(self, derivatives: list[Orders], order: int) -> tuple[Floats, Floats]:
        orders, blocks, persistence = np.array(derivatives), [], []
        roots = np.sqrt([math.factorial(i) * math.factorial(j) for i, j in derivatives])
        for beam in self.beams:
            sd_mm, share = self.lateral(beam)
            blocks.append(np.diag((sd_mm**orders).prod(axis=1) / roots)[order == 0 :])
            persistence.append((share**orders).prod(axis=1)[order == 0 :])
        return block_diag(*blocks), np.concatenate(persistence)

    def _shared(self, derivatives: list[Orders], order: int) -> tuple[Floats, Floats]:
        """A derivative along L, P or S is a sum of those along each beam's X and Y."""
        (sd_mm, share), highest, rows, persistence = self.lateral(), sum(derivatives[-1]), [], []
        for powers in itertools.product(range(highest + 1), repeat=3):
            if not (order == 0) <= sum(powers) <= highest:
                continue
            row = np.zeros((len(self.beams), len(derivatives)))
            for own, beam in zip(row, self.beams, strict=True):
                factors = np.repeat((beam.geometry.view.axes[1::-1] * sd_mm).T, powers, axis=0)
                product: Floats = np.ones(1)
                for factor in factors:
                    product = np.convolve(product, factor)
                for i, coefficient in enumerate(product):
                    own[derivatives.index((i, sum(powers) - i))] = coefficient
            if np.abs(row).max() > 1e-9:
                rows.append(row.ravel() / np.sqrt(math.prod(map(math.factorial, powers))))
                persistence.append((share**powers).prod())
        return np.reshape(rows, (-1, len(self.beams) * len(derivatives))), np.array(persistence)


def course_share(persistence: Floats, fractions: float) -> Floats:
    """The share of one fraction's variance that is left in the mean of so many."""
    return persistence + (1 - persistence) / fractions
