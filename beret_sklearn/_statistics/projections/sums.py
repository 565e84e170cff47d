"""The adaptive method's three sums for vectors: ``sum(K * L)`` over its permutation mean.

This is HSIC (Gretton and others 2005), with a linear, a quadratic and a Gaussian kernel on the
ranks.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist, pdist

from ..._basis.kernels import Similarity, centred_gram, distinct_sample, low_rank
from ..._basis.ranked_variable import RankedVariable
from ..._null import moments
from ..._null.gamma import feature_tail, limit_tail
from ..._null.invariants import FeatureInvariants, feature_invariants, gram_invariants
from ..._null.margins import pair_skew
from ..._utils.limits import MODERATE_ROWS
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints
from ..base import ProjectionStatistic
from . import products
from .bases import axis_cells, basis_on, line_and_parabola
from .linear import centred_columns

# Fitted by simulation; benchmarks/power.py measures the effect:
_NEIGHBOUR_SHARE = 0.1  # the quantile of squared distances that is the Gaussian kernel's width

# Conventions:
_NEIGHBOUR_RANK = 64  # of its approximation in large samples


FeatureMap = Callable[[RankedVariable], Floats]


def linear(x: RankedVariable, y: RankedVariable) -> ProjectionStatistic:
    """All squared correlations between the columns' scores."""
    return _FeatureSum(x, y, "linear", _linear_features)


def quadratic(x: RankedVariable, y: RankedVariable) -> ProjectionStatistic:
    """All squared correlations between lines and parabolas in the ranks of the axes."""
    return _FeatureSum(x, y, "quadratic", _quadratic_features)


def neighbours(x: RankedVariable, y: RankedVariable) -> ProjectionStatistic:
    """Whether rows close in X are close in y, by a narrow Gaussian kernel on the ranks."""
    if x.n <= MODERATE_ROWS:
        return _GramSum(x, y)
    member = _FeatureSum(x, y, "neighbours", _neighbour_features)
    member.is_approximate = True
    return member


class _FeatureSum(ProjectionStatistic):
    is_quadratic = True

    def __init__(
        self, x: RankedVariable, y: RankedVariable, name: str, feature_map: FeatureMap
    ) -> None:
        super().__init__(x, y)
        self.names, self.feature_map = (name,), feature_map
        a, b = self.features = feature_map(x), feature_map(y)
        self.cost = x.n * b.shape[1] * (2 + a.shape[1] / 4)
        self.mean = moments.mean(np.einsum("ij,ij", a, a), np.einsum("ij,ij", b, b), x.n)

    def evaluate(self, permutations: Ints) -> Floats:
        sums = products.features_by_features(*self.features, permutations)
        return relative_to_mean(sums, self.mean)[:, None]

    def log_tail(self, statistics: Floats) -> Floats:
        x, y = (_invariants_of(ranked, self.feature_map) for ranked in (self.x, self.y))
        null = feature_tail(x, y, self.x.n)
        return null.log_sf(statistics * self.mean, pair_skew(self.x, self.y))


class _GramSum(ProjectionStatistic):
    names = ("neighbours",)
    is_quadratic = True

    def __init__(self, x: RankedVariable, y: RankedVariable) -> None:
        super().__init__(x, y)
        self.cost = x.n**2
        self.grams = _neighbour_gram(x), _neighbour_gram(y)
        self.mean = moments.mean(np.trace(self.grams[0]), np.trace(self.grams[1]), x.n)

    def evaluate(self, permutations: Ints) -> Floats:
        sums = products.gram_by_gram(*self.grams, permutations)
        return relative_to_mean(sums, self.mean)[:, None]

    def log_tail(self, statistics: Floats) -> Floats:
        null = limit_tail(_neighbour_invariants(self.x), _neighbour_invariants(self.y), self.x.n)
        return null.log_sf(statistics * self.mean, pair_skew(self.x, self.y))


def relative_to_mean(sums: Floats, mean: Floats) -> Floats:
    """With the rounding left in an exact zero cleared, so that equal draws count as equal."""
    ratios = sums / np.where(mean > 1e-20, mean, np.inf)
    return np.where(ratios > 1e-12, ratios, 0.0)


@remembered
def _invariants_of(ranked: RankedVariable, feature_map: FeatureMap) -> FeatureInvariants:
    return feature_invariants(feature_map(ranked))


@remembered
def _linear_features(ranked: RankedVariable) -> Floats:
    if ranked.is_classes:
        return _quadratic_features(ranked)
    columns = centred_columns(ranked)
    return np.ascontiguousarray(columns / columns.std(axis=0))


@remembered
def _quadratic_features(ranked: RankedVariable) -> Floats:
    return (
        basis_on(ranked, axis_cells(ranked), line_and_parabola())
        .standardized()
        .features(slice(None))
    )


def _neighbour_kernel(ranked: RankedVariable) -> tuple[Floats, Similarity]:
    points = np.ascontiguousarray(axis_cells(ranked)[: len(ranked.scores)].T, dtype=float)
    squares = pdist(distinct_sample(points, 256), "sqeuclidean")
    width = np.quantile(squares, _NEIGHBOUR_SHARE)

    def similarity(some: Floats, others: Floats) -> Floats:
        if ranked.is_classes:
            return (some == others.T).astype(float)
        distances = cdist(some, others, "sqeuclidean")
        return np.exp(np.divide(distances, -width, out=distances), out=distances)

    return points, similarity


@remembered
def _neighbour_gram(ranked: RankedVariable) -> Floats:
    points, similarity = _neighbour_kernel(ranked)
    return centred_gram(ranked, similarity(points, points))


@remembered
def _neighbour_invariants(ranked: RankedVariable) -> moments.Invariants:
    return gram_invariants(_neighbour_gram(ranked))


@remembered
def _neighbour_features(ranked: RankedVariable) -> Floats:
    return ranked.centred_within(low_rank(*_neighbour_kernel(ranked), _NEIGHBOUR_RANK).features)
