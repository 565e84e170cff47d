"""The engine for covariates and time series, where no rows are exchangeable.

It also finds the effect sizes of vectors, which cannot be put in contingency tables.
"""

import numpy as np

from .._basis.block import Block
from .._checks.design import check_smoother
from .._data.variable import Columns
from .._effects.candidates import n_degrees_of
from .._effects.of_bases import EffectEstimator
from .._null.result import Result
from .._residuals.basis import ColumnBases, residualise_columns
from .._residuals.smoother import Centring, smoother_of
from .._statistics.methods import Method
from .._statistics.residuals.ensemble import ResidualTest
from .._utils.limits import MIN_ROWS
from .._utils.types import Ints
from .base import Output, Planner, Request, Target
from .bases import BasisEngine, FittedTarget, with_varying

# For speed or memory only:
_BATCH_VALUES = 2**16  # rows times features: their products then take some 12 MB
_COST_PER_ROW = 8  # relative to a screen without covariates


class ResidualEngine(BasisEngine):
    def __init__(
        self, method: Method, target: Target, request: Request, plan: Planner | None = None
    ) -> None:
        super().__init__(method, target, request, plan)
        self.is_symmetric = not self.design.is_series  # only y is filtered

    @property
    def smoother(self) -> Centring:
        return smoother_of(self.design, self.y.n)

    @property
    def _has_enough_df(self) -> bool:
        return not self.wants(Output.PVALUE) or self.smoother.has_enough_df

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
        values, step = block.dense().values, max(1, _BATCH_VALUES // self.y.n)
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

    def costs(self, entries: Ints) -> Ints:
        return np.full(len(entries), _COST_PER_ROW * len(self.rows) * self.y.n_targets)
