"""The best split of both sides in two, by its exact tail: what finds the marker of a rare class.

A split of ordered values is a threshold, and of classes one against the rest.
"""

import numpy as np

from ..._compiling import compiled, compiled_simd, compiled_step
from ..._ranking.cells import Pooled, accumulate, cell_counts, graded_grid, pooled_residuals
from ..._ranking.pairs import Counts, Pairs, Pieces
from ..._tails.hypergeometric import (
    log_binomial_at_least,
    log_chance,
    log_chance_at_least,
    log_factorials,
)
from ..._types import Floats, Ints
from .base import PairMember

# Thresholds crowd at the two ends, since the other members see what happens in the middle.
_GRID = graded_grid(widest=1 / 9, growth=1.35)
_LOG_WEED_BELOW = np.log(0.2)  # a larger bound can decide nothing, so it is not sharpened


class Threshold(PairMember):
    """Minus the log of the one-sided hypergeometric tail of the most surprising 2 x 2 table."""

    names = ("threshold",)
    has_exact_tail = True

    def statistics(self, pairs: Pairs) -> Floats:
        logs = log_factorials(pairs.total(pairs.piece_sizes).max())
        pooled, cells = pooled_residuals(pairs, _GRID), cell_counts(pairs, _GRID)
        return _best_splits(pairs.pieces, pairs.piece_sizes, *cells, pooled, logs)[:, None]

    def log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        """Bonferroni's bound, over the splits that could be so extreme at all (Tarone 1990)."""
        logs, values = log_factorials(pairs.piece_sizes.max()), statistics[:, 0].copy()
        cells = cell_counts(pairs, _GRID)
        counts = _count_rivals(pairs.pieces, pairs.piece_sizes, *cells, values, logs)
        return np.minimum(np.log(counts) - values, 0.0)[:, None]


@compiled_step
def _split_sizes(cells: Counts, margin: int, labels: Ints, is_ordered: bool, out: Floats) -> None:
    """For each of the ascending ``labels``, the margin's rows up to it, or for classes in it."""
    cell, total = cells.starts[margin], 0
    for split in range(len(labels)):
        total *= int(is_ordered)
        if cell < cells.starts[margin + 1] and cells.labels[cell] == labels[split]:
            total, cell = total + cells.counts[cell], cell + 1
        out[split] = total


