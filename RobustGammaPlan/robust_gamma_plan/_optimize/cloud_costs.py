"""Terms as a cost on a static dose cloud, for Newton's method."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

from .._uncertainty.ensemble import Courses
from .._uncertainty.envelope import Envelope
from .._uncertainty.sampling import Nominal, Sampling
from .problem import CloudTerm, Cost, Criterion
from .risk_model import RiskModel
from .terms import Region, Term


class CloudCosts:
    """A region keeps its nodes from one cost to the next, and with them the dose rates there."""

    def __init__(self, risk_model: RiskModel) -> None:
        self._risk_model, self._samplings = risk_model, WeakKeyDictionary[Region, Sampling]()

    def sampling(self, region: Region) -> Sampling:
        if region not in self._samplings:
            ensemble = self._risk_model.job.ensemble
            self._samplings[region] = (
                ensemble.courses(region.name, region.points_mm, region.lattice_mm)
                if region.moves
                else Nominal(region.points_mm)
            )
        return self._samplings[region]

    def cost(self, terms: Sequence[Term], share: float = 1) -> Cost:
        """Over that share of the scenarios."""
        criteria = self._risk_model.criteria(terms, share)
        return Cost([Criterion([self._on_cloud(term) for term in own], risk) for own, risk in criteria])

    def _on_cloud(self, term: Term) -> CloudTerm:
        sampling, pooling = self.sampling(term.region), self._risk_model.pooling(term)
        if term.each_fraction and isinstance(sampling, Courses):
            sampling = sampling.fractions
        return CloudTerm(term.objective, Envelope(sampling, pooling) if pooling else sampling)
