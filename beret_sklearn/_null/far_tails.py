"""A second bound on a small p-value, which keeps class columns in order when some classes are rare.

A few rows of a rare class can make a statistic as large as any, so its tail stays heavy however
strong the evidence in the other rows. The probability of the whole table (Freeman and Halton 1951)
weighs all rows: tables at most so probable have, together, at most that times their number.
"""

import numpy as np

from .._basis.cells import CellTables, cell_counts, count_cells, dyadic_grid
from .._basis.pairs import Counts, Pairs
from .._compiling import compiled, compiled_step
from .._utils.factorials import log_factorials
from .._utils.types import Floats, Ints

# Our choice:
LOG_FAR_TAIL = np.log(1e-3)  # a larger p-value is left as it is
LOG_BOUND_SHARE = np.log(1e-6)  # of the level, which is all that the second bound can add to it


def with_table_bound(pairs: Pairs, log_p: Floats) -> Floats:
    """Return the log p-values, lowered to that bound where both variables are classes."""
    x, y = (pairs.of_first_stratum(side.arrays.n_classes[ids]) for side, ids in pairs.axes)
    is_bounded = (log_p < LOG_FAR_TAIL) & (np.minimum(x, y) > 0) & (np.maximum(x, y) > 2)
    if not is_bounded.any():
        return log_p
    grid, ids = dyadic_grid(0), np.array([pairs.tables.x, pairs.tables.y], dtype=np.int64)
    logs, bounds = log_factorials(2 * pairs.stratum_sizes.max()), np.empty(ids.shape[1])
    _log_table_bounds(ids, *cell_counts(pairs, grid), count_cells(pairs, grid), logs, bounds)
    return np.where(is_bounded, np.minimum(log_p, pairs.total(bounds) - LOG_BOUND_SHARE), log_p)


@compiled_step
def _log_ways_to_fill(rows: Ints, n_columns: int, logs: Floats) -> float:
    """Return a bound on the log number of tables, by splitting each row's count freely; the largest
    is implied.
    """
    total = largest = 0.0
    for count in rows:
        ways = logs[count + n_columns - 1] - logs[count] - logs[n_columns - 1]
        total, largest = total + ways, max(largest, ways)
    return total - largest


@compiled
def _log_table_bounds(
    ids: Ints, x: Counts, y: Counts, tables: CellTables, logs: Floats, out: Floats
) -> None:
    """Write each table's log probability, plus the log of the number with its margins."""
    for table in range(len(out)):
        rows = x.counts[x.starts[ids[0, table]] : x.starts[ids[0, table] + 1]]
        columns = y.counts[y.starts[ids[1, table]] : y.starts[ids[1, table] + 1]]
        n, log_probability = 0, 0.0
        for count in rows:
            n, log_probability = n + count, log_probability + logs[count]
        for count in columns:
            log_probability += logs[count]
        for cell in range(tables.starts[table], tables.starts[table + 1]):
            log_probability -= logs[tables.counts[cell]]
        by_rows = _log_ways_to_fill(rows, len(columns), logs)
        out[table] = (
            log_probability - logs[n] + min(by_rows, _log_ways_to_fill(columns, len(rows), logs))
        )
