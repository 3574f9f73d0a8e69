"""An earlier course from a dose volume in the scene. The node's transform is its registration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._anatomy.case import Case
from ..._errors import InputError
from ..._io.prior_dose import with_prior_course
from ..._io.registration import checked_rigid
from .geometry import linear_to_world
from .identity import are_two_people, patient_words
from .scene_in import read_dose_node


def stranger_warning(node: Any, anatomy: Sequence[Any]) -> str:
    """Nothing, unless the dose's file names another patient than the contours' or the image's."""
    if not any(are_two_people(node, own) for own in anatomy):
        return ""
    return (
        f"The prior dose has another patient ID or name than the contours, {patient_words(node)}; "
        "check that it is this patient's."
    )


def with_prior_node(
    case: Case, anatomy: Sequence[Any], node: Any, fractions: int | None = None, **settings: Any
) -> Case:
    """`anatomy` are the nodes that the case was read from."""
    if node is None:
        raise InputError("The dose of an earlier course has been deleted; remove that course.")
    if (matrix := linear_to_world(node)) is None:
        raise InputError(f"{node.GetName()!r} is under a warp; give it a rigid transform, or harden that.")
    checked_rigid(matrix, f"The transform of {node.GetName()!r}")
    # Its points are read where the transform puts them.
    registration = np.eye(4) if node.GetParentTransformNode() else None
    dose = read_dose_node(node)
    # What is read from under a transform names no patient, so the nodes are asked instead.
    if warning := stranger_warning(node, anatomy):
        case = replace(case, _source=case._source.warned(warning))
        dose = replace(dose, source=replace(dose.source, identity={}))  # or it would be said twice
    return with_prior_course(case, dose, fractions, registration=registration, **settings)
