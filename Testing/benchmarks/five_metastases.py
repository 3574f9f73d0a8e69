"""Five metastases: RayStation's dose audited, and Gamma Knife plans scored beside it.

    python Testing/benchmarks/five_metastases.py [FOLDER]

The score is the competition's: all of a criterion's points at its target, falling evenly to none at its
tolerance.
"""

import csv
import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import (
    ErrorModel,
    PlanSpec,
    Target,
    evaluate,
    plan,
    read_case,
    read_dose,
    read_goals,
    write_result,
)
from robust_gamma_plan._cli.console import account
from support import DATA, timed

FOLDER = DATA / "five-metastases"
NEEDED = ("GTV_", "BODY", "BRAIN STEM", "OPTIC STRUCTURES", "Low Dose Region", "BRAIN - PTV", "PTV_ALL")
# The sheet asks for the brain less the GTVs, which this export lacks.
DERIVED = ('BRAIN - GTV = "BRAIN - PTV" + PTV_ALL - GTV_ALL',)


def score(summary):
    rows = csv.DictReader((FOLDER / "criteria.csv").read_text().splitlines())
    points = []
    for row, goal in zip(rows, summary["goals"], strict=False):  # a goal on time comes last, and has no row
        target, tolerance, most = (float(row[key]) for key in ("Target", "Tolerance", "Score"))
        value = np.nan if goal["nominal"] is None else goal["nominal"]
        points.append(most * np.clip((value - tolerance) / (target - tolerance), 0, 1))
        print(f"  {goal['goal']:42} {value:7.2f}  {points[-1]:4.1f} of {most:g}")
    return sum(points)


def show(label, result):
    print(label, account(result.summary, result.spec), sep="\n")
    print(f"  Score {score(result.summary):.1f}; {result.summary['beam_on_min'] or 0:.0f} min", flush=True)
    if sys.argv[1:]:
        write_result(result, Path(sys.argv[1], label), force=True)


def main(plans):
    """`plans` are pairs of a robustness and a goal on the minutes, or None for the default goal."""
    case = read_case(FOLDER / "rtstruct-raystation.dcm")
    case = replace(case, structures=[one for one in case.structures if one.name.startswith(NEEDED)])
    spec = PlanSpec(
        targets=[Target("GTV_ALL", 20)], goals=read_goals(FOLDER / "criteria.csv"), derived=DERIVED
    )
    # A linac's errors, about one isocentre amid the lesions.
    linac = replace(
        spec, modality="imrt", errors=ErrorModel(setup_sd_mm=0.5, rotation_sd_deg=(0.5, 0.5, 0.5))
    )
    show("raystation", evaluate(case, linac, read_dose(FOLDER / "rtdose-raystation.dcm")))
    for robustness, minutes in plans:
        on_time = [f"Plan: time <= {minutes} min"] if minutes else []
        asked = replace(spec, robustness=robustness, goals=[*spec.goals, *on_time])
        result, seconds = timed(lambda own=asked: plan(case, own))
        show(f"{robustness}-{minutes or 'default'}", result)
        print(f"  {seconds:.0f} s", *result.warnings, sep="\n  ")


if __name__ == "__main__":
    main(itertools.product(("none", "cvar"), (90, 150, None)))
