"""The engine for subjects of any size: within them, between them, or of their change over time."""

from typing import Any

import numpy as np

from ..._basis.block import Block
from ..._calibration.shuffle import Shuffle
from ..._checks.design import warn_of_few_permutations
from ..._data.variable import Columns, Variable
from ..._engines.base import Output, untested
from ..._engines.bases import BasisEngine, FittedTarget
from ..._null.counting import column_counts
from ..._null.result import Result, concatenated
from ..._utils.limits import MIN_ROWS
from ..._utils.memo import cached_property
from ..._utils.parallel import with_progress
from ..._utils.types import Bools, Floats, Ints
from ..covariates.checks import warn_of_incomplete_adjustment
from .arrangements import FLOOR_OFFSET, Arrangements
from .change import ChangeTest
from .checks import check_subjects, warn_of_few_subjects, warn_of_nothing_to_compare
from .design import SubjectDesign, subject_design_of
from .effects import SubjectEffects
from .ensemble import SubjectTest
from .within_fit import subjects_of

# For speed or memory only:
_PERMUTED_VALUES = 2**17  # subjects times permutations


class SubjectEngine(BasisEngine):
    is_symmetric = False  # y decides which parts are tested
    counts_rows = False
    can_share_fit = True
    test_name = "Subject-level test"

    @cached_property
    def subject_design(self) -> SubjectDesign:
        return subject_design_of(self.adjustment.design)

    @cached_property
    def is_y_constant(self) -> bool:
        """Return whether each subject has just one value of y."""
        return bool(subjects_of(self.design).are_constant(self.y.values).all())

    @property
    def _has_course(self) -> bool:
        return self.design.comparison == "change" and not self.is_y_constant

    def _fit(self, y: Columns) -> FittedTarget:
        """Fit y, and prepare its test even if only a coefficient is wanted: the test says which
        part that describes.
        """
        design, effects, variable = self.subject_design, None, self.method.encode_y(y)
        test: SubjectTest | ChangeTest
        if self.design.comparison == "change":
            test = ChangeTest(design, variable, self._has_course)
        else:
            test = SubjectTest(design, variable)
        if self.wants(Output.COEFFICIENT):
            effects = SubjectEffects(design, y.encode(), self._has_course)
        return FittedTarget(test, effects)

    def shares_fit(self, block: Block) -> Bools:
        """Return which features may use y's fit to all rows: any ordered column, unless y is
        permuted among the subjects that have it.
        """
        is_shared = super().shares_fit(block)
        if not block.is_group and self.is_testable and not self._permutes:
            is_shared[~block.is_classes] = True
        return is_shared

    def _fill_ordered(
        self, block: Block, positions: Ints, targets: list[tuple[FittedTarget, Result]]
    ) -> None:
        for columns, x, binned in targets[0][0].test.batches(block):
            for (test, effects), found in targets:
                found.set_tested(places := positions[columns], tested := test.of_batch(x))
                gets_shape = self.gets_shape(tested.log_p)
                for part in np.unique(tested.parts[tested.parts > 0]) if effects else ():
                    items = np.flatnonzero(tested.parts == part)
                    of_part = effects.of(part).of_columns(
                        x, (binned, columns), items, gets_shape[items]
                    )
                    found.set_effects(places[items], of_part)

    def _fill_variable(
        self, fitted: FittedTarget, x: Variable, places: Ints, found: Result
    ) -> None:
        found.set_tested(places, tested := fitted.test.of_variable(x))
        if fitted.effects is not None and (part := found.parts[places[0]]):
            is_described = self.gets_shape(tested.log_p)[0]
            found.set_effects(places, fitted.effects.of(part).of_variable(x, is_described))

    def _test_variable(self, test: Any, x: Columns) -> Result:
        """Test one X. An ordered column is tested as in a screen, and so may lack values."""
        found, nothing = untested(np.array([x.n])), np.zeros((1, len(test.member_names)))
        found.member_log_p = found.statistics = nothing
        if not test.is_testable:
            return found
        if x.labels == [None]:
            results = [test.of_batch(batch) for _, batch, _ in test.batches(Block.of(x))]
        else:
            results = [test.of_variable(self.method.encode_x(x))]
        for tested in results:
            found.set_tested([0], tested)
            found.member_log_p, found.statistics = tested.member_log_p, tested.statistics
        if self._permutes and np.isfinite(found.log_p[0]):
            self._count_permutations(self.method.encode_x(x), found)
        return found

    def interval(self, x: Columns, coefficient: float, level: float) -> tuple[float, float]:
        if not self.is_testable or not (part := self.test_one(x).parts[0]):
            return 0.0, 0.0
        return self._fitted[0].effects.of(part).interval(x.encode(), coefficient, level)

    @property
    def _permutes(self) -> bool:
        is_asked = self.request.calibration != "asymptotic" and not self.subject_design.is_adjusted
        return is_asked and self.is_y_constant and self.design.comparison in ("auto", "between")

    def _count_permutations(self, x: Variable, found: Result) -> None:
        """Replace the p-values by those of y's permutations among the subjects of each stratum."""
        design, test, count = self.subject_design, self._fitted[0].test, self.request.n_permutations
        size = design.subjects.count
        pools = np.zeros(size, dtype=np.int64) if design.strata is None else design.strata
        units = np.argsort(pools, kind="stable")
        shuffle, step = Shuffle.within(units, pools[units]), max(_PERMUTED_VALUES // size, 1)
        blocks = [np.arange(size)[None]] + [
            shuffle.draw(self.method.seed, start, min(start + step, count))
            for start in range(0, count, step)
        ]
        results = (test.of_permutations(x, orders) for orders in blocks)
        sizes = [0, *map(len, blocks[1:])]
        draws = concatenated(
            list(with_progress(results, sizes, "permutation", self.request.verbose))
        )
        evidence = -np.column_stack([draws.log_p, draws.member_log_p]).round(7)
        shares = column_counts(evidence[:1], evidence) / len(evidence)
        found.log_p, found.member_log_p = np.log(shares[:, 0]), np.log(shares[:, 1:])
        found.between_log_p = found.log_p
        found.counted_p, found.counted_member_p = shares[:, 0], shares[:, 1:]
        found.null_distribution = draws.statistics[None, 1:]

    def check(self, alpha: float | None, x: Columns | None = None) -> None:
        if self.y.n < MIN_ROWS:
            return
        check_subjects(self.subject_design, self.y)
        warn_of_incomplete_adjustment(self.adjustment)
        tests = [fitted.test for fitted in self._fitted]
        if alpha is None:
            return
        if not any(test.is_testable or test.is_y_determined for test in tests):
            warn_of_nothing_to_compare(self.subject_design, self.y)
        if x is not None:
            self.check_reach(alpha, f"rejecting at alpha={alpha:g}")
            if self._permutes:
                warn_of_few_permutations(self.request.n_permutations, 1.0, alpha)

    def check_reach(self, pvalue: float, goal: str) -> None:
        tests = [fitted.test for fitted in self._fitted if fitted.test.is_testable]
        if tests:
            best = max((test.arrangements for test in tests), key=Arrangements.log_count)
            warn_of_few_subjects(best, pvalue, goal)

    def gets_shape(self, log_p: Floats) -> Bools:
        """Return which features get a shape.

        With few subjects, the smallest attainable p-value counts as small.
        """
        tests = [one.test for one in self._fitted if one.test and one.test.is_testable]
        floors = [-test.arrangements.log_count() for test in tests]
        is_at_floor = np.any(
            [np.abs(log_p - floor) <= FLOOR_OFFSET for floor in floors if floor < -1], axis=0
        )
        return super().gets_shape(log_p) | (is_at_floor & self.wants(Output.SHAPE))
