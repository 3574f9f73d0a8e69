"""All that the pipeline knows of each modality. A new one needs an entry here, and a name in the spec."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .._evaluate.dose_field import DoseField
from .._modalities.delivery import Delivery
from .._modalities.gamma_knife.delivery import GammaKnifeDelivery
from .._modalities.photon.delivery import PhotonDelivery
from .._modalities.proton.delivery import ProtonDelivery
from .._spec.plan_spec import Modality
from .gamma_knife.helmet_planner import plan_helmet_shots
from .gamma_knife.judging import assess_shots, static_field
from .gamma_knife.planner import plan_gamma_knife
from .gantry.closed_form import assess_with_moments
from .gantry.conformal import plan_conformal
from .gantry.imrt import plan_imrt
from .gantry.judging import assess_photons, recomputed_field
from .gantry.protons import plan_protons
from .job import Job, Progress
from .result import DoseResult

D = TypeVar("D", bound=Delivery)


@dataclass(frozen=True)
class Planner(Generic[D]):
    optimise: Callable[[Job, Progress], tuple[D, float | None]]  # with the optimality gap
    field: Callable[[Job, D], DoseField]
    assess: Callable[[Job, D, DoseField, Progress], DoseResult]
    load: Callable[[dict[str, Any]], D]
    resume: Callable[[Job, Progress, Delivery], tuple[D, float | None]] | None = None  # from a similar plan


PLANNERS: dict[Modality, Planner[Any]] = {
    "gamma-knife": Planner(
        plan_gamma_knife, static_field, assess_shots, GammaKnifeDelivery.from_plain, plan_gamma_knife
    ),
    "gamma-knife-4c": Planner(plan_helmet_shots, static_field, assess_shots, GammaKnifeDelivery.from_plain),
    "protons": Planner(plan_protons, recomputed_field, assess_with_moments, ProtonDelivery.from_plain),
    "imrt": Planner(plan_imrt, recomputed_field, assess_photons, PhotonDelivery.from_plain),
    "conformal": Planner(plan_conformal, recomputed_field, assess_photons, PhotonDelivery.from_plain),
}
