"""Objectives on one number for a whole structure: its squared excess over a level.

The thesis's (4.10) to (4.18), worked in logarithms so that no dose or exponent overflows them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import exprel

from .._arrays import Floats
from .._evaluate.metrics import LEAST_GY
from .._spec.objective import Kind, Tissue
from .objectives import Derivatives, Ramp


class Measured(NamedTuple):
    """A number for each scenario, its gradient g, and its Hessian as `diag(diagonal) + outer × g gᵀ`."""

    value: Floats
    gradient: Floats
    diagonal: Floats
    outer: Floats | float = 0


@dataclass(frozen=True, eq=False)
class Bound(Kind, ABC):
    """`weights` are the points' shares of the planned volume."""

    level: float
    weights: Floats
    weight: float
    sign: ClassVar[int] = 1  # 1 if it minds high doses
    side: ClassVar[int] = 1  # 1 if it minds a high number

    @abstractmethod
    def measured(self, doses: Floats) -> Measured: ...

    def values(self, doses: Floats) -> Floats:
        return (
            self.weight
            * np.maximum(self.side * (self.measured(doses.astype(float).clip(0)).value - self.level), 0) ** 2
        )

    def derivatives(self, doses: Floats) -> Derivatives:
        """Negative curvature is left out, so that a Newton step always leads downhill."""
        found = self.measured(doses.astype(float).clip(0))
        excess = np.maximum(self.side * (found.value - self.level), 0)
        slope = 2 * self.weight * self.side * excess
        along = np.sqrt(np.maximum(2 * self.weight * (excess > 0) + slope * found.outer, 0))[:, None]
        return Derivatives(
            slope[:, None] * found.gradient,
            np.maximum(slope[:, None] * found.diagonal, 0),
            along * found.gradient,
        )


@dataclass(frozen=True, eq=False)
class MaxEud(Bound, name="max-eud", needs=("dose_gy", "exponent")):
    """The generalised equivalent uniform dose."""

    exponent: float

    @classmethod
    def as_asked(cls, asked: Any, tissue: Tissue) -> Self:
        return cls(asked.dose_gy, tissue.shares, asked.weight, asked.exponent)

    @property
    def is_convex(self) -> bool:
        return self.sign * (self.exponent - 1) >= 0

    def measured(self, doses: Floats) -> Measured:
        a, doses = self.exponent, doses + LEAST_GY
        extreme = doses.max(axis=1, keepdims=True) if a > 0 else doses.min(axis=1, keepdims=True)
        parts = (doses / extreme) ** a * self.weights + 1e-300
        total = parts.sum(axis=1, keepdims=True)
        eud = (extreme * total ** (1 / a))[:, 0]
        gradient = parts / total * eud[:, None] / doses
        return Measured(eud - LEAST_GY, gradient, (a - 1) * gradient / doses, (1 - a) / eud)


class MinEud(MaxEud, name="min-eud"):
    sign = side = -1


@dataclass(frozen=True, eq=False)
class ExcessDose(Bound, name="excess-dose", needs=("dose_gy", "volume_percent", "max_gy")):
    """The mean dose above a threshold: the convex stand-in for a dose-volume limit."""

    threshold_gy: float
    is_convex: ClassVar[bool] = True

    @classmethod
    def as_asked(cls, asked: Any, tissue: Tissue) -> Self:
        level = asked.volume_percent / 100 * max(asked.max_gy - asked.dose_gy, 0)
        return cls(level, tissue.shares, asked.weight, asked.dose_gy)

    def measured(self, doses: Floats) -> Measured:
        ramp, excess = Ramp(0.1), doses - self.threshold_gy
        weights = self.weights / (2 * ramp.bend_gy)
        return Measured(
            (weights * ramp.value(excess)).sum(axis=1),
            weights * ramp.slope(excess),
            weights * ramp.curvature(excess),
        )


class LinearExcessDose(ExcessDose):
    """The same, paid for by the Gy and not by its square. It serves the first-order solver alone."""

    ramp = Ramp(0.05)

    def values(self, doses: Floats) -> Floats:
        return (
            self.weight * self.ramp.value(self.measured(doses).value - self.level) / (2 * self.ramp.bend_gy)
        )

    def derivatives(self, doses: Floats) -> Derivatives:
        found = self.measured(doses)
        slope = self.weight * self.ramp.slope(found.value - self.level) / (2 * self.ramp.bend_gy)
        return Derivatives(slope[:, None] * found.gradient)


@dataclass(frozen=True, eq=False)
class Tcp(Bound, name="tcp", needs=("probability", "alpha", "beta", "cells")):
    """−ln TCP: the clonogens expected to survive, under the linear-quadratic model in equal fractions."""

    alpha: float
    beta: float  # per Gy² of the whole course: the tissue's, over the number of fractions
    cells: float
    sign: ClassVar[int] = -1
    is_convex: ClassVar[bool] = False
    counts_volume: ClassVar[bool] = True  # a larger tumour has more cells

    @classmethod
    def as_asked(cls, asked: Any, tissue: Tissue) -> Self:
        response = asked.alpha, asked.beta / tissue.fractions, asked.cells * tissue.volume_cc
        return cls(-np.log(asked.probability), tissue.shares, asked.weight, *response)

    def probability(self, doses: Floats) -> Floats:
        return np.exp(-self.measured(doses).value)

    def measured(self, doses: Floats) -> Measured:
        rate = self.alpha + 2 * self.beta * doses
        survivors = self.cells * self.weights * np.exp(-doses * (self.alpha + self.beta * doses))
        return Measured(survivors.sum(axis=1), -rate * survivors, (rate**2 - 2 * self.beta) * survivors)


@dataclass(frozen=True, eq=False)
class Ntcp(Bound, name="ntcp", needs=("probability", "alpha", "beta", "cells", "seriality")):
    """−ln(1 − NTCP) in the relative seriality model, with `cells` in each subunit."""

    alpha: float
    beta: float
    cells: float
    seriality: float
    is_convex: ClassVar[bool] = False

    @classmethod
    def as_asked(cls, asked: Any, tissue: Tissue) -> Self:
        response = asked.alpha, asked.beta / tissue.fractions, asked.cells, asked.seriality
        return cls(-np.log1p(-asked.probability), tissue.shares, asked.weight, *response)

    def probability(self, doses: Floats) -> Floats:
        return -np.expm1(-self.measured(doses).value)

    def measured(self, doses: Floats) -> Measured:
        rate = self.alpha + 2 * self.beta * doses
        log_spared = np.minimum(
            np.log(self.seriality * self.cells) - doses * (self.alpha + self.beta * doses), 6
        )
        spared = np.exp(log_spared)  # a subunit fails with probability exp(-spared / seriality)
        harm = np.where(
            spared > 1, -np.log1p(-np.exp(-np.maximum(spared, 1))), -log_spared - np.log(exprel(-spared))
        )
        total = np.maximum((self.weights * harm).sum(axis=1), 1e-200)
        capped = np.minimum(total, 30)  # from there on the value rises one for one
        log_ntcp = (
            np.where(capped > 1, np.log1p(-np.exp(-np.maximum(capped, 1))), np.log(-np.expm1(-capped)))
            / self.seriality
        )
        per_total = np.exp(log_ntcp) / -np.expm1(log_ntcp) / (self.seriality * np.expm1(capped))
        share = 1 / exprel(spared)
        slope = per_total[:, None] * self.weights * share
        value = total - capped - np.log(-np.expm1(log_ntcp))
        return Measured(value, slope * rate, slope * (2 * self.beta + rate**2 * (spared + share - 1)))
