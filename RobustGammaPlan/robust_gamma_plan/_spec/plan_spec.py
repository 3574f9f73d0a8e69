"""Everything that is asked of a plan, and its form on disk."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from .._errors import InputError, require_within
from .._records import conform_fields, from_plain, suggestion, to_plain, without_version
from .beams import BeamSettings, ConformalSettings, ImrtSettings, ProtonSettings
from .error_model import MEASURED_GAMMA_KNIFE, ErrorModel
from .gamma_knife import GammaKnifeSettings
from .goal_text import parse_goal
from .objective import Analysis, Objective

FORMAT_VERSION = 1
MODALITY_NAMES: list[str] = []  # the registry of modalities fills it
Robustness = Literal[
    "none", "margin", "expected", "cvar", "worst-case", "chance", "voxelwise-worst-case", "analytic"
]
Style = Literal["stereotactic", "conventional"]
Prescribe = Literal["coverage", "median", "maximum"]


@dataclass(frozen=True)
class Target:
    """A structure to treat, and the dose that should cover it over the whole course."""

    name: str
    prescription_gy: float

    def __post_init__(self) -> None:
        conform_fields(self)
        require_within(f"The prescription for {self.name!r}", self.prescription_gy, 1, 200, "Gy")


def parse_target(text: str) -> Target:
    name, _, dose = text.rpartition("=")
    try:
        dose_gy = float(dose.lower().strip().removesuffix("gy").replace(",", "."))
    except ValueError:
        name = ""
    if not name.strip():
        raise InputError(f"Cannot read the target {text!r}; write its name and dose in Gy, as in Tumour=13.")
    return Target(name.strip(), dose_gy)


def parse_density(text: str) -> float | Literal["ct"]:
    word = text.strip().lower()
    try:
        return "ct" if word == "ct" else float({"water": "1", "air": "0"}.get(word, word).replace(",", "."))
    except ValueError:
        raise InputError(
            f"Cannot read the density {text!r}; give a number relative to water, or water, air or ct."
        ) from None


def derived_name(text: str) -> str:
    name, _, definition = text.partition("=")
    if not (name.strip(" \"'") and definition.strip()):
        raise InputError(f"Cannot read the derived structure {text!r}; write it like 'PTV = GTV + 2 mm'.")
    return name.strip(" \"'")


@dataclass(frozen=True, kw_only=True)
class Priorities:
    """How much each aim counts, as a multiple of its default. Coverage is not traded against these."""

    selectivity: float = 1
    fall_off: float = 1
    beam_on_time: float = 1
    goals: float = 1

    def __post_init__(self) -> None:
        conform_fields(self)
        for name, value in vars(self).items():
            require_within(f"The priority of {name}", value, 0.01, 100)


@dataclass(frozen=True, kw_only=True)
class DefaultGoals:
    """What nobody should have to ask for, in % of a prescription. None is the modality's, and 0 is off."""

    cold_spot_percent: float | None = None  # no point of a target gets less
    evenness_percent: float | None = None  # the hottest 2 % of a target, away from higher ones, get no more
    target_maximum_percent: float | None = None  # no point of a target, away from higher ones, gets more
    hot_spot_percent: float | None = None  # of the highest prescription: no point of the body gets more
    conformity_percent: float | None = None  # of the Paddick index that a target's margin leaves possible
    time_percent: float | None = None  # of the time in which the calibration rate gives the prescriptions

    def __post_init__(self) -> None:
        conform_fields(self)
        spans = {
            "cold_spot_percent": (10, 100),
            "conformity_percent": (10, 90),
            "time_percent": (100, 100_000),
        }
        for name, percent in vars(self).items():
            if percent:
                require_within(name, percent, *spans.get(name, (101, 500)), "%")


