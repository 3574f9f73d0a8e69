"""A user's own objectives, and the further analysis that they can ask for."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from .._arrays import Floats
from .._errors import InputError, require_within
from .._records import conform_fields, suggestion
from .goal_text import parse_goal

KINDS: dict[str, type["Kind"]] = {}  # each class of penalty enters itself here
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


@dataclass(frozen=True)
class Tissue:
    """What a penalty has to know of the structure that it is on."""

    shares: Floats  # each point's, of the volume
    volume_cc: float
    fractions: int


class Kind:
    """A penalty that users can ask for: `class Flat(Kind, name="flat", needs=("dose_gy",))`."""

    needs: ClassVar[tuple[str, ...]] = ("dose_gy",)

    def __init_subclass__(cls, name: str = "", needs: tuple[str, ...] = ()) -> None:
        cls.needs = needs or cls.needs
        if name:
            KINDS[name] = cls

    @classmethod
    def as_asked(cls, asked: Any, tissue: Tissue) -> Any:
        """From an `Objective` that has the keys in `needs`. By default, a level and the points' weights."""
        return cls(asked.dose_gy, asked.weight * tissue.shares)  # type: ignore[call-arg]


@dataclass(frozen=True, kw_only=True)
class Objective:
    """A penalty on a structure's dose. docs/reference.md says which fields each kind needs."""

    kind: str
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
        if self.kind not in KINDS:
            raise InputError(f"An objective's kind cannot be {self.kind!r}; {suggestion(self.kind, KINDS)}")
        needs = KINDS[self.kind].needs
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

    @property
    def asks_for_dose(self) -> bool:
        """Whether it minds a dose that is too low."""
        return getattr(KINDS[self.kind], "sign", 1) <= 0 and self.dose_gy != 0


def penalty(asked: Objective, tissue: Tissue) -> Any:
    return KINDS[asked.kind].as_asked(asked, tissue)


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """Further tables of a plan. `metrics` are written as goals, whose direction says what is worst."""

    metrics: tuple[str, ...] = ()
    quantiles_percent: tuple[float, ...] = (10, 50, 90)
    alpha_beta_gy: float = 3
    gamma_percent: float = 2
    gamma_mm: float = 1
    check_shift_mm: float | None = None
    check_range_percent: float = 3

    def __post_init__(self) -> None:
        conform_fields(self)
        for text in self.metrics:
            parse_goal(text, prescription_gy=1)
        for percent in self.quantiles_percent:
            require_within("A quantile", percent, 0, 100, "%")
        require_within("alpha_beta_gy", self.alpha_beta_gy, 0.5, 50, "Gy")
        require_within("gamma_percent", self.gamma_percent, 0.1, 20, "%")
        require_within("gamma_mm", self.gamma_mm, 0.1, 10, "mm")
        if self.check_shift_mm is not None:
            require_within("The shift of the robustness check", self.check_shift_mm, 0, 20, "mm")
        require_within("check_range_percent", self.check_range_percent, 0, 10, "%")
