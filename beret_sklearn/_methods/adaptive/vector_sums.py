"""The adaptive method's three sums for vectors: ``sum(K * L)`` over its permutation mean.

This is HSIC (Gretton and others 2005), with a linear, a quadratic and a Gaussian kernel on the
ranks.
"""

from collections.abc import Callable
from math import ceil, floor

import numpy as np
from scipy.spatial.distance import pdist

from ..._basis.kernels import Gram, Kernel, centred_gram, distinct_sample, low_rank, probes_of
from ..._basis.ranked_variable import RankedVariable
from ..._null import moments
from ..._null.gamma import feature_tail, limit_tail
from ..._null.invariants import (
    FeatureInvariants,
    feature_invariants,
    gram_invariants,
    scalar_invariants,
    tabulated_invariants,
)
from ..._null.margins import pair_skew
from ..._statistics import products
from ..._statistics.base import ProjectionStatistic
from ..._statistics.products import inverted
from ..._utils.limits import MODERATE_ROWS
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints
from ..beret.linear import centred_columns
from .vector_bases import axis_cells, basis_on, line_and_parabola

# Our choice after trials; benchmarks/power.py checks these values only:
_NEIGHBOUR_SHARE = 0.1  # the quantile of squared distances that is the Gaussian kernel's width

# Our choice:
_NEIGHBOUR_RANK = 64  # of its approximation in large samples


FeatureMap = Callable[[RankedVariable], Floats]


def linear(x: RankedVariable, y: RankedVariable) -> ProjectionStatistic:
    """Return the member that sums the squared correlations between the columns' scores."""
    return _FeatureSum(x, y, "linear", _linear_features)


def quadratic(x: RankedVariable, y: RankedVariable) -> ProjectionStatistic:
    """Return the member that sums the squared correlations between lines and parabolas in the ranks
    of the axes.
    """
    return _FeatureSum(x, y, "quadratic", _quadratic_features)


def neighbours(x: RankedVariable, y: RankedVariable) -> ProjectionStatistic:
    """Return the member that asks whether rows close in X are close in y, by a narrow Gaussian
    kernel on the ranks.
    """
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
        self.cost = x.n**2 / (4 if x.is_scalar or y.is_scalar else 1)
        self.mean = moments.mean(_neighbour_trace(x), _neighbour_trace(y), x.n)

    def evaluate(self, permutations: Ints) -> Floats:
        x, y = self.x, self.y
        if x.is_scalar:
            x, y, permutations = y, x, inverted(permutations)
        if y.is_scalar:
            cells, kernel = _neighbour_table(y)
            sums = products.gram_by_cells(_neighbour_gram(x).lower, cells, kernel, permutations)
        else:
            sums = products.gram_by_gram(_neighbour_gram(x), _neighbour_gram(y), permutations)
        return relative_to_mean(sums, self.mean)[:, None]

    def log_tail(self, statistics: Floats) -> Floats:
        null = limit_tail(_neighbour_invariants(self.x), _neighbour_invariants(self.y), self.x.n)
        return null.log_sf(statistics * self.mean, pair_skew(self.x, self.y))


def relative_to_mean(sums: Floats, mean: Floats) -> Floats:
    """Return the sums over their mean, with the rounding in an exact zero cleared, so that equal
    draws count as equal.
    """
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


@remembered
def _neighbour_kernel(ranked: RankedVariable) -> Kernel:
    if ranked.is_classes:
        return Kernel.of_classes(ranked)
    points = axis_cells(ranked)[: len(ranked.scores)].T.astype(float)
    squares = np.sort(pdist(distinct_sample(points, 256), "sqeuclidean").astype(np.float32))
    place = _NEIGHBOUR_SHARE * (len(squares) - 1)  # np.quantile would take three times as long
    return Kernel(points, float(np.interp(place % 1, [0, 1], squares[[floor(place), ceil(place)]])))


@remembered
def _neighbour_table(ranked: RankedVariable) -> tuple[Ints, Floats]:
    """Return each row's place among a scalar's occupied cells, and the kernel between those."""
    _, rows, cells = np.unique(axis_cells(ranked)[0], return_index=True, return_inverse=True)
    return cells.astype(np.uint16), _neighbour_kernel(ranked).between(rows, rows)


def _neighbour_trace(ranked: RankedVariable) -> Floats:
    if ranked.is_scalar and ranked.strata is None:
        return _neighbour_invariants(ranked).trace
    return np.trace(_neighbour_gram(ranked).lower)


@remembered
def _neighbour_gram(ranked: RankedVariable) -> Gram:
    return centred_gram(ranked, _neighbour_kernel(ranked))


@remembered
def _neighbour_invariants(ranked: RankedVariable) -> moments.Invariants:
    if ranked.is_classes:
        return scalar_invariants(ranked)
    if ranked.is_scalar:
        cells, kernel = _neighbour_table(ranked)
        return tabulated_invariants(kernel, np.bincount(cells))
    gram = _neighbour_gram(ranked)
    return gram_invariants(gram, probes_of(ranked, gram))


@remembered
def _neighbour_features(ranked: RankedVariable) -> Floats:
    return ranked.centred_within(low_rank(_neighbour_kernel(ranked), _NEIGHBOUR_RANK).features)
