"""Contingency tables of a batch of pairs, with neighbouring levels merged into cells.

A level with mid-rank r among n rows falls in the cell of a grid that holds ``(r - shift) / n``. The
dyadic grid gives the cells of the binary expansion (Zhang 2019).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._compiling import compiled, compiled_simd, compiled_step
from .._utils.arrays import sizes_of, starts_of
from .._utils.memo import remembered
from .._utils.types import Bools, Floats, Ints
from .pairs import Counts, Margins, Pairs, StratumTables

# Our choice:
_SMALLEST_TAIL = 1e-6  # a cell this narrow holds one row in a million


class Grid(NamedTuple):
    """Cuts of the unit interval. A level's cell is the number below ``(rank - shift) / n``."""

    cuts: tuple[float, ...]
    shift: float

    @property
    def scores(self) -> Floats:
        """Return the normal score of the middle of each cell."""
        edges = np.array([0.0, *self.cuts, 1.0])
        return ndtri((edges[1:] + edges[:-1]) / 2)


@cache
def dyadic_grid(depth: int) -> Grid:
    """Return the paper's cells, ``ceil(rank / n * 2**depth) - 1``."""
    return Grid(tuple((np.arange(1, 2**depth) / 2**depth).tolist()), 0.0)


def graded_grid(widest: float, growth: float) -> Grid:
    """Return a symmetric grid whose cells grow by a factor ``growth`` from each end,
    to ``widest``.
    """
    half = [0.5 - widest / 2]
    while half[-1] > _SMALLEST_TAIL:
        half.append(max(half[-1] - widest, half[-1] / growth))
    return Grid((*half[::-1], *(1 - cut for cut in half)), 0.5)


class CellTables(NamedTuple):
    """The counts of some tables in cells.

    Table s is x cells by y cells, flat from ``starts[s]``, and no cell is empty.
    """

    starts: Ints
    counts: Ints


class PooledResiduals(NamedTuple):
    """Each pair's residuals ``N - R C' / n``, summed over its tables, on the cells that any
    occupies.
    """

    starts: Ints  # (3, pairs + 1): where a pair begins in each of the next three
    x_labels: Ints
    y_labels: Ints
    residuals: Floats


@remembered
def cells_of(margins: Margins, grid: Grid) -> tuple[Margins, Ints]:
    """Return the margins over occupied cells, and each level's place among those.

    Classes stay apart.
    """
    cuts, levels = np.array([*grid.cuts, np.inf]), margins.n_levels
    room = np.where(margins.is_classes, levels, np.minimum(levels, len(cuts))).sum()
    starts, places = np.zeros_like(margins.starts), np.empty(len(margins.counts), dtype=np.uint32)
    counts, labels = np.empty(room, dtype=np.int64), np.empty(room, dtype=np.int64)
    _merge_levels(margins.arrays, margins.sizes, cuts, grid.shift, starts, counts, labels, places)
    end = starts[-1]
    return Margins(Counts(starts, counts[:end], labels[:end], margins.arrays.n_classes)), places


def cell_counts(pairs: Pairs, grid: Grid) -> tuple[Counts, Counts]:
    return cells_of(pairs.x, grid)[0].arrays, cells_of(pairs.y, grid)[0].arrays


def count_cells(pairs: Pairs, grid: Grid) -> CellTables:
    (x, x_places), (y, y_places) = cells_of(pairs.x, grid), cells_of(pairs.y, grid)
    starts = starts_of(x.n_levels[pairs.tables.x] * y.n_levels[pairs.tables.y])
    counts = np.zeros(starts[-1], dtype=np.int32)
    _fill(
        pairs.tables, pairs.x.arrays, x_places, pairs.y.starts, y_places, y.arrays, starts, counts
    )
    return CellTables(starts, counts)


def pooled_residuals(pairs: Pairs, grid: Grid, is_centred: Bools | None = None) -> PooledResiduals:
    """Return each pair's residuals in the grid's cells, summed over strata.

    A pair that is not ``is_centred`` keeps its plain counts.
    """
    if is_centred is None:
        is_centred = np.ones(len(pairs), dtype=np.bool_)
    (x, y), tables = cell_counts(pairs, grid), pairs.tables
    x_starts, x_labels, x_places = occupied_cells(tables.starts, tables.x, x)
    y_starts, y_labels, y_places = occupied_cells(tables.starts, tables.y, y)
    starts = starts_of(sizes_of(x_starts) * sizes_of(y_starts))
    pooled = PooledResiduals(
        np.array([x_starts, y_starts, starts]), x_labels, y_labels, np.zeros(starts[-1])
    )
    shares = pairs.per_stratum(is_centred) / pairs.stratum_sizes
    _add_residuals(tables, count_cells(pairs, grid), x, y, x_places, y_places, shares, pooled)
    return pooled


@compiled
def _merge_levels(
    margins: Counts,
    sizes: Ints,
    cuts: Floats,
    shift: float,
    starts: Ints,
    counts: Ints,
    labels: Ints,
    places: Ints,
) -> None:
    """Write the starts, counts and labels of the cells, and per level the place of its cell."""
    stop = 0
    for m in range(len(sizes)):
        below, cell = 0, 0
        for level in range(margins.starts[m], margins.starts[m + 1]):
            count = margins.counts[level]
            if margins.n_classes[m]:
                cell = margins.labels[level]
            else:  # exact for the dyadic cuts, since ranks are halves
                while below + (count + 1) / 2 - shift > cuts[cell] * sizes[m]:
                    cell += 1
            if stop == starts[m] or labels[stop - 1] != cell:
                counts[stop], labels[stop] = 0, cell
                stop += 1
            counts[stop - 1] += count
            places[level] = stop - 1 - starts[m]
            below += count
        starts[m + 1] = stop


