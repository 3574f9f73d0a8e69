"""The thesis's experiments (tables 5.1, 5.2 and 5.9 to 5.12) on two real tumours, with its parameters.

    python Testing/benchmarks/thesis_experiments.py

Its patients are not public. In their place stand brainstem-032, and vs-019 (6.6 cc) with its cochlea.
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

sys.path.insert(0, str(Path(__file__).parents[1]))
from robust_gamma_plan import ErrorModel, Grid, Objective, StructureErrors, read_case
from robust_gamma_plan._anatomy.outline import head_outline
from robust_gamma_plan._compute import single_threaded_blas
from robust_gamma_plan._modalities.gamma_knife.delivery import GammaKnifeDelivery
from robust_gamma_plan._modalities.gamma_knife.dose import DoseEngine
from robust_gamma_plan._modalities.gamma_knife.machine import read_machine
from robust_gamma_plan._modalities.gamma_knife.placement import spread_through
from robust_gamma_plan._optimize.beam_on import BeamOnTime
from robust_gamma_plan._optimize.problem import CloudTerm, Cost, Criterion, Problem
from robust_gamma_plan._optimize.risk import NO_RISK, Risk
from robust_gamma_plan._optimize.solver import solve
from robust_gamma_plan._planning.analysis import statistics
from robust_gamma_plan._spec.objective import Tissue, penalty
from robust_gamma_plan._uncertainty.drawing import draw_scenarios
from robust_gamma_plan._uncertainty.ensemble import fold_fractions
from robust_gamma_plan._uncertainty.sampling import Linear, Moving
from robust_gamma_plan._uncertainty.scenarios import NOMINAL, rigid
from support import DATA

ENGINE, MINUTE_PRICE = DoseEngine(read_machine(), 3), 1e-4  # the thesis gives no price
STILL = {"setup_sd_mm": 0, "rotation_sd_deg": 0}
# Tables 5.3 and 5.4: isocentres, slice, the two dose bounds, the organ's EUD, α, β and seriality.
PATIENTS = {
    "brainstem-032": ("Brainstem", 2, 1.0, 14, 10, 9, 0.0491, 0.0234, 1.0),
    "vs-019": ("Cochlea", 5, 1.5, 15, 15, 10, 0.0878, 0.0293, 0.6),
}


class Patient:
    def __init__(self, name):
        organ, isocentres, slice_mm, low_gy, high_gy, eud_gy, alpha, beta, seriality = PATIENTS[name]
        self.case = read_case(DATA / f"vs-cohort/{name}.seg.nrrd", DATA / "vs-cohort/water-head.nrrd")
        self.outline, self.names = head_outline(self.case), ("Tumour", organ)
        positions = spread_through(self.case.structure("Tumour"), isocentres, np.random.default_rng(0))
        self.isocentres = [ENGINE.aim(position, self.outline) for position in positions]
        lattice = Grid(
            (50, 50, 100), positions.mean(axis=0) - (49, 49, 49.5 * slice_mm), np.diag([2, 2, slice_mm])
        )
        self.points = [
            lattice.points_mm()[self.case.structure(n).contains(lattice.points_mm())] for n in self.names
        ]
        tumour, other = {"structure": "Tumour"}, {"structure": organ, "weight": 0.5}
        self.families = {
            "DVH": (
                Objective(kind="min-dose", dose_gy=low_gy, **tumour),
                Objective(kind="max-dose", dose_gy=high_gy, **other),
            ),
            "EUD": (
                Objective(kind="min-eud", dose_gy=18, exponent=-10, **tumour),
                Objective(kind="max-eud", dose_gy=eud_gy, exponent=16, **other),
            ),
            "TCP": (
                Objective(kind="tcp", probability=1, alpha=0.22, beta=0.0272, cells=10, **tumour),
                Objective(
                    kind="ntcp",
                    probability=0.01,
                    alpha=alpha,
                    beta=beta,
                    cells=5,
                    seriality=seriality,
                    **other,
                ),
            ),
        }

    def scenarios(self, count, **errors):
        return draw_scenarios(
            ErrorModel(**STILL, **errors),
            count,
            self.outline.centre_mm,
            np.random.default_rng(0),
            1,
            self.case,
        )

    def problem(self, family, scenarios, risk):
        ensemble = fold_fractions(scenarios, ErrorModel(), 1, None)
        terms = [  # cells are per voxel here, so the count of voxels stands for the volume
            CloudTerm(
                penalty(asked, Tissue(np.full(len(points), 1 / len(points)), len(points), 1)),
                ensemble.courses(name, points, 1.5),
            )
            for asked, name, points in zip(self.families[family], self.names, self.points, strict=True)
        ]
        cost = Cost([Criterion(terms, risk)])
        rates = ENGINE.sector_rates(self.isocentres, cost.nodes_mm)
        return Problem(cost, rates, BeamOnTime((len(rates), 1, 1), MINUTE_PRICE))


def outcomes(problem, times, family):
    """The objective, or each structure's EUD or probability, in every scenario."""
    cloud, criterion = problem.cloud(times), problem.cost.criteria[0]
    if family == "DVH":
        return {"f": (problem.cost.values(cloud)[0], True)}
    every, found = np.arange(len(criterion.risk)), {}
    for name, term in zip(("tumour", "organ"), criterion.terms, strict=True):
        objective, doses = (
            term.objective_in(every),
            problem.cost.doses(term.sampling, cloud, every).astype(float),
        )
        found[name] = (
            objective.measured(doses).value if family == "EUD" else objective.probability(doses),
            name == "organ",
        )
    return found


