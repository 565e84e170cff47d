"""Mid-ranks, and the normal scores and binary-expansion cells that follow from them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._compile import kernel
from .._types import Array, Bools, Floats, Ints


class Levels(NamedTuple):
    """The distinct values of one column, ascending."""

    values: Floats
    counts: Ints
    codes: Ints  # each row's level
    order: Ints  # the rows, sorted by level


def levels_of(column: Floats) -> Levels:
    order = np.argsort(column)
    ascending = column[order]
    is_first = np.ones(len(column), dtype=bool)
    np.not_equal(ascending[1:], ascending[:-1], out=is_first[1:])
    codes = np.empty(len(column), dtype=np.uint32)
    codes[order] = np.cumsum(is_first) - 1
    starts = np.flatnonzero(is_first)
    counts = np.append(starts[1:], len(column)) - starts
    return Levels(ascending[starts], counts, codes, order.astype(np.uint32))


def sort_rows(values: Floats) -> tuple[Ints, Bools]:
    """The order that sorts each row, and where the sorted values rise.

    Sorting keys that carry their position in the low bits beats ``argsort``, above all with ties.
    """
    values = np.ascontiguousarray(values)
    mask = 2 ** values.shape[1].bit_length() - 1
    keys = _keys_with_positions(values.view(np.int64), mask)
    keys.sort(axis=1)
    orders, rises, is_unsorted = _read_keys(keys, mask, values)
    for row in np.flatnonzero(is_unsorted):  # values that differ only in the bits given up
        orders[row] = orders[row, np.argsort(values[row, orders[row]], kind="stable")]
        ascending = values[row, orders[row]]
        rises[row] = ascending[1:] != ascending[:-1]
    return orders, rises


def doubled_ranks(counts: Ints) -> Ints:
    """Twice the mid-rank of each level, which is a whole number."""
    return 2 * np.cumsum(counts, axis=-1) - counts + 1


def normal_scores(doubled: Ints, n: int) -> Floats:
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


def count_cells(cells: Ints, size: int) -> Ints:
    return np.array([np.bincount(row, minlength=size) for row in cells])


@kernel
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


@kernel
def _keys_with_positions(bits: Ints, mask: int) -> Ints:
    keys = np.empty_like(bits)
    for j in range(len(bits)):
        for i in range(bits.shape[1]):
            size = bits[j, i] & (2**63 - 1)
            ordered = -size if bits[j, i] < 0 else size  # both zeros get one key
            keys[j, i] = (ordered & ~mask) | i
    return keys


@kernel
def _read_keys(keys: Ints, mask: int, values: Floats) -> tuple[Ints, Bools, Bools]:
    orders = np.empty(keys.shape, dtype=np.uint32)
    rises = np.empty((len(keys), keys.shape[1] - 1), dtype=np.bool_)
    is_unsorted = np.empty(len(keys), dtype=np.bool_)
    for j in range(len(keys)):
        order, falls = orders[j], False
        for i in range(len(order)):
            order[i] = keys[j, i] & mask
        for i in range(len(order) - 1):
            lower, upper = values[j, order[i]], values[j, order[i + 1]]
            rises[j, i] = upper != lower
            falls |= upper < lower
        is_unsorted[j] = falls
    return orders, rises, is_unsorted


@kernel
def _assign_cells(values: Floats, ascending: Floats, depth: int, cells: Array, tied: Bools) -> None:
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
