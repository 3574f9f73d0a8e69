"""A summary and a spec in a clinician's words."""

from typing import Any, NamedTuple

import numpy as np

from .._spec.plan_spec import PlanSpec, errors_of


class Verdict(NamedTuple):
    passes: bool
    goal: str
    planned: str
    chance: str
    interval: str


def chance(share: float) -> str:
    """Rounding must not promise certainty."""
    return f"{100 * share:.1f} %" if share < 0.995 else "> 99 %"


def verdicts(summary: dict[str, Any], coverage_percent: float, confidence_percent: float) -> list[Verdict]:
    """Each target's coverage, which must reach the confidence within the sampling error; then each goal."""

    def odds(found: dict[str, Any], key: str) -> tuple[str, str]:
        return chance(found[key]), "{:.1f} to {:.1f} %".format(*np.multiply(100, found[f"{key}_interval"]))

    return [
        Verdict(
            target["coverage_probability_interval"][1] >= confidence_percent / 100,
            f"{name}: {coverage_percent:g} % gets {target['prescription_gy']:g} Gy",
            f"{100 * target['coverage']:.1f} %",
            *odds(target, "coverage_probability"),
        )
        for name, target in summary["targets"].items()
    ] + [
        Verdict(
            goal["met"],
            goal["goal"],
            f"{goal['nominal']:.2f} {goal['unit']}",
            *odds(goal, "pass_probability"),
        )
        for goal in summary["goals"]
    ]


def delivery_line(summary: dict[str, Any]) -> str:
    if summary["shots"]:
        return "{shots} shots at {isocentres} isocentres, {beam_on_min:.1f} min of beam-on time.".format(
            **summary
        )
    if "beams" not in summary:
        return ""
    beams = ", ".join(
        f"{beam['gantry_deg']:g}°" + f" (couch {beam['couch_deg']:g}°)" * bool(beam["couch_deg"])
        for beam in summary["beams"]
    )
    if "spots" in summary:
        return (
            f"{summary['spots']} spots from {beams}. Doses are in Gy(RBE), with an RBE of {summary['rbe']:g}."
        )
    return f"{summary['segments']} segments from {beams}, {summary['monitor_units']:.0f} MU in all."


def assumptions(summary: dict[str, Any], spec: PlanSpec) -> list[str]:
    errors = spec.errors

    def sizes(sd_mm: Any) -> str:
        return "{:g}, {:g} and {:g} mm along L, P and S".format(*sd_mm)

    further = [key for key in ("moves", "random_moves", "landmarks", "structures") if getattr(errors, key)]
    lines = [
        f"{spec.fractions} fraction{'s' * (spec.fractions > 1)}; doses are for the whole course.",
        f"Systematic errors: normal, with an SD of {sizes(errors.setup_sd_mm)} and of "
        f"{errors.rotation_sd_deg:g}° "
        f"about the patient's centre, cut off at {errors.truncate_sd:g} SD.",
        f"Errors that are new in each fraction: an SD of {sizes(errors.random_sd_mm)}."
        * bool(np.any(errors.random_sd_mm)),
        f"Further errors are as in the spec's {', '.join(further)}." * bool(further),
        f"A systematic range error with an SD of {errors_of(spec).range_sd_percent:g} %."
        if "spots" in summary
        else "",
        "The dose is recomputed in each treatment, by a pencil-beam model."
        if "beams" in summary
        else "The anatomy moves through a dose that does not change.",
        f"Chances are shares of {summary['simulated_treatments']:,} simulated treatments. They know "
        "nothing of "
        "errors in the dose calculation.",
        f"The patient's outline is from the {summary['outline']}.",
    ]
    if "calibration_factor" in summary:
        lines.append(
            f"Planned as {spec.modality} with the robustness {spec.robustness}, on other scenarios "
            "than these."
        )
    return list(filter(None, lines))
