"""The engine for subjects of any size. It needs only sums over X's stored values."""

import numpy as np

from .._basis.batch import batches_of
from .._basis.binned import bin_block
from .._basis.block import Block
from .._basis.orthonormal import N_FUNCTIONS
from .._calibration.shuffle import Shuffle
from .._checks.adjustment import warn_of_incomplete_adjustment
from .._checks.design import warn_of_few_permutations
from .._checks.subjects import check_subjects, warn_of_few_subjects, warn_of_nothing_to_compare
from .._data.variable import Columns, Variable
from .._effects.of_subjects import SubjectEffects
from .._effects.profiles import cell_functions
from .._null.counting import column_counts
from .._null.result import Result, concatenated
from .._residuals.subjects import SubjectDesign, subject_design_of
from .._statistics.bases import over_bases
from .._statistics.subjects.arrangements import Arrangements
from .._statistics.subjects.ensemble import FLOOR_OFFSET, SubjectTest
from .._utils.limits import MIN_ROWS
from .._utils.memo import cached_property
from .._utils.parallel import with_progress
from .._utils.types import Bools, Floats, Ints
from .base import Output
from .bases import BasisEngine, FittedTarget
from .subject_routes import with_visit_numbers

# For speed or memory only:
_SUBJECT_VALUES = 2**14  # subjects times features in a batch
_PERMUTED_VALUES = 2**17  # subjects times permutations


class SubjectEngine(BasisEngine):
    is_symmetric = False  # y decides which levels are tested
    counts_rows = False
    test_name = "Subject-level test"

    @property
    def allows_shared_trend(self) -> bool:
        return self.y.n >= MIN_ROWS and with_visit_numbers(self.design, self.y) is not self.design

    @cached_property
    def subject_design(self) -> SubjectDesign:
        return subject_design_of(with_visit_numbers(self.adjustment.design, self.y))

    def _fit(self, y: Columns) -> FittedTarget:
        test = effects = None
        if self.wants(Output.PVALUE):
            test = SubjectTest(self.subject_design, self.method.encode_y(y))
        if self.wants(Output.COEFFICIENT) and (test is None or test.is_testable):
            effects = SubjectEffects(self.smoother, y.encode())
        return FittedTarget(test, effects)

    def _fill_ordered(
        self, block: Block, positions: Ints, targets: list[tuple[FittedTarget, Result]]
    ) -> None:
        binned, most = bin_block(block), _SUBJECT_VALUES // self.subject_design.subjects.count
        for columns, batch in batches_of(binned, N_FUNCTIONS, max(most, 1)):
            places, cells, summaries = positions[columns], cell_functions(binned, columns), None
            for (test, effects), found in targets:
                if test is not None:
                    summaries = summaries or test.summaries(batch)
                    found.log_p[places] = over_bases(test.against_summaries(batch, summaries)).log_p
                if effects is not None:
                    gets_shape = self.gets_shape(found.log_p[places])
                    found.set_effects(places, effects.of_stored(batch, cells, gets_shape))

    def test_one(self, x: Columns) -> Result:
        found = super().test_one(x)
        if self._permutes and np.isfinite(found.log_p[0]):
            self._count_permutations(self.method.encode_x(x), found)
        return found

    @property
    def _permutes(self) -> bool:
        subjects = self.subject_design.subjects
        is_asked = self.request.calibration != "asymptotic" and not self.subject_design.is_adjusted
        return is_asked and bool(subjects.are_constant(self.y.values).all())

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
        """With few subjects, the smallest attainable p-value counts as small."""
        tests = [one.test for one in self._fitted if one.test and one.test.is_testable]
        floors = [-test.arrangements.log_count() for test in tests]
        is_at_floor = np.any(
            [np.abs(log_p - floor) <= FLOOR_OFFSET for floor in floors if floor < -1], axis=0
        )
        return super().gets_shape(log_p) | (is_at_floor & self.wants(Output.SHAPE))
