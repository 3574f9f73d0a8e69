"""A summary and a spec in a clinician's words."""

from typing import Any

import numpy as np

from .._evaluate.verdict import chance
from .._modalities.registry import errors_of
from .._records import plain_name
from .._spec.plan_spec import PlanSpec
from .._spec.style import COVERING_SHARES

UNKNOWN = "unknown"
POSITIONS = {"HF": "head first", "FF": "feet first"}
STEREOTACTIC_COLUMNS = {
    "selectivity": ("Selectivity", ".2f"),
    "paddick": ("Paddick", ".2f"),
    "gradient_index": ("Gradient index", ".2f"),
    "r50": ("R50", ".2f"),
    "v12gy_cc": ("V12Gy (cc)", ".2f"),
    "prescription_isodose_percent": ("Isodose (%)", ".0f"),
}
CONVENTIONAL_COLUMNS = {
    "d98_gy": ("D98 (Gy)", ".1f"),
    "median_gy": ("Median (Gy)", ".1f"),
    "d2_gy": ("D2 (Gy)", ".1f"),
    "homogeneity": ("Homogeneity", ".2f"),
    "paddick": ("Paddick", ".2f"),
    "margin_mm": ("Needs margin (mm)", ".1f"),
}
LESION_COLUMNS = {
    "volume_cc": ("Volume (cc)", ".3f"),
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


def figure(value: float | None, layout: str, unit: str = "") -> str:
    return UNKNOWN if value is None else f"{value:{layout}} {unit}".strip()


def is_stereotactic(summary: dict[str, Any]) -> bool:
    """Summaries of earlier releases have no style, and only the figures of this one."""
    return bool(summary.get("style", "stereotactic") == "stereotactic")


def title(summary: dict[str, Any], spec: PlanSpec) -> str:
    if not _is_optimised(summary):
        return "Robustness audit"
    return "Plan without robustness" if spec.robustness == "none" else "Robust plan"


def _is_optimised(summary: dict[str, Any]) -> bool:
    return "calibration_factor" in summary


def prescription_line(summary: dict[str, Any]) -> str:
    """The style, and what the prescription is of. Summaries of earlier releases tell neither."""
    if "style" not in summary:
        return ""
    count, targets, kind = summary["fractions"], summary["targets"], summary["prescribe"]
    line = f"{summary['style'].capitalize()} style, in {_counted(count, 'fraction')}."
    if not targets:
        return line
    if kind != "coverage":
        return (
            f"{line} The prescription is a target's {kind}, and the coverage is of "
            f"{100 * COVERING_SHARES[kind]:g} % of that dose."
        )
    line += " The prescription is the dose that covers a target."
    medians = [
        f"{one['median_gy']:.1f} Gy in {name} ({100 * one['median_gy'] / one['prescription_gy']:.0f} % of "
        f"{one['prescription_gy']:g} Gy)"
        for name, one in targets.items()
        if one.get("median_gy") is not None
    ]
    if is_stereotactic(summary) or not medians:
        return line
    return f"{line} The median comes to {', '.join(medians)}."


def target_rows(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Titles and cells of the figures that the style is judged by."""
    figures = {name: _target_figures(summary, name) for name in summary["targets"]}
    columns = STEREOTACTIC_COLUMNS if is_stereotactic(summary) else CONVENTIONAL_COLUMNS
    keys = [key for key in columns if any(key in one for one in figures.values()) and _suits(key, summary)]
    rows = [
        [name, *(figure(one[key], columns[key][1]) if key in one else "–" for key in keys)]
        for name, one in figures.items()
    ]
    return ["Target", *(columns[key][0] for key in keys)], rows


def _suits(key: str, summary: dict[str, Any]) -> bool:
    """V12Gy predicts necrosis only after a single fraction."""
    return "v12gy" not in key or summary.get("fractions", 1) == 1


def _target_figures(summary: dict[str, Any], name: str) -> dict[str, Any]:
    own = summary["targets"][name] | {"d98_gy": summary["structures"][name]["d98_gy"]}
    is_known = own.get("median_gy") and own["d98_gy"] is not None
    own["homogeneity"] = (own["d2_gy"] - own["d98_gy"]) / own["median_gy"] if is_known else None
    is_lower = any(one["prescription_gy"] > own["prescription_gy"] for one in summary["targets"].values())
    if is_lower and not is_stereotactic(summary):  # its isodose has to hold the higher targets too
        del own["paddick"]
    margins_mm = [one.get("margin_mm") for one in summary.get("lesions", ()) if one["target"] == name]
    return own | ({"margin_mm": max(margins_mm)} if margins_mm and None not in margins_mm else {})


def lesion_rows(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Titles and cells, less what the goals' and the targets' rows have."""
    lesions = _lesions(summary)
    keys = [key for key in LESION_COLUMNS if any(one.get(key) is not None for one in lesions)]
    keys = [key for key in keys if _suits(key, summary)]
    if all(one["lesion"] == one["target"] for one in lesions):
        keys = [key for key in keys if key not in STEREOTACTIC_COLUMNS]
    rows = [
        [one["lesion"], *(figure(one.get(key), LESION_COLUMNS[key][1]) for key in keys)] for one in lesions
    ]
    return ["Lesion", *(LESION_COLUMNS[key][0] for key in keys)], rows


def _lesions(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Those to report on. A conventional plan has none, and nor have summaries of earlier releases."""
    return summary.get("lesions", []) if is_stereotactic(summary) else []


def all_lesions_line(summary: dict[str, Any]) -> str:
    if len(_lesions(summary)) < 2:
        return ""
    share = summary["all_lesions_probability"]
    how_often = "an unknown share" if share is None else chance(share)
    return f"All {len(summary['lesions'])} lesions are covered at once in {how_often} of treatments."


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def delivery_line(summary: dict[str, Any]) -> str:
    if summary["shots"]:
        shots, isocentres = (_counted(summary[f"{noun}s"], noun) for noun in ("shot", "isocentre"))
        line = f"{shots} at {isocentres}, {summary['beam_on_min']:.1f} min of beam-on time"
        rate = summary.get("dose_rate_gy_per_min")
        return line + (f" at {rate:g} Gy/min." if rate else ".")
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
    if lines:  # a goal's row has its own α/β, but the sums have none
        stated = {one["structure"]: one["alpha_beta_gy"] for one in summary["goals"] if one["alpha_beta_gy"]}
        by_name = {
            plain_name(name): (name, gy)
            for name, gy in (*spec.alpha_beta_by_structure.items(), *stated.items())
        }
        own = "".join(f"{gy:g} Gy in {name}, " for name, gy in by_name.values() if gy != spec.alpha_beta_gy)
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
        "Doses are for the whole course, and goals on time and MU for one fraction."
        if spec.fractions > 1
        else "",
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
    if _is_optimised(summary):
        lines.append(
            f"Planned as {spec.modality} with the robustness {spec.robustness}, on other scenarios "
            "than these."
        )
    return list(filter(None, lines))
