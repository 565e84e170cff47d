"""Between subjects: regress each subject's mean of X's functions on its mean of y's.

Degrees are tested in turn, each given the simpler ones. Under a normal model these step-down tests
are exact and independent (Roy 1958), so they can stand as the chi-squares of the adaptive
statistics. Subjects are weighted by their precision, and the scale is estimated from the residuals
(Knapp and Hartung 2003).
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import betaincinv

from ..._basis.axes import nearest_cut, off_axes, principal_axes
from ..._methods.adaptive.basis_test import TREND_FIRST, smooth_result
from ..._methods.adaptive.normal_limit import NormalLimit
from ..._null.heavy_tails import tempered
from ..._null.result import Result, interleaved
from ..._utils.types import Bools, Floats, Ints
from ..covariates.covariance import gram_of, truncated_limit
from .arrangements import Placements
from .design import LEAST_BETWEEN_DF, SubjectDesign
from .regression import NO_VARIATION, Weighting, step_down
from .small_samples import wilks_square
from .summaries import Summaries

# Our choice after trials; benchmarks/subjects.py checks these values only:
# A subject of m rows has the weight m / (m + h), where h is one of these times the median size. So
# a large subject counts for much only if subjects hardly differ.
_HALF_SIZES = np.array([16.0, 4.0, 1.0, 0.25, 0.0])

# Our choice:
_LEADING_FUNCTIONS, _SPARE_PVALUE = 2, 0.01  # of X, that decide whether it needs the spare terms


class BetweenTest:
    """The test between subjects for one basis of y, given as its
    ``means (functions, subjects)``.
    """

    def __init__(
        self, design: SubjectDesign, means: Floats, is_joint: bool, further: Iterable[Floats] = ()
    ) -> None:
        """Fit y's means by subject.

        Any ``further`` values of the subjects are adjusted for if they predict y.
        """
        self.design, self.is_joint, leading = design, is_joint, slice(None if is_joint else 1)
        self.terms, centred = design.between_terms(means[leading], further), design.centred(means)
        left, self.df = off_axes(centred, self.terms), design.n_centred - len(self.terms)
        self.least_df = LEAST_BETWEEN_DF if len(self.terms) else 2
        self.share_left = np.sum(left[leading] ** 2) / (np.sum(centred[leading] ** 2) + 1e-300)
        self.is_testable = bool(self.df >= self.least_df and self.share_left > NO_VARIATION)
        if not self.is_testable:
            return
        self.spare = design.spare_terms(self.terms, means[leading])
        self.placements = Placements(centred[leading], design.strata)
        if is_joint:
            axes, squares = principal_axes(left)
            count = nearest_cut(squares, self.df // 2) or len(axes)
            self.is_testable = 0 < count < self.df
            rotation = ((axes @ left.T) / np.sqrt(squares)[:, None])[:count]
        else:  # a function with nothing of its own between subjects ends the degrees
            new_parts = np.abs(np.diag(np.linalg.qr(left[: self.df - 1].T, mode="r")))
            count = max(int(np.cumprod(new_parts**2 > NO_VARIATION * self.df).sum()), 1)
            rotation = np.eye(len(means))[:count]
        self.rotation, self.means = rotation, rotation @ means  # to the functions that are tested

    def of_summaries(self, x: Summaries, y: Floats | None = None) -> Result:
        """Return ``of`` for the subjects' means, weighted by their numbers of rows."""
        half_sizes = np.median(self.design.subjects.sizes) * _HALF_SIZES
        weighting = Weighting(x.sizes, half_sizes, x.variances)
        return self.of(x.means, x.functions.is_joint, weighting, y)

    def of(
        self, means: Floats, is_joint: bool, weighting: Weighting, y: Floats | None = None
    ) -> Result:
        """Test ``means (batch, functions, subjects)``; p is infinite where they do not differ.

        A batch ``y`` stands in for y's means: its permutations, or what each X leaves of it.
        """
        y = self.means[None] if y is None else y
        needs_spare = self._follow_spare_terms(means, weighting.sizes > 0)
        if needs_spare.all() or not needs_spare.any():
            terms = np.vstack([self.terms, self.spare]) if needs_spare[0] else self.terms
            return self._given(terms, means, is_joint, weighting, y)
        results = []
        for items in map(np.flatnonzero, (needs_spare, ~needs_spare)):
            sizes, variances, their_y = (
                one[items] if len(one) > 1 else one
                for one in (weighting.sizes, weighting.variances, y)
            )
            their_weighting = Weighting(sizes, weighting.half_sizes, variances)
            results.append((items, self.of(means[items], is_joint, their_weighting, their_y)))
        return interleaved(results)

    def _follow_spare_terms(self, means: Floats, is_present: Bools) -> Bools:
        """Return whether those predict any of each X's leading functions."""
        if not len(self.spare):
            return np.zeros(len(means), dtype=bool)
        means, is_present = means[:, :_LEADING_FUNCTIONS], is_present[:, None]
        centres = np.sum(means * is_present, axis=2) / np.maximum(is_present.sum(axis=2), 1)
        flat = ((means - centres[..., None]) * is_present).reshape(-1, means.shape[2])
        left = off_axes(self.design.centred(flat), self.terms)
        shares = np.sum((left @ self.spare.T) ** 2, axis=1) / (np.sum(left**2, axis=1) + 1e-12)
        count = len(self.spare)
        least = betaincinv(count / 2, (self.df - count) / 2, 1 - _SPARE_PVALUE / means.shape[1])
        return np.asarray((shares > least).reshape(len(means), -1).any(axis=1))

    def _given(
        self, terms: Floats, means: Floats, is_joint: bool, weighting: Weighting, y: Floats
    ) -> Result:
        n_free = self.design.n_centred - len(terms)
        q = y.shape[1] if self.is_joint else 1
        if is_joint:
            flat = off_axes(self.design.centred(means.reshape(-1, means.shape[2])), terms)
            count = max(n_free // 2 // q, 1)
            means = leading_components(flat.reshape(means.shape), count) @ means
            pooled = weighting.variances.mean(axis=1, keepdims=True)
            weighting = weighting._replace(variances=pooled.repeat(means.shape[1], axis=1))
        p = means.shape[1] if is_joint else 1
        shape = means.shape[1] // p, y.shape[1] // q
        heights = limit_for_subjects(*shape, p * q, n_free).is_used.sum(axis=0)
        heights, strata = heights[heights > 0], self.design.strata
        x, y = means[:, : heights[0] * p], y[:, : len(heights) * q]
        found = step_down(x, y, terms, strata, weighting, (p, q), heights)

        results = []
        for limit, items in by_limit(*shape, p * q, found.df):
            a, b = np.nonzero(limit.is_used)
            cells, squares = (items[:, None], a, b), np.zeros((*shape, len(items)))
            df = found.df[items, None] - a * p - b * q
            plain = wilks_square(found.log_lambdas[cells], df, p, q) / found.inflation[cells]
            squares[a, b] = tempered(plain, p * q, found.skewness[cells], found.kurtosis[cells]).T
            results.append((items, smooth_result(limit, squares, TREND_FIRST)))
        result = interleaved(results)
        result.log_p[~found.varies | (found.df < max(self.least_df, p + q))] = np.inf
        return result


def limit_for_subjects(height: int, width: int, df: int, n_free: float) -> NormalLimit:
    """Return the normal limit that the subjects allow.

    Step-down tests are exact, so three subjects do for each term where others need four.
    """
    return truncated_limit(height, width, df, int(n_free * 4 / 3))


def by_limit(height: int, width: int, df: int, n_free: Floats) -> list[tuple[NormalLimit, Ints]]:
    """Return each ``limit_for_subjects`` that a batch has, with the items that have it."""
    values: dict[NormalLimit, list[float]] = {}
    for value in np.unique(n_free).tolist():
        values.setdefault(limit_for_subjects(height, width, df, value), []).append(value)
    return [(limit, np.flatnonzero(np.isin(n_free, some))) for limit, some in values.items()]


def leading_components(terms: Floats, count: int) -> Floats:
    """Return the rotation to the ``count`` strongest axes of ``(batch, terms, subjects)``.

    A choice by the total sums of squares alone leaves a test exact (Läuter 1996).
    """
    return np.linalg.eigh(gram_of(terms))[1][..., ::-1][..., :count].swapaxes(1, 2)
