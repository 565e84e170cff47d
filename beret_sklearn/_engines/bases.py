"""What the engines that test bases of functions share: missing values, classes and groups."""

from abc import abstractmethod
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from .._basis.block import Block
from .._checks.options import Reasons
from .._data.variable import Columns, Variable
from .._effects.shapes import Effects
from .._effects.words import OF_VARYING
from .._methods.adaptive.basis_test import is_varying
from .._methods.adaptive.method import Adaptive
from .._null.result import Result, side_by_side
from .._residuals.centring import Centring
from .._residuals.smoother import smoother_of
from .._term_search.adjustment import Adjustment, adjustment_of
from .._utils.limits import MIN_ROWS
from .._utils.memo import cached_property
from .._utils.types import Bools, Floats, Ints
from .base import Engine, Output, Target, single, untested

# For speed or memory only:
_LEAST_FEATURE_COST = 256  # in stored values


class FittedTarget(NamedTuple):
    """All that an engine has computed of one y. A part that was not requested is None."""

    test: Any  # a BasisTest
    effects: Any  # an EffectEstimator, or the like


class BasisEngine(Engine):
    """An engine that tests bases of functions.

    One fit of the design serves all complete features, and any for which it ``shares_fit``. Each
    other pattern of missing values gets a separate fit. Several targets share what is computed from
    the features.

    The statistics are the adaptive ones, whatever the method.
    """

    @abstractmethod
    def _fit(self, y: Columns) -> FittedTarget: ...

    @abstractmethod
    def _fill_ordered(
        self, block: Block, positions: Ints, targets: list[tuple[FittedTarget, Result]]
    ) -> None:
        """Write the results of ordered columns at these ``positions``."""

    @cached_property
    def adjustment(self) -> Adjustment:
        """Return the design with the terms of its covariates that y calls for."""
        if self.y.n_targets > 1:  # ``plan`` has found that none calls for any
            return Adjustment(self.design)
        return adjustment_of(self.design, self.y)

    @property
    def has_chosen_terms(self) -> bool:
        return self.adjustment.design.chosen_terms is not None

    @property
    def smoother(self) -> Centring:
        return smoother_of(self.adjustment.design, self.y.n)

    @property
    def _has_enough_df(self) -> bool:
        return True

    @property
    def is_testable(self) -> bool:
        return self.y.n >= MIN_ROWS and bool(self._fitted)

    @cached_property
    def _fitted(self) -> list[FittedTarget]:
        return [self._fit(y) for y in self.y.targets()] if self._has_enough_df else []

    def test(self, block: Block) -> Result:
        block = block.stored_on_rows(self.rows)
        counts = block.count_present()
        results = [untested(counts) for _ in range(self.y.n_targets)]
        if self.is_testable:
            self.fill(block, np.arange(len(counts)), results)
            for (test, _), found in zip(self._fitted, results, strict=True):
                found.is_y_determined[:] = test is not None and test.is_y_determined
        return results[0] if len(results) == 1 else side_by_side(results)

    def fill(self, block: Block, features: Ints, results: list[Result]) -> None:
        """Write to each target's result, for a block that has just this engine's rows."""
        is_complete = block.count_present()[features] == self.y.n
        if self.is_testable and is_complete.any():
            self._fill_together(block, features[is_complete], dict(enumerate(results)))
        is_shared, all_rows = self.shares_fit(block), np.ones(self.y.n, dtype=bool)
        by_fit = defaultdict(list)  # by the rows of the fit, and the targets that use it
        for position in features[~is_complete].tolist():
            complete_rows = block.feature(position).complete_rows
            for rows, uses in (
                (all_rows, is_shared[position]),
                (complete_rows, ~is_shared[position]),
            ):
                if uses.any():
                    by_fit[rows.tobytes(), tuple(np.flatnonzero(uses).tolist())].append(position)
        for (pattern, targets), positions in by_fit.items():
            rows = np.frombuffer(pattern, dtype=bool).copy()
            if (engine := self if rows.all() else self._on_rows(rows)).is_testable:
                wanted = {at: results[at] for at in targets}
                engine._fill_together(block, np.array(positions), wanted, rows)

    def _on_rows(self, rows: Bools) -> "BasisEngine":
        return type(self)(self.method, Target.on_rows(self.y, self.design, rows), self.request)

    def _fill_together(
        self, block: Block, positions: Ints, results: dict[int, Result], rows: Bools | None = None
    ) -> None:
        """Write the results of some features of the block for some targets, on the ``rows`` that
        this engine has.
        """
        targets = [
            (fitted, results[at])
            for at, fitted in enumerate(self._fitted)
            if at in results and (fitted.test is None or fitted.test.is_testable)
        ]
        if not targets:
            return
        block = block.features(positions)
        block = block if rows is None else block.stored_on_rows(rows)
        is_ordered = ~block.is_classes[: len(positions)] & (not block.is_group)
        for at in np.flatnonzero(~is_ordered).tolist():
            x = block.feature(at).encode()
            for fitted, found in targets:
                self._fill_variable(fitted, x, positions[at : at + 1], found)
        if is_ordered.any():
            ordered = block.features(np.flatnonzero(is_ordered))
            self._fill_ordered(ordered, positions[is_ordered], targets)

    def _fill_variable(
        self, fitted: FittedTarget, x: Variable, places: Ints, found: Result
    ) -> None:
        tested = None
        if self.wants(Output.PVALUE):
            found.set_tested(places, tested := fitted.test.of_variable(x))
        if fitted.effects is not None:
            gets_shape = self.gets_shape(found.log_p[places])
            effects = fitted.effects.of_variable(x, gets_shape[0])
            found.set_effects(places, with_varying(effects, gets_shape, tested))

    def test_one(self, x: Columns) -> Result:
        if not self.is_testable or (test := self._fitted[0].test) is None:
            return untested(np.array([x.n]))
        found = self._test_variable(test, x)
        found.member_names, found.member_weights = test.member_names, test.member_weights
        found.is_y_determined = np.array([test.is_y_determined])
        return single(found)

    def _test_variable(self, test: Any, x: Columns) -> Result:
        return test.of_variable(self.method.encode_x(x))

    def test_functions(self, functions: Floats) -> float:
        test = self._fitted[0].test if self.is_testable else None
        return test.of_functions(functions) if test and test.is_testable else np.inf

    def costs(self, entries: Ints) -> Ints:
        return np.maximum(entries, _LEAST_FEATURE_COST)

    def ignored_options(self, is_x_scalar: bool) -> Reasons:
        names = ["d_max", "m", "linear_test", "gamma", "depth_weights", "standardize"]
        if not isinstance(self.method, Adaptive):
            names.append("method")
        return dict.fromkeys(names, "this test has statistics of its own")

    def interval(self, x: Columns, coefficient: float, level: float) -> tuple[float, float]:
        return self._fitted[0].effects.interval(x.encode(), coefficient, level)


def with_varying(effects: Effects, gets_shape: Bools, tested: Result | None) -> Effects:
    """Return the effects, marking those that change with the covariates and so
    have no one shape.
    """
    if tested is not None:
        effects.shapes[gets_shape & is_varying(tested.member_log_p)] = OF_VARYING
    return effects
