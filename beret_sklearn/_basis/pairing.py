"""Build the ``Pairs`` of sorted columns with a target: drop missing rows, and split by stratum."""

from typing import NamedTuple

import numpy as np

from .._compiling import compiled, compiled_step
from .._utils.arrays import sizes_of
from .._utils.limits import MIN_ROWS, MODERATE_ROWS
from .._utils.types import Bools, Ints
from .pairs import ONE_ROW_EACH, Counts, Margins, Pairs, StratumTables, shared_margins
from .ranked_variable import RankedVariable
from .ranks import Levels
from .sorting import MISSING, SortedColumns


class TargetMargins(NamedTuple):
    """A scalar y with one margin for each stratum."""

    margins: Counts
    sizes: Ints  # of the strata
    stratum_of_row: Ints  # -1 for a row that is left out
    level_of_row: Ints  # within its stratum

    @classmethod
    def of(
        cls, levels: Levels, is_classes: bool, strata: Ints | None, used: Bools | None = None
    ) -> "TargetMargins":
        """Return y's margin in each stratum.

        ``levels`` and ``strata`` cover the rows that ``used`` marks, by default all.
        """
        width = len(levels.counts)
        if strata is None:
            strata = np.zeros(len(levels.codes), dtype=np.int32)
            starts, counts, labels = np.array([0, width]), levels.counts, np.arange(width)
            codes = levels.codes
        else:
            keys, codes, counts = np.unique(
                strata.astype(np.int64) * width + levels.codes,
                return_inverse=True,
                return_counts=True,
            )
            starts = np.searchsorted(keys, width * np.arange(strata.max() + 2))
            labels, codes = keys % width, codes - starts[strata]
        n_classes = np.full(len(starts) - 1, width if is_classes or width == 2 else 0)
        rows = slice(None) if used is None else used
        stratum_of_row = np.full(len(codes if used is None else used), -1, dtype=np.int32)
        level_of_row = np.zeros(len(stratum_of_row), dtype=np.uint32)
        stratum_of_row[rows], level_of_row[rows] = strata, codes
        margins = Counts(starts, counts, labels, n_classes)
        return cls(margins, np.bincount(strata), stratum_of_row, level_of_row)


class Paired(NamedTuple):
    pairs: Pairs | None  # of the columns that can be tested, if any can
    is_testable: Bools
    n_samples: Ints
    rows: Ints  # the row of each entry


class _Runs(NamedTuple):
    """Sorted entries by column and stratum.

    Column j has in stratum s those from ``bounds[j, s]`` to ``bounds[j, s + 1]``.
    """

    rows: Ints
    levels: Ints
    bounds: Ints
    stops: Ints  # (columns, strata): where the missing entries begin
    sizes: Ints  # the same shape: the rows that are not missing, stored or implicit
    y_ids: Ints  # the same shape: y's margin on those rows, or -1 if there is nothing to test
    negatives: Ints  # per column
    n_classes: Ints


