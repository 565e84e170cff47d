"""The orthonormal functions of columns' ranks, written out on the rows or summed over them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._compiling import compiled
from .._utils.types import Floats, Ints
from .cells import cells_of
from .orthonormal import GRID, bases_of
from .pairs import Counts, Margins
from .sorting import sort_runs


class _Tables(NamedTuple):
    """Column b has a table ``(n_functions, widths[b])`` of its functions on its cells."""

    n_functions: int
    values: Floats
    starts: Ints  # per column, into the values
    widths: Ints
    scales: Floats  # what gives the functions unit variance


def margins_of(columns: Floats, share_untied: bool = False) -> tuple[Margins, Ints]:
    """A margin for each column, and each cell's level among those of all.

    With ``share_untied``, the columns without ties have one margin between them. NaN gets -1.
    """
    width, n = columns.shape
    order, levels, _ = sort_runs(np.ascontiguousarray(columns).ravel(), n * np.arange(width + 1))
    levels = levels.view(np.int32).reshape(width, n)  # missing is now -1
    margins, ids = _margins_of_sorted(levels, share_untied)
    shifted = levels + margins.starts[ids, None]
    if np.any(levels[:, -1] < 0):
        shifted[levels < 0] = -1
    level_of_row = np.empty(width * n, dtype=np.int64)
    level_of_row[order] = shifted.ravel()
    return margins, level_of_row.reshape(width, n)


def _margins_of_sorted(levels: Ints, share_untied: bool) -> tuple[Margins, Ints]:
    """With the margin that each column has."""
    n_levels, owners = levels.max(axis=1).astype(np.int64) + 1, np.arange(len(levels))
    if share_untied:
        owners[n_levels == levels.shape[1]] = np.argmax(n_levels == levels.shape[1])
    kept, ids = np.unique(owners, return_inverse=True)
    starts, kept_levels = np.append(0, np.cumsum(n_levels[kept])), levels[kept]
    counts = np.bincount((kept_levels + starts[:-1, None])[kept_levels >= 0])
    unlabelled = np.zeros(starts[-1], dtype=np.int64), np.zeros(len(kept), dtype=np.int64)
    return Margins(Counts(starts, counts, *unlabelled)), ids


def _tables_of(margins: Margins, ids: Ints, most: int) -> Iterator[tuple[Ints, _Tables]]:
    bases, cells = bases_of(margins), cells_of(margins, GRID)[0]
    counts = np.minimum(np.diff(bases.firsts), most)[ids]
    for count in np.unique(counts[counts > 0]).tolist():
        rows = np.flatnonzero(counts == count)
        margin_ids = ids[rows]
        scales = 1 / np.sqrt(bases.variances[bases.firsts[margin_ids]])
        yield (
            rows,
            _Tables(
                count, bases.values, bases.starts[margin_ids], cells.n_levels[margin_ids], scales
            ),
        )


def functions_of_ranks(columns: Floats, most: int) -> list[tuple[Ints, Floats]]:
    """The columns that have so many functions, and those as ``(columns, functions, n)``.

    Each has mean 0 and variance 1, and is 0 where a value is missing.
    A constant column has none, and is left out.
    """
    margins, level_of_row = margins_of(columns, share_untied=True)
    ids = np.searchsorted(margins.starts, level_of_row.max(axis=1), side="right") - 1
    places = cells_of(margins, GRID)[1]
    return [
        (rows, _looked_up(tables, places, level_of_row[rows]))
        for rows, tables in _tables_of(margins, ids, most)
    ]


def correlations_with(
    others: Floats, orders: Ints, levels: Ints, most: int
) -> Iterator[tuple[Ints, Floats]]:
    """As ``functions_of_ranks`` times ``others (n, k)``, over n: ``(columns, functions, k)``.

    The columns are complete and sorted: row ``orders[b, i]`` has level ``levels[b, i]``.
    """
    margins, ids = _margins_of_sorted(levels, share_untied=True)
    cells = cells_of(margins, GRID)[0]
    for rows, tables in _tables_of(margins, ids, most):
        yield rows, _summed(tables, cells.counts, cells.starts[ids[rows]], orders, rows, others)


@compiled
def _summed(
    tables: _Tables, counts: Ints, firsts: Ints, orders: Ints, rows: Ints, others: Floats
) -> Floats:
    """``F S / n``, where S has the sums of ``others`` in each cell, which is a run of sorted rows.

    Column b is ``rows[b]`` of ``orders``, and its cells have ``counts`` from ``firsts[b]``.
    """
    k = others.shape[1]
    out, sums = np.zeros((len(rows), tables.n_functions, k)), np.empty(k)
    for b in range(len(rows)):
        order, start, width = orders[rows[b]], 0, tables.widths[b]
        scale = tables.scales[b] / len(order)
        for cell in range(width):
            stop = start + counts[firsts[b] + cell]
            sums[:] = 0.0
            while start + 4 <= stop:  # four rows share each store
                p, q = np.uint64(order[start]), np.uint64(order[start + 1])
                r, s = np.uint64(order[start + 2]), np.uint64(order[start + 3])
                for j in range(k):
                    sums[j] += (others[p, j] + others[q, j]) + (others[r, j] + others[s, j])
                start += 4
            for i in range(start, stop):
                p = np.uint64(order[i])
                for j in range(k):
                    sums[j] += others[p, j]
            start = stop
            for a in range(tables.n_functions):
                value = scale * tables.values[tables.starts[b] + a * width + cell]
                for j in range(k):
                    out[b, a, j] += value * sums[j]
    return out


@compiled
def _looked_up(tables: _Tables, places: Ints, levels: Ints) -> Floats:
    """``(columns, functions, n)``, by the ``places`` of the rows' levels among the cells."""
    count, values, starts, widths, scales = tables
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
