"""A user's objectives as the optimiser's."""

import numpy as np

from .._anatomy.structure import Structure
from .._anatomy.thinning import thinned
from .._arrays import Floats
from .._optimize import objectives as simple
from .._optimize.biological import ExcessDose, MaxEud, MinEud, Ntcp, Tcp
from .._optimize.dose_volume import MaxDvh, MinDvh
from .._optimize.problem import Term
from .._spec.objective import Objective
from .._uncertainty.envelope import Envelope
from .._uncertainty.sampling import AtRest
from .aims import Lesion
from .job import Job
from .robustness import worst_pooling

POINTS = 2000


def penalty(asked: Objective, shares: Floats, volume_cc: float, fractions: int) -> simple.Objective:
    """`shares` are the points' shares of the structure's volume."""
    given, weights = {name: value or 0 for name, value in vars(asked).items()}, asked.weight * shares
    dose_gy, share, is_upper = (
        given["dose_gy"],
        given["volume_percent"] / 100,
        not asked.kind.startswith("min"),
    )
    tissue = given["alpha"], given["beta"] / fractions
    match asked.kind:
        case "uniform":
            return simple.UniformDose(dose_gy, weights)
        case "min-dose" | "max-dose":
            return (simple.MaxDose if is_upper else simple.MinDose)(dose_gy, weights)
        case "min-mean" | "max-mean":
            return (simple.MaxMeanDose if is_upper else simple.MinMeanDose)(dose_gy, weights)
        case "min-dvh" | "max-dvh":
            return (MaxDvh if is_upper else MinDvh)(((share, dose_gy),), weights)
        case "reference-dvh":
            return MaxDvh(tuple((percent / 100, gy) for percent, gy in asked.curve or ()), weights)
        case "excess-dose":
            return ExcessDose(share * max(given["max_gy"] - dose_gy, 0), shares, asked.weight, dose_gy)
        case "min-eud" | "max-eud":
            return (MaxEud if is_upper else MinEud)(dose_gy, shares, asked.weight, given["exponent"])
        case "tcp":
            return Tcp(
                -np.log(given["probability"]), shares, asked.weight, *tissue, given["cells"] * volume_cc
            )
        case "ntcp":
            level = -np.log1p(-given["probability"])
            return Ntcp(level, shares, asked.weight, *tissue, given["cells"], given["seriality"])


def own_term(job: Job, asked: Objective, lesions: list[Lesion], rng: np.random.Generator) -> Term:
    planned = job.case.structure(asked.structure)
    moves = asked.over != "nominal" and job.spec.uses_scenarios
    structure: Structure = job.extent(planned) if moves else planned
    points, volumes_cc = structure.weighted_samples(rng, 20 * POINTS)
    gaps = [np.linalg.norm(points - points.clip(*one.structure.bounds_mm), axis=1) for one in lesions]
    kept, volumes_cc = thinned(volumes_cc, 1 / (5 + np.min(gaps, axis=0)) ** 2, POINTS, rng)
    objective = penalty(asked, volumes_cc / volumes_cc.sum(), structure.volume_cc, job.spec.fractions)
    if not moves:
        return Term(objective, AtRest(points[kept]))
    spacing_mm = max(min(one.lattice_mm for one in lesions), float(np.cbrt(structure.volume_cc / 8)))
    if asked.over == "scenarios":
        return Term(objective, job.ensemble.courses(planned.name, points[kept], spacing_mm))
    # Every single fraction, scaled to the whole course.
    single = job.ensemble.single_fractions(planned.name, points[kept], spacing_mm)
    return Term(objective, Envelope(single, worst_pooling(job, objective)))
