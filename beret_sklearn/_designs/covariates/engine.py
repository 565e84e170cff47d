"""The engine for covariates and time series, where no rows are exchangeable.

It also finds the effect sizes of vectors, which cannot be put in contingency tables.
"""

import numpy as np

from ..._basis.block import Block
from ..._data.variable import Columns
from ..._engines.base import Output, Request, Target
from ..._engines.bases import BasisEngine, FittedTarget, with_varying
from ..._methods.base import Method
from ..._null.result import Result
from ..._residuals.basis import ColumnBases, residualise_columns
from ..._utils.limits import MIN_ROWS
from ..._utils.types import Bools, Ints
from .checks import check_smoother, warn_of_incomplete_adjustment
from .effect_bases import n_degrees_of
from .effects import EffectEstimator
from .ensemble import ResidualTest

# For speed or memory only:
_BATCH_VALUES = 2**16  # rows times features: their products then take some 12 MB
_LEAST_BATCH = 8  # with fewer features, reading the smoother's axes takes most of the time
_MOST_BATCH_VALUES = 2**19  # but with many rows their functions would take too much memory
_COST_PER_ROW = 8  # relative to a screen without covariates

# Our choice after trials; benchmarks/conditional.py checks these values only:
# A feature gets a fit of its own if it lacks a larger share of the rows, or leaves fewer degrees of
# freedom.
_MOST_MISSING, _LEAST_SHARED_DF = 0.25, 40


class ResidualEngine(BasisEngine):
    def __init__(self, method: Method, target: Target, request: Request) -> None:
        super().__init__(method, target, request)
        self.is_symmetric = not self.design.is_series  # only y is filtered
        is_adjusted = self.design.covariates is not None and self.wants(Output.PVALUE)
        self.can_share_fit = is_adjusted and not self.design.is_series

    @property
    def test_name(self) -> str:
        return "Serial test" if self.design.is_series else "Adjusted test"

    @property
    def _has_enough_df(self) -> bool:
        return not self.wants(Output.PVALUE) or self.smoother.has_enough_df

    def shares_fit(self, block: Block) -> Bools:
        """Return which features may use y's fit to all rows.

        Where y differs on a feature's missing rows, that fit would cost power.
        """
        is_shared = super().shares_fit(block)
        if block.is_group or not self.can_share_fit or not self.is_testable:
            return is_shared
        n_missing, df = (
            self.y.n - block.count_present(),
            self.smoother.n_free - self.smoother.n_linear,
        )
        has_few = (n_missing > 0) & (n_missing <= min(_MOST_MISSING * df, df - _LEAST_SHARED_DF))
        if len(features := np.flatnonzero(has_few & ~block.is_classes)):
            is_missing = ~block.features(features).dense().is_present()
            for target, (test, _) in enumerate(self._fitted):
                is_shared[features, target] = test.is_testable and ~test.differs_on(is_missing)
        return is_shared

    def _fit(self, y: Columns) -> FittedTarget:
        test = effects = None
        if self.wants(Output.PVALUE):
            test = ResidualTest(self.smoother, self.method.encode_y(y))
        if self.wants(Output.COEFFICIENT) and (test is None or test.is_testable):
            effects = EffectEstimator(self.smoother, y.encode())
        return FittedTarget(test, effects)

    @property
    def effect_estimator(self) -> EffectEstimator:
        return self._fitted[0].effects

    def _fill_ordered(
        self, block: Block, positions: Ints, targets: list[tuple[FittedTarget, Result]]
    ) -> None:
        least = np.clip(_MOST_BATCH_VALUES // self.y.n, 1, _LEAST_BATCH)
        values, step = block.dense().values, max(least, _BATCH_VALUES // self.y.n)
        for start in range(0, len(positions), step):
            span = slice(start, start + step)
            bases = residualise_columns(values[span], self.smoother, n_degrees_of(self.smoother))
            for fitted, found in targets:
                self._fill_columns(fitted, bases, positions[span], found)

    def _fill_columns(
        self, fitted: FittedTarget, bases: ColumnBases, positions: Ints, found: Result
    ) -> None:
        found.is_x_determined[positions] = bases.is_determined
        for columns, basis in bases.groups:
            tested, places = None, positions[columns]
            if fitted.test is not None:
                tested = fitted.test.of_batch(basis)
                found.log_p[places] = tested.log_p
            if fitted.effects is not None:
                gets_shape = self.gets_shape(found.log_p[places])
                effects = fitted.effects.of_batch(basis, gets_shape)
                found.set_effects(places, with_varying(effects, gets_shape, tested))

    def check(self, alpha: float | None, x: Columns | None = None) -> None:
        if self.y.n >= MIN_ROWS:
            check_smoother(self.smoother)
            _ = self._fitted  # now, so that each worker need not compute it again
            warn_of_incomplete_adjustment(self.adjustment)

    def costs(self, entries: Ints) -> Ints:
        rows = min(len(self.rows), _BATCH_VALUES // _LEAST_BATCH)
        return np.full(len(entries), _COST_PER_ROW * rows * self.y.n_targets)
