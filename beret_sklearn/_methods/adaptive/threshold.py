"""The best split of both x and y in two, by Fisher's exact test. It finds the marker of a rare
class.

A split of ordered values is a threshold, and of classes one against the rest. This is a maximally
selected statistic (Miller and Siegmund 1982), with Tarone's (1990) correction for the number of
splits.
"""

import numpy as np

from ..._basis.cells import (
    PooledResiduals,
    accumulate,
    cell_counts,
    graded_grid,
    occupied_cells,
    pooled_residuals,
)
from ..._basis.pairs import Counts, Pairs
from ..._compiling import compiled, compiled_simd, compiled_step
from ..._null.hypergeometric import log_binomial_at_least, log_chance, log_chance_at_least
from ..._statistics.base import TableStatistic
from ..._utils.factorials import log_factorials
from ..._utils.types import Floats, Ints

# Our choice:
# Thresholds are densest at the two ends, since the other members see what happens in the middle.
THRESHOLD_GRID = graded_grid(widest=1 / 9, growth=1.35)
# A larger Bonferroni bound can decide nothing, so it is not sharpened.
_LOG_TARONE_BELOW = np.log(0.2)


class Threshold(TableStatistic):
    """Minus the log of the one-sided hypergeometric tail of the most extreme 2 x 2 table."""

    names = ("threshold",)
    has_exact_tail = True

    def evaluate(self, pairs: Pairs) -> Floats:
        excess, left, right = _best_splits(pairs)
        statistics, sizes = np.zeros(len(pairs)), pairs.stratum_sizes
        # A deficit of shared rows is an excess with the complement of y's split.
        right = np.where(pairs.per_stratum(excess > 0), right, sizes - right)
        mean = pairs.total(left * right / sizes)
        shared = np.rint(mean + np.abs(excess)).astype(np.int64)
        if len(rows := np.flatnonzero((pairs.n_strata == 1) & (excess != 0))):
            at = pairs.tables.starts[rows]
            statistics[rows] = -log_chance_at_least(shared[rows], left[at], right[at], sizes[at])
        if len(rows := np.flatnonzero((pairs.n_strata > 1) & (np.abs(excess) >= 1))):
            least = pairs.total(np.maximum(left + right - sizes, 0))[rows]
            trials = pairs.total(np.minimum(left, right))[rows] - least
            heads, mean = shared[rows] - least, mean[rows] - least
            statistics[rows] = -log_binomial_at_least(heads, trials, mean)
        return statistics[:, None]

    def log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        """Return Bonferroni's bound, over the splits that could be so extreme at all
        (Tarone 1990).
        """
        values = statistics[:, 0].copy()
        counts = 2.0 * _count_splits(pairs, 0) * _count_splits(pairs, 1)
        # With strata every test counts.
        is_small = (pairs.n_strata == 1) & (np.log(counts) - values <= _LOG_TARONE_BELOW)
        if len(rows := np.flatnonzero(is_small)):
            at, logs = pairs.tables.starts[rows], log_factorials(pairs.stratum_sizes.max())
            ids, out = np.array([pairs.tables.x[at], pairs.tables.y[at]]), counts[rows]
            sizes = pairs.stratum_sizes[at]
            _drop_powerless(
                ids, sizes, *cell_counts(pairs, THRESHOLD_GRID), values[rows], logs, out
            )
            counts[rows] = np.maximum(out, 1.0)
        return np.minimum(np.log(counts) - values, 0.0)[:, None]


def _count_splits(pairs: Pairs, axis: int) -> Ints:
    """Return each pair's number of splits along an axis, on all the cells that its tables occupy
    between them.
    """
    cells, ids = cell_counts(pairs, THRESHOLD_GRID)[axis], pairs.axes[axis][1]
    occupied = np.diff(occupied_cells(pairs.tables.starts, ids, cells)[0])
    n_classes = cells.n_classes[pairs.of_first_stratum(ids)]
    return occupied - ((n_classes <= 2) | ((occupied == 2) & (pairs.n_strata == 1)))


def _best_splits(pairs: Pairs) -> tuple[Floats, Ints, Ints]:
    """Return for each pair the excess of rows that its best splits share, and for each table the
    rows in each split.
    """
    pooled, tables = pooled_residuals(pairs, THRESHOLD_GRID), pairs.tables
    height, width = np.diff(pooled.starts[:2]).max(axis=1)
    most = pairs.n_strata.max()
    work = np.empty((most, height)), np.empty((most, width)), np.empty(width)
    excess, sizes = np.zeros(len(pairs)), np.zeros((2, len(tables.x)), dtype=np.int64)
    places, cells = (
        (tables.starts, tables.x, tables.y, pairs.stratum_sizes),
        cell_counts(pairs, THRESHOLD_GRID),
    )
    _search(places, *cells, pooled, work, excess, sizes)
    return excess, sizes[0], sizes[1]


