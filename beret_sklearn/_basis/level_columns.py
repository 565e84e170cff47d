"""The ``Pairs`` of any two columns of one table, for statistics that see only the cells of a grid.

Each column is sorted once. A pair then takes one pass over the rows, to count a table in which the
levels within a cell are merged. All later work depends on the number of cells, and not of rows.
"""

from math import lgamma
from typing import NamedTuple

import numpy as np

from .._compiling import compiled, compiled_step
from .._utils.arrays import sizes_of, starts_of
from .._utils.limits import MAX_ENUMERATED_CELLS, MIN_ROWS
from .._utils.types import Bools, Floats, Ints
from .block import Block
from .cells import Grid
from .pairs import Counts, Margins, Pairs, StratumTables
from .sorting import VALUES_PER_SORT, sort_runs


class LevelColumns(NamedTuple):
    """Columns as codes of their levels.

    Column j has levels ``starts[j]`` to ``starts[j + 1]``, the last for missing values.
    """

    codes: Ints  # (columns, n): each row's level
    starts: Ints
    counts: Ints
    missing_starts: Ints
    missing_rows: Ints
    is_classes: Bools
    # For each column on all its rows:
    cells: Ints  # (columns, n): each row's cell from 1, or 0 if it is missing
    n_cells: Ints
    cuts: Floats
    shift: float


class _AxisRoom(NamedTuple):
    """The margins of a batch on one axis, and room to work on one column."""

    margins: Counts
    unmerged: Floats  # (3, margins): the number of levels, the largest count, the log orderings
    ids: Ints  # per pair
    kept: Ints  # per column, the id of its own margin plus one; and last, that of any without ties
    counts: Ints  # of each level on the shared rows
    level_cells: Ints
    cells: Ints  # of each row


class MergedPairs(Pairs):
    """Pairs that remember their columns, for a statistic that needs the rows."""

    is_merged: Bools

    def __init__(
        self, x: Margins, y: Margins, tables: StratumTables, columns: LevelColumns, picked: Ints
    ) -> None:
        super().__init__(x, y, tables)
        self.columns, self.picked = columns, picked
        x_levels, y_levels = (margins.n_values[ids] for margins, ids in self.axes)
        self.is_merged = x_levels * y_levels > MAX_ENUMERATED_CELLS

    def on_rows(self, pair: int, axis: int) -> tuple[Ints, Ints, Ints]:
        """Return each row's level, the counts of those on the shared rows, and each row's cell."""
        column, other = self.picked[axis, pair], self.picked[1 - axis, pair]
        columns, merges = self.columns, self.is_merged[pair]
        work = _room(columns, np.array([column]))
        is_all = _fill_shared_rows(columns, column, other, merges, work)
        all_counts = columns.counts[columns.starts[column] : columns.starts[column + 1]]
        counts = all_counts if is_all else work.counts
        cells = columns.cells[column] if is_all and merges else work.cells
        return columns.codes[column], counts[:-1], cells


