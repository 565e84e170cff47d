"""Floorless p-values of a block of features against a target.

Scalar features against a scalar target go through as one batch, whatever their ties, holes and
strata. Otherwise the members work on rows. Sorted, a feature is then just its pattern of ties, and
its order one permutation of the target, so features with one pattern still share their null.
"""

from collections import defaultdict

import numpy as np

from .._basis.pairing import TargetMargins, pair_up
from .._basis.ranked_variable import Variable
from .._basis.sorting import SortedColumns, sort_columns
from .._calibration.calibrate import (
    Problem,
    SampledTails,
    analytic_projections,
    analytic_tables,
    analytic_test,
)
from .._calibration.schemes import AllRows, PermutationScheme, scheme_of
from .._data.sample import Design
from .._data.variable import Columns, Labels
from .._effects.of_tables import effects_of_pairs
from .._statistics.ensemble import ProjectionEnsemble
from .._statistics.methods import Method, as_tested
from .._statistics.tables.adaptive import in_order
from .._utils.limits import MIN_ROWS
from .._utils.memo import cached_property
from .._utils.types import Bools, Floats, Ints
from .batch import BaseScreen, Block, Screened
from .blocks import SAMPLED_COST, table_cost
from .viewed import ViewedScreen, Work

# Patterns of ties that are remembered from block to block: at most so many, and so many rows.
_KEPT_PATTERNS, _KEPT_ROWS = 128, 2**18


