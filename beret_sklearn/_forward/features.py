"""What forward selection picks from: columns or groups of them, and perhaps where they are missing.

A one-hot block becomes the class column that it encodes. Any other group is scored by the
principal axes of its columns' functions, and enters no pair.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._additive.features import Features
from .._additive.products import pair_widths
from .._basis.axes import principal_axes
from .._basis.binned import BinnedColumns, bin_block, binned_functions, join_binned
from .._basis.block import Block
from .._data.column_sets import ColumnSets
from .._data.design import CovariateTerms
from .._data.table import Table
from .._engines.base import Engine
from .._null.result import Result, interleaved
from .._residuals.terms import column_terms
from .._screen.driver import block_edges
from .._screen.including import including_missingness, indicators_in
from .._utils.types import Bools, Floats, Ints

# Our choice:
_GROUP_AXES, _CURVES_IN_GROUP = 32, 2  # for a group's score; and in a model, for each column
_NO_CLASS = "none of them"


class PickableFeatures(Features):
    """The features that can be picked.

    Each entry of ``binned`` is one of the ``column_sets``, and so is every ``column`` below.
    """

    def __init__(
        self,
        table: Table,
        column_sets: ColumnSets,
        rows: Bools,
        nan_policy: str,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.sets, self.includes_missing = column_sets.sets, nan_policy == "include"
        self.firsts, self.one_hot = np.arange(table.n_columns), dict[int, Block]()
        super().__init__(table, rows, nan_policy != "raise", n_jobs, verbose)
        self.names = [column_sets.name(at, table.labels) for at in range(len(self.sets))]
        self.firsts = np.array([columns[0] for columns in self.sets])
        self.is_group = np.array([len(columns) > 1 for columns in self.sets])
        self._bin_groups()
        self.incomplete, self.indicators = self._binned_indicators()
        self.varying = np.union1d(np.flatnonzero(self.binned.n_functions), self.incomplete)
        self.is_varying = np.isin(np.arange(len(self.sets)), self.varying)

    def __len__(self) -> int:
        return len(self.sets)

    def _bin_groups(self) -> None:
        parts, entries = [self.binned], self.firsts.copy()
        for at in np.flatnonzero(self.is_group).tolist():
            block, entries[at] = self._group(at), self.table.n_columns + len(parts) - 1
            names = [self.table.labels[column] for column in self.sets[at]]
            if (classes := _encoded_classes(block, names)) is not None:
                self.one_hot[at], self.is_group[at] = classes, False
                parts.append(bin_block(self.block([at])))
                continue
            functions = self.binned.functions(
                np.array(self.sets[at]), pair_widths(self.binned), self.n
            )
            marks = indicators_in(block)[1].toarray()[: len(block) if self.includes_missing else 0]
            marks = marks[marks.std(axis=1) > 0]
            marks = (marks - marks.mean(axis=1, keepdims=True)) / marks.std(axis=1, keepdims=True)
            axes = principal_axes(np.vstack([functions, marks]), _GROUP_AXES)[0]
            parts.append(binned_functions(axes * np.sqrt(self.n)))
        self.binned = (join_binned(parts) if parts[1:] else self.binned).take(entries)

    def _binned_indicators(self) -> tuple[Ints, BinnedColumns | None]:
        """Return the single features that have some values but not all, and their indicators."""
        n_present = self.binned.n_present
        incomplete = np.flatnonzero((n_present > 0) & (n_present < self.n) & self.includes_missing)
        parts = [
            bin_block(Block(indicators_in(self.block(incomplete[span]))[1], {}))
            for span in self._spans(incomplete)
        ]
        return incomplete, join_binned(parts) if parts else None

    def _spans(self, features: Ints) -> list[Ints]:
        """Return runs of positions in ``features``, each as long as a block should be."""
        if not len(features):
            return []
        edges = block_edges(self.table.entries[self.firsts[features]] + 1, 1)
        return np.split(np.arange(len(features)), edges[1:-1])

    def _group(self, feature: int) -> Block:
        block = Block.read(self.table, self.sets[feature], self.allow_nan, is_group=True)
        return block.on_rows(self.rows)

    def _read(self, columns: Ints | list[int]) -> Block:
        block = super()._read(self.firsts[columns])
        for position, feature in enumerate(columns if self.one_hot else ()):
            if (classes := self.one_hot.get(feature)) is not None:
                block = block.dense()
                block.values[position] = classes.values[0]
                block.labels[position] = classes.labels[0]
        return block

    def terms(self, column: int) -> CovariateTerms:
        if self.is_group[column] and column not in self._terms:
            block = self._group(column)
            block = block.part(np.flatnonzero(~np.isnan(block.values).all(axis=1)))
            each = map(column_terms, block.values, block.is_classes)
            parts = [
                terms if is_classes else terms._replace(curved=terms.curved.first(_CURVES_IN_GROUP))
                for terms, is_classes in zip(each, block.is_classes, strict=True)
            ]
            self._terms[column] = CovariateTerms.joined(parts, self.n)
        return super().terms(column)

    def functions_of(self, features: Ints, widths: Ints) -> tuple[Floats, Ints]:
        """Return the first ``widths`` functions of each, and then their missing indicators.

        With them comes each function's feature, as a position in ``features``.
        """
        functions = self.binned.functions(features, widths, self.n)
        places = np.repeat(np.arange(len(features)), widths[features])
        if self.indicators is None:
            return functions, places
        lacking = np.flatnonzero(np.isin(features, self.incomplete))
        entries = np.searchsorted(self.incomplete, features[lacking])
        marks = self.indicators.functions(entries, self.indicators.n_functions, self.n)
        return np.vstack([functions, marks]), np.append(places, lacking)

    def functions(self, feature: int, widths: Ints) -> Floats:
        """Return one feature's first ``widths[feature]`` functions, and any missing indicator."""
        return self.functions_of(np.array([feature]), widths)[0]

    def test(self, engine: Engine, features: Sequence[int] | Ints) -> Result:
        """Return the engine's result for each of these."""
        features = np.asarray(features)
        is_group = self.is_group[features]
        test = partial(including_missingness, engine) if self.includes_missing else engine.test
        singles = np.flatnonzero(~is_group)
        found = [
            (singles[span], test(self.block(features[singles[span]])))
            for span in self._spans(features[singles])
        ]
        for place in np.flatnonzero(is_group)[:, None]:
            found.append((place, test(self._group(features[place[0]]))))
        return interleaved(found)


def _encoded_classes(block: Block, names: list[str]) -> Block | None:
    """Return the class column of a one-hot block, which may be scaled or leave out a class."""
    values, is_complete = block.values, block.is_present()[0]
    if block.labels or not is_complete.any() or not np.isnan(values[:, ~is_complete]).all():
        return None
    low, high = np.nanmin(values, axis=1, keepdims=True), np.nanmax(values, axis=1, keepdims=True)
    is_hot = values > low
    if np.any(is_hot & (values < high)) or is_hot.sum(axis=0).max() > 1:
        return None
    codes = np.where(is_hot.any(axis=0), is_hot.argmax(axis=0), len(names))
    return Block(np.where(is_complete, codes, np.nan)[None], {0: [*names, _NO_CLASS]})
