"""The orthonormal functions of columns' ranks, written out on the rows."""

import numpy as np

from .._compile import compiled
from .._members.scalars.basis import GRID, bases_of
from .._ranking.cells import cells_of
from .._ranking.pairs import Counts, Margins
from .._ranking.sorting import sort_runs
from .._types import Floats, Ints


def margins_of(columns: Floats, share_untied: bool = False) -> tuple[Margins, Ints]:
    """A margin for each column, and each cell's level among those of all.

    With ``share_untied``, the columns without ties have one margin between them. NaN gets -1.
    """
    width, n = columns.shape
    order, levels, _ = sort_runs(np.ascontiguousarray(columns).ravel(), n * np.arange(width + 1))
    levels, owners = levels.view(np.int32).reshape(width, n), np.arange(width)  # missing is now -1
    n_levels = levels.max(axis=1).astype(np.int64) + 1
    if share_untied:
        owners[n_levels == n] = np.argmax(n_levels == n)
    kept, ids = np.unique(owners, return_inverse=True)
    starts = np.append(0, np.cumsum(n_levels[kept]))
    shifted = levels + starts[ids, None]
    if np.any(levels[:, -1] < 0):
        shifted[levels < 0] = -1
    level_of_row = np.empty(width * n, dtype=np.int64)
    level_of_row[order] = shifted.ravel()
    unlabelled = np.zeros(starts[-1], dtype=np.int64), np.zeros(len(kept), dtype=np.int64)
    counts = Counts(starts, np.bincount(shifted[kept].ravel() + 1)[1:], *unlabelled)
    return Margins(counts), level_of_row.reshape(width, n)


def functions_of_ranks(columns: Floats, most: int) -> list[tuple[Ints, Floats]]:
    """The columns that have so many functions, and those as ``(columns, functions, n)``.

    Each has mean 0 and variance 1, and is 0 where a value is missing.
    A constant column has none, and is left out.
    """
    margins, level_of_row = margins_of(columns, share_untied=True)
    ids = np.searchsorted(margins.starts, level_of_row.max(axis=1), side="right") - 1
    bases, (cells, places) = bases_of(margins), cells_of(margins, GRID)
    counts = np.minimum(np.diff(bases.firsts), most)[ids]
    groups: list[tuple[Ints, Floats]] = []
    for count in np.unique(counts[counts > 0]).tolist():
        rows = np.flatnonzero(counts == count)
        own = ids[rows]
        tables = bases.values, bases.starts[own], cells.n_levels[own]
        scales = 1 / np.sqrt(bases.variances[bases.firsts[own]])
        groups.append((rows, _looked_up(*tables, scales, places, level_of_row[rows], count)))
    return groups


@compiled
def _looked_up(
    values: Floats,
    starts: Ints,
    widths: Ints,
    scales: Floats,
    places: Ints,
    levels: Ints,
    count: int,
) -> Floats:
    """Column b has a table ``(functions, widths[b])`` from ``starts[b]``, by its levels' places."""
    out = np.empty((len(levels), count, levels.shape[1]))
    cells, weights = np.empty(levels.shape[1], dtype=np.uint32), np.empty(levels.shape[1])
    for b in range(len(levels)):
        for i in range(len(cells)):
            is_present = levels[b, i] >= 0
            cells[i] = places[np.uint64(levels[b, i])] if is_present else 0
            weights[i] = scales[b] * is_present
        for a in range(count):
            table, row = values[starts[b] + a * widths[b] :], out[b, a]
            for i in range(len(cells)):
                row[i] = weights[i] * table[cells[i]]
    return out