class Screen(BaseScreen):
    def __init__(
        self, method: Method, target: Columns, design: Design, describes: bool = False
    ) -> None:
        self.method, self.describes = method, describes
        self.rows = target.complete_rows
        self.n = int(self.rows.sum())
        self.target = target.take(self.rows)
        self.patterns: dict[bytes, tuple[ProjectionEnsemble, SampledTails]] = {}
        self.tails: SampledTails = {}
        self.scheme: PermutationScheme = AllRows()
        self.scalar_target: TargetMargins | None = None  # if features can go as pairs
        self.is_testable = self.n >= MIN_ROWS
        self.design = design.take(self.rows)
        if self.is_testable:
            self.scheme = scheme_of(*self.design[:2])
            encoded = self.target.encode(both_ways=method.reads_both_ways)
            method.check_size(self.n, len(encoded.variable.columns) == 1, target.n_classes)
            y = self.y = as_tested(method.rank(encoded.variable, 1))
            self.is_testable, self.y_labels = not y.is_constant, encoded.classes
            floor = method.min_p_factor(y) if self.scheme.strata is None else 1.0
            self.arrangement = self.scheme, y, floor
            if y.is_scalar and self.scheme.moves_rows:
                self.scalar_target = TargetMargins.of(
                    y.levels, y.is_classes, self.scheme.strata, self.rows
                )
        self.uses_blas = self.scalar_target is None or not method.has_table_statistics

    def costs(self, entries: Ints) -> Ints:
        classes, n = self.target.n_classes, len(self.rows)
        if self.scalar_target is not None and self.method.has_table_statistics:
            return np.maximum(entries, table_cost(self.method, classes, self.scalar_target.sizes))
        cost = max(n, table_cost(self.method, classes, np.array([n])))
        return np.full(len(entries), max(cost, SAMPLED_COST * self.scheme.is_restricted))

    def run(self, block: Block) -> Screened:
        if self.scalar_target is not None and not block.is_group:
            return self._as_pairs(block, self.scalar_target)
        return self._by_rows(block, describes=self.describes)

    @cached_property
    def _viewed(self) -> ViewedScreen:
        """Describes what cannot go as pairs."""
        return ViewedScreen([self.target], self.design, Work(tests=False))

    def _by_rows(
        self, block: Block, columns: SortedColumns | None = None, describes: bool = False
    ) -> Screened:
        block = block.on_rows(self.rows)
        missing = np.isnan(block.values)
        if block.is_group:
            missing = np.atleast_2d(missing.any(axis=0))
        n_samples = self.n - missing.sum(axis=1)
        found = Screened.untested(n_samples)
        if not self.is_testable:
            return found
        if block.is_group:
            alone, found.log_p[0] = np.array([True]), self._alone(block.columns())
        else:
            alone = (n_samples < self.n) | self.scheme.is_restricted | block.is_classes
            for position in np.flatnonzero(alone).tolist():
                found.log_p[position] = self._alone(block.columns([position]))
        left = np.flatnonzero(np.isfinite(found.log_p))
        if not alone.all():
            # Columns that list just these rows need no second sort.
            if columns is None or len(columns.rows) != block.values.size or not self.rows.all():
                columns = sort_columns(block.values, store_zeros=True)
            orders, levels = (own.reshape(-1, self.n)[~alone] for own in columns[1:3])
            found.log_p[~alone] = self._by_pattern(orders, levels)
            if describes and (effect_estimator := self._viewed.whole[0].effect_estimator):
                effects = effect_estimator.of_sorted(orders, levels, found.is_described[~alone])
                found.set_effects(~alone, effects)
        if describes and len(left):
            self._viewed.fill(block, left, [found])
        return found

    def _as_pairs(self, block: Block, target: TargetMargins) -> Screened:
        columns = sort_columns(block.values)
        pairs, is_testable, n_samples, _ = pair_up(columns, block.is_classes, target)
        found = (
            Screened.untested(n_samples)
            if self.method.has_table_statistics
            else self._by_rows(block, columns)
        )
        if pairs is None:
            return found
        if self.method.has_table_statistics:
            ensemble = self.method.table_ensemble(pairs, self.y.goes_both_ways)
            found.log_p[is_testable] = analytic_tables(
                ensemble, ensemble.observed(), self.tails
            ).overall
        if self.describes:
            if self.y.is_classes and self.y_labels is None:  # it is tested both ways
                pairs = in_order(pairs)
            labels = labels_by_pair(block, columns, is_testable, self.rows)
            is_described = found.is_described[is_testable]
            effects = effects_of_pairs(pairs, is_described, labels, self.y_labels)
            found.set_effects(is_testable, effects)
        return found

    def _alone(self, feature: Columns) -> float:
        rows = feature.complete_rows
        if rows.sum() < MIN_ROWS:
            return np.inf
        y, scheme = self.y, self.scheme
        if not rows.all():
            y, scheme = (
                self.method.rank(
                    self.target.take(rows).encode(both_ways=y.variable.both_ways).variable, 1
                ),
                scheme.take(rows),
            )
            if scheme.obstacle():
                return np.inf
        variable = feature.take(rows).encode().variable
        self.method.check_size(y.n, len(variable.columns) == 1 and y.is_scalar, feature.n_classes)
        problem = Problem.of(self.method, scheme, self.method.rank(variable, 0), y)
        return float(analytic_test(problem, self.tails)[1].overall[0])

    def _by_pattern(self, orders: Ints, levels: Ints) -> Floats:
        sharing = defaultdict(list)
        for position in np.flatnonzero(levels[:, -1]):
            sharing[levels[position].tobytes()].append(position)
        log_p = np.full(len(levels), np.inf)
        for key, positions in sharing.items():
            known, tails = self.patterns.get(key) or (self._ensemble_of(levels[positions[0]]), {})
            ensemble = ProjectionEnsemble(known.members, known.combiner, orders[positions])
            found = analytic_projections(self.method, ensemble, ensemble.observed(), tails)
            log_p[positions] = found.overall
            if len(positions) > 1 or tails or not known.x.tied[0]:
                if len(self.patterns) >= min(_KEPT_ROWS / self.n, _KEPT_PATTERNS):
                    self.patterns = {}  # rebinding is safe while other threads read
                self.patterns[key] = known, tails
        return log_p

    def _ensemble_of(self, levels: Ints) -> ProjectionEnsemble:
        return self.method.projection_ensemble(
            self.method.rank(Variable(levels[None].astype(float)), 0), self.y
        )


def labels_by_pair(
    block: Block, columns: SortedColumns, is_testable: Bools, rows: Bools
) -> dict[int, Labels]:
    """The labels of class columns as their margins number them: see ``_count_levels``."""
    found: dict[int, Labels] = {}
    pairs, listed = np.cumsum(is_testable) - 1, np.diff(columns.starts)
    for position in filter(is_testable.__getitem__, block.labels):
        labels, codes = block.labels[position], block.values[position]
        present = np.unique(codes[rows & ~np.isnan(codes)]).astype(int)
        if len(present) == 2:
            found[pairs[position]] = [labels[code] for code in present]
        else:
            found[pairs[position]] = [None] * int(listed[position] == len(rows)) + labels
    return found
