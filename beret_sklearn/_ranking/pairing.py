"""Pair sorted columns with a target, leaving out missing rows and splitting by stratum."""

from typing import NamedTuple

import numpy as np

from .._compiling import compiled, compiled_step
from .._limits import MIN_ROWS
from .._types import Bools, Ints
from .pairs import ONE_ROW_EACH, Counts, Margins, Pairs, Pieces
from .ranks import Levels
from .side import Side
from .sorting import MISSING, SortedColumns


class Target(NamedTuple):
    """A scalar y with one margin for each stratum."""

    margins: Counts
    sizes: Ints  # of the strata
    stratum_of_row: Ints  # -1 for a row that is left out
    level_of_row: Ints  # within its stratum

    @classmethod
    def of(
        cls, levels: Levels, is_classes: bool, strata: Ints | None, used: Bools | None = None
    ) -> "Target":
        """``levels`` and ``strata`` cover the rows that ``used`` marks, by default all."""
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


def pair_up(columns: SortedColumns, is_classes: Bools, target: Target) -> Paired:
    """A column can be tested if it and the target both vary within some stratum."""
    n_classes = _count_classes(columns, is_classes, target.stratum_of_row, target.sizes.sum())
    if len(target.sizes) == 1 and target.sizes[0] == len(target.stratum_of_row):
        rows, levels = columns.rows, columns.levels
        bounds = np.column_stack([columns.starts[:-1], columns.starts[1:]])
    else:
        rows, levels, bounds = _by_stratum(columns, target.stratum_of_row, len(target.sizes))
    x, y, pieces, rows, n_samples = _cut_pieces(
        rows, levels, bounds, columns.negatives, n_classes, target
    )
    is_testable = np.diff(pieces[0]) > 0
    if not is_testable.any():
        return Paired(None, is_testable, n_samples, rows)
    starts = np.append(0, pieces[0][1:][is_testable])
    pairs = Pairs(
        Margins(Counts(*x)), Margins(Counts(*y)), Pieces._make((starts, *pieces[1:], ONE_ROW_EACH))
    )
    return Paired(pairs, is_testable, n_samples, rows)


def pair_sides(x: Side, y: Side, strata: Ints | None) -> tuple[Pairs | None, tuple[Ints, Ints]]:
    """The lone pair of two scalar sides; with the row of each entry, and each row's level of y."""
    order, no_zeros = x.levels.order, np.zeros(1, dtype=np.int64)
    column = SortedColumns(np.array([0, x.n]), order, x.levels.codes[order], no_zeros)
    target = Target.of(y.levels, y.is_classes, strata)
    pairs, _, _, rows = pair_up(column, np.array([x.is_classes]), target)
    if pairs is not None and strata is None and not x.standardize:
        pairs.x.values, pairs.y.values = x.levels.values, y.levels.values
    return pairs, (rows, target.level_of_row)


@compiled
def _count_classes(columns: SortedColumns, is_classes: Bools, strata: Ints, n: int) -> Ints:
    """Per column a bound on its class labels, which number the levels with zero in its place.

    It is 0 for ordered values. A column with two values on the ``n`` rows used counts as two
    classes: the statistics are the same, and its strata then line up.
    """
    bounds = np.zeros(len(is_classes), dtype=np.int64)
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
    return bounds


@compiled
def _by_stratum(columns: SortedColumns, strata: Ints, n_strata: int) -> tuple[Ints, Ints, Ints]:
    """A counting sort of each column's entries by stratum, which keeps them ascending.

    Returns their rows and levels, and ``bounds[column, stratum]``, where each stratum begins.
    """
    starts = columns.starts
    rows = np.empty(starts[-1] - starts[0], dtype=np.uint32)
    levels = np.empty(len(rows), dtype=np.uint32)
    bounds = np.zeros((len(starts) - 1, n_strata + 1), dtype=np.int64)
    places = np.empty(n_strata, dtype=np.int64)
    for j in range(len(bounds)):
        own_rows, own_levels = columns.rows[starts[j] : starts[j + 1]], columns.levels[starts[j] :]
        bound = bounds[j]
        if n_strata > 1:
            for row in own_rows:
                bound[strata[row] + 1] += 1
        bound[0] = starts[j] - starts[0]
        for stratum in range(n_strata):
            places[stratum] = bound[stratum]
            bound[stratum + 1] += bound[stratum]
        for i in range(len(own_rows)):
            stratum, level = strata[own_rows[i]], own_levels[i]
            if stratum >= 0:
                place = np.uint64(places[stratum])
                rows[place], levels[place] = own_rows[i], level
                places[stratum] += 1
        bound[n_strata] = places[n_strata - 1]
    return rows, levels, bounds


