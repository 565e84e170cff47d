"""The test for subjects of any size: between them, within them, or both.

The two parts are independent. Where both are asked for, Fisher's method combines them, with weights
that follow the variance of X and of y in each.
"""

from collections.abc import Iterator

import numpy as np

from ..._basis.batch import FunctionBatch, batches_of
from ..._basis.binned import BinnedColumns, bin_block
from ..._basis.block import Block
from ..._data.variable import Variable
from ..._methods.adaptive.basis_test import (
    SparseBasisTest,
    is_wide,
    most_joint,
    orthonormal,
    over_bases,
    singly,
    stored,
)
from ..._methods.adaptive.normal_limit import NAMES
from ..._null.far_tails import LOG_BOUND_SHARE, LOG_FAR_TAIL
from ..._null.result import Part, Result
from ..._residuals.basis import (
    LEAST_CLASS_ROWS,
    N_DEGREES,
    TIED_SHARE,
    ResidualBasis,
    functions_of_normal,
    residualise,
)
from ..._residuals.centring import Centring
from ..._residuals.terms import standardised
from ..._utils.memo import cached_property
from ..._utils.types import Floats, Ints
from .arrangements import Arrangements, floored
from .between import BetweenTest
from .design import SubjectDesign
from .regression import NO_VARIATION
from .small_samples import weighted_fisher
from .summaries import Summaries, summarise
from .within import WithinTest

# Our choice:
_FEW_DEGREES, _SUBJECTS_FOR_ALL_DEGREES = 4, 60
_LEAST_SUBJECTS_BESIDE = 4  # a minor part within fewer subjects is not combined with the other
LITTLE_LEFT = 0.02  # of a variable, by the covariates
_POOLED_SHARE = 0.05  # of the rows, that the rarest classes make up together

# For speed or memory only:
SUBJECT_VALUES = 2**16  # subjects times features in a batch


def degrees_for(n_subjects: int) -> int:
    """Return how many functions of each variable are tested."""
    return N_DEGREES if n_subjects >= _SUBJECTS_FOR_ALL_DEGREES else _FEW_DEGREES


class _Parts:
    """The tests of one basis of y, within and between subjects, as far as it varies there."""

    def __init__(self, design: SubjectDesign, y: Floats, is_joint: bool) -> None:
        subjects, leading = design.subjects, slice(None if is_joint else 1)
        self.subjects, self.comparison, means = subjects, design.comparison, subjects.means(y)
        of_between = np.sum(design.centred(means[leading]) ** 2 * subjects.sizes)
        of_within = np.sum(subjects.centred(y[leading]) ** 2)
        self.share = of_between / max(of_between + of_within, 1e-300)  # of y's variance
        between = within = None
        if of_between > NO_VARIATION * len(subjects.codes):
            self.adjusted = design.within.adjusted(y)
            between = BetweenTest(design, subjects.means(self.adjusted), is_joint)
        if of_within > NO_VARIATION * len(subjects.codes):
            within = WithinTest(design, y, is_joint)
        is_between = self.comparison == "between" or (
            self.comparison == "auto" and self.share >= 0.5
        )
        main = between if is_between else within
        self.is_determined = bool(main and main.share_left < LITTLE_LEFT)
        self.between = between if between and between.is_testable else None
        self.within = within if within and within.is_testable else None
        self.uses_between = bool(self.between) and self.comparison != "within"
        self.uses_within = bool(self.within) and self.comparison != "between"
        if self.uses_between and is_between and self.within:
            self.uses_within &= self.within.count >= _LEAST_SUBJECTS_BESIDE
        self.is_mainly_between = self.uses_between and (is_between or not self.uses_within)

    @property
    def arrangements(self) -> Arrangements:
        if self.between and self.is_mainly_between:
            return self.between.placements.arrangements
        assert self.within is not None
        return self.within.arrangements

    def of(self, x: Summaries) -> Result:
        count = len(x.df)
        between = within = Result(np.full(count, np.inf), *np.zeros((2, count, len(NAMES))))
        log_counts = np.zeros((2, count))
        if self.between:
            y = None
            if len(x.missing[0]) and self.share < 1 - NO_VARIATION:
                y = x.means_of(self.between.rotation @ self.adjusted, self.subjects)
            between = self.between.of_summaries(x, y)
            log_counts[0] = self.between.placements.log_counts(x.sizes)
        if self.within:
            within, log_counts[1] = self.within.of(x), np.log(2) * (self.within.counts(x) - 1)
        has_between = self.uses_between & np.isfinite(between.log_p)
        has_within = self.uses_within & np.isfinite(within.log_p)
        shares = np.where(has_between & has_within, self._between_shares(x), has_between)
        evidence = [np.minimum(one.log_p, 0.0) for one in (between, within)]
        found = Result(
            np.where(has_between | has_within, _combined(evidence[0], evidence[1], shares), np.inf),
            _combined(between.member_log_p, within.member_log_p, shares[:, None]),
            shares[:, None] * between.statistics + (1 - shares[:, None]) * within.statistics,
        )
        is_between = has_between & (self.is_mainly_between | ~has_within)
        found = floored(found, np.where(is_between, log_counts[0], log_counts[1]))
        found.between_log_p = floored(between, log_counts[0]).log_p
        found.within_log_p = floored(within, log_counts[1]).log_p
        says_more = ~has_within | (shares * evidence[0] < (1 - shares) * evidence[1])
        found.parts = np.where(has_between & says_more, Part.BETWEEN, Part.WITHIN * has_within)
        return found

    def _between_shares(self, x: Summaries) -> Floats:
        """Return the weight of the part between subjects in Fisher's method."""
        if not (self.between and self.within):
            return np.zeros(len(x.df))
        means, sizes = x.means[:, 0], x.sizes
        means = means - (np.sum(means * sizes, axis=1) / sizes.sum(axis=1))[:, None]
        x_between, x_within = np.sum(means**2 * sizes, axis=1), np.maximum(x.gram[:, 0, 0], 0.0)
        between = np.sqrt(self.share * self.between.share_left * x_between * self.subjects.count)
        within = np.sqrt((1 - self.share) * self.within.share_left * x_within * self.within.count)
        return between / (between + within + 1e-300)


