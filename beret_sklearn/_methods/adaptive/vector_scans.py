"""The adaptive method's two maxima for vectors: over pairs of cosines, and over projections.

Each class gives its formula. The tails are Bonferroni bounds, or come from permutations.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np
from scipy.special import log_ndtr

from ..._basis.on_rows import products_by_cell
from ..._basis.ranked_variable import RankedVariable
from ..._compiling import compiled, compiled_simd
from ..._null import moments
from ..._null.gamma import feature_tail, log_poisson_sf
from ..._null.invariants import FeatureInvariants, feature_invariants
from ..._null.margins import pair_skew
from ..._statistics.base import ProjectionStatistic
from ..._statistics.products import cross_product_blocks, inverted
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints
from ..beret.symmetry import count_tables
from .normal_limit import degree_penalty
from .vector_bases import (
    ProjectionBasis,
    axis_cells,
    basis_on,
    bundles,
    cosine_functions,
    projection_cells,
)
from .vector_sums import relative_to_mean

# Our choice:
_WAVES = 8  # the highest frequency

# For speed or memory only:
_MANY_ROWS = 512  # from here it pays to sum over each cell's rows before multiplying


class WaveScan(ProjectionStatistic):
    """The largest ``z**2 - 3 log(a b)`` between cosine a of an X axis and cosine b of a y axis."""

    names = ("wave",)
    is_quadratic = True

    def __init__(self, x: RankedVariable, y: RankedVariable) -> None:
        super().__init__(x, y)
        a, b = self.bases = _axis_waves(x), _axis_waves(y)
        self.penalties = degree_penalty(np.outer(_frequencies(y), _frequencies(x)))
        self.pairs = len(a.cells) * len(b.cells)
        self.cost = self.pairs * self.penalties.size * (x.n / 4 + 30)

    def evaluate(self, permutations: Ints) -> Floats:
        x, y = self.bases
        largest = np.zeros((len(permutations), *self.penalties.shape))
        for x_rows, y_rows in product(bundles(x), bundles(y)):
            start = 0
            for sums in cross_product_blocks(x.features(x_rows), y.features(y_rows), permutations):
                _raise_to_largest(largest[start : start + len(sums)], sums)
                start += len(sums)
        z_squared = relative_to_mean(largest**2, np.asarray(self.x.n**2 / (self.x.n - 1)))
        return (z_squared - self.penalties).max(axis=(1, 2))[:, None]

    def log_tail(self, statistics: Floats) -> Floats:
        """Return Bonferroni's bound over the terms, as a log p-value."""
        penalties, copies = np.unique(self.penalties.round(9), return_counts=True)
        z = np.sqrt(statistics + penalties)
        log_p = np.logaddexp(log_ndtr(-z), log_poisson_sf(z, pair_skew(self.x, self.y)))
        return _log_union(log_p + np.log(copies * self.pairs))


class SmoothScan(ProjectionStatistic):
    """The largest, over the projections, of the squared cosine products damped past ``bandwidth``.

    That is a Gaussian kernel on ranks: the cells of a binary expansion without their edges.
    """

    names = ("smooth",)
    is_quadratic = True

    def __init__(self, x: RankedVariable, y: RankedVariable, bandwidth: int) -> None:
        super().__init__(x, y)
        self.bandwidth = bandwidth
        a, b = self.bases = _damped_waves(x, bandwidth), _damped_waves(y, bandwidth)
        self.means = moments.mean(x.n * a.variances.sum(axis=1), x.n * b.variances.sum(axis=1), x.n)
        self.cost = len(self.means) * a.values.shape[2] * b.values.shape[2] * (x.n / 3 + 30)

    def evaluate(self, permutations: Ints) -> Floats:
        x, y = self.bases
        if len(x.cells) < len(y.cells):
            x, y, permutations = y, x, inverted(permutations)
        if len(permutations) == 1 and self.x.strata is None and self.x.n >= _MANY_ROWS:
            squares = _tabulated_squares(x, y, permutations[0])
        elif len(y.cells) > 1:
            squares = _paired_squares(x.cells, x.values, y.cells, y.values, permutations)
        else:  # one y for every projection, so a single pass serves many
            parts = [_squared_products(x.features(rows), y, permutations) for rows in bundles(x)]
            squares = np.hstack(parts).reshape(len(permutations), len(x.cells), -1).sum(axis=2)
        return relative_to_mean(squares, self.means).max(axis=1, keepdims=True)

    def log_tail(self, statistics: Floats) -> Floats:
        """Return Bonferroni's bound over the projections, as a log p-value."""
        x, y = (_damped_invariants(ranked, self.bandwidth) for ranked in (self.x, self.y))
        null = feature_tail(x, y, self.x.n)
        return _log_union(null.log_sf(statistics * self.means, pair_skew(self.x, self.y)))


