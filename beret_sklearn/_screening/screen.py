"""Floorless p-values of a block of features against a target.

Scalar features against a scalar target go through as one batch, whatever their ties, holes and
strata. Otherwise the members work on rows. Sorted, a feature is then just its pattern of ties, and
its order one permutation of the target, so features with one pattern still share their null.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._calibration.calibrate import (
    Case,
    SampledTails,
    floorless_pairs,
    floorless_rows,
    floorless_test,
)
from .._calibration.design import Design, Free, design_of
from .._ensemble.ensemble import RowEnsemble
from .._ensemble.methods import Method, as_tested
from .._input.encoding import Columns
from .._input.sample import Restrictions
from .._limits import MIN_ROWS
from .._ranking.pairing import Target, pair_up
from .._ranking.side import Variable
from .._ranking.sorting import sort_columns, sort_runs
from .._types import Bools, Floats, Ints
from .blocks import SAMPLED_COST, table_cost

# Patterns of ties that are remembered from block to block: at most so many, and so many rows.
_KEPT_PATTERNS, _KEPT_ROWS = 128, 2**18


class Block(NamedTuple):
    """Features ``(width, n)``, dense or CSR, to test one by one or if ``is_group`` together."""

    values: Any
    labels: dict[int, list[Any]]  # by position, for class columns
    is_group: bool = False

    @property
    def is_classes(self) -> Bools:
        return np.isin(np.arange(self.values.shape[0]), list(self.labels))

    def dense(self) -> "Block":
        return self._replace(values=self.values.toarray()) if sparse.issparse(self.values) else self

    def columns(self, positions: range | list[int]) -> Columns:
        labels = [self.labels.get(position) for position in positions]
        values = self._replace(values=self.values[list(positions)]).dense().values
        return Columns(values, labels, [""] * len(labels))


class Screened(NamedTuple):
    log_p: Floats  # overall, not capped at zero; infinite for what cannot be tested
    n_samples: Ints
    is_determined: Bools  # by the covariates, or nearly

    @classmethod
    def untested(cls, n_samples: Ints) -> "Screened":
        return cls(np.full(len(n_samples), np.inf), n_samples, np.zeros(len(n_samples), dtype=bool))


class Screen:
    is_target_determined = False  # by covariates

    def __init__(self, method: Method, target: Columns, restrictions: Restrictions) -> None:
        self.method = method
        self.rows = target.complete_rows
        self.n = int(self.rows.sum())
        self.target = target.take(self.rows)
        self.patterns: dict[bytes, tuple[RowEnsemble, SampledTails]] = {}
        self.tails: SampledTails = {}
        self.design: Design = Free()
        self.scalar_target: Target | None = None  # if features can go as pairs
        self.is_testable = self.n >= MIN_ROWS
        if self.is_testable:
            self.design = design_of(*restrictions.take(self.rows)[:2])
            variable = self.target.encode(both_ways=method.reads_both_ways).variable
            method.check_size(self.n, len(variable.columns) == 1, target.n_classes)
            y = self.y = as_tested(method.side(variable, 1))
            self.is_testable = not y.is_constant
            if method.takes_pairs and y.is_scalar and self.design.moves_rows:
                self.scalar_target = Target.of(
                    y.levels, y.is_classes, self.design.strata, self.rows
                )

    def costs(self, entries: Ints) -> Ints:
        """Of features with so many entries, for cutting them into blocks."""
        classes, n = self.target.n_classes, len(self.rows)
        if self.scalar_target is not None:
            return np.maximum(entries, table_cost(self.method, classes, self.scalar_target.sizes))
        cost = max(n, table_cost(self.method, classes, np.array([n])))
        return np.full(len(entries), max(cost, SAMPLED_COST * self.design.is_restricted))

    def run(self, block: Block) -> Screened:
        if self.scalar_target is not None and not block.is_group:
            return self._as_pairs(block, self.scalar_target)
        block = block.dense()
        if not self.rows.all():
            block = block._replace(values=block.values[:, self.rows])
        missing = np.isnan(block.values)
        if block.is_group:
            missing = np.atleast_2d(missing.any(axis=0))
        n_samples = self.n - missing.sum(axis=1)
        found = Screened.untested(n_samples)
        if not self.is_testable:
            return found
        if block.is_group:
            found.log_p[0] = self._alone(block.columns(range(len(block.values))))
            return found
        alone = (n_samples < self.n) | self.design.is_restricted | block.is_classes
        for position in np.flatnonzero(alone).tolist():
            found.log_p[position] = self._alone(block.columns([position]))
        if not alone.all():
            found.log_p[~alone] = self._by_pattern(block.values[~alone])
        return found

    def _as_pairs(self, block: Block, target: Target) -> Screened:
        pairs, is_testable, n_samples, _ = pair_up(
            sort_columns(block.values), block.is_classes, target
        )
        found = Screened.untested(n_samples)
        if pairs is not None:
            ensemble = self.method.of_pairs(pairs, self.y.goes_both_ways)
            found.log_p[is_testable] = floorless_pairs(
                ensemble, ensemble.observed(), self.tails
            ).overall
        return found

    def _alone(self, feature: Columns) -> float:
        rows = feature.complete_rows
        if rows.sum() < MIN_ROWS:
            return np.inf
        y, design = self.y, self.design
        if not rows.all():
            y, design = (
                self.method.side(
                    self.target.take(rows).encode(both_ways=y.variable.both_ways).variable, 1
                ),
                design.take(rows),
            )
            if design.obstacle():
                return np.inf
        variable = feature.take(rows).encode().variable
        self.method.check_size(y.n, len(variable.columns) == 1 and y.is_scalar, feature.n_classes)
        case = Case.of(self.method, design, self.method.side(variable, 0), y)
        return float(floorless_test(case, self.tails)[1].overall[0])

    def _by_pattern(self, values: Floats) -> Floats:
        starts = self.n * np.arange(len(values) + 1)
        order, levels, _ = sort_runs(values.ravel(), starts)
        orders = order.reshape(values.shape) - starts[:-1, None].astype(np.uint32)
        levels = levels.reshape(values.shape)
        sharing = defaultdict(list)
        for position in np.flatnonzero(levels[:, -1]):
            sharing[levels[position].tobytes()].append(position)
        log_p = np.full(len(values), np.inf)
        for key, positions in sharing.items():
            known, tails = self.patterns.get(key) or (self._ensemble_of(levels[positions[0]]), {})
            ensemble = RowEnsemble(known.members, known.rule, orders[positions])
            found = floorless_rows(self.method, ensemble, ensemble.observed(), tails)
            log_p[positions] = found.overall
            if len(positions) > 1 or tails or not known.x.tied[0]:
                if len(self.patterns) >= min(_KEPT_ROWS / self.n, _KEPT_PATTERNS):
                    self.patterns = {}  # rebinding is safe while other threads read
                self.patterns[key] = known, tails
        return log_p

    def _ensemble_of(self, levels: Ints) -> RowEnsemble:
        return self.method.of_rows(
            self.method.side(Variable(levels[None].astype(float)), 0), self.y
        )
