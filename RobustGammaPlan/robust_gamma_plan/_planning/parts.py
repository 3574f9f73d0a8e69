"""The parts of structures that targets and goals are judged in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._anatomy.algebra import difference, union, with_margin
from .._anatomy.case import Case
from .._anatomy.clearance import part_clear_of
from .._anatomy.grid import Volume
from .._anatomy.outline import Outline
from .._anatomy.structure import Structure
from .._errors import InputError
from .._evaluate.prescription import Prescription
from .._modalities.modality import Caveats
from .._spec.plan_spec import PlanSpec

BODY = "The body"
TOUCHING_MM = 1.5
LEAST_KEPT = 2 / 3  # of a target
FAR_MM, FAR_RING_MM = 20.0, 10.0


def body_of(outline: Outline) -> Structure:
    return Structure(BODY, Volume(outline.occupancy.values >= 0.5, outline.occupancy.grid))


def below_the_skin(
    asked: Prescription,
    case: Case,
    spec: PlanSpec,
    outline: Outline,
    devices: Sequence[Structure],
    usual_mm: float,
    caveats: Caveats,
) -> Prescription:
    """With each target that reaches into the build-up of photons cropped, as clinics do. A bolus is skin."""
    depth_mm = usual_mm if spec.skin_mm is None else spec.skin_mm
    if not depth_mm:
        return asked
    body, cropped = _body_under(outline, devices), dict[str, Structure]()
    has_own_errors = {case.structure(entry.name).name for entry in spec.errors.structures}
    for target in asked.target_structures:
        if spec.skin_mm is None and not _is_at_the_skin(target, body, depth_mm, asked.coverage):
            continue
        deep = part_clear_of(target, "", [(body, -depth_mm)])
        if deep is target:
            continue
        if deep is None or target.name in has_own_errors:
            why = "has errors of its own" if deep else f"lies all within {depth_mm:g} mm of the skin"
            caveats.warnings.append(
                f"{target.name} {why}, so it is judged up to the skin, where photons give little. "
                "Add a bolus."
            )
        else:
            cropped[target.name] = replace(deep, name=target.name, colour=target.colour)
            # Nobody who has not asked for it expects to lose so much, or any of an ablated tumour.
            is_gross = deep.volume_cc < LEAST_KEPT * target.volume_cc or asked.style == "stereotactic"
            is_doubt = is_gross and spec.skin_mm is None
            (caveats.doubts if is_doubt else caveats.warnings).append(
                f"{target.name} reaches into the build-up, so all its figures are of the part that lies "
                f"{depth_mm:g} mm or more below the skin: {deep.volume_cc:.3g} of its {target.volume_cc:.3g} "
                "cc. The rest gets less; to treat it, add a bolus."
                + (" To accept that, state the depth below the skin." if is_doubt else "")
            )
    structures = [cropped.get(one.name, one) for one in asked.structures]
    return replace(asked, structures=structures, skin_mm=dict.fromkeys(cropped, depth_mm), skin=body)


def _is_at_the_skin(target: Structure, body: Structure, depth_mm: float, coverage: float) -> bool:
    """It touches the skin, or has far more in the build-up than the coverage lets go."""
    depths_mm = -body.distance_mm(target.samples_mm(count=20_000), depth_mm)
    return bool(
        np.mean(depths_mm < TOUCHING_MM) > 0.002 or np.mean(depths_mm < depth_mm) > 1.5 * (1 - coverage)
    )


def _body_under(outline: Outline, devices: Sequence[Structure]) -> Structure:
    if not devices:
        return body_of(outline)
    occupancy, room = outline.occupancy, 10
    inside = np.pad(occupancy.values >= 0.5, room)
    grid = occupancy.grid.window((-room,) * 3, inside.shape)
    for device in devices:
        box, window = grid.part_within(*device.bounds_mm)
        inside[box] |= device.contains(window.points_mm()).reshape(window.shape)
    # A contour of a bolus seldom lies quite on the skin.
    return Structure(BODY, Volume(inside | ndimage.binary_closing(inside), grid))


def far_name(target: str) -> str:
    return f"Tissue 2 cm from {target}"


def with_far_tissue(asked: Prescription, outline: Outline | None) -> Prescription:
    """For goals on D2cm: the patient from 2 cm beyond all targets on. With no outline, a ring stands in."""
    named = {goal.structure for goal in asked.dose_goals}
    names = [far_name(target.name) for target in asked.targets if far_name(target.name) in named]
    if not names:
        return asked
    targets = union(asked.target_structures)

    def grown(margin_mm: float) -> Structure:
        return with_margin(targets, np.full((2, 3), margin_mm), grows=True)

    far = difference(body_of(outline) if outline else grown(FAR_MM + FAR_RING_MM), grown(FAR_MM))
    if far.is_empty:
        raise InputError("No part of the patient lies 2 cm from the targets; remove the goal on D2cm.")
    return replace(asked, derived=[*asked.derived, *(replace(far, name=name) for name in names)])
