"""Settings that were given, but that the chosen modality or method does not read."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from operator import attrgetter

import numpy as np

from .._modalities.registry import MODALITIES, modality_of
from .._spec.error_model import MEASURED_GAMMA_KNIFE
from .._spec.objective import Analysis
from .._spec.plan_spec import PlanSpec

DEFAULTS = PlanSpec(targets=())


def unused_settings(spec: PlanSpec) -> list[str]:
    """Warnings for a plan."""
    warnings = _warnings(spec, dict(_of_planning(spec))) + unused_errors(spec)
    if spec.errors.range_reach and modality_of(spec).range_sd_percent is None:
        warnings.append("The range error is left out, since only protons have one.")
    return warnings


def unused_in_audit(spec: PlanSpec) -> list[str]:
    """Warnings for the audit of a dose."""
    return _warnings(spec, {"densities": "an audit does not compute the dose"}) + unused_errors(spec)


def unused_errors(spec: PlanSpec) -> list[str]:
    """Warnings for a plan or an audit."""
    errors, reasons = spec.errors, {}
    if not np.any(errors.random_sd_mm):
        reasons["errors.random_sd_factors"] = "there is no random_sd_mm"
    if len(errors.random_sd_factors) == 1:
        reasons["errors.random_sd_bounds"] = "there is only one of random_sd_factors"
    warnings = _warnings(spec, reasons)
    asked = spec.analysis
    if asked and asked.check_shift_mm is None and asked.check_range_percent != Analysis().check_range_percent:
        warnings.append("The setting analysis.check_range_percent has no effect without check_shift_mm.")
    has_own_cut = errors.landmarks == MEASURED_GAMMA_KNIFE or any(
        one.octant_sd or one.boundary_sd_mm for one in errors.structures
    )
    if has_own_cut and errors.truncate_sd != DEFAULTS.errors.truncate_sd:
        warnings.append("truncate_sd does not apply to octant, boundary or measured errors.")
    return warnings


def _of_planning(spec: PlanSpec) -> Iterator[tuple[str, str]]:
    own = modality_of(spec)
    for name in sorted(
        {name for other in MODALITIES.values() for name in other.settings} - set(own.settings)
    ):
        setting = attrgetter(name)(spec)
        for key in [f"{name}.{one.name}" for one in fields(setting)] if is_dataclass(setting) else [name]:
            yield key, f"the modality is {spec.modality}"
    yield from own.unused(spec)
    method = f"the robustness is {spec.robustness}"
    if spec.objectives:
        pass  # the summary gives their CVaR
    elif spec.robustness != "cvar":
        yield "cvar_percent", method
    elif spec.probability_bounds:
        yield "cvar_percent", "probability_bounds are given"
    if not (spec.automatic and spec.sparing):
        yield "spare", "sparing is 0" if spec.automatic else "automatic is off"
    if not spec.uses_scenarios:
        yield "scenario_dose", method


def _warnings(spec: PlanSpec, reasons: dict[str, str]) -> list[str]:
    given = [key for key in reasons if attrgetter(key)(spec) != attrgetter(key)(DEFAULTS)]
    return [f"The setting {key} has no effect, since {reasons[key]}." for key in given]
