"""Each modality's planner: from a job and its sites to a delivery and an optimality gap."""

from collections.abc import Callable, Sequence

from .._modalities.gamma_knife.delivery import GammaKnifeDelivery
from .._spec.plan_spec import Modality
from .gamma_knife.helmet_planner import plan_helmet_shots
from .gamma_knife.planner import plan_gamma_knife
from .job import Job, Progress

Planner = Callable[[Job, Sequence[Sequence[int]], Progress], tuple[GammaKnifeDelivery, float | None]]
PLANNERS: dict[Modality, Planner] = {"gamma-knife": plan_gamma_knife, "gamma-knife-4c": plan_helmet_shots}
