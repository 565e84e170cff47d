"""Mid-ranks r, their normal scores ``ndtri(r / (n + 1))``, and their cells ``ceil(r / n * 2**depth)
- 1``.

The binary digits of a cell are the signs of the binary expansion (Zhang 2019).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._compiling import compiled
from .._utils.types import Array, Bools, Floats, Ints
from .sorting import sort_runs


class Levels(NamedTuple):
    """The distinct values of one column, ascending."""

    values: Floats
    counts: Ints
    codes: Ints  # each row's level
    order: Ints  # the rows, sorted by level


def levels_of(column: Floats) -> Levels:
    column = np.ascontiguousarray(column, dtype=float)
    order, levels, _ = sort_runs(column, np.array([0, len(column)]))
    codes = np.empty_like(levels)
    codes[order] = levels
    counts = np.bincount(levels)
    return Levels(column[order[np.cumsum(counts) - 1]], counts, codes, order)


def ranks_within(columns: Floats, strata: Ints) -> Floats:
    """For ``columns (width, n)``: ``(r - 1/2) / size``, with r the mid-rank within the stratum."""
    by_stratum, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
    sizes = np.tile(sizes[sizes > 0], len(columns))
    starts = np.append(0, np.cumsum(sizes))
    order, levels, _ = sort_runs(np.take(columns, by_stratum, axis=1).ravel(), starts)
    n_levels = levels[starts[1:] - 1].astype(np.int64) + 1
    codes = levels + np.repeat(np.cumsum(n_levels) - n_levels, sizes)
    middles = (doubled_ranks(np.bincount(codes)) - 1) / 2 - np.repeat(starts[:-1], n_levels)
    flat, ranks = np.empty(len(order)), np.empty(columns.shape)
    flat[order] = (middles / np.repeat(sizes, n_levels))[codes]
    ranks[:, by_stratum] = flat.reshape(columns.shape)
    return ranks


def doubled_ranks(counts: Ints) -> Ints:
    """Twice the mid-rank of each level, which is a whole number."""
    return 2 * np.cumsum(counts, axis=-1) - counts + 1


def normal_scores(doubled: Ints, n: int | Ints) -> Floats:
    return ndtri(doubled / (2 * (n + 1)))


def cells_of_ranks(doubled: Ints, n: int, depth: int) -> Ints:
    """``ceil(rank / n * 2**depth) - 1`` in integer arithmetic."""
    return (((doubled << depth) - 1) // (2 * n)).astype(np.uint16)


def projected_cells(columns: Floats, directions: Floats, depth: int) -> tuple[Ints, Bools]:
    """Cells ``(directions, n)`` of each projection of ``columns``, and whether it has ties."""
    n = columns.shape[1]
    cells = np.empty((len(directions), n), dtype=np.uint16)
    tied = np.empty(len(directions), dtype=bool)
    step = max(1, 2**18 // n)
    for start in range(0, len(directions), step):
        block = slice(start, start + step)
        projected = project(columns, np.ascontiguousarray(directions[block]))
        cells[block], tied[block] = cells_of_rows(projected, depth)
    return cells, tied


def cells_of_rows(values: Floats, depth: int) -> tuple[Ints, Bools]:
    """Cells within each row of ``values``, and whether the row has ties."""
    cells, tied = np.empty(values.shape, dtype=np.uint16), np.empty(len(values), dtype=bool)
    _assign_cells(values, np.sort(values, axis=1), depth, cells, tied)
    return cells, tied


def count_rows(cells: Ints, size: int) -> Ints:
    return np.array([np.bincount(row, minlength=size) for row in cells])


@compiled
def project(columns: Floats, directions: Floats) -> Floats:
    """``directions @ columns``. BLAS rounds by position, which would split duplicated rows."""
    projected = np.zeros((len(directions), columns.shape[1]))
    for j in range(len(directions)):
        total = projected[j]
        for c in range(len(columns)):
            weight, column = directions[j, c], columns[c]
            for i in range(len(column)):
                total[i] += weight * column[i]
    return projected


@compiled
def _assign_cells(values: Floats, ascending: Floats, depth: int, cells: Array, tied: Bools) -> None:
    """Fill ``cells (rows, n)`` by bisection among the values where the cell changes."""
    n = values.shape[1]
    lowest = np.empty(1 << depth)  # the smallest value in each cell or a later one
    for j in range(len(values)):
        start, filled, n_levels = 0, 0, 0
        for stop in range(1, n + 1):
            if stop == n or ascending[j, stop] != ascending[j, start]:
                while ((start + stop + 1) << depth) > filled * 2 * n and filled < len(lowest):
                    lowest[filled] = ascending[j, start]
                    filled += 1
                start = stop
                n_levels += 1
        for cell in range(filled, len(lowest)):
            lowest[cell] = np.inf
        tied[j] = n_levels < n
        for i in range(n):
            cell = 0
            for bit in range(depth - 1, -1, -1):
                cell += (values[j, i] >= lowest[np.uint32(cell + (1 << bit))]) << bit
            cells[j, i] = cell
