"""The report's account of the matter that the beams cross."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from .._anatomy.structure import Structure
from .._compute import map_each
from .._planning.result import DoseResult
from .colours import DENSEST_SHOWN, LINE_COLOURS
from .markup import table
from .pictures import key
from .planes import VIEWS, Plane

ORIGINS = {"given": "Given", "RTSTRUCT": "The RTSTRUCT", "assumed": "Assumed"}


def matter_section(result: DoseResult, structures: Sequence[Structure]) -> Iterable[str]:
    """`structures` are in the order of the histograms, whose colours their outlines take."""
    job, matter = result._job, result._job.matter
    if "density" not in result._volumes:
        return
    shown = [one for one in structures if one.name in job.prescription.covered_gy]
    shown += [one.structure for one in matter.overrides]
    colours = dict(zip(structures, LINE_COLOURS, strict=False))
    outlines = {one: colours.get(one, LINE_COLOURS[-1]) for one in shown}
    (low, high), target_mm = matter.density.grid.bounds_mm, job.targets[0].centre_mm
    width_mm = 1.05 * float(np.max(high - low))

    def figure(view: str) -> str:
        is_across = np.abs(VIEWS[view][:2]).any(axis=0)
        cut = partial(Plane, view, np.where(is_across, (low + high) / 2, target_mm), width_mm)
        return cut(matter.density, outlines, window=(0, DENSEST_SHOWN)).figure(None)

    yield (
        f'<div class="whole"><h2>What the beams cross</h2><small>The {matter.scale.quantity} relative to '
        f"water, from 0 (black) to {DENSEST_SHOWN:g} (white), through the first target; "
        f"{width_mm:.0f} mm across."
        f'</small><div class="key">Outlines: {key({one.name: c for one, c in outlines.items()})}</div>'
        f'<div class="row">{"".join(map_each(figure, list(VIEWS)))}</div></div>'
    )
    if matter.overrides:
        rows = [
            (
                one.structure.name,
                "As the CT shows it" if one.density is None else f"{one.density:.3f}",
                ORIGINS[one.origin],
                "Wherever it lies" if one.is_device else "Within the outline",
            )
            for one in matter.overrides
        ]
        yield table(("Override", matter.scale.quantity.capitalize(), "From", "Counts"), rows)
        yield "<small>Where two overlap, the smaller wins, which is the lower in this table.</small>"
