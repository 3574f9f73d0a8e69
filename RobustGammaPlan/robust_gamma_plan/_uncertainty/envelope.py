"""Voxel-wise robustness: each point's pessimistic dose over all scenarios, as one scenario of its own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from .._arrays import Floats, Ints
from .sampling import Sampling

LEAST_SIGMA_GY = 1e-3  # keeps σ smooth where nothing varies


@dataclass(frozen=True, eq=False)
class Pooling(ABC):
    """The upper (`sign` 1) or lower (−1) end of each point's doses.

    It is convex in the way a penalty minds.
    """

    probabilities: Floats
    sign: int

    def pooled(self, doses: Floats) -> Floats:
        return self.sign * self._upper(self.sign * doses.astype(float))[None]

    def derivatives(self, doses: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """Over each point's scenarios: the gradient, and the Hessian as a diagonal less outer products."""
        return self._derivatives(self.sign * doses.astype(float))

    @abstractmethod
    def _upper(self, doses: Floats) -> Floats: ...

    @abstractmethod
    def _derivatives(self, doses: Floats) -> tuple[Floats, Floats, list[Floats]]: ...


@dataclass(frozen=True, eq=False)
class ChancePooling(Pooling):
    """Mean ± z σ. Chu et al., Phys Med Biol 50:5463 (2005)."""

    z: float

    def _sigma(self, doses: Floats) -> Floats:
        return np.sqrt(self.probabilities @ (doses - self.probabilities @ doses) ** 2 + LEAST_SIGMA_GY**2)

    def _upper(self, doses: Floats) -> Floats:
        return self.probabilities @ doses + self.z * self._sigma(doses)

    def _derivatives(self, doses: Floats) -> tuple[Floats, Floats, list[Floats]]:
        chance, sigma = self.probabilities[:, None], self._sigma(doses)
        score, scale = chance * (doses - self.probabilities @ doses) / sigma, self.z / sigma
        return chance + self.z * score, chance * scale, [chance * np.sqrt(scale), score * np.sqrt(scale)]


@dataclass(frozen=True, eq=False)
class WorstPooling(Pooling):
    """The extreme over the scenarios, rounded outward by at most `softness_gy × ln(scenarios)`."""

    softness_gy: float

    def _upper(self, doses: Floats) -> Floats:
        return self.softness_gy * logsumexp(doses / self.softness_gy, axis=0)

    def _derivatives(self, doses: Floats) -> tuple[Floats, Floats, list[Floats]]:
        weights = softmax(doses / self.softness_gy, axis=0)
        return weights, weights / self.softness_gy, [weights / np.sqrt(self.softness_gy)]


@dataclass(frozen=True, eq=False)
class Envelope:
    """A sampling with its scenarios pooled into one."""

    base: Sampling
    pooling: Pooling
    sizes = None

    @property
    def nodes_mm(self) -> Floats:
        return self.base.nodes_mm

    def doses(self, cloud: Floats, scenarios: Ints) -> Floats:
        return self.pooling.pooled(self._all_doses(cloud))

    def linearised(
        self, cloud: Floats, points: Ints, gradients: Floats
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The points' rows at this cloud, and the Hessian that the envelope adds under these gradients."""
        weights, diagonal, vectors = self.pooling.derivatives(self._all_doses(cloud)[:, points])
        p, s = np.nonzero((np.abs(weights) > 1e-7).T | (diagonal > 1e-7).T)
        rows, root = self.base.rows(s, points[p]), np.sqrt(np.abs(gradients))

        def by_point(values: Floats) -> sparse.csr_array:
            return (
                sparse.csr_array((values[s, p], (p, np.arange(len(p)))), shape=(len(points), len(p))) @ rows
            )

        added = sparse.diags_array(np.sqrt(diagonal[s, p]) * root[p]) @ rows
        taken = sparse.vstack([by_point(vector * root) for vector in vectors], format="csr")
        return by_point(weights), added.T.tocsr() @ added - taken.T.tocsr() @ taken

    def _all_doses(self, cloud: Floats) -> Floats:
        return self.base.doses(cloud, np.arange(len(self.pooling.probabilities)))
