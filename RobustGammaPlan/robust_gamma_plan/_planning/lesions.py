"""The separate pieces of a target, each a lesion by itself."""

from dataclasses import replace

from .._anatomy.case import Case
from .._anatomy.pieces import GAP_MM, are_within, pieces_of
from .._anatomy.structure import Structure
from .._evaluate.prescription import Lesion, Prescription
from .._spec.plan_spec import PlanSpec, Target
from .._spec.style import MOST_RADIOSURGERY_FRACTIONS


def with_lesions(asked: Prescription, case: Case, spec: PlanSpec, warnings: list[str]) -> Prescription:
    """They are judged one by one. A target in one piece is a lesion under its own name."""
    lesions, taken = [], {structure.name for structure in case.structures}
    has_own_errors = {case.structure(entry.name).name for entry in spec.errors.structures}
    for target, whole in zip(asked.targets, asked.target_structures, strict=True):
        pieces = [whole] if _is_elective(whole, asked, spec) else pieces_of(whole)
        if len(pieces) > 1 and whole.name in has_own_errors:
            warnings.append(
                f"{whole.name} has errors of its own, so its {len(pieces)} pieces count as one lesion, and a "
                "small one may be missed unseen. Make each a structure."
            )
            pieces = [whole]
        for number, piece in enumerate(pieces, 1):
            name = whole.name if len(pieces) == 1 else f"{whole.name} #{number}"
            while len(pieces) > 1 and name in taken:
                name += "'"
            taken.add(name)
            lesions.append(Lesion(piece if len(pieces) == 1 else replace(piece, name=name), target))
    return replace(asked, lesions=lesions)


def _is_elective(target: Structure, asked: Prescription, spec: PlanSpec) -> bool:
    """In a long course, the pieces of a target beside another are what that one leaves of it."""
    others = [other for other in asked.target_structures if other is not target]
    return spec.fractions > MOST_RADIOSURGERY_FRACTIONS and any(
        are_within(target, one, GAP_MM) for one in others
    )


def lesion_by_lesion(asked: Prescription) -> Prescription:
    """They are planned one by one too."""
    targets = [Target(one.structure.name, one.target.prescription_gy) for one in asked.lesions]
    return replace(asked, targets=targets, whole_targets=asked.targets)