@compiled_simd
def _best_splits(
    pieces: Pieces, sizes: Ints, x: Counts, y: Counts, pooled: Pooled, logs: Floats
) -> Floats:
    """The statistic of each pair, from residuals that it overwrites.

    The splits of a and b rows in a piece of n share ``a b / n`` rows on average, with variance
    ``a (n - a) b (n - b) / (n**2 (n - 1))``. The best is the one whose excess d has the largest
    Poisson deviance ``(v + |d|) log(1 + |d| / v) - |d|``, with v the variance over all pieces.
    That is at most ``d**2 / (2 v)``, which saves nearly all of the logarithms.
    """
    statistics = np.zeros(len(pieces.starts) - 1)
    most_pieces = np.max(pieces.starts[1:] - pieces.starts[:-1])
    a = np.empty((most_pieces, np.max(pooled.starts[0, 1:] - pooled.starts[0, :-1])))
    b = np.empty((most_pieces, np.max(pooled.starts[1, 1:] - pooled.starts[1, :-1])))
    variances = np.empty(b.shape[1])
    for pair in range(len(statistics)):
        first, count = pieces.starts[pair], pieces.starts[pair + 1] - pieces.starts[pair]
        rows = pooled.x_labels[pooled.starts[0, pair] : pooled.starts[0, pair + 1]]
        columns = pooled.y_labels[pooled.starts[1, pair] : pooled.starts[1, pair + 1]]
        down = x.n_classes[pieces.x[first]] == 0 or len(rows) == 2
        across = y.n_classes[pieces.y[first]] == 0 or len(columns) == 2
        excesses, width = pooled.residuals[pooled.starts[2, pair] :], len(columns) - int(across)
        accumulate(excesses, len(rows), len(columns), down, across)
        for s in range(count):
            _split_sizes(x, pieces.x[first + s], rows, down, a[s])
            _split_sizes(y, pieces.y[first + s], columns, across, b[s])

        best, best_i, best_j = 1e-12, -1, -1
        for i in range(len(rows) - int(down)):
            for j in range(width):
                variances[j] = 0.0
            for s in range(count):
                n, own = np.float64(sizes[first + s]), b[s]
                factor = a[s, i] * (n - a[s, i]) / (n * n * (n - 1))
                for j in range(width):
                    variances[j] += factor * own[j] * (n - own[j])
            row = excesses[i * len(columns) :]
            for j in range(width):
                d, v = abs(row[j]), variances[j]
                if d * d > 2 * v * best and v > 0:
                    deviance = (v + d) * np.log1p(d / v) - d
                    if deviance > best:
                        best, best_i, best_j = deviance, i, j
        if best_i < 0:
            continue

        # Too few shared rows are too many shared with the other part of y.
        excess = excesses[best_i * len(columns) + best_j]
        mean, least, most = 0.0, 0, 0
        for s in range(count):
            size, left = sizes[first + s], int(a[s, best_i])
            right = int(b[s, best_j]) if excess > 0 else size - int(b[s, best_j])
            mean += left * right / size
            least, most = least + max(left + right - size, 0), most + min(left, right)
        shared = round(mean + abs(excess))
        if count == 1:
            statistics[pair] = -log_chance_at_least(shared, left, right, size, logs)
        elif abs(excess) >= 1:
            bound = log_binomial_at_least(shared - least, most - least, mean - least, logs)
            statistics[pair] = -bound
    return statistics


@compiled
def _count_rivals(
    pieces: Pieces, sizes: Ints, x: Counts, y: Counts, statistics: Floats, logs: Floats
) -> Floats:
    """Per pair, the one-sided tests whose most extreme table would reach its statistic.

    With strata every test counts, on all the cells that the pieces could have between them.
    """
    counts = np.ones(len(statistics))
    a, b = np.empty(len(x.counts)), np.empty(len(y.counts))
    for pair in range(len(counts)):
        first, stop = pieces.starts[pair], pieces.starts[pair + 1]
        x_id, y_id, n = pieces.x[first], pieces.y[first], sizes[first]
        rows = x.labels[x.starts[x_id] : x.starts[x_id + 1]]
        columns = y.labels[y.starts[y_id] : y.starts[y_id + 1]]
        if stop - first > 1:
            counts[pair] = 2 * _splits(x, pieces.x[first:stop]) * _splits(y, pieces.y[first:stop])
            continue
        down = x.n_classes[x_id] == 0 or len(rows) == 2
        across = y.n_classes[y_id] == 0 or len(columns) == 2
        height, width = len(rows) - int(down), len(columns) - int(across)
        counts[pair] = 2 * height * width
        if np.log(counts[pair]) - statistics[pair] > _LOG_WEED_BELOW:
            continue
        _split_sizes(x, x_id, rows, down, a)
        _split_sizes(y, y_id, columns, across, b)
        for i in range(height):
            for j in range(width):
                for right in (int(b[j]), n - int(b[j])):
                    rarest = log_chance(min(int(a[i]), right), int(a[i]), right, n, logs)
                    counts[pair] -= -rarest < statistics[pair] * (1 - 1e-9)
        counts[pair] = max(counts[pair], 1.0)
    return counts


@compiled
def _splits(cells: Counts, margins: Ints) -> int:
    """How many splits the cells of these margins allow between them."""
    is_used = np.zeros(1 + max([cells.labels[cells.starts[m + 1] - 1] for m in margins]), np.int64)
    for m in margins:
        for cell in range(cells.starts[m], cells.starts[m + 1]):
            is_used[cells.labels[cell]] = 1
    return is_used.sum() - int(cells.n_classes[margins[0]] <= 2)
