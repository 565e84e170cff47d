"""The functions of ``orthonormal.py``, evaluated on the rows or summed over them."""

from collections.abc import Iterator

import numpy as np

from .._compiling import compiled, compiled_step
from .._utils.arrays import sizes_of, starts_of
from .._utils.types import Floats, Ints
from .cells import cells_of
from .orthonormal import GRID, MarginBases, bases_of
from .pairs import Counts, Margins, shared_margins
from .sorting import sort_runs


def margins_of(columns: Floats, share_untied: bool = False) -> tuple[Margins, Ints]:
    """Return a margin for each column, and the level of each value, numbered across all the
    margins.

    With ``share_untied``, all columns without ties share one margin. NaN gets level -1.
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


def _shared_margins_of(columns: Floats) -> tuple[Margins, Ints, Ints]:
    """Return ``margins_of`` with one margin for all untied columns, and the index of each column's
    margin.
    """
    margins, level_of_row = margins_of(columns, share_untied=True)
    ids = np.searchsorted(margins.starts, level_of_row.max(axis=1), side="right") - 1
    return margins, level_of_row, ids


def _margins_of_sorted(levels: Ints, share_untied: bool) -> tuple[Margins, Ints]:
    """Return the distinct margins, and the index of each column's margin."""
    n_levels, owners = levels.max(axis=1).astype(np.int64) + 1, np.arange(len(levels))
    if share_untied:
        owners[n_levels == levels.shape[1]] = np.argmax(n_levels == levels.shape[1])
    kept, ids = np.unique(owners, return_inverse=True)
    starts, kept_levels = starts_of(n_levels[kept]), levels[kept]
    counts = np.bincount((kept_levels + starts[:-1, None])[kept_levels >= 0])
    unlabelled = np.zeros(starts[-1], dtype=np.int64), np.zeros(len(kept), dtype=np.int64)
    return shared_margins(Counts(starts, counts, *unlabelled)), ids


def _by_count(bases: MarginBases, ids: Ints, most: int) -> Iterator[tuple[int, Ints]]:
    """Yield each number of functions up to ``most``, with the columns whose
    margins have so many.
    """
    counts = np.minimum(sizes_of(bases.firsts), most)[ids]
    for count in np.unique(counts[counts > 0]).tolist():
        yield count, np.flatnonzero(counts == count)


def functions_of_ranks(columns: Floats, most: int) -> list[tuple[Ints, Floats]]:
    """Return, for each number of functions, the columns that have so many and their values
    ``(columns, functions, n)``.

    Each function has mean 0 and variance 1, and is 0 where a value is missing. A constant column
    has none, and is left out.
    """
    margins, level_of_row, ids = _shared_margins_of(columns)
    bases, (cells, places) = bases_of(margins), cells_of(margins, GRID)
    return [
        (rows, _looked_up(bases, cells.n_levels, ids[rows], count, places, level_of_row[rows]))
        for count, rows in _by_count(bases, ids, most)
    ]


def tabulated_functions(columns: Floats, most: int) -> tuple[Ints, Floats]:
    """Return the functions of the ranks as tables: each row's cell from 1 in a byte, or 0 where it
    is missing; and the values ``(columns, most, 256)`` in those cells. Functions that a column
    lacks are 0.
    """
    margins, level_of_row, ids = _shared_margins_of(columns)
    bases, (cells, places) = bases_of(margins), cells_of(margins, GRID)
    tables = np.zeros((len(cells.sizes), most, 256), dtype=np.float32)
    for margin, width in enumerate(cells.n_levels.tolist()):
        flat = bases.values[bases.starts[margin] : bases.starts[margin + 1]]
        values = flat.reshape(-1, width)[:most]
        variance = bases.variances[bases.firsts[margin] :][:1]
        tables[margin, : len(values), 1 : width + 1] = values / np.sqrt(variance)
    return np.take(np.append(places + 1, 0).astype(np.uint8), level_of_row), tables[ids]


