"""Screen the units of a table, reading it a block at a time."""

from collections.abc import Sequence

import numpy as np

from .._data.classes import read_features
from .._data.column_sets import ColumnSet
from .._data.table import Table
from .._utils.parallel import map_tasks, with_progress
from .._utils.types import Ints
from .batch import BaseScreen, Block, Screened, concatenated
from .blocks import block_edges, keep_freed_memory


def read_block(
    table: Table, columns: Sequence[int] | Ints, allow_nan: bool, is_group: bool
) -> Block:
    return Block(*read_features(table, np.asarray(columns), allow_nan, is_screen=True), is_group)


def screen_units(
    table: Table,
    column_sets: Sequence[ColumnSet],
    screen: BaseScreen,
    allow_nan: bool,
    n_jobs: int | None,
    verbose: int = 0,
) -> Screened:
    """One result per unit. X is read a block at a time."""
    sizes = np.fromiter(map(len, column_sets), dtype=np.int64, count=len(column_sets))
    firsts = np.fromiter(
        (column_set[0] for column_set in column_sets), dtype=np.int64, count=len(column_sets)
    )
    singles = np.flatnonzero(sizes == 1)
    singles = singles[np.argsort(firsts[singles], kind="stable")]  # X is read fastest in order
    batches: list[Ints] = []
    if len(singles):
        workers = 1 if screen.uses_blas else n_jobs
        edges = block_edges(screen.costs(table.entries[firsts[singles]]), workers)
        batches = np.split(singles, edges[1:-1])
    batches += list(np.flatnonzero(sizes > 1)[:, None])
    blocks = (
        read_block(table, column_sets[batch[0]], allow_nan, is_group=True)
        if sizes[batch[0]] > 1
        else read_block(table, firsts[batch], allow_nan, is_group=False)
        for batch in batches
    )
    keep_freed_memory()
    results = map_tasks(type(screen).run, screen, blocks, n_jobs if len(batches) > 1 else 1)
    counted = with_progress(results, [len(batch) for batch in batches], "feature", verbose)
    return concatenated(list(counted)).take(np.argsort(np.concatenate(batches)))
