"""What each of the user's objectives comes to, as planned and in fresh simulated treatments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._optimize.risk import Risk
from .._spec.objective import Objective, Tissue, penalty
from .._uncertainty.scenarios import NOMINAL
from .result import DoseResult


@dataclass(frozen=True)
class Values:
    """With the weight. All are None if the structure reaches beyond the dose's grid."""

    nominal: float | None = None
    expected: float | None = None
    cvar: float | None = None  # the mean of the worst `cvar_percent` of treatments
    worst: float | None = None


def objective_facts(result: DoseResult) -> dict[str, Any]:
    """Keys of summary.json. The total is summed in each treatment first, as the optimiser does."""
    objectives, share = result.spec.objectives, result.spec.cvar_percent / 100
    if not objectives:
        return {"objectives": [], "objective_total": None}
    found = [_simulated(result, asked) for asked in objectives]
    return {
        "objectives": [
            {"kind": asked.kind, "structure": asked.structure, **vars(_summed([own], share))}
            for asked, own in zip(objectives, found, strict=True)
        ],
        "objective_total": _summed(found, share),
    }


def _simulated(result: DoseResult, asked: Objective) -> Floats | None:
    """The nominal value, then that of each treatment."""
    job, scenarios = result._job, result._job.scenarios("report")
    dose = result._evaluation.doses[job.case.structure(asked.structure).name]
    if len(result._field.around(dose.structure).extremes(dose.structure.surface_mm, scenarios)) > 1:
        return None

    def values(doses: Floats, volumes_cc: Floats) -> Floats:
        tissue = Tissue(volumes_cc / volumes_cc.sum(), volumes_cc.sum(), job.spec.fractions)
        return penalty(asked, tissue).values(doses.astype(float))

    if asked.over == "fractions":
        scenarios = scenarios.fractions()[0]
    return np.append(dose.per_scenario(values, NOMINAL), dose.per_scenario(values, scenarios))


def _summed(parts: list[Floats | None], share: float) -> Values:
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return Values()
    nominal, values = np.split(np.sum(known, axis=0), [1])
    cvar = Risk.cvar(len(values), share).of(values)
    return Values(float(nominal[0]), float(values.mean()), cvar, float(values.max()))
