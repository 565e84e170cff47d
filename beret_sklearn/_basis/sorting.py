"""Sort many columns at once, at a cost that follows their non-zero entries."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiling import compiled
from .._utils.arrays import sizes_of, starts_of
from .._utils.types import Bools, Floats, Ints

# Derived from the width of the integer types:
MISSING = 2**32 - 1  # the level of a NaN, which sorts last
_LAST_KEY, _LAST_SHORT_KEY = 2**63 - 1, 2**31 - 1

# For speed or memory only:
VALUES_PER_SORT = 2**18  # short columns are sorted together, up to so many values
# Keys of 32 bits sort twice as fast. Up to this mask they keep 12 bits of a value's mantissa, and
# only a few values in a hundred then need putting in order afterwards.
_LARGEST_SHORT_MASK = 2**11 - 1
_MOVES_PER_VALUE = 8  # beyond these, a run is sorted anew


class SortedColumns(NamedTuple):
    """Columns as their entries in ascending order.

    Column j has those from ``starts[j]`` to ``starts[j + 1]``, and its other rows are 0.
    """

    starts: Ints
    rows: Ints
    levels: Ints  # which of the column's distinct stored values each entry has
    negatives: Ints  # per column, how many of those levels lie below zero

    def take(self, columns: Ints | range) -> "SortedColumns":
        if isinstance(columns, range):
            starts = self.starts[columns.start : columns.stop + 1]
            return self._replace(starts=starts, negatives=self.negatives[columns])
        spans = [slice(*self.starts[column : column + 2]) for column in columns.tolist()]
        rows, levels = (np.concatenate([field[span] for span in spans]) for field in self[1:3])
        starts = starts_of(self.starts[columns + 1] - self.starts[columns])
        return SortedColumns(starts, rows, levels, self.negatives[columns])


def sort_columns(columns: Any, store_zeros: bool = False) -> SortedColumns:
    """Sort each column of an array ``(width, n)``, or of a CSR matrix of that shape in canonical
    form.

    Zeros are left out of the columns that are mostly zero, however those were stored, unless
    an array is to ``store_zeros``.
    """
    if store_zeros:
        width, n = columns.shape
        starts, values = n * np.arange(width + 1), columns.ravel()
        rows = np.tile(np.arange(n, dtype=np.uint32), width)
    elif sparse.issparse(columns):
        stored = columns.indptr.astype(np.int64), columns.indices.astype(np.uint32), columns.data
        counts, n = sizes_of(stored[0]), columns.shape[1]
        starts = starts_of(np.where(2 * counts < n, counts, n))
        rows, values = np.empty(starts[-1], dtype=np.uint32), np.zeros(starts[-1])
        _entries_of_sparse(*stored, starts, rows, values)
    else:
        starts = np.zeros(len(columns) + 1, dtype=np.int64)
        rows, values = np.empty(columns.size, dtype=np.uint32), np.empty(columns.size)
        _entries_of_dense(np.ascontiguousarray(columns), starts, rows, values)
        values = values[: starts[-1]]
    order, levels, negatives = sort_runs(values, starts)
    _look_up(order, rows)
    return SortedColumns(starts, order, levels, negatives)


def sort_runs(values: Floats, starts: Ints) -> tuple[Ints, Ints, Ints]:
    """Sort each run of ``values``: the order, each place's level, and the levels below zero.

    NumPy sorts integers with vector instructions, several times as fast as ``argsort``. So each
    value becomes an integer key with its position in the low bits, and runs of about one length
    are padded and sorted as the rows of one array.
    """
    widths = starts[1:] - starts[:-1]
    if widths.min() == widths.max():
        places, groups = starts[:-1], [(int(widths[0]), len(widths))]
    else:
        step = 2 ** np.maximum(np.frexp(widths)[1] - 4, 3).astype(np.int64)  # pads under an eighth
        widths = -(-widths // step) * step
        by_width, places = np.argsort(widths, kind="stable"), np.empty_like(widths)
        places[by_width] = np.cumsum(widths[by_width]) - widths[by_width]
        groups = list(zip(*np.unique(widths, return_counts=True), strict=True))
    mask = 2 ** int(groups[-1][0]).bit_length() - 1
    keys: Ints
    if mask <= _LARGEST_SHORT_MASK:
        keys, last = np.empty(widths.sum(), dtype=np.int32), _LAST_SHORT_KEY
        _short_keys(values, starts, places, widths, mask, keys)
    else:
        keys, last = np.empty(widths.sum(), dtype=np.int64), _LAST_KEY
        _keys(values, values.view(np.int64), starts, places, widths, mask, keys)
    start = 0
    for width, count in groups:
        keys[start : (start := start + width * count)].reshape(count, width).sort(axis=1)

    order, levels = np.empty(starts[-1], dtype=np.uint32), np.empty(starts[-1], dtype=np.uint32)
    negatives, is_unsorted = np.empty(len(places), dtype=np.int64), np.empty(len(places), bool)
    _read_keys(keys, values, starts, places, mask, last, order, levels, negatives, is_unsorted)
    for run in np.flatnonzero(is_unsorted):  # many values differ only in the bits given up
        present = slice(
            starts[run], starts[run] + np.sum(levels[starts[run] : starts[run + 1]] < MISSING)
        )
        order[present] = order[present][np.argsort(values[order[present]], kind="stable")]
        ascending = values[order[present]]
        levels[present] = np.cumsum(np.append(False, ascending[1:] != ascending[:-1]))
        negatives[run] = len(np.unique(ascending[ascending < 0]))
    return order, levels, negatives


@compiled
def _entries_of_dense(columns: Floats, starts: Ints, rows: Ints, values: Floats) -> None:
    """Write the starts, rows and values of the entries to store, from ``columns (width, n)``."""
    for j in range(len(columns)):
        column, column_rows, column_values = columns[j], rows[starts[j] :], values[starts[j] :]
        count = np.uint64(0)
        for i in range(len(column)):
            column_rows[i], column_values[i] = i, column[i]
            count += np.uint64(column[i] != 0)
        starts[j + 1] = starts[j] + (np.int64(count) if 2 * count < len(column) else len(column))
        if 2 * count < len(column):
            count = np.uint64(0)
            for i in range(len(column)):
                column_rows[count], column_values[count] = i, column[i]
                count += np.uint64(column[i] != 0)


@compiled
def _entries_of_sparse(
    starts: Ints, rows: Ints, values: Floats, new_starts: Ints, new_rows: Ints, new_values: Floats
) -> None:
    """Copy a sparse matrix's entries, with the zeros filled in where a column is given more room.

    ``new_values`` must start as zeros.
    """
    for j in range(len(starts) - 1):
        column_rows, column_values = rows[starts[j] : starts[j + 1]], values[starts[j] :]
        out_rows, out_values = new_rows[new_starts[j] :], new_values[new_starts[j] :]
        room = new_starts[j + 1] - new_starts[j]
        if len(column_rows) == room:
            for i in range(len(column_rows)):
                out_rows[i], out_values[i] = column_rows[i], column_values[i]
        else:
            for i in range(room):
                out_rows[i] = i
            for i in range(len(column_rows)):
                out_values[column_rows[i]] = column_values[i]


@compiled
def _look_up(places: Ints, items: Ints) -> None:
    """Set ``places[:] = items[places]``, for which NumPy would first copy the places to 64 bits."""
    for i in range(len(places)):
        places[i] = items[places[i]]


@compiled
def _keys(
    values: Floats, bits: Ints, starts: Ints, places: Ints, widths: Ints, mask: int, keys: Ints
) -> None:
    """Write integer keys in the order of the values, with the position in the run as the ``mask``
    bits.
    """
    for run in range(len(places)):
        run_values, run_bits = values[starts[run] : starts[run + 1]], bits[starts[run] :]
        out = keys[places[run] : places[run] + widths[run]]
        for i in range(len(run_values)):
            size = run_bits[i] & _LAST_KEY if run_values[i] == run_values[i] else _LAST_KEY
            ordered = -size if run_values[i] < 0 else size  # both zeros get one key
            out[i] = (ordered & ~mask) | i
        for i in range(len(run_values), len(out)):
            out[i] = _LAST_KEY


@compiled
def _short_keys(
    values: Floats, starts: Ints, places: Ints, widths: Ints, mask: int, keys: Ints
) -> None:
    """Write such keys as ``_keys`` does, in single precision, of the distance from a typical value
    of the run.
    """
    for run in range(len(places)):
        run_values, out = values[starts[run] : starts[run + 1]], keys[places[run] :]
        centre = 0.0
        if len(run_values):
            a, b, c = run_values[0], run_values[len(run_values) // 2], run_values[-1]
            centre = max(min(a, b), min(max(a, b), c))
            centre = centre if abs(centre) < 1e38 else 0.0
        for i in range(len(run_values)):
            size = np.float32(min(abs(run_values[i] - centre), 1e38)).view(np.int32)
            ordered = -size if run_values[i] < centre else size
            out[i] = ((ordered if run_values[i] == run_values[i] else _LAST_SHORT_KEY) & ~mask) | i
        for i in range(len(run_values), widths[run]):
            out[i] = _LAST_SHORT_KEY


@compiled
def _read_keys(
    keys: Ints,
    values: Floats,
    starts: Ints,
    places: Ints,
    mask: int,
    last_key: int,
    order: Ints,
    levels: Ints,
    negatives: Ints,
    is_unsorted: Bools,
) -> None:
    """Write the three results of ``sort_runs``, and the runs that are still not in order.

    Where keys agree the values decide, by an insertion sort.
    """
    for run in range(len(places)):
        first = starts[run]
        run_keys, run_order = keys[places[run] :], order[first : starts[run + 1]]
        for i in range(len(run_order)):
            run_order[i] = first + (run_keys[i] & mask)
        out, level, present = levels[first:], 0, len(run_order)
        while present and run_keys[present - 1] >= last_key - mask:
            present -= 1
            out[present] = MISSING
        moves = _MOVES_PER_VALUE * present
        for i in range(present):
            if i and (
                (run_keys[i] ^ run_keys[i - 1]) & ~mask
                or values[run_order[i]] > values[run_order[i - 1]]
            ):
                level += 1
            elif i and values[run_order[i]] < values[run_order[i - 1]] and moves >= 0:
                entry, at = run_order[i], i
                while at and values[entry] < values[run_order[at - 1]]:
                    run_order[at], at = run_order[at - 1], at - 1
                run_order[at], moves = entry, moves - (i - at)
                level = int(out[at - 1]) if at else 0
                for later in range(at, i + 1):
                    level += int(
                        later > 0 and values[run_order[later]] > values[run_order[later - 1]]
                    )
                    out[later] = level
            out[i] = level
        below, above = 0, present
        while below < above:
            middle = (below + above) // 2
            below, above = (middle + 1, above) if values[run_order[middle]] < 0 else (below, middle)
        negatives[run], is_unsorted[run] = out[below - 1] + 1 if below else 0, moves < 0
