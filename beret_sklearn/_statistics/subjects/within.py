"""Within subjects: each subject's sum of products of X's and y's functions, centred in it.

Under the null these sums are independent with mean zero. So each degree gets a one-sample t test,
given the simpler ones. For two conditions that is a paired t test. It is a monotone function of the
self-normalised sum, and so also holds when the subjects' variances differ (Efron 1969).
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._basis.axes import off_axes
from ..._basis.batch import FunctionBatch
from ..._null.normal_limit import limit_of
from ..._null.result import Result
from ..._null.small_samples import wilks_square
from ..._residuals.subjects import SubjectDesign
from ..._utils.memo import remembered
from ..._utils.types import Floats
from ..bases import TREND_FIRST, ordered_terms, smooth_result
from ..residuals.covariance import gram_of, solved
from .between import NO_VARIATION, Summaries, leading_components, limit_for_subjects

# Conventions:
# A subject's sum is divided by 1 + m / h, for its m informative rows. So small subjects count by
# their rows, and large ones alike, since an effect also varies from subject to subject.
_HALF_WEIGHT_ROWS = 10.0
_SUBJECTS_PER_CURVED_TERM = 5  # in degrees of freedom that the terms take from the sums
_LEAST_SUBJECTS_WITHIN = 2

# Fitted by simulation; benchmarks/subjects.py measures the effect:
# A rare count can be absent from a small class in every subject, which makes their sums agree by
# chance. So a chi-square may be at most this many times what independent rows would give.
_MOST_OVER_ROWS = 1.5


class WithinTest:
    """For one basis of y, as ``y (functions, n)``."""

    def __init__(self, design: SubjectDesign, y: Floats, is_joint: bool) -> None:
        self.subjects, self.is_joint = design.subjects, is_joint
        subjects, (axes, n_linear, _) = self.subjects, design.within
        centred, leading = subjects.centred(y), slice(None if is_joint else 1)
        squares = subjects.sums(centred[leading] ** 2).mean(axis=0)
        self.is_used = squares > NO_VARIATION * subjects.sizes
        self.count = int(self.is_used.sum())

        # Covariates that differ between a subject's conditions use up subjects, and not rows.
        overlaps = np.array([subjects.sums(axes * one) for one in centred[leading]])
        leverages = np.mean(overlaps**2, axis=0) @ (self.is_used / np.maximum(squares, 1e-300))
        is_fitted = np.arange(len(axes)) < n_linear
        is_fitted |= np.cumsum(leverages * ~is_fitted) <= self.count / _SUBJECTS_PER_CURVED_TERM
        self.df = self.count - leverages[is_fitted].sum()
        self.n_fitted = int(is_fitted.sum())
        axes = axes[: self.n_fitted]
        residuals = off_axes(centred, axes)
        self.share_left = float(
            np.mean(residuals[leading] ** 2) / (squares.sum() / y.shape[1] + 1e-300)
        )

        sizes = subjects.sums(residuals[leading] ** 2).mean(axis=0)
        sizes /= np.mean(np.mean(y[leading] ** 2, axis=0) ** 2)  # so a rare class counts its rows
        weights = self.is_used / (1 + sizes / _HALF_WEIGHT_ROWS)
        self.factors = residuals * weights[subjects.codes]
        self.overlaps = np.array([subjects.sums(axes * one) for one in self.factors])
        self.row_variances = np.sum(self.factors**2, axis=1)
        self.memo: dict[Hashable, Any] = {}

    @property
    def is_testable(self) -> bool:
        return self.df > _LEAST_SUBJECTS_WITHIN - 0.5 and self.share_left > NO_VARIATION

    def of(self, functions: FunctionBatch, x: Summaries) -> Result:
        """Infinite where X is constant within subjects."""
        count, width = x.variances.shape[1], len(self.factors)
        p, q = count if functions.is_joint else 1, width if self.is_joint else 1
        limit = limit_for_subjects(count // p, width // q, p * q, self.df)
        x_degrees, y_degrees, a, b = ordered_terms(limit, p, q)
        subjects, factors = self.subjects, _factors_of_terms(self, tuple(b.tolist()))
        sums = functions.grouped_sums(a, factors, subjects.codes, subjects.count).swapaxes(1, 2)
        if self.n_fitted:
            slopes = x.slopes[:, a, : self.n_fitted].swapaxes(0, 1)
            sums = sums - (slopes @ self.overlaps[b]).swapaxes(0, 1)
        implied = (
            (x.variances[:, a] * self.row_variances[b]).reshape(len(sums), -1, p * q).mean(axis=2)
        )
        size = min(p * q, max(int(self.df) // 3, 1))
        if size < p * q:  # then the limit has just one block
            sums, limit = leading_components(sums, size) @ sums, limit_of(1, 1, size)

        ridge = NO_VARIATION * self.row_variances[0] * np.eye(sums.shape[1])
        lower = np.linalg.cholesky(gram_of(sums) + ridge)
        shape = len(sums), -1, size
        explained = np.sum(solved(lower, sums.sum(axis=2)).reshape(shape) ** 2, axis=2)
        logs = np.log(np.maximum(1 - np.cumsum(explained, axis=1) / self.count, 1e-12))
        log_lambdas = np.diff(logs, axis=1, prepend=0.0)
        scales = np.exp(2 * np.log(np.einsum("btt->bt", lower)).reshape(shape).mean(axis=2))
        most = _MOST_OVER_ROWS * explained * scales / np.maximum(implied, 1e-300)
        squares = np.zeros((*limit.shape, len(sums)))
        for block, place in enumerate(zip(x_degrees, y_degrees, strict=True)):
            square = wilks_square(log_lambdas[:, block], self.df - block * size, size, 1)
            squares[place] = np.minimum(square, most[:, block])
        result = smooth_result(limit, squares, TREND_FIRST)
        result.log_p[x.variances.max(axis=1) <= NO_VARIATION] = np.inf
        return result


@remembered
def _factors_of_terms(test: WithinTest, functions: tuple[int, ...]) -> Floats:
    return np.ascontiguousarray(test.factors[list(functions)].T)
