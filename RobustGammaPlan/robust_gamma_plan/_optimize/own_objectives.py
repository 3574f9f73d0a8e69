"""The user's own objectives as terms, and how much they may weigh against the goals."""

from dataclasses import replace
from typing import Any

from .._evaluate.job import Job
from .._spec.objective import Objective, Tissue, penalty
from .optimiser import Optimiser
from .terms import Term

# In objective scales, all objectives together: well under the multiplier that a goal near its bound may have.
MOST_MULTIPLIER, MOST_MULTIPLIER_ALONE = 5, 0.5
MOST_GROWTH = 10  # of the weights, in one round


def raises_dose(job: Job) -> bool:
    """Whether any of the user's objectives asks for dose."""
    return any(asked.weight and asked.asks_for_dose for asked in job.spec.objectives)


class OwnObjectives:
    """One factor on all their weights keeps them from overruling a goal, and leaves their ratios alone."""

    def __init__(self, job: Job, optimiser: Optimiser[Any], has_goals: bool) -> None:
        self._job, self._optimiser, self._has_goals, self._factor = job, optimiser, has_goals, 1.0
        self._asked = [asked for asked in job.spec.objectives if asked.weight]
        self._regions = [
            optimiser.region(
                job.case.structure(one.structure), one.over != "nominal" and job.spec.uses_scenarios
            )
            for one in self._asked
        ]
        self.hold_back()

    def terms(self) -> list[Term]:
        return [
            Term(
                penalty(
                    self._lightened(asked), Tissue(r.shares, r.volumes_cc.sum(), self._job.spec.fractions)
                ),
                r,
                each_fraction=asked.over == "fractions",
            )
            for asked, r in zip(self._asked, self._regions, strict=True)
        ]

    def _lightened(self, asked: Objective) -> Objective:
        return replace(asked, weight=asked.weight * self._factor)

    def warnings(self) -> list[str]:
        found = []
        if any(not term.objective.is_convex for term in self.terms()):
            found.append("Some objectives are not convex, so the optimum is local and no gap is claimed.")
        if self._factor < 1 and self._job.spec.automatic:
            found.append(
                f"The objectives count with {self._factor:.2g} of their weights, so that the goals "
                "still hold. To solve them alone, turn automatic off."
            )
        return found

    def hold_back(self) -> None:
        """Set the factor by their multiplier on the plan as it is now."""
        if not (self._asked and self._has_goals):
            return
        optimiser, job = self._optimiser, self._job
        pairs = zip(self.terms(), optimiser.doses(self._regions), strict=True)
        multiplier = sum(optimiser.risk_model.multiplier_of(term, doses) for term, doses in pairs)
        multiplier *= max(job.prescription.doses_gy.values())
        most = optimiser.objective_scale * (MOST_MULTIPLIER if job.spec.automatic else MOST_MULTIPLIER_ALONE)
        self._factor = min(self._factor * most / max(multiplier, most / MOST_GROWTH), 1)
