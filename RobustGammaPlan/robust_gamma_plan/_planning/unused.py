"""Settings that were given, but that the chosen modality or method does not read."""

from collections.abc import Iterator
from dataclasses import fields
from operator import attrgetter

from .._spec.error_model import MEASURED_GAMMA_KNIFE
from .._spec.plan_spec import PlanSpec, has_gantry

DEFAULTS = PlanSpec(targets=())


def unused_settings(spec: PlanSpec) -> list[str]:
    """Warnings for a plan."""
    return _warnings(spec, dict(_of_planning(spec))) + unused_errors(spec)


def unused_errors(spec: PlanSpec) -> list[str]:
    """Warnings for a plan or an audit."""
    errors, reasons = spec.errors, {}
    if not any(errors.random_sd_mm):  # type: ignore[arg-type]
        reasons["errors.random_sd_factors"] = "there is no random_sd_mm"
    if len(errors.random_sd_factors) == 1:
        reasons["errors.random_sd_bounds"] = "there is only one of random_sd_factors"
    warnings = _warnings(spec, reasons)
    has_own_cut = errors.landmarks == MEASURED_GAMMA_KNIFE or any(
        one.octant_sd or one.boundary_sd_mm for one in errors.structures
    )
    if has_own_cut and errors.truncate_sd != DEFAULTS.errors.truncate_sd:
        warnings.append("truncate_sd does not apply to octant, boundary or measured errors.")
    return warnings


def _of_planning(spec: PlanSpec) -> Iterator[tuple[str, str]]:
    other = f"the modality is {spec.modality}"
    read = ("beams", spec.modality) if has_gantry(spec) else ("gamma_knife",)
    for section in ("gamma_knife", "beams", "protons", "imrt", "conformal"):
        if section not in read:
            yield from ((f"{section}.{key.name}", other) for key in fields(getattr(spec, section)))
    if has_gantry(spec):
        yield from (("scenario_dose", other), ("priorities.beam_on_time", other))
    if spec.modality == "gamma-knife-4c":
        yield "gamma_knife.placement", other
    elif spec.gamma_knife.isocentres_mm:
        yield "gamma_knife.placement", "the isocentres are given"
    if spec.beams.in_water:
        yield "beams.hu_table", "the patient is taken to be water"
    method = f"the robustness is {spec.robustness}"
    if spec.robustness != "cvar":
        yield "cvar_percent", method
    elif spec.probability_bounds:
        yield "cvar_percent", "probability_bounds are given"
    if not spec.uses_scenarios:
        yield "scenario_dose", method
    if spec.modality == "protons" and spec.robustness != "analytic":
        yield "protons.correlation", method


def _warnings(spec: PlanSpec, reasons: dict[str, str]) -> list[str]:
    given = [key for key in reasons if attrgetter(key)(spec) != attrgetter(key)(DEFAULTS)]
    return [f"The setting {key} has no effect, since {reasons[key]}." for key in given]
