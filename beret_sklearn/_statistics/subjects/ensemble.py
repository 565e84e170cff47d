"""The test for subjects of any size: between them and within them, whichever y allows.

The two are independent. Where both apply, Fisher's method combines them, with weights that follow
the variance of X and of y at each level.
"""

import numpy as np

from ..._basis.axes import nearest_cut, off_axes, principal_axes
from ..._basis.batch import FunctionBatch
from ..._data.variable import Variable
from ..._null.far_tails import LOG_BOUND_SHARE, LOG_FAR_TAIL
from ..._null.result import Result
from ..._null.small_samples import weighted_fisher
from ..._residuals.basis import LEAST_CLASS_ROWS, N_DEGREES, ResidualBasis, residualise
from ..._residuals.smoother import Centring
from ..._residuals.subjects import LEAST_BETWEEN_DF, SubjectDesign
from ..._utils.memo import cached_property
from ..._utils.types import Floats, Ints
from ..bases import SparseBasisTest, is_wide, most_joint, orthonormal, over_bases, singly, stored
from .arrangements import Arrangements, arrangements_of
from .between import NO_VARIATION, BetweenTest, Summaries
from .within import WithinTest

# Conventions:
_FEW_DEGREES, _SUBJECTS_FOR_ALL_DEGREES = 4, 60
_LEAST_LEVEL_SHARE = 0.02  # a level with less of y's variance is not tested
_LEAST_SUBJECTS_BESIDE = 4  # nor one with fewer subjects, beside another
FLOOR_OFFSET = 1e-3  # the most that is added to a log p-value that is clipped
_LITTLE_OF_Y = 0.02  # left by the covariates
_POOLED_SHARE = 0.05  # of the rows, that the rarest classes make up together