def correlations_with(
    others: Floats, orders: Ints, levels: Ints, most: int
) -> Iterator[tuple[Ints, Floats]]:
    """Yield groups of columns, with the means ``(columns, functions, k)`` of their
    ``functions_of_ranks`` times ``others (n, k)``.

    The columns are complete and sorted: row ``orders[b, i]`` has level ``levels[b, i]``.
    """
    margins, ids = _margins_of_sorted(levels, share_untied=True)
    bases, cells = bases_of(margins), cells_of(margins, GRID)[0].arrays
    for count, rows in _by_count(bases, ids, most):
        yield rows, _correlate_cells(bases, cells, ids, count, orders, rows, others)


@compiled
def _correlate_cells(
    bases: MarginBases,
    cells: Counts,
    ids: Ints,
    count: int,
    orders: Ints,
    rows: Ints,
    others: Floats,
) -> Floats:
    """Return the means of ``count`` functions times ``others``, for column ``rows[b]`` of
    ``orders`` and ``ids``.
    """
    out, sums = np.zeros((len(rows), count, others.shape[1])), np.empty(others.shape[1])
    for b in range(len(rows)):
        order, margin = orders[rows[b]], ids[rows[b]]
        sizes = cells.counts[cells.starts[margin] : cells.starts[margin + 1]]
        scale = 1 / np.sqrt(bases.variances[bases.firsts[margin]]) / len(order)
        _add_cell_products(
            order, sizes, bases.values[bases.starts[margin] :], scale, others, sums, out[b]
        )
    return out


def products_by_cell(orders: Ints, sizes: Ints, functions: Floats, others: Floats) -> Floats:
    """Return ``(orders, count, k)``: sums over the rows of ``functions (count, cells)`` times
    ``others (n, k)``, where each order fills cells of these ``sizes`` in turn.
    """
    out = np.zeros((len(orders), len(functions), others.shape[1]))
    _add_for_each_order(orders, sizes, functions.ravel(), others, np.empty(others.shape[1]), out)
    return out


@compiled
def _add_for_each_order(
    orders: Ints, sizes: Ints, functions: Floats, others: Floats, sums: Floats, out: Floats
) -> None:
    for b in range(len(orders)):
        _add_cell_products(orders[b], sizes, functions, 1.0, others, sums, out[b])


@compiled_step
def _add_cell_products(
    order: Ints,
    sizes: Ints,
    functions: Floats,
    scale: float,
    others: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    """Add ``scale F S``, for a flat F and the sums S of ``others`` in each run of ``order``."""
    start, k = 0, others.shape[1]
    for cell in range(len(sizes)):
        stop = start + sizes[cell]
        for j in range(k):
            sums[j] = 0.0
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
        for a in range(len(out)):
            value = scale * functions[a * len(sizes) + cell]
            for j in range(k):
                out[a, j] += value * sums[j]


@compiled
def _looked_up(
    bases: MarginBases, widths: Ints, ids: Ints, count: int, places: Ints, levels: Ints
) -> Floats:
    """Return the functions as ``(columns, functions, n)``, by the ``places`` of the rows' levels
    among the cells.
    """
    out = np.empty((len(levels), count, levels.shape[1]))
    cells, weights = np.empty(levels.shape[1], dtype=np.uint32), np.empty(levels.shape[1])
    for b in range(len(levels)):
        start, width = bases.starts[ids[b]], widths[ids[b]]
        scale = 1 / np.sqrt(bases.variances[bases.firsts[ids[b]]])
        for i in range(len(cells)):
            is_present = levels[b, i] >= 0
            cells[i] = places[np.uint64(levels[b, i])] if is_present else 0
            weights[i] = scale * is_present
        for a in range(count):
            table, row = bases.values[start + a * width :], out[b, a]
            for i in range(len(cells)):
                row[i] = weights[i] * table[cells[i]]
    return out
