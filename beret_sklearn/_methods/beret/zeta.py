"""Zeta, the paper's statistic for vectors, and its measure of dependence (section 2.3).

    B       = sum((S(ab) / n)**2) / (2**depth - 1)**2   of two scalars            (2)
    measure = the mean of B over m pairs of directions                            (9)
    zeta    = n * (2**depth - 1)**2 * measure                                     (10)

So zeta is the mean of xi, and each term is computed as in ``xi.py``. One loop fills the tables of
all projections from one permutation, which is what makes the test fast.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..._basis.ranked_variable import RankedVariable
from ..._compiling import compiled_simd
from ..._null.combine import NO_TEST
from ..._null.gamma import GammaTail, log_lattice_sf, three_moment_tail
from ..._null.invariants import ScalarInvariants, cell_invariants, pick
from ..._null.margins import pair_skew
from ..._statistics.base import ProjectionStatistic
from ..._utils.memo import remembered
from ..._utils.types import Array, Floats, Ints
from .symmetry import expected_tables, merge_cells
from .xi import has_chi_square_limit, log_chi_square_limit
from .zeta_null import projection_tail

# For speed or memory only:
_BUNDLE_ENTRIES = 8192  # 32 KB of counts, which stay in the first cache


class Zeta(ProjectionStatistic):
    """The paper's zeta at each of some depths, for one X and many permutations of y."""

    is_quadratic = True

    def __init__(self, x: RankedVariable, y: RankedVariable, depths: Sequence[int]) -> None:
        super().__init__(x, y)
        self.depths = np.array(depths)
        self.names = tuple(f"depth {depth}" for depth in depths)
        self.tied = x.tied | y.tied | (x.strata is not None)
        self.cost = len(self.tied) * (x.n + x.n_cells * y.n_cells)
        self.factors = 4.0**self.depths / x.n

        x_slots, y_slots, self.fan = _slots(x, y)
        # Tables are interleaved in bundles that fit the cache, to give the sums long loops.
        m, size = len(self.tied), x.n_cells * y.n_cells
        bundles = -(-m // max(1, _BUNDLE_ENTRIES // size))
        self.width = -(-m // bundles)
        self.entries = size * self.width
        self.x_slots = np.take(x_slots * np.uint32(self.width), x.cells)
        self.y_slots = np.take(y_slots * np.uint32(self.width), y.cells)

        self.expected = np.empty((bundles, 0))  # without ties the loop sums N**2 alone
        if self.tied.any():
            tables = expected_tables(x, y)
            laid_out = np.zeros((bundles * self.width, size))
            slots = (x_slots[:, None] + y_slots).ravel()
            laid_out[:m, slots] = tables.reshape(m, size) * self.tied[:, None]
            by_depth = [laid_out.reshape(bundles, -1, size).swapaxes(1, 2).reshape(bundles, -1)]
            for _ in range(x.depth - 1):
                by_depth.append(by_depth[-1].reshape(bundles, self.fan, -1).sum(axis=1))
            self.expected = np.hstack(by_depth)
        self.margin_terms = np.array(
            [
                (_margin_term(x, depth) + _margin_term(y, depth) - x.n**2 / 4**depth) @ ~self.tied
                for depth in depths
            ]
        )

    def evaluate(self, permutations: Ints) -> Floats:
        layout = self.width, self.entries, self.fan, self.x.depth
        sums = _squared_residuals(self.x_slots, self.y_slots, self.expected, *layout, permutations)
        products = (sums[:, self.depths - 1] - self.margin_terms) / len(self.tied)
        return np.where(products > 1e-18, products, 0.0) * self.factors  # (10)

    def measures(self) -> Floats:
        """Return the BERET measure of dependence at each depth."""
        return self.observed() / (self.x.n * (2.0**self.depths - 1) ** 2)  # (9), or (2) for scalars

    def null(self, depth: int) -> GammaTail:
        """Return the null distribution of the statistic at ``depth``, before its factor
        ``4**depth / n``.
        """
        x, y = self.x, self.y
        if x.is_scalar and y.is_scalar:
            return three_moment_tail(
                _scalar_invariants(x, depth), _scalar_invariants(y, depth), x.n
            )
        return projection_tail(x, y, depth)

    def log_tail(self, statistics: Floats) -> Floats:
        log_p = np.empty_like(statistics)
        is_plain = len(self.tied) == 1 and not self.tied[0]
        for column, depth in enumerate(self.depths):
            values = statistics[:, column]
            if is_plain and has_chi_square_limit(self.x.n, depth):
                log_p[:, column] = log_chi_square_limit(values, depth)
            else:
                products = values / self.factors[column]
                skew = pair_skew(self.x, self.y)
                log_p[:, column] = log_lattice_sf(self.null(depth), products, skew, len(self.tied))
        return log_p

    def test_ids(self) -> Ints:
        """Return each depth's test id. Nested cells are the same cells if they are as many."""
        x, y = (
            np.array([np.count_nonzero(_counts(ranked, depth), axis=1) for depth in self.depths])
            for ranked in (self.x, self.y)
        )
        varies = (np.minimum(x, y) > 1).any(axis=1)
        return np.where(varies, x.sum(axis=1) + y.sum(axis=1), NO_TEST)


@remembered
def _counts(ranked: RankedVariable, depth: int) -> Ints:
    return merge_cells(ranked.cell_counts, ranked.cells_merged(depth))


@remembered
def _scalar_invariants(ranked: RankedVariable, depth: int) -> ScalarInvariants:
    counts = _counts(ranked, depth)[0]
    return pick(cell_invariants(counts, np.array([0, len(counts)])), 0)


@remembered
def _margin_term(ranked: RankedVariable, depth: int) -> Floats:
    return np.sum(_counts(ranked, depth) ** 2, axis=1) / 2**depth


def _slots(x: RankedVariable, y: RankedVariable) -> tuple[Ints, Ints, int]:
    """Lay a table out with its finest bits highest, so that each coarser depth is a fold."""
    if not x.is_classes and not y.is_classes:
        y_slots = _reversed_bits(x.depth, 4)
        return 2 * y_slots, y_slots, 4
    x_slots, y_slots = (
        np.arange(ranked.n_cells, dtype=np.uint32)
        if ranked.is_classes
        else _reversed_bits(ranked.depth, 2)
        for ranked in (x, y)
    )
    if y.is_classes:
        return x_slots * np.uint32(y.n_cells), y_slots, 1 if x.is_classes else 2
    return x_slots, y_slots * np.uint32(x.n_cells), 2


@cache
def _reversed_bits(depth: int, base: int) -> Ints:
    bits = (np.arange(2**depth)[:, None] >> np.arange(depth - 1, -1, -1)) & 1
    return (bits @ base ** np.arange(depth)).astype(np.uint32)


@compiled_simd
def _squared_residuals(
    x_slots: Array,
    y_slots: Array,
    expected: Floats,
    width: int,
    entries: int,
    fan: int,
    depth: int,
    permutations: Array,
) -> Floats:
    """Return ``sum((N - expected)**2)`` over all projections, as ``(permutations, depth)``.

    Slots are ``(projections or 1, n)``, and a row's two slots add up to its place in a bundle of
    ``width`` interleaved tables. A coarser depth is the sum of the ``fan`` parts of a finer one.
    ``expected`` has each bundle's means for all depths in a row, or nothing if they are 0.
    """
    n, m = permutations.shape[1], max(len(x_slots), len(y_slots))
    sums = np.zeros((len(permutations), depth))
    counts = np.empty(entries, dtype=np.int32)
    y = np.empty(n, dtype=np.uint32)
    for b in range(len(permutations)):
        for bundle in range(len(expected)):
            counts[:] = 0
            for j in range(bundle * width, min((bundle + 1) * width, m)):
                if j < len(y_slots):
                    for i in range(n):
                        y[i] = y_slots[j, permutations[b, i]]
                x, table = x_slots[min(j, len(x_slots) - 1)], counts[j - bundle * width :]
                for i in range(n):
                    table[x[i] + y[i]] += 1
            start, size = 0, entries
            for level in range(depth - 1, -1, -1):
                mean, total, whole = expected[bundle, start:], 0.0, np.int64(0)
                if len(mean):
                    for slot in range(size):
                        total += (counts[slot] - mean[slot]) ** 2
                else:
                    for slot in range(size):
                        whole += np.int64(counts[slot]) * counts[slot]
                sums[b, level] += total + whole
                start, size = start + size, size // fan
                for part in range(1, fan):
                    finer = counts[part * size :]
                    for slot in range(size):
                        counts[slot] += finer[slot]
    return sums
