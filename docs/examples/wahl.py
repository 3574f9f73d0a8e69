"""Wahl's closed-form moments against sampling (his table IV.1), and his correlation models: python wahl.py"""

from dataclasses import replace

import numpy as np
from phantoms import IS_SMALL, ellipsoid, show, spec_beside

from robust_gamma_plan import Case, ProtonSettings, gamma_index, plan

SIZE = 0.4 if IS_SMALL else 0.7
target = ellipsoid("Target", (0, 0, 0), SIZE * np.array([18, 16, 14]))
organ = ellipsoid("Organ", (0, SIZE * 28, 0), SIZE * np.array([8, 8, 16]))
case = Case([target, organ, ellipsoid("Body", (0, 0, 0), SIZE * np.array([75, 90, 70]), 2.5)])
spec, points = spec_beside(__file__), target.samples_mm()[::10]
HIS_PASS_RATES = {"expected_dose": "99.9 to 100", "dose_sigma": "99.0 to 100"}

# The closed form knows only one size of random error. With two equal ones, the same plan's maps are sampled.
closed = plan(case, spec)
sampled = plan(case, replace(spec, errors=replace(spec.errors, random_sd_factors=(1, 1))))
assert np.allclose(closed.dose.values, sampled.dose.values, atol=0.01)
show("Against sampling", "3 % / 3 mm", "his patients")
for name, theirs in HIS_PASS_RATES.items():
    gamma = gamma_index(getattr(sampled, name), getattr(closed, name), percent=3, distance_mm=3).values
    show(name, 100 * float(np.mean(gamma[~np.isnan(gamma)] <= 1)), theirs)

toeplitz = np.exp(-np.log(10) / 100 * np.arange(40))  # his figure VII.7
others = {
    "Toeplitz": replace(spec, protons=ProtonSettings(correlation_matrix=[toeplitz])),
    "each beam": replace(spec, protons=ProtonSettings(correlation="beam")),
    "each spot": replace(spec, protons=ProtonSettings(correlation="spot")),
    "30 fractions": replace(spec, fractions=30),
    "conventional plan": replace(spec, robustness="none"),
}
show("\nMeans in the target, Gy", "expected", "σ")
for name in ["whole patient", *list(others)[: 1 if IS_SMALL else None]]:
    result = plan(case, others[name]) if name in others else closed
    show(name, *(float(volume.at(points).mean()) for volume in (result.expected_dose, result.dose_sigma)))
