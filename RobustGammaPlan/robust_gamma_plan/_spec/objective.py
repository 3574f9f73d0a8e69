"""A user's own objectives, and the further analysis that they can ask for."""

from dataclasses import dataclass
from typing import Literal

from .._errors import InputError, require_within
from .._records import conform_fields
from .goals import parse_goal

Kind = Literal[
    "uniform", "min-dose", "max-dose", "min-mean", "max-mean", "min-dvh", "max-dvh", "reference-dvh",
    "excess-dose", "min-eud", "max-eud", "tcp", "ntcp",
]  # fmt: skip
_NEEDS = {
    "min-dvh": ("dose_gy", "volume_percent"),
    "max-dvh": ("dose_gy", "volume_percent"),
    "reference-dvh": ("curve",),
    "excess-dose": ("dose_gy", "volume_percent", "max_gy"),
    "min-eud": ("dose_gy", "exponent"),
    "max-eud": ("dose_gy", "exponent"),
    "tcp": ("probability", "alpha", "beta", "cells"),
    "ntcp": ("probability", "alpha", "beta", "cells", "seriality"),
}
_RANGES = {
    "dose_gy": (0, 400),
    "volume_percent": (0, 100),
    "max_gy": (0, 400),
    "exponent": (-100, 100),
    "probability": (1e-6, 1),
    "alpha": (0, 5),
    "beta": (0, 1),
    "cells": (1e-3, 1e12),
    "seriality": (0.01, 1),
}


@dataclass(frozen=True, kw_only=True)
class Objective:
    """A penalty added to the automatic ones. docs/reference.md says which fields each kind needs."""

    kind: Kind
    structure: str
    weight: float = 1
    over: Literal["scenarios", "nominal", "fractions"] = "scenarios"
    dose_gy: float | None = None
    volume_percent: float | None = None
    max_gy: float | None = None
    curve: tuple[tuple[float, float], ...] | None = None
    exponent: float | None = None
    probability: float | None = None
    alpha: float | None = None
    beta: float | None = None
    cells: float | None = None
    seriality: float | None = None

    def __post_init__(self) -> None:
        conform_fields(self)
        require_within("An objective's weight", self.weight, 0, 1e6)
        needs = _NEEDS.get(self.kind, ("dose_gy",))
        for name in (*_RANGES, "curve"):
            if (getattr(self, name) is None) == (name in needs):
                raise InputError(f"A {self.kind} objective has the wrong keys; give just {', '.join(needs)}.")
            if name in needs and name in _RANGES:
                require_within(f"An objective's {name}", getattr(self, name), *_RANGES[name])
        if self.exponent == 0 or (self.kind == "ntcp" and self.probability == 1) or self.curve == ():
            raise InputError(
                f"The {self.kind} objective asks nothing; check its exponent, probability or curve."
            )
        for percent, dose_gy in self.curve or ():
            require_within("A volume of the reference DVH", percent, 0, 100, "%")
            require_within("A dose of the reference DVH", dose_gy, 0, 400, "Gy")
        if self.over == "fractions" and self.kind not in ("min-dose", "max-dose"):
            raise InputError(
                f"A {self.kind} objective cannot hold for each fraction; use min-dose or max-dose."
            )


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """Further tables of a plan. `metrics` are written as goals, whose direction says what is worst."""

    metrics: tuple[str, ...] = ()
    quantiles_percent: tuple[float, ...] = (10, 50, 90)
    alpha_beta_gy: float = 3
    gamma_percent: float = 2
    gamma_mm: float = 1

    def __post_init__(self) -> None:
        conform_fields(self)
        for text in self.metrics:
            parse_goal(text, prescription_gy=1)
        for percent in self.quantiles_percent:
            require_within("A quantile", percent, 0, 100, "%")
        require_within("alpha_beta_gy", self.alpha_beta_gy, 0.5, 50, "Gy")
        require_within("gamma_percent", self.gamma_percent, 0.1, 20, "%")
        require_within("gamma_mm", self.gamma_mm, 0.1, 10, "mm")
