"""An earlier course from a dose volume in the scene. The node's transform is its registration."""

from typing import Any

import numpy as np

from ..._anatomy.case import Case
from ..._errors import InputError
from ..._io.prior_dose import with_prior_course
from ..._io.registration import checked_rigid
from .geometry import linear_to_world
from .scene_in import read_dose_node


def with_prior_node(case: Case, node: Any, fractions: int | None = None, **settings: Any) -> Case:
    if node is None:
        raise InputError("The dose of an earlier course has been deleted; remove that course.")
    if (matrix := linear_to_world(node)) is None:
        raise InputError(f"{node.GetName()!r} is under a warp; give it a rigid transform, or harden that.")
    checked_rigid(matrix, f"The transform of {node.GetName()!r}")
    # Its points are read where the transform puts them.
    registration = np.eye(4) if node.GetParentTransformNode() else None
    return with_prior_course(case, read_dose_node(node), fractions, registration=registration, **settings)
