"""Xi, the paper's statistic for two scalars (section 2.2).

    xi = sum(S(ab)**2) / n   over the (2**depth - 1)**2 cross interactions        (3)

By Parseval's identity no S(ab) is needed. For cell counts N with margins R and C, and
``k = 2**depth``, ``n * xi`` is ``k**2 sum(N**2) - k (sum(R**2) + sum(C**2)) + n**2``. With ties
each S(ab) is centred first, which makes it ``k**2 sum((N - R C' / n)**2)``. With strata the
residuals are summed over them before squaring.
"""

from collections.abc import Sequence

import numpy as np

from ..._basis.cells import PooledResiduals, cells_of, dyadic_grid, pooled_residuals
from ..._basis.pairs import Margins, Pairs
from ..._compiling import compiled
from ..._null.combine import NO_TEST, UNIQUE
from ..._null.gamma import log_gamma_sf, log_lattice_sf
from ..._null.hypergeometric import two_row_tail
from ..._null.invariants import ScalarInvariants, cell_invariants, pick
from ..._null.strata import pooled_tail
from ..._statistics.base import RunSquares, TableStatistic, table_test_id
from ..._utils.arrays import starts_of
from ..._utils.factorials import log_factorials
from ..._utils.memo import remembered
from ..._utils.types import Array, Bools, Floats, Ints

# Our choice:
_STEPS_PER_CELL = 64  # rounding then moves the threshold of an exact tail by under 2%
_MAX_EXACT_COST = 3e8  # about a tenth of a second


class Xi(TableStatistic):
    """The paper's xi at each of some depths, for a batch of pairs of scalars."""

    is_quadratic = True

    def __init__(self, depths: Sequence[int]) -> None:
        self.depths = np.array(depths)
        self.names = tuple(f"depth {depth}" for depth in depths)

    def _factors(self, pairs: Pairs) -> Floats:
        """Return ``k**2 / n``, by pair and depth."""
        return 4.0**self.depths / pairs.total(pairs.stratum_sizes)[:, None]

    def evaluate(self, pairs: Pairs) -> Floats:
        deepest = int(self.depths[-1])
        pooled = pooled_residuals(pairs, dyadic_grid(deepest), pairs.is_tied)
        x, y = (pairs.of_first_stratum(margins.is_classes[ids]) for margins, ids in pairs.axes)
        sums = _squares_by_depth(pooled, x, y, deepest)[:, self.depths - 1]
        if not pairs.is_tied.all():
            x, y = (_margin_terms(margins, *self.depths)[ids] for margins, ids in pairs.axes)
            sums -= np.where(pairs.is_tied[:, None], 0.0, pairs.of_first_stratum(x + y))
        return np.where(sums > 1e-18, sums, 0.0) * self._factors(pairs)  # (3)

    def log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        sizes = pairs.total(pairs.stratum_sizes)[:, None]
        is_plain = ~pairs.is_tied[:, None] & has_chi_square_limit(sizes, self.depths)
        log_p = log_chi_square_limit(statistics * is_plain, self.depths)
        if is_plain.all():
            return log_p
        sums = statistics / self._factors(pairs)
        # Stratified 2 x 2 tables are not enumerated, so they get Yates' continuity correction.
        is_stepped = pairs.is_two_by_two & (pairs.n_strata > 1)
        sums[is_stepped] = np.maximum(np.sqrt(sums[is_stepped]) - 1, 0.0) ** 2
        for column in np.flatnonzero(~is_plain.all(axis=0)).tolist():
            depth, rest = int(self.depths[column]), ~is_plain[:, column]
            x, y = (pick(_dyadic_invariants(margins, depth), ids) for margins, ids in pairs.axes)
            null, skew = pooled_tail(pairs, x, y)
            log_p[rest, column] = log_lattice_sf(null, sums[:, column], skew)[rest]
        return log_p

    def exact_log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        """Return the exact log tail where one variable occupies just two cells, as any column of
        mostly zeros does at depth 2; and otherwise NaN.
        """
        log_p, sums = np.full(statistics.shape, np.nan), statistics / self._factors(pairs)
        for pair in np.flatnonzero(pairs.is_tied & (pairs.n_strata == 1)):
            stratum = pairs.tables.starts[pair]
            for column, depth in enumerate(self.depths.tolist()):
                cells = (
                    (_dyadic_cells(margins, depth), ids[stratum]) for margins, ids in pairs.axes
                )
                x, y = (np.sort(margins.counts[margins.span(at)]) for margins, at in cells)
                log_p[pair, column] = _two_row_log_tail(x, y, sums[pair, column])
        return log_p

    def run_squares(self, pair: Pairs, x: Margins) -> list[RunSquares]:
        found = []
        for depth, factor in zip(self.depths.tolist(), self._factors(pair)[0], strict=True):
            edges = starts_of(np.bincount(cells_of(x, dyadic_grid(depth))[1]))
            found.append(RunSquares(edges[:-1], edges[1:], np.full(len(edges) - 1, factor)))
        return found

    def test_ids(self, pairs: Pairs) -> Ints:
        columns = []
        for depth in self.depths.tolist():
            x, y = (_dyadic_cells(margins, depth).n_levels[ids] for margins, ids in pairs.axes)
            column = np.where(np.minimum(x, y) > 1, table_test_id(x, y), NO_TEST)
            # Across strata only classes are sure to stay the same cells.
            are_classes = pairs.x.is_classes[pairs.tables.x] & pairs.y.is_classes[pairs.tables.y]
            column = np.where(are_classes | pairs.per_stratum(pairs.n_strata == 1), column, UNIQUE)
            columns.append(pairs.of_first_stratum(column))
        return np.column_stack(columns)


