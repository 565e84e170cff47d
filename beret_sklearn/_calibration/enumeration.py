"""Exact p-values of pairs of scalars, by enumerating the tables that have their margins.

A table N with margins R and C has probability ``prod(R!) prod(C!) / (n! prod(N!))`` (Freeman and
Halton 1951).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._basis.pairs import Counts, Pairs, StratumTables
from .._basis.sorting import sort_runs
from .._compiling import compiled, compiled_step
from .._null.counting import lowest_equal, masses_at_least
from .._null.hypergeometric import log_chance
from .._null.result import Result
from .._statistics.ensemble import TableEnsemble
from .._utils.arrays import sizes_of
from .._utils.factorials import log_factorials
from .._utils.limits import MAX_ENUMERATED_CELLS
from .._utils.types import Floats, Ints

# Our choice:
_TABLE_COST = 10  # the fixed cost of a table, in cells
# A branch this much less probable than the observed table is not followed, and counts as extreme.
_LOG_NEGLIGIBLE = -7.0
# Enumeration is tried if a simple bound on its cost is within this factor of the budget.
_BOUND_SLACK = 16

# Derived from the precision of floating point:
# Probabilities are divided by the square root of the observed table's, to fit a double.
_LOWEST_LOG_CHANCE = -1300.0

# For speed or memory only:
_BATCH_ENTRIES = 2**17


class _Batch(NamedTuple):
    """The enumerated tables of some pairs, with their entries as in ``StratumTables``."""

    finished: Ints  # the pairs
    log_scales: Floats  # of the unit of each pair's masses
    starts: Ints  # of each pair's tables
    masses: Floats  # of each table
    first: Ints
    partners: Ints
    copies: Ints

    @classmethod
    def with_room_for(cls, budgets: Floats) -> "_Batch":
        room = _BATCH_ENTRIES + int(budgets.max()) + 2 * MAX_ENUMERATED_CELLS
        return cls(
            finished=np.empty(len(budgets), dtype=np.int64),
            log_scales=np.empty(len(budgets)),
            starts=np.zeros(len(budgets) + 1, dtype=np.int64),
            masses=np.empty(room // 2),
            first=np.empty(room // 2, dtype=np.int64),
            partners=np.empty(room, dtype=np.uint32),
            copies=np.empty(room, dtype=np.int64),
        )

    def trimmed(self, n_pairs: int, n_entries: int) -> "_Batch":
        n_tables = self.starts[n_pairs]
        sizes = n_pairs, n_pairs, n_pairs + 1, n_tables, n_tables, n_entries, n_entries
        return _Batch._make(field[:size] for field, size in zip(self, sizes, strict=True))


def enumerated_log_pvalues(
    ensemble: TableEnsemble, features: Ints, in_full: Floats, budgets: Floats
) -> Iterator[tuple[Ints, Result]]:
    """Yield in batches the ``features``, each of one table, that can be enumerated within their
    budget of cells, with their exact p-values.

    Negligible tables are passed over, unless all are sure to cost less than ``in_full``.
    """
    (x, x_ids), (y, y_ids) = ensemble.pairs.axes
    is_small = ensemble.pairs.of_first_stratum(x.n_levels[x_ids] * y.n_levels[y_ids])[features]
    is_small = is_small <= MAX_ENUMERATED_CELLS
    if not is_small.any():
        return
    features, in_full, budgets = features[is_small], in_full[is_small], budgets[is_small]
    pairs = ensemble.pairs.take(features)
    observed = pairs.tables
    logs, done = log_factorials(pairs.stratum_sizes.max() + MAX_ENUMERATED_CELLS), 0
    log_costs = _log_costs(observed, x.arrays, y.arrays, np.log(_BOUND_SLACK * budgets), logs)
    is_hopeful = log_costs <= np.log(_BOUND_SLACK * budgets)
    cutoffs = np.where(log_costs <= np.log(in_full), -np.inf, _LOG_NEGLIGIBLE)[is_hopeful]
    features, budgets = features[is_hopeful], budgets[is_hopeful]
    observed = pairs.take(np.flatnonzero(is_hopeful)).tables
    while done < len(features):
        batch = _Batch.with_room_for(budgets)
        done, *filled = _enumerate_tables(
            observed, x.arrays, y.arrays, budgets, cutoffs, done, logs, batch
        )
        finished, log_scales, starts, masses, first, partners, copies = batch.trimmed(*filled)
        if not len(finished):
            continue
        x_ids, y_ids = (
            np.repeat(ids[finished], sizes_of(starts)) for ids in (observed.x, observed.y)
        )
        each, none = np.arange(len(masses) + 1), np.full(len(masses), -1)
        enumerated_pairs = Pairs(
            x, y, StratumTables(each, x_ids, y_ids, none, first, partners, copies)
        )
        statistics = ensemble.evaluate(enumerated_pairs)
        members = np.column_stack([_tails(column, masses, starts) for column in statistics.T])
        # Relative to the observed table, which comes first, so that nothing overflows.
        least = np.repeat(members[starts[:-1]].min(axis=1), sizes_of(starts))[:, None]
        with np.errstate(over="ignore", divide="ignore"):
            combined = ensemble.combiner.combine(np.maximum(members / least, 1e-100))
        overall = _tails(combined, masses, starts)[starts[:-1]]
        log_p = np.log(overall) + log_scales, np.log(members[starts[:-1]]) + log_scales[:, None]
        overall, members = (np.where(one > -1e-9, 0.0, one) for one in log_p)
        yield features[finished], Result(overall, members)


def _tails(values: Floats, masses: Floats, starts: Ints) -> Floats:
    # The sort keeps positions in the low bits. These 20 are below what counts as equal anyway.
    values = (np.ascontiguousarray(values).view(np.int64) & -(2**20)).view(float)
    order = sort_runs(values, starts)[0]
    return masses_at_least(values, lowest_equal(values), order, masses, starts)


@compiled
def _log_costs(tables: StratumTables, x: Counts, y: Counts, most: Floats, logs: Floats) -> Floats:
    """Return each pair's log cost: that of one table times the smaller ``_log_tables``, or infinity
    past ``most``.
    """
    costs = np.empty(len(tables.x))
    for stratum in range(len(costs)):
        rows = x.counts[x.starts[tables.x[stratum]] : x.starts[tables.x[stratum] + 1]]
        columns = y.counts[y.starts[tables.y[stratum]] : y.starts[tables.y[stratum] + 1]]
        one = np.log(len(rows) * len(columns) + _TABLE_COST)
        down = _log_tables(rows, columns, most[stratum] - one, logs)
        costs[stratum] = one + min(down, _log_tables(columns, rows, most[stratum] - one, logs))
    return costs


@compiled_step
def _log_tables(rows: Ints, columns: Ints, most: float, logs: Floats) -> float:
    """Return a bound on the log number of tables: each row but the largest splits its count in any
    way, or fills its cells so.
    """
    total, largest, widest = 0.0, 0, 0
    for i in range(len(rows)):
        largest = i if rows[i] > rows[largest] else largest
    for j in range(len(columns)):
        widest = j if columns[j] > columns[widest] else widest
    for i in range(len(rows)):
        if i != largest:
            splits = logs[rows[i] + len(columns) - 1] - logs[rows[i]] - logs[len(columns) - 1]
            fills = 0.0
            for j in range(len(columns)):
                if j != widest and fills <= min(splits, most):
                    ways = min(rows[i], columns[j]) + 1
                    fills += logs[ways] - logs[ways - 1]
            total += min(splits, fills)
            if total > most:
                return np.inf
    return total


@compiled
def _observed_table(tables: StratumTables, stratum: int, rows: Ints, columns: Ints) -> Ints:
    """Return the observed counts as a flat table ``(rows, columns)``."""
    table, entry = np.zeros(len(rows) * len(columns), dtype=np.int64), tables.first[stratum]
    left = columns.copy()
    for i in range(len(rows)):
        stored = 0 if i == tables.implicit[stratum] else rows[i]
        while stored > 0:
            copies = tables.copies[entry] if len(tables.copies) else 1
            table[i * len(columns) + tables.partners[entry]] += copies
            left[tables.partners[entry]] -= copies
            stored, entry = stored - copies, entry + 1
    for j in range(len(columns) if tables.implicit[stratum] >= 0 else 0):
        table[tables.implicit[stratum] * len(columns) + j] = left[j]
    return table


@compiled
def _enumerate_tables(
    tables: StratumTables,
    x: Counts,
    y: Counts,
    budgets: Floats,
    cutoffs: Floats,
    stratum: int,
    logs: Floats,
    batch: _Batch,
) -> tuple[int, int, int]:
    """Enumerate from the pair ``stratum`` on, until the batch is full.

    Cells are filled one at a time, depth first. Given those before it, a cell is hypergeometric:
    what is left of its row, drawn from what is left of its column and the later ones. A pair's
    first table is the observed one again, and carries the mass of the branches not followed.

    Returns the next pair to try, and how many pairs and entries were written.
    """
    finished, log_scales, starts, masses, first, partners, copies = batch
    n_finished = n_entries = 0
    while stratum < len(budgets) and n_entries < _BATCH_ENTRIES:
        rows = x.counts[x.starts[tables.x[stratum]] : x.starts[tables.x[stratum] + 1]].copy()
        columns = y.counts[y.starts[tables.y[stratum]] : y.starts[tables.y[stratum] + 1]].copy()
        table, width = _observed_table(tables, stratum, rows, columns), len(columns)
        log_observed = -logs[rows.sum()]
        for counts, sign in ((rows, 1), (columns, 1), (table, -1)):
            for count in counts:
                log_observed += sign * logs[count]

        n_tables, stop, skipped = starts[n_finished], n_entries, 0.0
        limit = n_tables + 1 + budgets[stratum] / (len(table) + _TABLE_COST)
        cell = n_free = len(table) - width  # the last row is what the columns have left
        log_so_far, pools = np.zeros(n_free + 1), np.zeros(n_free + 1, dtype=np.int64)
        while cell >= 0 and n_tables <= limit and log_observed > _LOWEST_LOG_CHANCE:
            if cell == n_free:
                is_observed = n_tables == starts[n_finished]
                masses[n_tables] = np.exp(log_so_far[cell] - log_observed / 2)
                first[n_tables], n_tables = stop, n_tables + 1
                for at in range(len(table)):
                    count = table[at] if at < n_free or is_observed else columns[at - n_free]
                    if count:
                        partners[stop], copies[stop], stop = at % width, count, stop + 1
                cell = 0 if is_observed else cell - 1
                if is_observed:
                    table[:] = -1  # not yet tried
                continue
            i, j = cell // width, cell % width
            if table[cell] < 0:
                pools[cell] = columns[j:].sum()
                count = max(0, rows[i] - (pools[cell] - columns[j]))
            else:
                rows[i], columns[j] = rows[i] + table[cell], columns[j] + table[cell]
                count = table[cell] + 1
            while count <= min(rows[i], columns[j]):
                chance = log_chance(count, rows[i], columns[j], pools[cell], logs)
                log_so_far[cell + 1] = log_so_far[cell] + chance
                if log_so_far[cell + 1] >= log_observed + cutoffs[stratum]:
                    break
                skipped, count = (
                    skipped + np.exp(log_so_far[cell + 1] - log_observed / 2),
                    count + 1,
                )
            if count > min(rows[i], columns[j]):
                table[cell], cell = -1, cell - 1
            else:
                table[cell], rows[i], columns[j] = count, rows[i] - count, columns[j] - count
                cell += 1
        if cell < 0:
            masses[starts[n_finished]] = skipped
            finished[n_finished], log_scales[n_finished] = stratum, log_observed / 2
            n_finished, n_entries = n_finished + 1, stop
            starts[n_finished] = n_tables
        stratum += 1
    return stratum, n_finished, n_entries
