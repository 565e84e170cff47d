"""Distance correlation with a vector X or y (Székely, Rizzo and Bakirov 2007).

Its square is ``sum(K * L) / sqrt(sum(K**2) sum(L**2))``, for the doubly centred distance matrices K
and L.
"""

from abc import abstractmethod

import numpy as np

from ..._basis.kernels import distance_gram, distance_low_rank, distinct_sample, probes_of
from ..._basis.ranked_variable import RankedVariable
from ..._null.gamma import GammaTail, limit_tail
from ..._null.invariants import feature_invariants, gram_invariants, scalar_invariants
from ..._null.margins import pair_skew
from ..._null.moments import Invariants
from ..._statistics import products
from ..._statistics.base import ProjectionStatistic
from ..._statistics.products import inverted
from ..._utils.limits import MODERATE_ROWS
from ..._utils.memo import cached_property, remembered
from ..._utils.types import Floats, Ints
from .scalar_distance import correlation_of

# For speed or memory only:
# With fewer rows or more columns, single precision gains little.
_ROUGH_ROWS, _ROUGH_COLUMNS = 256, 9


def distance_correlation(x: RankedVariable, y: RankedVariable) -> ProjectionStatistic:
    return _GramDistance(x, y) if x.n <= MODERATE_ROWS else _LandmarkDistance(x, y)


class _Distance(ProjectionStatistic):
    names = ("dcor",)
    normaliser: Floats | float
    offset = 0.0  # a constant part of the product that _products leaves out

    @abstractmethod
    def _products(self, permutations: Ints) -> Floats: ...

    @abstractmethod
    def _null(self) -> GammaTail: ...

    def evaluate(self, permutations: Ints) -> Floats:
        return correlation_of(self._products(permutations) + self.offset, self.normaliser)[:, None]

    def log_tail(self, statistics: Floats) -> Floats:
        sums = statistics**2 * self.normaliser - self.offset
        return self._null().log_sf(sums, pair_skew(self.x, self.y))


class _GramDistance(_Distance):
    def __init__(self, x: RankedVariable, y: RankedVariable) -> None:
        super().__init__(x, y)
        self.cost = x.n**2 / (6 if x.is_scalar or y.is_scalar else 1)
        self.normaliser = np.sqrt(_whole_invariants(x).square * _whole_invariants(y).square)

    def _products(self, permutations: Ints) -> Floats:
        x, y = self.x, self.y
        if _is_line(x) or (x.is_scalar and not _is_line(y)):
            x, y, permutations = y, x, inverted(permutations)
        if _is_line(y):
            values = y.scores[0] - y.levels.values[len(y.levels.values) // 2]
            return products.gram_by_line(distance_gram(x).lower, values, permutations)
        if y.is_classes:
            return products.gram_by_cells(
                distance_gram(x).lower, y.cells[0], np.eye(y.n_cells), permutations
            )
        return products.gram_by_gram(distance_gram(x), distance_gram(y), permutations)

    def evaluate_roughly(self, permutations: Ints) -> Floats:
        x, y = self.x, self.y
        if len(x.scores) < len(y.scores):
            x, y, permutations = y, x, inverted(permutations)
        offsets = np.diagonal(distance_gram(y).lower) / 2
        sums = products.gram_by_points(_single_precision_gram(x), y.scores, offsets, permutations)
        return correlation_of(sums, self.normaliser)[:, None]

    @cached_property
    def has_rough_form(self) -> bool:
        """Return whether single precision will do: not for raw values, which can have outliers, nor
        if repeated rows round alike.
        """
        x, y = self.x, self.y
        width = min(len(x.scores), len(y.scores))
        if not (x.standardize and 1 < width <= _ROUGH_COLUMNS and x.n >= _ROUGH_ROWS):
            return False
        return all(4 * len(distinct_sample(one.scores.T, x.n)) > 3 * x.n for one in (x, y))

    def _null(self) -> GammaTail:
        return limit_tail(_whole_invariants(self.x), _whole_invariants(self.y), self.x.n)


class _LandmarkDistance(_Distance):
    is_approximate = True

    def __init__(self, x: RankedVariable, y: RankedVariable) -> None:
        super().__init__(x, y)
        self.cost = distance_low_rank(x).features.size * distance_low_rank(y).features.shape[1] / 4
        a, b = _landmark_invariants(x), _landmark_invariants(y)
        self.normaliser = np.sqrt(a.square * b.square)
        # The many small eigenvalues that are dropped add little but their mean.
        dropped = distance_low_rank(x).trace * distance_low_rank(y).trace - a.trace * b.trace
        self.offset = max(float(dropped), 0.0) / (x.n - 1)

    def _products(self, permutations: Ints) -> Floats:
        return products.features_by_features(
            distance_low_rank(self.x).features, distance_low_rank(self.y).features, permutations
        )

    def _null(self) -> GammaTail:
        return limit_tail(_landmark_invariants(self.x), _landmark_invariants(self.y), self.x.n)


@remembered
def _whole_invariants(ranked: RankedVariable) -> Invariants:
    if ranked.is_scalar and (_is_line(ranked) or ranked.strata is None):
        return scalar_invariants(ranked)
    gram = distance_gram(ranked)
    return gram_invariants(gram, probes_of(ranked, gram))


@remembered
def _single_precision_gram(ranked: RankedVariable) -> Floats:
    return distance_gram(ranked).whole.astype(np.float32)


@remembered
def _landmark_invariants(ranked: RankedVariable) -> Invariants:
    return feature_invariants(distance_low_rank(ranked).features)[0]


def _is_line(ranked: RankedVariable) -> bool:
    """Return whether the distances are those of points on a line, as they are for
    two classes too.
    """
    return ranked.is_scalar and (not ranked.is_classes or ranked.n_cells == 2)