def pair_up(columns: SortedColumns, is_classes: Bools, target: TargetMargins) -> Paired:
    """Return the tables of each column against the target, for those where both vary within some
    stratum.
    """
    n_classes = np.zeros(len(is_classes), dtype=np.int64)
    _count_classes(columns, is_classes, target.stratum_of_row, target.sizes.sum(), n_classes)
    if len(target.sizes) == 1 and target.sizes[0] == len(target.stratum_of_row):
        rows, levels = columns.rows, columns.levels
        bounds = np.empty((len(is_classes), 2), dtype=np.int64)
        bounds[:, 0], bounds[:, 1] = columns.starts[:-1], columns.starts[1:]
    else:
        stored = columns.starts[-1] - columns.starts[0]
        rows, levels = (np.empty(stored, dtype=np.uint32) for _ in range(2))
        bounds = np.zeros((len(is_classes), len(target.sizes) + 1), dtype=np.int64)
        _sort_by_stratum(columns, target.stratum_of_row, rows, levels, bounds)
    stops, y, y_ids, renumbered = _without_missing(rows, levels, bounds, target)
    sizes = target.sizes - (bounds[:, 1:] - stops)
    n_samples = sizes.sum(axis=1)
    y_ids[n_samples < MIN_ROWS] = -1

    most, entries = y_ids.size, bounds[-1, -1] - bounds[0, 0]
    x_starts, x_classes = np.zeros(most + 1, dtype=np.int64), np.empty(most, dtype=np.int64)
    x_counts, x_labels = (np.empty(entries + most, dtype=np.int64) for _ in range(2))
    starts, fields = np.zeros(len(bounds) + 1, dtype=np.int64), np.empty((4, most), dtype=np.int64)
    partners, kept_rows = (np.empty(entries, dtype=np.uint32) for _ in range(2))
    untied = np.zeros(target.sizes.max() + 1, dtype=np.int32)
    n_x, n_entries = _build_tables(
        _Runs(rows, levels, bounds, stops, sizes, y_ids, columns.negatives, n_classes),
        target.level_of_row,
        renumbered,
        untied,
        Counts(x_starts, x_counts, x_labels, x_classes),
        starts,
        fields,
        partners,
        kept_rows,
    )
    is_testable, rows, end = starts[1:] > starts[:-1], kept_rows[:n_entries], x_starts[n_x]
    if not is_testable.any():
        return Paired(None, is_testable, n_samples, rows)
    x = Counts(x_starts[: n_x + 1], x_counts[:end], x_labels[:end], x_classes[:n_x])
    tables = np.append(0, starts[1:][is_testable]), *fields[:, : starts[-1]], partners[:n_entries]
    pairs = Pairs(
        shared_margins(x), shared_margins(y), StratumTables._make((*tables, ONE_ROW_EACH))
    )
    return Paired(pairs, is_testable, n_samples, rows)


def _without_missing(
    rows: Ints, levels: Ints, bounds: Ints, target: TargetMargins
) -> tuple[Ints, Counts, Ints, Ints]:
    """Give y a separate margin for each column and stratum in which the column has missing values.

    Returns ``stops``, all the margins of y, ``y_ids``, and each entry's level in its new margin.
    """
    base, stops = target.margins, bounds[:, 1:].copy()
    n_levels, n_strata = sizes_of(base.starts), len(target.sizes)
    y_ids = np.empty(stops.shape, dtype=np.int64)
    y_ids[:] = np.where(n_levels > 1, np.arange(n_strata), -1)
    has_missing = stops > bounds[:, :-1]
    has_missing[has_missing] = levels[stops[has_missing] - 1] == MISSING
    if not has_missing.any():
        return stops, base, y_ids, np.empty(0, dtype=np.uint32)
    places, room = np.argwhere(has_missing).copy(), has_missing.sum(axis=0) @ n_levels
    starts, counts, labels = (
        np.append(field, np.empty(size, dtype=np.int64))
        for field, size in zip(base, (len(places), room, room), strict=False)
    )
    renumbered = np.empty(bounds[-1, -1], dtype=np.uint32)
    n_y = _add_margins(
        rows, levels, bounds, places, target, starts, counts, labels, stops, y_ids, renumbered
    )
    end, n_classes = starts[n_y], np.full(n_y, base.n_classes[0])
    y = Counts(starts[: n_y + 1], counts[:end], labels[:end], n_classes)
    return stops, y, y_ids, renumbered


def single_pair(
    x: RankedVariable, y: RankedVariable, strata: Ints | None
) -> tuple[Pairs | None, tuple[Ints, Ints]]:
    """Return the ``Pairs`` of two scalars; with the row of each entry, and each
    row's level of y.
    """
    order, no_zeros = x.levels.order, np.zeros(1, dtype=np.int64)
    column = SortedColumns(np.array([0, x.n]), order, x.levels.codes[order], no_zeros)
    target = TargetMargins.of(y.levels, y.is_classes, strata)
    pairs, _, _, rows = pair_up(column, np.array([x.is_classes]), target)
    # Raw values must be passed on, and the normal scores of many rows need not be found again.
    if pairs is not None and strata is None and (not x.standardize or x.n > MODERATE_ROWS):
        valued = Margins(pairs.x.arrays, x.levels.values), Margins(pairs.y.arrays, y.levels.values)
        pairs = Pairs(*valued, pairs.tables)
    return pairs, (rows, target.level_of_row)