@compiled_step
def _split_sizes(cells: Counts, margin: int, labels: Ints, is_ordered: bool, out: Floats) -> None:
    """Write for each of the ascending ``labels`` the margin's rows up to it, or for
    classes in it.
    """
    cell, total = cells.starts[margin], 0
    for split in range(len(labels)):
        total *= is_ordered
        if cell < cells.starts[margin + 1] and cells.labels[cell] == labels[split]:
            total, cell = total + cells.counts[cell], cell + 1
        out[split] = total


@compiled_simd
def _search(
    places: tuple,
    x: Counts,
    y: Counts,
    pooled: PooledResiduals,
    work: tuple,
    excess: Floats,
    out: Ints,
) -> None:
    """Write what ``_best_splits`` returns, from residuals that it overwrites.

    The splits of a and b rows in a table of n share ``a b / n`` rows on average, with variance
    ``a (n - a) b (n - b) / (n**2 (n - 1))``. The best is the one whose excess d has the largest
    Poisson deviance ``(v + |d|) log(1 + |d| / v) - |d|``, with v the variance over all tables.
    That is at most ``d**2 / (2 v)``, which saves nearly all of the logarithms.
    """
    (starts, x_ids, y_ids, sizes), (a, b, variances) = places, work
    for pair in range(len(excess)):
        first, count = starts[pair], starts[pair + 1] - starts[pair]
        rows = pooled.x_labels[pooled.starts[0, pair] : pooled.starts[0, pair + 1]]
        columns = pooled.y_labels[pooled.starts[1, pair] : pooled.starts[1, pair + 1]]
        down = x.n_classes[x_ids[first]] == 0 or len(rows) == 2
        across = y.n_classes[y_ids[first]] == 0 or len(columns) == 2
        excesses, width = pooled.residuals[pooled.starts[2, pair] :], len(columns) - across
        accumulate(excesses, len(rows), len(columns), down, across)
        for s in range(count):
            _split_sizes(x, x_ids[first + s], rows, down, a[s])
            _split_sizes(y, y_ids[first + s], columns, across, b[s])

        best, best_i, best_j = 1e-12, -1, -1
        for i in range(len(rows) - down):
            for j in range(width):
                variances[j] = 0.0
            for s in range(count):
                n, y_sizes = np.float64(sizes[first + s]), b[s]
                factor = a[s, i] * (n - a[s, i]) / (n * n * (n - 1))
                for j in range(width):
                    variances[j] += factor * y_sizes[j] * (n - y_sizes[j])
            row = excesses[i * len(columns) :]
            for j in range(width):
                d, v = abs(row[j]), variances[j]
                if d * d > 2 * v * best and v > 0:
                    deviance = (v + d) * np.log1p(d / v) - d
                    if deviance > best:
                        best, best_i, best_j = deviance, i, j
        if best_i >= 0:
            excess[pair] = excesses[best_i * len(columns) + best_j]
            for s in range(count):
                out[0, first + s], out[1, first + s] = a[s, best_i], b[s, best_j]


@compiled
def _drop_powerless(
    ids: Ints, sizes: Ints, x: Counts, y: Counts, statistics: Floats, logs: Floats, counts: Floats
) -> None:
    """Take off ``counts`` the one-sided tests whose most extreme table would not reach a statistic.

    Each item is one table, with the margins ``ids[:, item]``.
    """
    for item in range(len(counts)):
        x_id, y_id, n = ids[0, item], ids[1, item], sizes[item]
        rows = x.counts[x.starts[x_id] : x.starts[x_id + 1]]
        columns = y.counts[y.starts[y_id] : y.starts[y_id + 1]]
        down = x.n_classes[x_id] == 0 or len(rows) == 2
        across = y.n_classes[y_id] == 0 or len(columns) == 2
        left = 0
        for i in range(len(rows) - down):
            left, below = left * down + rows[i], 0
            for j in range(len(columns) - across):
                below = below * across + columns[j]
                for right in (below, n - below):
                    rarest = log_chance(min(left, right), left, right, n, logs)
                    counts[item] -= -rarest < statistics[item] * (1 - 1e-9)
