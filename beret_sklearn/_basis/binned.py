"""The basis functions of every column of a table, kept for many passes over it.

A column is stored as its rows in sorted order, the sizes of its cells, and each function's value
in each cell. That takes four bytes for a value, and none for the zeros of a sparse column.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._compiling import compiled
from .._utils.arrays import sizes_of, starts_of
from .._utils.types import Bools, Floats, Ints
from .block import Block
from .cells import cells_of
from .orthonormal import GRID, bases_of
from .pairs import Counts, Margins
from .sorting import MISSING, SortedColumns


class BinnedColumns(NamedTuple):
    """Columns as cells and functions on them.

    Ordered values have those of ``orthonormal.py``. Classes have centred indicators over the roots
    of their shares, in the order of their codes.

    Every function is 0 where a value is missing. A constant column has none.
    """

    rows: Ints  # of the stored values, ascending within each column, with the missing ones last
    cell_sizes: Ints
    values: Floats  # flat (functions, cells); columns without ties share theirs
    # The rest have one entry for each column.
    row_starts: Ints
    cell_starts: Ints
    value_starts: Ints
    n_stored: Ints
    n_present: Ints
    n_cells: Ints
    n_functions: Ints
    implicit: Ints  # the cell whose rows are not stored, or -1
    is_classes: Bools  # with more than two

    def widths(self, n_degrees: int | Ints, n_classes: int) -> Ints:
        """Return each column's number of functions, with at most so many of each kind."""
        return np.minimum(self.n_functions, np.where(self.is_classes, n_classes, n_degrees))

    def take(self, columns: Ints) -> "BinnedColumns":
        """Return these columns, which share the stored values."""
        return BinnedColumns._make([*self[:3], *(field[columns] for field in self[3:])])

    def functions(self, columns: Ints, widths: Ints, n: int) -> Floats:
        """Return ``(functions, n)``: the first ``widths[column]`` functions of each of these
        columns.
        """
        out = np.empty((widths[columns].sum(), n))
        _write_functions(self, np.asarray(columns, dtype=np.int64), widths, out)
        return out

    def squared_sums(self, widths: Ints, others: Sequence[Floats]) -> Floats:
        """Return ``(groups, functions)``: the squares of each function's sums of products with a
        group of ``others (count, n)``, added up.
        """
        by_row, ends = np.vstack(others).T.copy(), np.cumsum([len(group) for group in others])
        out = np.zeros((len(others), widths.sum()))
        work = np.empty((self.n_cells.max() + 2, by_row.shape[1]))
        _add_squared_sums(self, widths, by_row, by_row.sum(axis=0), ends, work, out)
        return out


def bin_block(block: Block) -> BinnedColumns:
    """Return the block's columns as cells and functions.

    Class codes must run from 0 without a gap.
    """
    columns, n = block.sorted, block.values.shape[1]
    n_stored, starts = sizes_of(columns.starts), np.zeros(len(block) + 1, dtype=np.int64)
    counts, n_present = np.zeros(len(columns.rows) + len(block), np.int64), np.empty_like(n_stored)
    _count_with_zeros(columns, n, starts, counts, n_present)
    n_levels, owners = sizes_of(starts), np.arange(len(block))
    is_untied = (n_levels == n) & ~block.is_classes
    owners[is_untied] = is_untied.argmax()
    kept, ids = np.unique(owners, return_inverse=True)
    counts = counts[: starts[-1]][np.repeat(owners == np.arange(len(block)), n_levels)]
    starts = starts_of(n_levels[kept])
    labels = np.arange(starts[-1]) - np.repeat(starts[:-1], n_levels[kept])
    is_classes = block.is_classes & (n_levels > 2)
    margins = Margins(Counts(starts, counts, labels, (n_levels * is_classes)[kept]))

    bases, (cells, places) = bases_of(margins), cells_of(margins, GRID)
    n_functions = sizes_of(bases.firsts)
    scales = np.repeat(bases.variances[: bases.firsts[-1]], np.repeat(cells.n_levels, n_functions))
    has_zeros = n_stored < n
    zero_places = places[starts[ids] + columns.negatives * has_zeros].astype(np.int64)
    return BinnedColumns(
        columns.rows, cells.counts, bases.values[: bases.starts[-1]] / np.sqrt(scales),
        columns.starts[:-1], cells.starts[ids], bases.starts[ids], n_stored, n_present,
        cells.n_levels[ids], n_functions[ids], np.where(has_zeros, zero_places, -1), is_classes,
    )  # fmt: skip