@compiled
def _cut_pieces(
    rows: Ints, levels: Ints, bounds: Ints, negatives: Ints, n_classes: Ints, target: Target
) -> tuple:
    """The fields of the x and y ``Counts`` and of ``Pieces``; entries' rows; rows per column.

    A piece with missing rows gets a y margin of its own. Margins without ties depend on their
    size alone, so each size is kept once.
    """
    width, n_strata = len(bounds), bounds.shape[1] - 1
    base, most = target.margins, width * n_strata
    x_starts, x_classes = np.zeros(most + 1, dtype=np.int64), np.empty(most, dtype=np.int64)
    entries = bounds[-1, -1] - bounds[0, 0]
    x_counts = np.empty(entries + most, dtype=np.int64)
    x_labels = np.empty(len(x_counts), dtype=np.int64)
    y_starts = np.empty(most + n_strata + 1, dtype=np.int64)
    with_holes = 0
    for j in range(width):
        for stratum in range(n_strata):
            stop = bounds[j, stratum + 1]
            if stop > bounds[j, stratum] and levels[stop - 1] == MISSING:
                with_holes += base.starts[stratum + 1] - base.starts[stratum]
    y_counts = np.empty(len(base.counts) + with_holes, dtype=np.int64)
    y_labels = np.empty(len(y_counts), dtype=np.int64)
    for stratum in range(n_strata + 1):
        y_starts[stratum] = base.starts[stratum]
    for level in range(len(base.counts)):
        y_counts[level], y_labels[level] = base.counts[level], base.labels[level]
    untied = np.zeros((2, target.sizes.max() + 1), dtype=np.int32)  # by size, the margin plus one
    renumbered = np.empty(len(base.counts), dtype=np.int64)

    starts, fields = np.zeros(width + 1, dtype=np.int64), np.empty((4, most), dtype=np.int64)
    partners, kept_rows = np.empty(entries, dtype=np.uint32), np.empty(entries, dtype=np.uint32)
    n_samples = np.zeros(width, dtype=np.int64)
    is_whole = n_strata == 1 and target.sizes[0] == len(target.stratum_of_row)
    n_x, n_y, n_pieces, n_entries = 0, n_strata, 0, 0
    for j in range(width):
        bound = n_classes[j]
        for stratum in range(n_strata):
            first, stop = bounds[j, stratum], bounds[j, stratum + 1]
            last = stop
            while last > first and levels[last - 1] == MISSING:
                last -= 1
            size = target.sizes[stratum] - (stop - last)
            n_samples[j] += size

            counts, names = x_counts[x_starts[n_x] :], x_labels[x_starts[n_x] :]
            zeros, own_levels = size - (last - first), levels[first:last]
            is_untied = last - first == size > 0 and own_levels[-1] - own_levels[0] == size - 1
            if is_untied and is_whole and bound == 0 and untied[0, size]:
                n_levels, unlisted = size, -1  # the commonest case needs no counting
            else:
                n_levels, unlisted = _count_levels(own_levels, zeros, negatives[j], counts, names)
            if n_levels < 2:
                continue
            if bound == 2:
                names[0], names[1] = 0, 1

            y_id, y_levels = stratum, base.starts[stratum + 1] - base.starts[stratum]
            if last < stop:
                y_id, counts, names = n_y, y_counts[y_starts[n_y] :], y_labels[y_starts[n_y] :]
                y_levels = _target_without(
                    rows[last:stop], stratum, target, counts, names, renumbered
                )
            if y_levels < 2:
                continue

            x_id = n_x
            if bound == 0 and n_levels == size:
                untied[0, size] = untied[0, size] or n_x + 1
                x_id = untied[0, size] - 1
            if x_id == n_x:
                x_starts[n_x + 1], x_classes[n_x] = x_starts[n_x] + n_levels, bound
                n_x += 1
            if y_id == n_y and base.n_classes[0] == 0 and y_levels == size:
                untied[1, size] = untied[1, size] or n_y + 1
                y_id = untied[1, size] - 1
            if y_id == n_y:
                y_starts[n_y + 1] = y_starts[n_y] + y_levels
                n_y += 1

            fields[0, n_pieces], fields[1, n_pieces] = x_id, y_id
            fields[2, n_pieces], fields[3, n_pieces] = unlisted, n_entries
            own_rows, out, out_rows = rows[first:last], partners[n_entries:], kept_rows[n_entries:]
            for i in range(len(own_rows)):
                out[i], out_rows[i] = target.level_of_row[own_rows[i]], own_rows[i]
            if last < stop:
                for i in range(len(own_rows)):
                    out[i] = renumbered[out[i]]
            n_pieces, n_entries = n_pieces + 1, n_entries + len(own_rows)
        if n_samples[j] < MIN_ROWS:
            n_pieces = starts[j]
        starts[j + 1] = n_pieces

    x_end, y_end = x_starts[n_x], y_starts[n_y]
    y_classes = np.full(n_y, base.n_classes[0])
    x_ids, y_ids = fields[0][:n_pieces], fields[1][:n_pieces]
    return (
        (x_starts[: n_x + 1], x_counts[:x_end], x_labels[:x_end], x_classes[:n_x]),
        (y_starts[: n_y + 1], y_counts[:y_end], y_labels[:y_end], y_classes),
        (starts, x_ids, y_ids, fields[2][:n_pieces], fields[3][:n_pieces], partners[:n_entries]),
        kept_rows[:n_entries],
        n_samples,
    )


@compiled_step
def _count_levels(levels: Ints, zeros: int, negatives: int, counts: Ints, labels: Ints) -> tuple:
    """Write the margin of the ascending ``levels`` and the unlisted ``zeros``.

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


@compiled_step
def _target_without(
    rows: Ints, stratum: int, target: Target, counts: Ints, labels: Ints, renumbered: Ints
) -> int:
    """Write the stratum's y margin less these ``rows``, and each old level's place in it.

    Returns its number of levels.
    """
    first, stop = target.margins.starts[stratum], target.margins.starts[stratum + 1]
    for level in range(stop - first):
        counts[level] = target.margins.counts[first + level]
    for row in rows:
        counts[target.level_of_row[row]] -= 1
    kept = 0
    for level in range(stop - first):
        renumbered[level], count = kept, counts[level]
        counts[kept], labels[kept] = count, target.margins.labels[first + level]
        kept += int(count > 0)
    return kept
