"""X on the rows where y and the design are complete: binned once, and read again by column."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._basis.binned import BinnedColumns, bin_block, join_binned
from .._basis.block import Block
from .._data.design import CovariateTerms
from .._data.table import Table
from .._residuals.terms import column_terms
from .._screen.driver import block_edges
from .._utils.parallel import map_tasks, with_progress
from .._utils.types import Bools, Floats, Ints

# Our choice:
_MOST_CLASSES = 200  # the rarer ones are pooled


class Features:
    def __init__(
        self, table: Table, rows: Bools, allow_nan: bool, n_jobs: int | None, verbose: int
    ) -> None:
        self.table, self.rows, self.allow_nan, self.n = table, rows, allow_nan, int(rows.sum())
        spans = np.split(np.arange(table.n_columns), block_edges(table.entries + 1, 1)[1:-1])
        parts = map_tasks(_bin_task, None, map(self.block, spans), n_jobs if len(spans) > 1 else 1)
        sizes = list(map(len, spans))
        self.binned = join_binned(list(with_progress(parts, sizes, "feature", verbose)))
        self.table = table.quiet()
        self.varying = np.flatnonzero(self.binned.n_functions)
        self._terms: dict[int, CovariateTerms] = {}
        self.memo: dict[Hashable, Any] = {}

    def block(self, columns: Ints | list[int]) -> Block:
        """Return these columns as a block, with each column's classes numbered from the largest."""
        block = self._read(columns)
        for position, labels in block.labels.items():
            values = block.values[position]
            codes = values[is_present := ~np.isnan(values)].astype(np.intp)
            counts = np.bincount(codes, minlength=len(labels))
            order = np.argsort(-counts, kind="stable")
            values[is_present] = np.minimum(np.argsort(order)[codes], _MOST_CLASSES)
            names = [labels[code] for code in order[counts[order] > 0]]
            block.labels[position] = [*names[:_MOST_CLASSES], "a rare class"][: max(len(names), 1)]
        return block

    def _read(self, columns: Ints | list[int]) -> Block:
        return Block.read(self.table, columns, self.allow_nan).stored_on_rows(self.rows)

    def filled(self, columns: list[int]) -> Floats:
        """Return these ordered columns, with the least value of each in place of a missing one."""
        values = self.block(columns).dense().values
        return np.where(np.isnan(values), np.nanmin(values, axis=1, keepdims=True), values)

    def terms(self, column: int) -> CovariateTerms:
        if column not in self._terms:
            values = self.block([column]).dense().values[0]
            self._terms[column] = column_terms(values, bool(self.binned.is_classes[column]))
        return self._terms[column]


def _bin_task(_: None, block: Block) -> BinnedColumns:
    return bin_block(block)
