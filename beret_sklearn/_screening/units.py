"""Screen the units of a table, reading it a block at a time."""

from collections.abc import Sequence

import numpy as np

from .._input.classes import read_features
from .._input.table import Table
from .._parallel import map_tasks, with_progress
from .._types import Ints
from .blocks import SAMPLED_COST, block_edges, keep_freed_memory, table_cost
from .groups import Unit
from .screen import Block, Screen, Screened


def read_block(
    table: Table, columns: Sequence[int] | Ints, allow_nan: bool, is_group: bool
) -> Block:
    return Block(*read_features(table, np.asarray(columns), allow_nan, is_screen=True), is_group)


def _blocks_of(columns: Ints, table: Table, screen: Screen, n_jobs: int | None) -> Ints:
    method, classes, target = screen.method, screen.target.n_classes, screen.scalar_target
    if target is not None:
        costs = np.maximum(table.entries[columns], table_cost(method, classes, target.sizes))
    else:
        cost = max(table.n_rows, table_cost(method, classes, np.array([table.n_rows])))
        costs = np.full(len(columns), max(cost, SAMPLED_COST * screen.design.is_restricted))
    return block_edges(costs, n_jobs)


def screen_units(
    table: Table,
    units: Sequence[Unit],
    screen: Screen,
    allow_nan: bool,
    n_jobs: int | None,
    verbose: int = 0,
) -> Screened:
    """One result per unit. X is read a block at a time."""
    sizes = np.fromiter(map(len, units), dtype=np.int64, count=len(units))
    firsts = np.fromiter((unit[0] for unit in units), dtype=np.int64, count=len(units))
    singles = np.flatnonzero(sizes == 1)
    singles = singles[np.argsort(firsts[singles], kind="stable")]  # X is read fastest in order
    batches: list[Ints] = []
    if len(singles):
        batches = np.split(singles, _blocks_of(firsts[singles], table, screen, n_jobs)[1:-1])
    batches += list(np.flatnonzero(sizes > 1)[:, None])
    blocks = (
        read_block(table, units[batch[0]], allow_nan, is_group=True)
        if sizes[batch[0]] > 1
        else read_block(table, firsts[batch], allow_nan, is_group=False)
        for batch in batches
    )
    keep_freed_memory()
    results = map_tasks(Screen.run, screen, blocks, n_jobs if len(batches) > 1 else 1)
    log_p, n_samples = np.empty(len(units)), np.empty(len(units), dtype=np.int64)
    counted = with_progress(results, [len(batch) for batch in batches], "feature", verbose)
    for batch, result in zip(batches, counted, strict=True):
        log_p[batch], n_samples[batch] = result
    return Screened(log_p, n_samples)
