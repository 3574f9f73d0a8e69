"""Histograms over simulated courses, each a table whose first column is its x axis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._records import Table
from .._spec.goals import Metric
from .._uncertainty.scenarios import Scenarios
from .metrics import cumulative_dvh
from .structure_dose import StructureDose

CLOUD_COURSES, MOMENT_COURSES = 20, 256
AXES = {
    "dvh-cloud": ("Dose (Gy)", "Volume (%)"),
    "expected-volume": ("Dose (Gy)", "Expected volume (%)"),
    "quantile-dvh": ("Dose (Gy)", "Volume (%)"),
    "dose-probability": ("Dose (Gy)", "Treatments that reach it (%)"),
    "sigma-volume": ("σ (Gy)", "Volume (%)"),
}


def histograms(
    doses: Mapping[str, StructureDose],
    dose_gy: Floats,
    scenarios: Scenarios,
    quantiles_percent: Sequence[float],
) -> dict[str, Table]:
    curves: dict[str, dict[str, Floats]] = {name: {} for name in AXES}
    sigmas = {}
    for name, dose in doses.items():
        family = dose.simulated_dvhs(float(dose_gy[1]), len(dose_gy), scenarios[:512]).clip(0, 1)
        curves["dvh-cloud"] |= {f"{name} {n}": curve for n, curve in enumerate(family[:CLOUD_COURSES], 1)}
        curves["expected-volume"][name] = family.mean(axis=0)
        curves["quantile-dvh"] |= {
            f"{name} {q:g} %": np.percentile(family, q, axis=0) for q in quantiles_percent
        }
        percents = (98, 95) if dose.is_target else (5, 2)
        for percent, values in zip(
            percents, dose.simulated([Metric("D", p) for p in percents], scenarios), strict=True
        ):
            curves["dose-probability"][f"{name} D{percent}"] = (values[:, None] >= dose_gy).mean(axis=0)
        sigmas[name] = split_sigma(dose, scenarios[:MOMENT_COURSES])
    sigma_gy = np.linspace(0, max(max(float(parts.max()) for parts, _ in sigmas.values()), 1e-3) * 1.02, 101)
    for name, (parts, volumes_cc) in sigmas.items():
        shares = cumulative_dvh(parts, volumes_cc, float(sigma_gy[1]), len(sigma_gy))
        curves["sigma-volume"] |= dict(
            zip((f"{name} {part}" for part in ("total", "systematic", "random")), shares, strict=True)
        )
    axes = dict.fromkeys(AXES, ("dose_gy", dose_gy)) | {"sigma-volume": ("sigma_gy", sigma_gy)}
    return {
        kind: Table(
            [axes[kind][0], *found],
            np.column_stack([axes[kind][1], *(100 * c for c in found.values())]).round(4).tolist(),
        )
        for kind, found in curves.items()
    }


def split_sigma(dose: StructureDose, scenarios: Scenarios) -> tuple[Floats, Floats]:
    """Total, systematic and random σ, [part, point], and the points' volumes.

    Two courses with the same systematic error differ by twice the random variance.
    """
    shifts_mm = scenarios.fraction_shifts_mm
    first, volumes_cc = dose.point_doses(scenarios)
    second = first
    if shifts_mm is not None:
        second = dose.point_doses(replace(scenarios, fraction_shifts_mm=np.roll(shifts_mm, 1, axis=0)))[0]
    total = np.vstack([first, second]).var(axis=0, dtype=float)
    random = np.minimum(np.mean((first - second) ** 2, axis=0) / 2, total)
    return np.sqrt([total, total - random, random]), volumes_cc