def compare_plans(patient, scenarios, families):
    count, seconds = len(scenarios), 0
    risks = {
        "NR": NO_RISK,
        "MM": Risk.worst_case(count),
        "CVaR": Risk.cvar(count, 0.05),
        "Exp": Risk.expected(count),
    }
    print(
        f"{'':18}",
        *(f"{title:>8}" for title in ("best", "nominal", "median", "expected", "CVaR", "worst", "minutes")),
    )
    for family in families:
        nominal, times = patient.problem(family, NOMINAL, NO_RISK), np.ones(24 * len(patient.isocentres))
        judge = patient.problem(family, scenarios, risks["Exp"])
        for name, risk in risks.items():
            began = time.perf_counter()
            times = solve(
                nominal if name == "NR" else patient.problem(family, scenarios, risk), times, 5e-3, 60
            ).times
            seconds += time.perf_counter() - began
            planned = outcomes(nominal, times, family)
            for what, (values, more_is_worse) in outcomes(judge, times, family).items():
                row = statistics("", planned[what][0][0], values, more_is_worse)[1:]
                print(
                    f"{family} {name:5} {what:8}",
                    *(f"{v:8.4g}" for v in row),
                    f"{times.sum():8.0f}",
                    flush=True,
                )
    print(f"{4 * len(families)} plans in {seconds:.0f} s")


def approximations(patient):
    points, centre = np.concatenate(patient.points), patient.outline.centre_mm
    times = solve(patient.problem("DVH", NOMINAL, NO_RISK), np.ones(24 * len(patient.isocentres))).times
    for shift_mm, turn_deg in ((0.3, 0), (0.8, 0), (0, 0.5), (0, 2), (0.3, 0.5)):
        move = rigid(np.array([[shift_mm, 0, 0]]), np.radians([[0, 0, turn_deg]]), centre)
        head = GammaKnifeDelivery(ENGINE, patient.isocentres, None).in_moved_head(
            move.transforms[0], patient.outline
        )
        exact, line = (
            ENGINE.sector_rates(head.isocentres, move.moved(points)[0]),
            f"{shift_mm} mm, {turn_deg}°:",
        )
        for way, sampling in (
            ("interpolation", Moving(points, move, 1.5)),
            ("linear", Linear(points, move.moved(points) - points)),
        ):
            rates = ENGINE.sector_rates(patient.isocentres, sampling.nodes_mm)
            error = np.concatenate([sampling.doses(row, np.arange(1)) for row in rates]) - exact
            line += f" {way} matrix {np.linalg.norm(error) / np.linalg.norm(exact):.1%},"
            line += f" dose {np.linalg.norm(times @ error) / np.linalg.norm(times @ exact):.1%};"
        print(line)


def affine_statistics():
    transforms = draw_scenarios(
        ErrorModel(**STILL, landmarks="gamma-knife"), 10_000, np.zeros(3), np.random.default_rng(0)
    ).transforms
    left, stretches, right = np.linalg.svd(transforms[:, :, :3])
    angles = np.degrees(Rotation.from_matrix(left @ right).magnitude())
    print(
        f"shift SD {transforms[:, :, 3].std(axis=0).round(2)} mm;",
        f"angle {angles.mean():.2f} ± {angles.std():.2f}°;",
        f"stretch {stretches.mean():.1%} ± {stretches.std():.1%}",
    )


def main():
    first, second = map(Patient, PATIENTS)
    print("Tables 5.1 and 5.2")
    approximations(second)
    print("Table 5.9")
    affine_statistics()
    for name, patient in zip(PATIENTS, (first, second), strict=True):
        print(f"Table 5.10, {name}")
        compare_plans(patient, patient.scenarios(300, landmarks="gamma-knife"), patient.families)
    deformed = first.scenarios(50, structures=[StructureErrors(name="Tumour", octant_sd=0.2)])
    sizes = deformed.own["Tumour"].apply(first.points[0])[1]
    print(
        f"Table 5.11: least {sizes.min(axis=1).mean():.2f},",
        f"greatest {sizes.max(axis=1).mean():.2f},",
        f"SD {sizes.std(axis=1).mean():.2f};",
        f"volume {sizes.mean(axis=1).min():.3f} to {sizes.mean(axis=1).max():.3f}",
    )
    print("Table 5.12")
    compare_plans(first, deformed, ["TCP"])


if __name__ == "__main__":
    with single_threaded_blas():
        main()
