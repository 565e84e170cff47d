"""The default ensemble for many tied features at once, each with a null of its own."""

import numpy as np

from .._calibration.floorless import LOG_RECOUNT_BELOW
from .._compile import kernel
from .._members.distance import line_invariants, products_with_line
from .._members.zeta import log_lattice_sf, scalar_invariants
from .._ranking.ranks import cells_of_ranks, doubled_ranks, normal_scores
from .._ranking.side import Side
from .._ranking.tables import count_tables, independent_counts, merge_cells
from .._tails import margins
from .._tails.gamma import three_moment_tail
from .._tails.invariants import cell_invariants, distance_invariants
from .._types import Bools, Floats, Ints


def tied_log_pvalues(rises: Bools, orders: Ints, y: Side) -> tuple[Floats, Bools]:
    """Overall log p-values against a scalar y, and which of them must be recounted.

    ``orders`` sorts each feature, and ``rises`` marks where its sorted values change.
    """
    n = y.n
    counts, row_ranks = _runs(rises)
    counts = counts[:, : rises.sum(axis=1).max() + 1]
    every_rank = np.arange(2 * n + 2).clip(2, 2 * n)
    score_of, cell_of = normal_scores(every_rank, n), cells_of_ranks(every_rank, n, y.depth)
    scores = score_of[doubled_ranks(counts)]
    spread = margins.spread_of_levels(scores, counts, n)
    skew = margins.product_skew(spread, margins.spread(y), n)

    null = three_moment_tail(distance_invariants(scores, counts), line_invariants(y), n)
    log_p = null.log_sf(products_with_line(np.take(score_of, row_ranks), orders, y), skew)

    x_cells, y_cells = np.take(cell_of, row_ranks), np.take(y.cells[0], orders)
    tables = count_tables(x_cells, y_cells, 2**y.depth, y.n_cells)
    cell_counts = tables.sum(axis=2)
    residuals = tables - independent_counts(cell_counts, y.cell_counts, n)
    for depth in range(y.depth, 1, -1):
        null = three_moment_tail(cell_invariants(cell_counts), scalar_invariants(y, depth), n)
        log_p = np.minimum(log_p, log_lattice_sf(null, np.sum(residuals**2, axis=(1, 2)), skew))
        cell_counts = merge_cells(cell_counts, 2)
        residuals = merge_cells(merge_cells(residuals, 2, 1), y.cells_merged(y.depth - 1), 2)
    log_p += np.log(y.depth)

    two_by_two = margins.is_two_valued(y) & (np.count_nonzero(counts, axis=1) == 2)
    is_sparse = margins.is_sparse_overlap(spread, margins.spread(y), n, two_by_two)
    return log_p, is_sparse & (log_p < LOG_RECOUNT_BELOW)


@kernel
def _runs(rises: Bools) -> tuple[Ints, Ints]:
    """Each level's count, padded with zeros, and each sorted row's doubled mid-rank."""
    n = rises.shape[1] + 1
    counts = np.zeros((len(rises), n), dtype=np.int64)
    row_ranks = np.empty((len(rises), n), dtype=np.intp)
    for feature in range(len(rises)):
        start = level = 0
        for stop in range(1, n + 1):
            if stop == n or rises[feature, stop - 1]:
                counts[feature, level] = stop - start
                for row in range(start, stop):
                    row_ranks[feature, row] = start + stop + 1
                start, level = stop, level + 1
    return counts, row_ranks
