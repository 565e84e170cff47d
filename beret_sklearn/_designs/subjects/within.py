"""Within subjects: each subject's sum of products of X's and y's functions, centred in it.

Under the null these sums are independent with mean zero. So each degree gets a one-sample t test,
given the simpler ones. For two conditions that is a paired t test. It is a monotone function of the
self-normalised sum, and so also holds when the subjects' variances differ (Efron 1969).
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._methods.adaptive.basis_test import TREND_FIRST, ordered_terms, smooth_result
from ..._methods.adaptive.normal_limit import NormalLimit, limit_of
from ..._null.result import Result, interleaved
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints
from ..covariates.covariance import gram_of, solved
from .arrangements import Arrangements
from .between import by_limit, leading_components, limit_for_subjects
from .design import SubjectDesign
from .regression import NO_VARIATION
from .small_samples import wilks_square
from .summaries import Summaries
from .within_fit import HALF_WEIGHT_ROWS

# Our choice:
_SUBJECTS_PER_CURVED_TERM = 5  # in degrees of freedom that the terms take from the sums
_LEAST_SUBJECTS_WITHIN = 2

# Fitted; benchmarks/subjects.py measures what each buys:
# A rare count can be absent from a small class in every subject, which makes their sums agree by
# chance. So a chi-square may be at most this many times what independent rows would give.
_MOST_OVER_ROWS = 1.5


class WithinTest:
    """The test within subjects for one basis of y, given as ``y (functions, n)``."""

    def __init__(self, design: SubjectDesign, y: Floats, is_joint: bool) -> None:
        self.subjects, self.is_joint = design.subjects, is_joint
        subjects, axes, self.row_df = self.subjects, design.within.axes, design.within.df
        centred, leading = subjects.centred(y), slice(None if is_joint else 1)
        squares = subjects.sums(centred[leading] ** 2).mean(axis=0)
        self.is_used = squares > NO_VARIATION * subjects.sizes
        self.count = int(self.is_used.sum())

        # Covariates that differ between a subject's conditions use up subjects, and not rows.
        overlaps = np.array([subjects.sums(axes * one) for one in centred[leading]])
        leverages = np.mean(overlaps**2, axis=0) @ (
            subjects.weights * self.is_used / np.maximum(squares, 1e-300)
        )
        is_fitted = np.arange(len(axes)) < design.within.n_linear
        is_fitted |= np.cumsum(leverages * ~is_fitted) <= self.count / _SUBJECTS_PER_CURVED_TERM
        self.df = self.count - leverages[is_fitted].sum()
        self.n_fitted = int(is_fitted.sum())
        axes = axes[: self.n_fitted]
        residuals = centred - centred @ design.within.by_row[:, : self.n_fitted] @ axes
        self.share_left = float(
            np.mean(residuals[leading] ** 2) / (squares.sum() / y.shape[1] + 1e-300)
        )

        sizes = subjects.sums(residuals[leading] ** 2).mean(axis=0)
        sizes /= np.mean(np.mean(y[leading] ** 2, axis=0) ** 2)  # so a rare class counts its rows
        weights = self.is_used / (1 + sizes / HALF_WEIGHT_ROWS)
        self.factors = residuals * weights[subjects.codes]
        self.overlaps = np.array([subjects.sums(axes * one) for one in self.factors])
        self.row_variances = np.sum(self.factors**2, axis=1)
        self.memo: dict[Hashable, Any] = {}

    @property
    def is_testable(self) -> bool:
        return self.df > _LEAST_SUBJECTS_WITHIN - 0.5 and self.share_left > NO_VARIATION

    @property
    def arrangements(self) -> Arrangements:
        """Return the arrangements in which the sum of each subject could have had either sign."""
        return Arrangements(self.count, np.ones((self.count, 2), dtype=np.int64), True)

    def counts(self, x: Summaries) -> Ints:
        """Return for each X the subjects in which y varies, and which have two rows with X."""
        return np.broadcast_to((x.sizes[:, self.is_used] > 1).sum(axis=1), len(x.df))

    def of(self, x: Summaries) -> Result:
        """Test a batch. The p-value is infinite where X is constant within subjects."""
        variances, width, counts = x.variances, len(self.factors), self.counts(x)
        p, q = variances.shape[1] if x.functions.is_joint else 1, width if self.is_joint else 1
        shape = variances.shape[1] // p, width // q
        _, _, a, b = ordered_terms(limit_for_subjects(*shape, p * q, self.df), p, q)
        subjects, factors = self.subjects, _factors_of_terms(self, tuple(b.tolist()))
        sums = x.functions.grouped_sums(a, factors, subjects.codes, subjects.count).swapaxes(1, 2)
        if self.n_fitted:
            slopes = x.slopes[:, a, : self.n_fitted].swapaxes(0, 1)
            sums = sums - (slopes @ self.overlaps[b]).swapaxes(0, 1)
        shares = x.df / max(self.row_df, 1) if self.row_df > 0 else np.ones(len(x.df))
        implied = variances[:, a] * self.row_variances[b] * shares[:, None]

        results, dfs = [], self.df - (self.count - counts)
        for limit, items in by_limit(*shape, p * q, dfs):
            used = items, slice(int(limit.is_used.sum()) * p * q)  # the simplest terms come first
            found = self._of_sums(sums[used], implied[used], counts[items], limit, (p, q))
            results.append((items, found))
        result = interleaved(results)
        is_constant = variances.max(axis=1) <= NO_VARIATION
        result.log_p[is_constant | (dfs <= _LEAST_SUBJECTS_WITHIN - 0.5)] = np.inf
        return result

    def _of_sums(
        self,
        sums: Floats,
        implied: Floats,
        counts: Ints,
        limit: NormalLimit,
        blocks: tuple[int, int],
    ) -> Result:
        """Test the sums ``(batch, terms, subjects)``, given the variances that independent rows
        would imply.
        """
        (x_degrees, y_degrees, *_), dfs = (
            ordered_terms(limit, *blocks),
            self.df - self.count + counts,
        )
        implied = implied.reshape(len(sums), len(x_degrees), -1).mean(axis=2)
        size = min(limit.df, max(int(self.df) // 3, 1))
        if size < limit.df:  # then the limit has just one block
            sums, limit = leading_components(sums, size) @ sums, limit_of(1, 1, size)

        ridge = NO_VARIATION * self.row_variances[0] * np.eye(sums.shape[1])
        lower = np.linalg.cholesky(gram_of(sums) + ridge)
        whitened = solved(lower, sums.sum(axis=2)).reshape(len(sums), -1, size)
        explained = np.cumsum(np.sum(whitened**2, axis=2), axis=1) / np.maximum(counts, 1)[:, None]
        log_lambdas = np.diff(np.log(np.maximum(1 - explained, 1e-12)), axis=1, prepend=0.0)
        steps = np.arange(len(x_degrees))
        found = wilks_square(log_lambdas, dfs[:, None] - steps * size, size, 1)
        # Each block's totals, less what the simpler blocks predict of them.
        diagonal = np.einsum("bsisj->bsij", lower.reshape(-1, len(steps), size, len(steps), size))
        totals = np.einsum("bsij,bsj->bsi", diagonal, whitened)
        most = _MOST_OVER_ROWS * np.sum(totals**2, axis=2) / np.maximum(implied, NO_VARIATION**2)
        squares = np.zeros((*limit.shape, len(sums)))
        squares[x_degrees, y_degrees] = np.minimum(found, most).T
        return smooth_result(limit, squares, TREND_FIRST)


@remembered
def _factors_of_terms(test: WithinTest, functions: tuple[int, ...]) -> Floats:
    return np.ascontiguousarray(test.factors[list(functions)].T)
