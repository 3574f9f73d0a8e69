"""Phantoms and independent checks that several tests and benchmarks share."""

import csv
import json
import os
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from robust_gamma_plan import Case, Grid, PlanSpec, Structure, Target, Volume, read_case, read_dose
from robust_gamma_plan._anatomy.contours import rasterise
from robust_gamma_plan._anatomy.matter import Matter
from robust_gamma_plan._anatomy.outline import head_outline
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._evaluate.dose_field import DoseField
from robust_gamma_plan._evaluate.structure_dose import StructureDose
from robust_gamma_plan._spec.goal_text import parse_goal
from robust_gamma_plan._spec.goals import MEAN, Metric

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("RGP_TEST_DATA", ROOT.parent / "shared" / "data"))


@cache
def water_head():
    return ellipsoid("Body", (0, 0, 0), (70, 85, 75), spacing_mm=2.5)


@cache
def water_of(case):
    """The patient's outline, filled with water."""
    return Matter.water(head_outline(case))


def small_case():
    """A 0.25 cc tumour, left, anterior and superior of the centre, with a nerve beside it."""
    tumour = ellipsoid("Tumour", (20, -12, 8), (4.5, 3.5, 3.8))
    return Case((tumour, ellipsoid("Nerve", (27.5, -12, 8), (1.6, 3, 1.6)), water_head()))


def small_spec(**settings):
    return PlanSpec(**{"targets": [Target("Tumour", 14)], "scenarios": 64} | settings)


def values_at(volume, points_mm):
    """Plain SciPy, sharing no code with the planner's sampling."""
    indices = np.linalg.solve(volume.grid.steps_mm, (points_mm - volume.grid.origin_mm).T)
    return ndimage.map_coordinates(volume.values, indices, order=1)


def ball_points(centre_mm, radii_mm, count):
    """Random points in an ellipsoid, which owe nothing to a mask or to the planner's samples."""
    rng = np.random.default_rng(11)
    directions = rng.normal(size=(count, 3))
    lengths = np.cbrt(rng.random((count, 1))) / np.linalg.norm(directions, axis=1, keepdims=True)
    return centre_mm + lengths * directions * radii_mm


def shifted_pass_rate(dose, points_mm, prescription_gy, sd_mm, trials=1500):
    """How often 98 % of the points get the prescription under untruncated, independent normal shifts."""
    shifts = np.random.default_rng(7).normal(0, sd_mm, (trials, 3))
    return np.mean([np.mean(values_at(dose, points_mm + s) >= prescription_gy) >= 0.98 for s in shifts])


def ring_case():
    """A ring around a hole that is no target."""
    grid = Grid.covering((-14, -14, -4), (14, 14, 4), 0.5)
    x, y, z = grid.points_mm().T
    inside = np.hypot(np.hypot(x, y) - 9, z) < 3
    return Case((Structure("Tumour", Volume(inside.reshape(grid.shape), grid)), water_head()))


def metastases(count):
    """A case and its targets: lesions of 0.03 to 0.5 cc, at least 22 mm apart, given 18 to 22 Gy."""
    rng, centres = np.random.default_rng(5), []
    while len(centres) < count:
        centre = rng.uniform(-1, 1, 3)
        if centre @ centre < 1 and all(np.linalg.norm(centre * (55, 70, 58) - c) > 22 for c in centres):
            centres.append(centre * (55, 70, 58))
    sizes = np.random.default_rng(6).uniform(2, 4.5, (count, 1)) * (1, 1.15, 0.9)
    lesions = [ellipsoid(f"Met {i + 1}", centres[i], sizes[i]) for i in range(count)]
    return Case((*lesions, water_head())), [Target(s.name, 18 + 2 * (i % 3)) for i, s in enumerate(lesions)]


def prostate_case():
    rois = json.loads((DATA / "prostate/contours_LPS.json").read_text())
    polygons = {roi["structure_name"]: [np.array(c) for c in roi["LPS_contour_points"]] for roi in rois}
    return Case([Structure(name, rasterise(name, own, np.zeros((0, 3)))) for name, own in polygons.items()])


def analytic_errors(spacing):
    """For each of Nelms's cases on these slices: errors of the volume in %, and of mean, D95 and D5 in Gy."""
    folder, errors = DATA / "dvh-analytic", []
    for row in csv.DictReader((folder / "metrics.csv").read_text().splitlines()):
        if row["CT slice spacing (mm)"] == spacing:
            direction = "AntPost" if "AP" in row["Gradient direction"] else "SupInf"
            field = DoseField([read_dose(folder / f"dose/Linear_{direction}_{spacing}_Aligned.dcm")])
            case = read_case(folder / f"structures/{row['Structure name']}.dcm")
            shape = next(structure for structure in case.structures if not structure.is_empty)
            metrics = {"Dmean": MEAN, "D95": Metric("D", 95), "D5": Metric("D", 5)}
            doses = [
                StructureDose(shape, field).nominal(m) - float(row[key]) / 100 for key, m in metrics.items()
            ]
            errors.append([100 * (shape.volume_cc / float(row["Total Volume (cc)"]) - 1), *doses])
    return np.array(errors)


def tg119_case():
    return read_case(
        [DATA / f"tg119/{name}.nrrd" for name in ("OuterTarget", "Core", "BODY")], DATA / "tg119/ct.nrrd"
    )


def slow(*values):
    """These values of a test's one parameter run among the slow tests."""
    import pytest  # the benchmarks need none

    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def timed(work):
    """What it returns, and the seconds that it took."""
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def goal_of(text, prescription_gy=None, rank=None):
    goal = parse_goal(text, prescription_gy).goal
    return goal if rank is None else replace(goal, rank=rank)
