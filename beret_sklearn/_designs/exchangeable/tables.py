"""Batches of scalar features against a scalar y, as sparse contingency tables.

Each feature may have its own ties and missing values, and there may be strata.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, cast

import numpy as np
from scipy.sparse import issparse

from ..._basis.block import Block
from ..._basis.cells import Grid
from ..._basis.level_columns import LevelColumns, merged_pairs
from ..._basis.pairing import Paired, TargetMargins, pair_up
from ..._basis.pairs import Pairs, joined
from ..._basis.ranks import Levels, levels_of
from ..._calibration.calibrate import analytic_tables
from ..._data.variable import Columns, Labels
from ..._effects.coefficient import interval_of
from ..._effects.difference_based import difference_based_inflation
from ..._effects.nonmonotone import nonmonotone_evidence
from ..._effects.of_tables import both_coefficients, coefficients_of, effects_of_pairs
from ..._engines.base import Comparison, Engine, Output, Request, Target, table_cost, untested
from ..._methods.adaptive.scalars import in_order
from ..._methods.base import Method
from ..._null.result import Result, concatenated
from ..._utils.arrays import sizes_of, starts_of
from ..._utils.memo import cached_property
from ..._utils.types import Bools, Ints
from .permutation import PermutationEngine


class TableEngine(PermutationEngine):
    """An engine for scalars, as tables.

    A ``pvalue_engine`` is given for a method that has no statistics on tables.
    """

    def __init__(
        self, method: Method, target: Target, request: Request, pvalue_engine: Engine | None = None
    ) -> None:
        super().__init__(method, target, request)
        self.pvalue_engine = pvalue_engine
        self.uses_blas = pvalue_engine is not None
        self.is_symmetric = pvalue_engine is None or pvalue_engine.is_symmetric

    @cached_property
    def _y_levels(self) -> Levels:
        y = self.method.encode_y(self.y)
        return levels_of(y.columns[y.varying.argmax() if len(y.columns) > 1 else 0])

    @property
    def _both_ways(self) -> bool:
        return self.method.encode_y(self.y).both_ways and len(self._y_levels.counts) > 2

    @cached_property
    def y_margins(self) -> TargetMargins:
        is_classes = self.method.encode_y(self.y).is_classes or self._both_ways
        return TargetMargins.of(self._y_levels, is_classes, self.scheme.strata, self.rows)

    def pair(self, block: Block) -> Paired:
        if not self.is_testable:
            zeros = np.zeros(len(block), dtype=np.int64)
            return Paired(None, zeros > 0, zeros, zeros[:0])
        return pair_up(block.sorted, block.is_classes, self.y_margins)

    def test(self, block: Block) -> Result:
        if block.is_group:
            tests = self.wants(Output.PVALUE)
            return super().test(block) if tests else self.effect_engine.test(block)
        paired, found = self._start(block)
        if paired.pairs is not None:
            self.fill_pairs(paired.pairs, paired.is_testable, found)
            if self.wants(Output.SHAPE):
                labels = labels_by_pair(block, paired.is_testable, self.rows)
                y_labels = self.method.encode_y(self.y).classes
                self.describe(paired.pairs, paired.is_testable, found, labels, y_labels)
        return found

    @classmethod
    def test_many(cls, comparisons: Iterable[Comparison]) -> list[Result]:
        """Test several blocks against their targets as one batch; or singly if shapes are wanted,
        since those name the classes of each y.
        """
        tasks = cast(list[tuple[TableEngine, Block]], list(comparisons))
        first = tasks[0][0]
        if len(tasks) == 1 or first.wants(Output.SHAPE):
            return super().test_many(tasks)
        paired, results = zip(*(engine._start(block) for engine, block in tasks), strict=True)
        if not (batches := [one.pairs for one in paired if one.pairs is not None]):
            return list(results)
        found = concatenated(results)
        first.fill_pairs(
            joined(batches), np.concatenate([one.is_testable for one in paired]), found
        )
        edges = starts_of([len(block) for _, block in tasks]).tolist()
        return [found.take(slice(*span)) for span in pairwise(edges)]

    def grid_for_pairs(self, block: Block) -> Grid | None:
        """Return the grid in whose cells pairs may be counted.

        There is none for a sparse block, whose zeros are better left out, or where classes must be
        named.
        """
        names_classes = self.wants(Output.SHAPE) and bool(block.labels)
        is_plain = self.design.strata is None and self.rows.all()
        return (
            self.method.grid if is_plain and not (names_classes or issparse(block.values)) else None
        )

    def test_pairs(self, columns: LevelColumns, features: Ints, targets: Ints) -> Result:
        pairs, is_testable, n_samples = merged_pairs(columns, features, targets)
        found = untested(n_samples)
        if pairs is not None:
            self.fill_pairs(pairs, is_testable, found)
            if self.wants(Output.SHAPE):
                self.describe(pairs, is_testable, found, {}, None)
        return found

    def _start(self, block: Block) -> tuple[Paired, Result]:
        paired = self.pair(block)
        if self.pvalue_engine is None:
            return paired, untested(paired.n_samples)
        return paired, self.pvalue_engine.test(block)

    def fill_pairs(self, pairs: Pairs, places: Any, found: Result) -> None:
        """Write all outputs that need no class labels to these ``places`` of the result."""
        if self.wants(Output.PVALUE) and self.pvalue_engine is None:
            ensemble = self.method.table_ensemble(pairs, self.is_testable and self._both_ways)
            found.log_p[places] = analytic_tables(ensemble, ensemble.observed(), self.tails).log_p
        if self.wants(Output.COEFFICIENT) and not self.wants(Output.SHAPE):
            found.coefficients[places] = coefficients_of(pairs)
        if self.wants(Output.NONMONOTONE):
            found.nonmonotone[places] = nonmonotone_evidence(pairs)

    def describe(
        self, pairs: Pairs, places: Any, found: Result, labels: dict[int, Labels], y_labels: Labels
    ) -> None:
        if self._both_ways and y_labels is None:  # tested as classes too, but read as ordered
            pairs = in_order(pairs)
        gets_shape = self.gets_shape(found.log_p[places])
        found.set_effects(places, effects_of_pairs(pairs, gets_shape, labels, y_labels))

    def costs(self, entries: Ints) -> Ints:
        if self.pvalue_engine is not None or not self.is_testable:
            return super().costs(entries)
        return np.maximum(entries, table_cost(self.method, self.y.n_classes, self.y_margins.sizes))

    def interval(self, x: Columns, coefficient: float, level: float) -> tuple[float, float]:
        pairs = self.pair(Block.of(x)).pairs if len(x.values) == 1 else None
        if pairs is None or not both_coefficients(pairs)[1][0]:
            return self.effect_engine.interval(x, coefficient, level)
        n, inflation = float(pairs.stratum_sizes.sum()), difference_based_inflation(coefficient)
        return interval_of(coefficient, 1.0, n, inflation, level)


def labels_by_pair(block: Block, is_testable: Bools, rows: Bools) -> dict[int, Labels]:
    """Return the labels of each class column, in the order in which ``pair_up`` numbers them."""
    found: dict[int, Labels] = {}
    pairs, stored = np.cumsum(is_testable) - 1, sizes_of(block.sorted.starts)
    for position in filter(is_testable.__getitem__, block.labels):
        labels, codes = block.labels[position], block.values[position]
        present = np.unique(codes[rows & ~np.isnan(codes)]).astype(int)
        if len(present) == 2:
            found[pairs[position]] = [labels[code] for code in present]
        else:  # a column with no implicit zeros leaves the first label unused
            found[pairs[position]] = [None] * int(stored[position] == len(rows)) + labels
    return found
