"""The optimiser's scenarios, with the fractions folded in.

Of n fractions with doses d_k of probability w_k, the course has mean m = Σ w_k d_k and variance Var(d) / n.
So have the stand-in courses `m + (d_k − m) / √n`, which are linear in the cloud. The expectation of a
uniform-dose penalty over them is Fredriksson's (4) exactly, and n costs nothing.
A few fractions of a short table of moves are far from normal, so their few courses are listed instead.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation
from scipy.special import factorial

from .._arrays import Floats, Ints
from .._spec.error_model import ErrorModel
from .drawing import chances
from .sampling import Curvature, Linear, Moving, Sampling
from .scenarios import Scenarios

# Four shifts with the mean and covariance of a standard normal.
TETRAHEDRON = np.array([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
MOST_LISTED_COURSES = 16


@dataclass(frozen=True, eq=False)
class Courses:
    """Stand-in courses, from a sampling of single fractions that come in groups."""

    fractions: Sampling
    mixing: Floats  # [course, fraction] within a group

    @property
    def nodes_mm(self) -> Floats:
        return self.fractions.nodes_mm

    @property
    def sizes(self) -> Floats | None:
        return self.fractions.sizes

    def doses(self, cloud: Floats, scenarios: Ints) -> Floats:
        k = len(self.mixing)
        groups, group_of = np.unique(scenarios // k, return_inverse=True)
        doses = self.fractions.doses(cloud, (k * groups[:, None] + np.arange(k)).ravel())
        return (self.mixing.astype(np.float32) @ doses.reshape(len(groups), k, -1))[group_of, scenarios % k]

    def rows(self, scenarios: Ints, points: Ints) -> sparse.csr_array:
        k = len(self.mixing)
        # Neighbours in the list often share their group and point, and so their fractions' rows.
        is_new = (np.diff(scenarios // k, prepend=-1) != 0) | (np.diff(points, prepend=-1) != 0)
        fractions = (scenarios[is_new, None] // k * k + np.arange(k)).ravel()
        rows = self.fractions.rows(fractions, np.repeat(points[is_new], k))
        columns = k * (np.cumsum(is_new) - 1)[:, None] + np.arange(k)
        entries = self.mixing[scenarios % k].ravel(), columns.ravel(), np.arange(0, columns.size + 1, k)
        return sparse.csr_array(entries, shape=(len(points), len(fractions))) @ rows

    def add_adjoint(
        self, scenarios: Ints, gradients: Floats, curvatures: Floats | None, rows: Ints, out: Floats
    ) -> Curvature:
        """A course's curvature is shared out among its fractions, which overstates it a little."""
        k, mixing = len(self.mixing), self.mixing.astype(np.float32)
        pairs, pair_of = np.unique(np.column_stack([scenarios // k, rows]), axis=0, return_inverse=True)
        mixer: Floats = np.zeros((len(pairs), k, len(scenarios)), np.float32)
        mixer[pair_of.ravel(), :, np.arange(len(scenarios))] = mixing[scenarios % k]
        mixer, fractions = mixer.reshape(-1, len(scenarios)), (k * pairs[:, :1] + np.arange(k)).ravel()
        shared = None if curvatures is None else mixer @ curvatures
        return self.fractions.add_adjoint(
            fractions, mixer @ gradients, shared, np.repeat(pairs[:, 1], k), out
        )


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Single fractions, laid out as [systematic error, size of the random error, random error]."""

    scenarios: Scenarios
    shape: tuple[int, int, int]
    weights: Floats  # of the random errors
    fractions: int
    is_linear: bool
    listed: Floats | None = None  # the mixing, where the courses are real ones

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def probabilities(self) -> Floats:
        groups = self.shape[0] * self.shape[1]
        return np.tile(self.weights, groups) / groups

    def single_fractions(self, structure: str, points_mm: Floats, spacing_mm: float) -> Sampling:
        own = self.scenarios.own.get(structure)
        positions, sizes = own.apply(points_mm) if own else (points_mm, None)
        if self.is_linear:
            return Linear(points_mm, self.scenarios.moved(positions) - points_mm, sizes)
        return Moving(positions, self.scenarios, spacing_mm, sizes)

    def courses(self, structure: str, points_mm: Floats, spacing_mm: float) -> Sampling:
        fractions = self.single_fractions(structure, points_mm, spacing_mm)
        return fractions if self.mixing is None else Courses(fractions, self.mixing)

    @property
    def mixing(self) -> Floats | None:
        """From each group of single fractions to its stand-in courses."""
        if self.listed is not None:
            return self.listed
        spread, count = self.fractions**-0.5, len(self.weights)
        return None if count == 1 else (1 - spread) * self.weights + spread * np.eye(count)


def fold_fractions(
    courses: Scenarios, errors: ErrorModel, fractions: int, rng: np.random.Generator, is_linear: bool = False
) -> Ensemble:
    if not errors.varies_by_fraction:
        return Ensemble(courses, (len(courses), 1, 1), np.ones(1), fractions, is_linear)
    table = np.array([move.shift_mm for move in errors.random_moves] or [(0, 0, 0)], float)
    nodes = TETRAHEDRON if np.any(errors.random_sd_mm) else np.zeros((1, 3))
    weights = np.tile(chances(errors.random_moves) if errors.random_moves else 1.0, len(nodes)) / len(nodes)
    listed, ways = None, math.comb(fractions + len(table) - 1, fractions)
    if len(nodes) == 1 and len(table) < ways <= MOST_LISTED_COURSES:
        listed, weights = _every_course(weights, fractions)
        table = np.resize(table, (ways, 3))  # a group has as many rows as courses
    # Fewer systematic errors keep the work at about twice that of one fraction.
    count = min(max(2 * len(courses) // (len(errors.random_sd_factors) * len(weights)), 32), len(courses))
    is_systematic = (
        courses.own or courses.range_factors is not None or np.ptp(courses.transforms, axis=0).any()
    )
    count = count if is_systematic or len(nodes) > 1 else 1
    turned = nodes @ Rotation.random(count, rng).as_matrix() * errors.random_sd_mm
    shifts_mm = np.einsum("u,skx->sukx", errors.random_sd_factors, turned)[:, :, :, None] + table
    each = courses[np.repeat(np.arange(count), len(errors.random_sd_factors) * len(weights))]
    shape = count, len(errors.random_sd_factors), len(weights)
    return Ensemble(each.shifted(shifts_mm.reshape(-1, 3)), shape, weights, fractions, is_linear, listed)


def _every_course(probabilities: Floats, fractions: int) -> tuple[Floats, Floats]:
    """Each move's share of each course, padded to a square, and the courses' multinomial probabilities."""
    courses = list(itertools.combinations_with_replacement(range(len(probabilities)), fractions))
    counts = np.array([np.bincount(course, minlength=len(courses)) for course in courses])
    orders = factorial(fractions) / factorial(counts).prod(axis=1)
    return counts / fractions, orders * probabilities[np.array(courses)].prod(axis=1)
