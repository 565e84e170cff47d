"""The engine for covariates and time series, where no rows are exchangeable.

It also finds the effect sizes of whatever cannot be put in contingency tables: vectors, and
anything with subjects.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._basis.block import Block
from .._checks.design import check_smoother
from .._data.variable import Columns, Variable
from .._effects.candidates import n_degrees_of
from .._effects.of_bases import EffectEstimator
from .._effects.shapes import Effects
from .._effects.words import OF_VARYING
from .._null.result import Result, side_by_side
from .._residuals.basis import ColumnBases, residualise_columns
from .._residuals.smoother import Centring, smoother_of
from .._statistics.methods import Method
from .._statistics.residuals.ensemble import ResidualTest, is_varying, members_of
from .._utils.limits import MIN_ROWS
from .._utils.memo import cached_property
from .._utils.types import Bools, Ints
from .base import Engine, Output, Request, Target, single, untested

# For speed or memory only:
_BATCH_VALUES = 2**16  # rows times features: their products then take some 12 MB
_COST_PER_ROW = 8  # relative to a screen without covariates


class _FittedTarget(NamedTuple):
    """What the engine has computed of y. A part that was not requested is None."""

    test: ResidualTest | None
    effects: EffectEstimator | None


class ResidualEngine(Engine):
    """One smoother serves all complete features, and each pattern of missing values gets another.

    Several targets share what is computed from the features.
    """

    def __init__(self, method: Method, target: Target, request: Request) -> None:
        super().__init__(method, target, request)
        self.is_symmetric = not self.design.is_series  # only y is filtered

    @property
    def smoother(self) -> Centring:
        return smoother_of(self.design, self.y.n)

    @property
    def is_testable(self) -> bool:
        return self.y.n >= MIN_ROWS and bool(self._fitted)

    @cached_property
    def _fitted(self) -> list[_FittedTarget]:
        if self.wants(Output.PVALUE) and not self.smoother.has_enough_df:
            return []
        return [self._fit(y) for y in self.y.targets()]

    def _fit(self, y: Columns) -> _FittedTarget:
        test = effects = None
        if self.wants(Output.PVALUE):
            test = ResidualTest(self.smoother, self.method.encode_y(y))
        if self.wants(Output.COEFFICIENT) and (test is None or test.residualised.bases):
            effects = EffectEstimator(self.smoother, y.encode())
        return _FittedTarget(test, effects)

    @property
    def effect_estimator(self) -> EffectEstimator:
        estimator = self._fitted[0].effects
        assert estimator is not None
        return estimator

    def test(self, block: Block) -> Result:
        block = block.on_rows(self.rows)
        counts = block.is_present().sum(axis=1)
        results = [untested(counts) for _ in range(self.y.n_targets)]
        if self.is_testable:
            self.fill(block, np.arange(len(counts)), results)
            for (test, _), found in zip(self._fitted, results, strict=True):
                found.is_y_determined[:] = test is not None and test.residualised.is_determined
        return results[0] if len(results) == 1 else side_by_side(results)

    def fill(self, block: Block, features: Ints, results: list[Result]) -> None:
        """Write to each target's result, for a block that has just this engine's rows."""
        is_present, sharing = block.is_present(), defaultdict(list)
        is_complete = is_present[features].all(axis=1).ravel().tolist()
        for position, flag in zip(features.tolist(), is_complete, strict=True):
            sharing[b"" if flag else is_present[position].tobytes()].append(position)
        for pattern, positions in sharing.items():
            rows, engine = is_present[positions[0]], self
            if pattern:
                target = Target.on_rows(self.y, self.design, rows)
                engine = ResidualEngine(self.method, target, self.request)
            if engine.is_testable:
                engine._fill_on(rows, block, np.array(positions), results)

    def _fill_on(self, rows: Bools, block: Block, features: Ints, results: list[Result]) -> None:
        targets = [
            (fitted, found)
            for fitted, found in zip(self._fitted, results, strict=True)
            if fitted.test is None or fitted.test.residualised.bases
        ]
        if not targets:
            return
        is_ordered = ~block.is_classes[features] & (not block.is_group)
        for position in features[~is_ordered].tolist():
            x = block.feature(position).take(rows).encode()
            for fitted, found in targets:
                self._fill_variable(fitted, x, position, found)
        ordered, step = features[is_ordered], max(1, _BATCH_VALUES // self.y.n)
        for start in range(0, len(ordered), step):
            batch = ordered[start : start + step]
            values = block.values[batch] if rows.all() else block.values[batch][:, rows]
            bases = residualise_columns(values, self.smoother, n_degrees_of(self.smoother))
            for fitted, found in targets:
                self._fill_columns(fitted, bases, batch, found)

    def _fill_variable(
        self, fitted: _FittedTarget, x: Variable, position: int, found: Result
    ) -> None:
        tested, places = None, np.array([position])
        if fitted.test is not None:
            tested = fitted.test.of_variable(x)
            found.log_p[places], found.is_x_determined[places] = (
                tested.log_p,
                tested.is_x_determined,
            )
        if fitted.effects is not None:
            gets_shape = self.gets_shape(found.log_p[places])
            effects = fitted.effects.of_variable(x, gets_shape[0])
            found.set_effects(places, _with_varying(effects, gets_shape, tested))

    def _fill_columns(
        self, fitted: _FittedTarget, bases: ColumnBases, positions: Ints, found: Result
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
                found.set_effects(places, _with_varying(effects, gets_shape, tested))

    def test_one(self, x: Columns) -> Result:
        if not self.is_testable or (test := self._fitted[0].test) is None:
            return untested(np.array([x.n]))
        found = test.of_variable(self.method.encode_x(x))
        found.member_names, weights = members_of(self.design.is_series)
        found.member_weights = tuple(weights)
        found.is_y_determined = np.array([test.residualised.is_determined])
        return single(found)

    def check(self, alpha: float | None, x: Columns | None = None) -> None:
        if self.y.n >= MIN_ROWS:
            check_smoother(self.smoother)
            _ = self._fitted  # now, so that each worker need not compute it again

    def costs(self, entries: Ints) -> Ints:
        return np.full(len(entries), _COST_PER_ROW * len(self.rows) * self.y.n_targets)

    def ignored_parameters(self, x: Columns) -> tuple[str, ...]:
        return "linear_test", "gamma", "depth_weights", "standardize"

    def interval(self, x: Columns, coefficient: float, level: float) -> tuple[float, float]:
        return self.effect_estimator.interval(x.encode(), coefficient, level)


def _with_varying(effects: Effects, gets_shape: Bools, tested: Result | None) -> Effects:
    """An effect that changes with the covariates has no one shape."""
    if tested is not None:
        effects.shapes[gets_shape & is_varying(tested.member_log_p)] = OF_VARYING
    return effects
