"""A summary and a spec in a clinician's words."""

from typing import Any, NamedTuple

import numpy as np

from .._evaluate.evaluation import holds_at
from .._evaluate.verdict import chance
from .._modalities.registry import errors_of
from .._spec.plan_spec import PlanSpec

UNKNOWN = "unknown"
POSITIONS = {"HF": "head first", "FF": "feet first"}
LESION_COLUMNS = {
    "volume_cc": ("Volume (cc)", ".3f"),
    "coverage": ("Coverage", ".1%"),
    "coverage_probability": ("Chance", ""),
    "paddick": ("Paddick", ".2f"),
    "gradient_index": ("Gradient index", ".2f"),
    "normal_v12gy_cc": ("Normal V12 (cc)", ".2f"),
    "near_minimum_gy": ("Near min (Gy)", ".1f"),
    "median_gy": ("Median (Gy)", ".1f"),
    "near_maximum_gy": ("Near max (Gy)", ".1f"),
    "distance_mm": ("Off centre (mm)", ".0f"),
    "margin_mm": ("Needs margin (mm)", ".1f"),
    "bed_near_minimum_gy": ("Near-min BED (Gy)", ".1f"),
    "bed_median_gy": ("Median BED (Gy)", ".1f"),
}
POSTURES = {"S": "supine", "P": "prone", "DL": "on the left side", "DR": "on the right side"}


class GoalRow(NamedTuple):
    passes: bool
    goal: str
    planned: str
    chance: str
    interval: str


def figure(value: float | None, layout: str, unit: str = "") -> str:
    return UNKNOWN if value is None else f"{value:{layout}} {unit}".strip()


def covered(summary: dict[str, Any]) -> dict[str, Any]:
    """The targets, and then the lesions of those that are in pieces."""
    pieces = {one["lesion"]: one for one in summary.get("lesions", ()) if one["lesion"] != one["target"]}
    return summary["targets"] | pieces