@dataclass(frozen=True, kw_only=True)
class PlanSpec:
    """What a plan should do. Only `targets` is needed; docs/reference.md describes every field."""

    targets: tuple[Target, ...]
    goals: tuple[str, ...] = ()
    limits: tuple[str, ...] = ()
    spare: tuple[str, ...] = ()
    sparing: float = 1
    objectives: tuple[Objective, ...] = ()
    derived: tuple[str, ...] = ()
    densities: dict[str, float | Literal["ct"]] = field(default_factory=dict)
    alpha_beta_gy: float = 2
    alpha_beta_by_structure: dict[str, float] = field(default_factory=dict)
    automatic: bool = True
    default_goals: DefaultGoals = field(default_factory=DefaultGoals)
    goals_at_confidence: bool = False
    fractions: int = 1
    style: Style | None = None
    prescribe: Prescribe = "coverage"
    skin_mm: float | None = None
    body: str | None = None
    modality: str = "gamma-knife"
    errors: ErrorModel = field(default_factory=ErrorModel)
    coverage_percent: float = 98
    confidence_percent: float = 95
    robustness: Robustness = "cvar"
    cvar_percent: float = 10
    probability_bounds: tuple[float, float] | None = None
    margin_mm: float | None = None
    priorities: Priorities = field(default_factory=Priorities)
    scenarios: int | None = None
    scenario_dose: Literal["interpolation", "linear"] = "interpolation"
    seed: int = 0
    trace: bool = False
    analysis: Analysis | None = None
    gamma_knife: GammaKnifeSettings = field(default_factory=GammaKnifeSettings)
    beams: BeamSettings = field(default_factory=BeamSettings)
    protons: ProtonSettings = field(default_factory=ProtonSettings)
    imrt: ImrtSettings = field(default_factory=ImrtSettings)
    conformal: ConformalSettings = field(default_factory=ConformalSettings)

    def __post_init__(self) -> None:
        conform_fields(self)
        if self.modality not in MODALITY_NAMES:
            raise InputError(
                f"modality cannot be {self.modality!r}; {suggestion(self.modality, MODALITY_NAMES)}"
            )
        for text in self.goals + self.limits:
            parse_goal(text, prescription_gy=1)
        require_within("The number of derived structures", len([*map(derived_name, self.derived)]), 0, 100)
        for alpha_beta_gy in (self.alpha_beta_gy, *self.alpha_beta_by_structure.values()):
            require_within("α/β", alpha_beta_gy, 0.5, 30, "Gy")
        for name, density in self.densities.items():
            if density != "ct":
                require_within(f"The density of {name!r}, relative to water,", density, 0, 25)
        if self.skin_mm is not None:
            require_within("The depth below the skin", self.skin_mm, 0, 15, "mm")
        require_within("sparing", self.sparing, 0, 10)
        require_within("The coverage", self.coverage_percent, 50, 100, "%")
        require_within("The confidence", self.confidence_percent, 50, 99.5, "%")
        require_within("cvar_percent", self.cvar_percent, 0.1, 100, "%")
        if self.scenarios is not None:
            require_within("The number of scenarios", self.scenarios, 2, 100_000)
        require_within(
            "The number of goals, limits and objectives",
            len(self.goals + self.limits + self.objectives),
            0,
            1000,
        )
        require_within("The number of fractions", self.fractions, 1, 100)
        require_within("The seed", self.seed, 0, 2**32)
        if self.margin_mm is not None:
            require_within("The margin", self.margin_mm, 0, 20, "mm")
            if self.robustness != "margin":
                raise InputError(f"A {self.robustness!r} plan takes no margin; set robustness to 'margin'.")
        if self.probability_bounds is not None:
            require_within("The lower probability bound", self.probability_bounds[0], 0, 1)
            require_within("The upper probability bound", self.probability_bounds[1], 1, 1e6)
            if self.robustness != "cvar":
                raise InputError("probability_bounds refine a 'cvar' plan only; set robustness to 'cvar'.")

    @property
    def uses_scenarios(self) -> bool:
        return self.robustness not in ("none", "margin")


def spec_to_plain(spec: PlanSpec) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **to_plain(spec)}


def spec_from_plain(data: Any, source: str = "spec") -> PlanSpec:
    """A spec from parsed JSON. It may lack targets, which flags or the panel then supply."""
    return from_plain(PlanSpec, {"targets": [], **without_version(data, FORMAT_VERSION, source)}, source)


def named_files(spec: PlanSpec) -> list[Path]:
    """Those on whose content a plan depends."""
    names = spec.gamma_knife.machine_file, spec.beams.machine_file, spec.errors.landmarks
    return [Path(name) for name in names if name and name != MEASURED_GAMMA_KNIFE]