@compiled
def _count_classes(
    columns: SortedColumns, is_classes: Bools, strata: Ints, n: int, bounds: Ints
) -> None:
    """Write an upper bound on each column's class labels, or 0 if its values are ordered.

    A column with two values on the ``n`` rows used counts as two classes. The statistics are the
    same, and its levels then match across strata.
    """
    for j in range(len(bounds)):
        zeros, distinct, last = n, 0, np.int64(-1)
        for entry in range(columns.starts[j], columns.starts[j + 1]):
            if strata[columns.rows[entry]] >= 0:
                zeros, level = zeros - 1, np.int64(columns.levels[entry])
                if level != MISSING and level != last:
                    distinct, last = distinct + 1, level
                    if distinct > 2 and not is_classes[j]:
                        break
        if distinct + int(zeros > 0) == 2:
            bounds[j] = 2
        elif is_classes[j]:
            bounds[j] = last + 2


@compiled
def _sort_by_stratum(
    columns: SortedColumns, strata: Ints, rows: Ints, levels: Ints, bounds: Ints
) -> None:
    """Sort each column's entries by stratum, with a counting sort that keeps them ascending.

    Writes their rows and levels, and ``bounds[column, stratum]``, where each stratum begins.
    ``bounds`` must start as zeros.
    """
    starts, n_strata = columns.starts, bounds.shape[1] - 1
    places = np.empty(n_strata, dtype=np.int64)
    for j in range(len(bounds)):
        column_rows, column_levels = (
            columns.rows[starts[j] : starts[j + 1]],
            columns.levels[starts[j] :],
        )
        bound = bounds[j]
        if n_strata > 1:
            for row in column_rows:
                bound[strata[row] + 1] += 1
        bound[0] = starts[j] - starts[0]
        for stratum in range(n_strata):
            places[stratum] = bound[stratum]
            bound[stratum + 1] += bound[stratum]
        for i in range(len(column_rows)):
            stratum, level = strata[column_rows[i]], column_levels[i]
            if stratum >= 0:
                place = np.uint64(places[stratum])
                rows[place], levels[place] = column_rows[i], level
                places[stratum] += 1
        bound[n_strata] = places[n_strata - 1]


@compiled
def _build_tables(
    runs: _Runs,
    level_of_row: Ints,
    renumbered: Ints,
    untied: Ints,
    x: Counts,
    starts: Ints,
    fields: Ints,
    partners: Ints,
    kept_rows: Ints,
) -> tuple[int, int]:
    """Write the margins of x, the fields of ``StratumTables`` and the entries' rows.

    Margins without ties depend on their size alone, so each size is kept once: ``untied`` has its
    number plus one. Returns how many margins and entries there are.
    """
    rows, levels, bounds, stops, sizes, y_ids, negatives, n_classes = runs
    x_starts, x_counts, x_labels, x_classes = x
    n_x = n_tables = n_entries = 0
    for j in range(len(bounds)):
        bound = n_classes[j]
        for stratum in range(stops.shape[1]):
            if y_ids[j, stratum] < 0:
                continue
            first, last, size = bounds[j, stratum], stops[j, stratum], sizes[j, stratum]
            counts, names = x_counts[x_starts[n_x] :], x_labels[x_starts[n_x] :]
            zeros, is_whole = size - (last - first), last - first == len(level_of_row)
            is_untied = is_whole and levels[last - 1] - levels[first] == size - 1
            if is_untied and bound == 0 and untied[size]:
                n_levels, implicit = size, -1  # the commonest case needs no counting
            else:
                run = levels[first:last]
                n_levels, implicit = _count_levels(run, zeros, negatives[j], counts, names)
            if n_levels < 2:
                continue
            if bound == 2:
                names[0], names[1] = 0, 1

            x_id = n_x
            if bound == 0 and n_levels == size:
                untied[size] = untied[size] or n_x + 1
                x_id = untied[size] - 1
            if x_id == n_x:
                x_starts[n_x + 1], x_classes[n_x] = x_starts[n_x] + n_levels, bound
                n_x += 1

            fields[0, n_tables], fields[1, n_tables] = x_id, y_ids[j, stratum]
            fields[2, n_tables], fields[3, n_tables] = implicit, n_entries
            run_rows, out, out_rows = rows[first:last], partners[n_entries:], kept_rows[n_entries:]
            for i in range(len(run_rows)):
                out[i], out_rows[i] = level_of_row[run_rows[i]], run_rows[i]
            if last < bounds[j, stratum + 1]:
                for i in range(len(run_rows)):
                    out[i] = renumbered[np.uint64(first + i)]
            n_tables, n_entries = n_tables + 1, n_entries + len(run_rows)
        starts[j + 1] = n_tables
    return n_x, n_entries