@compiled
def _fill(
    tables: StratumTables,
    x: Counts,
    x_places: Ints,
    y_starts: Ints,
    y_places: Ints,
    y_cells: Counts,
    starts: Ints,
    cell_tables: Ints,
) -> None:
    """Count each table's entries. The implicit level of x gets the remaining rows of y."""
    for stratum in range(len(tables.x)):
        x_first, x_stop = x.starts[tables.x[stratum]], x.starts[tables.x[stratum] + 1]
        counts, rows = x.counts[x_first:x_stop], x_places[x_first:x_stop]
        y_id, implicit = tables.y[stratum], tables.implicit[stratum]
        totals = y_cells.counts[y_cells.starts[y_id] : y_cells.starts[y_id + 1]]
        table, width = cell_tables[starts[stratum] : starts[stratum + 1]], np.uint32(len(totals))
        columns, entry = y_places[y_starts[y_id] :], np.uint64(tables.first[stratum])
        for level in range(len(counts)):
            left = 0 if level == implicit else counts[level]
            while left > 0:
                copies = tables.copies[entry] if len(tables.copies) else 1
                table[rows[level] * width + columns[tables.partners[entry]]] += copies
                left, entry = left - copies, entry + np.uint64(1)
        if implicit >= 0:
            rest = table[rows[implicit] * width :]
            for column in range(width):  # its cell's stored rows are part of the rest
                rest[column] = totals[column]
            for row in range(rows[-1] + 1):
                if row != rows[implicit]:
                    stored = table[row * width :]
                    for column in range(width):
                        rest[column] -= stored[column]


def occupied_cells(table_starts: Ints, ids: Ints, cells: Counts) -> tuple[Ints, Ints, Ints]:
    """Return the labels that each pair's tables occupy, and each table's cells as places among
    those.
    """
    total, starts = sizes_of(cells.starts)[ids].sum(), np.zeros(len(table_starts), dtype=np.int64)
    labels, places = np.empty(total, dtype=np.int64), np.empty(total, dtype=np.uint32)
    place_of = np.empty(cells.labels.max() + 1, dtype=np.int64)
    _merge_labels(table_starts, ids, cells, place_of, starts, labels, places)
    return starts, labels[: starts[-1]], places


@compiled
def _merge_labels(
    table_starts: Ints,
    ids: Ints,
    cells: Counts,
    place_of: Ints,
    starts: Ints,
    labels: Ints,
    places: Ints,
) -> None:
    stop = done = 0
    for pair in range(len(starts) - 1):
        margin_ids = ids[table_starts[pair] : table_starts[pair + 1]]
        if len(margin_ids) == 1:
            for cell in range(cells.starts[margin_ids[0]], cells.starts[margin_ids[0] + 1]):
                labels[stop], places[done] = cells.labels[cell], stop - starts[pair]
                stop, done = stop + 1, done + 1
        else:
            for label in range(len(place_of)):
                place_of[label] = -1
            for margin in margin_ids:
                for cell in range(cells.starts[margin], cells.starts[margin + 1]):
                    place_of[cells.labels[cell]] = 0
            for label in range(len(place_of)):
                if place_of[label] == 0:
                    place_of[label], labels[stop] = stop - starts[pair], label
                    stop += 1
            for margin in margin_ids:
                for cell in range(cells.starts[margin], cells.starts[margin + 1]):
                    places[done] = place_of[cells.labels[cell]]
                    done += 1
        starts[pair + 1] = stop


@compiled_simd
def _add_residuals(
    tables: StratumTables,
    cell_tables: CellTables,
    x: Counts,
    y: Counts,
    x_places: Ints,
    y_places: Ints,
    shares: Floats,
    pooled: PooledResiduals,
) -> None:
    """Add ``N - share * R C'`` of each table, with margins R and C, to its pair's residuals."""
    x_done = y_done = 0
    for pair in range(len(tables.starts) - 1):
        width = pooled.starts[1, pair + 1] - pooled.starts[1, pair]
        for stratum in range(tables.starts[pair], tables.starts[pair + 1]):
            rows = x.counts[x.starts[tables.x[stratum]] : x.starts[tables.x[stratum] + 1]]
            columns = y.counts[y.starts[tables.y[stratum]] : y.starts[tables.y[stratum] + 1]]
            places = y_places[y_done:]
            for i in range(len(rows)):
                out = pooled.residuals[pooled.starts[2, pair] + x_places[x_done + i] * width :]
                counts = cell_tables.counts[cell_tables.starts[stratum] + i * len(columns) :]
                share = shares[stratum] * rows[i]
                if len(columns) == width:  # without the look-up this loop is vectorised
                    for j in range(len(columns)):
                        out[j] += counts[j] - share * columns[j]
                else:
                    for j in range(len(columns)):
                        out[places[j]] += counts[j] - share * columns[j]
            x_done, y_done = x_done + len(rows), y_done + len(columns)


@compiled_step
def accumulate(table: Floats, height: int, width: int, down: bool, across: bool) -> None:
    """Turn a flat table into its running sums along the ordered axes."""
    if down:
        for i in range(1, height):
            above, row = table[(i - 1) * width :], table[i * width :]
            for j in range(width):
                row[j] += above[j]
    if across:
        for i in range(height):
            row, total = table[i * width :], 0.0
            for j in range(width):
                total += row[j]
                row[j] = total
