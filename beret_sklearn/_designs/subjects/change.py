"""Change over time: the test between subjects, of one side's slope and curvature against the other.

The other side is constant in each subject. For two groups and equal times, the first member is a t
test of the subjects' slopes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._basis.block import Block
from ..._basis.on_rows import functions_of_ranks
from ..._data.variable import Variable
from ..._methods.adaptive.basis_test import over_bases
from ..._null.result import Part, Result
from ..._utils.memo import cached_property
from ..._utils.types import Floats, Ints
from .arrangements import Arrangements, floored
from .between import BetweenTest
from .courses import Courses, courses_of, outcomes_of
from .design import SubjectDesign
from .ensemble import LITTLE_LEFT, SUBJECT_VALUES, bases_on_rows, degrees_for
from .regression import Weighting
from .small_samples import harmonic_mean_of_two

# Our choice after trials; benchmarks/visits.py checks these values only:
_COURSE_SHARES = (0.85, 0.15)  # of the level. The rivals test only the slope.


class Compared(NamedTuple):
    """A batch of X on the subjects, with the courses that it has or that it is set against."""

    functions: Floats | None  # (batch, functions, subjects), if X is constant in each subject
    courses: list[Courses]  # of X; or of each of y's outcomes, on the rows that have X
    is_joint: bool = False


class ChangeTest:
    """The test of change for one y.

    If that ``has_course`` X must be constant, and otherwise X has it.
    """

    member_names = ("slope", "curvature")
    member_weights = _COURSE_SHARES

    def __init__(self, design: SubjectDesign, y: Variable, has_course: bool) -> None:
        self.design, self.has_course = design, has_course
        # A covariate that varies has a course too, which may predict the other side.
        varying = design.linear[~design.subjects.are_constant(design.linear)]
        further = courses_of(design, varying).standardised
        if has_course:
            self.outcomes = outcomes_of(y)
            self.courses = [courses_of(design, one[None]) for one in self.outcomes]
            bases = [(one.standardised, False, 1.0) for one in self.courses]
        else:
            bases = [
                (np.array([design.subjects.means(functions)] * 2), is_joint, share)
                for functions, is_joint, share in bases_on_rows(design, y)
            ]
        self.bases = [
            ([BetweenTest(design, means[at], is_joint, further[at]) for at in range(2)], share)
            for means, is_joint, share in bases
        ]
        self._of_slopes = [tests[0] for tests, _ in self.bases if tests[0].is_testable]
        self.is_y_determined = design.is_adjusted and any(
            tests[0].share_left < LITTLE_LEFT for tests, _ in self.bases
        )

    @property
    def is_testable(self) -> bool:
        return bool(self._of_slopes)

    @cached_property
    def arrangements(self) -> Arrangements:
        each = (test.placements.arrangements for test in self._of_slopes)
        return max(each, key=Arrangements.log_count)

    def batches(self, block: Block) -> Iterator[tuple[Ints, Compared, None]]:
        """Yield the positions of some ordered columns, and what is compared of them."""
        subjects, step = self.design.subjects, max(2 * SUBJECT_VALUES // block.values.shape[1], 1)
        for columns in np.split(np.arange(len(block)), range(step, len(block), step)):
            values = block.features(columns).dense().values
            if not self.has_course:
                yield columns, Compared(None, [courses_of(self.design, values)]), None
                continue
            of_subjects, most = subjects.largest(values), degrees_for(subjects.count)
            for some, functions in functions_of_ranks(of_subjects, most):
                yield columns[some], Compared(functions, self._courses_on(values[some])), None

    def _courses_on(self, values: Floats) -> list[Courses]:
        """Return the courses of y on the rows that each of ``values (batch, n)`` has."""
        if not (is_missing := np.isnan(values)).any():
            return self.courses
        return [courses_of(self.design, np.where(is_missing, np.nan, y)) for y in self.outcomes]

    def of_variable(self, x: Variable) -> Result:
        """Test one complete X, as a batch of one."""
        if self.has_course:
            means = self.design.subjects.means
            parts = [
                (self.of_batch(Compared(means(functions)[None], self.courses, is_joint)), share)
                for functions, is_joint, share in bases_on_rows(self.design, x)
            ]
        else:
            found = self.of_batch(Compared(None, [courses_of(self.design, outcomes_of(x))]))
            parts = [(found.take([at]), 1.0) for at in range(len(found.log_p))]
        return over_bases(parts) if parts else Result(np.array([np.inf]), *np.zeros((2, 1, 2)))

    def of_batch(self, x: Compared) -> Result:
        return over_bases(
            [
                (self._against(x, x.courses[at if self.has_course else 0], tests), share)
                for at, (tests, share) in enumerate(self.bases)
                if tests[0].is_testable
            ]
        )

    def _against(self, x: Compared, courses: Courses, tests: list[BetweenTest]) -> Result:
        results: list[Result] = []
        for test, estimates, sizes in zip(tests, *courses, strict=True):
            if not test.is_testable:
                results.append(
                    Result(
                        np.full_like(results[0].log_p, np.inf), statistics=0 * results[0].statistics
                    )
                )
                continue
            course = estimates[:, None]
            means, y = (course, None) if x.functions is None else (x.functions, course)
            weighting = Weighting(sizes, np.ones(1), np.zeros((1, means.shape[1])))
            results.append(test.of(means, x.is_joint, weighting, y))
        log_p = np.column_stack([one.log_p for one in results])
        members = np.minimum(log_p, 0.0)
        both = harmonic_mean_of_two(members, _COURSE_SHARES)
        # With two visits there is no curvature, and the slope has the whole level.
        overall = np.where(np.isinf(log_p).any(axis=1), log_p.min(axis=1), both)
        statistics = np.column_stack([one.statistics[:, 0] for one in results])
        found = floored(
            Result(overall, members, statistics), tests[0].placements.log_counts(courses.sizes[0])
        )
        strongest = np.argmin(log_p - np.log(_COURSE_SHARES), axis=1)
        found.parts = np.where(np.isfinite(overall), Part.SLOPE + strongest, Part.ROWS)
        found.within_log_p = found.between_log_p = np.full(len(overall), np.inf)
        return found