def level_columns(block: Block, used: Ints, grid: Grid | None = None) -> LevelColumns:
    """Return the ``used`` columns as levels, and also as cells if there is a grid."""
    n, counts, missing = block.values.shape[1], [], []
    codes, step = np.empty((len(used), n), dtype=np.uint32), max(VALUES_PER_SORT // n, 1)
    for start in range(0, len(used), step):
        values = block.part(used[start : start + step]).dense().values
        order, levels, _ = sort_runs(values.ravel(), n * np.arange(len(values) + 1))
        levels = levels.reshape(values.shape)
        n_levels = levels.view(np.int32).max(axis=1, keepdims=True) + 1  # so read, MISSING is -1
        np.minimum(levels, n_levels.astype(np.uint32), out=levels)
        codes[start : start + step].reshape(-1)[order] = levels.ravel()
        for column, size in zip(codes[start : start + step], n_levels[:, 0], strict=True):
            counts.append(np.bincount(column, minlength=size + 1).astype(np.int32))
            missing.append(np.flatnonzero(column == size).astype(np.uint32))
    columns = LevelColumns(
        codes, starts_of(list(map(len, counts))), np.concatenate(counts),
        starts_of(list(map(len, missing))), np.concatenate(missing), block.is_classes[used],
        np.empty((len(used) if grid else 0, n), dtype=np.uint16), np.zeros(len(used), np.int64),
        np.array([*(grid.cuts if grid else ()), np.inf]), grid.shift if grid else 0.0,
    )  # fmt: skip
    if grid is not None:
        _put_in_cells(columns, _room(columns, np.arange(len(used))))
    return columns


def merged_pairs(
    columns: LevelColumns, features: Ints, targets: Ints
) -> tuple[MergedPairs | None, Bools, Ints]:
    """Return the pairs that can be tested, which those are, and the rows that each pair shares."""
    picked, n = np.array([features, targets], dtype=np.int64), columns.codes.shape[1]
    x, y = (_room(columns, some) for some in picked)
    heights, widths = (_most_cells(columns, some, len(columns.cuts)) for some in picked)
    entries = np.minimum(np.maximum(heights * widths, MAX_ENUMERATED_CELLS), n).sum() + 1
    partners, copies = np.empty(entries, dtype=np.uint32), np.empty(entries, dtype=np.int64)
    # With a row and a column for missing values.
    table = np.zeros(max(((heights + 1) * (widths + 1)).max(), 2 * MAX_ENUMERATED_CELLS), np.int32)
    firsts, n_samples = np.full(len(features), -1), np.zeros(len(features), dtype=np.int64)
    _count_pairs(columns, picked, x, y, table, firsts, partners, copies, n_samples)
    is_testable = firsts >= 0
    if not (count := int(is_testable.sum())):
        return None, is_testable, n_samples
    x_ids, y_ids, none = x.ids[is_testable], y.ids[is_testable], np.full(count, -1)
    tables = StratumTables(
        np.arange(count + 1), x_ids, y_ids, none, firsts[is_testable], partners, copies
    )
    margins = _margins_from(x, x_ids.max() + 1), _margins_from(y, y_ids.max() + 1)
    return MergedPairs(*margins, tables, columns, picked[:, is_testable]), is_testable, n_samples


def rank_correlation(columns: LevelColumns, first: int, second: int) -> float:
    """Return Spearman's correlation of two columns, on the rows that they share."""
    centred, norm = [], 1.0
    for column, other in ((first, second), (second, first)):
        codes, span = columns.codes[column], slice(*columns.missing_starts[other : other + 2])
        counts = columns.counts[columns.starts[column] : columns.starts[column + 1]]
        lost = np.bincount(codes[columns.missing_rows[span]], minlength=len(counts))
        counts = (counts - lost)[:-1]
        ranks = np.cumsum(counts) - (counts + counts.sum()) / 2
        centred.append(np.take(np.append(ranks, 0.0), codes))
        norm *= np.sqrt(counts @ ranks**2)
    return float(np.clip(centred[0] @ centred[1] / norm, -1.0, 1.0))


def _most_cells(columns: LevelColumns, picked: Ints, most: int) -> Ints:
    """Return the most cells that each ``picked`` column can occupy, if an ordered one has at
    ``most`` so many.
    """
    n_levels = sizes_of(columns.starts)[picked] - 1
    return np.where(columns.is_classes[picked], n_levels, np.minimum(n_levels, most))


def _room(columns: LevelColumns, picked: Ints) -> _AxisRoom:
    widest = max(len(columns.cuts), MAX_ENUMERATED_CELLS // 2)  # merged or not
    count, cells = len(picked), _most_cells(columns, picked, widest).sum()
    most = (columns.starts[picked + 1] - columns.starts[picked]).max()
    margins = Counts._make(
        np.zeros(size, dtype=np.int64) for size in (count + 1, cells, cells, count)
    )
    return _AxisRoom(
        margins, np.empty((3, count)), np.empty(count, dtype=np.int64),
        np.zeros(len(columns.codes) + 1, dtype=np.int64), np.empty(most, dtype=np.int32),
        np.empty(most, dtype=np.uint16), np.empty(columns.codes.shape[1], dtype=np.uint16),
    )  # fmt: skip


def _margins_from(axis: _AxisRoom, count: int) -> Margins:
    starts, counts, labels, n_classes = axis.margins
    end = starts[count]
    margins = Margins(Counts(starts[: count + 1], counts[:end], labels[:end], n_classes[:count]))
    margins.n_values, margins.modal_counts, margins.log_orderings = axis.unmerged[:, :count]
    return margins


@compiled_step
def _count_shared(columns: LevelColumns, column: int, other: int, counts: Ints) -> tuple:
    """Return how many rows and levels a column has where the other is present, and whether that is
    all of them.

    If it is not, the levels' ``counts`` on those rows are written.
    """
    all_counts, codes = columns.counts[columns.starts[column] :], columns.codes[column]
    n_levels = columns.starts[column + 1] - columns.starts[column] - 1
    rows = columns.missing_rows[columns.missing_starts[other] : columns.missing_starts[other + 1]]
    for level in range(n_levels + 1 if len(rows) else 0):
        counts[level] = all_counts[level]
    for row in rows:
        counts[codes[row]] -= 1
    lost = len(rows) - (all_counts[n_levels] - counts[n_levels]) if len(rows) else 0
    size, occupied = len(codes) - all_counts[n_levels] - lost, n_levels
    for level in range(n_levels if lost else 0):
        occupied -= counts[level] == 0
    return size, occupied, lost == 0


@compiled_step
def _add_margin(
    columns: LevelColumns, column: int, shared: tuple, merges: bool, axis: _AxisRoom, margin: int
) -> None:
    """Write a margin and the cell of each level, for what ``_count_shared`` found."""
    (size, occupied, is_all), (starts, sizes, labels, n_classes) = shared, axis.margins
    counts = columns.counts[columns.starts[column] :] if is_all else axis.counts[0:]
    n_levels = columns.starts[column + 1] - columns.starts[column] - 1
    n_classes[margin] = 2 if occupied == 2 else n_levels * columns.is_classes[column]
    merges = merges and n_classes[margin] == 0
    stop, below, cut, limit = starts[margin], 0, 0, -1.0
    largest, log_orderings = 0, lgamma(size + 1.0)
    for level in range(n_levels):
        count = counts[level]
        if count > 1:
            log_orderings -= lgamma(count + 1.0)
        if count and (not merges or below + (count + 1) / 2 - columns.shift > limit):
            while merges and below + (count + 1) / 2 - columns.shift > columns.cuts[cut] * size:
                cut += 1
            limit, sizes[stop] = columns.cuts[cut] * size, -below
            labels[stop] = level if n_classes[margin] > 2 else stop - starts[margin]
            stop += 1
        axis.level_cells[level] = stop - starts[margin]
        below, largest = below + count, max(largest, count)
    for cell in range(starts[margin], stop):  # each holds minus the rows below it
        sizes[cell] += -sizes[cell + 1] if cell + 1 < stop else size
    axis.level_cells[n_levels], starts[margin + 1] = 0, stop
    axis.unmerged[0, margin], axis.unmerged[1, margin] = occupied, largest
    axis.unmerged[2, margin] = log_orderings


@compiled_step
def _look_up_cells(codes: Ints, level_cells: Ints, cells: Ints) -> None:
    for i in range(len(codes)):
        cells[i] = level_cells[codes[i]]


@compiled
def _put_in_cells(columns: LevelColumns, axis: _AxisRoom) -> None:
    for column in range(len(columns.codes)):
        shared = _count_shared(columns, column, column, axis.counts)
        _add_margin(columns, column, shared, True, axis, 0)
        _look_up_cells(columns.codes[column], axis.level_cells, columns.cells[column])
        columns.n_cells[column] = axis.margins.starts[1]


@compiled
def _fill_shared_rows(
    columns: LevelColumns, column: int, other: int, merges: bool, axis: _AxisRoom
) -> bool:
    """Return whether the other column is present on all of a column's rows.

    The counts and cells on the shared rows are written to ``axis``, unless ``columns`` has them.
    """
    shared = _count_shared(columns, column, other, axis.counts)
    is_all = shared[2]
    if not (is_all and merges):
        _add_margin(columns, column, shared, merges, axis, 0)
        _look_up_cells(columns.codes[column], axis.level_cells, axis.cells)
    return is_all


@compiled_step
def _pick_margin(
    columns: LevelColumns,
    column: int,
    shared: tuple,
    merges: bool,
    axis: _AxisRoom,
    pair: int,
    new: int,
) -> bool:
    """Set the pair's margin to one that is kept, or else to the ``new`` one.

    Returns whether the column's own cells apply. If not, the rows' cells are written.
    """
    _, occupied, is_all = shared
    keeps_cells = is_all and (merges or columns.n_cells[column] == occupied)
    is_untied = occupied == columns.codes.shape[1] and not columns.is_classes[column]
    key = len(columns.codes) if is_untied else column
    if keeps_cells and axis.kept[key]:
        axis.ids[pair] = axis.kept[key] - 1
        return True
    _add_margin(columns, column, shared, merges, axis, new)
    axis.ids[pair] = new
    if keeps_cells:
        axis.kept[key] = new + 1
    else:
        _look_up_cells(columns.codes[column], axis.level_cells, axis.cells)
    return keeps_cells


@compiled
def _count_pairs(
    columns: LevelColumns,
    picked: Ints,
    x: _AxisRoom,
    y: _AxisRoom,
    table: Ints,
    firsts: Ints,
    partners: Ints,
    copies: Ints,
    n_samples: Ints,
) -> None:
    """Write the margins and entries of each pair that can be tested, and where those begin.

    A table small enough to be enumerated keeps its levels apart.
    """
    n_x = n_y = 0
    entry = np.uint64(0)
    for pair in range(len(firsts)):
        j, k = picked[0, pair], picked[1, pair]
        of_x, of_y = _count_shared(columns, j, k, x.counts), _count_shared(columns, k, j, y.counts)
        n_samples[pair] = of_x[0]
        if of_x[0] < MIN_ROWS or min(of_x[1], of_y[1]) < 2:
            continue
        merges = of_x[1] * of_y[1] > MAX_ENUMERATED_CELLS
        keeps_x_cells = _pick_margin(columns, j, of_x, merges, x, pair, n_x)
        keeps_y_cells = _pick_margin(columns, k, of_y, merges, y, pair, n_y)
        down = columns.cells[j] if keeps_x_cells else x.cells
        across = columns.cells[k] if keeps_y_cells else y.cells
        x_id, y_id = x.ids[pair], y.ids[pair]
        n_x, n_y = max(n_x, x_id + 1), max(n_y, y_id + 1)
        height = x.margins.starts[x_id + 1] - x.margins.starts[x_id]
        width = y.margins.starts[y_id + 1] - y.margins.starts[y_id]
        stride = np.uint32(width + 1)
        for i in range(len(down)):
            table[down[i] * stride + across[i]] += 1
        firsts[pair] = entry
        for a in range(1, height + 1):
            row = table[a * (width + 1) + 1 :]
            for b in range(width):
                partners[entry], copies[entry] = b, row[b]
                entry += np.uint64(row[b] > 0)
        for cell in range((height + 1) * (width + 1)):
            table[cell] = 0