def lesion_rows(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Titles and cells. Summaries of earlier releases have no lesions."""
    lesions = summary.get("lesions", ())
    keys = [key for key in LESION_COLUMNS if any(one.get(key) is not None for one in lesions)]

    def cell(key: str, value: float | None) -> str:
        if key == "coverage_probability" and value is not None:
            return chance(value)
        return figure(value, LESION_COLUMNS[key][1]).replace("%", " %")

    rows = [[one["lesion"], *(cell(key, one.get(key)) for key in keys)] for one in lesions]
    return ["Lesion", *(LESION_COLUMNS[key][0] for key in keys)], rows


def all_lesions_line(summary: dict[str, Any]) -> str:
    if len(summary.get("lesions", ())) < 2:
        return ""
    share = summary["all_lesions_probability"]
    how_often = "an unknown share" if share is None else chance(share)
    return f"All {len(summary['lesions'])} lesions are covered at once in {how_often} of treatments."


def goal_rows(summary: dict[str, Any], coverage_percent: float) -> list[GoalRow]:
    """Each target's coverage, then each limit and goal."""

    def odds(found: dict[str, Any], key: str) -> tuple[str, str]:
        if found[f"{key}_interval"] is None:  # errors do not change it
            return "", ""
        interval = "{:.1f} to {:.1f} %".format(*np.multiply(100, found[f"{key}_interval"]))
        return UNKNOWN if found[key] is None else chance(found[key]), interval

    return [
        GoalRow(
            target["met"],
            f"{name}: {coverage_percent:g} % gets {target.get('covered_gy', target['prescription_gy']):g} Gy",
            figure(target["coverage"], ".1%").replace("%", " %"),
            *odds(target, "coverage_probability"),
        )
        for name, target in covered(summary).items()
    ] + [
        GoalRow(
            goal["met"],
            goal["goal"],
            figure(goal["nominal"], ".2f", goal["unit"]),
            *odds(goal, "pass_probability"),
        )
        for goal in summary["goals"]
    ]


def default_goal_rows(summary: dict[str, Any]) -> list[GoalRow]:
    """They are judged as planned. Audits, and plans of earlier releases, have none."""
    return [
        GoalRow(
            goal["met"],
            f"{goal['goal']} (default)",
            figure(goal["nominal"], ".2f", goal.get("unit", "Gy")),
            "",
            "",
        )
        for goal in summary.get("default_goals", ())
    ]


def finding_lines(summary: dict[str, Any]) -> list[str]:
    """Those of the verdict, and then what each goal that is missed yields to."""
    return summary["verdict"]["findings"] + [one["text"] for one in summary.get("yields", ())]


def headline(summary: dict[str, Any]) -> str:
    """The verdict in a line, for the command, the report and the panel."""
    met = [
        one["met"]
        for one in (*covered(summary).values(), *summary["goals"], *summary.get("default_goals", ()))
    ]
    count = len(summary["verdict"]["findings"])
    if not all(met):
        return f"✗ {met.count(False)} of {len(met)} goals not met"
    if count:
        findings = "1 finding" if count == 1 else f"{count} findings"
        return f"✗ The goals are met, but with {findings}" if met else f"✗ No goals given, and {findings}"
    words = "✓ All goals met" if met else "No goals given"
    return f"{words}; mind the warnings" if summary["warnings"] else words


def other_warnings(summary: dict[str, Any]) -> list[str]:
    return [text for text in summary["warnings"] if text not in finding_lines(summary)]


def with_verdict(summary: dict[str, Any], confidence_percent: float) -> dict[str, Any]:
    """A stored summary that has no verdict gets one, which cannot be a pass."""
    if "verdict" in summary:
        return summary
    targets = {
        name: target | {"met": holds_at(confidence_percent / 100, target["coverage_probability"])}
        for name, target in summary["targets"].items()
    }
    finding = (
        "An earlier release judged this dose, and did not look for hot or cold spots; plan or audit it again."
    )
    return summary | {"targets": targets, "verdict": {"passes": False, "findings": [finding]}}


def delivery_line(summary: dict[str, Any]) -> str:
    if summary["shots"]:
        line = "{shots} shots at {isocentres} isocentres, {beam_on_min:.1f} min of beam-on time"
        rate = summary.get("dose_rate_gy_per_min")
        return line.format(**summary) + (f" at {rate:g} Gy/min." if rate else ".")
    if "beams" not in summary:
        return ""
    beams = ", ".join(
        f"{beam['gantry_deg']:g}°" + (f" (couch {beam['couch_deg']:g}°)" if beam["couch_deg"] else "")
        for beam in summary["beams"]
    )
    if "spots" in summary:
        return (
            f"{summary['spots']} spots from {beams}. Doses are in Gy(RBE), with an RBE of {summary['rbe']:g}."
        )
    return f"{summary['segments']} segments from {beams}, {summary['monitor_units']:.0f} MU in all."


def position_words(code: str) -> str:
    return f"{POSITIONS[code[:2]]} and {POSTURES[code[2:]]}"


def position_line(summary: dict[str, Any]) -> str:
    code = summary["patient_position"]
    words = f"The patient lies {position_words(code)} ({code})."
    return f"{words} This is assumed, since no file says." if summary["patient_position_assumed"] else words


def _prior_lines(summary: dict[str, Any], spec: PlanSpec) -> list[str]:
    line = (
        "Prior course {0}: {1}, {recovery_percent:g} % recovered, registered with an "
        "SD of "
        "{error_sd_mm:g} mm and {error_sd_deg:g}° for each axis."
    )
    lines = [
        line.format(
            number, f"{course['fractions']} fraction(s)" if course["fractions"] else "given in EQD2", **course
        )
        for number, course in enumerate(summary["prior_courses"], 1)
    ]
    if lines or any("EQD2" in goal["goal"].upper() for goal in summary["goals"]):
        own = "".join(f"{gy:g} Gy in {name}, " for name, gy in spec.alpha_beta_by_structure.items())
        lines.append(f"EQD2 takes an α/β of {own}{spec.alpha_beta_gy:g} Gy{' elsewhere' if own else ''}.")
    return lines


def assumptions(summary: dict[str, Any], spec: PlanSpec) -> list[str]:
    errors = spec.errors

    def sizes(sd_mm: Any) -> str:
        return "{:g}, {:g} and {:g} mm along L, P and S".format(*sd_mm)

    turns = (
        "{:g}°, {:g}° and {:g}° about L, P and S"
        if np.ndim(errors.rotation_sd_deg)
        else "{:g}° about any axis"
    )
    turns = turns.format(*np.ravel(errors.rotation_sd_deg))
    further = [key for key in ("moves", "random_moves", "landmarks", "structures") if getattr(errors, key)]
    lines = [
        f"{spec.fractions} fraction{'s' if spec.fractions > 1 else ''}; doses are for the whole course.",
        f"Systematic errors: normal, with an SD of {sizes(errors.setup_sd_mm)} and of {turns} through "
        "LPS ({:g}, {:g}, {:g}), ".format(*summary["rotation_centre_mm"])
        + f"cut off at {errors.truncate_sd:g} SD.",
        *_prior_lines(summary, spec),
        f"Errors that are new in each fraction: an SD of {sizes(errors.random_sd_mm)}."
        if np.any(errors.random_sd_mm)
        else "",
        f"Further errors are as in the spec's {', '.join(further)}." if further else "",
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
        position_line(summary),
    ]
    if "calibration_factor" in summary:
        lines.append(
            f"Planned as {spec.modality} with the robustness {spec.robustness}, on other scenarios "
            "than these."
        )
    return list(filter(None, lines))
