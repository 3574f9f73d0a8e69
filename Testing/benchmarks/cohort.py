"""Plan quality over twenty real schwannomas, at 12 Gy and 3 Gy/min, with the default settings.

    python Testing/benchmarks/cohort.py conventional   # --robustness none, and vs-001 at 13 Gy
    python Testing/benchmarks/cohort.py sparing [CASE...]   # with a cochlea goal, without sparing and with it
    python Testing/benchmarks/cohort.py margins [CASE...]   # robust against the best margin plan

Indices are counted afresh on the voxels of the 0.5 mm dose of the sequenced shots.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import ErrorModel, PlanSpec, Target, plan, read_case, trade_offs
from support import DATA, values_at


def cohort():
    for path in sorted((DATA / "vs-cohort").glob("vs-*.seg.nrrd")):
        if path.name[:6] in (sys.argv[2:] or [path.name[:6]]):
            yield path.name[:6], read_case(path, DATA / "vs-cohort/water-head.nrrd")


def figures(case, result):
    tumour, dose, dose_gy = case.structure("Tumour"), result.dose, result.spec.targets[0].prescription_gy
    coverage = np.mean(values_at(dose, tumour.samples_mm()) >= dose_gy)
    full_cc, half_cc = (np.sum(dose.values >= level) * dose.grid.voxel_cc for level in (dose_gy, dose_gy / 2))
    return {
        "cc": tumour.volume_cc,
        "coverage": coverage,
        "probability": result.summary["targets"]["Tumour"]["coverage_probability"],
        "Paddick": coverage**2 * tumour.volume_cc / full_cc,
        "gradient": half_cc / full_cc,
        "full_cc": full_cc,
        "half_cc": half_cc,
        "minutes": result.summary["beam_on_min"],
        "shots": len(result.shots),
    }


def show(name, row):
    print(f"{name:28}", *(f"{key} {value:<7.4g}" for key, value in row.items()), flush=True)
    return row


def over(rows, pick):
    return {key: pick([row[key] for row in rows]) for key in rows[0]}


def conventional():
    spec = PlanSpec(targets=[Target("Tumour", 12)], robustness="none")
    rows = [show(name, figures(case, plan(case, spec))) for name, case in cohort()]
    for pick in (np.min, np.median, np.max):
        show(pick.__name__, over(rows, pick))
    case = read_case(DATA / "vs-001/labels.seg.nrrd", DATA / "vs-001/mr.nrrd")
    show("vs-001", figures(case, plan(case, PlanSpec(targets=[Target("Tumour", 13)], robustness="none"))))


def sparing():
    for factor in (0, 1):
        goals = ["Cochlea: Dmean <= 4 Gy"]
        spec, rows = (
            PlanSpec(targets=[Target("Tumour", 12)], goals=goals, robustness="none", sparing=factor),
            [],
        )
        for name, case in cohort():
            result = plan(case, spec)
            cochlea_gy = result.summary["structures"]["Cochlea"]["mean_gy"]
            rows.append(show(name, figures(case, result) | {"cochlea": cochlea_gy}))
        for pick in (np.median, np.mean):
            show(f"{pick.__name__}, sparing {factor}", over(rows, pick))


def margins():
    for setup_sd_mm in (0.5, (0.25, 0.25, 0.9)):
        spec = PlanSpec(targets=[Target("Tumour", 12)], errors=ErrorModel(setup_sd_mm=setup_sd_mm))
        pairs = []
        for name, case in cohort():
            found = trade_offs(case, spec, "margin")
            pairs.append(
                [
                    show(f"{name} {label}", figures(case, result))
                    for label, result in zip(found.labels, found.plans, strict=True)
                ]
            )
        print(f"Medians for setup errors of {setup_sd_mm} mm")
        show("robust", over([robust for robust, _ in pairs], np.median))
        show("best margin", over([margin for _, margin in pairs], np.median))
        show("robust / best margin", over([{key: a[key] / b[key] for key in a} for a, b in pairs], np.median))


if __name__ == "__main__":
    {"conventional": conventional, "sparing": sparing, "margins": margins}[sys.argv[1]]()
