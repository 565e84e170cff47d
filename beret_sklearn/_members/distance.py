"""Distance correlation (Székely, Rizzo and Bakirov 2007), by the cheapest route for the data."""

from abc import abstractmethod

import numpy as np

from .._limits import MODERATE_ROWS
from .._ranking.side import Side, per_side
from .._tails.gamma import GammaTail, limit_tail, three_moment_tail
from .._tails.invariants import (
    ScalarInvariants,
    cell_invariants,
    distance_invariants,
    feature_invariants,
    gram_invariants,
)
from .._tails.margins import pair_skew
from .._tails.moments import Invariants
from .._types import Floats, Ints
from . import products
from .base import LevelKernel, Member, inverted
from .kernels import (
    distance_gram,
    distance_levels,
    distance_low_rank,
    mean_distances,
)
from .zeta import Zeta


def distance_correlation(x: Side, y: Side) -> Member:
    if x.is_scalar and y.is_scalar:
        return _ScalarDistance(x, y)
    return _GramDistance(x, y) if x.n <= MODERATE_ROWS else _LandmarkDistance(x, y)


def correlation_of(product: Floats, normaliser: Floats | float) -> Floats:
    squared = product / normaliser
    # The root would magnify the rounding left in an exact zero.
    return np.sqrt(np.where(squared > 1e-14, np.minimum(squared, 1.0), 0.0))


class _Distance(Member):
    names = ("dcor",)
    normaliser: Floats | float
    offset = 0.0  # a constant part of the product that _products leaves out

    @abstractmethod
    def _products(self, permutations: Ints) -> Floats: ...

    @abstractmethod
    def _null(self) -> GammaTail: ...

    def statistics(self, permutations: Ints) -> Floats:
        return self.from_products(self._products(permutations)[:, None])

    def from_products(self, products: Floats) -> Floats:
        return correlation_of(products + self.offset, self.normaliser)

    def log_tail(self, statistics: Floats) -> Floats:
        sums = statistics**2 * self.normaliser - self.offset
        return self._null().log_sf(sums, pair_skew(self.x, self.y))


class _ScalarDistance(_Distance):
    def __init__(self, x: Side, y: Side) -> None:
        super().__init__(x, y)
        self.cost = 3 * x.n * np.log2(x.n)
        self.normaliser = np.sqrt(line_invariants(x)[0].square * line_invariants(y)[0].square)

    def _products(self, permutations: Ints) -> Floats:
        x, y = self.x, self.y
        if x.is_classes and y.is_classes:
            table = Zeta(x, y, [1])
            return table.statistics(permutations)[:, 0] / table.factors
        if x.is_classes:
            x, y, permutations = y, x, inverted(permutations)
        ascending = np.repeat(distance_levels(x).values, x.levels.counts)[None]
        return products_with_line(ascending, np.take(permutations, x.levels.order, axis=1), y)

    def _null(self) -> GammaTail:
        return three_moment_tail(line_invariants(self.x), line_invariants(self.y), self.x.n)

    def level_kernels(self) -> list[tuple[LevelKernel, LevelKernel]]:
        return [(distance_levels(self.x), distance_levels(self.y))]


class _GramDistance(_Distance):
    def __init__(self, x: Side, y: Side) -> None:
        super().__init__(x, y)
        self.cost = x.n**2 / (6 if _is_line(x) or _is_line(y) else 1)
        self.normaliser = np.sqrt(_squared_norm(x) * _squared_norm(y))

    def _products(self, permutations: Ints) -> Floats:
        x, y = self.x, self.y
        if _is_line(x):
            x, y, permutations = y, x, inverted(permutations)
        if _is_line(y):
            values = distance_levels(y).values[y.levels.codes]
            return products.gram_by_line(distance_gram(x), values, permutations)
        return products.gram_by_gram(distance_gram(x), distance_gram(y), permutations)

    def _null(self) -> GammaTail:
        return limit_tail(_whole_invariants(self.x), _whole_invariants(self.y), self.x.n)


class _LandmarkDistance(_Distance):
    is_approximate = True

    def __init__(self, x: Side, y: Side) -> None:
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


def products_with_line(ascending: Floats, rows: Ints, y: Side) -> Floats:
    """For each listing of a scalar y's ``rows``, its product with the ``ascending`` x values."""
    return products.line_by_levels(
        ascending, rows, y.levels.codes, distance_levels(y).values, _level_means(y), y.is_classes
    )


@per_side
def line_invariants(side: Side) -> ScalarInvariants:
    if side.is_classes:
        return cell_invariants(side.levels.counts)
    return distance_invariants(side.levels.values, side.levels.counts)


@per_side
def _level_means(side: Side) -> Floats:
    return mean_distances(distance_levels(side), side.levels.counts)


@per_side
def _whole_invariants(side: Side) -> Invariants:
    return line_invariants(side)[0] if side.is_scalar else gram_invariants(distance_gram(side))


@per_side
def _landmark_invariants(side: Side) -> Invariants:
    return feature_invariants(distance_low_rank(side).features)[0]


def _is_line(side: Side) -> bool:
    """Two classes are one unit apart on a line too."""
    return side.is_scalar and (not side.is_classes or side.n_cells == 2)


@per_side
def _squared_norm(side: Side) -> float:
    if _is_line(side):
        return float(line_invariants(side)[0].square)
    return float(np.einsum("ij,ij->", distance_gram(side), distance_gram(side)))
