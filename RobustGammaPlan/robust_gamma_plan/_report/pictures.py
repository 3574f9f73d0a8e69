"""The report's pictures: dose and σ in three planes through each target."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from html import escape

import numpy as np

from .._anatomy.structure import Structure
from .._arrays import Floats
from .._compute import map_each
from .._evaluate.prescription import Prescription
from .._planning.result import DoseResult, PlanResult
from .colours import DOSE_COLOURS, ISODOSE_COLOURS, LINE_COLOURS, SIGMA_COLOURS, round_top, scale_doses_gy
from .planes import VIEWS, Plane, Wash, colour_bar

MOST_PICTURED_TARGETS = 6


def pictures(result: DoseResult, structures: Sequence[Structure]) -> Iterable[str]:
    """`structures` are in the order of the histograms, whose colours their outlines take."""
    job, dose, asked = result._job, result.dose, result._job.prescription
    outlines = dict(zip(structures, LINE_COLOURS, strict=False))
    outlines |= {
        one: outlines.get(one, LINE_COLOURS[0])
        for one in structures
        if one.name in result._evaluation.targets
    }
    hottest_mm = dose.grid.to_mm(np.unravel_index(dose.values.argmax(), dose.grid.shape))
    places = [(t.name, _inside(t), np.ptp(t.bounds_mm, axis=0).max()) for t in job.targets]
    highest_gy = float(dose.values.max())
    volumes = (dose, result.wide_dose) if isinstance(result, PlanResult) else (dose,)
    sigma = Wash([result.dose_sigma], SIGMA_COLOURS, round_top(float(result.dose_sigma.values.max())), {})
    heading, caption = "Dose", "As planned."
    if job.has_errors:
        heading, caption = (
            "Dose and σ",
            "Above: the planned dose. Below: its standard deviation over treatments.",
        )
    for name, centre_mm, size_mm in places[:MOST_PICTURED_TARGETS] or [("the hottest point", hottest_mm, 60)]:
        own_gy = asked.covered_gy.get(name) or scale_doses_gy(result.summary, highest_gy)[0]
        lines = _isodoses(own_gy, _touching(result, name), asked)
        wash = Wash(volumes, DOSE_COLOURS, round_top(highest_gy), lines, isinstance(result, PlanResult))
        width_mm = 1.4 * size_mm + 24
        cut = partial(Plane, centre_mm=centre_mm, width_mm=width_mm, image=job.case.image, outlines=outlines)
        planes = map_each(cut, list(VIEWS))
        levels_shown = {_level(gy, asked.prescriptions_gy.get(name)): c for gy, c in lines.items()}
        yield (
            f'<div class="whole"><h2>{heading} around {escape(name)}</h2><small>{width_mm:.0f} mm across. '
            f"{caption} Hatched where it is not known.</small>"
            f'<div class="key">Isodoses: {key(levels_shown)}</div>'
            f'<div class="key">Outlines: {key({one.name: c for one, c in outlines.items()})}</div>'
            f"{_row(planes, wash)}{_row(planes, sigma) if job.has_errors else ''}</div>"
        )


def _row(planes: Sequence[Plane], wash: Wash) -> str:
    figures = map_each(lambda plane: plane.figure(wash), planes)
    return f'<div class="row">{"".join(figures)}</div>{colour_bar(wash)}'


def _inside(target: Structure) -> Floats:
    """Its centre, or its nearest point if the centre lies outside, as that of a ring or a pair does."""
    if target.contains(target.centre_mm[None])[0]:
        return target.centre_mm
    points = target.samples_mm(count=2000)
    return points[np.linalg.norm(points - target.centre_mm, axis=1).argmin()]


def _touching(result: DoseResult, name: str) -> set[float]:
    """The doses that cover the targets that share an isodose with this one."""
    return {result._job.prescription.covered_gy[other] for other in result._evaluation.merged.get(name, ())}


def _level(dose_gy: float, prescription_gy: float | None) -> str:
    return f"{dose_gy:.4g} Gy" + (f" ({100 * dose_gy / prescription_gy:.0f} %)" if prescription_gy else "")


def _isodoses(own_gy: float, others_gy: set[float], asked: Prescription) -> dict[float, str]:
    """The dose that covers the target in white, its neighbours', and the two that its style is read by."""
    if asked.style == "stereotactic":
        usual_gy = {own_gy / 2, own_gy / 4}
    else:  # the 95 % isodose is there either way
        prescription_gy = own_gy / asked.covering_share
        usual_gy = {prescription_gy / 2, 0.95 * own_gy if asked.prescribe == "coverage" else prescription_gy}
    further = sorted({*sorted(others_gy)[-2:], *usual_gy} - {own_gy})
    lines = dict(zip(further, ISODOSE_COLOURS, strict=False)) | {own_gy: "#ffffff"}
    return dict(sorted(lines.items(), reverse=True))


def key(colours: Mapping[str, str]) -> str:
    return " ".join(
        f'<span><i style="background:{c}"></i>{escape(text)}</span>' for text, c in colours.items()
    )
