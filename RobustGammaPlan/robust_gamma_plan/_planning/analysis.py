"""The further tables and volumes of `spec.analysis`, and a check that every plan gets."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._anatomy.grid import Volume
from .._arrays import Floats
from .._evaluate.gamma import gamma_index
from .._evaluate.histograms import histograms
from .._evaluate.job import Job
from .._evaluate.structure_dose import ROUGH, StructureDose
from .._optimize.biological import MaxEud, Ntcp, Tcp
from .._optimize.risk import Risk
from .._records import Cell, Table
from .._spec.goals import MAXIMUM, MEAN, Goal, Metric
from .._spec.objective import Analysis, Objective, Tissue, penalty
from .._uncertainty.scenarios import NOMINAL
from .asking import ask
from .objective_values import objective_facts
from .prior_courses import summed_dose, with_summed_dose
from .result import DoseResult
from .robustness_check import checked

WORST_SHARE = 0.05
Row = tuple[str, float, Floats, bool]  # what it is, its nominal value, its values, whether more is worse


def analysed(result: DoseResult) -> DoseResult:
    result = with_summed_dose(replace(result, _facts=result._facts | objective_facts(result)))
    if (asked := result.spec.analysis) is None:
        return result
    job, scenarios = result._job, result._job.scenarios("report")
    doses = {name: result._evaluation.doses[name] for name in result._evaluation.structures}
    dose_gy = next(iter(result._evaluation.dvhs.values())).dose_gy
    tables = histograms(doses, dose_gy, scenarios, asked.quantiles_percent)
    header = ("metric", "best", "nominal", "median", "expected", "cvar_5", "worst")
    tables["statistics"] = Table(header, [statistics(*row) for row in _rows(result, doses, asked)])
    gamma = gamma_index(
        result.dose, result.expected_dose, percent=asked.gamma_percent, distance_mm=asked.gamma_mm
    )
    counted = gamma.values[~np.isnan(gamma.values)]
    label = f"expected against planned, {asked.gamma_percent:g} % / {asked.gamma_mm:g} mm"
    tables["gamma"] = Table(
        ("comparison", "pass_rate", "mean"), [(label, float(np.mean(counted <= 1)), float(counted.mean()))]
    )
    bed = bed_gy(result.dose.values, job.spec.fractions, asked.alpha_beta_gy)
    volumes = {
        "dose-bed": bed,
        "dose-eqd2": bed / (1 + 2 / asked.alpha_beta_gy),
        "gamma": np.nan_to_num(gamma.values),
    }
    on_grid = {name: Volume(values.astype(np.float32), result.dose.grid) for name, values in volumes.items()}
    result = replace(result, _tables=result._tables | tables, _volumes=result._volumes | on_grid)
    return checked(result, asked)


def bed_gy(dose_gy: Floats, fractions: int, alpha_beta_gy: float) -> Floats:
    return dose_gy * (1 + dose_gy / (fractions * alpha_beta_gy))


def statistics(label: str, nominal: float, values: Floats, more_is_worse: bool) -> tuple[Cell, ...]:
    """A row of the thesis's table 5.10."""
    sign = 1 if more_is_worse else -1
    cvar, ranked = sign * Risk.cvar(len(values), WORST_SHARE).of(sign * values), np.sort(values)[::sign]
    return label, *(
        round(float(v), 5) for v in (ranked[0], nominal, np.median(values), values.mean(), cvar, ranked[-1])
    )


def judged_dose(result: DoseResult, goal: Goal) -> StructureDose:
    if not goal.is_eqd2 or goal.structure in result._evaluation.summed:
        return result._evaluation.dose_for(goal)
    return summed_dose(result, goal.structure)


def _rows(result: DoseResult, doses: dict[str, StructureDose], asked: Analysis) -> Iterator[Row]:
    job = result._job
    scenarios, extra = job.scenarios("report"), ask(job.case, replace(job.spec, goals=asked.metrics)).goals
    wanted = [(goal, judged_dose(result, goal)) for goal in (*job.prescription.dose_goals, *extra)]
    for name, dose in doses.items():
        usual = (
            {"D98": Metric("D", 98), "Dmean": MEAN} if dose.is_target else {"Dmax": MAXIMUM, "Dmean": MEAN}
        )
        wanted += [
            (Goal(f"{name}: {key}", name, one, not dose.is_target, 0), dose) for key, one in usual.items()
        ]
    for goal, dose in wanted:
        offset, scale = goal.restated.offset, goal.restated.scale
        values = offset + scale * dose.simulated([goal.metric], scenarios)[0]
        yield goal.text, goal.as_stated(dose.nominal(goal.metric)), values, goal.at_most == (scale > 0)
    controls = []
    for objective in job.spec.objectives:
        if objective.kind.endswith(("eud", "tcp")):
            row = _biological_row(job, doses[job.case.structure(objective.structure).name], objective)
            controls += [row] * (objective.kind == "tcp")
            yield row
    if controls:  # its expectation is the chance of controlling every target
        yield (
            "total TCP",
            float(np.prod([r[1] for r in controls])),
            np.prod([r[2] for r in controls], axis=0),
            False,
        )


def _biological_row(job: Job, dose: StructureDose, asked: Objective) -> Row:
    def summarise(doses: Floats, volumes_cc: Floats) -> Floats:
        found = penalty(asked, Tissue(volumes_cc / volumes_cc.sum(), volumes_cc.sum(), job.spec.fractions))
        assert isinstance(found, MaxEud | Tcp | Ntcp)
        doses = doses.astype(float)
        return found.measured(doses).value if isinstance(found, MaxEud) else found.probability(doses)

    label = f"{dose.structure.name}: {asked.kind.rpartition('-')[2].upper()}"
    nominal, values = (dose.per_scenario(summarise, s) for s in (NOMINAL, job.scenarios("report")[:512]))
    return label, float(nominal[0]), values, asked.kind in ("max-eud", "ntcp")


def overfitting_warnings(result: DoseResult) -> list[str]:
    job, warnings = result._job, list[str]()
    if not job.spec.uses_scenarios or job.spec.robustness == "analytic" or job.ensemble.shape[0] == 1:
        return warnings
    for name, dose_gy in job.prescription.doses_gy.items():
        dose, covered = result._evaluation.doses[name], [Metric("V", dose_gy)]
        own, fresh = job.scenarios("optimise")[: job.ensemble.shape[0]], job.scenarios("report")[:512]
        own_miss, fresh_miss = (
            100 - float(dose.simulated(covered, draw, ROUGH).mean()) for draw in (own, fresh)
        )
        if fresh_miss > 2 * own_miss + 0.1:
            warnings.append(
                f"The plan misses {fresh_miss:.1f} % of {name} on average, but only {own_miss:.1f} % "
                "in the scenarios it was made for; use more scenarios."
            )
    return warnings