def _combined(between: Floats, within: Floats, shares: Floats) -> Floats:
    if np.all((shares == 0) | (shares == 1)):
        return np.where(shares == 1, between, within)
    return weighted_fisher(between, within, shares)


class SubjectTest(SparseBasisTest):
    def __init__(self, design: SubjectDesign, y: Variable) -> None:
        subjects = design.subjects
        super().__init__(len(subjects.codes))
        self.design, self.n_units, self.is_y_wide = design, subjects.count, is_wide(y)
        self.n_degrees, self.y = degrees_for(subjects.count), y
        every = [
            (_Parts(design, functions, is_joint), share)
            for functions, is_joint, share in bases_on_rows(design, y)
        ]
        self.is_y_determined = any(one.is_determined for one, _ in every)
        self.bases = [(one, share) for one, share in every if one.uses_between or one.uses_within]

    @property
    def is_testable(self) -> bool:
        return bool(self.bases)

    @cached_property
    def arrangements(self) -> Arrangements:
        return max((one.arrangements for one, _ in self.bases), key=Arrangements.log_count)

    def of_variable(self, x: Variable) -> Result:
        """Test one X.

        Rare classes make the tail heavy, so far out it is bounded by a test without them too.
        """
        found = super().of_variable(x)
        if x.is_classes and found.log_p[0] < LOG_FAR_TAIL:
            pooled, test = _with_rare_pooled(x), self._without_rare_classes
            if (pooled is not x or test is not self) and test.is_testable:
                bound = SparseBasisTest.of_variable(test, pooled)
                for name in ("log_p", "within_log_p", "between_log_p"):
                    lower = np.minimum(getattr(found, name), getattr(bound, name) - LOG_BOUND_SHARE)
                    setattr(found, name, lower)
        return found

    @cached_property
    def _without_rare_classes(self) -> "SubjectTest":
        pooled = _with_rare_pooled(self.y)
        return self if pooled is self.y else SubjectTest(self.design, pooled)

    def batches(self, block: Block) -> Iterator[tuple[Ints, Summaries, BinnedColumns]]:
        """Yield the positions of some ordered columns that vary, and their summaries."""
        binned, most = bin_block(block), max(SUBJECT_VALUES // self.n_units, 1)
        for columns, batch in batches_of(binned, self.n, self.n_degrees, most):
            n_missing = self.n - binned.n_present[columns]
            yield (
                columns,
                summarise(batch, self.design.within, batch.n_functions, n_missing),
                binned,
            )

    def of_batch(self, x: Summaries) -> Result:
        return over_bases(self._against_summaries(x))

    def against_each_stored(self, x: FunctionBatch) -> list[tuple[Result, float]]:
        return self._against_summaries(self._summaries(x))

    def _against_summaries(self, x: Summaries) -> list[tuple[Result, float]]:
        results = [(one.of(x), share) for one, share in self.bases]
        if self.design.is_adjusted and any(one.uses_within for one, _ in self.bases):
            left, fitted = x.gram[:, 0, 0], np.sum(x.slopes[:, 0] ** 2, axis=1)
            is_determined = (left < LITTLE_LEFT * (left + fitted)) & (fitted > LITTLE_LEFT * self.n)
            for found, _ in results:
                found.is_x_determined = is_determined
        return results

    def _summaries(self, x: FunctionBatch) -> Summaries:
        count = x.n_functions if x.is_joint else min(x.n_functions, self.n_degrees)
        return summarise(x, self.design.within, count)

    def of_permutations(self, x: Variable, orders: Ints) -> Result:
        """Test one X against y in each of the ``orders (permutations, subjects)``.

        y must be constant within subjects, and there must be no covariates.
        """
        tests = [(one.between, share) for one, share in self.bases if one.between]
        return over_bases(
            [
                (test.of_summaries(summaries, permuted), x_share * y_share)
                for basis, x_share in singly(self.bases_of(x).bases)
                for summaries in [self._summaries(stored(basis))]
                for test, y_share in tests
                for permuted in [test.means[:, orders].swapaxes(0, 1)]
            ]
        )


def bases_on_rows(design: SubjectDesign, y: Variable) -> list[tuple[Floats, bool, float]]:
    """Return each basis of y as ``(functions, n)``, whether it is joint, and its share."""
    subjects, most = design.subjects, most_joint(design.subjects.count, is_wide(y))
    rows: Ints | slice = slice(None)
    if subjects.are_constant(y.columns).all():
        # Rank the subjects and not their rows, each often enough that no class counts as rare.
        y = y.take(np.repeat(subjects.first_rows, LEAST_CLASS_ROWS))
        rows = subjects.codes * LEAST_CLASS_ROWS
    bases = singly(residualise(y, Centring(y.columns.shape[1], None, None), most).bases)
    return [
        (_functions_of(basis, design, rows), basis.joint_df > 0, share) for basis, share in bases
    ]


def _functions_of(y: ResidualBasis, design: SubjectDesign, rows: Ints | slice) -> Floats:
    """Return y's trend, and the higher degrees of what the time and the covariates leave of it.

    A square of y itself would multiply their effects by each other and by the subject's level. X's
    square would do the same, and the two would be correlated.
    """
    if y.joint_df:
        return orthonormal(y.residuals[0])[:, rows]
    subjects, fit = design.subjects, design.within
    functions = y.residuals[0, : degrees_for(subjects.count)][:, rows]
    if not (design.is_adjusted or len(fit.axes)):
        return functions
    if (
        np.unique(y.residuals[0, 0], return_counts=True)[1].max()
        > TIED_SHARE * y.residuals.shape[2]
    ):
        return functions
    trend = functions[:1]
    means = design.centred(subjects.means(residuals := fit.adjusted(trend)))
    terms = design.between_terms(means)
    residuals -= (means @ terms.T @ terms)[:, subjects.codes]
    if residuals.var() <= NO_VARIATION:
        return functions
    higher = functions_of_normal(standardised(residuals))[0, 1 : len(functions)]
    return np.vstack([trend, higher - higher.mean(axis=1, keepdims=True)])


def _with_rare_pooled(variable: Variable) -> Variable:
    """Return the variable with its rarest classes as one, or itself if that would merge none or
    all.
    """
    if not variable.is_classes:
        return variable
    _, codes, counts = np.unique(variable.columns[0], return_inverse=True, return_counts=True)
    ascending = np.sort(counts)
    is_pooled = counts <= ascending[np.argmax(np.cumsum(ascending) >= _POOLED_SHARE * len(codes))]
    if counts.min() >= _POOLED_SHARE * len(codes) or is_pooled.all():
        return variable
    merged = np.where(is_pooled, np.sum(~is_pooled), np.cumsum(~is_pooled) - 1)
    return Variable(merged[codes][None].astype(float), is_classes=True)