@compiled_step
def _count_levels(levels: Ints, zeros: int, negatives: int, counts: Ints, labels: Ints) -> tuple:
    """Write the margin of the ascending ``levels`` and the implicit ``zeros``.

    Returns its number of levels, and which of them is zero, or -1.
    """
    written, zero, previous, done = np.uint64(0), np.int64(-1), np.int64(-1), 0
    for i in range(len(levels) + 1):
        level = np.int64(levels[i] if i < len(levels) else MISSING)
        if level != previous:
            if i:
                counts[written], labels[written] = i - done, previous + (previous >= negatives)
                written, done = written + np.uint64(1), i
            if zeros > 0 and previous < negatives <= level:
                counts[written], labels[written] = zeros, negatives
                written, zero = written + np.uint64(1), np.int64(written)
            previous = level
    return np.int64(written), zero


@compiled
def _add_margins(
    rows: Ints,
    levels: Ints,
    bounds: Ints,
    places: Ints,
    target: TargetMargins,
    starts: Ints,
    counts: Ints,
    labels: Ints,
    stops: Ints,
    y_ids: Ints,
    renumbered: Ints,
) -> int:
    """Append y's margin less the missing rows at each of the ``places``, a column and a stratum.

    Those without ties are kept once for each size. Returns how many margins there now are.
    """
    base, level_of_row, n_y = target.margins, target.level_of_row, len(target.sizes)
    untied = np.zeros(len(level_of_row) + 1, dtype=np.int64)
    new_level = np.empty(len(base.counts), dtype=np.int64)
    for place in range(len(places)):
        j, stratum = places[place, 0], places[place, 1]
        old, n_levels = base.starts[stratum], base.starts[stratum + 1] - base.starts[stratum]
        new_counts, new_labels = counts[starts[n_y] :], labels[starts[n_y] :]
        for level in range(n_levels):
            new_counts[level] = base.counts[old + level]
        first, last, size = bounds[j, stratum], bounds[j, stratum + 1], target.sizes[stratum]
        while last > first and levels[last - 1] == MISSING:
            last, size = last - 1, size - 1
            new_counts[level_of_row[rows[last]]] -= 1
        kept = 0
        for level in range(n_levels):
            new_level[level], count = kept, new_counts[level]
            new_counts[kept], new_labels[kept] = count, base.labels[old + level]
            kept += count > 0
        run_rows, out = rows[first:last], renumbered[first:]
        for i in range(len(run_rows)):
            out[i] = new_level[level_of_row[run_rows[i]]]

        y_id = n_y if kept > 1 else -1
        if y_id == n_y and base.n_classes[0] == 0 and kept == size:
            untied[size] = untied[size] or n_y + 1
            y_id = untied[size] - 1
        if y_id == n_y:
            starts[n_y + 1], n_y = starts[n_y] + kept, n_y + 1
        stops[j, stratum], y_ids[j, stratum] = last, y_id
    return n_y