def _tabulated_squares(x: ProjectionBasis, y: ProjectionBasis, permutation: Ints) -> Floats:
    moved = np.take(y.cells, permutation, axis=1)
    tables = count_tables(x.cells, moved, x.values.shape[1], y.values.shape[1]).astype(float)
    return np.sum((x.values.swapaxes(1, 2) @ tables @ y.values) ** 2, axis=(1, 2))[None]


def _squared_products(features: Floats, y: ProjectionBasis, permutations: Ints) -> Floats:
    """Return ``(permutations, features)``: the squared sums of products, added over the functions
    of a scalar y.
    """
    blocks: Iterable[Floats]
    if len(features) < _MANY_ROWS:
        blocks = cross_product_blocks(features, y.features(slice(1)), permutations)
    else:
        orders = np.take(inverted(permutations), np.argsort(y.cells[0], kind="stable"), axis=1)
        blocks = [products_by_cell(orders, y.counts[0], y.values[0].T, features)]
    return np.vstack([np.einsum("pba,pba->pa", sums, sums) for sums in blocks])


@compiled
def _raise_to_largest(largest: Floats, sums: Floats) -> None:
    """Raise ``largest[p]`` to the absolute ``sums``, which hold one tile of its shape for each pair
    of axes.
    """
    height, width = largest.shape[1:]
    for p in range(len(sums)):
        for row in range(sums.shape[1]):
            best = largest[p, row % height]
            for start in range(0, sums.shape[2], width):
                for a in range(width):
                    best[a] = max(best[a], abs(sums[p, row, start + a]))


@compiled_simd
def _paired_squares(
    x_cells: Ints, x_values: Floats, y_cells: Ints, y_values: Floats, permutations: Ints
) -> Floats:
    """Return the sum of squared feature products for each permutation and pair of projections."""
    n = permutations.shape[1]
    squares = np.zeros((len(permutations), len(x_cells)))
    x, y = np.empty((x_values.shape[2], n)), np.empty((y_values.shape[2], n))
    moved = np.empty(n)
    for j in range(len(x_cells)):
        for i in range(n):
            for a in range(len(x)):
                x[a, i] = x_values[j, x_cells[j, i], a]
            for b in range(len(y)):
                y[b, i] = y_values[j, y_cells[j, i], b]
        for p in range(len(permutations)):
            for b in range(len(y)):
                for i in range(n):
                    moved[i] = y[b, permutations[p, i]]
                for a in range(len(x)):
                    total = 0.0
                    for i in range(n):
                        total += x[a, i] * moved[i]
                    squares[p, j] += total * total
    return squares


def _log_union(log_p: Floats) -> Floats:
    return np.minimum(np.logaddexp.reduce(log_p, axis=1, keepdims=True), 0.0)


def _frequencies(ranked: RankedVariable) -> Floats:
    count = _axis_waves(ranked).values.shape[2]
    return np.ones(count) if ranked.is_classes else np.arange(1.0, count + 1)


@remembered
def _axis_waves(ranked: RankedVariable) -> ProjectionBasis:
    count = min(_WAVES, len(ranked.levels.counts) - 1) if ranked.is_scalar else _WAVES
    return basis_on(ranked, axis_cells(ranked), cosine_functions(count)).standardized()


@remembered
def _damped_waves(ranked: RankedVariable, bandwidth: int) -> ProjectionBasis:
    count = -(-3 * bandwidth // 2)  # later cosines would weigh under a tenth of the first
    damping = np.exp(-0.5 * (np.arange(1, count + 1) / bandwidth) ** 2)
    return basis_on(ranked, projection_cells(ranked), cosine_functions(count) * damping)


@remembered
def _damped_invariants(ranked: RankedVariable, bandwidth: int) -> FeatureInvariants:
    basis = _damped_waves(ranked, bandwidth)
    rows = slice(None if ranked.tied.any() else 1)  # without ties all projections are alike
    return feature_invariants(basis.values[rows], basis.counts[rows])
