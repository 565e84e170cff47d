"""Contingency tables of cells, and the symmetry statistics that are their Walsh transform."""

import numpy as np

from .._compiling import compiled
from .._types import Array, Floats, Ints
from .contrasts import interaction_signs
from .ranks import cells_of_ranks, doubled_ranks
from .side import Side


def count_tables(x_cells: Array, y_cells: Array, x_size: int, y_size: int) -> Ints:
    """One table per row of cells; a single row on either side is shared."""
    tables = np.zeros((max(len(x_cells), len(y_cells)), x_size, y_size), dtype=np.int64)
    _add_counts(x_cells, y_cells, tables)
    return tables


@compiled
def _add_counts(x_cells: Array, y_cells: Array, tables: Ints) -> None:
    for j in range(len(tables)):
        x, y = x_cells[min(j, len(x_cells) - 1)], y_cells[min(j, len(y_cells) - 1)]
        table = tables[j]
        for i in range(len(x)):
            table[x[i], y[i]] += 1


def merge_cells(counts: Array, merged: int, axis: int = -1) -> Array:
    """Sum each run of ``merged`` neighbouring cells along ``axis``."""
    if merged == 1:
        return counts
    return np.add.reduceat(counts, np.arange(0, counts.shape[axis], merged), axis=axis)


def independent_counts(row_counts: Array, column_counts: Array, n: int) -> Floats:
    """The tables that these margins give on average under independence."""
    return row_counts[..., :, None] / n * column_counts[..., None, :]


def expected_tables(x: Side, y: Side) -> Floats:
    """For each pair of projections, the mean table over permutations within any strata."""
    if x.strata is None:
        return independent_counts(x.cell_counts, y.cell_counts, x.n)
    sizes, strata = np.bincount(x.strata), x.strata[None]
    rows, columns = (count_tables(strata, s.cells, len(sizes), s.n_cells) for s in (x, y))
    return (rows / sizes[:, None]).swapaxes(1, 2) @ columns


def symmetry_tables(x: Side, y: Side) -> Ints:
    """The plain counts S(ab), one table per pair of projections."""
    tables = count_tables(x.cells, y.cells, x.n_cells, y.n_cells)
    if y.is_classes:
        tables = np.array([_classes_as_cells(table, x.n, x.depth) for table in tables])
    if x.is_classes:
        tables = np.array([_classes_as_cells(table.T, x.n, x.depth).T for table in tables])
    signs = interaction_signs(x.depth)
    return np.rint(signs @ tables @ signs.T).astype(np.int64)


def _classes_as_cells(table: Ints, n: int, depth: int) -> Ints:
    """Rank the classes of the columns by their mean row, an order that no relabelling changes."""
    sizes = table.sum(axis=0)
    order = np.lexsort((*table, np.arange(len(table)) @ table / sizes))
    cells = cells_of_ranks(doubled_ranks(sizes[order]), n, depth)
    return table[:, order] @ np.eye(2**depth, dtype=np.int64)[cells]
