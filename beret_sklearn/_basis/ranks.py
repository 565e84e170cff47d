"""Mid-ranks r, their normal scores ``ndtri(r / (n + 1))``, and their cells ``ceil(r / n * 2**depth)
- 1``.

The binary digits of a cell are the signs of the binary expansion (Zhang 2019).
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._compiling import compiled
from .._utils.arrays import starts_of
from .._utils.types import Array, Bools, Floats, Ints
from .sorting import VALUES_PER_SORT, sort_runs

# For speed or memory only:
_TABULATED_SCORES = 2**17  # rows
_FEW_SORTED = 512  # values, for which a plain sort has less overhead
_PROJECTED_AT_ONCE = 16  # columns, which stay in the cache for all directions
_PROJECTED_ROWS = 1024  # of those columns
_PROJECTED_VALUES = 2**21  # from one pass over all the columns


class Levels(NamedTuple):
    """The distinct values of one column, ascending."""

    values: Floats
    counts: Ints
    codes: Ints  # each row's level
    order: Ints  # the rows, sorted by level


def levels_of(column: Floats) -> Levels:
    if len(column) > _FEW_SORTED:
        return next(levels_of_each(column[None], np.zeros(1, dtype=np.int64)))
    column = np.ascontiguousarray(column, dtype=float)
    order, levels = (
        column.argsort(kind="stable").astype(np.uint32),
        np.zeros(len(column), np.uint32),
    )
    ascending = column[order]
    np.cumsum(ascending[1:] != ascending[:-1], out=levels[1:])
    return _tallied(column, 0, order, levels)


def _tallied(values: Floats, first: int, order: Ints, levels: Ints) -> Levels:
    count = int(levels[-1]) + 1
    found = Levels(np.empty(count), np.zeros(count, np.int64), np.empty_like(levels), order)
    _tally(values, first, levels, found)
    return found


def levels_of_each(columns: Floats, picked: Ints) -> Iterator[Levels]:
    """Yield the levels of each ``picked`` column. Short columns are sorted together."""
    n, step = columns.shape[1], max(VALUES_PER_SORT // columns.shape[1], 1)
    for start in range(0, len(picked), step):
        values = columns[picked[start : start + step]].astype(float, copy=False).ravel()
        orders, ascending, _ = sort_runs(values, np.arange(0, len(values) + 1, n))
        for first in range(0, len(values), n):
            yield _tallied(values, first, orders[first : first + n], ascending[first : first + n])


@compiled
def _tally(values: Floats, first: int, levels: Ints, found: Levels) -> None:
    """Fill ``found``, whose order counts from the ``first`` of its values when it comes."""
    for i in range(len(levels)):
        found.values[levels[i]] = values[found.order[i]]
        found.counts[levels[i]] += 1
        found.order[i] -= first
        found.codes[found.order[i]] = levels[i]


def ranks_within(columns: Floats, strata: Ints) -> Floats:
    """Return ``(r - 1/2) / size`` for ``columns (width, n)``, with r the mid-rank within the
    stratum.
    """
    by_stratum, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
    sizes = np.tile(sizes[sizes > 0], len(columns))
    starts = starts_of(sizes)
    order, levels, _ = sort_runs(np.take(columns, by_stratum, axis=1).ravel(), starts)
    n_levels = levels[starts[1:] - 1].astype(np.int64) + 1
    codes = levels + np.repeat(np.cumsum(n_levels) - n_levels, sizes)
    middles = (doubled_ranks(np.bincount(codes)) - 1) / 2 - np.repeat(starts[:-1], n_levels)
    flat, ranks = np.empty(len(order)), np.empty(columns.shape)
    flat[order] = (middles / np.repeat(sizes, n_levels))[codes]
    ranks[:, by_stratum] = flat.reshape(columns.shape)
    return ranks


def doubled_ranks(counts: Ints) -> Ints:
    """Return twice the mid-rank of each level, which is a whole number."""
    return 2 * np.cumsum(counts, axis=-1) - counts + 1


def normal_scores(doubled: Ints, n: int | Ints) -> Floats:
    if isinstance(n, int) and n <= _TABULATED_SCORES:
        return np.take(_all_scores(n), doubled)
    return ndtri(doubled / (2 * (n + 1)))


@lru_cache(maxsize=4)
def _all_scores(n: int) -> Floats:
    return ndtri(np.arange(2 * n + 1) / (2 * (n + 1)))


def cells_of_ranks(doubled: Ints, n: int, depth: int) -> Ints:
    """Return each rank's cell of the binary expansion, ``ceil(rank / n * 2**depth) - 1``, in
    integer arithmetic.
    """
    return (((doubled << depth) - 1) // (2 * n)).astype(np.uint16)


def projected_cells(columns: Floats, directions: Floats, depth: int) -> tuple[Ints, Bools]:
    """Return the cells ``(directions, n)`` of each projection of ``columns``, and whether it has
    ties.
    """
    n = columns.shape[1]
    cells = np.empty((len(directions), n), dtype=np.uint16)
    tied = np.empty(len(directions), dtype=bool)
    step = max(1, _PROJECTED_VALUES // n)
    for start in range(0, len(directions), step):
        block = slice(start, start + step)
        projected = project(columns, np.ascontiguousarray(directions[block]))
        cells[block], tied[block] = cells_of_rows(projected, depth)
    return cells, tied


def cells_of_rows(values: Floats, depth: int) -> tuple[Ints, Bools]:
    """Return the cells within each row of ``values``, and whether the row has ties."""
    (count, n), cells = values.shape, np.empty(values.shape, dtype=np.uint16)
    order, levels, _ = sort_runs(values.ravel(), n * np.arange(count + 1))
    _assign_cells(order.reshape(count, n), levels.reshape(count, n), depth, cells.reshape(-1))
    return cells, levels[n - 1 :: n] < n - 1


def count_rows(cells: Ints, size: int) -> Ints:
    counts = np.zeros((len(cells), size), dtype=np.int64)
    _add_rows(np.ascontiguousarray(cells, dtype=np.uint16), counts)
    return counts


@compiled
def _add_rows(cells: Array, counts: Ints) -> None:
    for j in range(len(cells)):
        for cell in cells[j]:
            counts[j, cell] += 1


@compiled
def project(columns: Floats, directions: Floats) -> Floats:
    """Return ``directions @ columns`` without BLAS, which rounds by position and so would split
    duplicated rows.
    """
    projected = np.zeros((len(directions), columns.shape[1]))
    for start in range(0, columns.shape[1], _PROJECTED_ROWS):
        stop = start + _PROJECTED_ROWS
        for first in range(0, len(columns), _PROJECTED_AT_ONCE):
            for j in range(len(directions)):
                total = projected[j, start:stop]
                for c in range(first, min(first + _PROJECTED_AT_ONCE, len(columns))):
                    weight, column = directions[j, c], columns[c, start:stop]
                    for i in range(len(column)):
                        total[i] += weight * column[i]
    return projected


@compiled
def _assign_cells(order: Ints, levels: Ints, depth: int, cells: Array) -> None:
    """Fill the flat ``cells``, from each row's sorted places in it and their levels."""
    n = order.shape[1]
    for j in range(len(order)):
        places, ascending, start, cell = order[j], levels[j], 0, 0
        for stop in range(1, n + 1):
            if stop == n or ascending[np.uint64(stop)] != ascending[np.uint64(start)]:
                while (start + stop + 1) << depth > (cell + 1) * 2 * n:
                    cell += 1
                while start < stop:
                    cells[places[np.uint64(start)]] = cell
                    start += 1