def binned_functions(functions: Floats) -> BinnedColumns:
    """Return one column that has these orthonormal functions, with each row as a cell.

    It counts as classes, whose functions are one more than their degrees of freedom.
    """
    count, n = len(functions) + 1 if len(functions) else 0, functions.shape[1]
    start, size, values = np.zeros(1, np.int64), np.array([n]), np.append(functions, np.zeros(n))
    return BinnedColumns(
        np.arange(n, dtype=np.uint32), np.ones(n, np.int64), values, start, start, start,
        size, size, size, np.array([count]), start - 1, np.array([True]),
    )  # fmt: skip


def join_binned(parts: Sequence[BinnedColumns]) -> BinnedColumns:
    shifted, rows, cells, values = [], 0, 0, 0
    for part in parts:
        shifted.append(
            part._replace(
                row_starts=part.row_starts + rows,
                cell_starts=part.cell_starts + cells,
                value_starts=part.value_starts + values,
            )
        )
        rows, cells = rows + len(part.rows), cells + len(part.cell_sizes)
        values += len(part.values)
    return BinnedColumns._make(map(np.concatenate, zip(*shifted, strict=True)))


@compiled
def _count_with_zeros(
    columns: SortedColumns, n: int, starts: Ints, counts: Ints, n_present: Ints
) -> None:
    """Write each column's counts of its levels, with the zeros that are not stored among them."""
    for j in range(len(n_present)):
        levels, out = columns.levels[columns.starts[j] : columns.starts[j + 1]], counts[starts[j] :]
        n_zeros, place, negatives = n - len(levels), 0, columns.negatives[j]
        n_present[j] = n_zeros
        for level in levels:
            if level != MISSING:
                place = int(level) + (n_zeros > 0 and level >= negatives)
                out[place] += 1
                n_present[j] += 1
        if n_zeros:
            out[negatives], place = n_zeros, max(place, negatives)
        out[0] = max(out[0], 1)  # a column with no value counts as a constant
        starts[j + 1] = starts[j] + place + 1


@compiled
def _write_functions(binned: BinnedColumns, columns: Ints, widths: Ints, out: Floats) -> None:
    function = 0
    for j in columns:
        rows, sizes = (
            binned.rows[binned.row_starts[j] :],
            binned.cell_sizes[binned.cell_starts[j] :],
        )
        for a in range(widths[j]):
            values = binned.values[binned.value_starts[j] + a * binned.n_cells[j] :]
            row, start, implicit = out[function], 0, binned.implicit[j]
            if implicit >= 0:
                for i in range(len(row)):
                    row[i] = values[implicit]
            for cell in range(binned.n_cells[j]):
                if cell != implicit:
                    for i in rows[start : start + sizes[cell]]:
                        row[i] = values[cell]
                    start += sizes[cell]
            for i in rows[start : binned.n_stored[j]]:
                row[i] = 0.0
            function += 1


@compiled
def _add_squared_sums(
    binned: BinnedColumns,
    widths: Ints,
    others: Floats,
    totals: Floats,
    ends: Ints,
    work: Floats,
    out: Floats,
) -> None:
    """Add the ``squared_sums`` of ``others (n, k)`` to ``out``, for groups that
    stop at ``ends``.
    """
    function, k, sums = 0, others.shape[1], work[-1]
    for j in range(len(widths)):
        if not widths[j]:
            continue
        rows, sizes = (
            binned.rows[binned.row_starts[j] :],
            binned.cell_sizes[binned.cell_starts[j] :],
        )
        start, n_cells, implicit = 0, binned.n_cells[j], binned.implicit[j]
        for cell in range(n_cells + 1):  # the last holds the missing values
            size = sizes[cell] if cell < n_cells else binned.n_stored[j] - start
            stop, by_cell = start + size * (cell != implicit), work[cell]
            for c in range(k):
                by_cell[c] = 0.0
            while start + 4 <= stop:  # four rows share each store
                p, q, r, s = rows[start], rows[start + 1], rows[start + 2], rows[start + 3]
                for c in range(k):
                    by_cell[c] += (others[p, c] + others[q, c]) + (others[r, c] + others[s, c])
                start += 4
            for p in rows[start:stop]:
                for c in range(k):
                    by_cell[c] += others[p, c]
            start = stop
        if implicit >= 0:
            for c in range(k):
                rest = totals[c]
                for cell in range(n_cells + 1):
                    rest -= work[cell, c]
                work[implicit, c] = rest
        for a in range(widths[j]):
            values, group = binned.values[binned.value_starts[j] + a * n_cells :], 0
            for c in range(k):
                sums[c] = 0.0
            for cell in range(n_cells):
                value, by_cell = values[cell], work[cell]
                for c in range(k):
                    sums[c] += value * by_cell[c]
            for c in range(k):
                while c == ends[group]:
                    group += 1
                out[group, function] += sums[c] ** 2
            function += 1
