"""A block of features: the unit of work of a screen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._data.classes import read_features
from .._data.table import Table
from .._data.variable import Columns
from .._utils.memo import cached_property
from .._utils.types import Bools, Ints
from .sorting import SortedColumns, sort_columns


class Block:
    """Columns ``(width, n)``, dense or CSR. Each is a feature, or if ``is_group`` all are one."""

    def __init__(self, values: Any, labels: dict[int, list[Any]], is_group: bool = False) -> None:
        """Hold the values, with the ``labels`` of each class column under its position."""
        self.values, self.labels, self.is_group = values, labels, is_group

    @classmethod
    def read(
        cls, table: Table, columns: Sequence[int] | Ints, allow_nan: bool, is_group: bool = False
    ) -> "Block":
        return cls(*read_features(table, np.asarray(columns), allow_nan, is_screen=True), is_group)

    @classmethod
    def of(cls, columns: Columns, is_group: bool = False) -> "Block":
        labels = {at: classes for at, classes in enumerate(columns.labels) if classes}
        return cls(columns.values, labels, is_group)

    def __len__(self) -> int:
        return self.values.shape[0]

    @cached_property
    def is_classes(self) -> Bools:
        flags = np.zeros(len(self), dtype=bool)
        flags[list(self.labels)] = True
        return flags

    @cached_property
    def sorted(self) -> SortedColumns:
        return sort_columns(self.values)

    def sort_orders(self) -> tuple[Ints, Ints]:
        """Return the rows of a dense block in sorted order, and their levels, each as
        ``(width, n)``.
        """
        columns = self.__dict__.get("sorted")
        if columns is None or columns.starts[-1] - columns.starts[0] < self.values.size:
            columns = sort_columns(self.values, store_zeros=True)
        span, shape = slice(columns.starts[0], columns.starts[-1]), self.values.shape
        return columns.rows[span].reshape(shape), columns.levels[span].reshape(shape)

    def is_present(self) -> Bools:
        """Return ``(features, n)``: where each feature of a dense block has no missing value."""
        is_present = ~np.isnan(self.values)
        return is_present.all(axis=0)[None] if self.is_group else is_present

    def count_present(self) -> Ints:
        """Return for each feature the number of rows on which it has no missing value."""
        if self.is_group or not sparse.issparse(self.values):
            return self.dense().is_present().sum(axis=1)
        missing = np.searchsorted(np.flatnonzero(np.isnan(self.values.data)), self.values.indptr)
        return self.values.shape[1] - np.diff(missing).astype(np.int64)

    def stored_on_rows(self, rows: Bools) -> "Block":
        """Return the block on the rows of a mask.

        Unlike ``on_rows``, this leaves a sparse block sparse.
        """
        if not sparse.issparse(self.values):
            return self.on_rows(rows)
        return self if rows.all() else Block(self.values[:, rows], self.labels, self.is_group)

    def features(self, positions: Ints) -> "Block":
        """Return the block of the features at these ascending positions."""
        return self if self.is_group or len(positions) == len(self) else self.part(positions)

    def dense(self) -> "Block":
        if not sparse.issparse(self.values):
            return self
        return Block(self.values.toarray(), self.labels, self.is_group)

    def on_rows(self, rows: Bools | Ints) -> "Block":
        """Return a dense block of the rows that a mask or a list of positions picks."""
        if rows.dtype == bool and rows.all():
            return self.dense()
        return Block(np.ascontiguousarray(self.dense().values[:, rows]), self.labels, self.is_group)

    def part(self, positions: Sequence[int] | Ints) -> "Block":
        """Return a copy of the columns at these positions."""
        return Block(self.values[np.asarray(positions)], self._labels_of(positions))

    def view(self, positions: range | Ints) -> "Block":
        """Return a block of some columns, which shares this one's sort and is copied only if it is
        read.
        """
        return _View(self, positions)

    def columns(self, positions: Sequence[int] | None = None) -> Columns:
        """Return the dense ``Columns`` at these positions, or all of them."""
        part = self.part(range(len(self)) if positions is None else positions).dense()
        labels = [part.labels.get(at) for at in range(len(part))]
        return Columns(part.values, labels, [""] * len(part))

    def feature(self, position: int) -> Columns:
        return self.columns(None if self.is_group else [position])

    def _labels_of(self, positions: Sequence[int] | Ints) -> dict[int, list[Any]]:
        if not self.labels:
            return {}
        return {new: self.labels[old] for new, old in enumerate(positions) if old in self.labels}


class _View(Block):
    def __init__(self, whole: Block, positions: range | Ints) -> None:
        self.whole, self.positions, self.is_group = whole, positions, False
        is_run = isinstance(positions, range)
        self.index = slice(positions[0], positions[-1] + 1) if is_run else positions

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def values(self) -> Any:
        return self.whole.values[self.index]

    @cached_property
    def labels(self) -> dict[int, list[Any]]:
        return self.whole._labels_of(self.positions)

    @cached_property
    def is_classes(self) -> Bools:
        return self.whole.is_classes[self.index]

    @cached_property
    def sorted(self) -> SortedColumns:
        return self.whole.sorted.take(self.positions)
