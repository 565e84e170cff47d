"""Many features against one target. X is read a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._basis.block import Block
from .._data.column_sets import ColumnSet
from .._data.table import Table
from .._engines.base import Comparison, Engine
from .._null.result import Result, concatenated
from .._utils.types import Ints
from .driver import Screen, block_edges
from .including import including_missingness


@dataclass(frozen=True)
class FeatureScreen(Screen):
    engine: Engine
    includes_missing: bool
    unit = "feature"

    def comparisons(self, task: Block) -> Iterator[Comparison]:
        yield self.engine, task

    def results_of(self, task: Block) -> list[Result]:
        if self.includes_missing:
            return [including_missingness(self.engine, task)]
        return super().results_of(task)


def screen_features(
    engine: Engine,
    table: Table,
    column_sets: Sequence[ColumnSet],
    nan_policy: str,
    n_jobs: int | None,
    verbose: int = 0,
) -> Result:
    """Return one result for each set of columns: a single column, or a group."""
    sizes = np.fromiter(map(len, column_sets), np.int64, len(column_sets))
    firsts = np.fromiter((columns[0] for columns in column_sets), np.int64, len(column_sets))
    singles = np.flatnonzero(sizes == 1)
    singles = singles[np.argsort(firsts[singles], kind="stable")]  # X is read fastest in order
    batches: list[Ints] = []
    if len(singles):
        costs = engine.costs(table.entries[firsts[singles]])
        batches = np.split(singles, block_edges(costs, 1 if engine.uses_blas else n_jobs)[1:-1])
    batches += list(np.flatnonzero(sizes > 1)[:, None])
    allow_nan = nan_policy != "raise"
    blocks = (
        Block.read(table, column_sets[batch[0]], allow_nan, is_group=True)
        if sizes[batch[0]] > 1
        else Block.read(table, firsts[batch], allow_nan)
        for batch in batches
    )
    screen = FeatureScreen(engine, nan_policy == "include")
    results = screen.run(blocks, list(map(len, batches)), n_jobs, verbose)
    return concatenated(list(results)).take(np.argsort(np.concatenate(batches)))
