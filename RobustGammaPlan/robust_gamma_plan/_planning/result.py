"""What planning gives back."""

from dataclasses import dataclass, field
from typing import Any

from .._anatomy.grid import Grid, Volume
from .._evaluate.evaluation import Evaluation
from .._evaluate.maps import DoseMaps
from .._modalities.gamma_knife.delivery import GammaKnifeDelivery, Shot
from .._records import to_plain
from .._spec.plan_spec import PlanSpec
from .._version import NOTICE, VERSION


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that is needed to recompute a plan's dose, without the case."""

    delivery: GammaKnifeDelivery
    patches: tuple[Grid, ...]  # finest first
    grid: Grid


@dataclass(frozen=True, eq=False)
class PlanResult:
    """A deliverable plan, and how it fares in fresh simulated treatments. Made by `plan`."""

    spec: PlanSpec
    warnings: tuple[str, ...]
    _recipe: Recipe = field(repr=False)
    _evaluation: Evaluation = field(repr=False)
    _maps: DoseMaps = field(repr=False)
    _facts: dict[str, Any] = field(repr=False)

    @property
    def dose(self) -> Volume:
        """Gy over the whole course, with the patient exactly in place."""
        return self._maps.nominal

    @property
    def expected_dose(self) -> Volume:
        """The mean over treatments of what each voxel of the patient gets."""
        return self._maps.expected

    @property
    def dose_sigma(self) -> Volume:
        """The standard deviation over treatments of what each voxel of the patient gets."""
        return self._maps.sigma

    @property
    def shots(self) -> tuple[Shot, ...]:
        return self._recipe.delivery.listed()

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        evaluation, delivery = self._evaluation, self._recipe.delivery
        return to_plain(
            {
                "notice": NOTICE,
                "version": VERSION,
                "structures": evaluation.structures,
                "targets": evaluation.targets,
                "goals": evaluation.goals,
                "beam_on_min": delivery.beam_on_min,
                "shots": len(delivery.shots),
                "isocentres": len(delivery.isocentres),
                "dose_rate_gy_per_min": delivery.engine.dose_rate_gy_per_min,
                **self._facts,
                "warnings": self.warnings,
            }
        )
