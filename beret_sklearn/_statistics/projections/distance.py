"""Distance correlation with a vector X or y (Székely, Rizzo and Bakirov 2007).

Its square is ``sum(K * L) / sqrt(sum(K**2) sum(L**2))``, for the doubly centred distance matrices K
and L.
"""

from abc import abstractmethod

import numpy as np

from ..._basis.kernels import distance_gram, distance_low_rank
from ..._basis.ranked_variable import RankedVariable
from ..._null.gamma import GammaTail, limit_tail
from ..._null.invariants import (
    cell_invariants,
    distance_invariants,
    feature_invariants,
    gram_invariants,
    pick,
)
from ..._null.margins import pair_skew
from ..._null.moments import Invariants
from ..._utils.limits import MODERATE_ROWS
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints
from ..base import ProjectionStatistic
from ..paper import correlation_of
from . import products
from .products import inverted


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
        self.cost = x.n**2 / (6 if _is_line(x) or _is_line(y) else 1)
        self.normaliser = np.sqrt(_squared_norm(x) * _squared_norm(y))

    def _products(self, permutations: Ints) -> Floats:
        x, y = self.x, self.y
        if _is_line(x):
            x, y, permutations = y, x, inverted(permutations)
        if _is_line(y):
            values = y.scores[0] - y.levels.values[len(y.levels.values) // 2]
            return products.gram_by_line(distance_gram(x), values, permutations)
        return products.gram_by_gram(distance_gram(x), distance_gram(y), permutations)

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
    if not ranked.is_scalar:
        return gram_invariants(distance_gram(ranked))
    values, counts, whole = (
        ranked.levels.values,
        ranked.levels.counts,
        [0, len(ranked.levels.counts)],
    )
    if ranked.is_classes:
        return pick(cell_invariants(counts, np.array(whole)), 0)[0]
    return pick(distance_invariants(values, counts, np.array(whole)), 0)[0]


@remembered
def _landmark_invariants(ranked: RankedVariable) -> Invariants:
    return feature_invariants(distance_low_rank(ranked).features)[0]


def _is_line(ranked: RankedVariable) -> bool:
    """Two classes are one unit apart on a line too."""
    return ranked.is_scalar and (not ranked.is_classes or ranked.n_cells == 2)


@remembered
def _squared_norm(ranked: RankedVariable) -> float:
    if _is_line(ranked):
        return float(_whole_invariants(ranked).square)
    return float(np.einsum("ij,ij->", distance_gram(ranked), distance_gram(ranked)))