class _Levels:
    """One basis of y, at the levels at which it varies."""

    def __init__(self, design: SubjectDesign, y: Floats, is_joint: bool) -> None:
        subjects, leading = design.subjects, slice(None if is_joint else 1)
        self.subjects, means = subjects, subjects.means(y)
        of_between = np.sum(design.centred(means[leading]) ** 2 * subjects.sizes)
        of_within = np.sum(subjects.centred(y[leading]) ** 2)
        self.share = of_between / max(of_between + of_within, 1e-300)
        self.between: BetweenTest | None = None
        self.within: WithinTest | None = None
        self.is_determined = False
        self.arrangements = Arrangements(subjects.count, np.ones((1, 1), dtype=np.int64), False)
        if of_between + of_within <= NO_VARIATION * len(subjects.codes):
            return
        if self.share >= _LEAST_LEVEL_SHARE:
            self._prepare_between(design, means, is_joint)
        if self.share <= 1 - _LEAST_LEVEL_SHARE:
            within = WithinTest(design, y, is_joint)
            self.is_determined |= within.share_left < _LITTLE_OF_Y and self.share < 0.5
            if within.is_testable and (
                within.count >= _LEAST_SUBJECTS_BESIDE or self.share < 0.5 or not self.between
            ):
                self.within = within
        if self.within and (self.share < 0.5 or not self.between):
            signs = np.ones((self.within.count, 2), dtype=np.int64)
            self.arrangements = Arrangements(self.within.count, signs, True)

    def _prepare_between(self, design: SubjectDesign, means: Floats, is_joint: bool) -> None:
        leading = slice(None if is_joint else 1)
        terms, centred = design.between_terms(means[leading]), design.centred(means)
        left, df = off_axes(centred, terms), design.n_centred - len(terms)
        share_left = np.sum(left[leading] ** 2) / np.sum(centred[leading] ** 2)
        self.is_determined = bool(share_left < _LITTLE_OF_Y and self.share >= 0.5)
        if df < (LEAST_BETWEEN_DF if len(terms) else 2) or share_left <= NO_VARIATION:
            return
        arrangements = arrangements_of(centred[leading], design.strata)
        if is_joint:
            axes, squares = principal_axes(left)
            if (count := nearest_cut(squares, df // 2) or len(axes)) >= df:
                return
            means = ((axes @ left.T) / np.sqrt(squares)[:, None])[:count] @ means
        else:  # a function with nothing of its own between subjects ends the degrees
            own = np.abs(np.diag(np.linalg.qr(left[: df - 1].T, mode="r")))
            means = means[: max(int(np.cumprod(own**2 > NO_VARIATION * df).sum()), 1)]
        self.arrangements = arrangements
        self.means, self.between = means, BetweenTest(design, terms, means[None], is_joint)

    def of(self, functions: FunctionBatch, x: Summaries) -> Result:
        between = self.between.of(x, functions.is_joint) if self.between else None
        within = self.within.of(functions, x) if self.within else None
        found = self._joined(between, within, x) if between and within else between or within
        assert found is not None
        # Clip p at the smallest attainable value; a tiny offset preserves the ranking.
        floor = -self.arrangements.log_count()
        below = np.maximum(floor - found.log_p, 0.0)
        found.log_p = np.where(below > 0, floor + FLOOR_OFFSET / (1 + np.log1p(below)), found.log_p)
        found.member_log_p = np.maximum(found.member_log_p, floor)
        return found

    def _joined(self, between: Result, within: Result, x: Summaries) -> Result:
        assert self.within is not None
        subjects = self.subjects
        x_share = np.clip(x.variances[:, 0] * (1 - subjects.count / subjects.sizes.sum()), 0, 1)
        weights = np.sqrt(
            [
                self.share * (1 - x_share) * subjects.count * np.isfinite(between.log_p),
                (1 - self.share) * x_share * self.within.count * np.isfinite(within.log_p),
            ]
        )
        share = weights[0] / np.maximum(weights.sum(axis=0), 1e-300)
        log_p = weighted_fisher(np.minimum(between.log_p, 0), np.minimum(within.log_p, 0), share)
        share = share[:, None]
        return Result(
            np.where(weights.any(axis=0), log_p, np.inf),
            weighted_fisher(between.member_log_p, within.member_log_p, share),
            share * between.statistics + (1 - share) * within.statistics,
        )


class SubjectTest(SparseBasisTest):
    def __init__(self, design: SubjectDesign, y: Variable) -> None:
        subjects = design.subjects
        super().__init__(len(subjects.codes))
        self.design, self.n_units, self.is_y_wide = design, subjects.count, is_wide(y)
        self.n_degrees = N_DEGREES if subjects.count >= _SUBJECTS_FOR_ALL_DEGREES else _FEW_DEGREES
        self.y = y
        rows: Ints | slice = slice(None)
        if subjects.are_constant(y.columns).all():
            # Rank the subjects and not their rows, each often enough that no class counts as rare.
            y = y.take(np.repeat(subjects.first_rows, LEAST_CLASS_ROWS))
            rows = subjects.codes * LEAST_CLASS_ROWS
        centring = Centring(y.columns.shape[1], None, None)
        bases = singly(residualise(y, centring, most_joint(self.n_units, self.is_y_wide)).bases)
        every = [
            (_Levels(design, self._functions(basis)[:, rows], basis.joint_df > 0), share)
            for basis, share in bases
        ]
        self.is_y_determined = any(one.is_determined for one, _ in every)
        self.levels = [(one, share) for one, share in every if one.between or one.within]
        self._ones = np.ones((self.n, self.n_degrees))

    def _functions(self, y: ResidualBasis) -> Floats:
        return orthonormal(y.residuals[0]) if y.joint_df else y.residuals[0, : self.n_degrees]

    @property
    def is_testable(self) -> bool:
        return bool(self.levels)

    @cached_property
    def arrangements(self) -> Arrangements:
        return max((one.arrangements for one, _ in self.levels), key=Arrangements.log_count)

    def of_variable(self, x: Variable) -> Result:
        """Rare classes make the tail heavy, so far out it is bounded by a test without them too."""
        found = super().of_variable(x)
        if x.is_classes and found.log_p[0] < LOG_FAR_TAIL:
            pooled, test = _with_rare_pooled(x), self._without_rare_classes
            if (pooled is not x or test is not self) and test.is_testable:
                log_p = SparseBasisTest.of_variable(test, pooled).log_p
                found.log_p = np.minimum(found.log_p, log_p - LOG_BOUND_SHARE)
        return found

    @cached_property
    def _without_rare_classes(self) -> "SubjectTest":
        pooled = _with_rare_pooled(self.y)
        return self if pooled is self.y else SubjectTest(self.design, pooled)

    def against_each_stored(self, x: FunctionBatch) -> list[tuple[Result, float]]:
        return self.against_summaries(x, self.summaries(x))

    def against_summaries(
        self, x: FunctionBatch, summaries: Summaries
    ) -> list[tuple[Result, float]]:
        return [(one.of(x, summaries), share) for one, share in self.levels]

    def summaries(self, x: FunctionBatch) -> Summaries:
        count = x.n_functions if x.is_joint else min(x.n_functions, self.n_degrees)
        subjects, within = self.design.subjects, self.design.within
        ones = self._ones if count <= self.n_degrees else np.ones((self.n, count))
        sums = x.grouped_sums(np.arange(count), ones, subjects.codes, subjects.count).swapaxes(1, 2)
        means = sums / subjects.sizes
        slopes: Floats = np.empty((x.size, count, 0))
        squares = x.power_sums(ones[:, 0].copy(), count)[1] - np.einsum("bas,bas->ba", sums, means)
        if len(within.axes):
            slopes = x.products(self._axes_by_row, count)
            means, squares = means - slopes @ within.means, squares - np.sum(slopes**2, axis=2)
        df = max(self.n - subjects.count - len(within.axes), 1)
        return Summaries(means, np.maximum(squares, 0.0) / df, slopes)

    @cached_property
    def _axes_by_row(self) -> Floats:
        return np.ascontiguousarray(self.design.within.axes.T)

    def of_permutations(self, x: Variable, orders: Ints) -> Result:
        """One X against y in each of the ``orders (permutations, subjects)``.

        y must be constant within subjects, and there must be no covariates.
        """
        tests = [
            (one.between.permuted(one.means[:, orders].swapaxes(0, 1)), share)
            for one, share in self.levels
            if one.between
        ]
        return over_bases(
            [
                (test.of(summaries, basis.joint_df > 0), x_share * y_share)
                for basis, x_share in singly(self.bases_of(x).bases)
                for summaries in [self.summaries(stored(basis))]
                for test, y_share in tests
            ]
        )


def _with_rare_pooled(variable: Variable) -> Variable:
    """Return it with its rarest classes as one, or itself if that would merge none or all."""
    if not variable.is_classes:
        return variable
    _, codes, counts = np.unique(variable.columns[0], return_inverse=True, return_counts=True)
    ascending = np.sort(counts)
    is_pooled = counts <= ascending[np.argmax(np.cumsum(ascending) >= _POOLED_SHARE * len(codes))]
    if counts.min() >= _POOLED_SHARE * len(codes) or is_pooled.all():
        return variable
    merged = np.where(is_pooled, np.sum(~is_pooled), np.cumsum(~is_pooled) - 1)
    return Variable(merged[codes][None].astype(float), is_classes=True)
