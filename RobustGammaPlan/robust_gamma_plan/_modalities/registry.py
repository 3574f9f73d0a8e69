"""The modalities, by name. A new one is a folder and a line here."""

from dataclasses import replace
from typing import Any

from .._spec.error_model import ErrorModel
from .._spec.plan_spec import MODALITY_NAMES, PlanSpec
from .conformal.modality import Conformal
from .gamma_knife.modality import GammaKnife
from .gamma_knife_4c.modality import GammaKnife4c
from .imrt.modality import Imrt
from .modality import Modality
from .proton.modality import Protons

MODALITIES: dict[str, Modality[Any]] = {}


def register(modality: Modality[Any]) -> None:
    MODALITIES[modality.name] = modality
    MODALITY_NAMES[:] = MODALITIES


register(GammaKnife())
register(GammaKnife4c())
register(Protons())
register(Imrt())
register(Conformal())


def modality_of(spec: PlanSpec) -> Modality[Any]:
    return MODALITIES[spec.modality]


def has_gantry(spec: PlanSpec) -> bool:
    return "beams" in modality_of(spec).settings


def errors_of(spec: PlanSpec) -> ErrorModel:
    """With the range error that the modality has."""
    given, usual = spec.errors.range_sd_percent, modality_of(spec).range_sd_percent
    if usual is None:
        moves = tuple(
            replace(move, range_percent=0) if move.range_percent else move for move in spec.errors.moves
        )
        return replace(spec.errors, range_sd_percent=0, moves=moves)
    return replace(spec.errors, range_sd_percent=usual if given is None else given)