def _dyadic_cells(margins: Margins, depth: int) -> Margins:
    return cells_of(margins, dyadic_grid(depth))[0]


@remembered
def _margin_terms(margins: Margins, *depths: int) -> Floats:
    """Return ``sum(R**2) / k - n**2 / (2 k**2)``, as ``(margins, depths)``."""
    cells, k = [_dyadic_cells(margins, depth) for depth in depths], 2.0 ** np.array(depths)
    squares = np.column_stack([np.add.reduceat(one.counts**2, one.starts[:-1]) for one in cells])
    return squares / k - (margins.sizes[:, None] / k) ** 2 / 2


@remembered
def _dyadic_invariants(margins: Margins, depth: int) -> ScalarInvariants:
    cells = _dyadic_cells(margins, depth)
    return cell_invariants(cells.counts, cells.starts)


def _two_row_log_tail(x: Ints, y: Ints, squares: float) -> float:
    """Return the exact log tail of a table of two rows, from the ascending counts of each
    variable's cells; or NaN if that costs too much.
    """
    two, other = sorted((x, y), key=lambda counts: (len(counts), counts[0]))
    k, steps = int(two[0]), _STEPS_PER_CELL * len(other)
    cost = k * steps * np.sum(np.minimum(other, k) + 1)
    if len(two) != 2 or squares <= 0 or cost > _MAX_EXACT_COST:
        return np.nan
    # The two rows have opposite residuals, so one of them holds half the sum.
    tail = two_row_tail(k, other, squares / 2 * (1 - 1e-9), steps, log_factorials(other.sum()))
    return float(np.log(min(tail, 1.0))) if tail > 1e-290 else np.nan


@compiled
def _squares_by_depth(
    pooled: PooledResiduals, x_classes: Bools, y_classes: Bools, depth: int
) -> Floats:
    """Return ``sum(table**2)`` at depths 1 to ``depth``, as ``(pairs, depth)``.

    ``pooled`` is overwritten.

    One depth coarser, an ordered cell's label loses its last bit and equal labels merge.
    """
    sums = np.zeros((len(x_classes), depth))
    for pair in range(len(sums)):
        rows = pooled.x_labels[pooled.starts[0, pair] : pooled.starts[0, pair + 1]]
        columns = pooled.y_labels[pooled.starts[1, pair] : pooled.starts[1, pair + 1]]
        table, width = pooled.residuals[pooled.starts[2, pair] :], len(columns)
        for level in range(depth):
            x_shift, y_shift = 0 if x_classes[pair] else level, 0 if y_classes[pair] else level
            total, top = 0.0, 0
            for i in range(len(rows)):
                if i == top:
                    merged = table[i * width :]
                elif rows[i] >> max(x_shift - 1, 0) != rows[i - 1] >> max(x_shift - 1, 0):
                    row = table[i * width :]  # still whole: it headed a cell one depth finer
                    for j in range(width):
                        merged[j] += row[j]
                if i + 1 == len(rows) or rows[i + 1] >> x_shift != rows[i] >> x_shift:
                    cell = 0.0
                    for j in range(width):
                        cell += merged[j]
                        if j + 1 == width or columns[j + 1] >> y_shift != columns[j] >> y_shift:
                            total, cell = total + cell * cell, 0.0
                    top = i + 1
            sums[pair, depth - 1 - level] = total
    return sums


def has_chi_square_limit(n: int | Array, depth: int | Array) -> bool | Array:
    """Return whether the limit serves scalars without ties: a cell must expect a quarter of a row
    or more.
    """
    return 4 * n >= 4**depth


def log_chi_square_limit(xi: Floats, depth: int | Array) -> Floats:
    """Return the log tail of xi as a chi-square with ``(2**depth - 1)**2`` degrees of freedom."""
    return log_gamma_sf((2**depth - 1) ** 2 / 2, xi / 2)  # Theorem 1(v)
